"""The protocol of a switch, and its course of stations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from psybci.core.settings import Line, Section, setting
from psybci.framework.task import TaskSpec
from psybci.paradigms.imagery.protocol import Lasting, TwoWayProtocol
from psybci.paradigms.rest.baseline import RestWords


class CourseSettings(Section):
    """The `course` section: the stations of a walk.

    Distances are seconds of walking.
    """

    stations: int = setting(10, "How many stops the course has.", ge=1, le=100)
    leg_s: Lasting = setting(14.0, "The time that it takes to walk from one station to the next.")
    zone_s: Lasting = setting(5.0, "The time that it takes to walk through a station.")
    stop_s: Lasting = setting(2.0, "How long a stop must last.")
    thresholds: tuple[Annotated[float, Field(ge=0, le=1)], ...] = setting(
        (), "The thresholds for stopping and for starting, in place of those from calibration."
    )
    figure: Literal["walker", "hand"] = setting(
        "walker", "A figure that walks, or a hand that closes."
    )

    @model_validator(mode="after")
    def _check_thresholds(self) -> Self:
        if self.thresholds and (
            len(self.thresholds) != 2 or self.thresholds[0] > self.thresholds[1]
        ):
            raise ValueError("thresholds needs two values, the one for stopping first and lower")
        return self


class WalkWords(RestWords):
    walk: Line = setting("Walk on", "Shown between stations.")
    stop: Line = setting("Stop here", "Shown at a station.")


class SwitchProtocol(TwoWayProtocol):
    is_switch: ClassVar[bool] = True

    course: CourseSettings = CourseSettings()
    words: WalkWords = WalkWords()

    def expected_seconds(self, phase: str) -> float:
        if phase == "calibration":
            return super().expected_seconds(phase)
        course = self.course
        station_s = course.leg_s + course.zone_s + 2 * course.stop_s
        return self.with_pauses(1, course.stations * station_s)

    def for_demo(self) -> Self:
        return super().for_demo().changed("course", stations=2, leg_s=8.0)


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
