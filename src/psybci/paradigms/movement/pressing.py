"""Self-paced key presses that steer one ball toward another. Online, the decoder looks for them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from psybci.core.events import REST, Control, Event, MarkerData
from psybci.core.settings import Section, setting
from psybci.errors import PsybciError
from psybci.framework.blocks import BlockParadigm, BlocksProtocol
from psybci.framework.gate import Gate, GateRule, GateSettings
from psybci.framework.paradigm import Frame, Frames, Press, Setup
from psybci.framework.scene import CUE, DISC_WIDTH, PANEL, Box, Device, Look, Scene, disc
from psybci.framework.task import CuesSpec, ModelInfo, TaskSpec

SIMULATED_GAPS_S = (3.0, 7.0)
# A movement's potential begins this long before it, so the simulator must know by then.
NOTICE_S = 1.5
_FIELD = Box(0, 0, 1.1, 0.76, PANEL)
_REACH = (_FIELD.width - DISC_WIDTH) / 2, (_FIELD.height - DISC_WIDTH) / 2


class Presses(Section):
    keys: dict[str, str] = setting(
        {"space": "press"},
        "The class of each key. A class named `left` turns the ball left, and any other right.",
        min_length=1,
        max_length=8,
    )
    steer: Literal["key", "decoder"] = setting("key", "What turns the ball online.")
    speed: float = setting(0.08, "The ball's speed, in screen heights a second.", gt=0, le=2)
    hit_s: float = setting(
        0.25, "A detection counts as a hit if it is within this time of a key press.", gt=0, le=2
    )
    simulated: bool = setting(False, "Simulate the key presses. A `sim:` source sets this.")


class PressingProtocol(BlocksProtocol):
    presses: Presses = Presses()
    clicks: GateSettings = GateSettings()

    def classes(self) -> list[str]:
        return [REST, *dict.fromkeys(self.presses.keys.values())]

    def needs_keys(self) -> bool:
        return not self.presses.simulated

    def for_simulation(self) -> Self:
        return self.changed("presses", simulated=True)

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        return (
            f"The participant pressed a key at moments of their own choosing, to steer one ball "
            f"toward another. A detection counted as a hit if it placed the press within "
            f"{self.presses.hit_s:g} s. It came {self.decoder.window[1]:g} s after that."
        )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        keys = self.presses.keys
        if (
            {"p", "escape"} & set(keys)
            or any(key != key.lower() for key in keys)
            or REST in map(str.casefold, keys.values())
        ):
            raise ValueError(
                "presses.keys must be in lower case, cannot be p or escape, and cannot be called "
                "rest"
            )
        return self


class PressingSpec(TaskSpec):
    kind = "pressing"

    gate: GateRule
    hit_s: float


@dataclass
class Ball:
    at: list[float]
    velocity: list[float]

    def move(self) -> None:
        for axis, reach in enumerate(_REACH):
            self.at[axis] += self.velocity[axis]
            if abs(self.at[axis]) > reach:
                self.velocity[axis] = -math.copysign(self.velocity[axis], self.at[axis])

    def turn(self, name: str) -> None:
        x, y = self.velocity
        self.velocity = [-y, x] if name == "left" else [y, -x]


class Pressing(BlockParadigm):
    protocol_type = PressingProtocol
    family = "mrp"
    protocol: PressingProtocol

    def __init__(self, protocol: PressingProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._given, self._classes = protocol.presses, protocol.classes()
        if self.online:
            self._classes = list(ModelInfo.of(setup.model_info).classes)
            if set(self._classes) != set(protocol.classes()):
                raise PsybciError(
                    f"The model has the classes {', '.join(self._classes)}, but {protocol.name} "
                    f"needs {', '.join(protocol.classes())}. Calibrate with this protocol."
                )
        # A decoder that knows nothing gives each class the same probability.
        undecided = 1 - 1 / len(self._classes)
        self._rule = protocol.clicks.rule(self._classes, protocol.decoder.step_s, undecided)

    def outputs(self) -> tuple[str, ...]:
        return tuple(self._classes)

    def task(self) -> TaskSpec:
        shared = self.shared_task(self.outputs(), choices=self._classes)
        if not self.online:
            return CuesSpec(**shared)
        return PressingSpec(gate=self._rule, hit_s=self._given.hit_s, **shared)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from (*super().stimuli_to_preload(), disc(0, 0))

    def devices(self) -> Sequence[Device]:
        return ("keyboard",) if self.protocol.needs_keys() else ()

    def block(self, number: int, selection: int) -> Frames[None]:
        given, gate = self._given, Gate(self._rule)
        about: MarkerData = {"selection": selection}
        own = Ball([0, 0], [given.speed / self.refresh_hz, 0])
        other = self._launch_ball()
        by_decoder = self.online and given.steer == "decoder"
        planned = self._plan_presses() if given.simulated else {}
        notice = round(NOTICE_S * self.refresh_hz)
        events: list[Event] = []
        for frame in count():
            balls = disc(other.at[0], other.at[1], CUE), disc(own.at[0], own.at[1])
            tick = yield Frame(Scene((_FIELD, *balls)), tuple(events))
            events = []
            if key := planned.get(frame + notice):
                coming: MarkerData = {"press": given.keys[key], "in_s": notice / self.refresh_hz}
                events.append(Event("intention", coming, tick.time))
            presses = [] if given.simulated else tick.presses(given.keys, self.refresh_hz)
            if frame in planned:
                presses.append(Press(planned[frame], tick.time, False))
            for key, time, timed in presses:
                data = about | {"trial_type": given.keys[key], "key": key, "hardware_timed": timed}
                events.append(Event("press", data, time))
                if not by_decoder:
                    own.turn(given.keys[key])
            for update in tick.new_outputs(Control, selection):
                if name := gate.step(update.index, update.values):
                    events.append(Event("click", about | {"symbol": name}))
                    if by_decoder:
                        own.turn(name)
            own.move()
            other.move()
            if math.dist(own.at, other.at) < DISC_WIDTH:
                other = self._launch_ball()
                events.append(Event("caught", about))

    def _launch_ball(self) -> Ball:
        rng = self.setup.rng
        angle = rng.uniform(0, 2 * math.pi)
        speed = 0.5 * self._given.speed / self.refresh_hz
        return Ball(
            [rng.uniform(-reach, reach) for reach in _REACH],
            [speed * math.cos(angle), speed * math.sin(angle)],
        )

    def _plan_presses(self) -> dict[int, str]:
        """Return the simulated participant's key at each frame that has one."""
        rng, hz = self.setup.rng, self.refresh_hz
        frames = np.cumsum(hz * rng.uniform(*SIMULATED_GAPS_S, self.n_frames // round(hz)))
        keys = list(self._given.keys)
        return {int(frame): str(rng.choice(keys)) for frame in frames[frames < self.n_frames - hz]}
