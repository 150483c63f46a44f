"""Typing on X11, by XTEST. pynput sends letters as events that GTK 4 and xterm ignore."""

import time
from typing import Any

from pynput._util.xorg_keysyms import SYMBOLS
from Xlib import XK, X
from Xlib.display import Display

from psybci.errors import PsybciError
from psybci.paradigms.typing.sending.keystrokes.base import BACKSPACE, KEY_HELD, SystemKeyboard

# A program looks a key up when it gets to it, so a lent key keeps its character for this long.
SETTLE_S = 1.0
_GAP_S = 0.005
# Past Latin-1, a character's symbol is this plus its number.
_UNICODE = 0x01000000
_FIRST_FUNCTION, _LAST_OF_MAIN_BLOCK = 0xFE00, 96
_CHARACTERS = {symbol: text for symbol, text in SYMBOLS.values() if symbol < _FIRST_FUNCTION}
# Num Lock is Mod2.
_HELD = X.ShiftMask | X.ControlMask | X.Mod1Mask | X.Mod4Mask | X.Mod5Mask


class X11Keyboard(SystemKeyboard):
    """Uses the layout's keys. A character that has none is lent a key that has no meaning."""

    def __init__(self) -> None:
        self._display: Any = Display()
        if not self._display.has_extension("XTEST"):
            raise PsybciError("This X server has no XTEST extension, so psybci cannot type.")
        self._first = self._display.display.info.min_keycode
        self._used_at: dict[int, float] = {}

    def obstacle(self, keys: str) -> str:
        if not self._display.get_input_focus().focus:
            return "no window has the focus"
        if self._state() & _HELD:
            return KEY_HELD
        layout = self._layout()
        if self._state() & X.LockMask and not self._code(XK.XK_Caps_Lock):
            return "Caps Lock is on"
        if set(keys) - set(layout) and (BACKSPACE not in layout or not self._spare()):
            return "the keyboard's layout lacks a character, and has no key to spare"
        return ""

    def type(self, keys: str) -> None:
        layout, shift = self._layout(), self._code(XK.XK_Shift_L)
        caps_lock = [self._code(XK.XK_Caps_Lock)] if self._state() & X.LockMask else []
        self._tap(*caps_lock)
        for key in keys:
            if key not in layout:
                self._lend(key)
                layout = self._layout()
            code, is_shifted = layout[key]
            self._tap(*[shift] * is_shifted, code)
            self._used_at[code] = time.monotonic()
        self._tap(*caps_lock)

    def try_f9(self) -> None:
        # X drops the release of a key that is not down, so it is pressed where no program sees it.
        root = self._display.screen().root
        root.grab_keyboard(False, X.GrabModeAsync, X.GrabModeAsync, X.CurrentTime)
        self._tap(*filter(None, [self._code(XK.XK_F9)]))
        self._display.ungrab_keyboard(X.CurrentTime)
        self._display.sync()

    def close(self) -> None:
        for code, symbols in self._symbols().items():
            if _is_lent(code, symbols):
                self._give(code, X.NoSymbol)
        self._display.close()

    def _state(self) -> int:
        return int(self._display.screen().root.query_pointer().mask)

    def _symbols(self) -> dict[int, list[int]]:
        count = self._display.display.info.max_keycode - self._first + 1
        rows = self._display.get_keyboard_mapping(self._first, count)
        return {code: list(row) for code, row in enumerate(rows, self._first)}

    def _code(self, symbol: int) -> int:
        return next((code for code, row in self._symbols().items() if row[0] == symbol), 0)

    def _layout(self) -> dict[str, tuple[int, bool]]:
        """Each character's key, and whether it needs Shift."""
        # X tells the layout of the keyboard that was used last. Its first key has no meaning.
        if not any(self._symbols()[self._first]):
            self._tap(self._first)
        group = self._state() >> 13 & 3
        layout: dict[str, tuple[int, bool]] = {}
        for code, row in self._symbols().items():
            if row[0] == XK.XK_BackSpace or _is_lent(code, row):
                symbols = row[:1]
            else:
                # Of up to four layouts, only the first two have a fixed place in a row.
                symbols = row[2 * group : 2 * group + 2] if group < 2 else []
            for level, symbol in enumerate(symbols):
                layout.setdefault(_character(symbol), (code, bool(level)))
        return layout

    def _spare(self) -> list[int]:
        """Keys without a meaning, and those that were lent, even by a process that has crashed."""
        rows = self._symbols().items()
        return [code for code, row in rows if code > _LAST_OF_MAIN_BLOCK and not any(row)] + sorted(
            (code for code, row in rows if _is_lent(code, row)),
            key=lambda code: self._used_at.get(code, 0.0),
        )

    def _lend(self, character: str) -> None:
        number = ord(character)
        self._give(self._spare()[0], number if number < 0x100 else _UNICODE + number)

    def _give(self, code: int, symbol: int) -> None:
        time.sleep(max(self._used_at.get(code, 0.0) + SETTLE_S - time.monotonic(), 0))
        # With one symbol only, X would make a small letter and a capital of it.
        self._display.change_keyboard_mapping(code, [(symbol, symbol)])
        self._display.sync()

    def _tap(self, *codes: int) -> None:
        """Press keys together and release them, in one message, so a crash leaves none down."""
        for code in codes:
            self._display.xtest_fake_input(X.KeyPress, code)
        for code in reversed(codes):
            self._display.xtest_fake_input(X.KeyRelease, code)
        self._display.sync()
        time.sleep(_GAP_S)


def _is_lent(code: int, symbols: list[int]) -> bool:
    """No layout has a key out there that types the same character with Shift and without."""
    is_character = 0 < symbols[0] < 0x100 or symbols[0] >> 24 == 1
    return code > _LAST_OF_MAIN_BLOCK and symbols[0] == symbols[1] and is_character


def _character(symbol: int) -> str:
    if symbol >> 24 == 1:
        return chr(symbol - _UNICODE)
    return BACKSPACE if symbol == XK.XK_BackSpace else str(_CHARACTERS.get(symbol) or "")
