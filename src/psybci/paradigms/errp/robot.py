"""The robot, frame by frame: key, step, and online the verdict on it.

After each step the view glides until the robot is central again, so every step starts from the
same place on the screen, and an error differs from a correct step in nothing that the eyes do.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Literal, Self

from psybci.core.events import CORRECT, ERROR, Event, MarkerData
from psybci.core.settings import Line, Paragraphs, Section, setting
from psybci.framework.paradigm import Frame, Frames, Paradigm, Setup, Tick
from psybci.framework.protocol import ParadigmProtocol, Words
from psybci.framework.scene import (
    BACKGROUND,
    CUE,
    HIT,
    MUTED,
    PANEL,
    WHITE,
    Box,
    Color,
    Look,
    Scene,
    Text,
)
from psybci.framework.screens import InstructionScreens, await_decision, is_paused, show, wait
from psybci.framework.task import TaskSpec
from psybci.paradigms.typing.protocol import Shown

WRONG_KEY = "wrong-key"
SIMULATED_SLIPS = 0.02
_CELL, _IN_VIEW = 0.1, 6
_SIDES = {-1: "left", 1: "right"}


class RobotControl(Section):
    control: Literal["auto", "keys", "watch", "simulated"] = setting(
        "auto",
        "What commands the robot's steps. `auto` uses the keys, or simulated presses with the "
        "simulator.",
    )
    error_rate: float = setting(
        0.2,
        "The share of steps that go wrong, for each side and distance of the flag.",
        ge=0.05,
        le=0.5,
    )
    distance: int = setting(3, "How far off a new flag is, in steps.", ge=1, le=5)
    left_key: str = setting("left", "The key for a step to the left.", min_length=1)
    right_key: str = setting("right", "The key for a step to the right.", min_length=1)


class RobotTiming(Section):
    """The `timing` section of the robot.

    `delay_s` keeps the potentials of the key press out of the step's epoch.
    """

    delay_s: Shown = setting(0.6, "The delay from the key press to the robot's step.")
    shown_s: Shown = setting(1.0, "How long the step is shown.")
    return_s: Shown = setting(0.4, "The time that the view takes to return to the centre.")


class Steps(Section):
    steps: int = setting(300, "The number of steps in a run.", ge=1, le=10_000)


class RobotWords(Words):
    steer: Paragraphs = setting(
        (
            "Bring the robot to the flag, with the left and right arrow keys. Press once each time "
            "that it turns white.\n\nSometimes it will go the wrong way. Keep your eyes on it."
        ),
        "The instructions for steering by key.",
    )
    watch: Paragraphs = setting(
        (
            "The robot walks to the flag by itself.\n\nSometimes it will go the wrong way. Keep "
            "your eyes on it, and notice each mistake."
        ),
        "The instructions for watching.",
    )
    undone: Line = setting("Undone", "Shown when a step is taken back.")


class RobotProtocol(ParadigmProtocol):
    without_keys = "Or set robot.control=watch."

    robot: RobotControl = RobotControl()
    timing: RobotTiming = RobotTiming()
    calibration: Steps = Steps()
    online: Steps = Steps(steps=150)
    words: RobotWords = RobotWords()

    def for_simulation(self) -> Self:
        if self.robot.control != "auto":
            return self
        return self.changed("robot", control="simulated")

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        return (
            "A robot stepped toward a goal, and went the wrong way on "
            f"{self.robot.error_rate:.0%} of steps."
        )

    def expected_seconds(self, phase: str) -> float:
        n_steps = (self.online if phase == "online" else self.calibration).steps
        return self.with_pauses(n_steps, 0.65 + sum(seconds for _, seconds in self.timing))

    def needs_keys(self) -> bool:
        return self.robot.control in ("auto", "keys")

    def for_demo(self) -> Self:
        return super().for_demo().changed("online", steps=15)


class ErrorDetectionSpec(TaskSpec):
    kind = "error-detection"


class Robot(Paradigm):
    """A robot that steps toward a flag, and sometimes errs."""

    protocol_type = RobotProtocol
    family = "errp"
    decoder_defaults = {"band": (1, 10), "window": (0.05, 0.65)}

    def __init__(self, protocol: RobotProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._robot, self._is_online = protocol.robot, setup.phase == "online"
        self._n_steps = (protocol.online if self._is_online else protocol.calibration).steps
        self._n_frames = setup.timebase.section("timing", protocol.timing)
        words = protocol.words
        told = words.watch if self._robot.control == "watch" else words.steer
        self._screens = InstructionScreens(protocol, told, setup.timebase)
        self._undone = Text(words.undone, 0, 0.14, 0.04, MUTED)
        self._bags: dict[int, list[bool]] = defaultdict(list)
        self._sides: list[int] = []
        # Where the flag is, in steps from the robot.
        self._goal = 0

    def task(self) -> ErrorDetectionSpec:
        return ErrorDetectionSpec(mode="steps", choices=(ERROR, CORRECT), n_planned=self._n_steps)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from (*self._screens.stimuli_to_preload(), self._undone)

    def frames(self) -> Frames[None]:
        tick = yield from self._screens.opening()
        selections = self.setup.selections()
        n_done = len(self.setup.earlier("trial_end"))
        while n_done < self._n_steps:
            yield from self._screens.wait_while_paused(tick)
            if not self._goal:
                self._sides = self._sides or self.setup.rng.permutation([-1, -1, 1, 1]).tolist()
                self._goal = self._sides.pop() * self._robot.distance
            selection = next(selections)
            tick, asked = yield from self._await_command(selection, n_done)
            if not tick.paused:
                tick = yield from self._show_step(selection, asked)
                n_done += 1
                if n_done < self._n_steps:
                    tick = yield from self._screens.between_trials(tick, n_done)
        yield from self._screens.farewell()

    def _await_command(self, selection: int, n_done: int) -> Frames[tuple[Tick, int]]:
        """Return the way that the robot is told to go, once the delay after the key is over."""
        robot, rng = self._robot, self.setup.rng
        ready = self._draw(0, 0, WHITE)
        cue = Event("cue", {"selection": selection, "position": n_done})
        asked = self._way
        if robot.control in ("watch", "simulated"):
            n_frames = round(rng.uniform(0.4, 0.9) * self.setup.timebase.refresh_hz)
            tick = yield from show(ready, n_frames, cue, until=is_paused)
            if robot.control == "simulated" and rng.random() < SIMULATED_SLIPS:
                asked = -asked
        else:
            ways = {robot.left_key.lower(): -1, robot.right_key.lower(): 1}
            tick = yield from wait(ready, lambda t: t.paused or any(k in ways for k in t.keys), cue)
            asked = next((ways[key] for key in tick.keys if key in ways), asked)
        if not tick.paused:
            key = Event("key", {"selection": selection, "direction": _SIDES[asked]})
            pressed = [] if robot.control == "watch" else [key]
            delay = self._n_frames["delay_s"]
            tick = yield from show(self._draw(0, 0), delay, *pressed, until=is_paused)
        return tick, asked

    def _show_step(self, selection: int, asked: int) -> Frames[Tick]:
        if asked != self._way:
            kind, moved = WRONG_KEY, asked
        elif self._draw_error():
            kind, moved = ERROR, -asked
        else:
            kind, moved = CORRECT, asked
        data: MarkerData = {"selection": selection, "trial_type": kind, "direction": _SIDES[moved]}
        data |= {"goal": self._goal, "frames": self._n_frames["shown_s"]}
        scene = self._draw(moved, 0, patch=True)
        yield from show(scene, self._n_frames["shown_s"], Event("step", data))
        ended = Event("trial_end", {"selection": selection})
        if not self._is_online:
            return (yield from self._recentre(moved, False, ended))
        tick = yield from await_decision(scene, selection, ended)
        if not (tick.decision and tick.answers(selection)):
            return (yield from self._recentre(moved, False))
        data = {"selection": selection, "symbol": tick.symbol, "target": kind}
        data |= {"score": tick.decision.evidence.get(ERROR), "frames": self._n_frames["return_s"]}
        return (yield from self._recentre(moved, tick.symbol == ERROR, Event("feedback", data)))

    def _recentre(self, moved: int, is_undone: bool, *events: Event) -> Frames[Tick]:
        """Glide the view to the robot, or the robot back if its step is undone."""
        n_frames = self._n_frames["return_s"]
        for frame in range(1, n_frames + 1):
            shift = moved * frame / n_frames
            if is_undone:
                scene = Scene((*self._draw(moved - shift, 0).items, self._undone))
            else:
                scene = self._draw(moved - shift, shift, HIT if moved == self._goal else MUTED)
            tick = yield Frame(scene, events)
            events = ()
        if not is_undone:
            self._goal -= moved
        return tick

    @property
    def _way(self) -> int:
        return 1 if self._goal > 0 else -1

    def _draw_error(self) -> bool:
        """Draw from a shuffled bag for the flag's place, which has the exact share of errors."""
        if not (bag := self._bags[self._goal]):
            share = Fraction(self._robot.error_rate).limit_denominator(20)
            size = share.denominator * (2 if share.denominator <= 5 else 1)
            bag += self.setup.rng.permutation([n < share * size for n in range(size)]).tolist()
        return bag.pop()

    def _draw(self, robot: float, shift: float, color: Color = MUTED, patch: bool = False) -> Scene:
        """Draw the scene. `robot` and the view's `shift` are in steps."""
        cells = (step - shift for step in range(-_IN_VIEW - 1, _IN_VIEW + 2))
        items = [
            Box(_CELL * x, -0.05, 0.9 * _CELL, 0.014, PANEL) for x in cells if abs(x) <= _IN_VIEW
        ]
        flag, x = _CELL * max(-_IN_VIEW, min(self._goal - shift, _IN_VIEW)), _CELL * robot
        items.append(Box(flag - 0.02, 0.025, 0.005, 0.135, CUE))
        items.append(Box(flag + 0.005, 0.075, 0.05, 0.034, CUE))
        items += [Box(x, -0.01, 0.064, 0.062, color), Box(x, 0.03, 0.006, 0.02, color)]
        items += [Box(x + side * 0.014, 0.0, 0.012, 0.012, BACKGROUND) for side in _SIDES]
        return Scene(tuple(items), patch=patch)
