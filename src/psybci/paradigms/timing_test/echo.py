"""Finding the patch's light in the live signal, so that the screen can answer it."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.core.events import ECHO, Echo, Marker

# So long before the first echo, the patch was still flashing.
KEPT_S, REST_S = 6.0, 0.05


class EchoDetector:
    """The decoder of a timing test. It tells when the photodiode's signal has left its rest.

    That is by half of the size that the flashes had before the first echo.
    """

    def __init__(self, column: int, sfreq: float) -> None:
        self._column, self._n_rest = column, max(round(REST_S * sfreq), 1)
        self._recent: deque[float] = deque(maxlen=round(KEPT_S * sfreq))
        self._awaited: int | None = None
        self._rest = self._step = 0.0

    def on_marker(self, marker: Marker) -> None:
        if marker.name == ECHO and self._recent:
            recent = np.array(self._recent)
            self._awaited = marker.data["index"]
            self._rest = np.median(recent[-self._n_rest :])
            self._step = self._step or float(np.ptp(np.percentile(recent, [0.1, 99.9])))

    def push(self, samples: np.ndarray) -> Sequence[Echo]:
        light = samples[:, self._column].astype(float)
        light = light[np.isfinite(light)]
        self._recent.extend(light.tolist())
        if self._awaited is None or not np.any(np.abs(light - self._rest) > self._step / 2):
            return ()
        found, self._awaited = Echo(self._awaited), None
        return (found,)


def make_detector(protocol: Any, columns: Sequence[str], sfreq: float) -> EchoDetector | None:
    """Return the detector for the photodiode of a protocol's rig, if the stream has one."""
    channel = protocol.amplifier.photodiode_channel
    return EchoDetector(columns.index(channel), sfreq) if channel in columns else None
