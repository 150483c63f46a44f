"""The simulated responses to feedback and to one's own errors, in microvolts."""

from collections.abc import Iterator, Sequence

import numpy as np

from psybci.acquisition.simulator.background import Scalp
from psybci.acquisition.simulator.responses import (
    LAPSE_RATE,
    LATENCY_JITTER_S,
    SimulatedResponse,
    Wave,
)
from psybci.acquisition.simulator.settings import SimulatorSettings, Traits
from psybci.core.events import CORRECT, ERROR, Marker

FEEDBACK_UV = 2.0
# Latency, width and size.
ERROR_WAVES = ((0.27, 0.03, -9.0), (0.38, 0.04, 10.5), (0.53, 0.05, -7.5))
# After one's own errors: the error negativity (Gehring et al. 1993), and the positivity after it.
SLIP_WAVES = ((0.07, 0.025, -8.0), (0.27, 0.06, 6.0))


class FeedbackResponses(SimulatedResponse):
    """The simulated responses to feedback.

    Feedback evokes a positive wave, and an error adds the error potential at FCz.
    """

    random_stream = 5

    def __init__(
        self, person: Traits, scalp: Scalp, settings: SimulatorSettings, rng: np.random.Generator
    ) -> None:
        self._rng = rng
        self._pattern = person.gain * scalp.around("FCz", width_m=0.055)

    def respond(self, marker: Marker) -> Iterator[Wave]:
        if marker.name == "response":
            if not marker.data["correct"]:
                yield from self._error(marker.time, SLIP_WAVES, LATENCY_JITTER_S / 2)
        elif (kind := marker.data.get("trial_type")) in (CORRECT, ERROR, "wrong-key"):
            yield Wave(marker.time + 0.2, 0.04, FEEDBACK_UV * self._pattern)
            if kind != CORRECT:
                yield from self._error(marker.time, ERROR_WAVES, LATENCY_JITTER_S)

    def _error(
        self, time: float, waves: Sequence[tuple[float, float, float]], jitter_s: float
    ) -> Iterator[Wave]:
        if self._rng.random() < LAPSE_RATE:
            return
        size, jitter = self._rng.lognormal(0, 0.25), self._rng.normal(0, jitter_s)
        for latency, width, microvolts in waves:
            yield Wave(time + latency + jitter, width, size * microvolts * self._pattern)
