"""Estimators whose output is a quantity, and not a class."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold

from psybci.core.recording import Floats
from psybci.decoding.imagery.spatial import make_spatial_filter
from psybci.decoding.imagery.spectra import Band, compute_band_power
from psybci.errors import PsybciError

TINY = 1e-30
PENALTIES = np.logspace(-2, 2, 5)
INNER_FOLDS = 4


@dataclass(repr=False, eq=False)
class BandEstimator(RegressorMixin, BaseEstimator):
    """The base of estimators on band powers.

    `X` is (n_epochs, n_channels, n_times) at `sfreq`. Bands above half of that are left out.
    """

    sfreq: float
    ch_names: Sequence[str]
    bands: Sequence[Band]
    spatial: str = "none"
    sites: Sequence[str] = ()

    def check_settings(self) -> None:
        """Raise if the sites or the bands do not suit the channels and the rate."""
        self.derivation()
        self.used_bands()

    def derivation(self) -> tuple[tuple[str, ...], Floats]:
        return make_spatial_filter(self.spatial, self.ch_names, self.sites)

    def used_bands(self) -> list[Band]:
        bands = [band for band in self.bands if 0 <= band[0] < band[1] <= self.sfreq / 2]
        if not bands:
            raise PsybciError(f"None of decoder.bands rises and ends below {self.sfreq / 2:g} Hz.")
        return bands

    def log_power(self, X: Floats) -> Floats:
        """Return (n_epochs, n_sites, n_bands)."""
        return np.log(
            compute_band_power(self.derivation()[1] @ X, self.sfreq, self.used_bands()) + TINY
        )


@dataclass(repr=False, eq=False)
class BandRidge(BandEstimator):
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
        standardised = (self.features(X) - self.mean_) / self.scale_
        return np.asarray(standardised @ self.coef_.T + self.intercept_)


@dataclass(repr=False, eq=False)
class BandLevel(BandEstimator):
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
        sign = 1 if self.direction == "up" else -1
        return np.asarray(sign * self.log_power(X).mean(axis=(1, 2))[:, None])
