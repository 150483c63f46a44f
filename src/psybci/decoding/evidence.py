"""From the scores of single flashes to one symbol. This is where a letter is decided."""

import math
from collections.abc import Mapping, Sequence

from psybci.events import Belief, Decision

# With "no key" as likely as all keys together, looking away reaches a probability of
# 1 - error_rate no more often than error_rate, however long the flashes go on.
IDLE_PRIOR = 0.5


class Evidence:
    """Sums, for each symbol, its log prior and the log-likelihood ratios of its flashes.

    `stopping` is "fixed", "evidence" or "single-trial". A flash is detected if its ratio
    outweighs `prior_log_odds`, those of any one flash being a target.
    """

    def __init__(
        self,
        prior: Mapping[str, float] | None = None,
        stopping: str = "fixed",
        error_rate: float = 0.05,
        prior_log_odds: float = 0.0,
    ) -> None:
        self._totals = {symbol: math.log(p) for symbol, p in (prior or {}).items()}
        self._stopping, self._error_rate, self._odds = stopping, error_rate, prior_log_odds
        self._n_epochs = self._n_scored = 0
        self._detected: list[int] = []
        self.sure_of: str | None = None

    def add(self, symbols: Sequence[str], score: float) -> None:
        """A flash that could not be scored is NaN. It speaks neither for nor against."""
        scored = math.isfinite(score)
        for symbol in symbols:
            self._totals[symbol] = self._totals.get(symbol, 0.0) + (score if scored else 0.0)
        if detected := score + self._odds > 0:
            self._detected.append(self._n_epochs)
        self._n_epochs += 1
        self._n_scored += scored
        if self._stopping == "evidence":
            self.sure_of = self._reaching(1 - self._error_rate)
        elif self._stopping == "single-trial" and detected and len(symbols) == 1:
            self.sure_of = symbols[0]

    def probabilities(self) -> dict[str, float]:
        idle = math.log(IDLE_PRIOR / (1 - IDLE_PRIOR))
        top = max(idle, *self._totals.values())
        weights = {symbol: math.exp(total - top) for symbol, total in self._totals.items()}
        whole = sum(weights.values()) + math.exp(idle - top)
        return {symbol: weight / whole for symbol, weight in weights.items()}

    def belief(self, selection: int) -> Belief:
        return Belief(selection, self._n_epochs, self.probabilities(), tuple(self._detected))

    def decide(self, selection: int) -> Decision:
        """Now, or when the flashes have run out. Only "fixed" then selects whatever leads."""
        symbol = self.sure_of
        if symbol is None and self._n_scored and self._stopping == "fixed":
            symbol = max(self._totals, key=self._totals.__getitem__)
        elif symbol is None and self._n_scored and self._stopping == "evidence":
            symbol = self._reaching(0.5)
        return Decision(selection, symbol, dict(self._totals), self._n_epochs, self._n_scored)

    def _reaching(self, level: float) -> str | None:
        return next((symbol for symbol, p in self.probabilities().items() if p > level), None)
