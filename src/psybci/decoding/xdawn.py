"""xDAWN spatial filters with shrinkage LDA."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.utils.validation import check_is_fitted

from psybci.decoding.epochs import as_epochs
from psybci.recording import Floats


class XdawnLda(ClassifierMixin, BaseEstimator):
    """Tells epochs with an evoked response from those without (Rivet et al. 2009).

    `X` is (n_epochs, n_channels, n_times), band-passed and decimated. `y` has two classes, of
    which the greater evokes the response. Fitted, it holds plain arrays only:
    `filters_` (n_filters, n_channels), `coef_` (n_filters, n_times) and `intercept_`.
    """

    classes_: np.ndarray
    filters_: Floats
    coef_: Floats
    intercept_: Floats

    def __init__(self, n_filters: int = 4) -> None:
        self.n_filters = n_filters

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        # pyRiemann takes seconds to import, and online scoring has no need of it.
        from pyriemann.spatialfilters import Xdawn

        epochs = as_epochs(X)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) != 2:
            raise ValueError(f"XdawnLda needs two classes, got {self.classes_.tolist()}")
        # At unit variance the ridge, needed under an average reference, suits every channel.
        scale = epochs.std(axis=(0, 2))
        scale[scale == 0] = 1.0
        scaled = epochs / scale[:, None]
        rows = scaled.transpose(1, 0, 2).reshape(len(scale), -1)
        baseline = rows @ rows.T / rows.shape[1] + 1e-6 * np.eye(len(scale))
        xdawn = Xdawn(self.n_filters, classes=[1], baseline_cov=baseline).fit(scaled, labels)
        self.filters_ = xdawn.filters_ / scale
        sources = self.filters_ @ epochs
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        lda.fit(sources.reshape(len(sources), -1), labels)
        self.coef_ = lda.coef_.reshape(sources.shape[1:])
        self.intercept_ = lda.intercept_
        return self

    def decision_function(self, X: ArrayLike) -> Floats:
        """(n_epochs,): the log odds of the greater class."""
        check_is_fitted(self)
        sources = self.filters_ @ as_epochs(X)
        odds: Floats = (sources * self.coef_).sum(axis=(1, 2)) + self.intercept_
        return odds

    def predict_proba(self, X: ArrayLike) -> Floats:
        greater = expit(self.decision_function(X))
        return np.column_stack([1 - greater, greater])

    def predict(self, X: ArrayLike) -> np.ndarray:
        greater = self.decision_function(X) > 0
        return np.where(greater, self.classes_[1], self.classes_[0])
