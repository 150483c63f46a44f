"""The source and the recorder in processes of their own, in real time, over LSL."""

import contextlib
import gc
import logging
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from psybci.acquisition.devices.amplifier import ReconnectingAmplifier
from psybci.acquisition.devices.triggers import TriggerPort
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.lsl.outlets import shared_outlets
from psybci.acquisition.lsl.side_streams import SideStream
from psybci.acquisition.streams.layout import EegLayout
from psybci.core.events import Control, Decision, Marker, Output
from psybci.core.privacy import drop_redacted, is_free, redact_marker
from psybci.errors import PsybciError
from psybci.framework.paradigm import Probe
from psybci.sessions.equipment.children import STOP_S, Child, Parent, log_warning
from psybci.sessions.equipment.control_process import ControlSender
from psybci.sessions.equipment.source_process import Address, restrict_lsl_to_localhost
from psybci.sessions.equipment.trigger_ports import open_lines
from psybci.sessions.frame_loop import BackgroundWorker
from psybci.sessions.plan import Plan
from psybci.sessions.recorder import DecoderFault, Recorder
from psybci.sessions.streams import VisitStreams
from psybci.storage.manifest import read_manifest
from psybci.storage.run_log import TAIL_S, RunLog

log = logging.getLogger(__name__)

POLL_S = 0.002
CLOCK_S = 5.0
EEG_IS_BACK = "The EEG is back."
TEXT_ON_LSL = "What is written freely goes out on LSL, for anyone to read, as lsl.with_text asks."
NO_COMMANDS = (
    "What is chosen freely is private, so no command or control signal goes out on LSL, not even "
    "a call for help. To work a device, set lsl.with_commands=true."
)


def record(parent: Parent, address: Address, markers_id: str, flips_id: str, pipe: Any) -> None:
    """Be the recorder's process: connect, wait for the run's folder, and record until told."""
    source = ReconnectingAmplifier(address.connect)
    markers = lsl.Inlet(lsl.find_own(markers_id))
    flips = lsl.Inlet(lsl.find_own(flips_id))
    others = [SideStream(name) for name in address.corrections.also_record]
    parent.tell("connected", source.amplifier.layout)
    kind, start = parent.listen(None)
    if kind != "start":
        return
    folder, outputs, probe = start
    control = ControlSender(outputs, pipe) if outputs else None
    run_log = RunLog(read_manifest(folder), source.amplifier.inlet.header.source_id)
    try:
        recorder = Recorder(folder, source.amplifier.inlet.xml, others, probe)
        with contextlib.closing(recorder):
            pump = _Pump(parent, recorder, run_log, source, control, address.corrections.patience_s)
            pump.move_eeg()
            # A full collection over the imported libraries would hold up a decision.
            gc.freeze()
            parent.tell("recording")
            pump.run(markers, flips)
    except OSError as error:
        raise PsybciError(
            f"Cannot write the recording: {error.strerror}. Free some disk space."
        ) from error
    finally:
        if control:
            control.halt()


class _Pump:
    """The loop that moves samples and markers from LSL to the recorder."""

    def __init__(
        self,
        parent: Parent,
        recorder: Recorder,
        run_log: RunLog,
        source: ReconnectingAmplifier,
        control: ControlSender | None,
        patience_s: float,
    ) -> None:
        self._parent, self._recorder, self._source = parent, recorder, source
        self._control, self._patience_s, self._log = control, patience_s, run_log
        self._clock_due = 0.0
        self._stalled_at: float | None = None

    def run(self, markers: lsl.Inlet, flips: lsl.Inlet) -> None:
        """Record until told to stop, and a moment more, so that the last flash has its epoch."""
        stop_at, given_up = None, False
        while stop_at is None or time.monotonic() < stop_at:
            if stop_at is not None:
                time.sleep(POLL_S)
            elif self._hear_parent():
                stop_at = time.monotonic() + TAIL_S
            # These two are lost only if the parent has died, which `listen` reports.
            texts: list[tuple[str, float]] = []
            with contextlib.suppress(PsybciError):
                texts = markers.drain_text()
                self._recorder.flips(*flips.drain())
            for text, stamp in drop_redacted(texts):
                self._record_marker(text, stamp)
            try:
                if not given_up:
                    self.move_eeg()
            except PsybciError as error:
                # Recording goes on, for the markers that close the run.
                given_up = not isinstance(error, DecoderFault)
                self._parent.tell("fault", str(error))
            self._recorder.other_streams()
            self._recorder.sync_if_due()
            self._tell_log()
        self._log.end()
        self._tell_log()

    def _tell_log(self) -> None:
        for entry in self._log.take():
            self._parent.tell("log", entry)

    def _hear_parent(self) -> bool:
        """Record the markers of free writing that it sent, and return whether it said to stop."""
        kind, texts = self._parent.listen(POLL_S)
        while kind == "markers":
            for text, stamp in texts:
                self._record_marker(text, stamp)
            kind, texts = self._parent.listen(0)
        return kind == "stop"

    def _record_marker(self, text: str, stamp: float) -> None:
        try:
            self._recorder.marker(text, stamp)
        except DecoderFault as error:
            self._parent.tell("fault", str(error))
        if self._control:
            self._control.on_marker(Marker.from_json(text, stamp))

    def move_eeg(self) -> None:
        source, now = self._source, time.monotonic()
        samples, stamps = source.drain()
        was_stalled = self._stalled_at is not None
        if bool(source.fault) != was_stalled:
            self._stalled_at = now if source.fault else None
            self._clock_due = now
            self._parent.tell("stalled", source.fault)
            if self._control:
                self._control.halt()
        if self._stalled_at is not None and now - self._stalled_at >= self._patience_s:
            raise PsybciError(f"{source.fault} It did not come back in {self._patience_s:g} s.")
        if len(stamps) and now >= self._clock_due:
            with contextlib.suppress(PsybciError):
                measured = source.amplifier.clock.measure()
                self._recorder.clock_offset(*measured)
                self._log.add_clock_offset(*measured)
            self._clock_due = now + CLOCK_S
        self._log.add_eeg(samples, stamps)
        for output in self._recorder.eeg(samples, stamps, lsl.clock):
            self._parent.tell("output", output)
            if self._control and isinstance(output, Control):
                self._control.send(output)
            elif isinstance(output, Decision):
                self._log.add_decision(output)


class LiveLink:
    """The connection to a recorder in another process, in real time.

    Anyone on the network can read LSL, and an amplifier puts its triggers there too. So the markers
    of free writing reach our own processes through their pipes, and the rest only in part.
    """

    def __init__(self, plan: Plan, worker: BackgroundWorker, streams: VisitStreams) -> None:
        self._worker, self._protocol, self._streams = worker, plan.protocol, streams
        self._private = False
        self.warnings: list[str] = []
        restrict_lsl_to_localhost(plan.source)
        triggers = plan.protocol.triggers
        self._triggers = None
        if triggers.port:
            self._triggers = TriggerPort(open_lines(triggers), triggers, plan.trigger_codes())
        self._outlets = shared_outlets()
        self._started = self.stalled = False
        self.address, self._sources = streams.start_source(plan, watching=True)
        ids = self._outlets.markers_id, self._outlets.flips_id
        self._recorder = Child("recorder", record, self.address, *ids, streams.control.pipe)
        self._readers = [self._recorder]
        if plan.source.is_simulator:
            self._readers += self._sources

    def connect(self) -> EegLayout:
        for source in self._sources:
            source.expect("ready")
        layout: EegLayout = self._recorder.expect("connected", *self._sources)
        if self._triggers:
            self._triggers.suit(layout.sfreq)
        return layout

    def start(self, folder: Path, task: Mapping[str, Any], probe: Probe | None = None) -> None:
        self._started = True
        asked = self._protocol.lsl
        controls = tuple(task.get("outputs", ()))
        self._private = is_free(task) and not asked.with_text
        if is_free(task) and asked.with_text:
            self._warn(TEXT_ON_LSL)
        if self._private and not asked.with_commands:
            if controls or self._protocol.sends_commands():
                self._warn(NO_COMMANDS)
            controls = ()
        if controls:
            self._streams.open_control(controls)
        # Posting starts its thread now, and not between two flips.
        self._recorder.post("start", (folder, controls, probe))
        self._recorder.expect("recording", *self._sources)
        for child in (self._recorder, *self._sources):
            child.warn = self._warn

    def send(self, frame: int, time: float, markers: Sequence[Marker]) -> None:
        public = self._redact(markers) if self._private else markers
        try:
            if self._triggers:
                self._triggers.send(public)
        finally:
            self._outlets.send(frame, time, public)
            # This wakes threads and processes, which must not delay a trigger.
            if self._private and markers:
                texts = [(marker.to_json(), marker.time) for marker in markers]
                for reader in self._readers:
                    reader.post("markers", texts)

    def outputs(self) -> list[Output]:
        for child in (*self._sources, *self._streams.control.children):
            child.poll()
        outputs = []
        for kind, value in iter(self._recorder.poll, ("", None)):
            if kind == "output":
                outputs.append(value)
            elif kind == "log":
                self._send_log(value)
            elif kind == "stalled":
                self.stalled = bool(value)
                said = f"{value} The run is paused until it is back." if value else EEG_IS_BACK
                self._worker.submit(log.warning, "%s", said)
        return outputs

    def close(self) -> None:
        # A recorder that has no file open yet has nothing to lose.
        for kind, value in self._recorder.stop(STOP_S if self._started else 0.5):
            if kind == "log":
                self._send_log(value)
        self._outlets.flush()
        for source in self._sources:
            source.post("end")
            source.warn = log_warning
        if self._triggers:
            self._triggers.close()

    def _send_log(self, entry: str) -> None:
        if not self._private:
            self._outlets.send_log(entry)

    def _redact(self, markers: Sequence[Marker]) -> list[Marker]:
        public = (redact_marker(marker, self._protocol.lsl.with_commands) for marker in markers)
        return [marker for marker in public if marker]

    def _warn(self, text: str) -> None:
        self.warnings.append(text)
        self._worker.submit(log.warning, "%s", text)
