"""The process that reads the LSL streams, records them and decodes."""

import contextlib
import time

from psybci.acquisition import lsl
from psybci.acquisition.amplifier import Amplifier
from psybci.acquisition.outlets import ControlOutlet
from psybci.errors import PsybciError
from psybci.events import Control, Marker
from psybci.paradigms import settings
from psybci.sessions.children import START_S, Parent
from psybci.sessions.recorder import Recorder

POLL_S = 0.005
CLOCK_S = 5.0
TAIL_S = 1.0


def record(
    parent: Parent,
    own_ids: tuple[str, str, str],
    eeg_name: str,
    corrections: settings.Amplifier,
) -> None:
    """`own_ids` are those of the markers, the flips and, unless it is empty, the simulator."""
    markers_id, flips_id, simulator_id = own_ids
    info = lsl.find_own(simulator_id, START_S) if simulator_id else lsl.find_eeg(eeg_name)
    amplifier = Amplifier(info, corrections.unit, corrections.ch_names)
    markers, flips = lsl.Inlet(lsl.find_own(markers_id)), lsl.Inlet(lsl.find_own(flips_id))
    parent.tell("connected", amplifier.layout)
    kind, start = parent.listen(None)
    if kind != "start":
        return
    folder, outputs = start
    control = ControlOutlet(outputs, markers_id) if outputs else None
    with contextlib.closing(Recorder(folder, amplifier.inlet.xml)) as recorder:
        recorder.clock_offset(*amplifier.inlet.clock_offset())
        recorder.eeg(*amplifier.first_chunk, lsl.clock())
        parent.tell("recording")
        _pump(parent, recorder, amplifier, markers, flips, control)


def _pump(
    parent: Parent,
    recorder: Recorder,
    amplifier: Amplifier,
    markers: lsl.Inlet,
    flips: lsl.Inlet,
    control: ControlOutlet | None,
) -> None:
    """Until told to stop, and then a moment more, so that the last flash has its epoch."""
    clock_due, stop_at, eeg_lost = time.monotonic() + CLOCK_S, None, False
    while stop_at is None or time.monotonic() < stop_at:
        if stop_at is not None:
            time.sleep(POLL_S)
        elif parent.listen(POLL_S)[0] == "stop":
            stop_at = time.monotonic() + TAIL_S
        # These two are lost only if the parent has died, which `listen` reports.
        with contextlib.suppress(PsybciError):
            for text, stamp in markers.drain_text():
                recorder.marker(text, stamp)
                if control:
                    control.see(Marker.from_json(text, stamp))
            recorder.flips(*flips.drain())
        try:
            if not eeg_lost:
                for output in recorder.eeg(*amplifier.drain(), lsl.clock()):
                    parent.tell("output", output)
                    if control and isinstance(output, Control):
                        control.send(output)
                if time.monotonic() > clock_due:
                    recorder.clock_offset(*amplifier.inlet.clock_offset())
                    clock_due += CLOCK_S
        except PsybciError as error:
            # Recording goes on, for the markers that close the run.
            eeg_lost = True
            parent.tell("fault", str(error))
        recorder.sync_if_due()
