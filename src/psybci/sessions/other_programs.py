"""Keeping another program's text the same as a user's free text."""

import functools
import logging
import os

from psybci.equipment.children import STOP_S, Child
from psybci.errors import PsybciError
from psybci.sessions.keystrokes.base import BACKSPACE
from psybci.sessions.keystrokes.process import serve

log = logging.getLogger(__name__)

ANSWER_S, ANSWER_S_PER_KEY = 20.0, 0.1


class OtherPrograms:
    """Sends a line of text to the program that has the focus, or to the clipboard. F9 stops it.

    The line starts as `already`, which is not typed again. Nor is it ever deleted, since the
    window that has the focus today may hold other text. `send` waits for the typing, so call it
    away from the frames.
    """

    def __init__(self, where: str, already: str) -> None:
        self._types = where == "keyboard"
        # The other program's text, and how much of its start this run did not type.
        self._sent, self._n_foreign = already, len(already)
        # The line, and the text that left it before it could be sent.
        self._line, self._owed = already, ""
        self._last_warning = ""
        child = Child("typing", serve, where)
        try:
            child.expect("ready")
        except BaseException:
            child.stop(0)
            raise
        self._child: Child | None = child

    def send(self, text: str, has_focus: bool) -> None:
        """Make the other program's text equal `text`. What cannot go now goes with the next."""
        self._line = text
        if not self._types:
            self._deliver(text)
        # Keys that went to psybci's own window could pause it.
        elif has_focus:
            wanted = self._owed + text
            n_same = self._n_same(wanted)
            n_wrong = len(self._sent) - max(n_same, self._n_foreign)
            if self._deliver(BACKSPACE * n_wrong + wanted[n_same:]):
                if n_same < self._n_foreign:
                    self._warn("Text from before this run is not deleted in the other program.")
                self._sent, self._n_foreign = wanted, min(self._n_foreign, n_same)

    def forget(self, rest: str) -> None:
        """The line was shortened or finished, and later texts go on from its end, `rest`."""
        wanted = self._owed + self._line
        n_gone, n_same = max(len(wanted) - len(rest), 0), self._n_same(wanted)
        n_done = min(n_gone, n_same)
        self._line, self._owed = rest, wanted[n_done:n_gone] if self._types and self._child else ""
        # `rest` may start with a capital that the line did not have, which needs no retyping.
        self._sent = rest[: n_same - n_done] + self._sent[n_same:]
        self._n_foreign = max(self._n_foreign - n_done, 0)
        if not self._owed.isprintable():
            self._owed = ""
            self._warn("Text with a character that no key types was left out.")

    def close(self) -> None:
        if self._child:
            wanted = self._owed + self._line
            if self._types and (n_unsent := len(wanted) - self._n_same(wanted)):
                self._warn(f"The last {n_unsent} characters never reached the other program.")
            self._child.stop(STOP_S)
            self._child = None

    def _n_same(self, wanted: str) -> int:
        """How much of the start of `wanted` is there. A capital changes no foreign character."""
        foreign = zip(self._sent[: self._n_foreign], wanted, strict=False)
        n_same = [*(a.lower() == b.lower() for a, b in foreign), False].index(False)
        return n_same + len(os.path.commonprefix([self._sent[n_same:], wanted[n_same:]]))  # noqa: RUF071

    def _deliver(self, keys: str) -> bool:
        """Whether all of them went. After a fault nobody knows how many did, so no more go."""
        if not self._child:
            return False
        self._child.tell("send", keys)
        try:
            kind, obstacle = self._child.poll(ANSWER_S + ANSWER_S_PER_KEY * len(keys))
            if not kind:
                raise PsybciError("The typing process does not answer.")
        except PsybciError as error:
            self._stop(f"{error} Check the other program's text", 0)
            return False
        if kind == "stopped":
            self._stop("F9 was pressed", STOP_S)
        elif kind == "held":
            self._warn(f"The text waits, and none of the change was typed, because {obstacle}.")
        else:
            self._last_warning = ""
        return kind == "sent"

    def _stop(self, why: str, patience_s: float) -> None:
        assert self._child
        self._child.stop(patience_s)
        self._child = None
        self._warn(f"{why}: no more text goes to other programs in this run.")

    def _warn(self, text: str) -> None:
        if text != self._last_warning:
            log.warning("%s", text)
        self._last_warning = text


@functools.cache
def check_sending(where: str) -> None:
    """Refuse a desktop that cannot take text, before anyone has sat through a calibration."""
    if where != "nowhere":
        OtherPrograms(where, "").close()
