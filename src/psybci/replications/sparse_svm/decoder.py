"""A classifier that gives most features no weight."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.imagery.base import split_weights
from psybci.decoding.imagery.features import BandPowerLda
from psybci.decoding.imagery.spectra import TINY


@dataclass(repr=False, eq=False)
class SparseSvm(BandPowerLda):
    """A linear SVM with an L1 penalty, on log band power (Shenoy et al. 2008)."""

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        from sklearn.svm import LinearSVC

        features = self.control_features(summary)
        centre, scale = features.mean(axis=0), features.std(axis=0) + TINY
        # The penalty is that of one example a trial, however many segments it has.
        weight = 0.3 * len(np.unique(groups)) / len(labels)
        svm = LinearSVC(
            penalty="l1", C=weight, class_weight="balanced", max_iter=20_000, random_state=0
        )
        weights, offsets = split_weights(svm.fit((features - centre) / scale, labels))
        # With every weight at 0 there would be no signal to scale.
        self.coef_ = (weights if weights.any() else 1e-6 * np.eye(*weights.shape)) / scale
        self.intercept_ = offsets - self.coef_ @ centre
        return self

    def choices(self) -> str:
        return f"{np.sum(self.coef_.any(axis=0))} of {self.coef_.shape[1]} features"
