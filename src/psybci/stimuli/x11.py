"""What a window asks of X11 and its window manager, on pyglet's own connection."""

import ctypes
import ctypes.util
import os
import time
from ctypes import byref, c_int, c_uint, c_ulong
from typing import Any

from pyglet.libs.x11 import xlib

SETTLE_S = 2.0
_REMOVE, _ADD = 0, 1


def fill_monitor(handle: Any) -> bool:
    """Put the window in full screen on its monitor, and return whether it got there.

    A window manager opens it on a monitor of its own choice, and forgets its state once hidden.
    """
    display, screen = handle._x_display, handle.screen
    wanted = (screen.x, screen.y, screen.width, screen.height)
    # Only a window that is not in full screen can be moved.
    _ask_for_full_screen(handle, _REMOVE)
    xlib.XMoveResizeWindow(display, handle._window, *wanted)
    _ask_for_full_screen(handle, _ADD)
    # pyglet keeps whatever size the window had when it appeared.
    handle._width, handle._height = wanted[2:]
    handle._update_view_size()
    deadline, n_right = time.monotonic() + SETTLE_S, 0
    # It may be in its place before the window manager has begun.
    while n_right < 5 and time.monotonic() < deadline:
        time.sleep(0.02)
        is_right = (*handle.get_location(), *_measure_size(display, handle._window)) == wanted
        n_right = n_right + 1 if is_right else 0
    return n_right > 0


def has_focus(handle: Any) -> bool:
    window = c_ulong()
    xlib.XGetInputFocus(handle._x_display, byref(window), byref(c_int()))
    return window.value in (handle._window, handle._view)


def reset_screen_saver(handle: Any) -> None:
    xlib.XResetScreenSaver(handle._x_display)


def is_wayland(handle: Any) -> bool:
    answers = (byref(c_int()) for _ in range(3))
    named = xlib.XQueryExtension(handle._x_display, b"XWAYLAND", *answers)
    # An older Xwayland has no such extension, and a virtual screen inherits the variable.
    return bool(named or (os.environ.get("WAYLAND_DISPLAY") and _has_compositor(handle)))


def is_composed(handle: Any) -> bool:
    """Tell whether a compositor draws this window. Most let one in full screen pass them by."""
    display = handle._x_display
    if is_wayland(handle):
        return True
    if not _has_compositor(handle):
        return False
    if not (library := ctypes.util.find_library("Xcomposite")):
        return True
    # Only a window that is drawn off the screen has a pixmap.
    name_pixmap = ctypes.CDLL(library).XCompositeNameWindowPixmap
    name_pixmap.restype = c_ulong
    pixmap = name_pixmap(display, c_ulong(_find_frame(display, handle._window)))
    if exists := any(_measure_size(display, pixmap)):
        xlib.XFreePixmap(display, pixmap)
    return exists


def _has_compositor(handle: Any) -> bool:
    name = xlib.XInternAtom(handle._x_display, b"_NET_WM_CM_S%d" % handle._x_screen_id, False)
    return bool(xlib.XGetSelectionOwner(handle._x_display, name))


def _ask_for_full_screen(handle: Any, action: int) -> None:
    display, event = handle._x_display, xlib.XEvent()
    message = event.xclient
    message.type, message.window, message.format = xlib.ClientMessage, handle._window, 32
    message.message_type = xlib.XInternAtom(display, b"_NET_WM_STATE", False)
    message.data.l[:2] = action, xlib.XInternAtom(display, b"_NET_WM_STATE_FULLSCREEN", False)
    mask = xlib.SubstructureRedirectMask | xlib.SubstructureNotifyMask
    xlib.XSendEvent(display, handle._get_root(), False, mask, byref(event))


def _measure_size(display: Any, drawable: int) -> tuple[int, int]:
    """Return the size of a window or pixmap, or zeros if there is none."""
    width, height = c_uint(), c_uint()
    fields = (c_ulong(), c_int(), c_int(), width, height, c_uint(), c_uint())
    xlib.XGetGeometry(display, drawable, *map(byref, fields))
    return width.value, height.value


def _find_frame(display: Any, window: int) -> int:
    """Return the outermost of the windows that a window manager has put around this one."""
    root, parent, children = c_ulong(), c_ulong(), ctypes.POINTER(c_ulong)()
    xlib.XQueryTree(display, window, *map(byref, (root, parent, children, c_uint())))
    xlib.XFree(children)
    return window if parent.value == root.value else _find_frame(display, parent.value)
