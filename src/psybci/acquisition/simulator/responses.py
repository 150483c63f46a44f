"""Brief waves on top of the background: evoked responses and blinks, in microvolts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from psybci.acquisition.simulator.background import Scalp
from psybci.acquisition.simulator.settings import Traits
from psybci.core.events import CORRECT, ERROR, Marker
from psybci.core.recording import Floats

P300_UV = 6.5
N200_UV = -4.5
VISUAL_UV = 1.0
# Heard stimuli. N1 and P2 are as at intervals of about a second (Picton et al. 1974), and attention
# to one ear adds to its N1 (Hillyard et al. 1973). The P300 is smaller than for what is seen.
HEARD_WAVES = ((0.1, 0.02, -3.0), (0.18, 0.03, 2.5))
ATTENDED_EAR_UV = -1.5
HEARD_P300_SHARE = 0.75
BLINK_UV = 180.0
LATENCY_JITTER_S = 0.025
LAPSE_RATE = 0.05
RECOVERY_S = 0.25
FEEDBACK_UV = 2.0
# Latency, width and size.
ERROR_WAVES = ((0.27, 0.03, -9.0), (0.38, 0.04, 10.5), (0.53, 0.05, -7.5))
# After one's own errors: the error negativity (Gehring et al. 1993), and the positivity after it.
SLIP_WAVES = ((0.07, 0.025, -8.0), (0.27, 0.06, 6.0))
# Around a self-paced movement (Shibasaki and Hallett 2006).
MOVEMENT_WAVES = ((-0.2, 0.35, -5.0), (0.0, 0.12, -4.0), (0.2, 0.08, 4.0))


@dataclass(frozen=True)
class Wave:
    """A Gaussian in time, with `pattern` (n_channels,) as its peak."""

    peak_time: float
    width_s: float
    pattern: Floats

    @property
    def start(self) -> float:
        return self.peak_time - 3.5 * self.width_s

    @property
    def end(self) -> float:
        return self.peak_time + 3.5 * self.width_s

    def at(self, times: Floats) -> Floats:
        shape = np.exp(-0.5 * ((times - self.peak_time) / self.width_s) ** 2)
        return np.outer(self.pattern, shape * ((times >= self.start) & (times <= self.end)))


class FlashResponses:
    """The simulated responses to flashes.

    Every flash evokes a visual response; one that holds the wanted key adds N200 and P300.
    """

    def __init__(self, person: Traits, scalp: Scalp, rng: np.random.Generator) -> None:
        self._latency, self._rng = person.p300_latency_s, rng
        self._visual = person.gain * VISUAL_UV * scalp.around("Oz", width_m=0.06)
        self._n200 = person.gain * N200_UV * scalp.around("PO7", "PO8", width_m=0.05)
        self._p300 = person.gain * P300_UV * scalp.around("CPz", width_m=0.065)
        self._heard = person.gain * scalp.around("FCz", width_m=0.06)
        self._last_seen = -np.inf

    def to(self, marker: Marker) -> Iterator[Wave]:
        if marker.name not in ("flash", "filler", "stimulus"):
            return
        data = marker.data
        seen = data.get("seen", marker.name == "flash")
        wanted = data.get("notable", data.get("trial_type") == "target")
        yield Wave(marker.time + 0.12, 0.018, seen * self._visual)
        for latency, width, microvolts in HEARD_WAVES if "sound_lead" in data else ():
            yield Wave(marker.time + latency, width, microvolts * self._heard)
        if wanted and "rare" in data:
            yield Wave(marker.time + 0.13, 0.04, ATTENDED_EAR_UV * self._heard)
        if not (wanted and data.get("rare", True)) or self._rng.random() < LAPSE_RATE:
            return
        # A target that closely follows another evokes less.
        size = self._rng.lognormal(0, 0.25) * (
            1 - np.exp((self._last_seen - marker.time) / RECOVERY_S)
        )
        self._last_seen = marker.time
        jitter = float(np.clip(self._rng.normal(), -2.5, 2.5)) * LATENCY_JITTER_S
        yield Wave(marker.time + 0.21 + jitter / 3, 0.03, seen * size * self._n200)
        yield Wave(
            marker.time + self._latency + jitter,
            0.06,
            (seen or HEARD_P300_SHARE) * size * self._p300,
        )


class FeedbackResponses:
    """The simulated responses to feedback.

    Feedback evokes a positive wave, and an error adds the error potential at FCz.
    """

    def __init__(self, person: Traits, scalp: Scalp, rng: np.random.Generator) -> None:
        self._rng = rng
        self._pattern = person.gain * scalp.around("FCz", width_m=0.055)

    def to(self, marker: Marker) -> Iterator[Wave]:
        if marker.name == "response":
            if not marker.data["correct"]:
                yield from self._error(marker.time, SLIP_WAVES, LATENCY_JITTER_S / 2)
        elif (kind := marker.data.get("trial_type")) in (CORRECT, ERROR, "wrong-key"):
            yield Wave(marker.time + 0.2, 0.04, FEEDBACK_UV * self._pattern)
            if kind != CORRECT:
                yield from self._error(marker.time, ERROR_WAVES, LATENCY_JITTER_S)

    def _error(
        self, time: float, waves: Sequence[tuple[float, float, float]], jitter_s: float
    ) -> Iterator[Wave]:
        if self._rng.random() < LAPSE_RATE:
            return
        size, jitter = self._rng.lognormal(0, 0.25), self._rng.normal(0, jitter_s)
        for latency, width, microvolts in waves:
            yield Wave(time + latency + jitter, width, size * microvolts * self._pattern)


class MovementPotentials:
    """The readiness potential, its late part opposite the hand, and the wave after the movement."""

    def __init__(self, person: Traits, scalp: Scalp, rng: np.random.Generator) -> None:
        self._gain, self._scalp, self._rng = person.gain, scalp, rng

    def to(self, marker: Marker) -> Iterator[Wave]:
        if marker.name != "intention" or "press" not in marker.data:
            return
        onset, size = marker.time + marker.data["in_s"], self._gain * self._rng.lognormal(0, 0.25)
        hand_area = "C4" if marker.data["press"] == "left" else "C3"
        for site, (peak_s, width_s, microvolts) in zip(
            ("FCz", hand_area, hand_area), MOVEMENT_WAVES, strict=True
        ):
            yield Wave(
                onset + peak_s, width_s, size * microvolts * self._scalp.around(site, width_m=0.05)
            )


def blinks(person: Traits, scalp: Scalp, start: float, rng: np.random.Generator) -> Iterator[Wave]:
    """An endless series, in time order."""
    pattern = BLINK_UV * (
        0.9 * scalp.around("Fp1", "Fp2", width_m=0.05) + 0.1 * scalp.around("Fpz", width_m=0.12)
    )
    time = start
    while True:
        time += 0.5 + rng.exponential(1 / person.blinks_per_s)
        yield Wave(time, 0.07, rng.uniform(0.7, 1.3) * pattern)
