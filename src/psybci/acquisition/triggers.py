"""TTL triggers on a serial port: a byte at an event's flip, and 0 at the next flip."""

from collections.abc import Mapping, Sequence

import serial

from psybci.errors import PsybciError
from psybci.events import Marker

USUAL_CODES = {
    **{"target": 1, "nontarget": 2, "error": 3, "correct": 4, "flash": 5, "trial": 6, "step": 7},
    **{"cue": 10, "feedback": 11, "run_start": 100, "run_end": 101},
}


class TriggerPort:
    """A marker's trial type wins over its name. Of those on one frame, the lowest code is sent."""

    def __init__(self, port: str, baudrate: int, codes: Mapping[str, int]) -> None:
        self._codes, self._high = codes or USUAL_CODES, False
        try:
            self._port = serial.Serial(port, baudrate, write_timeout=0)
        except (OSError, ValueError) as error:
            raise PsybciError(
                f"Cannot open the trigger port {port}: {error}. Check triggers.port."
            ) from error

    def send(self, markers: Sequence[Marker]) -> None:
        found = (
            self._codes.get(m.data.get("trial_type", "")) or self._codes.get(m.name)
            for m in markers
        )
        if (code := min(filter(None, found), default=0)) or self._high:
            self._high = bool(code)
            try:
                self._port.write(bytes([code]))
            except OSError as error:
                self._codes, self._high = {}, False
                raise PsybciError(
                    f"The trigger port {self._port.port} has failed: {error}."
                ) from error

    def close(self) -> None:
        try:
            self.send(())
        finally:
            self._port.close()
