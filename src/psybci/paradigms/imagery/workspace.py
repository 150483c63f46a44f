"""A cursor's workspace: where its targets lie, and its trajectory under control updates."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

Point = tuple[float, ...]
Area = tuple[Point, Point]
"""The lowest and the highest corner."""

Ending = Literal["own", "any", "time"]

RADIUS = 0.06


@dataclass(frozen=True)
class Target:
    """One target of a cursor. A `novel` one lies between those that are practised."""

    level: Point
    areas: tuple[Area, ...] = ()
    novel: bool = False


@dataclass(frozen=True)
class Layout:
    """The targets of a cursor.

    A trial `ends` in its own target, in any target, or after its time in the nearest.

    Targets on one axis get their names from the tasks, lowest first. The cursor does not move
    along a `held_axis`.
    """

    targets: dict[str, Target]
    ends: Ending
    vertical: bool = False
    held_axis: int | None = None

    @property
    def n_axes(self) -> int:
        return len(next(iter(self.targets.values())).level)


def _make_corner(x: float, y: float) -> Target:
    """Return a target of two arms, one along each edge."""
    areas = []
    for inner_x, inner_y in ((0.4 * x, 0.88 * y), (0.88 * x, 0.4 * y)):
        areas.append(((min(inner_x, x), min(inner_y, y)), (max(inner_x, x), max(inner_y, y))))
    return Target((x, y), tuple(areas))


_ENDS = {"low": Target((-1,), (((-1,), (-0.9,)),)), "high": Target((1,), (((0.9,), (1,)),))}
_CORNERS = {
    "top-left": (-1, 1),
    "top-right": (1, 1),
    "bottom-right": (1, -1),
    "bottom-left": (-1, -1),
}
# Clockwise from the top left, as Wolpaw and McFarland (2004) number them.
_EIGHT = [(-1, 2), (1, 2), (2, 1), (2, -1), (1, -2), (-1, -2), (-2, -1), (-2, 1)]
_BETWEEN = [(0, 2), (2, 2), (2, 0), (2, -2), (0, -2), (-2, -2), (-2, 0), (-2, 2)]


def _number_cells(cells: list[tuple[int, int]]) -> dict[str, Target]:
    targets = {}
    for number, cell in enumerate(cells, 1):
        x, y = 0.4 * cell[0], 0.4 * cell[1]
        area = (x - 0.2, y - 0.2), (x + 0.2, y + 0.2)
        targets[str(number)] = Target((x, y), (area,), novel=cell in _BETWEEN)
    return targets


_ACROSS = {
    "left": Target((-1, 0), (((-1, -0.4), (-0.88, 0.4)),)),
    "right": Target((1, 0), (((0.88, -0.4), (1, 0.4)),)),
}
_UP = {
    "bottom": Target((0, -1), (((-0.4, -1), (0.4, -0.88)),)),
    "top": Target((0, 1), (((-0.4, 0.88), (0.4, 1)),)),
}

LAYOUTS = {
    "left-right": Layout(_ENDS, "any"),
    "up-down": Layout(_ENDS, "any", vertical=True),
    "right-edge": Layout(_ENDS, "time", vertical=True),
    "corners": Layout({name: _make_corner(*place) for name, place in _CORNERS.items()}, "any"),
    "edges": Layout(_ACROSS | _UP, "any"),
    "edges-across": Layout(_ACROSS, "any", held_axis=1),
    "edges-up": Layout(_UP, "any", held_axis=0),
    "edge-8": Layout(_number_cells(_EIGHT), "own"),
    "edge-16": Layout(_number_cells(_EIGHT + _BETWEEN), "own"),
}


@dataclass(frozen=True)
class CursorRules:
    """The rules by which a cursor moves and hits.

    Each update moves the cursor by `gain` times the signal. If it `follows`, it puts it there.

    With `steps`, the range between `step_edges` that the signal falls in chooses the step.
    """

    targets: Mapping[str, Target]
    ends: Ending
    n_updates: int
    gain: float
    follows: bool = False
    steps: Sequence[float] = ()
    step_edges: Sequence[float] = ()
    up_only: bool = False
    held_axis: int | None = None


class CursorTrajectory:
    """The path of the cursor in one trial.

    `symbol` is the target that was reached. It is still None if a finished trial timed out.
    """

    def __init__(self, rules: CursorRules, target: str) -> None:
        self._rules = rules
        self._live = {"own": [target], "any": list(rules.targets), "time": []}[rules.ends]
        self.position: Point = (0.0,) * len(rules.targets[target].level)
        self._sum = self.position
        self.n_updates = 0
        self.symbol: str | None = None

    @property
    def done(self) -> bool:
        return self.symbol is not None or self.n_updates == self._rules.n_updates

    def step(self, signal: Sequence[float]) -> None:
        rules = self._rules
        if rules.steps:
            # Exactly 0 is a window that could not be scored.
            signal = [value and rules.steps[bisect(rules.step_edges, value)] for value in signal]
        if rules.up_only:
            signal = [max(value, 0.0) for value in signal]
        if rules.held_axis is not None:
            signal = [value * (axis != rules.held_axis) for axis, value in enumerate(signal)]
        start = [0.0] * len(signal) if rules.follows else self.position
        moved = (at + rules.gain * by for at, by in zip(start, signal, strict=True))
        self.position = tuple(max(-1.0, min(1.0, at)) for at in moved)
        self._sum = tuple(a + b for a, b in zip(self._sum, self.position, strict=True))
        self.n_updates += 1
        self.symbol = next((name for name in self._live if self._touches(name)), None)
        end = self._sum if rules.follows else self.position
        if rules.ends == "time" and self.done and any(end):
            self.symbol = max(rules.targets, key=lambda n: _dot(rules.targets[n].level, end))

    def _touches(self, name: str) -> bool:
        for low, high in self._rules.targets[name].areas:
            axes = zip(low, self.position, high, strict=True)
            if all(first - RADIUS <= at <= last + RADIUS for first, at, last in axes):
                return True
        return False


def _dot(a: Point, b: Point) -> float:
    return sum(x * y for x, y in zip(a, b, strict=True))
