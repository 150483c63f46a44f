"""The walking figure, in each pose of a stride."""

import math

from PIL import Image, ImageDraw

from psybci.framework.appearance import N_POSES
from psybci.stimuli.pictures import (
    _white,
)

_OVERSAMPLING = 3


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
