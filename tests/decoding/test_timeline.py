import numpy as np
import pytest

from psybci.decoding.epochs import ClockMap, locate


def errors(stamps, true_times):
    rising = np.maximum.accumulate(stamps)
    samples = range(3000, len(stamps) - 300, 997)
    return np.array([locate(stamps, rising, true_times[i], 0.8, 250).index - i for i in samples])


def test_jitter_and_a_wrong_nominal_rate_do_not_move_markers():
    true_times = 5000 + np.arange(150_000) / 250.4
    stamps = true_times + np.random.default_rng(0).normal(0, 0.01, len(true_times))
    assert np.abs(errors(stamps, true_times)).max() < 0.5


def test_bursts_stamped_on_arrival_give_a_constant_lag():
    true_times = np.arange(50_000) / 250
    found = errors(np.repeat(true_times[24::25], 25), true_times)
    assert np.ptp(found) < 1 and found.mean() == pytest.approx(-12, abs=0.5)


def test_the_fit_does_not_reach_across_a_gap():
    true_times = np.delete(np.arange(50_000) / 250, np.s_[20_000:20_050])
    assert np.abs(errors(true_times, true_times)).max() < 1e-6


def test_a_marker_uses_the_offset_known_at_its_time():
    clock = ClockMap()
    clock.add(stream_time=0.0, offset=100.0)
    before = clock.to_stream(104.0)
    clock.add(stream_time=5.0, offset=100.5)
    assert (before, clock.to_stream(104.0), clock.to_stream(106.0)) == (4.0, 4.0, 5.5)
