"""Decoders of the slow waves around a movement."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.imagery.base import ImageryClassifier, LinearClassifier
from psybci.decoding.imagery.covariance import CspLda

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
