"""Evidence from each harmonic's Fourier coefficients, against this person's own background."""

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.ssvep.base import N_HARMONICS, SsvepDecoder, add_ridge, whiten

NOISE_WIDTH_HZ = 1.0
RANK = 2
FEATURES = ("first harmonic", "second harmonic", "higher harmonics", "pattern", "phase")


class Spectral(SsvepDecoder):
    """An SSVEP decoder on each harmonic's Fourier coefficients, against this person's background.

    Three views of the coefficients, of which only the last needs flicker locked to the onset.

    Harmonics: how much of the epoch each one explains, over its level when unattended.

    Pattern: the likelihood of a response with the trained scalp pattern, and any phase.

    Phase: the likelihood of the trained response itself. Keys of one frequency share it.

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
    >>> Spectral([8, 10, 12], 250, [0, 0, 0]).fit(X, [0, 1, 2] * 4).decision_function(X).shape
    (12, 3)
    """

    levels_: Floats
    pattern_: Floats
    strength_: Floats
    template_: Floats
    energy_: Floats

    def features(self, X: Floats) -> Floats:
        """Return (n_epochs, n_keys, len(FEATURES))."""
        harmonics = np.log1p(self._explained(X) / self.levels_)
        z = self._coefficients(X)
        # Both strengths are stored per sample, since a response grows with the epoch's length.
        snr = self.strength_ * X.shape[2]
        power = np.abs(np.einsum("khrc,nckh->nkhr", self.pattern_, z)) ** 2
        pattern = (power * snr / (1 + snr) - np.log1p(snr)).sum(axis=(2, 3))
        match = np.einsum("khc,nckh->nk", self.template_[0] - 1j * self.template_[1], z).real
        phase = 2 * np.sqrt(X.shape[2]) * match - X.shape[2] * self.energy_
        higher = harmonics[..., 2:].sum(axis=2)
        # Real noise has heavy tails, so large likelihood ratios are not taken at their word.
        tamed = [np.arcsinh(ratio / 4) for ratio in (pattern, phase)]
        return np.stack([harmonics[..., 0], harmonics[..., 1], higher, *tamed], axis=2)

    def _score(self, X: Floats) -> Floats:
        """Sum the features but phase, so that alone it suits free-running flicker too."""
        return np.asarray(self.features(X)[..., :-1].sum(axis=2))

    def _fit(self, X: Floats, labels: np.ndarray) -> None:
        hz = np.array(self.frequencies)
        shares = np.isclose(hz[labels][:, None], hz)
        others = np.where(shares.all(axis=0), True, ~shares)[:, :, None]
        self.levels_ = (self._explained(X) * others).sum(axis=0) / others.sum(axis=0) + 1e-12

        whiteners = np.linalg.inv(np.linalg.cholesky(self._noise(X, labels)))
        z = np.einsum("khdc,nckh->knhd", whiteners, self._coefficients(X))
        patterns, strengths, templates = [], [], []
        for key, coefficients in enumerate(z):
            own = coefficients[shares[:, key]]
            pattern, strength = _find_directions(own)
            patterns.append(pattern @ whiteners[key])
            strengths.append(strength / X.shape[2])
            pooled = shares[:, key] if self.phases is not None else labels == key
            turn = np.zeros(len(labels))
            if self.phases is not None:
                turn = self.phases[key] - np.array(self.phases)[labels]
            turned = np.exp(1j * np.outer(turn, np.arange(1, N_HARMONICS + 1)))[..., None]
            templates.append(_shrink_mean((coefficients * turned)[pooled]) / np.sqrt(X.shape[2]))
        self.pattern_, self.strength_ = np.array(patterns), np.array(strengths)
        self.energy_ = (np.abs(templates) ** 2).sum(axis=(1, 2))
        template = np.einsum("khd,khdc->khc", np.array(templates), whiteners)
        self.template_ = np.array([template.real, template.imag])

    def _conjugate_waves(self, n_times: int) -> Floats:
        """Return the conjugate waves as pairs of real columns, which multiply faster."""
        waves = self._waves(n_times).reshape(-1, n_times)
        return np.ascontiguousarray(waves.conj().T).view(float)

    def _coefficients(self, X: Floats) -> np.ndarray:
        """Return (n_epochs, n_channels, n_keys, N_HARMONICS)."""
        flat = X.reshape(-1, X.shape[2]) @ self._cached(self._conjugate_waves, X.shape[2])
        return flat.view(complex).reshape(*X.shape[:2], -1, N_HARMONICS)

    def _explained(self, X: Floats) -> Floats:
        """Return each harmonic's canonical correlation. Differencing flattens the 1/f slope."""
        flattened = np.diff(X, prepend=X[..., :1])
        power = np.abs(self._coefficients(whiten(flattened))) ** 2
        return np.asarray(X.shape[2] * power.sum(axis=1))

    def _noise(self, X: Floats, labels: np.ndarray) -> Floats:
        """Return the (n_keys, N_HARMONICS, n_channels, n_channels) covariances of the noise."""
        basis = self._cached(self._references, X.shape[2]).swapaxes(0, 1)[labels]
        spectra = np.fft.rfft(X - X @ basis @ basis.swapaxes(1, 2), norm="ortho").transpose(2, 1, 0)
        by_bin = (spectra @ spectra.conj().swapaxes(1, 2)).real / len(X)
        hz = np.fft.rfftfreq(X.shape[2], 1 / self.sfreq)
        width = max(NOISE_WIDTH_HZ, hz[1])
        weights = np.exp(-0.5 * ((self._harmonics()[..., None] - hz) / width) ** 2)
        weights /= weights.sum(axis=2, keepdims=True)
        n_values = 2 * len(X) / (weights[0, 0] ** 2).sum()
        return add_ridge(np.tensordot(weights, by_bin, 1), 0.1 * min(X.shape[1] / n_values, 1))


def _find_directions(z: np.ndarray) -> tuple[Floats, Floats]:
    """Return the directions in whitened (n_epochs, n_harmonics, n_channels) that exceed noise."""
    power, directions = np.linalg.eigh(np.einsum("nhc,nhd->hcd", z, z.conj()).real / len(z))
    # Noise alone reaches this far in so few epochs (Marchenko-Pastur).
    floor = (1 + np.sqrt(z.shape[2] / (2 * len(z)))) ** 2
    return directions[..., -RANK:].swapaxes(1, 2), np.maximum(power[:, -RANK:] - floor, 0)


def _shrink_mean(z: np.ndarray) -> np.ndarray:
    """Return each harmonic's mean, less the share that whitened noise would give (James-Stein)."""
    mean = z.mean(axis=0)
    power = (np.abs(mean) ** 2).sum(axis=1, keepdims=True) + 1e-100
    return np.asarray(mean * np.maximum(1 - z.shape[2] / len(z) / power, 0))
