"""Reading and generating images."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from psybci.core.progress import Progress
from psybci.errors import PsybciError
from psybci.framework.appearance import ICON, N_POSES, WALKER, characters, icon_file
from psybci.framework.scene import GENERATED, IMAGE_SIZE
from psybci.replications.image_triage.chips import CHIP, Chip

_OVERSAMPLING = 3


def icon(name: str, side: int) -> Image.Image:
    face, shape = ImageFont.truetype(icon_file(".ttf"), 0.78 * side), Image.new("L", (side, side))
    ImageDraw.Draw(shape).text((side / 2, side / 2), characters()[name], 255, face, anchor="mm")
    return _white(shape)


def walker(pose: int, side: int) -> Image.Image:
    """Seen from its right, with its feet at the bottom edge."""
    size = _OVERSAMPLING * side
    shape = Image.new("L", (size, size))
    draw, phase = ImageDraw.Draw(shape), 2 * math.pi * pose / N_POSES

    def limb(y: float, length: float, angles: tuple[float, float], level: int) -> None:
        points = [(0.5, y)]
        for angle in angles:
            x, y = points[-1]
            points.append((x + length * math.sin(angle), y + length * math.cos(angle)))
        for x, y in points:
            draw.circle((size * x, size * y), 0.03 * size, level)
        draw.line([(size * x, size * y) for x, y in points], level, round(0.06 * size))

    for own, level in ((phase + math.pi, 150), (phase, 255)):
        swing, lift = (0.42 * math.sin(own), 0.8 * max(math.cos(own), 0)) if pose else (0.0, 0.0)
        limb(0.53, 0.215, (swing + 0.3 * lift, swing - lift), level)
        limb(0.25, 0.15, (-swing, 0.35 * bool(pose) - swing), level)
    limb(0.23, 0.15, (0, 0), 255)
    draw.circle((0.51 * size, 0.1 * size), 0.075 * size, 255)
    return _white(shape.reduce(_OVERSAMPLING))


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


def _generated(seed: int, with_person: bool, side: int) -> Image.Image:
    """A grey landscape of hills, trees and houses."""
    rng = np.random.default_rng(seed)
    image = Image.new("L", (side, side), int(rng.integers(150, 190)))
    draw = ImageDraw.Draw(image)

    def box(*corners: float) -> list[float]:
        return [side * value for value in corners]

    for top in np.sort(rng.uniform(0.25, 0.6, 3)):
        x = rng.uniform(0, 1)
        draw.ellipse(box(x - 1, top, x + 1, 2), int(rng.integers(100, 150)))
    for y in np.sort(rng.uniform(0.5, 0.95, 9)):
        x, size, grey = rng.uniform(0, 1), 0.1 * y, int(rng.integers(55, 100))
        if rng.random() < 0.7:
            draw.rectangle(box(x - 0.008, y - size, x + 0.008, y), grey)
            draw.ellipse(box(x - 0.6 * size, y - 2.2 * size, x + 0.6 * size, y - 0.7 * size), grey)
        else:
            draw.rectangle(box(x - size, y - size, x + size, y), grey + 110)
            draw.polygon(
                box(x - 1.2 * size, y - size, x, y - 1.8 * size, x + 1.2 * size, y - size), grey
            )
    if with_person:
        x, y = rng.uniform(0.35, 0.65), rng.uniform(0.35, 0.45)
        draw.ellipse(box(x - 0.03, y, x + 0.03, y + 0.06), 20)
        for limb in (
            (0, 0.06, 0, 0.19),
            (-0.07, 0.16, 0, 0.08, 0.07, 0.16),
            (-0.05, 0.32, 0, 0.19, 0.05, 0.32),
        ):
            draw.line(
                box(*(v + (y if n % 2 else x) for n, v in enumerate(limb))), 20, side // 40, "curve"
            )
    return image.convert("RGB")
