"""Where a user's free text goes: into their own folder, and into other programs."""

import contextlib
import json
import logging
import re
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from pathlib import Path
from typing import Any

from psybci.core.textfiles import read_text, write_text
from psybci.paradigms.typing.language.forecast import OwnWords
from psybci.paradigms.typing.matrix import count_same
from psybci.paradigms.typing.sending.other_programs import (
    OtherPrograms,
    check_sending,
    f9_was_pressed,
)
from psybci.stimuli.fonts import replace_undrawable

log = logging.getLogger(__name__)

SENTENCES_FILE, DRAFT_FILE = "my-sentences.txt", "unfinished-text.txt"
# While the end of the unfinished text waits to be sent, this says how far the sending got.
UNSENT_FILE = "unsent.json"
MAX_SENTENCES = 5000
MAX_MB = 20


def check_outlet(folder: Path, learns: bool, send_to: str) -> None:
    """Refuse a desktop that cannot take text, and a person's files that cannot be read."""
    check_sending(send_to)
    if learns:
        read_texts(folder)


def read_texts(folder: Path) -> tuple[str, str]:
    """Return a person's sentences, and their unfinished text."""
    known, draft = (
        unicodedata.normalize("NFC", read_text(path, MAX_MB)) if path.exists() else ""
        for path in (folder / SENTENCES_FILE, folder / DRAFT_FILE)
    )
    return known, draft


class Outlet:
    """A run's free text. Files and keystrokes are written by a thread, away from the frames."""

    def __init__(
        self, folder: Path, learns: bool, send_to: str, has_window: bool, font: str = ""
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._learns, self._has_window = folder, learns, has_window
        known, self.draft = read_texts(folder) if learns else ("", "")
        self.shown_draft = replace_undrawable(self.draft, font)
        self.own = OwnWords(known.splitlines()[-MAX_SENTENCES:])
        self._kept = self.draft
        self._sent = _read_sent(folder / UNSENT_FILE, self.draft)
        is_off = send_to == "nowhere" or f9_was_pressed.is_set()
        self._others = None if is_off else OtherPrograms(send_to, self._sent)
        self._thread = ThreadPoolExecutor(1)

    def keep(self, text: str) -> None:
        if self._others:
            self._later(self._others.listen)
        if text != self._kept:
            self._kept = text
            self._save()

    def send(self, before: str, after: str, elsewhere: bool) -> None:
        if not self._others:
            return
        # A character counts once two of the three have it. So whatever the last selection has
        # added or deleted waits for the next.
        pairs = combinations((before, after, self._sent), 2)
        self._sent = max((one[: count_same(one, other)] for one, other in pairs), key=len)
        self._later(self._others.send, self._sent, elsewhere or not self._has_window)
        self._save()

    def finish(self, text: str, rest: str, elsewhere: bool) -> None:
        if not (rest and self._sent.startswith(text)):
            self._sent = text
            self.send(text, text, elsewhere)
        self._sent = self._sent[len(text) :] if rest else ""
        self._kept = rest
        if self._others:
            self._later(self._others.forget, self._sent)
        if self._learns:
            parts = (each.strip() for each in re.split(r"(?<=[.?!]) |\n", text))
            sentences = [each for each in parts if each]
            for sentence in sentences:
                self.own.learn(sentence)
            self._later(self._add_sentences, sentences)
        self._save()

    def close(self) -> None:
        self._thread.shutdown()
        if self._others:
            self._others.close()

    def _later(self, work: Any, *arguments: Any) -> None:
        def told(done: Any) -> None:
            if done.exception():
                log.warning("The text could not be kept or sent: %s", done.exception())

        self._thread.submit(work, *arguments).add_done_callback(told)

    def _save(self) -> None:
        if self._learns:
            self._later(self._write_draft, self._kept, self._sent if self._others else self._kept)

    def _write_draft(self, text: str, sent: str) -> None:
        if sent == text:
            (self._folder / UNSENT_FILE).unlink(missing_ok=True)
        else:
            write_text(self._folder / UNSENT_FILE, json.dumps({"text": text, "sent": sent}))
        write_text(self._folder / DRAFT_FILE, text)

    def _add_sentences(self, sentences: list[str]) -> None:
        path = self._folder / SENTENCES_FILE
        known = read_text(path, MAX_MB).splitlines() if path.exists() else []
        write_text(path, "".join(f"{line}\n" for line in (*known, *sentences)))


def _read_sent(path: Path, draft: str) -> str:
    """Return what the last run had sent of its text. One that was edited since counts as sent."""
    with contextlib.suppress(FileNotFoundError, ValueError, KeyError):
        stored = json.loads(path.read_bytes())
        if stored["text"] == draft:
            return str(stored["sent"])
    return draft
