"""The source's last seconds and their quality, read from LSL apart from any run."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import signal

from psybci.api.operating.views import Worded
from psybci.core.channels import project_electrodes
from psybci.decoding.epochs import CausalFilter
from psybci.errors import PsybciError
from psybci.sessions.equipment.monitoring import Monitor

UPDATE_S = 0.33
STALE_S = 1.0
SHOWN_S = 10.0
POINTS_HZ = 80
MAX_TRACES = 64
TOP_HZ = 70


class Traces:
    """The last seconds of a source, for the console's plot.

    `view` is replaced whole, so a request can read it at any moment.
    """

    def __init__(self, connect: Callable[[], AbstractContextManager[Monitor]]) -> None:
        self.view: dict[str, Any] = {"message": "Connecting to the source…"}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch, args=(connect,), daemon=True)
        self._thread.start()

    def close(self, wait_s: float = 0.0) -> None:
        self._stop.set()
        self._thread.join(wait_s)

    def _watch(self, connect: Callable[[], AbstractContextManager[Monitor]]) -> None:
        while not self._stop.is_set():
            try:
                with connect() as monitor:
                    last = time.monotonic()
                    while not self._stop.wait(UPDATE_S):
                        if monitor.update():
                            last = time.monotonic()
                        self.view = _describe_signal(monitor) | {
                            "stale": time.monotonic() - last > STALE_S
                        }
            except PsybciError as error:
                self.view = {"message": Worded(str(error)), "stale": True}
                self._stop.wait(3)


def _describe_signal(monitor: Monitor) -> dict[str, Any]:
    sfreq = monitor.layout.sfreq
    volts = monitor.last(SHOWN_S)[:MAX_TRACES]
    quality = monitor.quality()
    volts = np.nan_to_num(volts, posinf=0, neginf=0)
    shown = CausalFilter((1, min(30, 0.4 * sfreq)), sfreq, len(volts), (50, 60))(volts)
    recent = 1e6 * volts[:, -round(4 * sfreq) :]
    hz, density = signal.welch(
        recent, sfreq, nperseg=min(round(sfreq), recent.shape[1]), detrend="linear"
    )
    kept = (hz >= 1) & (hz <= TOP_HZ)
    impedances, names = quality.impedances, monitor.layout.ch_names[:MAX_TRACES]
    return asdict(quality) | {
        "faults": [Worded(fault) for fault in quality.faults()],
        "impedance_note": Worded(impedances.in_words(names) if impedances else ""),
        "amplifier": monitor.layout.in_words(),
        "simulated": monitor.layout.simulated,
        "places": project_electrodes(monitor.layout.ch_names),
        "seconds": volts.shape[1] / sfreq,
        "traces": np.round(1e6 * shown[:, :: max(int(sfreq // POINTS_HZ), 1)], 1).tolist(),
        "hz": hz[kept].round(1).tolist(),
        "decibels": np.round(10 * np.log10(density[:, kept] + 1e-6), 1).tolist(),
    }
