"""The self-paced switch: walk along a course, and stop at each station."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from PIL import Image, ImageDraw

from psybci.core.events import Control, Event
from psybci.framework.appearance import ICON
from psybci.framework.paradigm import Frames, Setup, Tick
from psybci.framework.scene import (
    CUE,
    HIT,
    MUTED,
    PANEL,
    WHITE,
    WRONG,
    Box,
    Color,
    Look,
    Picture,
    Scene,
    Text,
)
from psybci.framework.screens import show
from psybci.paradigms.imagery.trials import Imagery
from psybci.paradigms.imagery.workspace import Point
from psybci.replications.switch.protocol import STOP, Course, SwitchProtocol, SwitchSpec
from psybci.stimuli.pictures import fill_white

WALKER = "walker:"
"""A picture named so is the figure standing (0), or in that of its `N_POSES` poses (from 1)."""
N_POSES = 16
_OVERSAMPLING = 3


def paint_walker(pose: str, side: int) -> Image.Image:
    """Paint the figure as seen from its right, with its feet at the bottom edge."""
    size = _OVERSAMPLING * side
    mask = Image.new("L", (size, size))
    draw = ImageDraw.Draw(mask)
    phase = 2 * math.pi * int(pose) / N_POSES

    def draw_limb(y: float, length: float, angles: tuple[float, float], level: int) -> None:
        points = [(0.5, y)]
        for angle in angles:
            x, y = points[-1]
            points.append((x + length * math.sin(angle), y + length * math.cos(angle)))
        for x, y in points:
            draw.circle((size * x, size * y), 0.03 * size, level)
        draw.line([(size * x, size * y) for x, y in points], level, round(0.06 * size))

    for own_phase, level in ((phase + math.pi, 150), (phase, 255)):
        swing = lift = elbow = 0.0
        if int(pose):
            swing = 0.42 * math.sin(own_phase)
            lift = 0.8 * max(math.cos(own_phase), 0)
            elbow = 0.35
        draw_limb(0.53, 0.215, (swing + 0.3 * lift, swing - lift), level)
        draw_limb(0.25, 0.15, (-swing, elbow - swing), level)
    draw_limb(0.23, 0.15, (0, 0), 255)
    draw.circle((0.51 * size, 0.1 * size), 0.075 * size, 255)
    return fill_white(mask.reduce(_OVERSAMPLING))


_WALKER_X, _ROAD_Y, _EDGE = -0.3, -0.08, 0.62
_IN_VIEW = 0.8
_HEIGHT, _STRIDE_S = 0.22, 1.2


class Walk(Imagery):
    """The paradigm of walking under a self-paced switch.

    The first class stands still, and the second walks.
    """

    protocol_type = SwitchProtocol
    protocol: SwitchProtocol

    def __init__(self, protocol: SwitchProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        course = protocol.course
        seconds = (course.leg_s, course.zone_s, course.stop_s)
        leg, zone, stop = (max(round(each / self.step_s), 1) for each in seconds)
        self._course = Course(course.stations, leg, zone, stop, self.n_updates)
        self._colors: list[Color] = [MUTED] * course.stations
        for index, update in enumerate(setup.earlier("update")):
            self._apply(Control(0, index, 0.0, update["control"]))
        self._words = (
            Text(protocol.words.walk, 0, 0.25, 0.06, WHITE),
            Text(protocol.words.stop, 0, 0.25, 0.06, CUE),
        )

    def outputs(self) -> tuple[str, ...]:
        return ("probability", "state")

    def online_task(self, **shared: Any) -> SwitchSpec:
        thresholds: Any = self.protocol.course.thresholds or self.model_info.thresholds
        course = replace(self._course)
        return SwitchSpec(n_planned=course.stations, course=course, thresholds=thresholds, **shared)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        yield from self._words
        yield from map(self._draw_figure, range(N_POSES + 1))

    def control(self, tick: Tick) -> Frames[None]:
        over = False
        while not over:
            yield from self.screens.wait_while_paused(tick)
            selection = next(self.selections)
            start = (float(self._course.walked),)
            opening = self._cue(selection), Event("trial", {"selection": selection})
            tick, over = yield from self.follow(selection, start, self._draw, self._apply, *opening)
        ended = Event("trial_end", {"selection": selection})
        yield from show(self._draw((self._course.walked,)), self.length["feedback_s"], ended)

    def _cue(self, selection: int) -> Event:
        intention = self.intention(selection, self.classes[not self._course.stop_is_due])
        return Event("cue", intention | {"position": self._course.station})

    def _apply(self, update: Control) -> tuple[Point, tuple[Event, ...], bool]:
        course, events = self._course, []
        was_due = course.stop_is_due
        if outcome := course.step(update.values):
            self._colors[course.station - 1] = HIT if outcome == STOP else WRONG
            events.append(Event("station", {"selection": update.selection, "symbol": outcome}))
        if course.stop_is_due != was_due and not course.done:
            events.append(self._cue(update.selection))
        return (float(course.walked),), tuple(events), course.done

    def _draw(self, at: Point) -> Scene:
        course = self._course
        scale = _IN_VIEW / (course.leg + course.zone)
        items: list[Box | Text] = [Box(0, _ROAD_Y - 0.04, 2 * _EDGE, 0.02, PANEL)]
        # Marks on the road show movement while no station is near.
        for mark in range(12):
            x = _EDGE - (at[0] * scale + mark * _EDGE / 6) % (2 * _EDGE)
            items.append(Box(x, _ROAD_Y - 0.07, 0.004, 0.02, MUTED))
        for station, color in enumerate(self._colors):
            start = _WALKER_X + (course.zone_start(station) - at[0]) * scale
            left, right = max(start, -_EDGE), min(start + course.zone * scale, _EDGE)
            shade = CUE if station == course.station else color
            if left < right:
                items.append(Box((left + right) / 2, _ROAD_Y - 0.04, right - left, 0.02, shade))
            step = min(0.06, 1.1 / course.stations)
            x = (station - (course.stations - 1) / 2) * step
            items.append(Box(x, 0.4, 0.6 * step, 0.012, color))
        if course.stood:
            items.append(
                Box(_WALKER_X, _ROAD_Y + _HEIGHT, 0.12 * course.stood / course.stop, 0.012, HIT)
            )
        words = [] if course.done else [self._words[course.stop_is_due]]
        strides = at[0] * self.step_s / _STRIDE_S
        pose = 1 + int(strides * N_POSES) % N_POSES if course.walking and not course.done else 0
        return Scene((*items, *words, self._draw_figure(pose)))

    def _draw_figure(self, pose: int) -> Picture:
        name = f"{WALKER}{pose}"
        if self.protocol.course.figure == "hand":
            name = ICON + ("hand-back-fist" if pose else "hand")
        return Picture(name, _WALKER_X, _ROAD_Y - 0.03 + _HEIGHT / 2, _HEIGHT, WHITE)
