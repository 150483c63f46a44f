"""The speller's keys: dim symbols that light up."""

from collections.abc import Iterable

from psybci.paradigms.keyboard.view import DIM, KeyboardView
from psybci.paradigms.scene import WHITE, Items, Scene


class SpellerView(KeyboardView):
    def draw_keys(self) -> Items:
        return self.labels(DIM, share=0.54)

    def flash(self, rest: Scene, symbols: Iterable[str]) -> Scene:
        return Scene(rest.items, {self.index[symbol]: WHITE for symbol in symbols}, patch=True)
