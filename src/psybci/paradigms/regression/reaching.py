"""Reaching from the centre with a joystick or mouse. Online, the decoder follows it unseen."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Literal, Self

from psybci.core.events import POINTER, Event, MarkerData
from psybci.core.settings import Seconds, Section, setting
from psybci.errors import PsybciError
from psybci.framework.blocks import BlockParadigm, BlocksProtocol
from psybci.framework.paradigm import Frame, Frames, Setup, Tick
from psybci.framework.scene import (
    CUE,
    HIT,
    MUTED,
    PANEL,
    Box,
    Color,
    Device,
    Look,
    Scene,
    Text,
    disc,
)
from psybci.framework.task import CuesSpec, ModelInfo, TaskSpec

POINTER_HZ = 20
# The pointer runs from -1 to 1.
DISTANCE, TARGET_WIDTH = 0.8, 0.3
SIMULATED_RT_S, SIMULATED_MOVE_S = 0.3, 0.8
_REACHED = TARGET_WIDTH / 2
_HALF = 0.41
_FIELD = Box(0, 0, 2 * _HALF, 2 * _HALF, PANEL)
Place = tuple[float, float]
CENTRE = (0.0, 0.0)


class Pointer(Section):
    device: Literal["joystick", "mouse"] = setting("joystick", "What the participant moves.")
    path: Literal["centre-out", "grid", "circle", "line"] = setting(
        "centre-out", "Reaches from the centre or among nine targets, or a target to be tracked."
    )
    period_s: float = setting(
        6.0, "The mean time that a tracked target takes for one round.", ge=1, le=120
    )
    targets: Literal[4, 8] = setting(4, "How many places a target can take.")
    lead_s: Seconds = setting(0.4, "The delay from the target's appearance to the cursor's.")
    limit_s: float = setting(3.0, "The time to reach a target, or the centre.", gt=0, le=60)
    hold_s: Seconds = setting(0.5, "A target stays this long after it is reached.")
    pause_s: Seconds = setting(0.6, "How long the participant waits in the centre between reaches.")
    simulated: bool = setting(False, "Simulate the pointer's movement. A `sim:` source sets this.")


class ReachingProtocol(BlocksProtocol):
    pointer: Pointer = Pointer()

    def needs_keys(self) -> bool:
        return not self.pointer.simulated

    def for_simulation(self) -> Self:
        return self.changed("pointer", simulated=True)

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        given = self.pointer
        if given.path != "centre-out":
            tracked = f"after a target on a {given.path}"
            what = "among nine targets" if given.path == "grid" else tracked
            return f"The participant moved a {given.device} {what}, recorded at {POINTER_HZ} Hz."
        return (
            f"The participant moved a {given.device} from the centre to one of {given.targets} "
            f"targets and back. Its position was recorded {POINTER_HZ} times a second."
        )


class TrackingSpec(TaskSpec):
    kind = "tracking"


class Reaching(BlockParadigm):
    protocol_type = ReachingProtocol
    family = "regression"
    protocol: ReachingProtocol

    def __init__(self, protocol: ReachingProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._given = protocol.pointer
        durations = [(key, value) for key, value in self._given if key.endswith("_s")]
        self._length = setup.timebase.section("pointer", durations)
        self._at: Place = CENTRE
        self._n_shown = 0
        if self.online and (outputs := ModelInfo.of(setup.model_info).classes) != ("x", "y"):
            raise PsybciError(
                f"The model predicts {', '.join(outputs)}, but {protocol.name} needs x, y. "
                f"Calibrate with this protocol."
            )

    def outputs(self) -> tuple[str, ...]:
        return ("x", "y")

    def task(self) -> TaskSpec:
        shared = self.shared_task(self.outputs(), choices=("x", "y"), levels={"reach": []})
        return TrackingSpec(**shared) if self.online else CuesSpec(**shared)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from (*super().stimuli_to_preload(), disc(0, 0))

    def devices(self) -> Sequence[Device]:
        return (self._given.device,) if self.protocol.needs_keys() else ()

    def block(self, number: int, selection: int) -> Frames[None]:
        length, n = self._length, self._given.targets
        if self._given.path in ("circle", "line"):
            yield from self._track()
        while self._given.path == "grid":
            for place in self.setup.rng.permutation(9).tolist():
                goal = DISTANCE * (place % 3 - 1), DISTANCE * (place // 3 - 1)
                yield from self._move(goal, selection, length["lead_s"], length["hold_s"])
        while True:
            for index in self.setup.rng.permutation(n).tolist():
                yield from self._move(CENTRE, selection, 0, length["pause_s"])
                angle = 2 * math.pi * index / n
                goal = round(DISTANCE * math.cos(angle), 3), round(DISTANCE * math.sin(angle), 3)
                yield from self._move(goal, selection, length["lead_s"], length["hold_s"])

    def _move(self, goal: Place, selection: int, n_hidden: int, n_held: int) -> Frames[None]:
        """Show a goal until it has been reached and held, or the time is up."""
        start = self._at
        way = f"{math.degrees(math.atan2(goal[1], goal[0])) % 360:.0f}" if any(goal) else "centre"
        about: MarkerData = {"selection": selection, "direction": way}
        events = [Event("target", about)]
        n_left = n_hidden + self._length["limit_s"]
        reached = False
        for frame in count():
            if self._given.simulated and frame == n_hidden:
                events.append(Event("intention", {"reach": [value / DISTANCE for value in goal]}))
            color = HIT if reached else CUE
            target = _draw_target(goal, color if any(goal) else MUTED)
            is_hidden = frame < n_hidden
            cursor = () if is_hidden else (_draw_cursor(self._at),)
            tick = yield Frame(Scene((_FIELD, target, *cursor), patch=is_hidden), tuple(events))
            if self._given.simulated:
                self._at = self._simulate_reach(start, goal, frame - n_hidden)
            else:
                self._at = tick.pointer or self._at
            events = self._record_pointer(tick)
            n_left -= 1
            is_on_target = max(abs(self._at[0] - goal[0]), abs(self._at[1] - goal[1])) < _REACHED
            if is_on_target and not reached and not is_hidden:
                events.append(Event("reached", about))
                n_left, reached = n_held, True
            if n_left <= 0 and not events:
                return

    def _track(self) -> Frames[None]:
        """Move a target at a wandering speed: two periodic signals go together at some shift."""
        angle = 0.0
        speed = goal_speed = 1.0
        events: list[Event] = []
        for frame in count():
            if not frame % self._length["period_s"]:
                goal_speed = self.setup.rng.uniform(0.5, 1.5)
            speed += (goal_speed - speed) / self.refresh_hz
            angle += 2 * math.pi * speed / self._length["period_s"]
            x = math.cos(angle)
            y = math.sin(angle) if self._given.path == "circle" else x
            goal = DISTANCE * x, DISTANCE * y
            if self._given.simulated and not frame % round(self.refresh_hz / 4):
                events.append(Event("intention", {"reach": (x, y)}))
            scene = Scene((_FIELD, _draw_target(goal, CUE), _draw_cursor(self._at)))
            tick = yield Frame(scene, tuple(events))
            self._at = goal if self._given.simulated else tick.pointer or self._at
            events = self._record_pointer(tick)

    def _record_pointer(self, tick: Tick) -> list[Event]:
        self._n_shown += 1
        if self._n_shown % max(round(self.refresh_hz / POINTER_HZ), 2):
            return []
        return [Event(POINTER, {"at": [round(value, 4) for value in self._at]}, tick.time)]

    def _simulate_reach(self, start: Place, goal: Place, frame: int) -> Place:
        """Follow the smoothest path, which is the one that hands take (Flash and Hogan 1985)."""
        t = min(max((frame / self.refresh_hz - SIMULATED_RT_S) / SIMULATED_MOVE_S, 0), 1)
        share = 10 * t**3 - 15 * t**4 + 6 * t**5
        return start[0] + share * (goal[0] - start[0]), start[1] + share * (goal[1] - start[1])


def _draw_target(at: Place, color: Color) -> Box:
    return Box(_HALF * at[0], _HALF * at[1], _HALF * TARGET_WIDTH, _HALF * TARGET_WIDTH, color)


def _draw_cursor(at: Place) -> Text:
    return disc(_HALF * at[0], _HALF * at[1])
