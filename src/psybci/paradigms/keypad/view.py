"""The keypad's keys: labelled tiles whose brightness flickers."""

from collections.abc import Iterator, Sequence

from psybci.paradigms.keyboard.line import TypedLine
from psybci.paradigms.keyboard.matrix import Matrix
from psybci.paradigms.keyboard.view import KeyboardView
from psybci.paradigms.scene import BACKGROUND, CUE, MUTED, Box, Color, Items, Scene, Text
from psybci.recording import Floats

TILE_SHARE = 0.76
RESTING: Color = (0.62, 0.62, 0.62)
OFF: Color = (0.2, 0.2, 0.2)


class KeypadView(KeyboardView):
    centres_rows = True
    tints_marked_key = False

    def __init__(self, matrix: Matrix, show_goal: bool, show_typed: bool, look_away: str) -> None:
        super().__init__(matrix, show_goal, show_typed)
        cross = (Text("+", 0, 0.455, 0.09, CUE), Text(look_away, 0, 0.385, 0.03, MUTED))
        self._cross = tuple(text for text in cross if text.text)

    def draw_keys(self) -> Items:
        width, height = (TILE_SHARE * side for side in self.cell)
        tiles = (Box(x, y, width, height, RESTING) for x, y in self.centres)
        return (*tiles, *self.labels(BACKGROUND, share=0.36))

    def looks(self) -> Iterator[Text]:
        yield from super().looks()
        yield from self._cross

    def still(self, line: TypedLine | None, active: Sequence[int]) -> Scene:
        """With no `line`, a cross to look at takes its place. Keys that are off are dark."""
        items = self.rest(line).items if line else (*self.keys, *self._cross)
        return Scene(items, {key: OFF for key in self.index.values() if key not in active})

    def lit(self, still: Scene, active: Sequence[int], greys: Floats, patch: bool) -> Scene:
        levels = greys.tolist()
        return Scene(
            still.items, {**still.tints, **{key: (levels[key],) * 3 for key in active}}, patch
        )
