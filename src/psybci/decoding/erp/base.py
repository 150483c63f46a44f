"""What the ERP estimators share."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError

from psybci.data.recording import Floats
from psybci.decoding.epochs import as_epochs
from psybci.renamed import renamed_methods


@renamed_methods(learn="_fit", judge="_decision_function")
class ErpClassifier(ClassifierMixin, BaseEstimator):
    """The base of the ERP classifiers.

    `X` is (n_epochs, n_channels, n_times), band-passed and decimated, in time order.

    `y` has two classes, of which the greater evokes the response. Fitted, it holds plain arrays.
    """

    classes_: np.ndarray

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        raise NotImplementedError

    def _decision_function(self, epochs: Floats) -> Floats:
        """`decision_function` without its checks, which cost more than the work online."""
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
        """(n_epochs,): the log odds of the greater class."""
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
    """The base of ERP classifiers with one weight for each channel and time.

    `coef_` is (n_channels, n_times).
    """

    coef_: Floats
    intercept_: Floats

    def _decision_function(self, epochs: Floats) -> Floats:
        return epochs.reshape(len(epochs), -1) @ self.coef_.ravel() + self.intercept_


def channel_scale(epochs: Floats) -> Floats:
    """(n_channels, 1). At unit variance, one ridge or penalty suits every channel."""
    scale = np.sqrt(np.einsum("nct,nct->c", epochs, epochs) / (len(epochs) * epochs.shape[2]))
    return np.where(scale > 0, scale, 1.0)[:, None]


def log_odds(evoked: np.ndarray) -> float:
    return float(np.log(evoked.sum() / (~evoked).sum()))


def batches(n_epochs: int) -> list[slice]:
    """Few enough epochs to stay in the processor's cache, so that time grows as the data does."""
    return [slice(first, first + 200) for first in range(0, n_epochs, 200)]
