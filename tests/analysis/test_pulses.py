"""Flashes and sounds in a sensor's signal, against planted lags and a real recording."""

import numpy as np
import pytest
import pyxdf
from eeg_files import xdf
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import butter, lfilter
from support import psybci, psybci_json

from psybci.analysis.timing.pulses import find_flashes, find_sounds
from psybci.core.recording import Series

SFREQ, FINE = 1000, 10
RNG = np.random.default_rng(0)
SINGLE = 1 + np.cumsum(RNG.uniform(0.45, 0.6, 20))
# A speller's flashes follow each other evenly, so a lag of one more flash fits nearly as well.
SPELLER = np.concatenate([1 + 8 * n + np.arange(36) * 11 / 60 for n in range(2)])


def sense(onsets, lit_s, lag_s, shape=lambda light, times: light):
    times = np.arange(0, onsets[-1] + 1, 1 / SFREQ / FINE)
    since = times - onsets[np.maximum(np.searchsorted(onsets + lag_s, times) - 1, 0)] - lag_s
    values = shape(((since > 0) & (since <= lit_s)).astype(float), times)[::FINE]
    return Series(times[::FINE], values + 0.01 * np.random.default_rng(1).normal(size=len(values)))


def filtered(hz, kind):
    return lambda light, times: lfilter(*butter(1, hz, kind, fs=SFREQ * FINE), light)


# Each with the time that it takes to be halfway up.
SENSORS = {
    "plain": (lambda light, times: light, 0),
    "downward on an offset": (lambda light, times: 5e4 - light, 0),
    "slow": (filtered(30, "low"), np.log(2) / (2 * np.pi * 30)),
    "high-passed": (filtered(1, "high"), 0),
    "hum and drift": (lambda light, times: light + 0.05 * np.sin(314 * times) + 0.5 * times, 0),
    "dimmed by pulses": (lambda light, times: light * (times * 240 % 1 < 0.8), 0),
}


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("lag_s", [-0.1, 0.021, 0.3])
@pytest.mark.parametrize("onsets", [SINGLE, SPELLER], ids=["single", "speller"])
def test_a_planted_lag_and_duration_are_found(sensor, lag_s, onsets):
    shape, half_s = SENSORS[sensor]
    light = sense(onsets, 0.1, lag_s, shape)
    for offsets in (onsets + 0.1, None):
        found = find_flashes(light, onsets, offsets)
        # An edge falls between two samples, and perhaps in a dimmer's pause of 0.8 ms.
        assert found.lags == pytest.approx(lag_s + half_s, abs=0.0018)
        assert found.durations == pytest.approx(0.1, abs=0.003)


def test_a_flash_that_ends_at_any_time_is_not_taken_for_the_dark_before_the_next():
    offsets = np.cumsum(RNG.uniform(1, 2, 12))
    onsets, offsets = offsets[:-1] + 0.2, offsets[1:]
    times = np.arange(0, offsets[-1] + 1, 1 / SFREQ)
    lit = np.searchsorted(onsets + 0.03, times) > np.searchsorted(offsets + 0.03, times)
    found = find_flashes(Series(times, lit.astype(float)), onsets, offsets)
    assert found.lags == pytest.approx(0.03, abs=0.001)
    assert found.durations == pytest.approx(offsets - onsets, abs=0.001)


@pytest.mark.parametrize("sfreq", [128, 250, 2000])
@pytest.mark.parametrize("kind", ["white", "brown", "hum", "flat", "nan"])
def test_a_channel_without_a_sensor_shows_nothing(kind, sfreq):
    times = np.arange(0, SINGLE[-1] + 1, 1 / sfreq)
    noise = np.random.default_rng(2).normal(size=len(times))
    values = {
        "white": noise,
        "brown": np.cumsum(noise),
        "hum": np.sin(314 * times) + 0.1 * noise,
        "flat": 0 * noise,
        "nan": np.nan * noise,
    }[kind]
    for find in (find_flashes, find_sounds):
        assert find(Series(times, values), SINGLE).seen.mean() < 0.5


def test_a_flash_in_a_gap_is_lost_and_one_that_was_not_shown_is_unseen():
    light = sense(np.delete(SINGLE, 3), 0.1, 0.021)
    kept = np.abs(light.times - SINGLE[7] - 0.02) > 0.01
    found = find_flashes(Series(light.times[kept], light.values[kept]), SINGLE, SINGLE + 0.1)
    assert np.flatnonzero(found.lost).tolist() == [7]
    assert np.flatnonzero(~found.seen).tolist() == [3, 7]


@pytest.mark.parametrize(
    "shape",
    [lambda on, times: on * np.sin(2 * np.pi * 220 * times), lambda on, times: -on],
    ids=["waveform", "switch"],
)
def test_a_planted_lag_of_sound_is_found(shape):
    found = find_sounds(sense(SINGLE, 0.05, 0.043, shape), SINGLE)
    # A tone takes up to half a period and a sample to swing.
    assert np.all((found.lags > 0.042) & (found.lags < 0.043 + 0.5 / 220 + 1 / SFREQ))


def test_a_rooms_echoes_do_not_make_a_sound_late():
    def shape(on, times):
        direct = on * np.sin(2 * np.pi * 200 * times)
        return direct + 0.7 * np.roll(direct, 20 * FINE) + 0.6 * np.roll(direct, 50 * FINE)

    assert find_sounds(sense(SINGLE, 0.1, 0.035, shape), SINGLE).lag_s == pytest.approx(
        0.036, abs=0.0015
    )


def test_a_lag_out_of_range_is_not_taken_for_that_of_the_flash_before():
    onsets = 1.0 + np.arange(20)
    assert find_flashes(sense(onsets, 0.15, 0.6), onsets).farther_s == pytest.approx(0.6, abs=0.01)
    assert find_flashes(sense(onsets, 0.7, 0.03), onsets).farther_s is None


@given(arrays(float, st.integers(2, 60)), st.floats(-3, 3), st.sampled_from([10, 250]))
def test_no_signal_can_break_the_end_of_a_run(values, start, sfreq):
    light = Series(start + np.arange(len(values)) / sfreq, np.clip(values, -1e30, 1e30))
    found = find_flashes(light, SINGLE[:5] - 2, SINGLE[:5] - 1.9)
    assert len(found.lags) == 5 and not np.any(found.seen & found.lost)


def test_a_file_with_a_brief_gap_and_a_comma_in_its_event(tmp_path):
    light = sense(SINGLE, 0.1, 0.03)
    kept = np.r_[:4000, 4005 : len(light.times)]
    samples = np.c_[light.times % 1, 1000 * light.values, np.arange(len(light.times)) % 256]
    names = ("Cz", "Licht AUX", "Counter")
    amplifier = ("a", "EEG", SFREQ, names, light.times[kept], samples[kept])
    events = ("m", "Markers", 0, ["m"], SINGLE, [["Stim, weiß"]] * len(SINGLE))
    options = ("--channel", "licht aux", "--light-events", "stim, weiß", "--out", tmp_path)
    found = psybci_json("timing", xdf(tmp_path / "a.xdf", amplifier, events), *options)
    assert found["lag_s"] == pytest.approx(0.03, abs=0.001)


def test_another_programs_real_light_and_sound(data, tmp_path):
    (file,) = (data / "timing").glob("*.xdf")
    command = ("timing", file, "--stream", "openvibeSignal", "--out", tmp_path)
    command += ("--channel", "bip66", "--microphone", "AUX69")
    assert "Diode:1 (6)" in psybci(*command).stderr
    found = psybci_json(*command, "--light-events", "Diode:1", "--sound-events", "audio:1")
    # Those who made the set give 72-73 ms and 130-139 ms.
    assert [round(1e3 * lag) for lag in found["range_s"]] == [72, 72]
    assert all(130 <= round(1e3 * lag) <= 139 for lag in found["sound_range_s"])
    assert found["n_seen"] == 6 and "sound is late" in found["faults"]
    assert [path.suffix for path in tmp_path.iterdir()] == [".html"]

    streams = {each["info"]["name"][0]: each for each in pyxdf.load_xdf(file)[0]}
    times, diode = streams["openvibeSignal"]["time_stamps"], streams["Diode"]
    light = streams["openvibeSignal"]["time_series"][:, 65]
    lit = times[light < (light.min() + np.median(light)) / 2]
    onsets = diode["time_stamps"][diode["time_series"][:, 1] == 1]
    # The first sample past halfway is on average half a sample late.
    independent = np.mean(lit[np.searchsorted(lit, onsets)] - onsets) - 0.5 / 1024
    assert found["lag_s"] == pytest.approx(independent, abs=0.0004)
