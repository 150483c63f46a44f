"""A language model of one person's own sentences."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from heapq import nlargest

from psybci.decoding.text.forecast import Forecast, last_word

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
        """The weight that it has earned here, beside another model's 1, and what it expects."""
        start, before = last_word(text), [_START]
        for word in text.lower().split(" ")[:-1]:
            before = [_START] if word.endswith((".", "?", "!")) else [*before, word.strip(",")]
        words, weight = self._words(before, start)
        if not (total := sum(words.values())):
            return 0.0, Forecast({}, {}, 0.0)
        letters: dict[str, float] = defaultdict(float)
        offers: dict[str, float] = defaultdict(float)
        for word, share in words.items():
            letters[f"{word} "[len(start)]] += share / total
        for word in nlargest(MAX_OFFERS, words, key=words.__getitem__):
            offers[word.rstrip(".,?!") + " "] += words[word] / total
        phrase = [best := max(words, key=words.__getitem__)]
        share = words[best] / total
        while len(phrase) < MAX_PHRASE and phrase[-1][-1] not in ".?!":
            counts = self._next.get(tuple(w.strip(",") for w in [*before, *phrase][-CONTEXT:]))
            if not counts or (top := counts.most_common(1)[0])[1] < SURE * counts.total():
                break
            phrase, share = [*phrase, top[0]], share * top[1] / (counts.total() + 0.3)
        if len(phrase) > 1:
            offers[" ".join(phrase) + " "] = share
        return weight, Forecast(dict(letters), dict(offers), total / weight)

    def _words(self, before: list[str], start: str) -> tuple[dict[str, float], float]:
        found: dict[str, float] = defaultdict(float)
        whole = 0.0
        for size in range(min(CONTEXT, len(before)) + 1):
            counts = self._next.get(tuple(before[len(before) - size :]), Counter())
            # A longer context counts for more, once it has been seen a few times.
            n_seen = counts.total()
            whole += (weight := 0.1 * 3**size * n_seen / (n_seen + 2))
            for word, count in counts.items():
                if word.startswith(start):
                    found[word] += weight * count / n_seen
        return found, whole
