"""A decoder that starts from another model, and gives the person's own data the weight it earns."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from psybci.core.recording import Floats
from psybci.decoding.covariances import average_covariances, whitener
from psybci.decoding.epochs import make_rebinning
from psybci.decoding.evidence import fit_weights
from psybci.decoding.external import RhythmsInterface
from psybci.decoding.imagery.spectra import average_groups, label_trials

N_FOLDS = 3
# The trials of a class that the person's own decoder needs, and that testing it needs.
MIN_OWN, MIN_TESTED = 2, 6


def score_classes(estimator: Any, epochs: Floats) -> Floats:
    """Return any family's (n_epochs, n_classes) scores, with a mean of 0 in each row."""
    score = next(
        getattr(estimator, name)
        for name in ("scores_of", "key_scores", "decision_function")
        if hasattr(estimator, name)
    )
    scores = np.asarray(score(epochs), float).reshape(len(epochs), -1)
    scores = scores * [-0.5, 0.5] if scores.shape[1] == 1 else scores
    return np.asarray(scores - scores.mean(axis=1, keepdims=True))


class Transfer(RhythmsInterface, BaseEstimator):
    """A weighted sum of a starting model's scores and those of the person's own decoder.

    The starting model's epochs are made from the person's: `rows` are its channels among theirs,
    or -1. `timing` is its bins' width, number and start, in their samples. `columns` are their
    classes among its own. `weights_` has its weight and then theirs.
    """

    needs_training = True
    parts_: dict[str, Any]
    spatial_: Floats
    weights_: Floats
    offsets_: Floats
    share_: Floats

    def __init__(
        self,
        rows: Sequence[int],
        timing: Sequence[float],
        columns: Sequence[int],
        aligned: bool,
        given: Mapping[str, Any],
    ) -> None:
        self.rows, self.timing, self.columns = rows, timing, columns
        self.aligned, self.given = aligned, given

    def of(self, start: Any, own: Any) -> Self:
        """Take the fitted starting estimator, and the person's unfitted one."""
        self.parts_ = {"start": start, "own": own}
        return self

    def fit(self, X: Floats, y: Any, groups: np.ndarray | None = None) -> Self:
        y, own = np.asarray(y), self.parts_["own"]
        self._align(X)
        start = self.start_scores(X)
        # The starting model's preference for a class is not this person's.
        self.offsets_ = average_groups(start, y).mean(axis=0)
        start, blank = start - self.offsets_, copy.deepcopy(own)
        folds = _split_stretches(y, np.arange(len(y)) if groups is None else groups)
        fewest, everything = np.bincount(y).min(), np.ones(len(y), bool)
        if fewest < MIN_OWN:
            self.parts_ = {"start": self.parts_["start"]}
            self.weights_, self.share_ = np.ones(1), np.ones(())
            return self
        if fewest < MIN_TESTED and not hasattr(own, "key_scores"):
            self.parts_["own"] = _fit_rows(own, X, y, groups, everything)
            # Fitted scores lie too far apart, so only the spread within the classes counts.
            both = np.stack([start, score_classes(own, X)], axis=2)
            self.weights_ = 1 / ((both - average_groups(both, y)[y]).std(axis=(0, 1)) + 1e-300)
            self.share_ = np.array(0.5)
            return self
        held_out = np.zeros_like(start)
        for test in folds:
            fitted = _fit_rows(copy.deepcopy(blank), X, y, groups, ~test)
            held_out[test] = score_classes(fitted, X[test])
        self.parts_["own"] = _fit_rows(own, X, y, groups, everything)
        self._weigh(start, held_out, y, groups)
        return self

    def scores(self, X: Floats) -> Floats:
        scores: float | Floats = 0.0
        if self.weights_[0]:
            scores = self.weights_[0] * (self.start_scores(X) - self.offsets_)
        if "own" in self.parts_:
            scores = scores + self.weights_[1] * score_classes(self.parts_["own"], X)
        return np.asarray(scores)

    def start_scores(self, X: Floats) -> Floats:
        width, n_bins, first = self.timing
        # Windows of rhythms have any length, and a flicker trial may end early.
        if not n_bins or hasattr(self.parts_["start"], "needs_training"):
            n_bins = min(n_bins or np.inf, max((X.shape[2] - first + 1e-6) // width, 2))
        epochs = self.spatial_ @ X @ make_rebinning(X.shape[2], width, int(n_bins), first)
        return score_classes(self.parts_["start"], epochs)[:, self.columns]

    def decision_function(self, X: Floats) -> Floats:
        return np.asarray(np.diff(self.scores(X), axis=1)[:, 0])

    def key_scores(self, X: Floats) -> Floats:
        """Return scores with the mean that flicker's own have, since that tells looking away."""
        own = self.parts_.get("own")
        level = own.key_scores(X).mean(axis=1, keepdims=True) if own else 0.0
        return np.asarray(self.scores(X) + self.weights_[-1] * level)

    def salience(self, scores: Floats) -> Floats:
        return np.asarray(self.parts_["start"].salience(scores))

    def temper(self, held_out: Floats, labels: np.ndarray) -> float:
        """Return 1, since its weights have set how sure its scores are."""
        return 1.0

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        return self.fit(summary, labels, groups)

    def _align(self, X: Floats) -> None:
        rows = np.array(self.rows)
        common, picked = np.flatnonzero(rows >= 0), rows[rows >= 0]
        block = np.eye(len(picked))
        if self.aligned:
            covariances = X[:, picked] @ X[:, picked].swapaxes(1, 2) / X.shape[2]
            block = whitener(average_covariances(covariances))
        self.spatial_ = np.zeros((len(rows), X.shape[1]))
        self.spatial_[np.ix_(common, picked)] = block

    def _weigh(self, start: Floats, own: Floats, y: np.ndarray, groups: np.ndarray | None) -> None:
        """Set the weights that fit held-out trials best, of which neither is negative."""
        own = own - average_groups(own, y).mean(axis=0)
        both = np.stack([start, own], axis=2)
        if groups is not None:
            both, y = average_groups(both, groups), label_trials(y, groups)
        scale = both.std(axis=(0, 1)) + 1e-300
        # A third weight is shared by both, so the penalty pulls them toward being equal.
        features = np.dstack([both / scale, (both / scale).sum(axis=2)])
        importance = len(y) / np.bincount(y)[y] / (y.max() + 1)
        fitted = fit_weights(features, y, np.sqrt(len(y) / np.bincount(y).min()), importance)
        weights = fitted[:2] + fitted[2]
        weights = weights if weights.any() else np.full(2, 1e-3)
        self.weights_, self.share_ = weights / scale, np.array(weights[0] / weights.sum())


def drop_top_ups(estimator: Any) -> Any:
    """Return a decoder that was topped up again and again as it was after the first time.

    It still takes the epochs of the last day. Any other decoder is returned as it is.
    """
    if not isinstance(estimator, Transfer):
        return estimator
    inner, spatial = estimator.parts_["start"], estimator.spatial_
    columns = np.asarray(estimator.columns)
    while _can_skip(inner):
        spatial, columns = inner.spatial_ @ spatial, np.asarray(inner.columns)[columns]
        inner = inner.parts_["start"]
    if inner is estimator.parts_["start"]:
        return estimator
    short = copy.copy(estimator)
    short.parts_, short.spatial_, short.columns = {"start": inner}, spatial, columns.tolist()
    short.weights_, short.offsets_, short.share_ = np.ones(1), np.zeros(len(columns)), np.ones(())
    return short


def _can_skip(layer: Any) -> bool:
    """Tell whether a top-up has another inside, to which it passes its epochs' samples on."""
    if not (isinstance(layer, Transfer) and isinstance(layer.parts_["start"], Transfer)):
        return False
    width, _, first = layer.timing
    return bool(np.allclose([width, first], [1, 0]))


def _fit_rows(
    estimator: Any, X: Floats, y: np.ndarray, groups: np.ndarray | None, rows: np.ndarray
) -> Any:
    if groups is None:
        return estimator.fit(X[rows], y[rows])
    return estimator.fit_features(estimator.extract_features(X[rows]), y[rows], groups[rows])


def _split_stretches(y: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    """Return masks of the test folds, each with a consecutive part of every class's trials."""
    fold = np.zeros(len(y), int)
    for label in np.unique(y):
        rank = np.unique(groups[y == label], return_inverse=True)[1]
        fold[y == label] = rank * N_FOLDS // (rank.max() + 1)
    return [fold == number for number in np.unique(fold)]
