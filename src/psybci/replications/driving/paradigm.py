"""Self-paced commands that drive through a small world, and then a rest in which none is wanted."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from psybci.core.events import REST, Control, Event, MarkerData
from psybci.core.settings import Line, Seconds, Section, setting
from psybci.errors import PsybciError
from psybci.framework.appearance import ICON
from psybci.framework.gate import Gate, GateRule, GateSettings
from psybci.framework.paradigm import Frames, Setup, Tick
from psybci.framework.scene import (
    CHOSEN,
    CUE,
    HIT,
    MUTED,
    PANEL,
    WHITE,
    Box,
    Color,
    Item,
    Look,
    Picture,
    Scene,
    Text,
)
from psybci.framework.screens import show
from psybci.framework.task import TaskSpec
from psybci.paradigms.imagery.protocol import ImageryProtocol
from psybci.paradigms.imagery.trials import Imagery
from psybci.paradigms.imagery.workspace import Point
from psybci.paradigms.imagery.world import (
    MOVES,
    Move,
    World,
)
from psybci.paradigms.rest.baseline import RestWords

USUAL_THRESHOLD = 0.6
_ARROWS = ("up", "right", "down", "left")
_MOVE_LABELS = {"left": (-0.34, "↺"), "forward": (0.0, "↑"), "right": (0.34, "↻")}
_WIDTH, _HEIGHT, _Y = 1.2, 0.72, -0.07


class WorldSettings(Section):
    moves: dict[str, Move] = Field(description="What each task does: `left`, `right` or `forward`.")
    columns: int = setting(7, "The field's width, in cells.", ge=3, le=15)
    rows: int = setting(5, "The field's height, in cells.", ge=3, le=9)
    trees: int = setting(5, "The number of cells that block the way.", ge=0)
    coins: int = setting(3, "The number of coins to gather.", ge=1, le=10)
    idle_s: Seconds = setting(
        30.0,
        "The length of a rest after the coins are gathered. Commands in it count as false "
        "activations.",
    )
    hint: bool = setting(False, "Name the task that leads to the nearest coin.")


class DrivingWords(RestWords):
    gather: Line = setting("Gather the coins", "Shown above the field.")
    stay: Line = setting("Rest, and give no command", "Shown in the rest after the gathering.")


class DrivingProtocol(ImageryProtocol):
    commands: GateSettings = GateSettings()
    world: WorldSettings
    words: DrivingWords = DrivingWords()

    def expected_seconds(self, phase: str) -> float:
        if phase == "calibration":
            return super().expected_seconds(phase)
        return self.with_pauses(1, self.online.limit_s + self.world.idle_s)

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        gate = self.commands
        return (
            f"{super().methods(task, ms)} A command was given once it had led for "
            f"{gate.dwell_s:g} s, and was followed by a dead time of {gate.dead_s:g} s."
        )

    def for_demo(self) -> Self:
        return super().for_demo().changed("online", limit_s=45.0).changed("world", idle_s=0.0)

    @model_validator(mode="after")
    def _check_world(self) -> Self:
        world = self.world
        if {*world.moves, REST} != set(self.classes()) or set(world.moves.values()) != set(MOVES):
            raise ValueError(
                "the tasks must be rest and those in world.moves, which need left, right and "
                "forward"
            )
        if (
            self.decoder.pick != "all"
            or 4 * world.trees + world.coins >= world.columns * world.rows
        ):
            raise ValueError(
                "decoder.pick must be all, and under a quarter of the cells can be trees"
            )
        return self


class DrivingSpec(TaskSpec):
    """The specification of driving.

    `moves` has each command's. Gathering is over after `n_updates`, or with the last coin.
    """

    kind = "driving"
    world: World
    gate: GateRule
    moves: dict[str, Move]
    n_updates: int


class Driving(Imagery):
    protocol_type = DrivingProtocol
    protocol: DrivingProtocol

    def __init__(self, protocol: DrivingProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        given = self._given = protocol.world
        if self.online and set(self.classes) != set(protocol.classes()):
            raise PsybciError(
                f"The model has the tasks {', '.join(self.classes)}. Calibrate with this protocol."
            )
        self._world = World.drawn(given.columns, given.rows, given.trees, given.coins, setup.rng)
        self._rule = protocol.commands.rule(self.classes, self.step_s, USUAL_THRESHOLD)
        self._gate = Gate(self._rule)
        self._elapsed = self._idled = 0
        self._n_idle = round(given.idle_s / self.step_s)
        self._cell = min(_WIDTH / given.columns, _HEIGHT / given.rows)
        for update in setup.earlier("update"):
            self._apply(Control(0, update["index"], 0.0, update["control"]))

    def outputs(self) -> tuple[str, ...]:
        return tuple(self.classes)

    def online_task(self, **shared: Any) -> DrivingSpec:
        return DrivingSpec(
            n_planned=self._given.coins,
            world=self._world,
            gate=self._rule,
            moves=self._given.moves,
            n_updates=self.n_updates - self._elapsed,
            **shared,
        )

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        words = self.protocol.words
        yield from map(_draw_title, (words.gather, words.stay, *map(self.prompt, self.classes)))
        yield from (self._draw_icon(name, 0, 0, WHITE) for name in ("tree", "coins"))
        yield from (self._draw_icon(f"circle-arrow-{way}", 0, 0, WHITE) for way in _ARROWS)
        yield from (self._draw_label(name) for name in self._given.moves)

    def control(self, tick: Tick) -> Frames[None]:
        while self._gathers or self._idled < self._n_idle:
            yield from self.screens.wait_while_paused(tick)
            selection = next(self.selections)
            start = self._world.pose[:2]
            opening = self._cue(selection), Event("trial", {"selection": selection})
            tick, over = yield from self.follow(selection, start, self._draw, self._apply, *opening)
            if over:
                ended = Event("trial_end", {"selection": selection})
                yield from show(self._draw(self._world.pose[:2]), self.length["feedback_s"], ended)

    @property
    def _gathers(self) -> bool:
        return bool(self._world.coins) and self._elapsed < self.n_updates

    def _find_due_task(self) -> str:
        for useful in self._world.useful() if self._gathers else ():
            for task, move in self._given.moves.items():
                if move == useful:
                    return task
        return REST

    def _cue(self, selection: int) -> Event:
        gathered = self._given.coins - len(self._world.coins)
        return Event(
            "cue", self.intention(selection, self._find_due_task()) | {"position": gathered}
        )

    def _apply(self, update: Control) -> tuple[Point, tuple[Event, ...], bool]:
        intended, gathers = self._find_due_task(), self._gathers
        if gathers:
            self._elapsed += 1
        else:
            self._idled += 1
        events = []
        task = self._gate.step(update.index, update.values)
        about: MarkerData = {"selection": update.selection, "symbol": task}
        if task and gathers:
            move = self._given.moves[task]
            # Of several ways that are as short, the one that was taken is the target.
            target = task if move in self._world.useful() else intended
            self._world = self._world.after(move)
            events.append(Event("command", about | {"target": target, "command": move}))
        elif task:
            events.append(Event("idle_result", about))
        over = not self._gathers and self._idled >= self._n_idle
        if self._find_due_task() != intended and not over:
            events.append(self._cue(update.selection))
        return self._world.pose[:2], tuple(events), over

    def _draw(self, at: Point) -> Scene:
        world, words, cell = self._world, self.protocol.words, self._cell
        title = self.prompt(self._find_due_task()) if self._given.hint else words.gather
        items: list[Item] = [
            _draw_title(title if self._gathers else words.stay),
            Box(0, _Y, cell * world.columns, cell * world.rows, PANEL),
            *(self._draw_icon("tree", *place, HIT) for place in world.trees),
            *(self._draw_icon("coins", *place, CUE) for place in world.coins),
            self._draw_icon(f"circle-arrow-{_ARROWS[world.pose[2]]}", at[0], at[1], WHITE),
        ]
        for name in self._given.moves:
            label = self._draw_label(name)
            items += [label, Box(label.x, 0.325, 0.24, 0.012, PANEL)]
            if name == self._gate.leading and self._gate.share:
                items.append(Box(label.x, 0.325, 0.24 * self._gate.share, 0.012, CHOSEN))
        return Scene(tuple(items))

    def _draw_icon(self, name: str, column: float, row: float, color: Color) -> Picture:
        x, y = column - (self._given.columns - 1) / 2, row - (self._given.rows - 1) / 2
        return Picture(ICON + name, x * self._cell, _Y + y * self._cell, 0.8 * self._cell, color)

    def _draw_label(self, name: str) -> Text:
        x, sign = _MOVE_LABELS[self._given.moves[name]]
        return Text(f"{sign} {self.prompt(name)}", x, 0.362, 0.03, MUTED, 0.32)


def _draw_title(text: str) -> Text:
    return Text(text, 0, 0.44, 0.046, WHITE)
