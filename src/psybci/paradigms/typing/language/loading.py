"""A protocol's language model, from a word list and from the lab's own text."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from psybci.core.textfiles import read_text
from psybci.paradigms.typing.language.forecast import OwnWords, forecast_from_list, mix_forecasts
from psybci.paradigms.typing.language.process import LanguageProcess, start_language_process
from psybci.paradigms.typing.language.words import Language, count_words, load_word_list

MAX_MB = 20
# The word list's weight, beside a causal model's 1.
LIST_SHARE = 0.15


@functools.lru_cache(maxsize=2)
def load_language(code: str, corpus: str, letters: frozenset[str]) -> Language:
    sources: list[Mapping[str, float]] = [load_word_list(code)] if code else []
    if corpus:
        sources.append(count_words(read_text(Path(corpus), MAX_MB)))
    return Language(sources, letters)


class WholeText:
    """The word list, with a causal model and the user's own words if there are any."""

    def __init__(
        self, words: Language, process: LanguageProcess | None, own: OwnWords | None, wait: bool
    ) -> None:
        self._words, self._process, self._own, self._wait = words, process, own, wait
        self.frequencies, self.predict = words.frequencies, words.predict
        self.was_late = False

    def prepare(self, text: str) -> None:
        if self._process:
            self._process.forecast(text, wait=False)

    def after(self, text: str) -> tuple[dict[str, float], dict[str, float]]:
        causal = self._process.forecast(text, self._wait) if self._process else None
        self.was_late = bool(self._process and not causal)
        listed = forecast_from_list(self._words, text)
        parts = [(LIST_SHARE, listed), (1.0, causal)] if causal else [(1.0, listed)]
        if self._own:
            weight, own = self._own.forecast(text)
            if weight:
                parts.append((weight, own))
        return mix_forecasts(parts)[:2]


def make_language_model(
    protocol: Any, own: OwnWords | None = None, wait: bool = True
) -> Language | WholeText | None:
    """Return a protocol's language model. With `wait`, a causal model is never late."""
    lexicon = protocol.lexicon()
    if not lexicon:
        return None
    words, name = load_language(*lexicon), protocol.language.model
    if not name and not protocol.language.learns:
        return words
    process = start_language_process(name, lexicon[0]) if name else None
    if process and not wait:
        process.lower_priority()
    return WholeText(words, process, own, wait)
