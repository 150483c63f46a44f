"""Reading images, and painting those that have no file."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from psybci.core.plugins import Registry
from psybci.core.progress import Progress
from psybci.errors import PsybciError
from psybci.framework.appearance import ICON, characters, find_icon_file
from psybci.framework.scene import IMAGE_SIZE

SIDE = 512
MAX_PIXELS = 80_000_000
MAX_NAMED = 20
# Black and white, by Pillow's mode. PsychoPy's own textures run from -1 to 1.
_RANGES = {"I": [(0, 255), (0, 65_535), (0, 2**31 - 1)], "F": [(0, 1), (-1, 1), (0, 255)]}

# By how the names of its pictures begin. Each is given the rest of a name, and a side in pixels.
PAINTERS: Registry[Callable[[str, int], Image.Image]] = Registry("painter", "PAINTERS")


def fill_white(mask: Image.Image) -> Image.Image:
    """Return the mask's shape in white, which can be tinted, on a clear ground."""
    image = Image.new("RGBA", mask.size, "white")
    image.putalpha(mask)
    return image


def _paint_icon(name: str, side: int) -> Image.Image:
    face = ImageFont.truetype(find_icon_file(".ttf"), 0.78 * side)
    mask = Image.new("L", (side, side))
    ImageDraw.Draw(mask).text((side / 2, side / 2), characters()[name], 255, face, anchor="mm")
    return fill_white(mask)


def load_picture(file: str, side: int = SIDE) -> Image.Image:
    """Return the picture upright, in RGBA, with `side` pixels on its longer side."""
    try:
        image = _paint_or_read(file, side)
        size = [max(round(length * side / max(image.size)), 1) for length in image.size]
        return _convert_to_8_bits(image).convert("RGBA").resize(size, Image.Resampling.BICUBIC)
    except PsybciError:
        raise
    except Exception as error:  # Pillow's decoders fail in many ways
        raise PsybciError(f"Cannot read the image {file}: {error}.") from error


def measure_side(file: str, sizes: Mapping[str, float], pixels_per_unit: float) -> int:
    """Return the pixels of an image's longer side on the screen."""
    return max(round(sizes.get(file, IMAGE_SIZE) * pixels_per_unit), 1)


def _convert_to_8_bits(image: Image.Image) -> Image.Image:
    """Scale deeper greys, which Pillow would clip. A 32-bit file's values must tell its range."""
    if not image.mode.startswith(("I", "F")):
        return image
    values = np.asarray(image, float)
    ranges = [(0, 65_535)] if ";16" in image.mode else _RANGES[image.mode]
    for black, white in ranges:
        if black <= values.min() and values.max() <= white:
            return Image.fromarray(np.round(255 * (values - black) / (white - black)).astype("u1"))
    raise ValueError(
        f"its 32-bit pixels run from {values.min():g} to {values.max():g}, so black and white are "
        "unknown. Save it with 8 or 16 bits"
    )


def _paint_or_read(file: str, side: int) -> Image.Image:
    if file.startswith(ICON):
        return _paint_icon(file.removeprefix(ICON), side)
    for prefix in PAINTERS.built_in:
        if file.startswith(prefix):
            return PAINTERS[prefix](file.removeprefix(prefix), side)
    with Image.open(file) as opened:
        if opened.width * opened.height > MAX_PIXELS:
            raise ValueError(f"it has over {MAX_PIXELS // 10**6} million pixels")
        if opened.format != "MPO" and getattr(opened, "n_frames", 1) > 1:
            raise ValueError("it has several frames. Save the one to show as a PNG file")
        opened.draft("RGB", (side, side))
        return ImageOps.exif_transpose(opened)


def check_pictures(files: Sequence[str], progress: Progress) -> None:
    """Decode every one, keep none, and name those that fail."""

    def find_fault(file: str) -> str:
        try:
            load_picture(file, 32)
        except PsybciError as error:
            return str(error)
        return ""

    faults = {}
    with ThreadPoolExecutor(4) as pool:
        for number, fault in enumerate(pool.map(find_fault, files)):
            if fault:
                faults[files[number]] = fault
            if number % 100 == 0:
                progress("Checking images", number, len(files))
    if faults:
        unreadable = list(faults)
        more = f" and {len(faults) - MAX_NAMED} more" if len(faults) > MAX_NAMED else ""
        raise PsybciError(
            f"These images cannot be read: {', '.join(unreadable[:MAX_NAMED])}{more}. "
            f"{faults[unreadable[0]]}"
        )
