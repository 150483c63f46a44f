"""Cued tasks whose feedback is one growing bar, or a bar for each task."""

from collections.abc import Iterator
from typing import ClassVar

from psybci.framework.protocol import ParadigmProtocol
from psybci.framework.scene import (
    CHOSEN,
    CROSS,
    MUTED,
    PANEL,
    Box,
    Color,
    Items,
    Look,
    Scene,
    Text,
)
from psybci.paradigms.imagery.protocol import ImageryProtocol, TwoWayProtocol
from psybci.paradigms.imagery.trials import TargetTrials
from psybci.paradigms.imagery.workspace import Point

_REACH = 0.56
_SPACING = 0.22


class Bar(TargetTrials):
    """The paradigm with one growing bar.

    The bar grows to the left for the first class. Its side at the end is the outcome.
    """

    protocol_type = TwoWayProtocol

    def draw(
        self, target: str, position: Point | None, share: float, color: Color = CHOSEN
    ) -> Scene:
        if position is None:
            return Scene(self.cue_items(target), patch=True)
        length = _REACH * position[0]
        side = self.levels[target][0] * (_REACH + 0.015)
        track = (Box(0, 0, 2 * _REACH, 0.08, PANEL), Box(side, 0, 0.012, 0.14, MUTED))
        return Scene((*track, Box(length / 2, 0, abs(length), 0.08, color), *CROSS))


class Cued(TargetTrials):
    """The paradigm with a bar for each task.

    Any number of tasks. The one with the highest mean probability is the outcome. A game
    overrides `next_target`, `conclude` and `above_bars`.

    Parameters
    ----------
    protocol : ImageryProtocol
        The tasks and their timing.
    setup : Setup
        The circumstances of the run.
    """

    protocol_type: ClassVar[type[ParadigmProtocol]] = ImageryProtocol

    def outputs(self) -> tuple[str, ...]:
        return tuple(self.classes) if len(self.classes) > 2 else super().outputs()

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        yield from map(self._draw_label, self.classes)

    def draw(
        self, target: str, position: Point | None, share: float, color: Color = CHOSEN
    ) -> Scene:
        position = position or (0.0,) * len(self.outputs())
        heights = (-position[0], position[0]) if len(position) == 1 else position
        items = list(self.above_bars(target))
        for name, height in zip(self.classes, heights, strict=True):
            label = self._draw_label(name)
            items.append(Box(label.x, -0.25, 0.07, 0.24, PANEL))
            if height > 0:
                size = 0.24 * height
                shade = color if height == max(heights) else MUTED
                items.append(Box(label.x, size / 2 - 0.37, 0.07, size, shade))
            items.append(label)
        return Scene(tuple(items), patch=not share)

    def above_bars(self, target: str) -> Items:
        return self.cue_items(target)

    @property
    def bar_spacing(self) -> float:
        return min(_SPACING, 1.2 / len(self.classes))

    def bar_x(self, name: str) -> float:
        return (self.classes.index(name) - (len(self.classes) - 1) / 2) * self.bar_spacing

    def _draw_label(self, name: str) -> Text:
        max_width = 0.94 * min(_SPACING, self.bar_spacing)
        return Text(name, self.bar_x(name), -0.41, 0.028, MUTED, max_width)
