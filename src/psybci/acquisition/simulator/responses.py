"""Brief waves on top of the background: evoked responses and blinks, in microvolts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from psybci.acquisition.simulator.background import Scalp
from psybci.acquisition.simulator.settings import Traits
from psybci.core.recording import Floats

BLINK_UV = 180.0
LATENCY_JITTER_S = 0.025
LAPSE_RATE = 0.05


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


def blinks(person: Traits, scalp: Scalp, start: float, rng: np.random.Generator) -> Iterator[Wave]:
    """An endless series, in time order."""
    pattern = BLINK_UV * (
        0.9 * scalp.around("Fp1", "Fp2", width_m=0.05) + 0.1 * scalp.around("Fpz", width_m=0.12)
    )
    time = start
    while True:
        time += 0.5 + rng.exponential(1 / person.blinks_per_s)
        yield Wave(time, 0.07, rng.uniform(0.7, 1.3) * pattern)


@dataclass
class TimeCourse:
    """A response with a given time course.

    One value a millisecond from `start`, times `pattern`.
    """

    start: float
    pattern: Floats
    values: Floats

    @property
    def end(self) -> float:
        return self.start + len(self.values) / 1000

    def at(self, times: Floats) -> Floats:
        steps = np.arange(len(self.values))
        values = np.interp(1000 * (times - self.start), steps, self.values, 0, 0)
        return np.asarray(np.outer(self.pattern, values), float)
