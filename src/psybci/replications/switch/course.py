"""A walk past stations, at each of which the participant is to stop."""

from collections.abc import Sequence
from dataclasses import dataclass

from psybci.framework.task import TaskSpec

STOP, PASS = "stop", "pass"


@dataclass
class Course:
    """A course of stations, and the walker's place on it.

    Lengths are in updates of walking. A station's zone ends each leg.
    """

    stations: int
    leg: int
    zone: int
    stop: int
    n_updates: int
    walked: int = 0
    elapsed: int = 0
    station: int = 0
    stood: int = 0
    walking: bool = False

    @property
    def done(self) -> bool:
        return self.station == self.stations or self.elapsed >= self.n_updates

    @property
    def stop_is_due(self) -> bool:
        return self.walked >= self.zone_start(self.station)

    def zone_start(self, station: int) -> int:
        return station * (self.leg + self.zone) + self.leg

    def step(self, signal: Sequence[float]) -> str | None:
        """Take the switch's (probability, state), and return how a station went, if it is over."""
        self.walking = signal[1] > 0
        self.elapsed += 1
        self.walked += self.walking
        self.stood = self.stood + 1 if self.stop_is_due and not self.walking else 0
        made = self.stood == self.stop
        if not made and self.walked <= self.zone_start(self.station) + self.zone:
            return None
        self.station, self.stood = self.station + 1, 0
        return STOP if made else PASS


class SwitchSpec(TaskSpec):
    """Walking a course, from where `course` stands."""

    kind = "switch"

    course: Course
    thresholds: tuple[float, float]
