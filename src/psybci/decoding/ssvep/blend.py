"""The default SSVEP decoder: the others, weighted by how they do on held-out calibration data."""

import numpy as np
from scipy.stats import binom

from psybci.core.recording import Floats
from psybci.decoding.evidence import fit_weights, split_by_turn
from psybci.decoding.ssvep import spectral
from psybci.decoding.ssvep.base import SsvepDecoder
from psybci.decoding.ssvep.templates import Tdca, Trca
from psybci.decoding.ssvep.untrained import FilterBankCca

FEATURES = (*spectral.FEATURES, "fbcca", "trca", "tdca")
NEEDS_LOCKING = ("phase", "trca", "tdca")
_PARTS = {"spectral": spectral.Spectral, "fbcca": FilterBankCca, "trca": Trca, "tdca": Tdca}
_PENALTY = 0.5


# The c-VEP regression is no part: it helps only with a weight that is picked on the test trials.
class Blend(SsvepDecoder):
    """The default SSVEP decoder: a weighted sum of the others.

    The weights are a non-negative softmax regression, fitted to cross-validated scores. Those that
    need locked flicker get a say only if they beat chance, so one decoder serves phase-coded
    keypads and free-running lights.

    Parameters
    ----------
    frequencies : sequence of float
        Each key's frequency, in Hz.
    sfreq : float
        The rate of the epochs, in Hz.
    phases : sequence of float, optional
        Each key's phase in radians, if the flicker is locked to the onset.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(12, 4, 250))  # epochs, channels, times
    >>> Blend([8, 10, 12], 250, [0, 0, 0]).fit(X, [0, 1, 2] * 4).decision_function(X).shape
    (12, 3)
    """

    weights_: Floats
    shares_: Floats
    parts_: dict[str, SsvepDecoder]

    def shares(self) -> dict[str, float]:
        """Return each feature's part of the blend."""
        return dict(zip(FEATURES, self.shares_.tolist(), strict=True))

    def _fit(self, X: Floats, labels: np.ndarray) -> None:
        n_keys = len(self.classes_)
        allowed = np.array([name not in NEEDS_LOCKING for name in FEATURES])
        held_out = np.zeros((len(X), n_keys, len(FEATURES)))
        folds = split_by_turn(labels) if np.bincount(labels).min() > 1 else []
        for test in folds:
            self._fit_parts(np.delete(X, test, axis=0), np.delete(labels, test))
            held_out[test] = self._features(X[test])
        self._fit_parts(X, labels)
        if not folds:
            held_out = self._features(X)
        scale = (held_out - held_out.mean(axis=1, keepdims=True)).std(axis=(0, 1)) + 1e-12
        weights = np.zeros(len(FEATURES))
        if folds:
            n_right = (held_out.argmax(axis=1) == labels[:, None]).sum(axis=0)
            kept = allowed | (n_right > binom.isf(0.01, len(X), 1 / n_keys))
            weights[kept] = fit_weights((held_out / scale)[..., kept], labels, _PENALTY)
        if not weights.any():
            # With nothing to go by, the decoder that needs no training stands alone.
            weights[FEATURES.index("fbcca")] = 1.0
        self.weights_, self.shares_ = weights / scale, weights / weights.sum()
        unused = {name for name, weight in zip(FEATURES, weights, strict=True) if not weight}
        self.parts_ = {name: part for name, part in self.parts_.items() if name not in unused}

    def _fit_parts(self, X: Floats, labels: np.ndarray) -> None:
        self.parts_ = {n: kind(**self.get_params()).fit(X, labels) for n, kind in _PARTS.items()}

    def _features(self, X: Floats) -> Floats:
        features = np.zeros((len(X), len(self.frequencies), len(FEATURES)))
        for name, part in self.parts_.items():
            if isinstance(part, spectral.Spectral):
                features[..., : len(spectral.FEATURES)] = part.features(X)
            else:
                features[..., FEATURES.index(name)] = part.key_scores(X)
        return features

    def _score(self, X: Floats) -> Floats:
        return self._features(X) @ self.weights_
