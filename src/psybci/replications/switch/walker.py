"""The walking figure, in each pose of a stride."""

import math

from PIL import Image, ImageDraw

from psybci.stimuli.pictures import fill_white, register_painter

WALKER = "walker:"
"""A picture named so is the figure standing (0), or in that of its `N_POSES` poses (from 1)."""
N_POSES = 16
_OVERSAMPLING = 3


def _paint_walker(pose: str, side: int) -> Image.Image:
    """Paint the figure as seen from its right, with its feet at the bottom edge."""
    size = _OVERSAMPLING * side
    mask = Image.new("L", (size, size))
    draw = ImageDraw.Draw(mask)
    phase = 2 * math.pi * int(pose) / N_POSES

    def draw_limb(y: float, length: float, angles: tuple[float, float], level: int) -> None:
        points = [(0.5, y)]
        for angle in angles:
            x, y = points[-1]
            points.append((x + length * math.sin(angle), y + length * math.cos(angle)))
        for x, y in points:
            draw.circle((size * x, size * y), 0.03 * size, level)
        draw.line([(size * x, size * y) for x, y in points], level, round(0.06 * size))

    for own_phase, level in ((phase + math.pi, 150), (phase, 255)):
        swing = lift = elbow = 0.0
        if int(pose):
            swing = 0.42 * math.sin(own_phase)
            lift = 0.8 * max(math.cos(own_phase), 0)
            elbow = 0.35
        draw_limb(0.53, 0.215, (swing + 0.3 * lift, swing - lift), level)
        draw_limb(0.25, 0.15, (-swing, elbow - swing), level)
    draw_limb(0.23, 0.15, (0, 0), 255)
    draw.circle((0.51 * size, 0.1 * size), 0.075 * size, 255)
    return fill_white(mask.reduce(_OVERSAMPLING))


register_painter(WALKER, _paint_walker)
