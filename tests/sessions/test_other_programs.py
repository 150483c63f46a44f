import subprocess
import sys

import pytest

WINDOW = """
import sys, time, pyglet
from psybci.sessions.text_outlet import Outlet
from pathlib import Path
from pynput.keyboard import Controller, Key
window, typed = pyglet.window.Window(), []
window.on_text = typed.append
window.on_text_motion = lambda motion: typed.pop()
def wait():
    for _ in range(25):
        window.dispatch_events()
        time.sleep(0.02)
window.activate()
wait()
outlet = Outlet(Path(sys.argv[1]), False, "keyboard", False)
for text in ("Hi thera", "Hi there"):
    outlet.changed(text, True)
    wait()
Controller().tap(Key.f9)
wait()
outlet.changed("Hi there, and more", True)
wait()
print("".join(typed))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It would type on the real desktop.")
@pytest.mark.live
def test_text_reaches_another_window_until_f9(tmp_path):
    pytest.importorskip("pyperclip")
    command = ["xvfb-run", "-a", sys.executable, "-c", WINDOW, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert done.stdout.strip() == "Hi there", done.stderr
