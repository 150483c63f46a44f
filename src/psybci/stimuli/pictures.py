"""Reading and generating images."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from psybci.core.progress import Progress
from psybci.errors import PsybciError
from psybci.framework.appearance import ICON, WALKER, characters, icon_file
from psybci.framework.scene import GENERATED, IMAGE_SIZE
from psybci.replications.image_triage.chips import CHIP, Chip
from psybci.replications.landscapes import _generated
from psybci.replications.switch.walker import walker


def icon(name: str, side: int) -> Image.Image:
    face, shape = ImageFont.truetype(icon_file(".ttf"), 0.78 * side), Image.new("L", (side, side))
    ImageDraw.Draw(shape).text((side / 2, side / 2), characters()[name], 255, face, anchor="mm")
    return _white(shape)


def _white(shape: Image.Image) -> Image.Image:
    image = Image.new("RGBA", shape.size, "white")
    image.putalpha(shape)
    return image


SIDE = 512
MAX_PIXELS = 80_000_000
# Black and white, by Pillow's mode. PsychoPy's own textures run from -1 to 1.
_RANGES = {"I": [(0, 255), (0, 65_535), (0, 2**31 - 1)], "F": [(0, 1), (-1, 1), (0, 255)]}


def load_picture(file: str, side: int = SIDE) -> Image.Image:
    """Upright, in RGBA and in its own shape, with `side` pixels on its longer side."""
    if file.startswith(GENERATED):
        number = int(file.removeprefix(GENERATED).split("-")[0])
        return _generated(number, file.endswith("-target"), side).convert("RGBA")
    if file.startswith(WALKER):
        return walker(int(file.removeprefix(WALKER)), side).convert("RGBA")
    if file.startswith(ICON):
        return icon(file.removeprefix(ICON), side)
    try:
        image = Chip.named(file).cut() if file.startswith(CHIP) else _upright(file, side)
        size = [max(round(length * side / max(image.size)), 1) for length in image.size]
        return _in_8_bits(image).convert("RGBA").resize(size, Image.Resampling.BICUBIC)
    except Exception as error:  # Pillow's decoders fail in many ways
        raise PsybciError(f"Cannot read the image {file}: {error}.") from error


def side_of(file: str, sizes: Mapping[str, float], pixels_per_unit: float) -> int:
    """The pixels of an image's longer side on the screen."""
    return max(round(sizes.get(file, IMAGE_SIZE) * pixels_per_unit), 1)


def _in_8_bits(image: Image.Image) -> Image.Image:
    """Pillow would clip deeper greys. A 32-bit file does not say its range, so its values do."""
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


def _upright(file: str, side: int) -> Image.Image:
    with Image.open(file) as opened:
        if opened.width * opened.height > MAX_PIXELS:
            raise ValueError(f"it has over {MAX_PIXELS // 10**6} million pixels")
        if opened.format != "MPO" and getattr(opened, "n_frames", 1) > 1:
            raise ValueError("it has several frames. Save the one to show as a PNG file")
        opened.draft("RGB", (side, side))
        return ImageOps.exif_transpose(opened)


def check_pictures(files: Sequence[str], progress: Progress) -> None:
    """Decode every one, keep none, and name those that fail."""

    def fault(file: str) -> str:
        try:
            load_picture(file, 32)
        except PsybciError as error:
            return str(error)
        return ""

    files, faults = [file for file in files if not file.startswith(GENERATED)], {}
    with ThreadPoolExecutor(4) as pool:
        for number, (file, found) in enumerate(zip(files, pool.map(fault, files), strict=True)):
            if found:
                faults[file] = found
            if number % 100 == 0:
                progress("Checking images", number, len(files))
    if unreadable := list(faults):
        more = f" and {len(unreadable) - 20} more" if len(unreadable) > 20 else ""
        raise PsybciError(
            f"These images cannot be read: {', '.join(unreadable[:20])}{more}. "
            f"{faults[unreadable[0]]}"
        )
