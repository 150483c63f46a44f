"""Where a user's free text goes: into their own folder, and into other programs."""

import logging
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from psybci.decoding.text.own_words import OwnWords
from psybci.io.textfiles import read_text, write_text
from psybci.sessions.other_programs import OtherPrograms

log = logging.getLogger(__name__)

SENTENCES_FILE, DRAFT_FILE = "my-sentences.txt", "unfinished-text.txt"
MAX_SENTENCES = 5000


class Outlet:
    """A run's free text. Files and keystrokes are written by a thread, away from the frames."""

    def __init__(self, folder: Path, learns: bool, send_to: str, has_window: bool) -> None:
        self._folder, self._learns, self._has_window = folder, learns, has_window
        known, self.draft = (
            read_text(folder / name, 20) if (folder / name).exists() and learns else ""
            for name in (SENTENCES_FILE, DRAFT_FILE)
        )
        self.own = OwnWords(known.splitlines()[-MAX_SENTENCES:])
        self._others = None if send_to == "nowhere" else OtherPrograms(send_to, self.draft)
        self._thread = ThreadPoolExecutor(1)

    def changed(self, text: str, elsewhere: bool) -> None:
        self._later(self._keep, text)
        if self._others:
            self._later(self._others.send, text, elsewhere or not self._has_window)

    def finished(self, text: str, rest: str) -> None:
        sentences = [each.strip() for each in re.split(r"(?<=[.?!]) ", text) if each.strip()]
        for sentence in sentences if self._learns else ():
            self.own.learn(sentence)
        self._later(self._store, sentences, rest)

    def close(self) -> None:
        self._thread.shutdown()
        if self._others:
            self._others.close()

    def _later(self, work: Any, *arguments: Any) -> None:
        def told(done: Any) -> None:
            if done.exception():
                log.warning("The text could not be kept or sent: %s", done.exception())

        self._thread.submit(work, *arguments).add_done_callback(told)

    def _keep(self, text: str) -> None:
        if self._learns:
            write_text(self._folder / DRAFT_FILE, text)

    def _store(self, sentences: list[str], rest: str) -> None:
        if self._learns:
            path = self._folder / SENTENCES_FILE
            known = read_text(path, 20).splitlines() if path.exists() else []
            write_text(path, "".join(f"{line}\n" for line in (*known, *sentences)))
        self._keep(rest)
        if self._others:
            self._others.forget(rest)
