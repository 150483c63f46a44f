"""Typing on macOS, through Quartz, which pynput brings with it."""

import time

import Quartz

from psybci.paradigms.typing.sending.keystrokes.base import BACKSPACE, KEY_HELD, SystemKeyboard

_DELETE, _F9 = 0x33, 0x65
# Programs drop events that come much faster.
_GAP_S = 0.01


class MacKeyboard(SystemKeyboard):
    """Each event carries its character, so it needs no key in the layout."""

    def obstacle(self, keys: str) -> str:
        held = Quartz.CGEventSourceFlagsState(Quartz.kCGEventSourceStateHIDSystemState)
        shortcuts = (
            Quartz.kCGEventFlagMaskCommand
            | Quartz.kCGEventFlagMaskControl
            | Quartz.kCGEventFlagMaskAlternate
        )
        return KEY_HELD if held & shortcuts else ""

    def type(self, keys: str) -> None:
        for key in keys:
            code, text = (_DELETE, "") if key == BACKSPACE else (0, key)
            for is_down in (True, False):
                _post(code, is_down, text)
            time.sleep(_GAP_S)

    def try_f9(self) -> None:
        _post(_F9, False, "")


def _post(code: int, is_down: bool, text: str) -> None:
    event = Quartz.CGEventCreateKeyboardEvent(None, code, is_down)
    Quartz.CGEventSetFlags(event, 0)
    if text:
        Quartz.CGEventKeyboardSetUnicodeString(event, len(text.encode("utf-16-le")) // 2, text)
    Quartz.CGEventPost(Quartz.kCGHIDEventTap, event)
