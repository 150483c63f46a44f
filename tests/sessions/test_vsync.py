"""`--display window`, on a virtual monitor. It stands in for a driver, and proves no real one."""

import contextlib
import json
import re
import threading
import time

import numpy as np
import pylsl
import pytest
from forking import children_forked
from support import BRISK, plan_for, psybci, sets
from virtual_monitor import SteppedMonitor, VirtualMonitor

from psybci.acquisition.rig.settings import Screen
from psybci.framework.scene import BLANK
from psybci.sessions import windows
from psybci.sessions.equipment import doctor
from psybci.sessions.running import perform_run
from psybci.stimuli.display import NoVsync
from psybci.stimuli.opening import open_window
from psybci.storage.run import Run

REFUSED = "Error: The (screen|driver)"
SESSION = (
    *("calibration.text=AB", "calibration.repetitions=3", "flash_s=0.05", "gap_s=0.05"),
    *("online.repetitions=1", "max_selections=1"),
)


@pytest.mark.parametrize("hz", [59.94, 120, 144])
def test_a_window_measures_the_refresh_and_times_each_flip_after_it(hz, screen):
    with SteppedMonitor(hz).attached() as monitor:
        window = open_window(Screen(size=(320, 240)), monitor.clock, paced=False)
        with contextlib.closing(window):
            times = np.array([window.show(BLANK) for _ in range(20)])
    assert window.refresh_hz == pytest.approx(hz, rel=5e-4)
    delays = times - monitor.shown[-20:]
    assert delays.min() >= 0 and delays.max() < 0.001


@children_forked()
def test_a_whole_session_is_locked_to_the_refresh(screen, tmp_path, monkeypatch):
    hz = 59.94
    monitor = VirtualMonitor(hz, clock=pylsl.local_clock)

    def open_on_a_steady_machine(screen, clock, paced):
        """While other workers hold the cores, real flips are unsteady, and rightly refused."""
        stack.close()
        with SteppedMonitor(hz).attached() as stepped:
            clocks = [stepped.clock]
            window = open_window(screen, lambda: clocks[-1](), paced)
        clocks.append(clock)
        stack.enter_context(monitor.attached())
        return window

    for module in (doctor, windows):
        monkeypatch.setattr(module, "open_window", open_on_a_steady_machine)
    options = ("--source", "sim:strong", "--out", tmp_path, *sets(*BRISK, *SESSION))
    with contextlib.ExitStack() as stack:
        done = psybci("session", "p300-rowcol", *options, "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    run, shown = Run(tmp_path / result["online"][0]), np.array(monitor.shown)
    assert result["score"]["complete"] and run.manifest.fit_for_timing
    assert run.manifest.rig.refresh_hz == pytest.approx(hz, rel=5e-4)
    # Each marker follows the refresh that showed its frame, and never leads it.
    first = np.searchsorted(shown, run.flip_times[0], "right") - 1
    assert all(marker.time >= shown[first + marker.frame] for marker in run.markers)


@pytest.mark.parametrize(
    ("kind", "message"), [("half", "half its rate"), ("variable", "G-Sync"), ("queued", "queues")]
)
def test_a_screen_that_loses_time_is_refused(kind, message, screen):
    # On the real clock, a busy machine would blur one fault into another.
    with SteppedMonitor(120, kind).attached() as monitor, pytest.raises(NoVsync, match=message):
        open_window(Screen(size=(320, 240)), monitor.clock, paced=False)


def test_a_session_on_a_refused_screen_stores_nothing(screen, tmp_path):
    with VirtualMonitor(30).attached():
        done = psybci(
            "session", "p300-rowcol", "--out", tmp_path, *sets(*BRISK, "screen.refresh_hz=60")
        )
    assert done.returncode == 2 and re.search(REFUSED, done.stderr) and not list(tmp_path.iterdir())


@pytest.mark.live
@children_forked()
def test_a_terminal_that_is_held_does_not_hold_the_run(tmp_path):
    def held(stage, done, total):
        deadline = time.monotonic() + 60
        while stage == "Calibration run" and not list(tmp_path.glob("*/*/events.tsv")):
            assert (
                time.monotonic() < deadline
                and threading.current_thread() is not threading.main_thread()
            )
            time.sleep(0.1)

    brief = ("calibration.text=A", "calibration.repetitions=1")
    assert perform_run(
        plan_for(tmp_path, *BRISK, *brief, source="brainflow:synthetic"), held
    ).complete


def test_a_lag_holds_only_for_the_screen_that_it_was_measured_on(tmp_path):
    from psybci.acquisition.streams.layout import EegLayout
    from psybci.sessions.mismatches import find_mismatches

    plan = plan_for(tmp_path, "lag_measured_on=a window on monitor 0 at 60 Hz")
    layout = EegLayout("a", 250, ("Cz",), (0,), (1,), False)
    assert find_mismatches(plan, layout, [], 59.94) == []
    assert "at 144 Hz in this run" in str(*find_mismatches(plan, layout, [], 144))
