"""A large image as square chips, each with a name that says how to cut it."""

import threading
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from psybci.errors import PsybciError

CHIP = "chip:"
MAX_PIXELS = 250_000_000
_opening = threading.RLock()


class Chip(NamedTuple):
    left: int
    top: int
    side: int
    file: str

    def name(self) -> str:
        return f"{CHIP}{self.left},{self.top},{self.side},{self.file}"

    def holds(self, x: int, y: int) -> bool:
        return 0 <= x - self.left < self.side and 0 <= y - self.top < self.side


def cut_chip(name: str, _wanted_side: int) -> Image.Image:
    *numbers, file = name.split(",", 3)
    left, top, side = map(int, numbers)
    with _opening:
        whole = _decode(file, Path(file).stat().st_mtime_ns)
    return whole.crop((left, top, left + side, top + side))


def cut_into_chips(file: str, side: int) -> list[Chip]:
    """List the chips. The last row and column overlap those before, so that each is whole."""
    try:
        with _open(file) as image:
            sizes = image.size
    except Exception as error:  # Pillow's decoders fail in many ways
        raise PsybciError(f"Cannot read the image {file}: {error}.") from error
    lefts, tops = ([*range(0, size - side, side), max(size - side, 0)] for size in sizes)
    return [Chip(left, top, side, file) for top in tops for left in lefts]


def _open(file: str) -> Image.Image:
    with _opening:
        # Pillow's own limit is for photographs.
        usual, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            image = Image.open(file)
        finally:
            Image.MAX_IMAGE_PIXELS = usual
    if image.width * image.height > MAX_PIXELS:
        image.close()
        raise ValueError(f"it has over {MAX_PIXELS // 10**6} million pixels")
    return image


@lru_cache(2)
def _decode(file: str, _changed: int) -> Image.Image:
    image = _open(file)
    with image:
        image.load()
    return image
