"""What each operating system needs before it has a screen that keeps time."""

import contextlib
import ctypes
import ctypes.util
import os
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

LONGEST_SWAP_S = 0.25
_NICE = -10
_PER_MONITOR = 2


def describe_compositor_fault() -> str:
    fix = "Set screen.fullscreen=true."
    if sys.platform == "linux":
        fix += " If it is set, turn the compositor off, or log in to X11 in place of Wayland."
    return f"The desktop's compositor draws the window, so it is unfit for timing. {fix}"


def use_real_pixels() -> None:
    """Keep Windows from stretching the picture on a screen that is scaled to 125% or more."""
    if sys.platform == "win32":
        try:
            ctypes.windll.shcore.SetProcessDpiAwareness(_PER_MONITOR)
        except (OSError, AttributeError):
            ctypes.windll.user32.SetProcessDPIAware()


@contextlib.contextmanager
def raise_priority() -> Iterator[bool]:
    """Raise this process's priority meanwhile, and yield whether the system granted it."""
    if sys.platform in ("win32", "darwin"):
        from psychopy import core

        try:
            yield bool(core.rush(True))
        finally:
            core.rush(False)
    else:
        # PsychoPy asks for real-time scheduling here, under which a spinning wait starves the rest.
        before = os.getpriority(os.PRIO_PROCESS, 0)
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, 0, min(_NICE, before))
        try:
            yield os.getpriority(os.PRIO_PROCESS, 0) <= _NICE
        finally:
            os.setpriority(os.PRIO_PROCESS, 0, before)


@contextlib.contextmanager
def limit_swap_wait(backend: Any, last_flip: Callable[[], float]) -> Iterator[None]:
    """Limit PsychoPy's wait for a display link on macOS, which a hidden window never gets."""
    handler, closed = getattr(backend, "refreshEventHandlerMacOS", None), threading.Event()
    if handler is not None and int(platform.mac_ver()[0].partition(".")[0] or 14) < 14:
        # These have no display link for a window, so PsychoPy would wait at every flip.
        del backend.refreshEventHandlerMacOS
        handler = None
    if handler is None:
        yield
        return

    def release() -> None:
        before = None
        while not closed.wait(LONGEST_SWAP_S):
            if last_flip() == before:
                handler.frameLock = False
            before = last_flip()

    threading.Thread(target=release, daemon=True).start()
    try:
        yield
    finally:
        closed.set()
