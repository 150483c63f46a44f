"""The process that types and listens for F9. On macOS, a listener can kill one with a window."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from psybci.errors import PsybciError
from psybci.paradigms.typing.sending.keystrokes.base import BACKSPACE, SystemKeyboard
from psybci.sessions.equipment.children import Parent

HEAR_S = 5.0


def serve(parent: Parent, where: str) -> None:
    """Answer each `send` with `sent`, with `held` and why nothing was sent, or with `stopped`."""
    if sys.platform not in ("win32", "darwin") and (
        os.environ.get("WAYLAND_DISPLAY") or os.environ.get("XDG_SESSION_TYPE") == "wayland"
    ):
        raise PsybciError(
            "talk.send_to does not work on Wayland, where psybci can neither type into every "
            "program nor hear F9. Log in to an X11 (Xorg) session."
        )
    try:
        stop_key = StopKey()
        keyboard = _open_keyboard()
        copy = _open_clipboard() if where == "clipboard" else None
    except (ImportError, RuntimeError) as error:
        raise PsybciError(
            f"talk.send_to needs psybci's extra `talk`, and a desktop: {error!s:.200}"
        ) from error
    with contextlib.closing(keyboard):
        stop_key.verify(keyboard)
        parent.tell("ready")
        while True:
            kind, keys = parent.listen(None)
            if kind != "send":
                break
            if stop_key.was_pressed():
                parent.tell("stopped")
            elif keys is None:
                parent.tell("sent")
            elif not copy and (obstacle := _find_obstacle(keyboard, keys)):
                parent.tell("held", obstacle)
            else:
                (copy or keyboard.type)(keys)
                parent.tell("sent")


class StopKey:
    """Listens for F9, whichever window has the focus."""

    def __init__(self) -> None:
        from pynput import keyboard

        self._f9 = keyboard.Key.f9
        self._pressed, self._released = threading.Event(), threading.Event()
        self._listener = keyboard.Listener(on_press=self._on_press, on_release=self._on_release)

    def verify(self, keyboard: SystemKeyboard) -> None:
        """Start listening, and refuse unless an F9 of our own is heard. That tries typing too."""
        self._listener.start()
        deadline = time.monotonic() + HEAR_S
        # pynput says that it is ready before it hears anything, and also if it never will.
        while not self._released.wait(0.2):
            if time.monotonic() > deadline:
                raise PsybciError(
                    "psybci cannot hear F9, which stops the sending, so talk.send_to is refused. "
                    "On macOS, allow your terminal under both Accessibility and Input Monitoring, "
                    "turn its Secure Keyboard Entry off, and start it again."
                )
            keyboard.try_f9()
        # A later try may still be on its way, and must not be taken for the user's.
        while self._released.wait(0.2):
            self._released.clear()
        self._pressed.clear()

    def was_pressed(self) -> bool:
        if not self._listener.is_alive():
            raise PsybciError("F9 can no longer be heard.")
        return self._pressed.is_set()

    def _on_press(self, key: Any) -> None:
        if key == self._f9:
            self._pressed.set()

    def _on_release(self, key: Any) -> None:
        if key == self._f9:
            self._released.set()


def _find_obstacle(keyboard: SystemKeyboard, keys: str) -> str:
    # Enter and Tab would send a form, or leave its field.
    if not keys.replace(BACKSPACE, "").isprintable():
        return "it has a character that no key types"
    return keyboard.obstacle(keys)


def _open_keyboard() -> SystemKeyboard:
    if sys.platform == "win32":
        from psybci.paradigms.typing.sending.keystrokes.windows import WindowsKeyboard as Own
    elif sys.platform == "darwin":
        from psybci.paradigms.typing.sending.keystrokes.macos import MacKeyboard as Own
    else:
        from psybci.paradigms.typing.sending.keystrokes.x11 import X11Keyboard as Own
    return Own()


def _open_clipboard() -> Callable[[str], None]:
    import pyperclip

    pyperclip.paste()
    copy: Callable[[str], None] = pyperclip.copy
    return copy
