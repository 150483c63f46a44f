"""A regression on broadband power."""

from dataclasses import dataclass, field
from typing import Self

from sklearn.decomposition import PCA

from psybci.core.recording import Floats
from psybci.decoding.continuous import BandRidge


@dataclass(repr=False, eq=False)
class SpectralPca(BandRidge):
    """Ridge regression on each site's mean voltage and its broadband power (Miller et al. 2009).

    Broadband power is the first principal component, over frequency, of the log spectra.
    """

    component_: Floats = field(init=False)

    def log_power(self, X: Floats) -> Floats:
        return super().log_power(X) @ self.component_

    def fit(self, X: Floats, y: Floats) -> Self:
        spectra = super().log_power(X)
        centred = (spectra - spectra.mean(axis=0)).reshape(-1, spectra.shape[2])
        self.component_ = PCA(1).fit(centred).components_.T
        return super().fit(X, y)
