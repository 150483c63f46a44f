"""Keeping another program's text the same as a user's free text."""

import functools
import logging
import re
import threading

from psybci.errors import PsybciError
from psybci.paradigms.typing.matrix import count_same
from psybci.paradigms.typing.sending.keystrokes.base import BACKSPACE
from psybci.paradigms.typing.sending.keystrokes.process import serve
from psybci.sessions.equipment.children import STOP_S, Child

log = logging.getLogger(__name__)

ANSWER_S, ANSWER_S_PER_KEY = 20.0, 0.1


# It outlasts a run, since whoever pressed F9 does not see where runs end.
f9_was_pressed = threading.Event()


class OtherPrograms:
    """Sends a line of text to the program that has the focus, or to the clipboard. F9 stops it.

    The line starts as `already`, which is not typed again. Nor is it ever deleted, since the
    window that has the focus today may hold other text. Its methods wait for the typing, so call
    them away from the frames.
    """

    def __init__(self, where: str, already: str) -> None:
        self._types = where == "keyboard"
        self._line = self._earlier = already
        # What this run has typed of the line, and what left the line before it could be typed.
        self._typed = self._owed = ""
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
            wanted = self._wanted()
            n_same = count_same(self._typed, wanted)
            if self._deliver(BACKSPACE * (len(self._typed) - n_same) + wanted[n_same:]):
                self._typed = wanted
                if not text.startswith(self._earlier.rstrip()):
                    self._warn("Text from before this run is not deleted in the other program.")

    def forget(self, rest: str) -> None:
        """The line was shortened or finished, and later texts go on from its end, `rest`."""
        wanted, gone = self._wanted(), self._line.removesuffix(rest)
        is_left = rest and self._earlier.startswith(gone)
        self._line = rest
        self._earlier = self._earlier[len(gone) :] if is_left else ""
        over = wanted.removesuffix(_find_new(self._earlier, rest))
        n_done = count_same(self._typed, over)
        self._typed = self._typed[n_done:]
        self._owed = over[n_done:] if self._types else ""
        if not self._owed.isprintable():
            self._owed = ""
            self._warn("Text with a character that no key types was left out.")

    def listen(self) -> None:
        """Find out whether F9 has been pressed, with nothing to send."""
        self._deliver(None)

    def close(self) -> None:
        self.listen()
        if self._child:
            wanted = self._wanted()
            n_unsent = len(wanted) - count_same(self._typed, wanted)
            if self._types and n_unsent:
                self._warn(f"The last {n_unsent} characters never reached the other program.")
            self._child.stop(STOP_S)
            self._child = None

    def _wanted(self) -> str:
        return self._owed + _find_new(self._earlier, self._line)

    def _deliver(self, keys: str | None) -> bool:
        """Return whether all keys went. After a fault nobody knows how many did, so no more go."""
        if not self._child:
            return False
        self._child.tell("send", keys)
        try:
            kind, obstacle = self._child.poll(ANSWER_S + ANSWER_S_PER_KEY * len(keys or ""))
            if not kind:
                raise PsybciError("The typing process does not answer.")
        except PsybciError as error:
            self._stop(
                f"{error} Check the other program's text. No more goes there in this run.", 0
            )
            return False
        if kind == "stopped":
            f9_was_pressed.set()
            self._stop(
                "F9 was pressed: no more text is sent until psybci is started again.", STOP_S
            )
        elif kind == "held":
            self._warn(f"The text waits, and none of the change was typed, because {obstacle}.")
        elif keys is not None:
            self._last_warning = ""
        return kind == "sent"

    def _stop(self, why: str, patience_s: float) -> None:
        assert self._child
        self._child.stop(patience_s)
        self._child = None
        self._warn(why)

    def _warn(self, text: str) -> None:
        if text != self._last_warning:
            log.warning("%s", text)
        self._last_warning = text


def _find_new(earlier: str, line: str) -> str:
    """Return what to type after an `earlier` text, which stays, to go on to `line`."""
    n_same = count_same(earlier, line)
    if n_same in (len(earlier), len(line)):
        return line[n_same:]
    if earlier[n_same:].isspace() and not line[n_same].isalnum():
        return line[n_same:]
    # A word that has changed comes whole and apart, or 10 that became 12 would read 102.
    start = len(re.sub(r"\S+\Z", "", line[:n_same]))
    return line[start:] if earlier[-1].isspace() else f" {line[start:]}"


@functools.cache
def check_sending(where: str) -> None:
    """Refuse a desktop that cannot take text, before anyone has sat through a calibration."""
    if where != "nowhere":
        OtherPrograms(where, "").close()
