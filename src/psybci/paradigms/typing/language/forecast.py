"""What a model expects after a text: a person's own sentences, and a mixture of models."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from heapq import nlargest
from typing import NamedTuple

from psybci.paradigms.typing.language.words import Language

N_CANDIDATES = 12


class Forecast(NamedTuple):
    """The probabilities of the next character, and of words or phrases that end in a space.

    `offers` start where the last word does. `likelihood` is that of the last word so far.
    """

    letters: dict[str, float]
    offers: dict[str, float]
    likelihood: float


def last_word(text: str) -> str:
    return text.rpartition(" ")[2].lower()


def forecast_from_list(words: Language, text: str) -> Forecast:
    start, likelihood = last_word(text), 1.0
    if not start.replace("'", "").isalpha() and start:
        return Forecast({" ": 1.0}, {}, 1e-12)
    for place, letter in enumerate(start):
        likelihood *= words.predict(start[:place], 0, 0)[0].get(letter, 1e-3)
    return Forecast(*words.predict(start, N_CANDIDATES, 40), likelihood)


def mix_forecasts(parts: Sequence[tuple[float, Forecast]]) -> Forecast:
    """Weigh each model by its prior, times how well it has foreseen the last word so far."""
    total = sum(prior * part.likelihood for prior, part in parts) + 1e-300
    letters: dict[str, float] = defaultdict(float)
    offers: dict[str, float] = defaultdict(float)
    for prior, part in parts:
        # No model is ever ruled out, since the word may yet go its way.
        weight = 0.99 * prior * part.likelihood / total + 0.01 / len(parts)
        for mixed, own in ((letters, part.letters), (offers, part.offers)):
            for key, probability in own.items():
                mixed[key] += weight * probability
    return Forecast(dict(letters), dict(offers), total)


CONTEXT = 3
MAX_PHRASE = 8
# Otherwise each selection would take longer as the vocabulary grows.
MAX_OFFERS = 100
SURE = 0.6
_START = "\n"


class OwnWords:
    """The counts of each word after the last three, or fewer."""

    def __init__(self, sentences: Iterable[str]) -> None:
        self._next: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
        for sentence in sentences:
            self.learn(sentence)

    def learn(self, sentence: str) -> None:
        words = [_START, *sentence.lower().split()]
        for place in range(1, len(words)):
            for size in range(min(CONTEXT, place) + 1):
                context = tuple(word.strip(",") for word in words[place - size : place])
                self._next[context][words[place]] += 1

    def forecast(self, text: str) -> tuple[float, Forecast]:
        """Return its weight here, beside another model's 1, and what it expects."""
        start, before = last_word(text), [_START]
        for word in text.lower().split(" ")[:-1]:
            before = [_START] if word.endswith((".", "?", "!")) else [*before, word.strip(",")]
        words, weight = self._weigh_words(before, start)
        total = sum(words.values())
        if not total:
            return 0.0, Forecast({}, {}, 0.0)
        letters: dict[str, float] = defaultdict(float)
        offers: dict[str, float] = defaultdict(float)
        for word, share in words.items():
            letters[f"{word} "[len(start)]] += share / total
        for word in nlargest(MAX_OFFERS, words, key=words.__getitem__):
            offers[word.rstrip(".,?!") + " "] += words[word] / total
        best = max(words, key=words.__getitem__)
        phrase, share = [best], words[best] / total
        while len(phrase) < MAX_PHRASE and phrase[-1][-1] not in ".?!":
            counts = self._next.get(tuple(w.strip(",") for w in [*before, *phrase][-CONTEXT:]))
            if not counts:
                break
            word, n_seen = counts.most_common(1)[0]
            if n_seen < SURE * counts.total():
                break
            phrase.append(word)
            share = share * n_seen / (counts.total() + 0.3)
        if len(phrase) > 1:
            offers[" ".join(phrase) + " "] = share
        return weight, Forecast(dict(letters), dict(offers), total / weight)

    def _weigh_words(self, before: list[str], start: str) -> tuple[dict[str, float], float]:
        found: dict[str, float] = defaultdict(float)
        whole = 0.0
        for size in range(min(CONTEXT, len(before)) + 1):
            counts = self._next.get(tuple(before[len(before) - size :]), Counter())
            # A longer context counts for more, once it has been seen a few times.
            n_seen = counts.total()
            weight = 0.1 * 3**size * n_seen / (n_seen + 2)
            whole += weight
            for word, count in counts.items():
                if word.startswith(start):
                    found[word] += weight * count / n_seen
        return found, whole
