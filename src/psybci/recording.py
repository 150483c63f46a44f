"""EEG with its markers, wherever it came from."""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from psybci.events import Marker

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Recording:
    """`data` is (n_channels, n_times) in volts. `times` and the markers share one clock."""

    name: str
    data: Floats
    times: Floats
    sfreq: float
    ch_names: tuple[str, ...]
    markers: tuple[Marker, ...]
    simulated: bool = False

    def fingerprint(self) -> str:
        """Identifies the samples, whatever the file's name or channel order."""
        rows = sorted(hashlib.sha256(row.astype("<f4").tobytes()).digest() for row in self.data)
        return hashlib.sha256(b"".join(rows)).hexdigest()[:16]
