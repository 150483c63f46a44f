"""Linear decoders whose weights factor into space and time (Parra et al. 2008)."""

from itertools import pairwise

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression

from psybci.core.recording import Floats
from psybci.decoding.erp.linear import LinearErpClassifier, batches, log_odds, measure_scale


class _Factored(LinearErpClassifier):
    """The base of classifiers whose weights factor into space and time.

    `patterns_` is (n_components, n_channels) and `courses_` (n_components, n_times): each
    component's forward model in space and in time.
    """

    patterns_: Floats
    courses_: Floats

    def _keep_factors(self, epochs: Floats, spatial: Floats, temporal: Floats) -> None:
        self.coef_ = spatial.T @ temporal
        centred = epochs - epochs.mean(axis=0)
        in_space, in_time = centred @ temporal.T, spatial @ centred
        outputs = np.einsum("nck,kc->nk", in_space, spatial)
        outputs /= (outputs**2).sum(axis=0) + 1e-300
        self.patterns_ = np.einsum("nck,nk->kc", in_space, outputs)
        self.courses_ = np.einsum("nkt,nk->kt", in_time, outputs)


class Hdca(_Factored):
    """Hierarchical discriminant component analysis (Parra et al. 2008).

    It has a spatial discriminant for each window, and a second level that combines them.

    Parameters
    ----------
    sfreq : float, default 40.0
        The rate of the epochs, in Hz.
    window_s : float, default 0.1
        The length of a window, in seconds.
    second_level : {"lda", "regression"}, default "lda"
        What combines the windows.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> Hdca().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    def __init__(
        self, sfreq: float = 40.0, window_s: float = 0.1, second_level: str = "lda"
    ) -> None:
        self.sfreq = sfreq
        self.window_s = window_s
        self.second_level = second_level

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        n_times = epochs.shape[2]
        n_windows = int(np.clip(round(n_times / self.sfreq / self.window_s), 1, n_times))
        windows = np.zeros((n_windows, n_times))
        edges = np.linspace(0, n_times, n_windows + 1).round().astype(int)
        for window, (first, stop) in zip(windows, pairwise(edges), strict=True):
            window[first:stop] = 1 / (stop - first)
        means = (epochs @ windows.T).transpose(2, 0, 1)
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        spatial = np.array([lda.fit(mean, evoked).coef_[0] for mean in means])
        second = lda if self.second_level == "lda" else LogisticRegression()
        second.fit(np.einsum("knc,kc->nk", means, spatial), evoked)
        self.intercept_ = second.intercept_
        self._keep_factors(epochs, spatial, second.coef_.T * windows)


class Bilinear(_Factored):
    """Logistic regression whose weights factor into space and time (Parra et al. 2008).

    Parameters
    ----------
    sfreq : float, default 40.0
        The rate of the epochs, in Hz.
    rank : int, default 2
        The rank of the weights.
    smooth_s : float, default 0.03
        The time over which the weights are smooth, in seconds.
    penalty : float, default 20.0
        The strength of the L2 penalty.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> Bilinear().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    def __init__(
        self, sfreq: float = 40.0, rank: int = 2, smooth_s: float = 0.03, penalty: float = 20.0
    ) -> None:
        self.sfreq = sfreq
        self.rank = rank
        self.smooth_s = smooth_s
        self.penalty = penalty

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        # In these bases, a plain penalty is a Gaussian-process prior on the weights.
        space = self._make_space_basis(epochs)
        time = self._make_time_basis(epochs.shape[2])
        X = space @ epochs @ time
        centre = X.mean(axis=0)
        flat, n_channels = (X - centre).reshape(len(X), -1), X.shape[1]
        rank = min(self.rank, *X.shape[1:])

        def loss(values: Floats) -> tuple[float, Floats]:
            u, v = np.split(values[1:].reshape(-1, rank), [n_channels])
            weights = (u @ v.T).ravel()
            odds, slope = np.empty(len(flat)), np.zeros(flat.shape[1])
            for rows in batches(len(flat)):
                odds[rows] = flat[rows] @ weights + values[0]
                slope += (expit(odds[rows]) - evoked[rows]) @ flat[rows]
            errors, slope = expit(odds) - evoked, slope.reshape(n_channels, -1)
            gradient = np.vstack([slope @ v, slope.T @ u]).ravel() + self.penalty * values[1:]
            fit = np.logaddexp(0, odds).sum() - odds @ evoked
            return fit + self.penalty / 2 * values[1:] @ values[1:], np.r_[errors.sum(), gradient]

        left, _, right = np.linalg.svd(X[evoked].mean(axis=0) - centre, full_matrices=False)
        start = np.r_[log_odds(evoked), 0.3 * np.vstack([left[:, :rank], right[:rank].T]).ravel()]
        options = {"maxiter": 200, "ftol": 1e-6}
        values = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
        u, v = np.split(values[1:].reshape(-1, rank), [n_channels])
        self.intercept_ = values[:1] - np.vdot(u @ v.T, centre)
        # Any rotation of the factors gives the same weights. This one has orthogonal components.
        left, sizes, right = np.linalg.svd(u @ v.T, full_matrices=False)
        self._keep_factors(epochs, (left * sizes)[:, :rank].T @ space, right[:rank] @ time.T)

    def _make_space_basis(self, epochs: Floats) -> Floats:
        """Whiten in part, so that directions with hardly any signal are not blown up."""
        scale = measure_scale(epochs)
        rows = (epochs / scale).transpose(1, 0, 2).reshape(len(scale), -1)
        values, vectors = np.linalg.eigh(rows @ rows.T / rows.shape[1])
        return np.asarray((vectors / np.sqrt(values + 0.05)).T / scale.T)

    def _make_time_basis(self, n_times: int) -> Floats:
        lags = np.subtract.outer(np.arange(n_times), np.arange(n_times)) / self.sfreq
        values, vectors = np.linalg.eigh(np.exp(-np.abs(lags) / self.smooth_s))
        return np.asarray(vectors * np.sqrt(values / values.max()))
