"""Decoders of the slow waves around a movement."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.imagery.base import ImageryClassifier, LinearClassifier
from psybci.decoding.imagery.covariance import CspLda
from psybci.decoding.imagery.features import ArNetwork
from psybci.decoding.imagery.spectra import by_trial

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


@dataclass(repr=False, eq=False)
class EndsNetwork(ArNetwork):
    """A small network on each site's voltage at the two ends of an epoch (Hiraiwa et al. 1990)."""

    n_hidden: int = 10

    def extract_features(self, epochs: Floats) -> Floats:
        return 1e6 * self.at_sites(epochs)[..., [0, -1]].reshape(len(epochs), -1)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        super().fit_features(summary, labels, groups)
        # Rest is far the commonest class, and the others' decoders take all to be as likely.
        self.output_[-1] -= np.log(np.bincount(labels))
        return self


@dataclass(repr=False, eq=False)
class HiddenMarkov(ImageryClassifier):
    """A state of rest, and three in a row for each movement (Shenoy and Rao 2005).

    A class scores the likelihood of going through its states. The labels give the states, so there
    is nothing to learn by Baum-Welch. The commonest class is taken for rest.
    """

    means_: Floats = field(init=False)
    whitener_: Floats = field(init=False)

    def extract_features(self, epochs: Floats) -> Floats:
        steps = np.array_split(1e6 * self.at_sites(epochs), min(6, epochs.shape[2]), axis=2)
        return np.stack([step.mean(axis=2) for step in steps], axis=1)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        thirds = np.stack([part.mean(axis=1) for part in np.array_split(summary, 3, axis=1)], 1)
        self.means_ = by_trial(thirds, labels)
        rest = np.bincount(labels).argmax()
        self.means_[rest] = self.means_[rest].mean(axis=0)
        noise = np.atleast_2d(np.cov(summary[labels == rest].reshape(-1, summary.shape[2]).T))
        self.whitener_ = np.linalg.inv(np.linalg.cholesky(noise + 1e-6 * np.eye(len(noise))))
        return self

    def score_features(self, summary: Floats) -> Floats:
        offsets = (summary[:, :, None, None] - self.means_) @ self.whitener_.T
        emitted, onward = -0.5 * (offsets**2).sum(axis=4), 3 / summary.shape[1]
        forward = emitted[:, 0] + [0, -np.inf, -np.inf]
        for step in emitted.swapaxes(0, 1)[1:]:
            before = np.pad(forward, ((0, 0), (0, 0), (1, 0)), constant_values=-np.inf)[..., :3]
            forward = step + np.logaddexp(forward + np.log1p(-onward), before + np.log(onward))
        return np.asarray(forward[..., 2])


MRP_DECODERS = {
    "means-csp": MeansAndRhythms,
    "means-lda": MeansLda,
    "ends-network": EndsNetwork,
    "hidden-markov": HiddenMarkov,
}
