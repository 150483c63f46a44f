"""The colours of the participant's screen, and the size of its keys."""

import math
from typing import Annotated, Any

from PIL import ImageColor
from pydantic import AfterValidator

from psybci.config.sections import Section, setting
from psybci.paradigms.framework.colors import Color, Palette
from psybci.paradigms.framework.scene import WIDTH

_ROLES = ("text", "key", "flash", "cue", "feedback")


def rgb(name: str) -> Color:
    red, green, blue = ImageColor.getrgb(name)[:3]
    return red / 255, green / 255, blue / 255


def _is_color(name: str) -> str:
    try:
        rgb(name or "black")
    except ValueError as error:
        raise ValueError("give a colour's name, such as navy, or a code such as #1f66b3") from error
    return name.lower()


ColorName = Annotated[str, AfterValidator(_is_color)]


class Appearance(Section):
    """The `appearance` section: colours, and the size of keys."""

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
        given = {role: rgb(name) for role in _ROLES if (name := getattr(self, f"{role}_color"))}
        if not self.background:
            return given
        back = rgb(self.background)
        ink = given.get("text", (0.0, 0.0, 0.0) if sum(back) > 1.5 else (1.0, 1.0, 1.0))

        def toward_text_color(share: float) -> Color:
            red, green, blue = (b + share * (i - b) for b, i in zip(back, ink, strict=True))
            return red, green, blue

        shades = {"background": 0, "panel": 0.11, "key": 0.34, "muted": 0.65, "text": 1, "flash": 1}
        marks: Palette = (
            {"cue": (0.8, 0.6, 0.0), "feedback": (0.1, 0.4, 0.7)} if sum(back) > 1.5 else {}
        )
        return {
            **{role: toward_text_color(share) for role, share in shades.items()},
            **marks,
            **given,
        }

    def key_lengths(self, screen: Any) -> tuple[float, float]:
        """The size and the spacing in screen heights, or 0. Raises ValueError."""
        pairs = (self.key_size, self.key_size_deg), (self.key_spacing, self.key_spacing_deg)
        if any(heights and degrees for heights, degrees in pairs):
            raise ValueError(
                "give a key's size or spacing in screen heights or in degrees, not both"
            )
        size, spacing = (
            in_heights(degrees, screen) if degrees else heights for heights, degrees in pairs
        )
        return size, spacing


def in_heights(degrees: float, screen: Any) -> float:
    if not (screen.distance_cm and screen.height_cm):
        raise ValueError(
            "sizes in degrees need screen.distance_cm and screen.height_cm, in the rig file"
        )
    return float(2 * screen.distance_cm * math.tan(math.radians(degrees) / 2) / _unit_cm(screen))


def in_degrees(heights: float, screen: Any) -> float:
    """Return the visual angle of a length in screen heights, straight ahead."""
    return math.degrees(2 * math.atan(heights * _unit_cm(screen) / (2 * screen.distance_cm)))


def _unit_cm(screen: Any) -> float:
    return float(min(screen.height_cm, screen.width_cm / WIDTH or math.inf))
