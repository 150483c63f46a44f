"""Class-wise PCA, then LDA or AIDA, then Bayes' rule (Das and Nenadic 2008, 2009)."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from psybci.core.recording import Floats


def fit_lda_directions(X: Floats, labels: np.ndarray) -> Floats:
    """Return the (n_features, n_classes - 1) directions that best separate the class means."""
    priors, _, within, between = _compute_scatter(X, labels)
    vectors: Floats = linalg.eigh(between, within)[1][:, ::-1]
    return vectors[:, : len(priors) - 1]


def fit_aida_directions(X: Floats, labels: np.ndarray, n_components: int) -> Floats:
    """Return (n_features, n_components) directions. Unlike LDA's, they also separate spreads."""
    priors, covariances, within, between = _compute_scatter(X, labels)
    values, vectors = linalg.eigh(within)
    whiten = vectors / np.sqrt(values) @ vectors.T
    measure = _log(whiten @ (within + between) @ whiten)
    for prior, covariance in zip(priors, covariances, strict=True):
        measure -= prior * _log(whiten @ covariance @ whiten)
    return np.asarray(whiten @ linalg.eigh(measure)[1][:, ::-1][:, :n_components])


class ClasswisePca(ClassifierMixin, BaseEstimator):
    """A classifier on class-wise PCA.

    `X` is (n_trials, ...), and each trial is flattened. Every class has a subspace of its own.

    `extraction` is "lda" or "aida", which keeps `n_components` features. `bayes` is "linear",
    with one pooled covariance, or "quadratic".
    """

    classes_: np.ndarray
    projections_: Floats
    means_: Floats
    precisions_: Floats
    constants_: Floats

    def __init__(
        self, extraction: str = "aida", bayes: str = "linear", n_components: int = 1
    ) -> None:
        self.extraction = extraction
        self.bayes = bayes
        self.n_components = n_components

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        if self.extraction not in ("lda", "aida") or self.bayes not in ("linear", "quadratic"):
            raise ValueError("extraction is lda or aida, and bayes is linear or quadratic")
        vectors = _flatten(X)
        self.classes_, labels = np.unique(y, return_inverse=True)
        groups = [vectors[labels == label] for label in range(len(self.classes_))]
        between = np.array([group.mean(axis=0) - groups[0].mean(axis=0) for group in groups[1:]])
        between /= np.linalg.norm(between, axis=1, keepdims=True) + 1e-300
        projections = []
        for group in groups:
            basis = linalg.orth(np.vstack([_find_components(group), between]).T)
            reduced = vectors @ basis
            if self.extraction == "lda":
                projections.append(basis @ fit_lda_directions(reduced, labels))
            else:
                projections.append(basis @ fit_aida_directions(reduced, labels, self.n_components))
        kept = min(projection.shape[1] for projection in projections)
        self.projections_ = np.array([projection[:, :kept] for projection in projections])
        self.means_ = np.array([[g.mean(axis=0) @ p for g in groups] for p in self.projections_])
        spreads = []
        for projection in self.projections_:
            priors, covariances, within, _ = _compute_scatter(vectors @ projection, labels)
            spreads.append(covariances if self.bayes == "quadratic" else [within] * len(groups))
        self.precisions_ = np.linalg.inv(np.array(spreads))
        self.constants_ = np.log(priors) + np.linalg.slogdet(self.precisions_)[1] / 2
        return self

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """Return each class's highest log posterior in any subspace, normalised."""
        check_is_fitted(self)
        offsets = (_flatten(X) @ self.projections_)[:, None] - self.means_[:, :, None]
        distances = ((offsets @ self.precisions_) * offsets).sum(axis=3)
        posteriors = log_softmax(self.constants_[..., None] - distances / 2, axis=1)
        return np.asarray(log_softmax(posteriors.max(axis=0).T, axis=1))

    def predict_proba(self, X: ArrayLike) -> Floats:
        return np.exp(self.predict_log_proba(X))

    def decision_function(self, X: ArrayLike) -> Floats:
        """Return the log odds of the greater of two classes, or else each one's log probability."""
        log_p = self.predict_log_proba(X)
        return log_p[:, 1] - log_p[:, 0] if log_p.shape[1] == 2 else log_p

    def predict(self, X: ArrayLike) -> np.ndarray:
        return np.asarray(self.classes_[self.predict_log_proba(X).argmax(axis=1)])


def _flatten(X: ArrayLike) -> Floats:
    trials = np.asarray(X, dtype=float)
    return trials.reshape(len(trials), -1)


def _find_components(group: Floats) -> Floats:
    """Return the components whose variance is above the mean."""
    _, singular, components = linalg.svd(group - group.mean(axis=0), full_matrices=False)
    variances = singular[: max(len(group) - 1, 1)] ** 2
    return np.asarray(components[: np.sum(variances > variances.mean())])


def _compute_scatter(X: Floats, labels: np.ndarray) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the priors, and the covariances of each class, within classes and between them."""
    groups = [X[labels == label] for label in np.unique(labels)]
    priors = np.array([len(group) / len(X) for group in groups])
    covariances = np.array([np.atleast_2d(np.cov(group.T, bias=True)) for group in groups])
    # A small class can have fewer trials than there are features.
    covariances += 1e-6 * np.diag(X.var(axis=0) + 1e-300)
    offsets = np.array([group.mean(axis=0) for group in groups]) - X.mean(axis=0)
    return priors, covariances, np.tensordot(priors, covariances, 1), offsets.T * priors @ offsets


def _log(matrix: Floats) -> Floats:
    values, vectors = linalg.eigh(matrix)
    return np.asarray(vectors * np.log(values) @ vectors.T)
