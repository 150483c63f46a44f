"""PsychoPy's colour triplets, as its conditions files have them."""

import colorsys
import re
from collections.abc import Iterable

# The lowest and the highest value of each number, as in psychopy.colors.colorSpaces.
_RANGES = {
    "rgb": [(-1, 1)] * 3,
    "rgb1": [(0, 1)] * 3,
    "rgb255": [(0, 255)] * 3,
    "hsv": [(0, 360), (0, 1), (0, 1)],
}


def infer_space(cells: Iterable[str]) -> str:
    """Return the colour space of a column's triplets, or "" if their numbers do not tell it.

    PsychoPy keeps the space in the experiment, and not in the table. So the whole column decides:
    [0, 0, 0] is grey beside [1, -1, -1], and black beside [255, 0, 0].
    """
    triplets = [numbers[:3] for numbers in map(_parse_numbers, cells) if numbers]
    values = [value for triplet in triplets for value in triplet]
    # This is Builder's default. Its components do not offer rgb1.
    if all(-1 <= value <= 1 for value in values):
        return "rgb"
    # The last number of hsv or dkl is a strength of up to 1, which rgb255 would hardly have.
    looks_polar = 0 < max(triplet[2] for triplet in triplets) <= 1
    if all(value.is_integer() and 0 <= value <= 255 for value in values) and not looks_polar:
        return "rgb255"
    return ""


def convert_triplet(cell: str, space: str) -> str:
    """Return a triplet as #rrggbb, and any other cell without the quotes that PsychoPy allows."""
    numbers = _parse_numbers(cell)
    if not numbers:
        return cell.strip("'\"")
    triplet, opacity = numbers[:3], numbers[3:]
    if opacity not in ([], [1]):
        raise ValueError(f"color: {cell!r} has an opacity, and text is opaque. Give three numbers")
    space = space.lower()
    if space not in _RANGES:
        cause = "the table's triplets do not tell their colour space"
        if space:
            cause = f"psybci does not convert the colour space {space!r}"
        raise ValueError(
            f"color = {cell!r}: {cause}. Write the colours as #rrggbb, or have a column "
            f"colorSpace with one of {', '.join(_RANGES)}"
        )
    for value, (low, high) in zip(triplet, _RANGES[space], strict=True):
        if not low <= value <= high:
            raise ValueError(f"color = {cell!r}: {value:g} is outside {space}'s {low} to {high}")
    shares = [
        (value - low) / (high - low)
        for value, (low, high) in zip(triplet, _RANGES[space], strict=True)
    ]
    if space == "hsv":
        shares = list(colorsys.hsv_to_rgb(*shares))
    return "#" + "".join(f"{round(255 * share):02x}" for share in shares)


def _parse_numbers(cell: str) -> list[float]:
    """Return the three numbers of a colour, and its opacity if it has one, or else nothing."""
    bare = cell.replace("−", "-").strip("$'\"[]() ")
    try:
        numbers = [float(part) for part in re.split(r"\s*,\s*|\s+", bare)]
    except ValueError:
        return []
    return numbers if len(numbers) in (3, 4) else []
