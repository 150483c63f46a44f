"""Getting a screen to draw on: the real one, or a virtual one on Linux."""

import contextlib
import ctypes
import ctypes.util
import os
import select
import shutil
import subprocess
import sys
from collections.abc import Iterator

from psybci.acquisition.rig.settings import Screen
from psybci.errors import PsybciError
from psybci.stimuli.display import Clock, Display
from psybci.stimuli.systems import use_real_pixels

_servers: list[subprocess.Popen[bytes]] = []


def _describe_needs() -> str:
    if sys.platform == "win32":
        return "It needs a desktop and the graphics card's own driver, which Remote Desktop hides."
    if sys.platform == "darwin":
        return "It needs a desktop session, and not a remote login."
    return "It needs a screen, OpenGL and GLU (on Debian: libgl1, libgl1-mesa-dri, libglu1-mesa)."


def has_screen() -> bool:
    return sys.platform in ("win32", "darwin") or bool(os.environ.get("DISPLAY"))


def open_window(screen: Screen, clock: Clock, paced: bool) -> Display:
    with _explain_failure():
        from psybci.stimuli.window import Window

        return Window(screen, clock, paced)


def list_monitor_sizes() -> list[tuple[int, int]]:
    with _explain_failure():
        import pyglet

        return [(each.width, each.height) for each in pyglet.canvas.get_display().get_screens()]


@contextlib.contextmanager
def _explain_failure() -> Iterator[None]:
    """Explain a failure to open a window. Even importing PsychoPy needs a screen with OpenGL."""
    fix = "Use --display none for a simulated run with no window."
    if not has_screen():
        raise PsybciError(f"There is no screen: DISPLAY is not set. {fix}")
    use_real_pixels()
    try:
        yield
    except PsybciError:
        raise
    except Exception as error:  # pyglet's faults share no type
        raise PsybciError(f"Cannot open a window: {error}. {_describe_needs()} {fix}") from error


def start_xvfb(width: int, height: int) -> None:
    """Point DISPLAY at a new virtual screen, which ends when this process does."""
    program = shutil.which("Xvfb")
    if not program:
        raise PsybciError("There is no screen, and no Xvfb to stand in. Install the package xvfb.")
    reader, writer = os.pipe()
    size = f"{width}x{height}x24"
    server = subprocess.Popen(
        [
            program,
            "-displayfd",
            str(writer),
            "-screen",
            "0",
            size,
            "-nolisten",
            "tcp",
            "-terminate",
        ],
        pass_fds=[writer],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Ctrl-C must not take the screen from under the window
    )
    _servers.append(server)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        number = pipe.readline().strip() if select.select([pipe], [], [], 30)[0] else ""
    # Xvfb ends with its last client, and this connection is the last to close.
    xlib = ctypes.CDLL(ctypes.util.find_library("X11") or "libX11.so.6")
    xlib.XInitThreads()
    xlib.XOpenDisplay.restype = ctypes.c_void_p
    if not number or not xlib.XOpenDisplay(f":{number}".encode()):
        server.kill()
        raise PsybciError("Xvfb did not start. Run `Xvfb :99` to see why.")
    os.environ["DISPLAY"] = f":{number}"
