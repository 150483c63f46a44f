"""Which letter comes next, and which word is meant, from the frequencies of words."""

import re
import unicodedata
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from psybci.errors import PsybciError, choices

CONTEXT = 2
# Words that the list lacks are given this weight, beside the list's 1.
UNLISTED = 0.02
MAX_WORDS = 60_000
_LAST = "\U0010ffff"


def load_word_list(language: str) -> dict[str, float]:
    import wordfreq

    known = sorted(wordfreq.available_languages("small"))
    if language not in known:
        raise PsybciError(f"There is no word list for {language!r}. {choices(language, known)}")
    return wordfreq.get_frequency_dict(language, "small")


def count_words(text: str) -> Counter[str]:
    return Counter(re.findall(r"[^\W\d_]+", text.lower()))


class Language:
    """A language model from word frequencies.

    Words are in lower case, and " " ends one. Each of `sources` has the same weight.
    """

    def __init__(self, sources: Collection[Mapping[str, float]], letters: Collection[str]) -> None:
        weights: dict[str, float] = defaultdict(float)
        for source in sources:
            spelled = [(_spell(word, letters), float(n)) for word, n in source.items()]
            total = sum(n for word, n in spelled if word)
            if not total:
                raise PsybciError("No word of the language prior can be typed with these keys.")
            for word, n in spelled:
                if word:
                    weights[f"{word} "] += n / total / len(sources)
        kept = sorted(weights, key=weights.__getitem__, reverse=True)[:MAX_WORDS]
        self._words = sorted(word for word in kept if weights[word])
        self._weights = np.array([weights[word] for word in self._words])
        self._below = np.r_[0, self._weights.cumsum()].tolist()
        self._letters = [*sorted(letters), " "]
        self._grams: Counter[str] = Counter(
            padded[end - size : end]
            for padded in (" " * CONTEXT + word for word in self._words)
            for end in range(CONTEXT + 1, len(padded) + 1)
            for size in (1, CONTEXT + 1)
        )
        self._frequencies = dict.fromkeys(self._letters, 0.0)
        for word, weight in zip(self._words, self._weights.tolist(), strict=True):
            for letter in word:
                self._frequencies[letter] += weight

    def frequencies(self) -> dict[str, float]:
        """Return the probability of each letter, whatever came before."""
        total = sum(self._frequencies.values())
        return {letter: n / total for letter, n in self._frequencies.items()}

    def predict(
        self, start: str, n_words: int, longest: int
    ) -> tuple[dict[str, float], dict[str, float]]:
        """Return the probability of each letter after a word's `start`, and of a few words."""
        unlisted = UNLISTED
        for place, letter in enumerate(start):
            unlisted *= self._guess_letters(start[:place]).get(letter, 1e-3)
        guessed = self._guess_letters(start)
        mass = {c: self._mass(start + c) + unlisted * guessed[c] for c in self._letters}
        total = sum(mass.values()) + 1e-300
        first, stop = self._span(start)
        likely = np.arange(first, stop)
        n_kept = 8 * n_words + 1
        if len(likely) > n_kept:
            likely = first + np.argpartition(-self._weights[first:stop], n_kept)[:n_kept]
        words = {
            self._words[i]: self._weights[i] / total
            for i in sorted(likely.tolist(), key=lambda i: -self._weights[i])
            # A word must save a selection.
            if len(start) + 2 <= len(self._words[i]) <= longest + 1
        }
        return {c: m / total for c, m in mass.items()}, dict(list(words.items())[:n_words])

    def _span(self, start: str) -> tuple[int, int]:
        return bisect_left(self._words, start), bisect_left(self._words, start + _LAST)

    def _mass(self, start: str) -> float:
        first, stop = self._span(start)
        return float(self._below[stop] - self._below[first])

    def _guess_letters(self, start: str) -> dict[str, float]:
        """Predict from the last letters alone, for words that the list lacks."""
        context = (" " * CONTEXT + start)[-CONTEXT:]
        n_all = sum(self._grams[letter] for letter in self._letters)
        counts = {c: self._grams[context + c] + 5 * self._grams[c] / n_all for c in self._letters}
        total = sum(counts.values())
        return {letter: count / total for letter, count in counts.items()}


def _spell(word: str, letters: Collection[str]) -> str:
    """Drop the accents that have no key, and return "" for a word that cannot be typed."""
    if not set(word).issubset(letters):
        word = "".join(c if c in letters else unicodedata.normalize("NFD", c)[0] for c in word)
    return word if word.replace("'", "").isalpha() and set(word).issubset(letters) else ""
