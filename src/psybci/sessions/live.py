"""The source and the recorder in processes of their own, in real time, over LSL."""

import os
import uuid
from collections.abc import Sequence
from pathlib import Path

from psybci.acquisition import lsl
from psybci.acquisition.outlets import shared_outlets
from psybci.acquisition.simulator.participant import Simulation
from psybci.acquisition.simulator.stream import stream_participant
from psybci.acquisition.streams import SIMULATED_ID, EegLayout
from psybci.events import Marker, Output
from psybci.paradigms.settings import Amplifier
from psybci.sessions.children import STOP_S, Child, Parent
from psybci.sessions.plan import Plan
from psybci.sessions.recording_process import record


class LiveLink:
    def __init__(self, plan: Plan) -> None:
        simulated = plan.source.kind == "sim"
        if simulated and "LSLAPICFG" not in os.environ:
            # Simulated EEG must not turn up as an amplifier in another room.
            lsl.stay_on_this_machine()
        self._outlets = shared_outlets()
        self._started = False
        self._sources: list[Child] = []
        markers_id, simulator_id = self._outlets.markers_id, ""
        if simulated:
            simulator_id = f"{SIMULATED_ID}-{uuid.uuid4().hex}"
            arguments = (plan.simulation(), markers_id, simulator_id)
            self._sources.append(Child("simulator", _simulate, *arguments))
        own_ids = (markers_id, self._outlets.flips_id, simulator_id)
        corrections = Amplifier() if simulated else plan.protocol.amplifier
        self._recorder = Child("recorder", record, own_ids, plan.source.name, corrections)

    def connect(self) -> EegLayout:
        layout: EegLayout = self._recorder.expect("connected", *self._sources)
        return layout

    def start(self, folder: Path, controls: Sequence[str]) -> None:
        self._started = True
        self._recorder.tell("start", (folder, controls))
        self._recorder.expect("recording", *self._sources)

    def send(self, frame: int, time: float, markers: Sequence[Marker]) -> None:
        self._outlets.send(frame, time, markers)

    def outputs(self) -> list[Output]:
        messages = iter(self._recorder.poll, ("", None))
        return [value for kind, value in messages if kind == "output"]

    def close(self) -> None:
        # A recorder that has no file open yet has nothing to lose.
        self._recorder.stop(STOP_S if self._started else 0.5)
        for source in self._sources:
            source.stop(2.0)


def _simulate(parent: Parent, simulation: Simulation, markers_id: str, source_id: str) -> None:
    stream_participant(simulation, markers_id, source_id, lambda s: parent.listen(s)[0] == "stop")
