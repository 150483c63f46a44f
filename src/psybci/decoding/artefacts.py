"""Artifact handling: clipping large deflections, and interpolating failed channels."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from psybci.core.recording import Floats


def find_live_channels(epochs: Floats) -> np.ndarray:
    """Return (n_epochs, n_channels): whether the channel has a signal in that epoch."""
    return np.asarray(np.isfinite(epochs[:, :, 0]))


def usable(epochs: Floats) -> np.ndarray:
    """Tell for each epoch whether at least half of the channels have a signal."""
    return np.asarray(find_live_channels(epochs).mean(axis=1) >= 0.5)


def estimate_scale(epochs: Floats) -> Floats:
    """Return the standard deviation that each channel would have without artefacts."""
    live = find_live_channels(epochs)
    medians = [
        np.median(np.abs(epochs[rows, channel])) if rows.any() else np.nan
        for channel, rows in enumerate(live.T)
    ]
    return np.array([1.4826 * median for median in medians])


class ArtifactHandler(TransformerMixin, BaseEstimator):
    """A transformer that clips large deflections, and rebuilds NaN channels by regression."""

    scale_: Floats
    covariance_: Floats

    def __init__(self, clip: float = 4.0, reject: float = 8.0) -> None:
        self.clip = clip
        self.reject = reject

    def fit(self, X: Floats, y: Any = None) -> Self:
        self.scale_ = estimate_scale(X)
        rows = np.nan_to_num(self.clipped(X)).transpose(1, 0, 2).reshape(X.shape[1], -1)
        covariance = rows @ rows.T / rows.shape[1]
        # The ridge keeps the regression solvable under an average reference.
        self.covariance_ = covariance + 1e-3 * np.diag(self.scale_**2)
        return self

    def transform(self, X: Floats) -> Floats:
        X = self.clipped(X)
        live = find_live_channels(X)
        if live.all():
            return X
        for row in np.flatnonzero(~live.all(axis=1)):
            good = live[row]
            weights = np.linalg.solve(self.covariance_[good][:, good], self.covariance_[good])
            X[row, ~good] = weights[:, ~good].T @ X[row, good]
        return X

    def excess(self, X: Floats) -> Floats:
        """Return each epoch's largest deflection over the rejection limit.

        Above 1 is an artefact.
        """
        peaks = np.nan_to_num(np.abs(X).max(axis=2)) / self.scale_
        return np.asarray(peaks.max(axis=1) / self.reject)

    def clipped(self, X: Floats) -> Floats:
        limit = self.clip * self.scale_[:, None]
        return np.asarray(np.minimum(np.maximum(X, -limit), limit))


def clean_epochs(epochs: Floats, handler: ArtifactHandler | None) -> Floats:
    """Clean epochs for scoring. An uncalibrated model has no handler, and ignores NaN."""
    return np.nan_to_num(epochs) if handler is None else handler.transform(epochs)
