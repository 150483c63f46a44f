"""The simulated participant and the recorder in this process, in virtual time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.streams.layout import EegLayout
from psybci.core.events import Marker, Output
from psybci.framework.paradigm import Probe
from psybci.sessions.plan import Plan
from psybci.sessions.recorder import Recorder
from psybci.storage.run_log import TAIL_S

CHUNK_S = 0.1


class VirtualLink:
    stalled = False
    address = None
    warnings: Sequence[str] = ()

    def __init__(self, plan: Plan) -> None:
        simulation = plan.simulation()
        self._header = simulation.header()
        # A preview has a window, and so the real clock, but is spared the start of two processes.
        start = 0.0 if plan.virtual else lsl.clock()
        self._participant = simulation.participant(start)
        self._layout = EegLayout.of(self._header, reference=plan.protocol.amplifier.reference)
        self._recorder: Recorder | None = None
        self._flips: list[tuple[int, float]] = []
        self._read_to = start
        self._outputs: list[Output] = []

    def connect(self) -> EegLayout:
        return self._layout

    def start(self, folder: Path, task: Mapping[str, Any], probe: Probe | None = None) -> None:
        self._recorder = Recorder(folder, self._header.to_xml(), probe=probe)
        self._recorder.clock_offset(0.0, 0.0)

    def send(self, frame: int, time: float, markers: Sequence[Marker]) -> None:
        assert self._recorder
        for marker in markers:
            self._participant.on_marker(marker)
            self._recorder.marker(marker.to_json(), marker.time)
        self._flips.append((frame, time))
        if time >= self._read_to + CHUNK_S:
            self._advance(self._recorder, time)

    def outputs(self) -> list[Output]:
        new, self._outputs = self._outputs, []
        return new

    def close(self) -> None:
        if recorder := self._recorder:
            self._recorder = None
            try:
                self._advance(recorder, self._read_to + TAIL_S)
            finally:
                recorder.close()

    def _advance(self, recorder: Recorder, time: float) -> None:
        recorder.flips(*np.array(self._flips).reshape(-1, 2).T)
        self._flips.clear()
        self._outputs += recorder.eeg(*self._participant.read(time), lambda: time)
        recorder.sync_if_due()
        self._read_to = time
