"""An SSVEP menu that learns a robot's route, and offers it as one command (Chung et al. 2011)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from psybci.authoring import (
    Keypad,
    Run,
    Score,
    Section,
    Setup,
    Spans,
    Task,
    TypedLine,
    World,
    setting,
)
from psybci.replications.drawing import draw_map, list_arrows

MOVES: Any = ("left", "forward", "right")
WALLS = ((3, 0), (3, 1), (3, 2), (7, 2), (7, 3), (7, 4))
HOME = World(11, 5, WALLS, ((10, 4),), (0, 0, 1))
_AHEAD = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
_CELL = 0.07


class Trips(Section):
    trips: int = setting(
        4, "The number of trips. Each starts from another place in the first room.", ge=1, le=100
    )
    max_doubt: float = setting(
        0.6,
        "Control returns to the user where the standard deviation of the learnt route is over "
        "this.",
        gt=0,
        le=1,
    )


class RouteProtocol(Keypad.protocol_type):  # type: ignore[valid-type, misc]
    """The protocol of a learnt route. Its four keys turn left, go on, turn right, and follow it."""

    route: Trips = Trips()

    def methods(self, task: Any, ms: Mapping[str, str]) -> str:
        return (
            f"{super().methods(task, ms)} The keys steered a simulated robot. A Gaussian process "
            "learnt its heading from its place, and one key followed that route while it was sure."
        )


class RouteLine(TypedLine):
    """The robot's trips, in place of a text."""

    def __init__(self, keys: Sequence[str], given: Trips) -> None:
        super().__init__([keys[0]] * given.trips)
        self._keys, self._given, self._world = keys, given, HOME
        self._headings: dict[tuple[int, int], int] = {}
        self._steered: dict[tuple[int, int], int] = {}
        self._process = GaussianProcessRegressor(RBF(0.8), alpha=0.01, optimizer=None)
        self.counts = [0]

    @property
    def position(self) -> int:
        return len(self.counts) - 1

    @property
    def target(self) -> str:
        followed = self._follow_route()
        if followed.distance() < self._world.distance() - 1 or not followed.coins:
            return self._keys[3]
        return self._keys[int(MOVES.index(self._world.useful()[0]))]

    def enter(self, symbol: str | None) -> None:
        if symbol is None:
            return
        before = self._world
        self.counts[-1] += 1
        key = self._keys.index(symbol)
        self._world = self._follow_route() if key == 3 else before.after(MOVES[key])
        if key == 1 and self._world != before:
            self._steered[before.pose[:2]] = before.pose[2]
        if not self._world.coins:
            self._headings |= self._steered
            self._process.fit(list(self._headings), _AHEAD[list(self._headings.values())])
            self.counts.append(0)
            self._world = replace(HOME, pose=(0, 2 * self.position % HOME.rows, 1))

    def restore(self, shown: Iterable[Mapping[str, Any]]) -> None:
        for data in shown:
            self.enter(data["symbol"])

    def picture(self) -> tuple[Any, ...]:
        return draw_map(self._world, 0.3, _CELL)

    def _follow_route(self) -> World:
        """Follow the learnt route to the goal, a wall, or a place where it is unsure."""
        world = self._world
        for _ in range(HOME.columns * HOME.rows if self._headings else 0):
            way, doubt = self._process.predict([world.pose[:2]], return_std=True)
            turned = replace(world, pose=(*world.pose[:2], int(np.argmax(_AHEAD @ way[0]))))
            if doubt.max() > self._given.max_doubt or turned.after("forward") == turned:
                break
            world = turned.after("forward")
            if not world.coins:
                break
        return world


class RouteTask(Task):
    kind = "route"
    can_time_out = True

    def score(self, runs: Sequence[Run]) -> Score:
        pairs = [(m.data["target"], m.data["symbol"]) for run in runs for m in self.selections(run)]
        score = Score.of(len(self.choices), pairs, Spans.of(runs))
        return score.changed(n_timeouts=self.count_timeouts(runs))


class Route(Keypad):
    protocol_type = RouteProtocol

    def __init__(self, protocol: RouteProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._trips = RouteLine(self.matrix.symbols, protocol.route)
        if self.mode != "calibration":
            self._trips.restore(setup.earlier("feedback"))
            self.line = self._trips

    def task(self) -> Any:
        task = super().task()
        if self.line is not self._trips:
            return task
        return RouteTask(**task.model_dump(exclude_unset=True))

    def stimuli_to_preload(self) -> Iterator[Any]:
        yield from (*super().stimuli_to_preload(), *list_arrows(_CELL))

    def feedback(self, *arguments: Any, **keywords: Any) -> Any:
        event = super().feedback(*arguments, **keywords)
        done = self._trips.counts[:-1]
        tally = {"Trips": len(done)}
        if done:
            tally |= {"Selections in the first trip": done[0], "Selections in the last": done[-1]}
        return replace(event, data=event.data | {"tally": tally})
