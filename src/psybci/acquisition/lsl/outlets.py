"""Markers, flip times, commands and the recorder's log out, over LSL."""

import functools
import uuid
from collections.abc import Sequence

from psybci.acquisition.headers import make_flip_header, make_marker_header, make_own_header
from psybci.acquisition.lsl.transport import flush, open_outlet
from psybci.core.events import Marker


class Outlets:
    """The LSL outlets of the frame loop: markers, flip times, commands and the recorder's log."""

    def __init__(self) -> None:
        self._unique = uuid.uuid4()
        unique = self._unique.hex
        self.markers_id, self.flips_id = f"psybci-markers-{unique}", f"psybci-flips-{unique}"
        self._markers = open_outlet(make_marker_header(self.markers_id))
        self._flips = open_outlet(make_flip_header(self.flips_id))
        self._commands = open_outlet(
            make_own_header("commands", "Commands", "string", f"psybci-commands-{unique}")
        )
        self._log = open_outlet(make_own_header("log", "Log", "string", f"psybci-log-{unique}"))

    @property
    def is_read(self) -> bool:
        """Whether any program has connected to the markers."""
        return bool(self._markers.have_consumers())

    def id_for(self, kind: str, stream: object) -> str:
        """Return the id of a stream that goes with these. A reader finds it again by that."""
        return f"{kind}-{uuid.uuid5(self._unique, repr(stream)).hex}"

    def send_log(self, entry: str) -> None:
        self._log.push_sample([entry])

    def flush(self) -> None:
        """Let the last samples of a run leave, which are those of its log."""
        flush(self._log)

    def send(self, frame: int, time: float, markers: Sequence[Marker]) -> None:
        for marker in markers:
            self._markers.push_sample([marker.to_json()], marker.time)
            if marker.name == "command":
                self._commands.push_sample([marker.data["command"]], marker.time)
        self._flips.push_sample([frame], time)


@functools.cache
def shared_outlets() -> Outlets:
    """Return the process's one set, so that LabRecorder keeps its streams from run to run."""
    return Outlets()
