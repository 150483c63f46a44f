"""Every text and small picture of a run, rendered once into one texture."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

from PIL import Image, ImageDraw, ImageFont

from psybci.errors import PsybciError
from psybci.framework.scene import Box, Item, Picture, Text
from psybci.stimuli.fonts import find_font
from psybci.stimuli.pictures import load_picture

MAX_SIDE = 8192
_SOLID = 8
_PAD = 2

_Key = tuple[str, float, float, str]
Rectangle = tuple[int, int, int, int]


class Sprite(NamedTuple):
    """A rectangle of the atlas. `dx` and `dy` lead from the text's centre to its top left."""

    left: int
    top: int
    width: int
    height: int
    dx: int = 0
    dy: int = 0


class Atlas:
    """A texture of white shapes on a transparent square, so one drawing serves every colour."""

    solid = Sprite(_PAD, _PAD, _SOLID - 2 * _PAD, _SOLID - 2 * _PAD)

    def __init__(self, pixels_per_unit: float, font: str) -> None:
        self._scale, self._font = pixels_per_unit, font
        self._drawings: dict[_Key, tuple[Image.Image, int, int]] = {}
        self._sprites: dict[_Key, Sprite] = {}
        self.image = self._pack()

    def add(self, texts: Iterable[Text | Picture]) -> bool:
        """Render what is new. Return whether `image` changed, and with it every sprite."""
        new = {_key(text): text for text in texts if _key(text) not in self._drawings}
        if new:
            self._drawings |= {key: self._draw(text) for key, text in new.items()}
            self.image = self._pack()
        return bool(new)

    def sprite(self, text: Text | Picture) -> Sprite:
        return self._sprites[_key(text)]

    def rectangle(self, item: Item, width: int, height: int) -> Rectangle:
        """Return left, top, width and height on such a screen. Whole pixels keep text sharp."""
        x, y = width / 2 + item.x * self._scale, height / 2 - item.y * self._scale
        if not isinstance(item, Box):
            sprite = self.sprite(item)
            return round(x) + sprite.dx, round(y) + sprite.dy, sprite.width, sprite.height
        across, down = (max(round(side * self._scale), 1) for side in (item.width, item.height))
        return round(x - across / 2), round(y - down / 2), across, down

    def _draw(self, text: Text | Picture) -> tuple[Image.Image, int, int]:
        if isinstance(text, Picture):
            side = max(round(text.size * self._scale), 1)
            picture = load_picture(text.file, side)
            return picture, -picture.width // 2, -picture.height // 2
        path = find_font(text.text, text.style, self._font)
        size = max(round(text.size * self._scale), 1)
        excess = _load_face(path, size).getlength(text.text) / (text.max_width * self._scale)
        face = _load_face(path, max(int(size / excess), 1) if excess > 1 else size)
        left, top, right, bottom = map(int, face.getbbox(text.text, anchor="ms"))
        drawing = Image.new("L", (max(right - left, 1), max(bottom - top, 1)))
        ImageDraw.Draw(drawing).text((-left, -top), text.text, 255, face, anchor="ms")
        # Capitals are about 0.72 em high; centring them keeps one baseline for a row of keys.
        return drawing, left, top + round(0.36 * face.size)

    def _pack(self) -> Image.Image:
        side = 256
        while not self._place(side):
            side *= 2
            if side > MAX_SIDE:
                raise PsybciError("The texts do not fit one texture. Shorten the instructions.")
        alpha = Image.new("L", (side, side))
        alpha.paste(255, (0, 0, _SOLID, _SOLID))
        image = Image.new("RGBA", (side, side), "white")
        for key, sprite in self._sprites.items():
            drawing, corner = self._drawings[key][0], (sprite.left, sprite.top)
            if drawing.mode == "RGBA":
                image.paste(drawing, corner)
            alpha.paste(drawing.split()[-1], corner)
        image.putalpha(alpha)
        return image

    def _place(self, side: int) -> bool:
        """Fill shelves, tallest drawing first."""
        x, y, shelf = _SOLID + _PAD, 0, _SOLID
        for key, (drawing, dx, dy) in sorted(self._drawings.items(), key=lambda i: -i[1][0].height):
            if x + drawing.width > side:
                x, y, shelf = 0, y + shelf + _PAD, 0
            if drawing.width > side or y + drawing.height > side:
                return False
            self._sprites[key] = Sprite(x, y, drawing.width, drawing.height, dx, dy)
            x, shelf = x + drawing.width + _PAD, max(shelf, drawing.height)
        return True


def _key(text: Text | Picture) -> _Key:
    if isinstance(text, Picture):
        return text.file, text.size, 0.0, "picture"
    return text.text, text.size, text.max_width, text.style


@functools.cache
def _load_face(path: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, size)
