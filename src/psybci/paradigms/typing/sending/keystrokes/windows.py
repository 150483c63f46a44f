"""Typing on Windows. pynput would press a layout's keys, which Caps Lock and the layout change."""

import ctypes
from array import array
from ctypes import wintypes
from typing import Any

from psybci.errors import PsybciError
from psybci.paradigms.typing.sending.keystrokes.base import BACKSPACE, KEY_HELD, SystemKeyboard

_KEYBOARD, _UP, _UNICODE = 1, 0x2, 0x4
_BACK, _F9 = 0x08, 0x78
# Shift, Ctrl, Alt and the two Windows keys.
_MODIFIERS = (0x10, 0x11, 0x12, 0x5B, 0x5C)


class _Key(ctypes.Structure):
    """Windows' KEYBDINPUT."""

    _fields_ = [
        ("code", wintypes.WORD),
        ("unit", wintypes.WORD),
        ("flags", wintypes.DWORD),
        ("time", wintypes.DWORD),
        ("extra", ctypes.c_void_p),
    ]


class _Input(ctypes.Structure):
    """Windows' INPUT, which has room for a mouse's larger event."""

    _fields_ = [("kind", wintypes.DWORD), ("key", _Key), ("room", ctypes.c_byte * 8)]


class WindowsKeyboard(SystemKeyboard):
    """A whole change goes in one call, so nothing else can come between its keys."""

    def __init__(self) -> None:
        self._user32: Any = vars(ctypes)["WinDLL"]("user32")

    def obstacle(self, keys: str) -> str:
        if not self._user32.GetForegroundWindow():
            return "no window has the focus"
        held = any(self._user32.GetAsyncKeyState(code) & 0x8000 for code in _MODIFIERS)
        return KEY_HELD if held else ""

    def type(self, keys: str) -> None:
        self._send(
            [
                _Key(_BACK, 0, up) if unit == ord(BACKSPACE) else _Key(0, unit, _UNICODE | up)
                for unit in array("H", keys.encode("utf-16-le"))
                for up in (0, _UP)
            ]
        )

    def try_f9(self) -> None:
        self._send([_Key(_F9, 0, _UP)])

    def _send(self, keys: list[_Key]) -> None:
        events = (_Input * len(keys))(*(_Input(_KEYBOARD, key) for key in keys))
        if self._user32.SendInput(len(keys), events, ctypes.sizeof(_Input)) != len(keys):
            raise PsybciError("Windows did not take the keystrokes.")
