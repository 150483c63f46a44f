"""The simulated participant in real time: markers in over LSL, EEG out as a feed."""

import contextlib
from collections.abc import Sequence

import numpy as np

from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.simulator.participant import Simulation
from psybci.core.events import Marker
from psybci.core.privacy import drop_redacted
from psybci.core.recording import Floats
from psybci.errors import PsybciError


class SimulatedFeed:
    """The simulated participant as a feed, in real time.

    With no `markers_id`, the participant sees nothing.
    """

    def __init__(self, simulation: Simulation, markers_id: str) -> None:
        self.header = simulation.header
        self._markers: lsl.Inlet | None = None
        self._next_stamp, self._period_s = lsl.clock(), 1 / simulation.settings.sfreq
        self.begin(simulation, markers_id)

    def begin(self, simulation: Simulation, markers_id: str) -> None:
        """Go on from the next sample with another run's participant, who has the same cap."""
        self.look_away()
        self._participant = simulation.participant(self._next_stamp)
        if markers_id:
            self._markers = lsl.Inlet(lsl.find_own(markers_id))

    def look_away(self) -> None:
        if self._markers:
            self._markers.close()
        self._markers = None

    def show(self, texts: Sequence[tuple[str, float]]) -> None:
        """Let the participant see these markers. Those of free writing do not come over LSL."""
        for text, time in texts:
            self._participant.on_marker(Marker.from_json(text, time))

    def read(self, now: float) -> tuple[np.ndarray, Floats]:
        # Like an amplifier, it goes on whatever becomes of the screen.
        with contextlib.suppress(PsybciError):
            if self._markers:
                self.show(drop_redacted(self._markers.drain_text()))
        samples, stamps = self._participant.read(now)
        if len(stamps):
            self._next_stamp = stamps[-1] + self._period_s
        return samples, stamps

    def close(self) -> None:
        pass
