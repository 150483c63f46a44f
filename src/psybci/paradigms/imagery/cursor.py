"""A cursor that the participant moves to a target, in one or two dimensions."""

from collections.abc import Iterator, Sequence

from psybci.core.events import MarkerData
from psybci.framework.paradigm import Setup
from psybci.framework.scene import (
    CUE,
    DISC_WIDTH,
    MUTED,
    PANEL,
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
    Point,
)

_HALF = DISC_WIDTH / (2 * RADIUS)
_WIDE = 0.58
_NARROW = 0.25


class Cursor(TargetTrials):
    protocol_type = CursorProtocol
    protocol: CursorProtocol

    def __init__(self, protocol: CursorProtocol, setup: Setup) -> None:
        self._layout = layout = LAYOUTS[protocol.cursor.targets]
        super().__init__(protocol, setup)
        self._targets = dict(zip(self.classes, layout.targets.values(), strict=False))
        self._crosses = layout.ends == "time"
        self._target_x = 0.0
        self._n_on_both = 0
        self._half_width = _HALF if layout.n_axes == 2 else _WIDE
        has_task_per_axis = self.aims and not protocol.steers()
        self._axis_tasks = self.model_info.classes[1:] if has_task_per_axis else ()
        self._field = Box(0, 0, 2 * self._half_width, 2 * _HALF, PANEL)

    def devices(self) -> Sequence[Device]:
        sideways = self.protocol.cursor.sideways
        return (sideways,) if sideways == "joystick" or sideways == "mouse" else ()

    def conclude(self, target: str, symbol: str | None) -> MarkerData:
        data = super().conclude(target, symbol)
        if not self.protocol.cursor.sideways:
            return data
        if symbol == target and abs(self._locate_hand(1) - self._target_x) < _NARROW:
            self._n_on_both += 1
        self._target_x = float(self.setup.rng.choice([-0.6, 0, 0.6]))
        return data | {"tally": {"Hits that were also right sideways": self._n_on_both}}

    def _locate_hand(self, share: float) -> float:
        """Return the cursor's x, as the hand sets it. A simulated one gets there in good time."""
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
        ends = self._layout.ends
        if cursor.follows:
            ends = "time"
        elif cursor.up_only:
            ends = "own"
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
        data = super().intention(selection, name)
        return data | {"tasks": self._axis_tasks} if self._axis_tasks else data

    def next_target(self) -> str | None:
        return self.classes[1] if self.protocol.cursor.up_only else super().next_target()

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        yield disc(0, 0)
        yield from (text for name in self.classes for text in self._draw_hint(name))

    def cue_items(self, name: str) -> Items:
        if not self.aims:
            return super().cue_items(name)
        return (self._field, *self._draw_target(name, CUE), disc(0, 0))

    def draw(self, target: str, position: Point | None, share: float, color: Color = CUE) -> Scene:
        items: Items = (self._field, *self._draw_target(target, color), *self._draw_hint(target))
        if position is None:
            return Scene(items, patch=True)
        x, y = position if len(position) == 2 else (position[0], 0.0)
        if self._layout.vertical and self._crosses:
            x, y = (2 * share - 1) * 0.93, 0.94 * x
        elif self._layout.vertical:
            x, y = self._locate_hand(share), x
        return Scene((*items, disc(x * self._half_width, y * _HALF)))

    def result(self, target: str, flight: CursorTrajectory) -> Scene:
        if flight.symbol is None:
            return Scene((self._field,))
        return super().result(target, flight)

    def _draw_hint(self, name: str) -> tuple[Text, ...]:
        """Name the task that leads to this target."""
        if self._axis_tasks:
            ways = zip("→↑", self._axis_tasks, (-0.455, 0.455), strict=True)
            return tuple(
                Text(f"{sign} {self.prompt(task)}", 0, y, 0.034, MUTED)
                for axis, (sign, task, y) in enumerate(ways)
                if axis != self._layout.held_axis
            )
        return () if self.aims else (Text(self.prompt(name), 0, -0.46, 0.036, MUTED),)

    def _draw_target(self, name: str, color: Color) -> Iterator[Box]:
        for (left, bottom), (right, top) in map(self._place_on_screen, self._targets[name].areas):
            x, y = (left + right) / 2 * self._half_width, (bottom + top) / 2 * _HALF
            yield Box(x, y, (right - left) * self._half_width, (top - bottom) * _HALF, color)

    def _place_on_screen(self, area: Area) -> Area:
        low, high = area
        if len(low) == 2:
            return area
        if self._crosses:
            return ((0.95, -1.0), (1.0, 0.0)) if low[0] < 0 else ((0.95, 0.0), (1.0, 1.0))
        if self._layout.vertical:
            half = _NARROW if self.protocol.cursor.sideways else 0.5
            return (self._target_x - half, low[0]), (self._target_x + half, high[0])
        return (low[0], -0.6), (high[0], 0.6)
