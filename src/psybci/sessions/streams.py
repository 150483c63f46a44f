"""The LSL streams that psybci sends, which last for a whole visit.

An outlet gives a reader nothing from before it has connected, and a reader takes seconds to find a
stream again. So a recorder outside psybci keeps every run only if no outlet closes between them.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from psybci.acquisition.lsl.outlets import shared_outlets
from psybci.core.privacy import asks_for_free_writing
from psybci.errors import PsybciError
from psybci.framework.paradigm import PARADIGMS, Paradigm
from psybci.sessions.equipment.children import Child
from psybci.sessions.equipment.control_process import ControlProcess
from psybci.sessions.equipment.source_process import (
    Address,
    SourceProcess,
    restrict_lsl_to_localhost,
)
from psybci.sessions.plan import ANY_HZ, Plan
from psybci.sessions.questions import Stopped

log = logging.getLogger(__name__)

POLL_S = 0.1
WAITING = (
    "psybci's streams are on LSL, and it waits for a recorder. In LabRecorder, press Update, "
    "tick the EEG and every psybci stream, and press Start."
)
VIRTUAL = (
    "lsl.wait_for_recorder is set, but the simulator with --display none sends nothing on LSL. "
    "Give --display paced."
)
NEW_STREAM = (
    "This run needs a new LSL stream for its {}, which a recorder that is running does not have. "
    "The run's folder has all of it."
)


class VisitStreams:
    """The owner of psybci's own sources and control streams over the runs of a visit."""

    def __init__(self, *plans: Plan) -> None:
        self._plans = [plan for plan in plans if not plan.virtual]
        self._waits = any(plan.protocol.lsl.wait_for_recorder for plan in plans)
        if self._waits and not self._plans:
            raise PsybciError(VIRTUAL)
        if self._waits:
            # liblsl still counts a reader that has gone, so the wait needs outlets that are new.
            shared_outlets.cache_clear()
        self._control: ControlProcess | None = None
        self._sources: dict[str, Child] = {}
        self._is_recorded = False

    @property
    def control(self) -> ControlProcess:
        if self._control is None:
            self._control = ControlProcess()
        return self._control

    def open_all(self, stopping: Callable[[], bool]) -> None:
        """Put the streams of every plan on LSL, and wait for a recorder if a plan asks for that."""
        for plan in self._plans:
            # Each cap of the simulator is a stream. A board can be open only once.
            if plan.source.is_simulator or not self._sources:
                self.open_source(plan)
            if outputs := _find_outputs(plan):
                self.control.open(outputs)
        if self._waits:
            log.warning("%s", WAITING)
            while not shared_outlets().is_read:
                if stopping():
                    raise Stopped
                time.sleep(POLL_S)
            self._is_recorded = True

    def open_source(self, plan: Plan) -> Address:
        """Return the address of a plan's EEG, once psybci's own source has put that on LSL."""
        address, children = self.start_source(plan)
        for child in children:
            child.expect("ready")
        return address

    def start_source(self, plan: Plan, watching: bool = False) -> tuple[Address, list[Child]]:
        """Return a plan's source at once. Its process, if it has one, says `ready` when it is.

        A simulated participant begins anew, and sees the markers if they are `watching`.
        """
        restrict_lsl_to_localhost(plan.source)
        outlets = shared_outlets()
        process = SourceProcess(plan.source, plan.protocol.amplifier, plan.simulation())
        if plan.source.is_external:
            return process.start()
        stream = plan.source.describe_stream(process.amplifier, process.simulation)
        source_id = outlets.id_for(process.find_id_prefix(), stream)
        self._drop_failed()
        if source_id not in self._sources:
            self._warn_if_recorded("EEG")
            if not plan.source.is_simulator:
                self._close_sources()
            self._sources[source_id] = process.spawn(source_id)
        child = self._sources[source_id]
        child.post("begin", (process.simulation, outlets.markers_id if watching else ""))
        return process.address(source_id), [child]

    def open_control(self, outputs: tuple[str, ...]) -> None:
        if outputs not in self.control.opened:
            self._warn_if_recorded("control signal")
        self.control.open(outputs)

    def close(self) -> None:
        if self._control:
            self._control.close()
        self._close_sources()

    def _drop_failed(self) -> None:
        """End each failed source before another starts, so that nobody finds a dying outlet."""
        for source_id, child in list(self._sources.items()):
            try:
                while not child.has_failed and child.poll()[0]:
                    pass
            except PsybciError as error:
                log.warning("%s It is started again.", error)
            if child.has_failed:
                self._sources.pop(source_id).stop(3.0)

    def _close_sources(self) -> None:
        while self._sources:
            self._sources.popitem()[1].stop(3.0)

    def _warn_if_recorded(self, what: str) -> None:
        if self._is_recorded:
            log.warning("%s", NEW_STREAM.format(what))


def _find_outputs(plan: Plan) -> tuple[str, ...]:
    """Return the channels of the control signal, as far as they are known without a model."""
    protocol = plan.protocol
    # Building a paradigm can load a language model, so one that has no signal is not built.
    if PARADIGMS[protocol.paradigm].outputs is Paradigm.outputs:
        return ()
    is_public = protocol.lsl.with_text or protocol.lsl.with_commands
    if asks_for_free_writing(protocol.model_dump()) and not is_public:
        return ()
    return replace(plan, uncalibrated=False, continues=()).paradigm(ANY_HZ).outputs()
