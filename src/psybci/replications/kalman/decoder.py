"""A Kalman filter that predicts a movement."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.linalg import solve_discrete_are
from sklearn.covariance import LedoitWolf

from psybci.core.recording import Floats
from psybci.decoding.continuous import BandEstimator


@dataclass(repr=False, eq=False)
class Kalman(BandEstimator):
    """A Kalman filter of position and velocity, on mean voltages (Pistohl et al. 2008).

    It runs through each epoch with its steady-state gain. Training epochs are `step_s` apart.
    """

    step_s: float = 0.1
    centres_: Floats = field(init=False)
    gain_: Floats = field(init=False)
    carried_: Floats = field(init=False)

    def fit(self, X: Floats, y: Floats) -> Self:
        seen = self._steps(X)[-1]
        self.centres_ = np.r_[y.mean(axis=0), seen.mean(axis=0)]
        states = np.hstack([y - y.mean(axis=0), np.gradient(y, axis=0)])
        seen = seen - seen.mean(axis=0)
        moves = np.linalg.lstsq(states[:-1], states[1:])[0].T
        emits = np.linalg.lstsq(states, seen)[0].T
        drift = LedoitWolf().fit(states[1:] - states[:-1] @ moves.T).covariance_
        noise = LedoitWolf().fit(seen - states @ emits.T).covariance_
        doubt = solve_discrete_are(moves.T, emits.T, drift, noise)
        self.gain_ = np.linalg.solve(emits @ doubt @ emits.T + noise, emits @ doubt).T
        self.carried_ = moves - self.gain_ @ emits @ moves
        return self

    def predict(self, X: Floats) -> Floats:
        n_outputs, states = len(self.gain_) // 2, np.zeros((len(X), len(self.gain_)))
        for seen in self._steps(X):
            states = states @ self.carried_.T + (seen - self.centres_[n_outputs:]) @ self.gain_.T
        return np.asarray(states[:, :n_outputs] + self.centres_[:n_outputs])

    def _steps(self, X: Floats) -> list[Floats]:
        n_steps = int(np.clip(X.shape[2] / self.sfreq / self.step_s + 0.5, 1, X.shape[2]))
        parts = np.array_split(1e6 * self.derivation()[1] @ X, n_steps, axis=2)
        return [part.mean(axis=2) for part in parts]
