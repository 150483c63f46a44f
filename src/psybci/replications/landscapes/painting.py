"""Generated images to search through, some of which show a person."""

import numpy as np
from PIL import Image, ImageDraw

GENERATED = "generated:"


def name_landscape(seed: int, with_person: bool) -> str:
    """Return the name that stands for a generated image's file."""
    return f"{GENERATED}{seed}-target" if with_person else f"{GENERATED}{seed}"


def paint_landscape(name: str, side: int) -> Image.Image:
    """Paint grey hills, trees and houses."""
    seed, _, with_person = name.partition("-")
    rng = np.random.default_rng(int(seed))
    image = Image.new("L", (side, side), int(rng.integers(150, 190)))
    draw = ImageDraw.Draw(image)

    def scale(*corners: float) -> list[float]:
        return [side * value for value in corners]

    for top in np.sort(rng.uniform(0.25, 0.6, 3)):
        x = rng.uniform(0, 1)
        draw.ellipse(scale(x - 1, top, x + 1, 2), int(rng.integers(100, 150)))
    for y in np.sort(rng.uniform(0.5, 0.95, 9)):
        x, size, grey = rng.uniform(0, 1), 0.1 * y, int(rng.integers(55, 100))
        if rng.random() < 0.7:
            draw.rectangle(scale(x - 0.008, y - size, x + 0.008, y), grey)
            draw.ellipse(
                scale(x - 0.6 * size, y - 2.2 * size, x + 0.6 * size, y - 0.7 * size), grey
            )
        else:
            draw.rectangle(scale(x - size, y - size, x + size, y), grey + 110)
            draw.polygon(
                scale(x - 1.2 * size, y - size, x, y - 1.8 * size, x + 1.2 * size, y - size), grey
            )
    if with_person:
        x, y = rng.uniform(0.35, 0.65), rng.uniform(0.35, 0.45)
        draw.ellipse(scale(x - 0.03, y, x + 0.03, y + 0.06), 20)
        for limb in (
            (0, 0.06, 0, 0.19),
            (-0.07, 0.16, 0, 0.08, 0.07, 0.16),
            (-0.05, 0.32, 0, 0.19, 0.05, 0.32),
        ):
            points = np.reshape(limb, (-1, 2)) + np.array([x, y])
            draw.line(scale(*points.flat), 20, side // 40, "curve")
    return image.convert("RGB")
