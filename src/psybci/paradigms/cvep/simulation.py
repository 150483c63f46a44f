"""The response to coded flicker: a flash VEP at each turning on, in microvolts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from psybci.acquisition.simulator.background import Scalp
from psybci.acquisition.simulator.responses import SimulatedResponse, TimeCourse
from psybci.acquisition.simulator.settings import SimulatorSettings, Traits
from psybci.core.events import Marker
from psybci.core.recording import Floats
from psybci.paradigms.cvep.protocol import render_codes
from psybci.paradigms.flicker.simulation import FALL_OFF_HZ, HARMONICS_UV, PERIPHERAL_SHARE

# N75, P100 and N135: latency, width and relative size.
WAVES = ((0.075, 0.012, -1.0), (0.105, 0.014, 2.0), (0.145, 0.02, -0.8))
OFF_SHARE = 0.3
_DELAYS = np.arange(250) / 1000


class CodeResponses(SimulatedResponse):
    """The simulated response to coded flicker.

    Its size is not its own: a square wave at 10 Hz gets the simulator's SSVEP from it.
    """

    random_stream = 6

    def __init__(
        self, person: Traits, scalp: Scalp, settings: SimulatorSettings, rng: np.random.Generator
    ) -> None:
        self._rng = rng
        self._pattern = person.gain * (
            scalp.around("Oz", width_m=0.035) + 0.3 * scalp.around("PO7", "PO8", width_m=0.04)
        )
        shift = person.flicker_latency_s - 0.125
        wave = sum(
            size * np.exp(-0.5 * ((_DELAYS - shift - at) / width) ** 2) for at, width, size in WAVES
        )
        at_10_hz = 2 * 10 * (1 - OFF_SHARE) * abs(np.exp(-20j * np.pi * _DELAYS) @ wave) / 1000
        self._wave = wave * HARMONICS_UV[0] * 4 / np.pi / np.hypot(1, 10 / FALL_OFF_HZ) / at_10_hz
        self._task: Mapping[str, Any] = {}
        self._wanted: str | None = None
        self._course: TimeCourse | None = None
        self._shares: Floats = np.zeros(0)
        self._late: list[tuple[int, int]] = []

    def respond(self, marker: Marker) -> Iterator[TimeCourse]:
        if marker.name == "run_start":
            self._task = marker.data
        elif marker.name == "cue":
            self._wanted = marker.data.get("target")
        elif marker.name == "flicker" and marker.data["waveform"] == "code":
            keys, attention = np.array(self._task["choices"]), self._rng.lognormal(0, 0.25)
            self._shares = np.where(keys == self._wanted, attention, PERIPHERAL_SHARE)
            self._shares *= np.isin(keys, marker.data["symbols"])
            self._late = []
            self._course = TimeCourse(
                marker.time, self._pattern, self._values(self._task["rule"]["limit_s"])
            )
            yield self._course
        elif self._course and marker.name == "late_frame":
            self._late.append((marker.data["meant_for"], marker.data["shown_at"]))
            self._course.values = self._values(self._task["rule"]["limit_s"])
        elif self._course and marker.name == "flicker_end":
            self._course.values, self._course = self._values(marker.time - self._course.start), None

    def _values(self, seconds: float) -> Floats:
        rule = self._task["rule"]
        light = render_codes(
            rule["codes"], round(seconds * rule["refresh_hz"]), rule["frames_a_bit"], self._late
        )
        change = np.diff(light, prepend=0, append=0)
        drive = self._shares @ np.where(change > 0, 1, OFF_SHARE * -change)
        milliseconds = (1000 * np.arange(len(drive)) / rule["refresh_hz"]).round().astype(int)
        return np.convolve(np.bincount(milliseconds, drive), self._wave)
