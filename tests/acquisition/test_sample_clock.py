import numpy as np
import pytest
from links import Link, arrivals, marker_errors, random_link, timed

from psybci.acquisition.counters import number_samples
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.rig.profiles import find_board_profile
from psybci.acquisition.sample_clock import SampleClock
from psybci.acquisition.streams.layout import EegLayout
from psybci.acquisition.streams.retiming import Retimer, find_contradicting_rate, read_counter

N = np.arange(15_000)
JITTER = np.random.default_rng(0).exponential(0.003, len(N))


def link(lost=(), counter="none", stamps=None, rate=250.0):
    numbers = np.setdiff1d(N, lost)
    stamps = N / rate + JITTER if stamps is None else stamps
    return Link(250, numbers, numbers / rate, stamps[numbers], counter)


def assert_placed(link):
    times, clock = timed(link)
    assert clock.n_lost == pytest.approx(
        link.n_lost, abs=link.counter == "none" and link.n_lost > 0
    )
    assert np.ptp(times - link.taken) < 2 / 250
    return clock


@pytest.mark.slow
def test_markers_keep_their_sample_through_stalls_drift_and_loss():
    errors = []
    for each in map(random_link, range(25)):
        times, clock = timed(each)
        assert clock.n_lost == each.n_lost and np.diff(times).min() > 0.8 / each.sfreq
        errors.append(marker_errors(each, times))
    assert np.mean(np.abs(np.concatenate(errors)) <= 2) >= 0.999


@pytest.mark.parametrize("seed", range(4))
def test_times_do_not_depend_on_chunks(seed):
    each = random_link(seed, 40)
    np.testing.assert_array_equal(timed(each)[0], timed(each, 7)[0])


def test_a_backlog_is_withheld_until_it_shows_that_nothing_was_lost():
    stamps, clock = arrivals(N / 250, [(20, 2)], 1 / 500), SampleClock(250)
    assert len(clock.push(N[:5500, None], stamps[:5500])[1]) == 5000
    assert len(clock.push(N[5500:6100, None], stamps[5500:6100])[1]) == 1100
    counted = SampleClock(250)
    assert len(counted.push(N[:5500, None], stamps[:5500], N[:5500])[1]) == 5500


@pytest.mark.parametrize("counter", ["none", "byte", "endless"])
@pytest.mark.parametrize("n_lost", [30, 256, 800])
def test_a_loss_keeps_its_gap(counter, n_lost):
    assert_placed(link(range(5000, 5000 + n_lost), counter))


def test_a_devices_own_stamps_show_every_lost_sample():
    assert assert_placed(link(range(100, 14_800, 90), stamps=N / 250)).n_lost == 164


@pytest.mark.parametrize("rate", [246, 250.4, 254])
def test_a_rate_that_is_a_little_off_is_followed(rate):
    assert assert_placed(link(rate=rate)).real_hz == pytest.approx(rate, abs=0.02)


@pytest.mark.parametrize(("counter", "step"), [("none", -500), ("byte", -3), ("endless", 0.3)])
def test_a_step_of_the_stamps_is_no_loss(counter, step):
    stepped = link(counter=counter, stamps=N / 250 + JITTER + step * (N >= 7000))
    assert assert_placed(stepped).steps_s == [pytest.approx(step, abs=0.01)]


@pytest.mark.parametrize("counts", [np.where(N == 7000, 3, N % 256), N % 7000, 0 * N, JITTER])
def test_a_counter_that_errs_invents_no_loss(counts):
    clock = SampleClock(250)
    assert np.ptp(clock.times(N / 250 + JITTER, counts) - N / 250) < 0.008 and not clock.n_lost


@pytest.mark.parametrize(
    ("counts", "lost", "board"),
    [
        (N % 256, range(700, 703), ""),
        (2 * N % 256, range(766, 770), ""),
        (N // 12 % 65536, range(720, 744), ""),
        (N // 2 % 100 + 101, range(900, 904), ""),
        (np.resize(np.r_[0, np.repeat(range(101, 201), 2)], len(N)), range(400, 405), "ganglion"),
    ],
)
def test_counters_that_wrap_step_by_two_or_repeat(counts, lost, board):
    numbers = np.setdiff1d(N, lost)
    assert (
        number_samples(counts[numbers], find_board_profile(board).cycles).tolist()
        == numbers.tolist()
    )


def test_a_wrong_rate_is_told_from_stalls_and_loss():
    assert find_contradicting_rate(N / 100 + JITTER, 200, N) == pytest.approx(100, rel=1e-3)
    assert find_contradicting_rate(arrivals(N / 250, [(5, 2), (50, 2)], 1 / 320), 250, N) is None
    kept = N[np.repeat(np.random.default_rng(0).random(1250) > 0.1, 12)]
    assert find_contradicting_rate(kept / 256, 256, N[: len(kept)]) is None


@pytest.mark.parametrize("start", [2**24 - 20_000, 2**24 + 1000, 2**26])
def test_a_float32_counter_goes_on_counting(start):
    header = Header("actiCHamp", "EEG", (Channel("Cz"), Channel("Counter")), 5000, "float32")
    layout, numbers = EegLayout.of(header), np.r_[:60_000, 60_050:100_000]
    # Uneven stamps cannot show a loss of 10 ms.
    stamps = numbers // 100 / 50 + np.random.default_rng(0).exponential(0.01, 1000)[numbers // 100]
    counts = read_counter(layout, np.c_[numbers, numbers + start].astype("f4"))
    assert np.ptp(Retimer(layout).times(stamps, counts) - numbers / 5000) < 0.004
