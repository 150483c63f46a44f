"""Ongoing EEG and interference, in microvolts."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from psybci.acquisition.simulator.settings import Traits
from psybci.core.channels import load_electrode_positions
from psybci.core.recording import Floats
from psybci.errors import PsybciError


def list_sites() -> dict[str, Floats]:
    """Return the electrodes that can be simulated, by their names in lower case."""
    sites = dict(load_electrode_positions())
    # An ECoG grid of 4 by 8 contacts, 1 cm apart, over the left sensorimotor cortex.
    for contact, (row, column) in enumerate(np.ndindex(4, 8), 1):
        sites[f"g{contact}"] = sites["c3"] + 0.01 * np.array([0, row - 1.5, 2 - column])
    return sites


class Scalp:
    """The positions of the simulated electrodes, and the patterns of sources over them."""

    def __init__(self, ch_names: Sequence[str], shift_m: Floats | float = 0.0) -> None:
        self._sites = list_sites()
        if unknown := [name for name in ch_names if name.casefold() not in self._sites]:
            raise PsybciError(
                f"The simulator does not know where {', '.join(unknown)} is. "
                "Use 10-5 names in simulator.ch_names, or G1 to G32 for an ECoG grid."
            )
        self._positions = np.array([self._sites[name.casefold()] for name in ch_names]) + shift_m
        self.n_channels = len(ch_names)
        self.is_grid = all(name[0] in "Gg" for name in ch_names)

    def around(self, *sites: str, width_m: float) -> Floats:
        """(n_channels,): 1 at each site, and falling off as a Gaussian."""
        centres = np.array([self._sites[site.casefold()] for site in sites])
        pattern: Floats = np.exp(-0.5 * (self._distances(centres) / width_m) ** 2).max(axis=1)
        return pattern

    def sulcal(self, site: str, width_m: float) -> Floats:
        """A source in a sulcus lies partly along the scalp, so its field tilts front to back."""
        forward = self._positions[:, 1] - self._sites[site.casefold()][1]
        return np.asarray(self.around(site, width_m=width_m) * (1 + forward / width_m))

    def mixing(self) -> Floats:
        """Mixes independent noises into ones that correlate as scalp channels do."""
        distances = self._distances(self._positions)
        # The shared reference, broad sources, and local ones.
        correlation = 0.56 + 0.4 * np.exp(-0.5 * (distances / 0.1) ** 2)
        correlation += 0.04 * np.exp(-distances / 0.1)
        return np.linalg.cholesky(correlation + 1e-6 * np.eye(self.n_channels))

    def _distances(self, points: Floats) -> Floats:
        distances: Floats = np.linalg.norm(self._positions[:, None] - points[None], axis=2)
        return distances


# Low-pass noises of equal variance, with corners a factor of 4 apart, add up to 1/f.
PINK_CORNERS_HZ = (0.3, 1.2, 5.0, 20.0)
PINK_UV = 8.0
ALPHA_UV = 3.0
DRIFT_UV = 30.0
SENSOR_UV = 0.7
MAINS_UV = 5.0
OFFSET_UV = 2000.0


class NarrowbandNoise:
    """Unit-variance noise with one spectral peak, continued second by second."""

    def __init__(
        self,
        rng: np.random.Generator,
        n_series: int,
        sfreq: int,
        width_hz: float,
        peak_hz: float = 0,
    ) -> None:
        self._rng, self._sfreq = rng, sfreq
        self._pole = np.exp(2 * np.pi * (-width_hz + 1j * peak_hz) / sfreq)
        self._state = self._pole * self._noise(n_series, 1)

    def second(self) -> Floats:
        noise = self._noise(len(self._state), self._sfreq) * np.sqrt(1 - abs(self._pole) ** 2)
        series, self._state = lfilter([1], [1, -self._pole], noise, zi=self._state)
        return np.asarray(series.real)

    def _noise(self, *shape: int) -> np.ndarray:
        return self._rng.standard_normal(shape) + 1j * self._rng.standard_normal(shape)


class Background:
    """Spatially correlated 1/f noise, alpha, drift, DC offsets, mains hum and sensor noise."""

    def __init__(
        self, person: Traits, scalp: Scalp, sfreq: int, mains_hz: float, rng: np.random.Generator
    ) -> None:
        n = scalp.n_channels
        self._rng, self._sfreq, self._mains_hz = rng, sfreq, mains_hz
        self._pink = [NarrowbandNoise(rng, n, sfreq, corner) for corner in PINK_CORNERS_HZ]
        self._mixing = PINK_UV / np.sqrt(len(PINK_CORNERS_HZ)) * scalp.mixing()
        self._alpha = NarrowbandNoise(rng, 2, sfreq, 0.7, person.alpha_hz)
        self._alpha_patterns = ALPHA_UV * np.column_stack(
            [scalp.around(site, width_m=0.06) for site in ("PO3", "PO4")]
        )
        self._drift = NarrowbandNoise(rng, n, sfreq, 0.001)
        self._offset = OFFSET_UV * rng.standard_normal((n, 1))
        self._hum = MAINS_UV * rng.uniform(0.3, 1.7, (n, 1))
        self._seconds = 0

    def second(self) -> Floats:
        """The next (n_channels, sfreq) samples."""
        times = self._seconds + np.arange(self._sfreq) / self._sfreq
        self._seconds += 1
        eeg: Floats = self._mixing @ sum(noise.second() for noise in self._pink)
        eeg += self._alpha_patterns @ self._alpha.second()
        eeg += self._offset + DRIFT_UV * self._drift.second()
        eeg += self._hum * np.sin(2 * np.pi * self._mains_hz * times)
        return eeg + SENSOR_UV * self._rng.standard_normal(eeg.shape)
