"""TTL triggers on a serial or a parallel port: a byte at an event's flip, and 0 a moment later."""

import queue
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import serial

from psybci.acquisition.rig.settings import Triggers
from psybci.core.events import Marker
from psybci.errors import PsybciError

USUAL_CODES = {
    **{"target": 1, "nontarget": 2, "error": 3, "correct": 4, "flash": 5, "trial": 6, "step": 7},
    **{"filler": 8, "stimulus": 9, "response": 12, "press": 13, "part": 14},
    **{"cue": 10, "feedback": 11, "run_start": 100, "run_end": 101},
}


# An amplifier can miss a pulse, or a rest between two, of under two samples.
PULSE_SAMPLES = 2.5
HANDOVER_S = 0.001
WRITE_S = 1.0


_CLASS_CODES = (*range(20, 100), *range(102, 256))


def assign_usual_codes(classes: Iterable[str]) -> dict[str, int]:
    """Return the usual trigger codes. Each class that has none gets the next from 20 up."""
    new = (name for name in dict.fromkeys(classes) if name not in USUAL_CODES)
    return USUAL_CODES | dict(zip(new, _CLASS_CODES, strict=False))


def code_of(name: str, data: Mapping[str, Any], codes: Mapping[str, int]) -> int:
    """Return the code of an event's trial type, of a stimulus's condition, of its name, or 0."""
    condition = data.get("condition") if name == "stimulus" else ""
    keys: tuple[Any, ...] = data.get("trial_type"), condition, name
    return next((codes[key] for key in keys if key in codes), 0)


class TriggerLines(Protocol):
    """The eight lines of a port."""

    def write(self, code: int) -> None: ...

    def finish(self) -> None:
        """Wait until all that was written has left."""

    def close(self) -> None: ...


class SerialLines:
    """A trigger box on a serial port, which sets its lines to each byte."""

    def __init__(self, settings: Triggers) -> None:
        try:
            self._port = serial.Serial(settings.port, settings.baudrate, write_timeout=WRITE_S)
            # The lines may still be high from whatever used the port before.
            self.write(0)
        except (OSError, ValueError) as error:
            raise PsybciError(
                f"Cannot open the trigger port {settings.port}: {error}. Check triggers.port."
            ) from error

    def write(self, code: int) -> None:
        self._port.write(bytes([code]))

    def finish(self) -> None:
        # On Windows, closing cancels what is still to be sent.
        while self._port.out_waiting and self._port.is_open:
            time.sleep(0.005)

    def close(self) -> None:
        self._port.close()


class TriggerPort:
    """A port that sends a code at each event. A thread writes, so it cannot stop the screen.

    Of several on one frame, the lowest code is sent. Among the usual codes, a class goes first.
    """

    def __init__(self, lines: TriggerLines, settings: Triggers, codes: Mapping[str, int]) -> None:
        self._lines, self._name = lines, settings.port
        self._codes, self._pulse_s = codes, settings.pulse_s
        self._first = () if settings.codes else _CLASS_CODES
        self._rest_s = 0.001
        self._due: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._written = threading.Event()
        self._failure: OSError | None = None
        self._thread = threading.Thread(target=self._pulse, daemon=True)
        self._thread.start()

    def suit(self, sfreq: float) -> None:
        """Make pulses and rests long enough for an amplifier of this rate."""
        self._rest_s = PULSE_SAMPLES / sfreq
        self._pulse_s = max(self._pulse_s, self._rest_s)

    def send(self, markers: Sequence[Marker]) -> None:
        self._raise_failure()
        found = filter(None, (code_of(m.name, m.data, self._codes) for m in markers))
        if code := min(found, key=lambda code: (code not in self._first, code), default=0):
            self._written.clear()
            self._due.put(code)
            # Or else the thread would wait its turn for the interpreter, for up to 5 ms.
            self._written.wait(HANDOVER_S)

    def close(self) -> None:
        self._due.put(0)
        self._thread.join(3 * WRITE_S)
        self._lines.close()

    def _pulse(self) -> None:
        try:
            for code in iter(self._due.get, 0):
                self._lines.write(code)
                self._written.set()
                time.sleep(self._pulse_s)
                self._lines.write(0)
                time.sleep(self._rest_s)
            self._lines.finish()
        except OSError as error:
            self._failure = error

    def _raise_failure(self) -> None:
        if failure := self._failure:
            self._codes, self._failure = {}, None
            raise PsybciError(f"The trigger port {self._name} has failed: {failure}.") from failure
