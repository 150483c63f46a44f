"""Markers and flip times out, over LSL."""

import functools
import uuid
from collections.abc import Sequence

from psybci.acquisition.lsl import open_outlet
from psybci.acquisition.streams import flip_header, marker_header
from psybci.events import Marker


class Outlets:
    def __init__(self) -> None:
        unique = uuid.uuid4().hex
        self.markers_id, self.flips_id = f"psybci-markers-{unique}", f"psybci-flips-{unique}"
        self._markers = open_outlet(marker_header(self.markers_id))
        self._flips = open_outlet(flip_header(self.flips_id))

    def send(self, frame: int, time: float, markers: Sequence[Marker]) -> None:
        for marker in markers:
            self._markers.push_sample([marker.to_json()], marker.time)
        self._flips.push_sample([frame], time)


@functools.cache
def shared_outlets() -> Outlets:
    """One pair for the process, so that LabRecorder keeps its streams from run to run."""
    return Outlets()
