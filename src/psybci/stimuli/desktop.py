"""A window's place on each system's desktop: its monitor, the focus and the compositor."""

import contextlib
import ctypes
import sys
import time
from collections.abc import Iterator
from typing import Any

from wakepy import keep

from psybci.errors import log_warnings

if sys.platform == "linux":
    from psybci.stimuli import x11

WAKE_EVERY_S = 0.25
MISPLACED = (
    "The window manager did not let the window fill its monitor, so stimuli may be cut off or on "
    "another screen. Check screen.monitor, and the window manager's rules."
)


class Desktop:
    """What a pyglet window needs of the desktop. It keeps the screen awake until it is closed."""

    def __init__(self, handle: Any) -> None:
        self._handle, self._woken = handle, 0.0
        self._stack = contextlib.ExitStack()
        inhibited = self._stack.enter_context(keep.presenting(on_fail="pass")).active
        self.stays_awake = inhibited or sys.platform != "linux" or not x11.is_wayland(handle)

    @property
    def focused(self) -> bool:
        """Whether it has the focus, by the system. A window that never had it gets no event."""
        if sys.platform == "win32":
            return bool(ctypes.windll.user32.GetForegroundWindow() == self._handle._hwnd)
        if sys.platform == "darwin":
            return bool(self._handle._nswindow.isKeyWindow())
        return x11.has_focus(self._handle)

    @property
    def composed(self) -> bool:
        """Whether the desktop shows each frame at a time of its own, which no flip tells."""
        if sys.platform == "linux":
            return x11.is_composed(self._handle)
        return not self._handle.fullscreen

    def bring_forward(self) -> None:
        """Fill the monitor if the window is to, and take the focus."""
        handle = self._handle
        if sys.platform == "linux" and handle.fullscreen and not x11.fill_monitor(handle):
            log_warnings([MISPLACED])
        with _borrow_focus(handle):
            handle.activate()
        handle.dispatch_events()

    @contextlib.contextmanager
    def hidden(self) -> Iterator[None]:
        handle = self._handle
        # A captured display stays black, with or without the window.
        captured = sys.platform == "darwin" and handle.fullscreen
        handle.set_visible(False)
        if captured:
            handle.screen.release_display()
        handle.dispatch_events()
        try:
            yield
        finally:
            if captured:
                handle.screen.capture_display()
            handle.set_visible(True)
            self.bring_forward()

    def stay_awake(self) -> None:
        """Reset X11's own screen saver, which wakepy and PsychoPy leave on."""
        now = time.monotonic()
        if sys.platform == "linux" and now > self._woken + WAKE_EVERY_S:
            self._woken = now
            x11.reset_screen_saver(self._handle)

    def close(self) -> None:
        self._stack.close()


@contextlib.contextmanager
def _borrow_focus(handle: Any) -> Iterator[None]:
    """Share input with the program in front, as Windows lets only that one move the focus."""
    if sys.platform == "win32":
        user32 = ctypes.windll.user32
        ours = ctypes.windll.kernel32.GetCurrentThreadId()
        theirs = user32.GetWindowThreadProcessId(user32.GetForegroundWindow(), None)
        user32.AttachThreadInput(ours, theirs, True)
        try:
            user32.BringWindowToTop(handle._hwnd)
            yield
        finally:
            user32.AttachThreadInput(ours, theirs, False)
    else:
        yield
