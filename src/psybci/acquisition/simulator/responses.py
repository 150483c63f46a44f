"""What a simulated participant adds to the background: responses and blinks, in microvolts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from psybci.acquisition.simulator.background import Scalp
from psybci.acquisition.simulator.settings import SimulatorSettings, Traits
from psybci.core.events import Marker
from psybci.core.plugins import Registry
from psybci.core.recording import Floats

BLINK_UV = 180.0
LATENCY_JITTER_S = 0.025
LAPSE_RATE = 0.05


class Signal(Protocol):
    """Anything that is added to the EEG between two times."""

    @property
    def start(self) -> float: ...

    @property
    def end(self) -> float: ...

    def at(self, times: Floats) -> Floats: ...


class SimulatedResponse(ABC):
    """One brain response of the simulated participant, who has all of them in every run."""

    random_stream: ClassVar[int]
    """Its own stream of the run's seed, so that adding it changes no other. 0 to 8 are taken."""

    @abstractmethod
    def __init__(
        self, person: Traits, scalp: Scalp, settings: SimulatorSettings, rng: np.random.Generator
    ) -> None: ...

    @classmethod
    def check_settings(cls, settings: SimulatorSettings) -> None:
        """Raise if it cannot be simulated with these settings."""
        return

    @abstractmethod
    def respond(self, marker: Marker) -> Iterable[Signal]:
        """Return the signals that a marker sets off."""

    def read_ongoing(self, times: Floats) -> Floats | float:
        """Return what it adds without pause at the next samples, as (n_channels, n_times)."""
        return 0.0


SIMULATIONS: Registry[type[SimulatedResponse]] = Registry("simulated response", "SIMULATIONS")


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


def generate_blinks(
    person: Traits, scalp: Scalp, start: float, rng: np.random.Generator
) -> Iterator[Wave]:
    """Yield blinks without end, in time order."""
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
