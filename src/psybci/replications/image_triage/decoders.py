"""The decoders that Parra et al. (2008) compare with HDCA."""

from collections.abc import Sequence

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.svm import l1_min_c

from psybci.core.channels import load_electrode_positions
from psybci.core.recording import Floats
from psybci.decoding.erp.bilinear import Bilinear
from psybci.decoding.erp.linear import LinearErpClassifier, measure_scale


class SmoothBilinear(Bilinear):
    """The bilinear model, whose weights are also alike at sites within about `smooth_m` metres."""

    def __init__(
        self,
        sfreq: float = 40.0,
        ch_names: Sequence[str] = (),
        rank: int = 2,
        smooth_m: float = 0.03,
    ) -> None:
        super().__init__(sfreq, rank, penalty=2.0)
        self.ch_names, self.smooth_m = ch_names, smooth_m

    def _make_space_basis(self, epochs: Floats) -> Floats:
        known, names = load_electrode_positions(), self.ch_names or [""] * epochs.shape[1]
        points = np.array([known.get(name.casefold(), [np.nan] * 3) for name in names])
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        # A site whose place is not known has no neighbours.
        prior = np.nan_to_num(np.exp(-distances / self.smooth_m))
        np.fill_diagonal(prior, 1 + 1e-6)
        return np.asarray(np.linalg.cholesky(prior).T / measure_scale(epochs).mean())


class SparseLogistic(LinearErpClassifier):
    """Logistic regression with an L1 penalty, a tenth of that which would leave no weight."""

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        scale = measure_scale(epochs)
        X = (epochs / scale).reshape(len(epochs), -1)
        weight = 10 * l1_min_c(X, evoked, loss="log", fit_intercept=False)
        logistic = LogisticRegression(C=weight, l1_ratio=1, solver="liblinear", random_state=0)
        logistic.fit(X, evoked)
        self.coef_ = logistic.coef_.reshape(epochs.shape[1:]) / scale
        self.intercept_ = logistic.intercept_


class BestWindows(LinearErpClassifier):
    """Logistic regression on each channel's mean in the 100 ms where the classes differ most."""

    def __init__(self, sfreq: float = 40.0) -> None:
        self.sfreq = sfreq

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        times = np.arange(epochs.shape[2])
        windows = np.abs(times[:, None] - times) <= 0.05 * self.sfreq
        means = epochs @ windows
        scale = means.std(axis=0) + 1e-30
        difference = means[evoked].mean(axis=0) - means[~evoked].mean(axis=0)
        best = np.abs(difference / scale).argmax(axis=1)
        chosen = np.arange(len(best)), best
        fitted = LogisticRegression().fit(means[:, *chosen] / scale[chosen], evoked)
        self.coef_ = (fitted.coef_[0] / scale[chosen])[:, None] * windows[best]
        self.intercept_ = fitted.intercept_
