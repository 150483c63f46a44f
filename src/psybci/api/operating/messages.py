"""The messages to the operator. Each knows whose it is."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from typing import Literal

from psybci.api.operating.views import Message
from psybci.core.textfiles import format_now
from psybci.storage.register.person import id_key

MAX_MESSAGES = 500


class _ThisThread(threading.local):
    owner: tuple[bool | None, str] = None, ""
    is_quiet = False


class Messages(logging.Handler):
    """What the operator has been told, with the warnings of whatever was called."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[Message] = []
        self._thread = _ThisThread()
        self._changing = threading.Lock()

    @contextlib.contextmanager
    def about(self, simulated: bool, subject: str = "") -> Iterator[None]:
        """Have this thread's messages belong to practice or the real study, and to one person."""
        before = self._thread.owner
        self._thread.owner = simulated, subject
        try:
            yield
        finally:
            self._thread.owner = before

    @contextlib.contextmanager
    def quiet(self) -> Iterator[None]:
        """Leave this thread's warnings out, as the page shows them where they belong."""
        before = self._thread.is_quiet
        self._thread.is_quiet = True
        try:
            yield
        finally:
            self._thread.is_quiet = before

    def emit(self, record: logging.LogRecord) -> None:
        if not self._thread.is_quiet:
            self.say(record.getMessage(), "warning")

    def say(self, text: str, kind: Literal["said", "warning", "error"] = "said") -> None:
        """Add a message. A warning that comes again at once only gets a new time."""
        simulated, subject = self._thread.owner
        new = Message(time=format_now(), kind=kind, text=text, simulated=simulated, subject=subject)
        with self._changing:
            lines = self.lines[-MAX_MESSAGES:]
            is_repeat = lines and lines[-1].model_copy(update={"time": new.time}) == new
            if kind == "warning" and is_repeat:
                lines.pop()
            self.lines = [*lines, new]

    def say_done(self, done: str, simulated: bool, subject: str = "") -> None:
        """Tell of an action, and of the study that it changed."""
        with self.about(simulated, subject):
            self.say(f"In {'practice only' if simulated else 'the real study'}: {done}")

    def forget(self, simulated: bool, subject: str) -> None:
        """Drop the messages of one person's visits."""
        owner = simulated, id_key(subject)
        with self._changing:
            self.lines = [m for m in self.lines if (m.simulated, id_key(m.subject)) != owner]
