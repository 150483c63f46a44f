"""From scores to a decision: the evidence for each key, and when it is enough to stop."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from psybci.core.events import Decision, Posterior
from psybci.core.recording import Floats

IDLE_ERROR_RATE = 0.005
CONFIRMED = 0.8
N_FOLDS = 5
_PENALTY = 0.02
_IMPOSSIBLE = -1e6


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
        self._stopping, self._error_rate = stopping, error_rate
        self._odds = 0.0 if confirm else prior_log_odds
        self._attending = -math.log(idle_error_rate)
        self._confirm = confirm
        self._n_epochs = self._n_scored = 0
        self._detected: list[int] = []
        self.sure_of: str | None = None

    def add(self, symbols: Sequence[str], score: float) -> None:
        """Add a flash's score. NaN is for one that could not be scored, and counts for nothing."""
        scored = math.isfinite(score)
        for symbol in symbols:
            self._totals[symbol] = self._totals.get(symbol, 0.0) + (score if scored else 0.0)
        detected = score + self._odds > 0
        if detected:
            self._detected.append(self._n_epochs)
        self._n_epochs += 1
        self._n_scored += scored
        if self._stopping == "evidence":
            self.sure_of = self._find_winner(1 - self._error_rate, self._attending)
        elif self._stopping == "single-trial" and detected and len(symbols) == 1:
            is_borne_out = not self._confirm or self._find_winner(CONFIRMED, 0.0) == symbols[0]
            if is_borne_out:
                self.sure_of = symbols[0]

    def revise(self, ratios: Mapping[str, float] | None, scored: bool) -> None:
        """Count a flash. `ratios` are each symbol's from all the flashes so far, if new."""
        self._n_epochs += 1
        self._n_scored += scored
        if ratios:
            self.settle(ratios)
            if self._stopping == "evidence":
                self.sure_of = self._find_winner(1 - self._error_rate, self._attending)

    def settle(self, ratios: Mapping[str, float]) -> None:
        self._totals = {symbol: self._priors.get(symbol, 0.0) + r for symbol, r in ratios.items()}

    def probabilities(self) -> dict[str, float]:
        whole = self._log_sum()
        return {symbol: math.exp(total - whole) for symbol, total in self._totals.items()}

    def belief(self, selection: int) -> Posterior:
        return Posterior(selection, self._n_epochs, self.probabilities(), tuple(self._detected))

    def decide(self, selection: int) -> Decision:
        """Return the decision as it stands. Only "fixed" selects whatever leads."""
        symbol = self.sure_of
        if symbol is None and self._n_scored and self._stopping == "fixed":
            symbol = max(self._totals, key=self._totals.__getitem__)
        elif symbol is None and self._n_scored and self._stopping == "evidence":
            symbol = self._find_winner(0.5, 0.0)
        return Decision(selection, symbol, dict(self._totals), self._n_epochs, self._n_scored)

    def _log_sum(self) -> float:
        top = max(self._totals.values())
        return top + math.log(sum(math.exp(total - top) for total in self._totals.values()))

    def _find_winner(self, probability: float, attending: float) -> str | None:
        best, whole = max(self._totals, key=self._totals.__getitem__), self._log_sum()
        if whole > attending and self._totals[best] - whole > math.log(probability):
            return best
        return None


def split_by_turn(labels: np.ndarray) -> list[np.ndarray]:
    """Return each fold's test rows. The n-th trial of every class goes to the same fold."""
    turn = np.zeros(len(labels), int)
    for label in np.unique(labels):
        turn[labels == label] = np.arange(np.sum(labels == label)) % N_FOLDS
    return [np.flatnonzero(turn == fold) for fold in range(turn.max() + 1)]


def fit_weights(
    features: Floats,
    labels: np.ndarray,
    penalty: float,
    importance: Floats | None = None,
    n_signed: int = 0,
) -> Floats:
    """Fit weights that all classes share, to (n_trials, n_classes, n_features).

    scikit-learn has no such conditional logit. Weights are non-negative and penalised, except
    for the last `n_signed`.
    """
    importance = np.ones(len(labels)) if importance is None else importance
    truth = np.eye(features.shape[1])[labels]
    bounded = np.arange(features.shape[2]) < features.shape[2] - n_signed

    def loss(weights: Floats) -> tuple[float, Floats]:
        log_p = log_softmax(features @ weights, axis=1)
        slope = np.einsum("n,nk,nkf->f", importance, np.exp(log_p) - truth, features)
        size = weights * bounded
        fit = importance @ (truth * log_p).sum(axis=1)
        return penalty * size @ size - fit, slope + 2 * penalty * size

    bounds = [(0 if is_bounded else None, None) for is_bounded in bounded]
    return np.asarray(minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x)


@dataclass(frozen=True)
class Checkpoint:
    """A point, `seconds` into a flicker trial, at which key scores become probabilities."""

    seconds: float
    slope: float
    idle: float

    @classmethod
    def fit(cls, seconds: float, scores: Floats, labels: np.ndarray) -> Self:
        """Fit to held-out `scores`, (n_trials, n_keys). The label n_keys means no key.

        Looking at a key and looking away are taken to be equally likely.
        """
        centre, scale = scores.mean(), scores.std() + 1e-100
        features = np.zeros((len(scores), scores.shape[1] + 1, 2))
        features[:, :-1, 0] = (scores - centre) / scale
        features[:, -1, 1] = 1
        resting = labels == scores.shape[1]
        importance = np.where(resting, np.sum(~resting) / resting.sum(), 1.0)
        slope, idle = fit_weights(features, labels, _PENALTY, importance, n_signed=1)
        return cls(seconds, float(slope / scale), float(idle + slope * centre / scale))

    def posterior(self, scores: Floats, active: np.ndarray | bool = True) -> Floats:
        """Return (n_trials, n_keys + 1), with no key last. Keys that are not `active` get 0."""
        logits = np.where(active, self.slope * scores, -np.inf)
        idle = np.full(len(scores), self.idle)
        return np.asarray(softmax(np.column_stack([logits, idle]), axis=1))

    def log_posterior(self, scores: Floats, active: np.ndarray, prior: Floats) -> Floats:
        """Return one trial's for its keys alone. `prior` is the language's, and adds up to 1."""
        logits = np.where(active, self.slope * scores + np.log(len(prior) * prior), _IMPOSSIBLE)
        return np.asarray(log_softmax(np.append(logits, self.idle))[:-1])


def make_rest_scores(scores: Floats, labels: np.ndarray, frequencies: Floats) -> Floats:
    """Make stand-ins for rest trials: keys at the attended frequency get their other mean."""
    attended = np.isclose(frequencies[labels][:, None], frequencies)
    level = np.where(attended, 0, scores).sum(axis=0) / np.maximum((~attended).sum(axis=0), 1)
    return np.where(attended, level, scores)


class Agreement:
    """Selects a key that leads, above a threshold, enough times in a row (Cheng et al. 2002)."""

    def __init__(self, threshold: float, needed: list[int]) -> None:
        self._threshold, self._needed = threshold, needed
        self._leader: int | None = None
        self._streak = 0

    def update(self, salience: Floats | None) -> int | None:
        """Take each key's salience in a window, or None, and return the key that is selected."""
        leader = None
        if salience is not None and salience.max() > self._threshold:
            leader = int(salience.argmax())
        self._streak = self._streak + 1 if leader == self._leader else 1
        self._leader = leader
        return leader if leader is not None and self._streak >= self._needed[leader] else None
