"""The simulated participant in real time: markers in over LSL, EEG out as a feed."""

import contextlib
from collections.abc import Sequence

import numpy as np

from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.simulator.participant import Simulation
from psybci.data.events import Marker
from psybci.data.privacy import whole_markers
from psybci.data.recording import Floats
from psybci.errors import PsybciError


class SimulatedFeed:
    """The simulated participant as a feed, in real time.

    With no `markers_id`, the participant sees nothing.
    """

    def __init__(self, simulation: Simulation, markers_id: str) -> None:
        self._markers = lsl.Inlet(lsl.find_own(markers_id)) if markers_id else None
        self._participant = simulation.participant(lsl.clock())
        self.header = simulation.header

    def show(self, texts: Sequence[tuple[str, float]]) -> None:
        """Let the participant see these markers. Those of free writing do not come over LSL."""
        for text, time in texts:
            self._participant.on_marker(Marker.from_json(text, time))

    def read(self, now: float) -> tuple[np.ndarray, Floats]:
        # Like an amplifier, it goes on whatever becomes of the screen.
        with contextlib.suppress(PsybciError):
            if self._markers:
                self.show(whole_markers(self._markers.drain_text()))
        return self._participant.read(now)

    def close(self) -> None:
        pass
