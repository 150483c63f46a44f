"""Further LSL streams, such as gaze or EMG, that are recorded as they come and not decoded."""

import contextlib
import logging
import time
from typing import Any

from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.lsl.xdf import XdfWriter
from psybci.errors import PsybciError

log = logging.getLogger(__name__)

CLOCK_S = 5.0
SILENT_S = 5.0


class SideStream:
    """A further LSL stream that is recorded beside the EEG.

    Losing it never stops a run. It is taken up again if it comes back.
    """

    def __init__(self, name: str) -> None:
        self.inlet = lsl.Inlet(_find(name), recover=True)
        self.inlet.clock_offset()
        self._name, self._clock_due = name, 0.0
        self._heard: float | None = time.monotonic()

    def record(self, xdf: XdfWriter, stream: int) -> None:
        now = time.monotonic()
        with contextlib.suppress(PsybciError):
            if now >= self._clock_due:
                self._clock_due = now + CLOCK_S
                xdf.add_clock_offset(stream, *self.inlet.clock_offset(0.0))
        with contextlib.suppress(PsybciError):
            samples, stamps = self.inlet.drain()
            if self.inlet.header.format == "string":
                for row, stamp in zip(samples, stamps.tolist(), strict=True):
                    xdf.add_text(stream, list(row), stamp)
            else:
                xdf.add_samples(stream, samples, stamps)
            self._heard = now if len(stamps) else self._heard
        if self.inlet.header.sfreq and self._heard and now - self._heard > SILENT_S:
            self._heard = None
            log.warning("The stream %r has stopped. The run goes on without it.", self._name)


def _find(name: str) -> object:
    def select(seen: list[Any]) -> list[Any]:
        named = [stream for stream in seen if stream.name() == name]
        return named or [stream for stream in seen if stream.type().casefold() == name.casefold()]

    found, others = lsl.search_streams(select)
    if len(found) != 1:
        raise PsybciError(
            f"amplifier.also_record names {name!r}, which is the name or type of {len(found)} "
            f"LSL streams, and not of one. Found: {lsl.describe_streams(others)}."
        )
    return found[0]
