"""The simulated potentials around a self-paced movement, in microvolts."""

from collections.abc import Iterator

import numpy as np

from psybci.acquisition.simulator.background import Scalp
from psybci.acquisition.simulator.responses import (
    SimulatedResponse,
    Wave,
)
from psybci.acquisition.simulator.settings import SimulatorSettings, Traits
from psybci.core.events import Marker

# Around a self-paced movement (Shibasaki and Hallett 2006).
MOVEMENT_WAVES = ((-0.2, 0.35, -5.0), (0.0, 0.12, -4.0), (0.2, 0.08, 4.0))


class MovementPotentials(SimulatedResponse):
    """The readiness potential, its late part opposite the hand, and the wave after the movement."""

    random_stream = 7

    def __init__(
        self, person: Traits, scalp: Scalp, settings: SimulatorSettings, rng: np.random.Generator
    ) -> None:
        self._gain, self._scalp, self._rng = person.gain, scalp, rng

    def respond(self, marker: Marker) -> Iterator[Wave]:
        if marker.name != "intention" or "press" not in marker.data:
            return
        onset, size = marker.time + marker.data["in_s"], self._gain * self._rng.lognormal(0, 0.25)
        hand_area = "C4" if marker.data["press"] == "left" else "C3"
        for site, (peak_s, width_s, microvolts) in zip(
            ("FCz", hand_area, hand_area), MOVEMENT_WAVES, strict=True
        ):
            yield Wave(
                onset + peak_s, width_s, size * microvolts * self._scalp.around(site, width_m=0.05)
            )
