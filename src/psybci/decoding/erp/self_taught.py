"""An ERP decoder that needs no labels, after Sosulski and Tangermann (2023).

The wanted key is the one whose flashes differ most from the others, measured against the
background. Here that difference has a prior, so each key gets a likelihood.
"""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from psybci.core.recording import Floats
from psybci.decoding.artefacts import ArtifactHandler, robust_scale
from psybci.decoding.erp.linear import LinearErpClassifier, by_lag, from_lags, log_odds
from psybci.decoding.unsupervised import N_REVISED, Sums, key_weights, log_ratios, revised

# What is assumed of a response: it is smooth, it peaks about here, and one flash has an AUC of
# 0.84.
SMOOTH_S, PEAK_S, SPREAD_S, SEPARATION = 0.04, 0.35, 0.18, 2.0


class Filters(NamedTuple):
    """The filters that an unsupervised ERP decoder works with.

    `weights` (n_values, n_features) whiten the background. `variances` are the response's.

    They whiten it only in part, so their evidence overlaps, and counts for just a `share`.
    """

    weights: Floats
    variances: Floats
    share: float

    def of(self, sums: Sums) -> Sums:
        return Sums(sums.cross @ self.weights, sums.gram)

    def evidence(self, sums: Sums) -> Floats:
        known = np.multiply.outer(sums.gram, self.variances)
        each = sums.cross**2 * self.variances / (1 + known) - np.log1p(known)
        return np.asarray(0.5 * self.share * each.sum(axis=-1))


class SelfTaught(LinearErpClassifier):
    """An ERP classifier that can learn without labels (after Sosulski and Tangermann 2023).

    It keeps its sums, so it can go on learning.

    Parameters
    ----------
    sfreq : float, default 40.0
        The rate of the epochs, in Hz.
    start_s : float, default 0.0
        Where the epochs begin, in seconds after the onset.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> SelfTaught().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    lags_: Floats
    total_: Floats
    count_: Floats
    cross_: Floats
    gram_: Floats

    def __init__(self, sfreq: float = 40.0, start_s: float = 0.0) -> None:
        self.sfreq = sfreq
        self.start_s = start_s

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        sums = key_sums(epochs, evoked[:, None]).weighted(np.ones(1))
        self.blank(epochs.shape[1:]).fit_background(epochs)
        self.solve(sums, self.filters())
        self.intercept_ += log_odds(evoked)

    def __sklearn_is_fitted__(self) -> bool:
        # Online it learns without `fit`, and so without `classes_`.
        return hasattr(self, "coef_")

    def blank(self, shape: tuple[int, ...]) -> Self:
        self.lags_ = np.zeros((2 * shape[1], shape[0], shape[0]))
        self.total_, self.cross_, self.coef_ = np.zeros((3, *shape))
        self.count_, self.gram_, self.intercept_ = np.zeros(()), np.zeros(()), np.zeros(1)
        return self

    def fit_background(self, epochs: Floats) -> Self:
        """Learn the background, which needs no labels."""
        self.lags_ = self.lags_ + len(epochs) * by_lag(epochs - epochs.mean(axis=0))
        self.total_, self.count_ = self.total_ + epochs.sum(axis=0), self.count_ + len(epochs)
        return self

    def filters(self) -> Filters:
        n_channels, n_times = self.total_.shape
        scale = np.sqrt(np.diag(self.lags_[0]) / self.count_)
        scale = np.where(scale > 0, scale, 1.0)
        lags = self.lags_ / self.count_ / np.outer(scale, scale)
        # Whitening by few flashes would take the response out along with the background.
        measured = from_lags(lags)
        shrinkage = len(measured) / (len(measured) + 2 * self.count_)
        noise = (1 - shrinkage) * measured + shrinkage * np.eye(len(measured))
        times = self.start_s + (np.arange(n_times) + 0.5) / self.sfreq
        envelope = np.exp(-0.5 * ((times - PEAK_S) / SPREAD_S) ** 2)
        in_time = np.outer(envelope, envelope) * np.exp(
            -0.5 * ((times[:, None] - times) / SMOOTH_S) ** 2
        )
        prior = np.kron(_root(in_time), _root(lags[0] + 0.1 * np.eye(n_channels)))
        whitened = linalg.cho_solve(linalg.cho_factor(noise, check_finite=False), prior)
        sizes, axes = np.linalg.eigh(prior.T @ whitened)
        filters = whitened @ axes
        covariance = filters.T @ measured @ filters
        spread, variances = np.sqrt(np.diag(covariance) + 1e-12), SEPARATION * sizes / sizes.sum()
        filters, correlation = filters / spread, covariance / np.outer(spread, spread)
        redundancy = variances @ correlation**2 @ variances / (variances @ variances)
        filters = filters.reshape(n_times, n_channels, -1)
        by_channel = (filters / scale[:, None]).swapaxes(0, 1).reshape(-1, len(sizes))
        return Filters(by_channel, variances, 1 / max(float(np.sqrt(redundancy)), 1.0))

    def solve(self, sums: Sums, filters: Filters) -> Self:
        self.cross_, self.gram_ = sums.cross.reshape(self.total_.shape), sums.gram
        response = sums.cross @ filters.weights / (sums.gram + 1 / filters.variances)
        self.coef_ = (filters.weights @ response).reshape(self.total_.shape)
        # About one flash in six is a target, so the mean of all lies that far toward them.
        middle = np.vdot(self.coef_, self.total_) / self.count_ + response @ response / 3
        self.intercept_ = np.array([-middle])
        return self


def key_sums(epochs: Floats, members: np.ndarray) -> Sums:
    """`members` is (n_flashes, n_keys): which keys each flash held."""
    centred = members - members.mean(axis=0)
    return Sums(centred.T @ epochs.reshape(len(epochs), -1), (centred**2).sum(axis=0))


@dataclass
class _Selection:
    """The sums of one selection that the learner keeps."""

    sums: Sums
    weights: Floats


class FlashLearner:
    """An unsupervised learner of the response to flashes.

    It goes on from whatever `estimator` has learnt. Epochs must be usable.
    """

    def __init__(
        self, estimator: SelfTaught, artifact_handler: ArtifactHandler | None = None
    ) -> None:
        self.estimator, self.artifact_handler = copy.deepcopy(estimator), artifact_handler
        self._settled = Sums(estimator.cross_.ravel(), estimator.gram_)
        self._filters = estimator.filters() if estimator.count_ else None
        self._selections: list[_Selection] = []
        self._known = self._filters.of(self._settled) if self._filters else None

    @property
    def has_learnt(self) -> bool:
        return self._filters is not None

    def ratios(self, epochs: Floats, members: np.ndarray) -> Floats:
        """Each key's log likelihood against looking away, allowing for how little is known."""
        epochs = np.nan_to_num((self.artifact_handler or _guard_for(epochs)).clipped(epochs))
        filters = self._filters or copy.copy(self.estimator).fit_background(epochs).filters()
        known = self._known or filters.of(self._settled)
        trial = filters.of(key_sums(epochs, members))
        return log_ratios(trial, known, filters.evidence)

    def partial_fit(self, epochs: Floats, members: np.ndarray) -> bool:
        """Whether it had locked onto a wrong response, and has started afresh."""
        weights = key_weights(self.ratios(epochs, members))
        self.artifact_handler = self.artifact_handler or _guard_for(epochs)
        epochs = np.nan_to_num(self.artifact_handler.clipped(epochs))
        self._selections.append(_Selection(key_sums(epochs, members), weights))
        if len(self._selections) > N_REVISED:
            self._settled = self._total([self._selections.pop(0)])
        self._filters = filters = self.estimator.fit_background(epochs).filters()
        anew, locked_in = revised(
            [filters.of(each.sums) for each in self._selections],
            [each.weights for each in self._selections],
            filters.of(self._settled),
            filters.evidence,
        )
        for selection, weights in zip(self._selections, anew, strict=True):
            selection.weights = weights
        total = self._total(self._selections)
        self.estimator.solve(total, filters)
        self._known = filters.of(total)
        return locked_in

    def latest_ratios(self) -> Floats:
        """Those of the selection that was learnt last, now that the others are judged anew."""
        assert self._filters
        latest, others = self._selections[-1].sums, self._total(self._selections[:-1])
        return log_ratios(
            self._filters.of(latest), self._filters.of(others), self._filters.evidence
        )

    def _total(self, selections: list[_Selection]) -> Sums:
        return sum((each.sums.weighted(each.weights) for each in selections), self._settled)


def _guard_for(epochs: Floats) -> ArtifactHandler:
    """A channel that is dead so far gets the usual size, in case it comes back."""
    artifact_handler, scale = ArtifactHandler(), robust_scale(epochs)
    artifact_handler.scale_ = np.where(scale > 0, scale, np.nanmedian(scale))
    artifact_handler.covariance_ = np.diag(artifact_handler.scale_**2)
    return artifact_handler


def _root(covariance: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(covariance)
    kept = sizes > 1e-3 * sizes[-1]
    return np.asarray(axes[:, kept] * np.sqrt(sizes[kept]))
