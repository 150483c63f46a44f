"""Linear ERP decoders: block-Toeplitz LDA and xDAWN."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

from psybci.core.recording import Floats
from psybci.decoding.covariances import (
    fit_reference_whitener,
    map_to_tangent_space,
    shrink_covariances,
)
from psybci.decoding.epochs import as_epochs

SHRINKAGE = 0.01
# The mean of a few hundred matrices is as good a reference as that of them all.
N_REFERENCE = 300


class ErpClassifier(ClassifierMixin, BaseEstimator):
    """The base of the ERP classifiers.

    `X` is (n_epochs, n_channels, n_times), band-passed and decimated, in time order.

    `y` has two classes, of which the greater evokes the response. Fitted, it holds plain arrays.
    """

    classes_: np.ndarray

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        raise NotImplementedError

    def _decision_function(self, epochs: Floats) -> Floats:
        """Score without the checks, which cost more than the work online."""
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        classes, labels = np.unique(y, return_inverse=True)
        if len(classes) != 2:
            raise ValueError(f"{type(self).__name__} needs two classes, got {classes.tolist()}")
        self._fit(as_epochs(X), labels == 1)
        self.classes_ = classes
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "classes_")

    def decision_function(self, X: ArrayLike) -> Floats:
        """Return the log odds of the greater class: (n_epochs,)."""
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet.")
        return self._decision_function(as_epochs(X))

    def predict_proba(self, X: ArrayLike) -> Floats:
        greater = expit(self.decision_function(X))
        return np.column_stack([1 - greater, greater])

    def predict(self, X: ArrayLike) -> np.ndarray:
        greater = self.decision_function(X) > 0
        return np.where(greater, self.classes_[1], self.classes_[0])


class LinearErpClassifier(ErpClassifier):
    """The base of ERP classifiers whose `coef_` is (n_channels, n_times)."""

    coef_: Floats
    intercept_: Floats

    def _decision_function(self, epochs: Floats) -> Floats:
        return epochs.reshape(len(epochs), -1) @ self.coef_.ravel() + self.intercept_


def measure_scale(epochs: Floats) -> Floats:
    """Return each channel's RMS, (n_channels, 1). At unit variance, one penalty suits them all."""
    scale = np.sqrt(np.einsum("nct,nct->c", epochs, epochs) / (len(epochs) * epochs.shape[2]))
    return np.where(scale > 0, scale, 1.0)[:, None]


def log_odds(evoked: np.ndarray) -> float:
    return float(np.log(evoked.sum() / (~evoked).sum()))


def batches(n_epochs: int) -> list[slice]:
    """Return slices of so few epochs that they stay in the processor's cache."""
    return [slice(first, first + 200) for first in range(0, n_epochs, 200)]


class ToeplitzLda(LinearErpClassifier):
    """LDA with a block-Toeplitz covariance (Sosulski and Tangermann 2022).

    The background is stationary, so its covariance depends only on the lag between samples. That
    leaves far fewer numbers to estimate. Shrinkage follows Ledoit and Wolf.

    Parameters
    ----------
    min_shrinkage : float, default 1e-6
        The least shrinkage, from 0 to 1. More suits a model that is for other people.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> ToeplitzLda().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    def __init__(self, min_shrinkage: float = 1e-6) -> None:
        self.min_shrinkage = min_shrinkage

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        scale = measure_scale(epochs)
        means = np.array([epochs[~evoked].mean(axis=0), epochs[evoked].mean(axis=0)]) / scale
        noise = epochs / scale - means[evoked.astype(int)]
        covariance = estimate_toeplitz(noise)
        size = len(covariance)
        power = np.vdot(covariance, covariance)
        level = np.trace(covariance) / size
        variance = (np.mean(np.einsum("nct,nct->n", noise, noise) ** 2) - power) / len(noise)
        shrinkage = float(np.clip(variance / (power - size * level**2 + 1e-300), 0, 1))
        shrinkage = max(shrinkage, self.min_shrinkage)
        covariance *= 1 - shrinkage
        covariance.flat[:: size + 1] += shrinkage * level + 1e-12
        factor = linalg.cho_factor(covariance.T, overwrite_a=True, check_finite=False)
        weights = linalg.cho_solve(factor, (means[1] - means[0]).T.ravel(), check_finite=False)
        weights = weights.reshape(-1, len(scale)).T
        self.coef_ = weights / scale
        self.intercept_ = np.array([log_odds(evoked) - np.vdot(weights, means.mean(axis=0))])


def estimate_toeplitz(noise: Floats) -> Floats:
    """Return the covariance of epochs flattened sample by sample, tapered with the lag."""
    return assemble_toeplitz(estimate_lags(noise))


def estimate_lags(noise: Floats) -> Floats:
    """Return the covariances (2 * n_times, n_channels, n_channels), with negative lags last."""
    n_epochs, n_channels, n_times = noise.shape
    cross = np.zeros((n_times + 1, n_channels, n_channels), complex)
    for rows in batches(n_epochs):
        spectra = np.ascontiguousarray(fft.rfft(noise[rows], 2 * n_times).transpose(2, 1, 0))
        cross += spectra @ spectra.conj().swapaxes(1, 2)
    return np.asarray(fft.irfft(cross, 2 * n_times, axis=0) / (n_epochs * n_times))


def assemble_toeplitz(lags: Floats) -> Floats:
    times = np.arange(len(lags) // 2)
    blocks = lags[np.subtract.outer(times, times)]
    return np.asarray(blocks.swapaxes(1, 2).reshape(len(times) * lags.shape[1], -1))


def fit_xdawn(epochs: Floats, evoked: np.ndarray, n_filters: int) -> Floats:
    """Return filters (n_filters, n_channels) for sources of unit variance (Rivet et al. 2009).

    pyRiemann 0.12 finds the same directions in the same time (30 ms for 2,000 epochs). But it
    fails under an average reference, and takes 2.6 s to import where PyTorch is installed.
    """
    scale = measure_scale(epochs)
    scaled = epochs / scale
    rows = scaled.transpose(1, 0, 2).reshape(len(scale), -1)
    # The ridge is needed under an average reference.
    baseline = rows @ rows.T / rows.shape[1] + 1e-6 * np.eye(len(scale))
    response = np.atleast_2d(np.cov(scaled[evoked.astype(bool)].mean(axis=0), bias=True))
    filters = linalg.eigh(response, baseline)[1][:, ::-1][:, :n_filters].T
    return np.asarray(filters / scale.T)


class XdawnLda(LinearErpClassifier):
    """Shrinkage LDA on xDAWN components (Rivet et al. 2009).

    Parameters
    ----------
    n_filters : int, default 4
        The number of spatial filters.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> XdawnLda().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    filters_: Floats

    def __init__(self, n_filters: int = 4) -> None:
        self.n_filters = n_filters

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        self.filters_ = fit_xdawn(epochs, evoked, self.n_filters)
        sources = self.filters_ @ epochs
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        lda.fit(sources.reshape(len(sources), -1), evoked)
        self.coef_ = self.filters_.T @ lda.coef_.reshape(sources.shape[1:])
        self.intercept_ = lda.intercept_


class XdawnTangent(ErpClassifier):
    """Logistic regression on xDAWN covariances in the tangent space (Barachant and Congedo 2014).

    The covariance is that of the sources with each other and with their mean response.

    Parameters
    ----------
    n_filters : int, default 4
        The number of spatial filters.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> XdawnTangent().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    filters_: Floats
    response_: Floats
    whitener_: Floats
    coef_: Floats
    intercept_: Floats

    def __init__(self, n_filters: int = 4) -> None:
        self.n_filters = n_filters

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        self.filters_ = fit_xdawn(epochs, evoked, self.n_filters)
        response = self.filters_ @ epochs[evoked].mean(axis=0)
        self.response_ = response / measure_scale(response[None])
        covariances = self._compute_covariances(epochs)
        self.whitener_ = fit_reference_whitener(covariances[:: len(epochs) // N_REFERENCE + 1])
        logistic = LogisticRegression(max_iter=1000)
        logistic.fit(map_to_tangent_space(covariances, self.whitener_), evoked)
        self.coef_, self.intercept_ = logistic.coef_[0], logistic.intercept_

    def _decision_function(self, epochs: Floats) -> Floats:
        vectors = map_to_tangent_space(self._compute_covariances(epochs), self.whitener_)
        return vectors @ self.coef_ + self.intercept_

    def _compute_covariances(self, epochs: Floats) -> Floats:
        n_sources = len(self.filters_)
        stacked = np.empty((len(epochs), 2 * n_sources, epochs.shape[2]))
        stacked[:, :n_sources] = self.response_
        stacked[:, n_sources:] = self.filters_ @ epochs
        return shrink_covariances(stacked @ stacked.swapaxes(1, 2), SHRINKAGE)
