"""Typing into real programs, on a virtual screen that these tests start."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from unittest import mock

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from imitations import Field
from support import plan_for, started

from psybci.errors import PsybciError
from psybci.paradigms.typing.sending.other_programs import OtherPrograms

SYSTEM_PYTHON = "/usr/bin/python3"
# Each program keeps its text in the file that it is given.
GTK = """
import gi, os, sys
gi.require_version("Gtk", "4.0")
from gi.repository import GLib, Gtk
def keep(*_):
    with open(sys.argv[1] + "~", "w") as file:
        file.write(field.get_text())
    os.replace(file.name, sys.argv[1])
field = Gtk.Entry()
field.connect("changed", keep)
Gtk.Window(child=field, title="target").present()
keep()
GLib.MainLoop().run()
"""
TERMINAL = """
import os, sys, tty
tty.setraw(0)
text = ""
while True:
    with open(sys.argv[1] + "~", "w") as file:
        file.write(text)
    os.replace(file.name, sys.argv[1])
    key = sys.stdin.read(1) or sys.exit()
    text = text[:-1] if key in "\\b\\x7f" else text + key
"""
PROGRAMS = {
    "gtk": [SYSTEM_PYTHON, "-c", GTK],
    "xterm": ["xterm", "-T", "target", "-e", sys.executable, "-c", TERMINAL],
}
KEY_PRESS, KEY_RELEASE = 2, 3
CAPS_LOCK, F9, RIGHT_ALT = 66, 75, 108
OWN = "Dear Ann, "
ASCII = "".join(map(chr, range(32, 127)))
# More letters than X has keys to spare.
FOREIGN = "José, É ñ Ñ ß € ¿ü? Съешь же ещё этих мягких французских булок. Ξεσκεπάζω την ψυχή"


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=30).stdout


def wait_for(read, wanted):
    deadline = time.monotonic() + 15
    while read() != wanted and time.monotonic() < deadline:
        time.sleep(0.02)
    assert read() == wanted


@pytest.fixture
def desktop(monkeypatch):
    """A new screen for each test, so that no other test's window takes the focus or a key."""
    if sys.platform != "linux" or not all(map(shutil.which, ("xterm", "xclip"))):
        assert sys.platform != "linux" or os.environ.get("CI") != "true"
        pytest.skip("It needs Xvfb, and the programs that ./dev test installs.")
    pytest.importorskip("pyperclip")
    with started("Xvfb", "-displayfd", "1", "-noreset", stdout=subprocess.PIPE) as xvfb:
        monkeypatch.setenv("DISPLAY", f":{int(xvfb.stdout.readline())}")
        for name in ("WAYLAND_DISPLAY", "XDG_SESSION_TYPE"):
            monkeypatch.delenv(name, raising=False)
        settings = {"LC_ALL": "C.UTF-8", "GSK_RENDERER": "cairo", "GTK_A11Y": "none"}
        for name, value in (settings | {"GDK_BACKEND": "x11", "GDK_DEBUG": "gl-disable"}).items():
            monkeypatch.setenv(name, value)
        yield


@contextlib.contextmanager
def program(name, folder):
    """Start a program that holds text of its own. The result asserts what follows that text."""
    file = folder / "text"
    with started(*PROGRAMS[name], file):
        window = run("xdotool", "search", "--sync", "--onlyvisible", "--name", "target").split()[0]
        wait_for(file.exists, True)
        run("xdotool", "windowfocus", "--sync", window, "type", OWN)
        wait_for(file.read_text, OWN)

        def holds(text):
            # Whatever psybci has typed comes before this key.
            run("xdotool", "key", "space")
            wait_for(file.read_text, f"{OWN}{text} ")
            run("xdotool", "key", "BackSpace")

        yield holds


def typing(already="", where="keyboard"):
    return contextlib.closing(OtherPrograms(where, already))


def typing_process():
    children = (p for p in psutil.Process().children() if p.status() != psutil.STATUS_ZOMBIE)
    return max((p for p in children if "spawn_main" in str(p.cmdline())), key=lambda p: p.pid)


def server():
    from Xlib.display import Display

    return contextlib.closing(Display())


def tap(code):
    """Tap a key by its number, and return the state of the locks and the layouts."""
    with server() as display:
        for event in (KEY_PRESS, KEY_RELEASE) if code else ():
            display.xtest_fake_input(event, code)
        return display.screen().root.query_pointer().mask


def keymap():
    with server() as display:
        return [list(row) for row in display.get_keyboard_mapping(8, 248)]


@pytest.mark.live
@pytest.mark.parametrize("name", PROGRAMS)
def test_text_arrives_whole_until_f9(name, desktop, tmp_path, caplog):
    with program(name, tmp_path) as holds, typing() as others:
        for text in ("Hi thera", "Hi there", ASCII, FOREIGN, FOREIGN[:-9] + "Ωé", "", "Yes"):
            others.send(text, True)
            holds(text)
        assert not caplog.text
        others.send("Y\tes", True)
        holds("Yes")
        assert "none of the change was typed" in caplog.text
        run("xdotool", "keydown", "ctrl")
        others.send("No", True)
        run("xdotool", "keyup", "ctrl")
        holds("Yes")
        assert "held down" in caplog.text
        others.send("No!", True)
        holds("No!")
        if name == "gtk":
            run("xdotool", "key", "F9")
            holds("No!")
            others.send("", True)
            holds("No!")
            assert "F9 was pressed" in caplog.text


@pytest.mark.live
def test_neither_the_layout_nor_caps_lock_changes_the_text(desktop, tmp_path):
    # Caps Lock goes on and off, and then the second of two layouts is chosen.
    steps, text = [("de", CAPS_LOCK, 2), ("fr", CAPS_LOCK, 0), ("us,ru", RIGHT_ALT, 1 << 13)], ""
    with program("gtk", tmp_path) as holds, typing() as others:
        for layout, key, state in steps:
            run("setxkbmap", "-layout", layout, "-option", "grp:toggle")
            assert tap(key) == state
            before = keymap()
            others.send(text := text + "Zy, aq 1^é@ß Жж. ", True)
            assert tap(None) == state
            holds(text)
        assert keymap() != before
        others.close()
        assert keymap() == before


@pytest.mark.live
@pytest.mark.parametrize("fault", ["kill", "suspend"])
def test_nothing_is_resent_or_deleted_after_a_fault(fault, desktop, tmp_path, caplog, monkeypatch):
    with program("xterm", tmp_path) as holds:
        with typing() as others:
            others.send(FOREIGN, True)
            getattr(typing_process(), fault)()
            with monkeypatch.context() as patch:
                patch.setattr("psybci.paradigms.typing.sending.other_programs.ANSWER_S", 0.2)
                for text in (FOREIGN[:-1], FOREIGN + "x"):
                    others.send(text, True)
        holds(FOREIGN)
        assert caplog.text.count("No more goes there") == 1
        # The next run finds every spare key still lent.
        with typing(FOREIGN) as others:
            others.send(FOREIGN + " שלום", True)
            holds(FOREIGN + " שלום")


@pytest.mark.live
def test_the_clipboard_holds_the_line(desktop):
    with typing(where="clipboard") as others:
        others.send(FOREIGN, False)
        wait_for(lambda: run("xclip", "-o", "-selection", "clipboard"), FOREIGN)


@pytest.mark.live
def test_a_desktop_on_which_f9_is_not_heard_is_refused(desktop):
    with server() as display:
        display.change_keyboard_mapping(F9, [(0,)])
        display.sync()
    with pytest.raises(PsybciError, match="cannot hear F9"):
        typing()


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has Wayland.")
def test_wayland_is_refused_before_the_calibration(tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.setenv("XDG_SESSION_TYPE", "wayland")
    with pytest.raises(PsybciError, match="does not work on Wayland"):
        plan_for(tmp_path, "talk.send_to=keyboard", protocol="p300-talk")


def typing_into(field, already=""):
    with mock.patch("psybci.paradigms.typing.sending.other_programs.Child", return_value=field):
        return OtherPrograms("keyboard", already)


@given(
    st.lists(st.tuples(st.integers(0, 4), st.text("ab ", max_size=6), st.booleans(), st.integers()))
)
def test_no_text_is_lost_however_the_line_and_the_focus_change(steps):
    others, gone, line = typing_into(field := Field(OWN)), "", ""
    for n_deleted, added, has_focus, cut in steps:
        others.send(line := line[: max(len(line) - n_deleted, 0)] + added, has_focus)
        if has_focus:
            assert field.text == OWN + gone + line
        if cut > 0:
            gone, line = gone + line[: cut % 9], line[cut % 9 :]
            others.forget(line)
    others.send(line, True)
    assert field.text == OWN + gone + line


@pytest.mark.parametrize(
    ("earlier", "lines", "typed"),
    [
        ("Give 10", ["Give 1", "Give ", "", "Give 10", "Give 10 mg"], " mg"),
        ("Give 10", ["Give 1", "Give 12", "Give 12 mg"], " 12 mg"),
        ("Give 10\n", ["Give 10", "Give 10\n", "Give 10\nmg"], "mg"),
        ("Hello ", ["Hello", "Hello.", "Hello. Hi"], ". Hi"),
    ],
)
def test_a_change_of_earlier_text_neither_doubles_nor_joins_it(earlier, lines, typed):
    others = typing_into(field := Field(earlier), earlier)
    for line in lines:
        others.send(line, True)
    assert field.text == earlier + typed


def test_text_from_before_the_run_is_neither_typed_nor_deleted(caplog):
    others = typing_into(field := Field(OWN), "Am I")
    others.send("Am I late", True)
    assert field.text == OWN + " late" and not caplog.text
    others.send("", True)
    assert field.text == OWN and "is not deleted" in caplog.text
    others.send("Am I here", False)
    others.close()
    assert "The last 5 characters never reached" in caplog.text
