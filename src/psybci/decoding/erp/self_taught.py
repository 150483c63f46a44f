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
from psybci.decoding.artefacts import ArtifactHandler, estimate_scale
from psybci.decoding.erp.linear import (
    LinearErpClassifier,
    assemble_toeplitz,
    estimate_lags,
    log_odds,
)
from psybci.decoding.unsupervised import (
    N_REVISED,
    Sums,
    compute_log_ratios,
    revise_weights,
    weigh_keys,
)

# What is assumed of a response: it is smooth, it peaks about here, and one flash has an AUC of
# 0.84.
SMOOTH_S, PEAK_S, SPREAD_S, SEPARATION = 0.04, 0.35, 0.18, 2.0


class Filters(NamedTuple):
    """Filters that whiten the background in part, so their evidence counts for just a `share`.

    `weights` are (n_values, n_features), and `variances` are those of the response.
    """

    weights: Floats
    variances: Floats
    share: float

    def apply(self, sums: Sums) -> Sums:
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
        sums = sum_by_key(epochs, evoked[:, None]).weighted(np.ones(1))
        self.reset(epochs.shape[1:]).fit_background(epochs)
        self.solve(sums, self.filters())
        self.intercept_ += log_odds(evoked)

    def __sklearn_is_fitted__(self) -> bool:
        # Online it learns without `fit`, and so without `classes_`.
        return hasattr(self, "coef_")

    def reset(self, shape: tuple[int, ...]) -> Self:
        self.lags_ = np.zeros((2 * shape[1], shape[0], shape[0]))
        self.total_, self.cross_, self.coef_ = np.zeros((3, *shape))
        self.count_, self.gram_, self.intercept_ = np.zeros(()), np.zeros(()), np.zeros(1)
        return self

    def fit_background(self, epochs: Floats) -> Self:
        """Learn the background, which needs no labels."""
        self.lags_ = self.lags_ + len(epochs) * estimate_lags(epochs - epochs.mean(axis=0))
        self.total_, self.count_ = self.total_ + epochs.sum(axis=0), self.count_ + len(epochs)
        return self

    def filters(self) -> Filters:
        n_channels, n_times = self.total_.shape
        scale = np.sqrt(np.diag(self.lags_[0]) / self.count_)
        scale = np.where(scale > 0, scale, 1.0)
        lags = self.lags_ / self.count_ / np.outer(scale, scale)
        # Whitening by few flashes would take the response out along with the background.
        measured = assemble_toeplitz(lags)
        shrinkage = len(measured) / (len(measured) + 2 * self.count_)
        noise = (1 - shrinkage) * measured + shrinkage * np.eye(len(measured))
        times = self.start_s + (np.arange(n_times) + 0.5) / self.sfreq
        envelope = np.exp(-0.5 * ((times - PEAK_S) / SPREAD_S) ** 2)
        smoothness = np.exp(-0.5 * ((times[:, None] - times) / SMOOTH_S) ** 2)
        in_time = np.outer(envelope, envelope) * smoothness
        prior = np.kron(_take_root(in_time), _take_root(lags[0] + 0.1 * np.eye(n_channels)))
        whitened = linalg.cho_solve(linalg.cho_factor(noise, check_finite=False), prior)
        sizes, axes = np.linalg.eigh(prior.T @ whitened)
        filters = whitened @ axes
        covariance = filters.T @ measured @ filters
        spread = np.sqrt(np.diag(covariance) + 1e-12)
        variances = SEPARATION * sizes / sizes.sum()
        correlation = covariance / np.outer(spread, spread)
        redundancy = variances @ correlation**2 @ variances / (variances @ variances)
        filters = (filters / spread).reshape(n_times, n_channels, -1)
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


def sum_by_key(epochs: Floats, members: np.ndarray) -> Sums:
    """Sum the epochs for each key. `members` is (n_flashes, n_keys): what each flash held."""
    centred = members - members.mean(axis=0)
    return Sums(centred.T @ epochs.reshape(len(epochs), -1), (centred**2).sum(axis=0))


@dataclass
class _Selection:
    sums: Sums
    weights: Floats


class FlashLearner:
    """Learns the response from usable epochs without labels, going on from `estimator`."""

    def __init__(
        self, estimator: SelfTaught, artifact_handler: ArtifactHandler | None = None
    ) -> None:
        self.estimator, self.artifact_handler = copy.deepcopy(estimator), artifact_handler
        self._settled = Sums(estimator.cross_.ravel(), estimator.gram_)
        self._filters = estimator.filters() if estimator.count_ else None
        self._selections: list[_Selection] = []
        self._known = self._filters.apply(self._settled) if self._filters else None

    @property
    def has_learnt(self) -> bool:
        return self._filters is not None

    def ratios(self, epochs: Floats, members: np.ndarray) -> Floats:
        """Return each key's log likelihood against looking away, allowing for what is unknown."""
        epochs = np.nan_to_num((self.artifact_handler or _make_guard(epochs)).clipped(epochs))
        filters = self._filters or copy.copy(self.estimator).fit_background(epochs).filters()
        known = self._known or filters.apply(self._settled)
        trial = filters.apply(sum_by_key(epochs, members))
        return compute_log_ratios(trial, known, filters.evidence)

    def partial_fit(self, epochs: Floats, members: np.ndarray) -> bool:
        """Learn a selection. Return whether it had locked onto a wrong response, and restarted."""
        weights = weigh_keys(self.ratios(epochs, members))
        self.artifact_handler = self.artifact_handler or _make_guard(epochs)
        epochs = np.nan_to_num(self.artifact_handler.clipped(epochs))
        self._selections.append(_Selection(sum_by_key(epochs, members), weights))
        if len(self._selections) > N_REVISED:
            self._settled = self._add_up([self._selections.pop(0)])
        self._filters = filters = self.estimator.fit_background(epochs).filters()
        anew, locked_in = revise_weights(
            [filters.apply(each.sums) for each in self._selections],
            [each.weights for each in self._selections],
            filters.apply(self._settled),
            filters.evidence,
        )
        for selection, weights in zip(self._selections, anew, strict=True):
            selection.weights = weights
        total = self._add_up(self._selections)
        self.estimator.solve(total, filters)
        self._known = filters.apply(total)
        return locked_in

    def latest_ratios(self) -> Floats:
        """Return the ratios of the last selection learnt, now that the others are judged anew."""
        assert self._filters
        latest = self._filters.apply(self._selections[-1].sums)
        others = self._filters.apply(self._add_up(self._selections[:-1]))
        return compute_log_ratios(latest, others, self._filters.evidence)

    def _add_up(self, selections: list[_Selection]) -> Sums:
        return sum((each.sums.weighted(each.weights) for each in selections), self._settled)


def _make_guard(epochs: Floats) -> ArtifactHandler:
    """Return a handler in which a channel that is dead so far has the usual size."""
    artifact_handler, scale = ArtifactHandler(), estimate_scale(epochs)
    artifact_handler.scale_ = np.where(scale > 0, scale, np.nanmedian(scale))
    artifact_handler.covariance_ = np.diag(artifact_handler.scale_**2)
    return artifact_handler


def _take_root(covariance: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(covariance)
    kept = sizes > 1e-3 * sizes[-1]
    return np.asarray(axes[:, kept] * np.sqrt(sizes[kept]))
