"""The look of the participant's screen: its colours, its icons, and the size of its pictures."""

import difflib
import functools
import importlib.util
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

from PIL import Image, ImageColor
from pydantic import AfterValidator, ValidationInfo

from psybci.core.settings import Section, resolve_path, setting
from psybci.errors import PsybciError
from psybci.framework.scene import BLACK, IMAGE_SIZE, LIT, WIDTH, Color, Palette

_ROLES = ("text", "key", "flash", "cue", "feedback")
# How far each role's colour lies from the background's toward the text's.
_SHADES = {"background": 0, "panel": 0.11, "key": 0.34, "muted": 0.65, "text": 1, "flash": 1}


def rgb(name: str) -> Color:
    red, green, blue = ImageColor.getrgb(name)[:3]
    return red / 255, green / 255, blue / 255


def _check_color(name: str) -> str:
    try:
        rgb(name or "black")
    except ValueError as error:
        raise ValueError("give a colour's name, such as navy, or a code such as #1f66b3") from error
    return name.lower()


ColorName = Annotated[str, AfterValidator(_check_color)]


class Appearance(Section):
    background: ColorName = setting("", "The screen's colour: a name or `#rrggbb`. Empty is black.")
    text_color: ColorName = setting(
        "", "The colour of text and cursors. The default is white, or black on a light screen."
    )
    key_color: ColorName = setting("", "The colour of a speller's keys between flashes.")
    flash_color: ColorName = setting("", "The colour of a speller's keys during a flash.")
    cue_color: ColorName = setting(
        "",
        "The colour of titles and of the mark on the target. The built-in instructions call it "
        "yellow.",
    )
    feedback_color: ColorName = setting("", "The colour of the mark on the selected key.")
    key_size: float = setting(
        0.0, "A key's height, in screen heights. 0 fits it to the spacing.", ge=0, le=1
    )
    key_spacing: float = setting(
        0.0,
        "The distance between the centres of keys, in screen heights. 0 fills the screen.",
        ge=0,
        le=1,
    )
    key_size_deg: float = setting(
        0.0,
        "`key_size` as a visual angle. It needs `screen.distance_cm` and `screen.height_cm`.",
        ge=0,
        le=60,
    )
    key_spacing_deg: float = setting(
        0.0,
        "`key_spacing` as a visual angle. It needs `screen.distance_cm` and `screen.height_cm`.",
        ge=0,
        le=60,
    )

    def palette(self) -> Palette:
        names = {role: getattr(self, f"{role}_color") for role in _ROLES}
        given = {role: rgb(name) for role, name in names.items() if name}
        if not self.background:
            return given
        back = rgb(self.background)
        is_light = sum(back) > 1.5
        ink = given.get("text", BLACK if is_light else LIT)
        palette: dict[str, Color] = {}
        for role, share in _SHADES.items():
            red, green, blue = (b + share * (i - b) for b, i in zip(back, ink, strict=True))
            palette[role] = red, green, blue
        if is_light:
            palette |= {"cue": (0.8, 0.6, 0.0), "feedback": (0.1, 0.4, 0.7)}
        return palette | given

    def key_lengths(self, screen: Any) -> tuple[float, float]:
        """Return the size and the spacing in screen heights, or 0. Raises ValueError."""
        pairs = (self.key_size, self.key_size_deg), (self.key_spacing, self.key_spacing_deg)
        if any(heights and degrees for heights, degrees in pairs):
            raise ValueError(
                "give a key's size or spacing in screen heights or in degrees, not both"
            )
        size, spacing = (
            convert_to_heights(degrees, screen) if degrees else heights
            for heights, degrees in pairs
        )
        return size, spacing


def convert_to_heights(degrees: float, screen: Any) -> float:
    if not (screen.distance_cm and screen.height_cm):
        raise ValueError(
            "sizes in degrees need screen.distance_cm and screen.height_cm, in the rig file"
        )
    return float(
        2 * screen.distance_cm * math.tan(math.radians(degrees) / 2) / _measure_unit_cm(screen)
    )


def convert_to_degrees(heights: float, screen: Any) -> float:
    """Return the visual angle of a length in screen heights, straight ahead."""
    return math.degrees(
        2 * math.atan(heights * _measure_unit_cm(screen) / (2 * screen.distance_cm))
    )


def _measure_unit_cm(screen: Any) -> float:
    return float(min(screen.height_cm, screen.width_cm / WIDTH or math.inf))


class Pictures(Section):
    size_heights: float = setting(
        IMAGE_SIZE, "The longer side of the largest picture, in screen heights.", gt=0, le=2
    )
    size_deg: float = setting(
        0.0,
        "The size as a visual angle, in place of `size_heights`. It needs `screen.distance_cm` "
        "and `screen.height_cm`.",
        ge=0,
        le=120,
    )
    scale: Literal["together", "each"] = setting(
        "together",
        "With `together`, pictures keep their relative sizes. With `each`, all get `size_heights`.",
    )

    def largest(self, screen: Any) -> float:
        """Return the largest picture's size in screen heights. Raises ValueError."""
        return convert_to_heights(self.size_deg, screen) if self.size_deg else self.size_heights

    def sizes(self, files: Iterable[str], screen: Any) -> dict[str, float]:
        """Return the longer side of each file, in screen heights."""
        pixels = {file: 1 if self.scale == "each" else _read_longer_side(file) for file in files}
        each = self.largest(screen) / max(pixels.values(), default=1)
        return {file: n * each for file, n in pixels.items()}


def _read_longer_side(file: str) -> int:
    """Return it in pixels, or 1 for an unreadable file, which is reported before the run."""
    try:
        with Image.open(file) as image:
            return int(max(image.size))
    except (OSError, ValueError, Image.DecompressionBombError):
        return 1


ICON = "icon:"
"""A picture named so is the icon of that name, such as icon:glass-water."""


def find_icon_file(ending: str) -> Path:
    """Find a file of QtAwesome's without importing it, since that would load Qt."""
    spec = importlib.util.find_spec("qtawesome")
    if spec and spec.origin:
        for file in Path(spec.origin).parent.glob(f"fonts/fontawesome6-solid-*{ending}"):
            return file
    raise PsybciError("The icons are missing. Run `pip install qtawesome`.")


@functools.cache
def characters() -> dict[str, str]:
    """Return each icon's character, by its name."""
    codes = json.loads(find_icon_file(".json").read_bytes())
    return {name: chr(int(code, 16)) for name, code in codes.items()}


def _check_picture(name: str, info: ValidationInfo) -> str:
    if not name.lower().startswith(ICON):
        return resolve_path(name, info)
    icon = name.lower().removeprefix(ICON).strip()
    if icon not in characters():
        near = difflib.get_close_matches(icon, characters(), n=4, cutoff=0.3)
        raise ValueError(f"there is no such icon. The nearest are: {', '.join(near) or 'none'}")
    return ICON + icon


PictureName = Annotated[str, AfterValidator(_check_picture)]
