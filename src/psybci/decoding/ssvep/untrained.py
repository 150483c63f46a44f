"""SSVEP decoders that need no training: canonical correlation, and an amplitude rule."""

from collections.abc import Sequence

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.ssvep.base import SsvepDecoder, combine_bands, whiten

REFERENCE_HZ = (4.0, 35.0)


class Cca(SsvepDecoder):
    """The squared largest canonical correlation with each key's harmonics (Lin et al. 2006).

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
    >>> Cca([8, 10, 12], 250, [0, 0, 0]).fit(X, [0, 1, 2] * 4).decision_function(X).shape
    (12, 3)
    """

    needs_training = False

    def _score(self, X: Floats) -> Floats:
        cross = self._project(whiten(X)).swapaxes(-2, -3)
        if cross.shape[-2] > cross.shape[-1]:
            cross = cross.swapaxes(-1, -2)
        return np.asarray(np.linalg.eigvalsh(cross @ cross.swapaxes(-1, -2))[..., -1])


class FilterBankCca(Cca):
    """Filter-bank CCA, in which weak harmonics count too (Chen et al. 2015).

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
    >>> FilterBankCca([8, 10, 12], 250, [0, 0, 0]).fit(X, [0, 1, 2] * 4).decision_function(X).shape
    (12, 3)
    """

    def _score(self, X: Floats) -> Floats:
        return combine_bands(super()._score(self._sub_bands(X)))


class FftRule(SsvepDecoder):
    """The amplitude at each key's frequency plus that at twice it, over the mean 4-35 Hz amplitude.

    Amplitudes are averaged over channels. It needs no training.

    Parameters
    ----------
    frequencies : sequence of float
        Each key's frequency, in Hz.
    sfreq : float
        The rate of the epochs, in Hz.
    phases : sequence of float, optional
        Each key's phase in radians, if the flicker is locked to the onset.
    nearby_hz : float, default 0
        If above 0, each amplitude is over the mean within this distance of it. The background
        falls with frequency and peaks at alpha, and then favours no key.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(12, 4, 250))  # epochs, channels, times
    >>> FftRule([8, 10, 12], 250, [0, 0, 0]).fit(X, [0, 1, 2] * 4).decision_function(X).shape
    (12, 3)
    """

    needs_training = False

    def __init__(
        self,
        frequencies: Sequence[float],
        sfreq: float,
        phases: Sequence[float] | None = None,
        nearby_hz: float = 0.0,
    ) -> None:
        super().__init__(frequencies, sfreq, phases)
        self.nearby_hz = nearby_hz

    def salience(self, scores: Floats) -> Floats:
        """Return the scores, which are already relative to the background."""
        return scores

    def _score(self, X: Floats) -> Floats:
        waves = self._cached(self._waves, X.shape[2])[:, :2]
        at_keys = np.abs(np.tensordot(X, waves, (2, 2))).mean(axis=1)
        hz = np.fft.rfftfreq(X.shape[2], 1 / self.sfreq)
        spectrum = np.abs(np.fft.rfft(X, norm="ortho"))
        if self.nearby_hz:
            near = np.abs(hz - self._harmonics()[:, :2, None]) <= max(self.nearby_hz, 2 * hz[1])
            levels = np.tensordot(spectrum.mean(axis=1), near, (1, 2)) / near.sum(axis=2)
            # Background alone then scores 1 at every key.
            return np.asarray((at_keys / (levels + 1e-100)).mean(axis=2))
        level = spectrum[:, :, (hz >= REFERENCE_HZ[0]) & (hz <= REFERENCE_HZ[1])].mean(axis=(1, 2))
        return np.asarray(at_keys.sum(axis=2) / (level[:, None] + 1e-100))
