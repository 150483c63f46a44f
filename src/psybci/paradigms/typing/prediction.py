"""A language model's view of the keys: each one's probability, and the words on offer."""

import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any

from scipy.special import softmax

from psybci.errors import PsybciError
from psybci.framework.task import LanguageModel, TextModel
from psybci.paradigms.typing.matrix import Matrix, TypedLine
from psybci.paradigms.typing.protocol import LanguageSettings
from psybci.paradigms.typing.talk import capitalise_text

LONGEST_WORD = 9
# Backspace's probability while nothing is known, and the least, since people change their minds.
BACKSPACE_SHARE, LEAST_DOUBT = 0.05, 0.01


class Prediction:
    """The prior over a keyboard's keys, and the words on offer.

    Parameters
    ----------
    matrix : Matrix
        The keys.
    settings : LanguageSettings
        Every key keeps a part of its `floor`, so evidence can always reach it.
    model : language model or None
        A paradigm's `self.setup.language`. With None, all keys are as likely.
    """

    def __init__(
        self, matrix: Matrix, settings: LanguageSettings, model: LanguageModel | None
    ) -> None:
        self._matrix, self._floor, self._model = matrix, settings.floor, model
        self._text_model = model if isinstance(model, TextModel) else None
        self._keys = matrix.characters() if self._text_model else matrix.letters()
        if matrix.space:
            self._keys[" "] = matrix.space
        self.doubt = BACKSPACE_SHARE
        self._doubts: deque[float] = deque(maxlen=100)
        self.even = dict.fromkeys(matrix.symbols, 1 / len(matrix.symbols))

    def by_frequency(self) -> dict[str, float]:
        return self._spread(self._model.frequencies(), {}, True) if self._model else self.even

    def after(self, line: TypedLine) -> tuple[dict[str, float], dict[str, list[str]]]:
        """Return each key's probability, and each completion key's whole word with its space."""
        if not self._model:
            return self.even, {}
        start = self.find_last_word(line)
        text = self._matrix.to_text(line.typed) if self._text_model else "".join(start)
        letters, words = self.of_text(text)
        for word, share in words.items():
            letters[word[len(start)]] = letters.get(word[len(start)], 0) - share
        offered = dict(zip(self._matrix.completions, words, strict=False))
        shares = {key: words[word] for key, word in offered.items()}
        prior = self._spread(letters, shares, can_delete=bool(line.typed))
        # A word from the list may have an apostrophe, which is no letter.
        keys = self._matrix.characters() | self._keys
        return prior, {key: [keys[letter] for letter in word] for key, word in offered.items()}

    def of_text(self, text: str) -> tuple[dict[str, float], dict[str, float]]:
        """Return the probability of each next character that has a key, and of each offer."""
        assert self._model
        n_slots, start = len(self._matrix.completions), text.rpartition(" ")[2].lower()
        if not self._text_model:
            return self._model.predict(re.split(r"[\W\d_]", start)[-1], n_slots, LONGEST_WORD)
        letters, found = self._text_model.after(capitalise_text(text))
        total = sum(letters.get(c, 0) for c in self._keys) + 1e-300
        # An offer must save a selection, and a longer one saves more.
        savings = {}
        for word, share in found.items():
            n_saved = len(word) - len(start) - 1
            if n_saved > 0 and word.startswith(start) and set(word) <= set(self._keys):
                savings[word] = share * n_saved**0.5
        best = sorted(savings, key=savings.__getitem__)[::-1][:n_slots]
        words = {word: found[word] / total for word in best}
        for word in sorted(words, key=len, reverse=True):
            # Whoever means the phrase takes it, and not its first word.
            longer = sum(p for w, p in words.items() if w != word and w.startswith(word))
            words[word] = max(words[word] - longer, 0.1 * words[word])
        return {c: letters.get(c, 0) / total for c in self._keys}, words

    def prepare(self, line: TypedLine) -> None:
        if self._text_model:
            self._text_model.prepare(capitalise_text(self._matrix.to_text(line.typed)))

    @property
    def was_late(self) -> bool:
        return bool(self._text_model and self._text_model.was_late)

    def selected(self, symbol: str | None, evidence: Mapping[str, float]) -> None:
        """Work out how likely the text is to be wrong. `evidence` is each key's log posterior."""
        if symbol is None or symbol not in evidence:
            return
        shares = dict(zip(evidence, softmax(list(evidence.values())).tolist(), strict=True))
        if symbol != self._matrix.backspace:
            self.doubt = 1 - shares[symbol]
            # If this one is deleted: the chance that the text before it was wrong too.
            self._doubts.append(shares.get(self._matrix.backspace, 0) / (self.doubt + 1e-12))
        else:
            self.doubt = shares[symbol] * (self._doubts.pop() if self._doubts else BACKSPACE_SHARE)
        self.doubt = min(max(self.doubt, LEAST_DOUBT), 0.8)

    def find_last_word(self, line: TypedLine) -> list[str]:
        if self._text_model:
            return list(takewhile(lambda s: s != self._matrix.space, reversed(line.typed)))[::-1]
        letters = set(self._keys) - {" "}
        return list(takewhile(lambda s: s.lower() in letters, reversed(line.typed)))[::-1]

    def _spread(
        self, letters: Mapping[str, float], words: Mapping[str, float], can_delete: bool
    ) -> dict[str, float]:
        shares = {self._keys[c]: max(p, 0) for c, p in letters.items() if c in self._keys}
        shares.update(words)
        if self._matrix.backspace and can_delete:
            shares[self._matrix.backspace] = sum(shares.values()) * self.doubt / (1 - self.doubt)
        if not (total := sum(shares.values())):
            return self.even
        return {
            key: self._floor * even + (1 - self._floor) * float(shares.get(key, 0)) / total
            for key, even in self.even.items()
        }


def predict_text(protocol: Any, texts: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Yield the probabilities of the next character, and the words offered, after each text."""
    language = protocol.load_language()
    if not language:
        raise PsybciError(f"{protocol.name} predicts no text. It needs keys, and a language.code.")
    matrix = protocol.matrix
    prediction = Prediction(matrix, protocol.language, language)
    for text in texts:
        letters, words = prediction.of_text(re.sub(r"\s+", " ", text).lstrip())
        letters = {c: 0.999 * letters.get(c, 0.0) for c in matrix.characters()}
        rest = (1 - sum(letters.values())) / len(letters)
        offers = [word.strip() for word in words]
        yield {"letters": {c: p + rest for c, p in letters.items()}, "words": offers}
