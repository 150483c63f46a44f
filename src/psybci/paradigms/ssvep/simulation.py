"""Lasting rhythms on the background: flicker responses and closed-eye alpha, in microvolts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from psybci.acquisition.simulator.background import Scalp
from psybci.acquisition.simulator.responses import SimulatedResponse
from psybci.acquisition.simulator.settings import SimulatorSettings, Traits
from psybci.core.events import Marker
from psybci.core.recording import Floats
from psybci.paradigms.flicker.simulation import FALL_OFF_HZ, HARMONICS_UV, PERIPHERAL_SHARE

GAZE_SHIFT_S = 0.3
TIMING_JITTER_S = 0.003
RAMP_S = 0.08
CLOSED_ALPHA_UV = 14.0


@dataclass
class Rhythm:
    """Sinusoids that fade in at `start`. `patterns` is complex, (n_channels, n_frequencies)."""

    start: float
    frequencies: Floats
    patterns: np.ndarray
    end: float = np.inf

    def at(self, times: Floats) -> Floats:
        envelope = np.clip(np.minimum(times - self.start, self.end - times) / RAMP_S, 0, 1)
        waves = np.exp(2j * np.pi * np.outer(self.frequencies, times - self.start))
        return np.asarray((self.patterns @ waves).imag * envelope)


class FlickerResponses(SimulatedResponse):
    """The simulated steady-state responses to flicker.

    The key that is looked at drives the visual cortex; all the others do so faintly.
    """

    random_stream = 3

    def __init__(
        self, person: Traits, scalp: Scalp, settings: SimulatorSettings, rng: np.random.Generator
    ) -> None:
        self._person, self._rng = person, rng
        medial = scalp.around("Oz", width_m=0.035)
        lateral = scalp.around("PO7", "PO8", width_m=0.04)
        # Each harmonic mixes two sources, of which the lateral one lags.
        mixed = np.column_stack(
            [medial + share * lateral * np.exp(-1j) for share in (0.3, 0.5, 0.2)]
        )
        self._patterns = person.gain * mixed * HARMONICS_UV
        self._alpha = CLOSED_ALPHA_UV * scalp.around("PO3", "PO4", width_m=0.06)
        self._flicker: Marker | None = None
        self._wanted: str | None = None
        self._running: list[Rhythm] = []

    def respond(self, marker: Marker) -> Iterator[Rhythm]:
        if marker.name == "cue":
            moved = marker.data.get("target") != self._wanted
            self._wanted = marker.data.get("target")
            if not (moved and self._flicker):
                return
        elif marker.name in ("flicker", "flicker_end", "run_end"):
            self._flicker = marker if "frequencies" in marker.data else None
        elif marker.name not in ("eyes_closed", "eyes_open", "pause"):
            return
        start = marker.time + self._person.flicker_latency_s
        if marker.name == "cue":
            start += GAZE_SHIFT_S
        for rhythm in self._running:
            rhythm.end = start + RAMP_S
        self._running = []
        if marker.name == "eyes_closed":
            self._running = [self._closed_eyes(start)]
        elif self._flicker:
            self._running = [self._driven(start, self._flicker.time, self._flicker.data)]
        yield from self._running

    def _driven(self, start: float, onset: float, keys: Mapping[str, Any]) -> Rhythm:
        orders = np.arange(1, len(HARMONICS_UV) + 1)
        hz = np.outer(keys["frequencies"], orders)
        elapsed = (
            start - onset - self._person.flicker_latency_s + self._rng.normal(0, TIMING_JITTER_S)
        )
        phases = np.outer(keys["phases"], orders) + 2 * np.pi * hz * elapsed
        attention = self._rng.lognormal(0, 0.25)
        shares = [
            attention if symbol == self._wanted else PERIPHERAL_SHARE for symbol in keys["symbols"]
        ]
        sizes = np.array(shares)[:, None] / np.hypot(1, hz / FALL_OFF_HZ) * np.exp(1j * phases)
        # A square wave's fundamental is larger than a sine's of the same contrast.
        sizes *= 4 / np.pi if keys["waveform"] == "square" else 1
        patterns = self._patterns[:, None] * sizes
        return Rhythm(start, hz.ravel(), patterns.reshape(len(patterns), -1))

    def _closed_eyes(self, start: float) -> Rhythm:
        hz = self._person.alpha_hz + self._rng.normal(0, 0.3, 8)
        phases = np.exp(2j * np.pi * self._rng.random(8)) / np.sqrt(8)
        return Rhythm(start, hz, np.outer(self._alpha, phases))
