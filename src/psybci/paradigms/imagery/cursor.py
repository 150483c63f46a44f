"""A cursor that the participant moves to a target, in one or two dimensions."""

from collections.abc import Iterator, Sequence

from psybci.core.events import MarkerData
from psybci.framework.paradigm import Setup
from psybci.framework.scene import (
    CUE,
    DISC_WIDTH,
    HIT,
    MUTED,
    PANEL,
    WRONG,
    Box,
    Color,
    Device,
    Items,
    Look,
    Scene,
    Text,
    disc,
)
from psybci.paradigms.imagery.protocol import CursorProtocol
from psybci.paradigms.imagery.trials import TargetTrials
from psybci.paradigms.imagery.workspace import (
    LAYOUTS,
    RADIUS,
    Area,
    CursorRules,
    CursorTrajectory,
    Ending,
    Point,
)

_HALF = DISC_WIDTH / (2 * RADIUS)
_WIDE = 0.58
_NARROW = 0.25


class Cursor(TargetTrials):
    """The paradigm of a cursor that is moved to targets."""

    protocol_type = CursorProtocol
    protocol: CursorProtocol

    def __init__(self, protocol: CursorProtocol, setup: Setup) -> None:
        self._layout = layout = LAYOUTS[protocol.cursor.targets]
        super().__init__(protocol, setup)
        self._targets = dict(zip(self.classes, layout.targets.values(), strict=False))
        self._crosses = layout.ends == "time"
        self._target_x, self._n_on_both = 0.0, 0
        self._half_width = _HALF if layout.n_axes == 2 else _WIDE
        self._axis_tasks = (
            self.model_info.classes[1:] if self.aims and not protocol.steers() else ()
        )
        self._field = Box(0, 0, 2 * self._half_width, 2 * _HALF, PANEL)

    def devices(self) -> Sequence[Device]:
        sideways = self.protocol.cursor.sideways
        return (sideways,) if sideways == "joystick" or sideways == "mouse" else ()

    def conclude(self, target: str, symbol: str | None) -> MarkerData:
        data = super().conclude(target, symbol)
        if not self.protocol.cursor.sideways:
            return data
        self._n_on_both += symbol == target and abs(self._across(1) - self._target_x) < _NARROW
        self._target_x = float(self.setup.rng.choice([-0.6, 0, 0.6]))
        return data | {"tally": {"Hits that were also right sideways": self._n_on_both}}

    def _across(self, share: float) -> float:
        """Where the hand has put the cursor. A simulated one gets to the target in good time."""
        if self.protocol.cursor.sideways == "simulated":
            return self._target_x * min(8 * share, 1)
        return self.pointer[0]

    def class_levels(self) -> list[list[float]]:
        if not self.aims:
            return super().class_levels()
        return [list(target.level) for target in self._layout.targets.values()]

    def outputs(self) -> tuple[str, ...]:
        return ("x", "y") if self.protocol.targets("online") else super().outputs()

    def rules(self) -> CursorRules:
        cursor = self.protocol.cursor
        gain = cursor.speed * (1 if cursor.follows else self.step_s)
        ends: Ending = "time" if cursor.follows else "own" if cursor.up_only else self._layout.ends
        return CursorRules(
            self._targets,
            ends,
            self.n_updates,
            gain,
            cursor.follows,
            cursor.steps,
            cursor.step_edges,
            cursor.up_only,
            self._layout.held_axis,
        )

    def intention(self, selection: int, name: str) -> MarkerData:
        return super().intention(selection, name) | (
            {"tasks": self._axis_tasks} if self._axis_tasks else {}
        )

    def next_target(self) -> str | None:
        return self.classes[1] if self.protocol.cursor.up_only else super().next_target()

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        yield disc(0, 0)
        yield from (text for name in self.classes for text in self._hint(name))

    def cue_items(self, name: str) -> Items:
        if not self.aims:
            return super().cue_items(name)
        return (self._field, *self._boxes(name, CUE), disc(0, 0))

    def draw(self, target: str, position: Point | None, share: float, color: Color = CUE) -> Scene:
        items: Items = (self._field, *self._boxes(target, color), *self._hint(target))
        if position is None:
            return Scene(items, patch=True)
        x, y = position if len(position) == 2 else (position[0], 0.0)
        if self._layout.vertical:
            x, y = ((2 * share - 1) * 0.93, 0.94 * x) if self._crosses else (self._across(share), x)
        return Scene((*items, disc(x * self._half_width, y * _HALF)))

    def result(self, target: str, flight: CursorTrajectory) -> Scene:
        if flight.symbol is None:
            return Scene((self._field,))
        return self.draw(target, flight.position, 1, HIT if flight.symbol == target else WRONG)

    def _hint(self, name: str) -> tuple[Text, ...]:
        """Which task leads to this target."""
        if self._axis_tasks:
            ways = zip("→↑", self._axis_tasks, (-0.455, 0.455), strict=True)
            return tuple(
                Text(f"{sign} {self.prompt(task)}", 0, y, 0.034, MUTED)
                for axis, (sign, task, y) in enumerate(ways)
                if axis != self._layout.held_axis
            )
        return () if self.aims else (Text(self.prompt(name), 0, -0.46, 0.036, MUTED),)

    def _boxes(self, name: str, color: Color) -> Iterator[Box]:
        for (left, bottom), (right, top) in map(self._on_screen, self._targets[name].areas):
            x, width = ((right + sign * left) * self._half_width for sign in (1, -1))
            y, height = ((top + sign * bottom) * _HALF for sign in (1, -1))
            yield Box(x / 2, y / 2, width, height, color)

    def _on_screen(self, area: Area) -> Area:
        low, high = area
        if len(low) == 2:
            return area
        if self._crosses:
            return ((0.95, -1.0), (1.0, 0.0)) if low[0] < 0 else ((0.95, 0.0), (1.0, 1.0))
        if self._layout.vertical:
            half = _NARROW if self.protocol.cursor.sideways else 0.5
            return (self._target_x - half, low[0]), (self._target_x + half, high[0])
        return (low[0], -0.6), (high[0], 0.6)
