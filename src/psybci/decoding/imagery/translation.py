"""From features to a control signal that adapts after each trial, or to a switch."""

from collections import deque
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from psybci.core.recording import Floats
from psybci.decoding.imagery.spectra import average_groups

LIMIT = 3.0
START_TRIALS = 6.0
RIDGE = 0.02
# Starting weights are taken to explain this much of the target's level.
START_R = 0.5


class Translation(BaseEstimator):
    """The adaptive scaling from features to a control signal.

    M = a (w f + b) for each axis, with a and b such that M has mean 0 and variance 1.

    Refitting w by least squares on the targets' levels is Wolpaw's rule, and for two classes it
    is also the direction of Berlin's adaptive LDA. The past is kept as running moments, so a
    step costs the same however long the run has been.
    """

    start_: Floats
    weights_: Floats
    centre_: Floats
    covariance_: Floats
    cross_: Floats
    level_variance_: Floats
    counts_: np.ndarray
    """The trials that the moments rest on, and how many of them refitted the weights."""

    @classmethod
    def untrained(cls, weights: Floats) -> Self:
        """Make one for features whose weighted sum is near 0 for anyone, as a contrast's is."""
        translation, (n_axes, n_features) = cls(), weights.shape
        translation.start_ = translation.weights_ = weights
        translation.centre_, translation.covariance_ = np.zeros(n_features), np.eye(n_features)
        translation.cross_, translation.level_variance_ = np.zeros_like(weights), np.ones(n_axes)
        translation.counts_ = np.zeros(2, int)
        return translation

    @classmethod
    def calibrated(
        cls, weights: Floats, features: Floats, labels: np.ndarray, n_trials: int
    ) -> Self:
        translation = cls.untrained(weights)
        translation.centre_ = average_groups(features, labels).mean(axis=0)
        offsets = features - translation.centre_
        translation.covariance_ = offsets.T @ offsets / len(offsets)
        translation.counts_ = np.array([n_trials, 0])
        return translation

    @property
    def n_refits(self) -> int:
        return int(self.counts_[1])

    def control(self, features: Floats) -> Floats:
        """Return the (n_axes,) signal, clipped so that one wild window cannot throw the cursor."""
        signal = self.weights_ @ (features - self.centre_) / self._spread(self.weights_)
        return np.asarray(np.clip(signal, -LIMIT, LIMIT))

    def adapt(
        self, features: Floats, level: Floats | None, track_trials: float, memory_trials: float
    ) -> None:
        """Learn from a trial's (n_updates, n_features). With its target's `level`, refit too."""
        n_trials, n_refits = self.counts_ + np.array([1, level is not None])
        self.counts_ = np.array([n_trials, n_refits])
        if n_trials == 1:
            self.centre_ = features.mean(axis=0)
        # The limit keeps one trial of artefacts from upsetting the gain for many.
        limit = 2 * LIMIT * np.sqrt(np.diag(self.covariance_))
        offsets = np.clip(features - self.centre_, -limit, limit)
        slow, shift = 1 / min(n_trials + 1, memory_trials), offsets.mean(axis=0)
        latest = offsets.T @ offsets / len(offsets)
        self.covariance_ = self.covariance_ + slow * (latest - self.covariance_)
        if level is not None:
            rate = 1 / min(n_refits + START_TRIALS, memory_trials)
            if n_refits == 1:
                scaled = self.start_ / self._spread(self.start_)[:, None]
                self.cross_ = START_R * scaled @ self.covariance_
            self.cross_ = self.cross_ + rate * (np.outer(level, shift) - self.cross_)
            self.level_variance_ = self.level_variance_ + rate * (level**2 - self.level_variance_)
            self._refit()
            # What the target explains is not drift.
            shift = shift - level / self.level_variance_ @ self.cross_
        self.centre_ = self.centre_ + shift / min(n_trials, track_trials)

    def _refit(self) -> None:
        self.weights_ = np.zeros_like(self.start_)
        for row, cross, used in zip(self.weights_, self.cross_, self.start_ != 0, strict=True):
            covariance = self.covariance_[used][:, used]
            ridge = np.diag(RIDGE * np.diag(covariance) + 1e-300)
            row[used] = np.linalg.solve(covariance + ridge, cross[used])

    def _spread(self, weights: Floats) -> Floats:
        return np.asarray(np.sqrt(np.vecdot(weights @ self.covariance_, weights)) + 1e-300)


@dataclass(frozen=True)
class Thresholds:
    off: float
    on: float

    @classmethod
    def between(cls, idle: Floats, active: Floats) -> Self:
        """Place the thresholds between the averaged probabilities of the two states.

        Each starts a third of the way in from its own state's median, and moves out toward that
        median until only 5% of the other state's values would cross it.
        """
        low, high = sorted([float(np.median(idle)), float(np.median(active))])
        third = (high - low) / 3
        return cls(
            off=float(np.clip(np.quantile(active, 0.05), low, low + third)),
            on=float(np.clip(np.quantile(idle, 0.95), high - third, high)),
        )


class Switch:
    """An on/off switch with hysteresis.

    Starts off. Between the thresholds it stays as it is, so holding a state is easy.
    """

    def __init__(self, thresholds: Thresholds, n_averaged: int) -> None:
        self._thresholds = thresholds
        self._recent = deque([0.0] * n_averaged, maxlen=n_averaged)
        self._on = False

    def update(self, probability: float) -> tuple[float, bool]:
        """Return the average and the state. NaN counts as 0, so a device stops without signal."""
        self._recent.append(float(np.nan_to_num(probability)))
        average = sum(self._recent) / len(self._recent)
        self._on = average > (self._thresholds.off if self._on else self._thresholds.on)
        return average, self._on
