"""The simulated participant in real time: markers in over LSL, EEG out over LSL."""

import contextlib
from collections.abc import Callable

from psybci.acquisition import lsl
from psybci.acquisition.simulator.participant import Participant, Simulation
from psybci.errors import PsybciError
from psybci.events import Marker

CHUNK_S = 0.02


def stream_participant(
    simulation: Simulation, markers_id: str, source_id: str, told_to_stop: Callable[[float], bool]
) -> None:
    """`told_to_stop` waits for up to the given seconds."""
    markers = lsl.Inlet(lsl.find_own(markers_id))
    participant = Participant(simulation, lsl.clock())
    outlet = lsl.open_outlet(simulation.header(source_id))
    while not told_to_stop(CHUNK_S):
        # Like an amplifier, it goes on whatever becomes of the screen.
        with contextlib.suppress(PsybciError):
            for text, time in markers.drain_text():
                participant.see(Marker.from_json(text, time))
        samples, stamps = participant.read(lsl.clock())
        if len(stamps):
            outlet.push_chunk(samples, stamps.tolist())
