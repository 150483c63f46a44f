"""Classifiers of single sites' band power, autoregressive coefficients or slow waves."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import logsumexp, softmax

from psybci.core.recording import Floats
from psybci.decoding.classwise import ClasswisePca
from psybci.decoding.imagery.base import ImageryClassifier, LinearClassifier
from psybci.decoding.imagery.covariance import CspLda
from psybci.decoding.imagery.spectra import (
    TINY,
    Band,
    bins,
    burg,
    compute_band_power,
    fit_adaptive_ar,
)


@dataclass(repr=False, eq=False)
class BandPowerLda(LinearClassifier):
    """Shrinkage LDA on the log band power of single sites.

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = BandPowerLda(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    default_bands: ClassVar[Sequence[Band]] = ((8, 13), (16, 26))

    def extract_features(self, epochs: Floats) -> Floats:
        return np.log(
            compute_band_power(self.at_sites(epochs), self.sfreq, self.used_bands()) + TINY
        )

    def spectra(self, summary: Floats) -> tuple[Floats, Sequence[Band]]:
        return summary, self.used_bands()


@dataclass(repr=False, eq=False)
class AarLda(LinearClassifier):
    """LDA on adaptive autoregressive coefficients.

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    order : int, default 6
        That of the autoregressive model.
    memory_s : float, default 1.0
        The time in which the memory fades by 1/e, in seconds.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = AarLda(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    order: int = 6
    memory_s: float = 1.0

    def extract_features(self, epochs: Floats) -> Floats:
        forgetting = np.exp(-1 / (self.memory_s * self.sfreq))
        return fit_adaptive_ar(self.at_sites(epochs), self.order, forgetting)


@dataclass(repr=False, eq=False)
class ArNetwork(ImageryClassifier):
    """Burg coefficients and a network with one hidden layer (Anderson and Sijercic 1996).

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    order : int, default 6
        That of the autoregressive model.
    n_hidden : int, default 20
        The units of the hidden layer.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = ArNetwork(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    order: int = 6
    n_hidden: int = 20
    hidden_: Floats = field(init=False)
    output_: Floats = field(init=False)

    def extract_features(self, epochs: Floats) -> Floats:
        return burg(self.at_sites(epochs), self.order)[0].reshape(len(epochs), -1)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPClassifier

        # Neighbouring coefficients are almost collinear, which stalls training unless whitened.
        centre = summary.mean(axis=0)
        values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(summary.T)))
        whiten = vectors / np.sqrt(values + 1e-4 * values.mean() + TINY)
        network = MLPClassifier(
            (self.n_hidden,), "tanh", solver="lbfgs", alpha=10.0, max_iter=150, random_state=0
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            network.fit((summary - centre) @ whiten, labels)
        first = whiten @ network.coefs_[0]
        self.hidden_ = np.vstack([first, network.intercepts_[0] - centre @ first])
        output = np.vstack([network.coefs_[1], network.intercepts_[1]])
        self.output_ = output if output.shape[1] > 1 else output * [-0.5, 0.5]
        return self

    def score_features(self, summary: Floats) -> Floats:
        hidden = np.tanh(summary @ self.hidden_[:-1] + self.hidden_[-1])
        return np.asarray(hidden @ self.output_[:-1] + self.output_[-1])


@dataclass(repr=False, eq=False)
class BinAida(ImageryClassifier):
    """Power in 2 Hz bins at 7, 9 ... 39 Hz, class-wise PCA, AIDA and Bayes' rule.

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    bayes : {"linear", "quadratic"}, default "linear"
        The decision rule in each subspace.
    n_features : int, default 0
        How many features AIDA keeps.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = BinAida(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    default_bands: ClassVar[Sequence[Band]] = bins(6, 40)
    extraction: ClassVar[str] = "aida"

    bayes: str = "linear"
    n_features: int = 0
    parts_: dict[str, Any] = field(init=False)

    def extract_features(self, epochs: Floats) -> Floats:
        return compute_band_power(self.at_sites(epochs), self.sfreq, self.used_bands())

    def spectra(self, summary: Floats) -> tuple[Floats, Sequence[Band]]:
        return np.log(summary + TINY), self.used_bands()

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        cpca = ClasswisePca(self.extraction, self.bayes, self.n_features or int(labels.max()))
        self.parts_ = {"cpca": cpca.fit(summary, labels)}
        return self

    def score_features(self, summary: Floats) -> Floats:
        return np.asarray(self.parts_["cpca"].predict_log_proba(summary))


class BinLda(BinAida):
    """Power in 2 Hz bins at 7, 9 ... 39 Hz, class-wise PCA, LDA and Bayes' rule.

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    bayes : {"linear", "quadratic"}, default "linear"
        The decision rule in each subspace.
    n_features : int, default 0
        How many features AIDA keeps.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = BinLda(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    extraction = "lda"


@dataclass(repr=False, eq=False)
class GaussianPrototypes(ImageryClassifier):
    """A few Gaussians for each class, with one diagonal covariance (Buttfield et al. 2006).

    After each trial, `adapt` moves them toward its log band powers.
    """

    n_prototypes: int = 2
    learning_rate: float = 0.05
    means_: Floats = field(init=False)
    variances_: Floats = field(init=False)

    def extract_features(self, epochs: Floats) -> Floats:
        power = compute_band_power(self.at_sites(epochs), self.sfreq, self.used_bands())
        return np.log(power + TINY).reshape(len(epochs), -1)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        from sklearn.cluster import KMeans

        clusters = KMeans(min(self.n_prototypes, np.bincount(labels).min()), random_state=0)
        classes = [summary[labels == label] for label in range(labels.max() + 1)]
        self.means_ = np.array([clusters.fit(own).cluster_centers_ for own in classes])
        self.variances_ = np.mean([own.var(axis=0) for own in classes], axis=0) + 1e-9
        return self

    def score_features(self, summary: Floats) -> Floats:
        return np.asarray(logsumexp(self._log_densities(summary), axis=2))

    def adapt(self, summary: Floats, label: int) -> None:
        shares = softmax(self._log_densities(summary)[:, label], axis=1)[..., None]
        offsets, self.means_ = summary[:, None] - self.means_[label], self.means_.copy()
        self.means_[label] += self.learning_rate * (shares * offsets).mean(axis=0)
        spread = (shares * offsets**2).sum(axis=1).mean(axis=0)
        self.variances_ = self.variances_ + self.learning_rate / 4 * (spread - self.variances_)

    def _log_densities(self, summary: Floats) -> Floats:
        offsets = summary[:, None, None] - self.means_
        return np.asarray(-0.5 * (offsets**2 / self.variances_).sum(axis=3))


MEAN_S = 0.05


@dataclass(repr=False, eq=False)
class MeansLda(LinearClassifier):
    """Shrinkage LDA on each site's mean voltage in steps of 50 ms (Blankertz et al. 2011).

    Its epochs must be as long as those that it was fitted to.
    """

    def extract_features(self, epochs: Floats) -> Floats:
        n_means = max(round(epochs.shape[2] / self.sfreq / MEAN_S), 1)
        steps = np.array_split(self.at_sites(epochs), min(n_means, epochs.shape[2]), axis=2)
        return np.stack([step.mean(axis=2) for step in steps], axis=2)


@dataclass(repr=False, eq=False)
class MeansAndRhythms(ImageryClassifier):
    """A classifier on slow waves and rhythms together.

    The slow wave and the fall in mu and beta are nearly independent, so their log odds add
    (Dornhege et al. 2004).
    """

    parts_: dict[str, Any] = field(init=False)

    def extract_features(self, epochs: Floats) -> Floats:
        return epochs

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        parts = {"means-lda": MeansLda(**self.get_params()), "csp-lda": CspLda(**self.get_params())}
        self.parts_ = {
            name: part.fit_features(part.extract_features(summary), labels, groups)
            for name, part in parts.items()
        }
        return self

    def score_features(self, summary: Floats) -> Floats:
        return np.asarray(sum(part.scores_of(summary) for part in self.parts_.values()))


MRP_DECODERS = {"means-csp": MeansAndRhythms, "means-lda": MeansLda}
