import numpy as np
import pytest
from virtual_monitor import SteppedMonitor

from psybci.errors import PsybciError
from psybci.stimuli.display import NoVsync, Pacer, find_late_flips, measure_refresh


@pytest.fixture(autouse=True)
def no_sleep(monkeypatch):
    """The monitor's clock does not advance by sleeping."""
    monkeypatch.setattr("time.sleep", lambda seconds: None)


@pytest.mark.parametrize("hz", [59.94, 120, 144, 240])
def test_a_locked_screen_is_measured(hz):
    monitor = SteppedMonitor(hz)
    assert measure_refresh(monitor.flip, monitor.clock, None) == pytest.approx(hz)


@pytest.mark.parametrize("hz", [60, 300, 2000])
def test_steady_flips_without_vsync_are_refused(hz):
    monitor = SteppedMonitor(hz, "free")
    with pytest.raises(NoVsync, match="not locked to a steady refresh"):
        measure_refresh(monitor.flip, monitor.clock, None)


@pytest.mark.parametrize("share", [0.25, 0.5, 0.65, 0.75, 0.85, 1.2, 1.75])
def test_flips_without_vsync_are_refused_when_the_load_changes(share):
    monitor = SteppedMonitor(60, "free")

    def flip():
        if len(monitor.shown) == 130:
            monitor.period *= share
        return monitor.flip()

    with pytest.raises(NoVsync):
        measure_refresh(flip, monitor.clock, None)


@pytest.mark.parametrize("hz", [60, 144])
@pytest.mark.parametrize("share", [0.65, 0.75, 0.85])
def test_slow_drawing_does_not_pass_variable_refresh_off_as_vsync(hz, share):
    monitor = SteppedMonitor(hz, "variable", drawing_s=share / hz)
    with pytest.raises(NoVsync, match="G-Sync"):
        measure_refresh(monitor.flip, monitor.clock, None)


@pytest.mark.parametrize(
    ("hz", "expected", "message"), [(30, None, "half its rate"), (60, 144, "is 144")]
)
def test_a_wrong_rate_is_refused(hz, expected, message):
    monitor = SteppedMonitor(hz)
    with pytest.raises(PsybciError, match=message):
        measure_refresh(monitor.flip, monitor.clock, expected)


def test_a_paced_frame_that_misses_its_slot_counts_as_late():
    monitor, times = SteppedMonitor(100), []
    pacer = Pacer(100, monitor.clock)
    for work in (0.001, 0.009, 0.011, 0.001):
        monitor.now += work
        pacer.wait()
        times.append(monitor.now)
    np.testing.assert_allclose(times, [0.01, 0.02, 0.04, 0.05], atol=1e-4)
    assert find_late_flips(np.array(times), 100).tolist() == [False, False, True, False]


@pytest.mark.parametrize(
    ("kind", "message"), [("half", "half its rate"), ("variable", "G-Sync"), ("queued", "queues")]
)
@pytest.mark.parametrize("drawing_s", [0, 0.001, 0.002, 0.003])
def test_each_way_of_losing_time_is_named(kind, message, drawing_s):
    monitor = SteppedMonitor(120, kind, drawing_s)
    with pytest.raises(NoVsync, match=message):
        measure_refresh(monitor.flip, monitor.clock, None)


class BusyMonitor(SteppedMonitor):
    """Another program has the processor at times, so that a flip is noticed late."""

    def __init__(self, hz, seed, longest_s):
        super().__init__(hz)
        self.rng, self.longest_s = np.random.default_rng(seed), longest_s

    def flip(self):
        super().flip()
        held = self.rng.random() < 0.1
        self.now += self.rng.uniform(0, self.longest_s if held else 2e-4)
        return self.now


@pytest.mark.parametrize("hz", [59.94, 144, 240])
@pytest.mark.parametrize("longest_s", [0.004, 0.02, 0.2])
@pytest.mark.slow
def test_flips_that_are_noticed_late_do_not_change_the_rate(hz, longest_s):
    for seed in range(20):
        monitor = BusyMonitor(hz, seed, longest_s)
        assert measure_refresh(monitor.flip, monitor.clock, None) == pytest.approx(hz, rel=5e-4)


def test_the_rate_holds_a_code_to_a_millisecond_over_the_longest_trial():
    rng, errors = np.random.default_rng(0), []
    for _ in range(20):
        monitor = SteppedMonitor(240)

        def flip(monitor=monitor):
            return monitor.flip() + rng.normal(0, 2e-4)

        errors.append(10 * (measure_refresh(flip, monitor.clock, None) / 240 - 1))
    assert np.sqrt(np.mean(np.square(errors))) < 0.001
