"""What the SSVEP decoders share: their interface, sub-bands and reference waves."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from psybci.core.recording import Floats
from psybci.decoding.epochs import USABLE_SHARE, as_epochs

N_HARMONICS = 5
N_BANDS = 5
TOP_HZ = 90.0
_EDGE_HZ = 2.0

Value = TypeVar("Value")


def top_frequency(sfreq: float) -> float:
    """Return the highest frequency of use: above it, responses fade or are filtered out."""
    return min(TOP_HZ, USABLE_SHARE * sfreq)


class SsvepDecoder(ClassifierMixin, BaseEstimator):
    """The base of the SSVEP decoders.

    `X` is (n_epochs, n_channels, n_times), starting at a fixed delay after flicker onset.

    `frequencies` (Hz) and `phases` (radians, or None) follow the sorted classes of `y`.
    An epoch to be scored may be shorter than those trained on.
    """

    needs_training: ClassVar[bool] = True
    classes_: np.ndarray

    def __init__(
        self, frequencies: Sequence[float], sfreq: float, phases: Sequence[float] | None = None
    ) -> None:
        self.frequencies = frequencies
        self.sfreq = sfreq
        self.phases = phases

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) != len(self.frequencies):
            raise ValueError(
                f"y has {len(self.classes_)} classes for {len(self.frequencies)} frequencies"
            )
        self.__dict__.pop("_cache", None)
        self._fit(_centre_epochs(X), labels)
        return self

    def key_scores(self, X: ArrayLike) -> Floats:
        """Return (n_epochs, n_keys) scores, which are higher for the key being looked at."""
        if self.needs_training:
            check_is_fitted(self)
        return self._score(_centre_epochs(X))

    def decision_function(self, X: ArrayLike) -> Floats:
        """Return `key_scores`, or for two keys their difference, as scikit-learn has it."""
        scores = self.key_scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return class labels, or with no `fit` the index of the frequency."""
        best: np.ndarray = self.key_scores(X).argmax(axis=1)
        return self.classes_[best] if hasattr(self, "classes_") else best

    def salience(self, scores: Floats) -> Floats:
        """Return one epoch's key scores, over the median of those that do not lead."""
        rest = np.sort(np.abs(scores))[:-1]
        return np.asarray(scores / (np.median(rest) + 1e-100))

    def temper(self, held_out: Floats, labels: np.ndarray) -> float:
        # The factor by which it has changed its scores. Only a lab's estimator needs one.
        return 1.0

    def set_params(self, **params: Any) -> Self:
        self.__dict__.pop("_cache", None)
        super().set_params(**params)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "classes_") or not self.needs_training

    def _fit(self, X: Floats, labels: np.ndarray) -> None:
        pass

    def _score(self, X: Floats) -> Floats:
        raise NotImplementedError

    def _cached(self, make: Callable[[int], Value], n_times: int) -> Value:
        """Return `make(n_times)`, which is worked out once for each length."""
        cache: dict[tuple[str, int], Value] = self.__dict__.setdefault("_cache", {})
        if (make.__name__, n_times) not in cache:
            cache[make.__name__, n_times] = make(n_times)
        return cache[make.__name__, n_times]

    def _harmonics(self) -> Floats:
        """Return (n_keys, N_HARMONICS) in Hz, with 0 for those above the usable band."""
        harmonics = np.outer(self.frequencies, np.arange(1, N_HARMONICS + 1))
        usable = harmonics <= top_frequency(self.sfreq)
        usable[:, 0] = True
        return np.where(usable, harmonics, 0.0)

    def _waves(self, n_times: int) -> np.ndarray:
        """Return (n_keys, N_HARMONICS, n_times) complex waves of unit norm, or zeros."""
        harmonics = self._harmonics()[:, :, None]
        waves = np.exp(2j * np.pi * harmonics * np.arange(n_times) / self.sfreq)
        return np.where(harmonics > 0, waves / np.sqrt(n_times), 0)

    def _references(self, n_times: int) -> Floats:
        """Return (n_times, n_keys, 2 * N_HARMONICS): an orthonormal basis of each key's waves."""
        waves = self._waves(n_times)
        waves = waves - waves.mean(axis=2, keepdims=True)
        _, sizes, basis = np.linalg.svd(np.hstack([waves.real, waves.imag]), full_matrices=False)
        return np.ascontiguousarray((basis * (sizes > 1e-6)[:, :, None]).transpose(2, 0, 1))

    def _project(self, X: Floats) -> Floats:
        """Project (..., n_times) on each key's basis, to (..., n_keys, 2 * N_HARMONICS)."""
        basis = self._cached(self._references, X.shape[-1])
        flat = X.reshape(-1, X.shape[-1]) @ basis.reshape(len(basis), -1)
        return flat.reshape(*X.shape[:-1], *basis.shape[1:])

    def _band_gains(self, n_times: int) -> Floats:
        """Return the gains of sub-bands, the mth from m times the lowest key up (Chen et al. 2015).

        There are as many, up to N_BANDS, as the sampling rate leaves room for.
        """
        hz = fft.rfftfreq(2 * fft.next_fast_len(n_times, real=True), 1 / self.sfreq)
        top = max(top_frequency(self.sfreq), *self.frequencies)
        lows = min(self.frequencies) * np.arange(1, N_BANDS + 1)
        lows = lows[(lows < 0.8 * top) | (lows == lows[0])]
        inside = np.minimum(hz - lows[:, None], top - hz)
        return np.asarray(np.sin(np.pi / 2 * np.clip(inside / _EDGE_HZ + 1, 0, 1)))

    def _sub_bands(self, X: Floats) -> Floats:
        """Filter into (n_bands, *X.shape). It is zero-phase, but uses no sample after the epoch."""
        gains = self._cached(self._band_gains, X.shape[-1])
        spectrum = fft.rfft(X, 2 * (gains.shape[1] - 1))
        bands = fft.irfft(gains[:, None, None] * spectrum)[..., : X.shape[-1]]
        return np.asarray(bands - bands.mean(axis=-1, keepdims=True))


def combine_bands(scores: Floats) -> Floats:
    """Sum over the first axis, with less weight on higher sub-bands."""
    weights = np.arange(1, len(scores) + 1) ** -1.25 + 0.25
    return np.asarray(np.tensordot(weights, scores, 1), dtype=float)


def add_ridge(covariance: Floats, share: float = 1e-6) -> Floats:
    """Make (..., n, n) positive definite, even with a dead or duplicated channel."""
    diagonal = np.einsum("...ii->...i", covariance)
    ridge = share * diagonal + 1e-9 * diagonal.mean(axis=-1, keepdims=True) + 1e-100
    return np.asarray(covariance + ridge[..., None] * np.eye(covariance.shape[-1]))


def whiten(X: Floats) -> Floats:
    """Make the channels of each (n_channels, n_times) orthonormal."""
    root = np.linalg.cholesky(add_ridge(X @ X.swapaxes(-1, -2)))
    return np.asarray(np.linalg.inv(root) @ X)


def _centre_epochs(X: ArrayLike) -> Floats:
    epochs = as_epochs(X)
    return np.asarray(epochs - epochs.mean(axis=2, keepdims=True))
