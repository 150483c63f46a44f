"""A network that tells movements apart by their readiness potentials."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.imagery.features import ArNetwork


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
