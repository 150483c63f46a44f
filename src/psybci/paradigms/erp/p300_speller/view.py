"""The speller's keys: dim symbols, and the ways in which they flash."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from psybci.paradigms.erp.p300_speller.settings import CAPITAL, FONT_SHARE, SpellerProtocol
from psybci.paradigms.framework.colors import BACKGROUND, DIM, FLASH, HIT, PANEL, WHITE
from psybci.paradigms.framework.scene import Box, Item, Items, Look, Picture, Scene, Text
from psybci.paradigms.typing.keyboard.view import KeyboardView
from psybci.paradigms.typing.menu.view import every_face

ENLARGED = 1.5


class SpellerView(KeyboardView):
    """The screen of a speller.

    A completion key is a line, with its word above it.
    """

    face_color = WHITE

    def __init__(self, protocol: SpellerProtocol, show_goal: bool, show_typed: bool) -> None:
        self._slots, self._stimulus = protocol.matrix.completions, protocol.stimulus
        faces = every_face(protocol.menu) if protocol.menu.pages else ()
        super().__init__(
            protocol.matrix,
            show_goal,
            show_typed,
            protocol.words.look_away,
            protocol.key_lengths(),
            faces,
        )

    def draw_keys(self) -> Items:
        if self.faces:
            # A flash lights only the frame that is left round each picture.
            width, height = self.face_size()
            edge = 0.1 * height
            frames = (Box(x, y, width + edge, height + edge, PANEL) for x, y in self.centres)
            return (*frames, *(Box(x, y, width, height, BACKGROUND) for x, y in self.centres))
        keys: list[Item] = list(
            self.labels(DIM, self.key_size / CAPITAL or FONT_SHARE * min(self.cell))
        )
        for index in (self.index[slot] for slot in self._slots):
            x, y = self.centres[index]
            keys[index] = Box(x, y - 0.03, 0.84 * self.widths[index], 0.004, DIM)
        return tuple(keys)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        for picture in self._stimulus.flash_pictures() or [""]:
            lit = self.flash(Scene(self.keys), list(self.index), picture).items
            yield from (item for item in lit if not isinstance(item, Box))

    def flash(self, rest: Scene, symbols: Sequence[str], picture: str = "") -> Scene:
        look, items = self._stimulus.look, rest.items
        keys = [self.index[symbol] for symbol in symbols]
        lit = [*keys, *(index for symbol in symbols for index in self.spelled.get(symbol, ()))]
        if look == "enlarge":
            items = tuple(_enlarged(item) if i in keys else item for i, item in enumerate(items))
        elif look == "picture":
            file, size = picture or self._stimulus.picture, 0.95 * min(self.cell)
            items = (*items, *(Picture(file, *self.centres[key], size) for key in keys))
        color = HIT if look == "colour" else FLASH
        return Scene(items, {} if look == "none" else dict.fromkeys(lit, color), patch=True)


def _enlarged(item: Item) -> Item:
    if not isinstance(item, Text):
        return item
    return replace(item, size=ENLARGED * item.size, max_width=1.35 * item.max_width)
