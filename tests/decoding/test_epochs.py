from itertools import cycle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from psybci.decoding.epochs import CausalFilter, Epocher, Epoching
from psybci.errors import PsybciError

SFREQ = 100.0
EPOCHING = Epoching((0.5, 16), (0, 0.8), 50)


def noise(seconds, seed=0):
    count = round(seconds * SFREQ)
    return np.random.default_rng(seed).standard_normal((3, count)), np.arange(count) / SFREQ


def cut(data, times, onsets, sizes=(10**9,), epoching=EPOCHING, lateness=-1e9):
    """Markers are handed over once the samples are `lateness` seconds past them."""
    epocher, done, start, waiting = Epocher(epoching, SFREQ, len(data)), [], 0, list(onsets)
    for size in cycle(sizes):
        while waiting and (start >= len(times) or waiting[0] + lateness <= times[start]):
            epocher.request(waiting.pop(0), None)
        done += epocher.push(data[:, start : start + size], times[start : start + size])
        if start >= len(times):
            break
        start += size
    return np.array([epoch for _, epoch in done + epocher.finish()])


@given(
    sizes=st.lists(st.integers(0, 900), min_size=1, max_size=6).filter(lambda s: np.mean(s) > 9),
    seed=st.integers(0, 1000),
    lateness=st.floats(-5, 5),
)
def test_chunk_sizes_never_change_an_epoch(sizes, seed, lateness):
    data, times = noise(130, seed)
    rng = np.random.default_rng(seed)
    times = times * 1.0003 + rng.exponential(0.004, len(times))
    times[7000:] += 0.5
    data[0, :40] = data[1, 3000:3100] = np.nan
    onsets = np.sort(rng.uniform(-1, 132, 60))
    whole = cut(data, times, onsets)
    assert np.isfinite(whole).mean() > 0.8
    np.testing.assert_array_equal(cut(data, times, onsets, sizes, lateness=lateness), whole)


def test_one_sample_at_a_time():
    data, times = noise(5)
    np.testing.assert_array_equal(cut(data, times, [1, 2.005], [1]), cut(data, times, [1, 2.005]))


def test_an_epoch_starts_at_its_onset_sample_and_ignores_later_ones():
    data, times = noise(10)
    sos = signal.butter(4, (0.5, 16), "bandpass", fs=SFREQ, output="sos")
    expected = signal.sosfilt(sos, data - data[:, :1])[:, 503:583].reshape(3, 40, 2).mean(axis=2)
    data[:, 583:] = 1e9
    np.testing.assert_allclose(cut(data, times, [5.03])[0], expected, atol=1e-12)


def test_a_large_offset_does_not_ring():
    data, _ = noise(5)
    assert np.abs(CausalFilter((0.5, 16), SFREQ, 3)(1e-5 * data + 0.05)).max() < 1e-4


def test_epochs_at_a_gap_or_an_end_are_lost_and_their_neighbours_are_not():
    data, times = noise(20)
    keep = np.r_[:1000, 1002:2000]
    epochs = cut(data[:, keep], times[keep], [-0.5, 9.0, 9.5, 10.005, 10.1, 19.5, 30])
    assert np.isfinite(epochs).all(axis=(1, 2)).tolist() == [0, 1, 0, 0, 1, 0, 0]


def test_a_dead_channel_is_nan_only_while_it_is_dead():
    data, times = noise(20)
    data[0, 510] = np.inf
    data[1, 700:900] = 0
    data[2, 1000:1200] = data[2, 1000:1200].clip(-0.5, 0.5)
    dead = np.isnan(cut(data, times, [5, 7.5, 10.5, 15])).all(axis=2)
    assert dead.tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]]


@pytest.mark.parametrize(
    ("band", "window", "message"),
    [
        ((1, 60), (0, 1), "half the sampling rate"),
        ((1, 9), (0, 800), "in seconds"),
        ((1, 9), (1, 0), "window"),
    ],
)
def test_impossible_settings(band, window, message):
    with pytest.raises(PsybciError, match=message):
        Epoching(band, window, 40).check(SFREQ)
