"""The process that keeps the control signal's LSL streams open from run to run."""

import contextlib
import multiprocessing
from collections.abc import Sequence
from typing import Any

from psybci.acquisition.headers import make_control_header
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.lsl.outlets import shared_outlets
from psybci.core.events import Control, Marker
from psybci.sessions.equipment.children import Child, Parent

POLL_S = 0.02


class ControlProcess:
    """The control streams of a visit. Each run's recorder writes to them through `pipe`.

    The frame loop's own process would delay each update, and if killed could not stop a device.
    """

    def __init__(self) -> None:
        self._receiver, self.pipe = multiprocessing.Pipe(duplex=False)
        self.children: list[Child] = []
        self.opened: set[tuple[str, ...]] = set()

    def open(self, outputs: tuple[str, ...]) -> None:
        """Return once a stream with these channels is on LSL."""
        if not self.children:
            self.children = [Child("control", _relay, self._receiver)]
            self._receiver.close()
        if outputs not in self.opened:
            source_id = shared_outlets().id_for("psybci-control", outputs)
            self.children[0].tell("open", (outputs, source_id))
            self.children[0].expect("ready")
            self.opened.add(outputs)

    def close(self) -> None:
        for child in self.children:
            child.stop(3.0)
        self._receiver.close()
        self.pipe.close()


class ControlSender:
    """A run's end of the control stream.

    It sends updates during trials, and zeros when one ends, so that a device stops with the cursor.
    """

    def __init__(self, outputs: tuple[str, ...], pipe: Any) -> None:
        self._outputs, self._pipe = outputs, pipe
        self._running: int | None = None

    def on_marker(self, marker: Marker) -> None:
        if marker.name == "trial":
            self._running = marker.data["selection"]
        elif marker.name in ("trial_end", "pause", "run_end"):
            self.halt()

    def send(self, update: Control) -> None:
        if update.selection == self._running:
            self._push(update.values, update.time)

    def halt(self) -> None:
        self._running = None
        self._push([0.0] * len(self._outputs), lsl.clock())

    def _push(self, values: Sequence[float], time: float) -> None:
        # If that process has died, the frame loop reports it.
        with contextlib.suppress(OSError):
            self._pipe.send((self._outputs, values, time))


def _relay(parent: Parent, samples: Any) -> None:
    outlets: dict[tuple[str, ...], Any] = {}
    while True:
        kind, value = parent.listen(0)
        if kind == "stop":
            break
        if kind == "open":
            outputs, source_id = value
            outlets[outputs] = lsl.open_outlet(make_control_header(outputs, source_id))
            parent.tell("ready")
        _forward(samples, outlets)
    _forward(samples, outlets)
    # A visit or a recorder that was killed must not leave a device moving.
    for outputs, outlet in outlets.items():
        outlet.push_sample([0.0] * len(outputs))
        lsl.flush(outlet)


def _forward(samples: Any, outlets: dict[tuple[str, ...], Any]) -> None:
    wait_s = POLL_S
    with contextlib.suppress(EOFError, OSError):
        while samples.poll(wait_s):
            outputs, values, time = samples.recv()
            outlets[outputs].push_sample(values, time)
            wait_s = 0
