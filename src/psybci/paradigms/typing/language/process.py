"""A causal language model in a process of its own, so that it never holds up a frame."""

import atexit
import contextlib
import functools
import importlib.util
import json
import logging
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil

from psybci.errors import PsybciError
from psybci.paradigms.typing.language.files import fetch_model, identify_revision
from psybci.paradigms.typing.language.forecast import Forecast

log = logging.getLogger(__name__)

MAX_LOAD_S, MAX_ANSWER_S = 600, 120
MAX_RESTARTS = 3
DEFAULT_MODEL = "HuggingFaceTB/SmolLM2-135M"


def is_installed() -> bool:
    """Return whether the extra `language` is there."""
    return all(map(importlib.util.find_spec, ("torch", "transformers")))


def find_model_folder(name: str) -> str:
    """Return a model's folder. One on the hub is fetched once, and then needs no network."""
    if not is_installed():
        raise PsybciError(
            "language.model needs psybci's extra `language`. Install it, or empty the key."
        )
    if Path(name).is_dir():
        if not Path(name, "config.json").is_file():
            raise PsybciError(
                f"The language model in {name} cannot be used: it has no config.json."
            )
        return name
    return str(fetch_model(DEFAULT_MODEL if name.lower() == "default" else name))


class _Lost(str):
    """Why the process is gone. Any other text tells of a fault that it has outlived."""


class LanguageProcess:
    """Answers one text at a time. A text that is asked for meanwhile replaces any that waits.

    It is no `Child`, which imports a user's script again and so needs a main guard in it, and
    which a daemonic worker cannot start.
    """

    def __init__(self, folder: str, language: str) -> None:
        self._folder, self._language = folder, language
        self._changed = threading.Condition()
        self._wanted = ""
        self._is_closed = self._is_low = self._has_warned = False
        self._n_restarts = 0
        self._child = self._spawn()
        atexit.register(self.close)
        first = self._exchange("", MAX_LOAD_S)
        if isinstance(first, str):
            self.close()
            raise PsybciError(f"The language model in {folder} cannot be used: {first:.300}")
        self._answers: dict[str, Forecast | None] = {"": first}
        self.revision = identify_revision(Path(folder))
        threading.Thread(target=self._serve, daemon=True).start()

    def forecast(self, text: str, wait: bool) -> Forecast | None:
        """Return what follows a text, or None if that is not ready or the model has failed."""
        with self._changed:
            self._wanted = text
            self._changed.notify_all()
            if wait:
                self._changed.wait_for(lambda: self._is_closed or text in self._answers)
            return self._answers.get(text)

    def lower_priority(self) -> None:
        """Give way to the frames. On a busy computer the model is then eight times slower."""
        self._is_low = True
        low = getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10)
        # The process may have ended, or have a lower priority already.
        with contextlib.suppress(psutil.Error):
            child = psutil.Process(self._child.pid)
            # In a virtual environment on Windows, the child only launches the interpreter.
            for process in (child, *child.children()):
                process.nice(low)

    def close(self) -> None:
        atexit.unregister(self.close)
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        self._end_child()

    def _spawn(self) -> subprocess.Popen[str]:
        quiet = {"HF_HUB_DISABLE_PROGRESS_BARS": "1", "TRANSFORMERS_VERBOSITY": "error"}
        return subprocess.Popen(
            [sys.executable, "-m", __name__, self._folder, self._language],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | quiet | {"HF_HUB_OFFLINE": "1"},
            text=True,
        )

    def _end_child(self) -> None:
        # Leaving the block closes the pipes, which may hold a text that nobody will read.
        with contextlib.suppress(OSError), self._child as child:
            child.kill()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._is_closed or self._wanted not in self._answers)
                if self._is_closed:
                    return
                text = self._wanted
            answer = self._exchange(text, MAX_ANSWER_S)
            if isinstance(answer, _Lost):
                self._restart(answer)
            elif isinstance(answer, str) and not self._has_warned:
                self._has_warned = True
                log.warning("The language model failed, so the word list predicts: %.300s", answer)
            with self._changed:
                self._answers = dict(list(self._answers.items())[-20:])
                self._answers[text] = None if isinstance(answer, str) else answer
                self._changed.notify_all()

    def _restart(self, why: str) -> None:
        """Load the model again, or give it up. The lock is not held meanwhile, so nothing waits."""
        while self._n_restarts < MAX_RESTARTS and not self._is_closed:
            self._n_restarts += 1
            log.warning(
                "The language model failed: %.300s The word list predicts while it starts again.",
                why,
            )
            self._end_child()
            try:
                self._child = self._spawn()
            except OSError as error:
                why = f"{error.strerror}."
                continue
            if self._is_low:
                self.lower_priority()
            first = self._exchange("", MAX_LOAD_S)
            if not isinstance(first, str) and not self._is_closed:
                log.warning("The language model works again.")
                return
            why = str(first)
        if not self._is_closed:
            log.warning(
                "The language model failed too often, so the word list predicts until psybci is "
                "started again: %.300s",
                why,
            )
        self.close()

    def _exchange(self, text: str, limit_s: float) -> Forecast | str:
        """Return the forecast, or why there is none."""
        assert self._child.stdin and self._child.stdout
        # Ending the process ends the wait for its line.
        timer = threading.Timer(limit_s, self._child.kill)
        timer.daemon = True
        start = time.monotonic()
        timer.start()
        try:
            print(json.dumps(text), file=self._child.stdin, flush=True)
            answer = json.loads(self._child.stdout.readline())
        except (OSError, ValueError):
            late = time.monotonic() - start >= 0.99 * limit_s
            return _Lost(f"it gave no answer in {limit_s:g} s." if late else "its process ended.")
        finally:
            timer.cancel()
        return answer if isinstance(answer, str) else Forecast(*answer)


@functools.cache
def start_language_process(name: str, language: str) -> LanguageProcess:
    return LanguageProcess(find_model_folder(name), language)


def _answer_lines(folder: str, language: str) -> None:
    from psybci.paradigms.typing.language.causal import CausalModel

    # What a library prints must not be taken for an answer.
    answers = sys.stdout
    sys.stdout = sys.stderr
    model = None
    for line in sys.stdin:
        try:
            model = model or CausalModel(folder, language)
            answer: object = model.forecast(json.loads(line))
        except PsybciError as error:
            answer = str(error)
        # Whatever another library raises, the speller goes on with its word list.
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _answer_lines(*sys.argv[1:])
