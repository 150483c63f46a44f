"""The simulated responses to flashes and sounds, in microvolts."""

from collections.abc import Iterator

import numpy as np

from psybci.acquisition.simulator.background import Scalp
from psybci.acquisition.simulator.responses import (
    LAPSE_RATE,
    LATENCY_JITTER_S,
    SimulatedResponse,
    Wave,
)
from psybci.acquisition.simulator.settings import SimulatorSettings, Traits
from psybci.core.events import Marker

P300_UV = 6.5
N200_UV = -4.5
VISUAL_UV = 1.0
# Heard stimuli. N1 and P2 are as at intervals of about a second (Picton et al. 1974), and attention
# to one ear adds to its N1 (Hillyard et al. 1973). The P300 is smaller than for what is seen.
HEARD_WAVES = ((0.1, 0.02, -3.0), (0.18, 0.03, 2.5))
ATTENDED_EAR_UV = -1.5
HEARD_P300_SHARE = 0.75
RECOVERY_S = 0.25


class FlashResponses(SimulatedResponse):
    """The simulated responses to flashes.

    Every flash evokes a visual response; one that holds the wanted key adds N200 and P300.
    """

    random_stream = 1

    def __init__(
        self, person: Traits, scalp: Scalp, settings: SimulatorSettings, rng: np.random.Generator
    ) -> None:
        self._latency, self._rng = person.p300_latency_s, rng
        self._visual = person.gain * VISUAL_UV * scalp.around("Oz", width_m=0.06)
        self._n200 = person.gain * N200_UV * scalp.around("PO7", "PO8", width_m=0.05)
        self._p300 = person.gain * P300_UV * scalp.around("CPz", width_m=0.065)
        self._heard = person.gain * scalp.around("FCz", width_m=0.06)
        self._last_seen = -np.inf

    def respond(self, marker: Marker) -> Iterator[Wave]:
        if marker.name not in ("flash", "filler", "stimulus"):
            return
        data = marker.data
        seen = data.get("seen", marker.name == "flash")
        wanted = data.get("notable", data.get("trial_type") == "target")
        yield Wave(marker.time + 0.12, 0.018, seen * self._visual)
        for latency, width, microvolts in HEARD_WAVES if "sound_lead" in data else ():
            yield Wave(marker.time + latency, width, microvolts * self._heard)
        if wanted and "rare" in data:
            yield Wave(marker.time + 0.13, 0.04, ATTENDED_EAR_UV * self._heard)
        if not (wanted and data.get("rare", True)) or self._rng.random() < LAPSE_RATE:
            return
        # A target that closely follows another evokes less.
        size = self._rng.lognormal(0, 0.25) * (
            1 - np.exp((self._last_seen - marker.time) / RECOVERY_S)
        )
        self._last_seen = marker.time
        jitter = float(np.clip(self._rng.normal(), -2.5, 2.5)) * LATENCY_JITTER_S
        yield Wave(marker.time + 0.21 + jitter / 3, 0.03, seen * size * self._n200)
        yield Wave(
            marker.time + self._latency + jitter,
            0.06,
            (seen or HEARD_P300_SHARE) * size * self._p300,
        )
