"""The window under a window manager and a compositor, as X11 itself reports it."""

import contextlib
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import ImageGrab
from support import started
from virtual_monitor import SteppedMonitor

from psybci.acquisition.rig.settings import Screen
from psybci.framework.scene import BLANK, WHITE, Box, Scene
from psybci.sessions.equipment.doctor import examine
from psybci.sessions.windows import _open, lsl
from psybci.stimuli.opening import open_window

FILLED = Scene((Box(0, 0, 4, 1, WHITE),))
SECOND_MONITOR = """
import sys, time
from psybci.acquisition.rig.settings import Screen
from psybci.framework.scene import Box, Scene
from psybci.stimuli.opening import open_window
window = open_window(Screen(fullscreen=True, monitor=1), time.perf_counter, True)
for _ in range(3):
    window.show(Scene((Box(0, 0, 4, 1, (1, 1, 1)),)))
print(window.focused, flush=True)
sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def desktop(screen):
    if not all(map(shutil.which, ("openbox", "xcompmgr", "xprop", "xrandr", "xterm"))):
        assert os.environ.get("CI") != "true"
        pytest.skip("It needs the programs that ./dev test installs.")
    yield
    run("xdotool windowfocus 1")


def run(command):
    return subprocess.run(command.split(), capture_output=True, text=True, check=True).stdout


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextlib.contextmanager
def openbox():
    with started("openbox", "--startup", "echo", stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield


@pytest.fixture
def terminal():
    """The operator's, which has the focus. Like a panel, it keeps an edge of the screen."""
    with openbox(), started("xterm", "-T", "operator", "-e", "cat"):
        window = run("xdotool search --sync --onlyvisible --name operator").strip()
        run(f"xprop -id {window} -f _NET_WM_STRUT 32c -set _NET_WM_STRUT 0,0,32,0")
        run(f"xdotool windowactivate --sync {window}")
        yield window


def opened(**settings):
    return contextlib.closing(open_window(Screen(**settings), time.perf_counter, paced=True))


def white():
    return np.asarray(ImageGrab.grab(xdisplay=os.environ["DISPLAY"]).convert("L")) == 255


def test_full_screen_and_the_keys_come_back_after_each_question(terminal):
    with opened(fullscreen=True) as window:
        own = window.psychopy.winHandle._window
        for _ in range(2):
            with window.hidden():
                wait_for(lambda: run("xdotool getwindowfocus").strip() == terminal)
                assert not window.focused and not white().all()
            assert "FULLSCREEN" in run(f"xprop -id {own} _NET_WM_STATE")
            wait_for(lambda: window.show(FILLED) and white().all())
            assert window.focused
            run("xdotool key Escape")
            wait_for(lambda: window.show(FILLED) and window.keys() == ["escape"])


def test_the_focus_is_followed(terminal):
    with opened(size=(320, 240)) as window:
        assert window.focused
        run(f"xdotool windowactivate --sync {terminal}")
        wait_for(lambda: window.show(BLANK) and not window.focused)
        run(f"xdotool windowactivate --sync {window.psychopy.winHandle._window}")
        wait_for(lambda: window.show(BLANK) and window.focused)


def test_a_window_that_never_gets_the_focus_says_so(monkeypatch):
    # Windows can refuse the request, and X11 never does.
    monkeypatch.setattr("pyglet.window.Window.activate", lambda window: None)
    with started("xterm", "-T", "operator", "-e", "cat"):
        run("xdotool search --sync --onlyvisible --name operator windowfocus --sync")
        with opened(size=(320, 240)) as window:
            assert not window.focused


def test_full_screen_fills_the_second_monitor_and_leaves_the_first(monkeypatch):
    # pyglet lists a process's monitors only once.
    size = ("-screen", "0", "1440x600x24")
    with (
        started("Xvfb", "-displayfd", "1", "-noreset", *size, stdout=subprocess.PIPE) as xvfb,
        monkeypatch.context() as patch,
    ):
        patch.setenv("DISPLAY", f":{int(xvfb.stdout.readline())}")
        run("xrandr --setmonitor operator 800/200x600/150+0+0 screen")
        run("xrandr --setmonitor participant 640/160x480/120+800+0 none")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with openbox(), started(sys.executable, "-c", SECOND_MONITOR, **pipes) as process:
            assert process.stdout.readline() == b"True\n"
            lit = white()
    assert lit[:480, 800:].all() and lit.sum() == 640 * 480


def test_a_window_that_a_compositor_draws_is_unfit_for_timing(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("psybci.sessions.equipment.doctor.BYPASS_S", 0.1)
    with openbox(), contextlib.ExitStack() as compositor:
        compositor.enter_context(started("xcompmgr"))
        wait_for(lambda: not examine(Screen(fullscreen=True), tmp_path, ("Desktop",))[0].ok)
        with SteppedMonitor(240).attached() as monitor:
            monkeypatch.setattr(lsl, "clock", monitor.clock)
            small = Screen(size=(320, 240))
            with contextlib.closing(_open(small, "window", False)) as window:
                assert not window.keeps_time and "compositor" in caplog.text
                compositor.close()
                wait_for(lambda: window.keeps_time)


def test_the_screen_saver_stays_off_while_the_window_is_shown():
    from Xlib.display import Display

    with contextlib.closing(Display()) as display, opened(size=(320, 240)) as window:

        def idle_ms():
            return display.screen().root.screensaver_query_info().idle

        wait_for(lambda: idle_ms() > 400)
        before = idle_ms()
        wait_for(lambda: window.show(BLANK) and idle_ms() < before)
