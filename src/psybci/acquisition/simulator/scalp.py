"""Where the simulated electrodes are, and how a source spreads over them."""

from collections.abc import Sequence

import mne
import numpy as np

from psybci.errors import PsybciError
from psybci.recording import Floats


class Scalp:
    def __init__(self, ch_names: Sequence[str]) -> None:
        montage = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
        self._sites = {name.casefold(): position for name, position in montage.items()}
        if unknown := [name for name in ch_names if name.casefold() not in self._sites]:
            raise PsybciError(
                f"The simulator does not know where {', '.join(unknown)} is. "
                "Use 10-5 names in simulator.ch_names."
            )
        self._positions = np.array([self._sites[name.casefold()] for name in ch_names])
        self.n_channels = len(ch_names)

    def around(self, *sites: str, width_m: float) -> Floats:
        """(n_channels,): 1 at each site, and falling off as a Gaussian."""
        centres = np.array([self._sites[site.casefold()] for site in sites])
        pattern: Floats = np.exp(-0.5 * (self._distances(centres) / width_m) ** 2).max(axis=1)
        return pattern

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
