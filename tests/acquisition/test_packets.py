import numpy as np
import pytest

from psybci.acquisition.packets import PacketClock, sample_numbers
from psybci.acquisition.signal_quality import assess
from psybci.decoding.epochs import Epocher, Epoching
from psybci.decoding.timeline import GapFiller, locate


def bridged(numbers, counts, rate):
    """Stamps for samples that come in half-second bursts, each 20 ms late or more."""
    rng, clock, taken = np.random.default_rng(0), PacketClock(250), numbers / rate
    bursts = np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers // 125)) + 1)
    arrivals = [
        (numbers[b[0]] // 125 + 1) * 125 / rate + 0.02 + rng.exponential(0.01) for b in bursts
    ]
    parts = [
        clock.push(taken[b, None], counts[b], now) for b, now in zip(bursts, arrivals, strict=True)
    ]
    samples, stamps = (np.concatenate(part) for part in zip(*parts, strict=True))
    return samples[:, 0], stamps, clock


@pytest.mark.parametrize("ppm", [200, -200])
def test_markers_keep_their_sample_for_an_hour_of_bursts_drift_and_loss(ppm):
    numbers = np.flatnonzero(np.random.default_rng(1).random(900_000) > 0.02)
    taken, stamps, clock = bridged(numbers, numbers % 256, 250 * (1 + ppm * 1e-6))
    assert (
        clock.n_lost == numbers[-1] - numbers[0] + 1 - len(numbers)
        and np.diff(stamps).min() > 0.0039
    )
    (taken,), stamps = GapFiller(250)(taken[None], stamps)
    onsets = np.arange(10, 3590, 1.7)
    found = [
        np.interp(locate(stamps, stamps, t, 0.8, 250).index, [0, len(taken) - 1], taken[[0, -1]])
        for t in onsets
    ]
    errors = np.array(found) - onsets
    assert np.abs(errors - np.median(errors)).max() < 0.004


@pytest.mark.parametrize(
    ("counter", "lost"),
    [
        (lambda n: n % 256, range(700, 703)),
        (lambda n: 2 * n % 256, range(766, 770)),
        (lambda n: n // 12 % 65536, range(720, 744)),
        (lambda n: n // 2 % 100 + 101, range(900, 904)),
    ],
)
def test_counters_that_wrap_step_by_two_or_repeat(counter, lost):
    numbers = np.setdiff1d(np.arange(2000), lost)
    assert sample_numbers(counter(numbers)).tolist() == numbers.tolist()


def test_a_loss_longer_than_the_counter_keeps_its_gap_and_silences_its_epochs():
    numbers = np.setdiff1d(np.arange(10_000), np.r_[5000:5800, 2000:2002])
    taken, stamps, clock = bridged(numbers, numbers % 256, 250)
    assert clock.n_lost == 802 and np.ptp(stamps - taken) < 0.015
    epocher = Epocher(Epoching((1, 20), (0, 0.8), 50), 250, 1)
    epocher.push(*GapFiller(250)(np.sin(40 * taken)[None], stamps))
    assert [bool(np.isfinite(epocher.cut(t)).all()) for t in (7.8, 19.8, 25)] == [True, False, True]


def test_each_kind_of_bad_channel_is_named():
    rng, times = np.random.default_rng(0), np.arange(1000) / 240
    volts = 1e-5 * rng.standard_normal((6, 1000)) + 0.02
    volts[1], volts[2], volts[5, 9] = 0, 0.1875, np.nan
    volts[3] += 3e-4 * rng.standard_normal(1000)
    volts[4] += 1e-4 * np.sin(2 * np.pi * 50 * np.arange(1000) / 250)
    quality = assess(volts, times, 250, list("abcdef"), 0, 0)
    assert [c.state for c in quality.channels] == [
        "good",
        "flat",
        "railed",
        "noisy",
        "mains",
        "no data",
    ]
    assert "240.0 Hz, not 250" in quality.faults()[-1]
