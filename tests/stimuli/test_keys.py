"""Keys and focus, from real presses on a virtual screen."""

import contextlib
import subprocess
from types import SimpleNamespace

import pytest
from support import BRISK, plan_for, press

from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.settings import Screen
from psybci.framework.scene import Key, Scene
from psybci.sessions.frame_loop import play
from psybci.stimuli.opening import open_window

pytestmark = pytest.mark.usefixtures("screen")
# What a protocol calls it, and what X11 does.
PRESSES = {
    **{key: key for key in "az09"},
    **{"/": "slash", ",": "comma", ".": "period", ";": "semicolon", "'": "apostrophe"},
    **{"[": "bracketleft", "\\": "backslash", "-": "minus", "=": "equal", "slash": "slash"},
    **{"?": "question", "+": "plus", "`": "grave", "Enter": "Return", "space": "space"},
    **{"left": "Left", "tab": "Tab", "lshift": "Shift_L", "rctrl": "Control_R", "f12": "F12"},
    **{f"num_{n}": f"KP_{n}" for n in range(10)},
}


@pytest.fixture
def window():
    with contextlib.closing(open_window(Screen(size=(700, 400)), lsl.clock, True)) as opened:
        yield opened
    xdotool("windowfocus", 1)


def xdotool(*words):
    subprocess.run(["xdotool", *map(str, words)], check=True)


def test_every_key_that_is_accepted_is_seen(window):
    from pydantic import TypeAdapter

    missed = []
    for given, name in PRESSES.items():
        press(name)
        seen = [key for _ in range(3) for key in (window.show(Scene()), window.keys())[1]]
        if seen.count(TypeAdapter(Key).validate_python(given)) != 1:
            missed.append((given, seen))
    assert missed == []


def test_a_trial_without_the_focus_is_marked_and_is_no_miss(window, tmp_path):
    items = (
        "stimuli.items=[{condition='target',text='A',key='/'},"
        "{condition='nontarget',text='B',key='/'}]"
    )
    brief = ("min_gap=0", "order=listed", "calibration.blocks=1", "blank_s=0.5", items)
    plan = plan_for(tmp_path, *BRISK[:2], *brief, protocol="oddball", source="lsl", display="paced")
    paradigm, markers, pressing = plan.paradigm(60), [], []
    window.prepare(paradigm.stimuli_to_preload())
    own = window.psychopy.winHandle
    xdotool("windowfocus", own._window)

    def watch(marker):
        markers.append(marker)
        if marker.name == "stimulus" and marker.data["item"] == "A":
            pressing.append(subprocess.Popen(["xdotool", "sleep", "0.1", "key", "slash"]))
        elif marker.name == "stimulus":
            xdotool("windowfocus", own._get_root())

    play(paradigm, window, SimpleNamespace(stalled=False, outputs=list, send=lambda *_: 0), watch)
    answers = [(m.data["key"], m.data["correct"]) for m in markers if m.name == "answer"]
    assert pressing[0].wait() == 0 and answers == [("slash", True), (None, None)]
    assert [m.name for m in markers].count("focus_lost") == 1
