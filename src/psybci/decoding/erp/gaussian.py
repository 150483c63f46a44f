"""ERP decoders that model each class's density."""

from typing import ClassVar

import numpy as np
from scipy.special import logsumexp

from psybci.core.recording import Floats
from psybci.decoding.classwise import ClasswisePca
from psybci.decoding.erp.linear import ErpClassifier, measure_scale


class CpcaAida(ErpClassifier):
    """Class-wise PCA, AIDA and Bayes' rule, as in the UC Irvine speller.

    Parameters
    ----------
    bayes : {"linear", "quadratic"}, default "linear"
        The decision rule in each subspace.
    n_features : int, default 1
        How many features AIDA keeps.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> CpcaAida().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    extraction: ClassVar[str] = "aida"
    parts_: dict[str, ClasswisePca]

    def __init__(self, bayes: str = "linear", n_features: int = 1) -> None:
        self.bayes = bayes
        self.n_features = n_features

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        cpca = ClasswisePca(self.extraction, self.bayes, self.n_features)
        self.parts_ = {"cpca": cpca.fit(epochs, evoked)}

    def _decision_function(self, epochs: Floats) -> Floats:
        return self.parts_["cpca"].decision_function(epochs)


class CpcaLda(CpcaAida):
    """Class-wise PCA, LDA and Bayes' rule.

    Parameters
    ----------
    bayes : {"linear", "quadratic"}, default "linear"
        The decision rule in each subspace.
    n_features : int, default 1
        How many features AIDA keeps.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> CpcaLda().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    extraction = "lda"


class GaussianMixtures(ErpClassifier):
    """A few Gaussian prototypes for each class (Buttfield et al. 2006).

    They have diagonal covariances, on samples that are first decorrelated.

    Parameters
    ----------
    n_prototypes : int, default 2
        The Gaussians of each class.
    n_components : int, default 32
        The decorrelated components that are kept.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> GaussianMixtures().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    whitener_: Floats
    means_: Floats
    variances_: Floats
    constants_: Floats

    def __init__(self, n_prototypes: int = 2, n_components: int = 32) -> None:
        self.n_prototypes = n_prototypes
        self.n_components = n_components

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        from sklearn.mixture import GaussianMixture

        scale = np.repeat(measure_scale(epochs), epochs.shape[2])
        flat = epochs.reshape(len(epochs), -1) / scale
        noise = np.vstack([flat[rows] - flat[rows].mean(axis=0) for rows in (evoked, ~evoked)])
        _, sizes, axes = np.linalg.svd(noise / np.sqrt(len(noise)), full_matrices=False)
        # What the band-pass has all but removed must not be blown up again.
        kept = sizes > 0.02 * sizes[0]
        kept[self.n_components :] = False
        whitener = axes[kept].T / sizes[kept]
        self.whitener_ = whitener / scale[:, None]
        fitted, priors = [], []
        for rows in (~evoked, evoked):
            mixture = GaussianMixture(
                self.n_prototypes, covariance_type="diag", reg_covar=0.1, random_state=0
            )
            fitted.append(mixture.fit(flat[rows] @ whitener))
            priors.append(mixture.weights_ * rows.mean())
        self.means_ = np.array([mixture.means_ for mixture in fitted])
        # The paper gives the prototypes of a class one covariance. Few errors cannot pin theirs
        # down, so each is shrunk toward that of both classes.
        own = np.array([[mixture.weights_ @ mixture.covariances_] for mixture in fitted])
        self.variances_ = 0.2 * own + 0.8 * own.mean(axis=0)
        self.constants_ = np.log(priors) - np.log(self.variances_).sum(axis=2) / 2

    def _decision_function(self, epochs: Floats) -> Floats:
        points = epochs.reshape(len(epochs), 1, 1, -1) @ self.whitener_
        distances = ((points - self.means_) ** 2 / self.variances_).sum(axis=3)
        return np.diff(logsumexp(self.constants_ - distances / 2, axis=2))[:, 0]
