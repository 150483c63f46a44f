"""A hidden Markov model of the slow wave before a movement."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.imagery.base import ImageryClassifier
from psybci.decoding.imagery.spectra import average_groups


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
        self.means_ = average_groups(thirds, labels)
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
