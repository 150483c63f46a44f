"""What the imagery estimators share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.utils.validation import check_is_fitted

from psybci.core.recording import Floats
from psybci.decoding.epochs import as_epochs
from psybci.decoding.imagery.spatial import make_spatial_filter
from psybci.decoding.imagery.spectra import Band
from psybci.errors import PsybciError


@dataclass(repr=False, eq=False)
class ImageryClassifier(ClassifierMixin, BaseEstimator):
    """The base of the imagery classifiers.

    `X` is (n_epochs, n_channels, n_times) at `sfreq`, and may be of any length after fitting.

    Work is split in two, so that cross-validation does the costly part once. `extract_features`
    learns nothing, and `fit_features` and `score_features` see only its result, the summary.
    `spatial` and `sites` are those of `make_spatial_filter`, and need `ch_names` unless `spatial`
    is "none" or "car".
    """

    default_bands: ClassVar[Sequence[Band]] = ((8, 30),)
    can_pick_classes: ClassVar[bool] = True

    sfreq: float
    ch_names: Sequence[str] = ()
    spatial: str = "car"
    sites: Sequence[str] = ()
    bands: Sequence[Band] = ()
    classes_: np.ndarray = field(init=False)

    def extract_features(self, epochs: Floats) -> Floats:
        raise NotImplementedError

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        """Fit to `labels` that count from 0.

        Epochs with one number in `groups` are of one trial.
        """
        raise NotImplementedError

    def score_features(self, summary: Floats) -> Floats:
        """Return (n_epochs, n_classes) log probabilities, but for a constant in each row."""
        raise NotImplementedError

    def spectra(self, summary: Floats) -> tuple[Floats, Sequence[Band]] | None:
        """Return (n_epochs, n_sites, n_bands) spectra and the bands, for r2 screening, or None."""
        return None

    def control_features(self, summary: Floats) -> Floats:
        """Return the (n_epochs, n_features) values that a control signal is a weighted sum of."""
        return np.diff(self.score_features(summary), axis=1)

    def starting_weights(self) -> Floats:
        """Return the (n_axes, n_features) weights that adaptation starts from. A 0 stays 0."""
        return np.ones((1, 1))

    def choices(self) -> str:
        """Return what fitting chose, in words."""
        return ""

    def temper(self, held_out: Floats, labels: np.ndarray) -> float:
        # The factor by which it has changed its scores. Only a lab's estimator needs one.
        return 1.0

    def control_features_of(self, epochs: Floats) -> Floats:
        return self.control_features(self.extract_features(epochs))

    def scores_of(self, epochs: Floats) -> Floats:
        return self.score_features(self.extract_features(epochs))

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        classes, labels = np.unique(y, return_inverse=True)
        trials = np.arange(len(labels)) if groups is None else np.asarray(groups)
        self.fit_features(self.extract_features(as_epochs(X)), labels, trials)
        self.classes_ = classes
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return np.asarray(softmax(self.scores_of(as_epochs(X)), axis=1))

    def predict(self, X: ArrayLike) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def derivation(self, n_channels: int) -> tuple[tuple[str, ...], Floats]:
        names = self.ch_names or [f"Ch{number + 1}" for number in range(n_channels)]
        return make_spatial_filter(self.spatial, names, self.sites)

    def at_sites(self, epochs: Floats) -> Floats:
        return self.derivation(epochs.shape[1])[1] @ epochs

    def used_bands(self) -> Sequence[Band]:
        """Return the given bands, or else the default ones that the sampling rate allows."""
        bands = self.bands or [band for band in self.default_bands if band[1] <= 0.45 * self.sfreq]
        if not bands or not all(0 <= low <= high - 1 <= self.sfreq / 2 - 1 for low, high in bands):
            raise PsybciError(
                f"Each of decoder.bands must be at least 1 Hz wide and end below "
                f"{self.sfreq / 2:g} Hz, which is half the rate that the decoder works at."
            )
        return bands


@dataclass(repr=False, eq=False)
class LinearClassifier(ImageryClassifier):
    """Shrinkage LDA on `control_features`, with every class equally likely."""

    coef_: Floats = field(init=False)
    intercept_: Floats = field(init=False)

    def control_features(self, summary: Floats) -> Floats:
        return summary.reshape(len(summary), -1)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        n_classes = int(labels.max()) + 1
        priors = np.full(n_classes, 1 / n_classes)
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=priors)
        self.coef_, self.intercept_ = split_weights(lda.fit(self.control_features(summary), labels))
        return self

    def score_features(self, summary: Floats) -> Floats:
        return self.control_features(summary) @ self.coef_.T + self.intercept_

    def starting_weights(self) -> Floats:
        return np.diff(self.coef_, axis=0)


def split_weights(fitted: Any) -> tuple[Floats, Floats]:
    """Return weights and an offset for each class, where scikit-learn keeps one row for two."""
    if len(fitted.coef_) > 1:
        return fitted.coef_, fitted.intercept_
    halves = np.array([-0.5, 0.5])
    return halves[:, None] * fitted.coef_, halves * fitted.intercept_
