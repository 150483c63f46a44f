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

from psybci.decoding.text.forecast import Forecast
from psybci.errors import PsybciError

log = logging.getLogger(__name__)

MAX_LOAD_S, MAX_ANSWER_S = 600, 120
DEFAULT_MODEL = "HuggingFaceTB/SmolLM2-135M"
_FILES = ["*.json", "*.safetensors", "*.txt", "*.model"]


def is_installed() -> bool:
    """Whether the extra `language` is there."""
    return all(map(importlib.util.find_spec, ("torch", "transformers")))


def model_folder(name: str) -> str:
    """A model on the hub is fetched the first time. After that, the network is never used."""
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
    from huggingface_hub import snapshot_download, try_to_load_from_cache

    name = DEFAULT_MODEL if name.lower() == "default" else name
    try:
        for weights in ("model.safetensors", "model.safetensors.index.json"):
            if isinstance(path := try_to_load_from_cache(name, weights), str):
                return str(Path(path).parent)
        return str(snapshot_download(name, allow_patterns=_FILES, ignore_patterns="*/*"))
    # The hub's client raises errors of many kinds.
    except Exception as error:
        raise PsybciError(
            f"The language model {name!r} is no folder, and cannot be fetched: {error!s:.200}"
        ) from error


class LanguageProcess:
    """Answers one text at a time. A text that is asked for meanwhile replaces any that waits."""

    def __init__(self, folder: str, language: str) -> None:
        offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_DISABLE_PROGRESS_BARS": "1"}
        self._child = subprocess.Popen(
            [sys.executable, "-m", __name__, folder, language],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ
            | offline
            | {"TRANSFORMERS_VERBOSITY": "error", "PYTHONWARNINGS": "ignore::FutureWarning"},
            text=True,
        )
        atexit.register(self.close)
        self._changed = threading.Condition()
        self._wanted = ""
        self._answers: dict[str, Forecast | None] = {}
        if isinstance(first := self._exchange("", MAX_LOAD_S), str):
            self.close()
            raise PsybciError(f"The language model in {folder} cannot be used: {first:.300}")
        self._answers[""] = first
        self._has_warned = False
        threading.Thread(target=self._serve, daemon=True).start()

    def forecast(self, text: str, wait: bool) -> Forecast | None:
        """None if it is not ready, or if the model has failed."""
        with self._changed:
            self._wanted = text
            self._changed.notify_all()
            if wait:
                self._changed.wait_for(lambda: text in self._answers)
            return self._answers.get(text)

    def lower_priority(self) -> None:
        """For real time only: on a busy computer it makes the model about eight times slower."""
        low = getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10)
        # The process may have ended, or have a lower priority already.
        with contextlib.suppress(psutil.Error):
            child = psutil.Process(self._child.pid)
            # In a virtual environment on Windows, the child only launches the interpreter.
            for process in (child, *child.children()):
                process.nice(low)

    def close(self) -> None:
        atexit.unregister(self.close)
        self._child.kill()
        self._child.communicate()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._wanted not in self._answers)
                text = self._wanted
            answer = self._exchange(text, MAX_ANSWER_S)
            if isinstance(answer, str) and not self._has_warned:
                self._has_warned = True
                log.warning("The language model failed, so the word list predicts: %.300s", answer)
            with self._changed:
                self._answers = dict(list(self._answers.items())[-20:])
                self._answers[text] = None if isinstance(answer, str) else answer
                self._changed.notify_all()

    def _exchange(self, text: str, limit_s: float) -> Forecast | str:
        """The forecast, or why there is none."""
        assert self._child.stdin and self._child.stdout
        # Ending the process ends the wait for its line.
        timer = threading.Timer(limit_s, self._child.kill)
        timer.daemon, start = True, time.monotonic()
        timer.start()
        try:
            print(json.dumps(text), file=self._child.stdin, flush=True)
            answer = json.loads(self._child.stdout.readline())
        except (OSError, ValueError):
            late = time.monotonic() - start >= 0.99 * limit_s
            return f"it gave no answer in {limit_s:g} s." if late else "its process has ended."
        finally:
            timer.cancel()
        return answer if isinstance(answer, str) else Forecast(*answer)


@functools.cache
def language_process(name: str, language: str) -> LanguageProcess:
    return LanguageProcess(model_folder(name), language)


def _answer_lines(folder: str, language: str) -> None:
    from psybci.decoding.text.causal import CausalModel

    answers, sys.stdout, model = sys.stdout, sys.stderr, None
    for line in sys.stdin:
        try:
            model = model or CausalModel(folder, language)
            answer: object = model.forecast(json.loads(line))
        # Whatever another library raises, the speller goes on with its word list.
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _answer_lines(*sys.argv[1:])
