"""A simulated wheelchair with shared control (Galán et al. 2008)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from psybci.authoring import (
    Cued,
    Event,
    ImageryProtocol,
    Scene,
    Section,
    Setup,
    Text,
    World,
    setting,
)
from psybci.replications.drawing import WHITE, draw_map, list_arrows

MOVES: tuple[Literal["left", "forward", "right"], ...] = ("left", "forward", "right")
_CELL = 0.085


class Chair(Section):
    shared_control: bool = setting(
        True,
        "Let the chair help, by weighting each command with the free distance in its direction.",
    )
    goals: int = setting(5, "The number of goals to reach, one after another.", ge=1, le=100)


class WheelchairProtocol(ImageryProtocol):
    """The protocol of a wheelchair. Its three tasks turn left, go forward and turn right."""

    wheelchair: Chair = Chair()

    def methods(self, task: Any, ms: Mapping[str, str]) -> str:
        text = f"{super().methods(task, ms)} Each trial moved a simulated wheelchair by a step."
        if self.wheelchair.shared_control:
            text += " Each command's probability was multiplied by a prior from the free distance."
        return text

    @model_validator(mode="after")
    def _check_tasks(self) -> Self:
        if len(self.classes()) != len(MOVES) or not self.online.trials:
            raise ValueError("it needs three calibration.tasks, and online.trials as its limit")
        return self


class Wheelchair(Cued):
    """The paradigm of a wheelchair. The score is of the commands before the prior."""

    protocol_type = WheelchairProtocol
    protocol: WheelchairProtocol

    def __init__(self, protocol: WheelchairProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._rooms = np.random.default_rng(setup.number)
        self._world = World.drawn(9, 5, 8, 1, self._rooms)
        self._tally = {"Goals reached": 0, "Steps": 0, "Steps toward the goal": 0}
        # An interrupted run is played again from the steps that it made.
        self._moves = [data["command"] for data in setup.earlier("command")][::-1]
        self._move = MOVES[1]

    def stimuli_to_preload(self) -> Iterator[Any]:
        yield from (
            *super().stimuli_to_preload(),
            *list_arrows(_CELL),
            *map(self._draw_title, self.classes),
        )

    def next_target(self) -> str | None:
        if self._tally["Goals reached"] == self.protocol.wheelchair.goals:
            return None
        return self.classes[MOVES.index(self._world.useful()[0])]

    def above_bars(self, target: str) -> tuple[Any, ...]:
        return self._draw_title(target), *draw_map(self._world, 0.13, _CELL)

    def result(self, target: str, flight: Any) -> Scene:
        shared = self.protocol.wheelchair.shared_control
        prior = [self._compute_prior(move) if shared else 1 for move in MOVES]
        self._move = MOVES[int(np.argmax(np.multiply(flight.position, prior)))]
        return super().result(target, flight)

    def conclude(self, target: str, symbol: str | None) -> Any:
        move = self._moves.pop() if self._moves else self._move
        self._tally["Steps"] += 1
        self._tally["Steps toward the goal"] += move in self._world.useful()
        self._world = self._world.after(move)
        if not self._world.coins:
            self._tally["Goals reached"] += 1
            self._world = World.drawn(9, 5, 8, 1, self._rooms)
        return {"tally": dict(self._tally)}

    def consequences(self, selection: int) -> list[Event]:
        return [Event("command", {"selection": selection, "command": self._move})]

    def _compute_prior(self, move: Any) -> float:
        """Return a weight that is low toward a wall, and rises with the free cells that way."""
        world, n_free = replace(self._world, coins=()), 0
        world = world if move == "forward" else world.after(move)
        while n_free < 2 and (ahead := world.after("forward")) != world:
            world, n_free = ahead, n_free + 1
        return (0.05 if move == "forward" else 0.4, 0.8, 1.0)[n_free]

    def _draw_title(self, task: str) -> Text:
        sign = "↺↑↻"[self.classes.index(task)]
        return Text(f"{sign}  {self.prompt(task)}", 0, 0.42, 0.05, WHITE)
