"""From the scores of single flashes to one symbol. This is where a letter is decided."""

import math
from collections.abc import Iterable

from psybci.events import Decision


class Evidence:
    """Sums, for each symbol, the log-likelihood ratios of the flashes that held it."""

    def __init__(self) -> None:
        self._totals: dict[str, float] = {}
        self._n_epochs = 0
        self._n_scored = 0

    def add(self, symbols: Iterable[str], score: float) -> None:
        """A flash that could not be scored is NaN. It speaks neither for nor against."""
        scored = math.isfinite(score)
        self._n_epochs += 1
        self._n_scored += scored
        for symbol in symbols:
            self._totals[symbol] = self._totals.get(symbol, 0.0) + (score if scored else 0.0)

    def decide(self, selection: int) -> Decision:
        best = max(self._totals, key=self._totals.__getitem__) if self._n_scored else None
        return Decision(selection, best, dict(self._totals), self._n_epochs, self._n_scored)
