"""The console's list of messages. Each knows whose it is."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from typing import Literal

from psybci.api.operating.views import Message
from psybci.core.textfiles import now_in_words
from psybci.storage.register.person import id_key

MAX_MESSAGES = 500


class Messages(logging.Handler):
    """What the console has said, with the warnings of whatever it has called."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[Message] = []
        self._thread, self._changing = threading.local(), threading.Lock()

    @contextlib.contextmanager
    def about(self, simulated: bool, subject: str = "") -> Iterator[None]:
        """Have this thread's messages belong to practice or the real study, and to one person."""
        with self._setting("owner", (simulated, subject)):
            yield

    @contextlib.contextmanager
    def quiet(self) -> Iterator[None]:
        """Leave this thread's warnings out, as the page shows them where they belong."""
        with self._setting("is_quiet", True):
            yield

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(self._thread, "is_quiet", False):
            self.say(record.getMessage(), "warning")

    def say(self, text: str, kind: Literal["said", "warning", "error"] = "said") -> None:
        """Add a message. A warning that comes again at once only gets a new time."""
        simulated, subject = getattr(self._thread, "owner", None) or (None, "")
        new = Message(
            time=now_in_words(), kind=kind, text=text, simulated=simulated, subject=subject
        )
        with self._changing:
            lines = self.lines[-MAX_MESSAGES:]
            if kind == "warning" and lines and lines[-1] == _at(new, lines[-1].time):
                lines.pop()
            self.lines = [*lines, new]

    def forget(self, simulated: bool, subject: str) -> None:
        """Drop the messages of one person's visits."""
        owner = simulated, id_key(subject)
        with self._changing:
            self.lines = [m for m in self.lines if (m.simulated, id_key(m.subject)) != owner]

    @contextlib.contextmanager
    def _setting(self, name: str, value: object) -> Iterator[None]:
        before = getattr(self._thread, name, None)
        setattr(self._thread, name, value)
        try:
            yield
        finally:
            setattr(self._thread, name, before)


def _at(message: Message, time: str) -> Message:
    return message.model_copy(update={"time": time})
