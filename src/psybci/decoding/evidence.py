"""From the scores of single flashes to one symbol. This is where a letter is decided."""

import math
from collections.abc import Mapping, Sequence

from psybci.data.events import Decision, Posterior

IDLE_ERROR_RATE = 0.005
CONFIRMED = 0.8


class Evidence:
    """The posterior over the symbols of one selection.

    Sums, for each symbol, its log prior and the log-likelihood ratios of its flashes.
    Modelling the overlap of neighbouring flashes gains nothing on real recordings.

    `stopping` is "fixed", "evidence" or "single-trial". A flash is detected if its ratio
    outweighs `prior_log_odds`, those of any one flash being a target. With `confirm` it need
    only favour a target, and its symbol is selected if it then has a posterior of `CONFIRMED`.

    To stop on evidence, the flashes must also be 1 / `idle_error_rate` times likelier if some key
    is attended to than if none is. If the scores are true ratios, looking away gets there no more
    often than that rate.
    """

    def __init__(
        self,
        prior: Mapping[str, float] | None = None,
        stopping: str = "fixed",
        error_rate: float = 0.05,
        idle_error_rate: float = IDLE_ERROR_RATE,
        prior_log_odds: float = 0.0,
        confirm: bool = False,
    ) -> None:
        self._totals = {symbol: math.log(p) for symbol, p in (prior or {}).items()}
        self._priors = dict(self._totals)
        self._stopping, self._error_rate, self._odds = stopping, error_rate, prior_log_odds
        self._attending = -math.log(idle_error_rate)
        self._confirm = confirm
        self._n_epochs = self._n_scored = 0
        self._detected: list[int] = []
        self.sure_of: str | None = None

    def add(self, symbols: Sequence[str], score: float) -> None:
        """A flash that could not be scored is NaN. It speaks neither for nor against."""
        scored = math.isfinite(score)
        for symbol in symbols:
            self._totals[symbol] = self._totals.get(symbol, 0.0) + (score if scored else 0.0)
        if detected := score + (0 if self._confirm else self._odds) > 0:
            self._detected.append(self._n_epochs)
        self._n_epochs += 1
        self._n_scored += scored
        if self._stopping == "evidence":
            self.sure_of = self._reaching(1 - self._error_rate, self._attending)
        elif self._stopping == "single-trial" and detected and len(symbols) == 1:
            borne_out = not self._confirm or self._reaching(CONFIRMED, 0.0) == symbols[0]
            self.sure_of = symbols[0] if borne_out else self.sure_of

    def revise(self, ratios: Mapping[str, float] | None, scored: bool) -> None:
        """Count a flash. `ratios` are each symbol's from all the flashes so far, if new."""
        self._n_epochs += 1
        self._n_scored += scored
        if ratios:
            self.settle(ratios)
            if self._stopping == "evidence":
                self.sure_of = self._reaching(1 - self._error_rate, self._attending)

    def settle(self, ratios: Mapping[str, float]) -> None:
        self._totals = {symbol: self._priors.get(symbol, 0.0) + r for symbol, r in ratios.items()}

    def probabilities(self) -> dict[str, float]:
        whole = self._log_sum()
        return {symbol: math.exp(total - whole) for symbol, total in self._totals.items()}

    def belief(self, selection: int) -> Posterior:
        return Posterior(selection, self._n_epochs, self.probabilities(), tuple(self._detected))

    def decide(self, selection: int) -> Decision:
        """Now, or when the flashes have run out. Only "fixed" then selects whatever leads."""
        symbol = self.sure_of
        if symbol is None and self._n_scored and self._stopping == "fixed":
            symbol = max(self._totals, key=self._totals.__getitem__)
        elif symbol is None and self._n_scored and self._stopping == "evidence":
            symbol = self._reaching(0.5, 0.0)
        return Decision(selection, symbol, dict(self._totals), self._n_epochs, self._n_scored)

    def _log_sum(self) -> float:
        top = max(self._totals.values())
        return top + math.log(sum(math.exp(total - top) for total in self._totals.values()))

    def _reaching(self, probability: float, attending: float) -> str | None:
        best, whole = max(self._totals, key=self._totals.__getitem__), self._log_sum()
        return (
            best
            if whole > attending and self._totals[best] - whole > math.log(probability)
            else None
        )
