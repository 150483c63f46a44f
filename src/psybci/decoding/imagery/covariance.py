"""Decoders of the covariance between channels: CSP, its filter bank, the tangent space."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from scipy import linalg
from sklearn.linear_model import LogisticRegression

from psybci.core.recording import Floats
from psybci.decoding.covariances import (
    fit_reference_whitener,
    map_to_tangent_space,
    shrink_covariances,
)
from psybci.decoding.evidence import fit_weights, split_by_turn
from psybci.decoding.imagery.base import ImageryClassifier, LinearClassifier, split_weights
from psybci.decoding.imagery.spectra import (
    TINY,
    Band,
    average_groups,
    bins,
    compute_band_covariances,
    compute_class_r2,
    label_trials,
    pick_best_band,
)

# Pulling the weights toward equal ones, or recentring each run, gains nothing with few trials.
BLEND_PENALTY = 1.0


def fit_csp_filters(covariances: Floats, labels: np.ndarray, n_filters: int) -> Floats:
    """Return (n, n_channels) filters: for two classes, `n_filters` from both ends of the spectrum.

    With more classes, each gets as many against the rest. pyRiemann's CSP picks other filters: it
    takes the most extreme from either end, and diagonalises three classes jointly (38 ms for 0.4).
    """
    means = average_groups(covariances, labels)
    n_channels = means.shape[1]
    ends = [i // 2 if i % 2 else n_channels - 1 - i // 2 for i in range(min(n_filters, n_channels))]
    total = means.sum(axis=0)
    contrasted = means[:1] if len(means) == 2 else means
    return np.vstack([linalg.eigh(mean, total)[1].T[ends] for mean in contrasted])


@dataclass(repr=False, eq=False)
class _Covariances(ImageryClassifier):
    """The base of classifiers on covariance matrices.

    The summary is the covariance in each 2 Hz bin. `shrinkage` is toward the identity.
    """

    shrinkage: float = 0.01

    def bins(self) -> list[tuple[float, float]]:
        bands = self.used_bands()
        return bins(min(band[0] for band in bands), max(band[1] for band in bands))

    def extract_features(self, epochs: Floats) -> Floats:
        return compute_band_covariances(epochs, self.sfreq, self.bins())

    def spectra(self, summary: Floats) -> tuple[Floats, Sequence[Band]]:
        filters = self.derivation(summary.shape[-1])[1]
        return np.log(_compute_variances(filters, summary) + TINY), self.bins()

    def in_bands(self) -> Floats:
        """Return (n_bands, n_bins): which bins each band holds."""
        return _in_bands(tuple(map(tuple, self.used_bands())))

    def pooled(self, summary: Floats, chosen: Floats) -> Floats:
        flat = chosen @ summary.reshape(*summary.shape[:2], -1)
        return flat.reshape(len(summary), *summary.shape[2:])


@dataclass(repr=False, eq=False)
class CspLda(_Covariances, LinearClassifier):
    """Regularised common spatial patterns, log variance and LDA (Ramoser et al. 2000).

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    shrinkage : float, default 0.01
        Of the covariances toward the identity, from 0 to 1.
    n_filters : int, default 6
        The number of spatial filters.
    screen_band : bool, default False
        Narrow `bands` to the part with the best r2 (Blankertz et al. 2008).

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = CspLda(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    n_filters: int = 6
    screen_band: bool = False
    chosen_: Floats = field(init=False)
    filters_: Floats = field(init=False)
    patterns_: Floats = field(init=False)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        self.chosen_ = self.in_bands().max(axis=0)
        if self.screen_band:
            spectra = average_groups(self.spectra(summary)[0], groups)
            band = pick_best_band(
                self.chosen_ * compute_class_r2(spectra, label_trials(labels, groups))
            )
            self.chosen_ = np.zeros_like(self.chosen_)
            self.chosen_[band] = 1
        covariances = shrink_covariances(self.pooled(summary, self.chosen_), self.shrinkage)
        self.filters_ = fit_csp_filters(covariances, labels, self.n_filters)
        self.patterns_ = self.filters_ @ covariances.mean(axis=0)
        return super().fit_features(summary, labels, groups)

    def control_features(self, summary: Floats) -> Floats:
        return np.log(_compute_variances(self.filters_, self.pooled(summary, self.chosen_)) + TINY)

    def choices(self) -> str:
        edges = np.array(self.bins())[self.chosen_ > 0]
        return f"{edges.min():g}-{edges.max():g} Hz, {len(self.filters_)} filters"


@dataclass(repr=False, eq=False)
class FilterBankCsp(_Covariances, LinearClassifier):
    """Filter-bank CSP, of which the features with the best r2 go to LDA.

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    shrinkage : float, default 0.01
        Of the covariances toward the identity, from 0 to 1.
    n_filters : int, default 4
        The number of spatial filters.
    n_kept : int, default 8
        How many features go to LDA.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = FilterBankCsp(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    default_bands: ClassVar[Sequence[Band]] = ((8, 12), (12, 16), (16, 20), (20, 24), (24, 30))

    n_filters: int = 4
    n_kept: int = 8
    filters_: Floats = field(init=False)
    kept_: np.ndarray = field(init=False)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        bank = (
            shrink_covariances(self.pooled(summary, band), self.shrinkage)
            for band in self.in_bands()
        )
        self.filters_ = np.array([fit_csp_filters(band, labels, self.n_filters) for band in bank])
        r2 = compute_class_r2(
            average_groups(self._all(summary), groups), label_trials(labels, groups)
        )
        self.kept_ = np.argsort(-r2)[: self.n_kept * int(labels.max())]
        return super().fit_features(summary, labels, groups)

    def control_features(self, summary: Floats) -> Floats:
        return self._all(summary)[:, self.kept_]

    def _all(self, summary: Floats) -> Floats:
        pairs = zip(self.filters_, self.in_bands(), strict=True)
        return np.log(
            np.hstack([_compute_variances(f, self.pooled(summary, b)) for f, b in pairs]) + TINY
        )


@dataclass(repr=False, eq=False)
class TangentSpace(_Covariances):
    """Logistic regression in the tangent space at the Riemannian mean (Barachant et al. 2012).

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    shrinkage : float, default 0.01
        Of the covariances toward the identity, from 0 to 1.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = TangentSpace(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    whitener_: Floats = field(init=False)
    coef_: Floats = field(init=False)
    intercept_: Floats = field(init=False)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        covariances = self._covariances(summary)
        self.whitener_ = fit_reference_whitener(covariances)
        logistic = LogisticRegression(class_weight="balanced", max_iter=1000)
        logistic.fit(map_to_tangent_space(covariances, self.whitener_), labels)
        self.coef_, self.intercept_ = split_weights(logistic)
        return self

    def score_features(self, summary: Floats) -> Floats:
        vectors = map_to_tangent_space(self._covariances(summary), self.whitener_)
        return vectors @ self.coef_.T + self.intercept_

    def _covariances(self, summary: Floats) -> Floats:
        return shrink_covariances(self.pooled(summary, self.in_bands().max(axis=0)), self.shrinkage)


@dataclass(repr=False, eq=False)
class Auto(_Covariances):
    """The default imagery decoder: CSP, filter-bank CSP and the tangent space, weighted.

    Each weight follows how well that decoder does on held-out trials of the training data.

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    shrinkage : float, default 0.01
        Of the covariances toward the identity, from 0 to 1.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = Auto(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    default_bands: ClassVar[Sequence[Band]] = FilterBankCsp.default_bands

    parts_: dict[str, Any] = field(init=False)
    weights_: Floats = field(init=False)
    shares_: Floats = field(init=False)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        of_trials, trial = label_trials(labels, groups), np.unique(groups, return_inverse=True)[1]
        self.shares_, self.weights_ = np.array([0.0, 0.0, 1.0]), np.array([0.0, 0.0, 1.0])
        # With too few trials to compare by, the tangent space stands alone: it overfits least.
        if np.bincount(of_trials).min() >= 4:
            held_out = np.zeros((len(labels), labels.max() + 1, len(self.shares_)))
            for fold in split_by_turn(of_trials):
                test = np.isin(trial, fold)
                parts = self._parts(summary[~test], labels[~test], groups[~test])
                held_out[test] = self._scores(parts, summary[test])
            self._weigh(average_groups(held_out, groups), of_trials)
        self.parts_ = self._parts(summary, labels, groups)
        return self

    def score_features(self, summary: Floats) -> Floats:
        pairs = zip(self.parts_.values(), self.weights_, strict=True)
        return np.asarray(
            sum(weight * part.score_features(summary) for part, weight in pairs if weight)
        )

    def choices(self) -> str:
        pairs = zip(self.parts_, self.shares_, strict=True)
        return ", ".join(f"{name} {share:.0%}" for name, share in pairs)

    def _weigh(self, held_out: Floats, labels: np.ndarray) -> None:
        scale = held_out.std(axis=(0, 1)) + TINY
        fitted = fit_weights(held_out / scale, labels, BLEND_PENALTY)
        if fitted.any():
            self.shares_, self.weights_ = fitted / fitted.sum(), fitted / scale

    def _parts(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> dict[str, Any]:
        kinds = {"csp-lda": CspLda, "fbcsp": FilterBankCsp, "tangent": TangentSpace}
        settings = self.get_params() | {"bands": self.used_bands()}
        return {
            name: kind(**settings).fit_features(summary, labels, groups)
            for name, kind in kinds.items()
        }

    def _scores(self, parts: dict[str, Any], summary: Floats) -> Floats:
        scores = np.stack([part.score_features(summary) for part in parts.values()], axis=2)
        return np.asarray(scores - scores.mean(axis=1, keepdims=True))


@lru_cache(maxsize=32)
def _in_bands(bands: tuple[tuple[float, ...], ...]) -> Floats:
    centres = np.mean(bins(min(band[0] for band in bands), max(band[1] for band in bands)), axis=1)
    return np.array([(low <= centres) & (centres <= high) for low, high in bands], float)


def _compute_variances(filters: Floats, covariances: Floats) -> Floats:
    """Return (n_epochs, n_filters) variances, or with bins (n_epochs, n_filters, n_bins)."""
    variances = np.maximum(np.vecdot(filters @ covariances, filters), 0)
    return np.asarray(variances.swapaxes(-1, 1))
