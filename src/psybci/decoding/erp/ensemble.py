"""The default ERP decoder."""

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.erp.bilinear import Bilinear
from psybci.decoding.erp.linear import LinearErpClassifier, ToeplitzLda, XdawnLda, XdawnTangent


class Ensemble(LinearErpClassifier):
    """The mean log odds of Toeplitz LDA, xDAWN + LDA, the bilinear model and the tangent space.

    They err differently, and equal weights leave nothing to overfit. The three that are linear are
    kept as one set of weights.

    Parameters
    ----------
    sfreq : float, default 40.0
        The rate of the epochs, in Hz.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(60, 4, 32))  # epochs, channels, times
    >>> Ensemble().fit(X, [0, 1] * 30).decision_function(X).shape
    (60,)
    """

    parts_: dict[str, XdawnTangent]

    def __init__(self, sfreq: float = 40.0) -> None:
        self.sfreq = sfreq

    def _fit(self, epochs: Floats, evoked: np.ndarray) -> None:
        linear = ToeplitzLda(), XdawnLda(), Bilinear(self.sfreq)
        tangent = XdawnTangent()
        for part in (*linear, tangent):
            part._fit(epochs, evoked)
        self.coef_ = np.sum([part.coef_ for part in linear], axis=0)
        self.intercept_ = np.sum([part.intercept_ for part in linear], axis=0)
        self.parts_ = {"tangent": tangent}

    def _decision_function(self, epochs: Floats) -> Floats:
        tangent = self.parts_["tangent"]._decision_function(epochs)
        return (super()._decision_function(epochs) + tangent) / 4
