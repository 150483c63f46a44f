"""Estimators whose output is a quantity, and not a class."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_discrete_are
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.covariance import LedoitWolf
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold

from psybci.core.recording import Floats
from psybci.decoding.imagery.spatial import spatial_filter
from psybci.decoding.imagery.spectra import Band, band_power
from psybci.errors import PsybciError

TINY = 1e-30
PENALTIES = np.logspace(-2, 2, 5)
INNER_FOLDS = 4


@dataclass(repr=False, eq=False)
class _OfBands(BaseEstimator):
    """The base of estimators on band powers.

    `X` is (n_epochs, n_channels, n_times) at `sfreq`. Bands above half of that are left out.
    """

    sfreq: float
    ch_names: Sequence[str]
    bands: Sequence[Band]
    spatial: str = "none"
    sites: Sequence[str] = ()

    def derivation(self) -> tuple[tuple[str, ...], Floats]:
        return spatial_filter(self.spatial, self.ch_names, self.sites)

    def used_bands(self) -> list[Band]:
        if not (bands := [band for band in self.bands if 0 <= band[0] < band[1] <= self.sfreq / 2]):
            raise PsybciError(f"None of decoder.bands rises and ends below {self.sfreq / 2:g} Hz.")
        return bands

    def log_power(self, X: Floats) -> Floats:
        """(n_epochs, n_sites, n_bands)."""
        return np.log(band_power(self.derivation()[1] @ X, self.sfreq, self.used_bands()) + TINY)


@dataclass(repr=False, eq=False)
class BandRidge(RegressorMixin, _OfBands):
    """Ridge regression on each site's log band powers and its mean voltage (Schalk et al. 2007).

    The penalty is chosen on stretches of unbroken time, because neighbouring epochs overlap.
    """

    mean_: Floats = field(init=False)
    scale_: Floats = field(init=False)
    coef_: Floats = field(init=False)
    intercept_: Floats = field(init=False)

    def features(self, X: Floats) -> Floats:
        means = (self.derivation()[1] @ X).mean(axis=2, keepdims=True)
        both: Floats = np.concatenate([self.log_power(X), 1e6 * means], axis=2)
        return both.reshape(len(X), -1)

    def fit(self, X: Floats, y: Floats) -> Self:
        features = self.features(X)
        self.mean_, self.scale_ = features.mean(axis=0), features.std(axis=0) + 1e-9
        ridge = RidgeCV(PENALTIES * len(y), cv=KFold(INNER_FOLDS), scoring="neg_mean_squared_error")
        ridge.fit((features - self.mean_) / self.scale_, y)
        self.coef_, self.intercept_ = np.atleast_2d(ridge.coef_), np.atleast_1d(ridge.intercept_)
        return self

    def predict(self, X: Floats) -> Floats:
        return np.asarray(
            (self.features(X) - self.mean_) / self.scale_ @ self.coef_.T + self.intercept_
        )


@dataclass(repr=False, eq=False)
class SpectralPca(BandRidge):
    """Ridge regression on each site's mean voltage and its broadband power (Miller et al. 2009).

    Broadband power is the first principal component, over frequency, of the log spectra.
    """

    component_: Floats = field(init=False)

    def log_power(self, X: Floats) -> Floats:
        return super().log_power(X) @ self.component_

    def fit(self, X: Floats, y: Floats) -> Self:
        spectra = super().log_power(X)
        centred = (spectra - spectra.mean(axis=0)).reshape(-1, spectra.shape[2])
        self.component_ = PCA(1).fit(centred).components_.T
        return super().fit(X, y)


@dataclass(repr=False, eq=False)
class Kalman(RegressorMixin, _OfBands):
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
        states, seen = (
            np.hstack([y - y.mean(axis=0), np.gradient(y, axis=0)]),
            seen - seen.mean(axis=0),
        )
        moves, emits = (
            np.linalg.lstsq(states[:-1], states[1:])[0].T,
            np.linalg.lstsq(states, seen)[0].T,
        )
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


@dataclass(repr=False, eq=False)
class BandLevel(_OfBands):
    """A band's power as a level for neurofeedback.

    Log band power, in standard deviations of a baseline, beyond the level that it passed for a
    `share` of the time. With the `direction` down, less power is more.
    """

    share: float = 0.6
    direction: str = "up"

    threshold_: Floats = field(init=False)
    spread_: Floats = field(init=False)

    def fit(self, X: Floats, y: Any = None) -> Self:
        levels = self._levels(X)
        self.threshold_ = np.quantile(levels, 1 - self.share, axis=0)
        self.spread_ = levels.std(axis=0) + 1e-9
        return self

    def predict(self, X: Floats) -> Floats:
        return np.asarray((self._levels(X) - self.threshold_) / self.spread_)

    def _levels(self, X: Floats) -> Floats:
        return np.asarray(
            (1 if self.direction == "up" else -1) * self.log_power(X).mean(axis=(1, 2))[:, None]
        )
