"""Typing a user's free text into other programs."""

import logging
import os
from typing import Any

from psybci.errors import PsybciError

log = logging.getLogger(__name__)


class OtherPrograms:
    """Keeps another program's text, or the clipboard, the same as the user's. F9 stops it."""

    def __init__(self, where: str, already: str) -> None:
        try:
            import pyperclip
            from pynput import keyboard

            if where == "clipboard":
                pyperclip.paste()
        except (ImportError, RuntimeError) as error:
            raise PsybciError(
                f"talk.send_to needs psybci's extra `talk`, and a desktop: {error!s:.200}"
            ) from error
        self._copy = pyperclip.copy if where == "clipboard" else None
        self._keyboard, self._keys = keyboard.Controller(), keyboard.Key
        self.sent, self.stopped = already, False
        self.listener = keyboard.Listener(on_press=self._on_press)
        self.listener.start()
        self.listener.wait()

    def send(self, text: str, has_focus: bool) -> None:
        if self.stopped:
            return
        if self._copy:
            self._copy(text)
        # Keys that went to psybci's own window could pause it.
        elif has_focus:
            n_same = len(os.path.commonprefix([self.sent, text]))  # noqa: RUF071
            for _ in self.sent[n_same:]:
                self._keyboard.tap(self._keys.backspace)
            self._keyboard.type(text[n_same:])
            self.sent = text

    def forget(self, rest: str) -> None:
        """The line was shortened or finished, and later texts go on from `rest`."""
        self.sent = rest

    def close(self) -> None:
        self.listener.stop()

    def _on_press(self, key: Any) -> None:
        if key == self._keys.f9 and not self.stopped:
            self.stopped = True
            log.warning("F9 was pressed: no more text goes to other programs in this run.")
