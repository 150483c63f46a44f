"""One frame's picture and sounds, and the names of colours and of the keyboard's keys.

Lengths are in screen heights, from the centre, with y upward. Whatever lies within
x = ±2/3 and y = ±1/2 is visible on a screen of any shape.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

from pydantic import AfterValidator

Color = tuple[float, float, float]
Palette = Mapping[str, Color]
"""The colours that a protocol gives to roles."""


class Role(Color):
    """A colour that a protocol may replace. Flicker and the photodiode's patch have plain ones."""

    name: str

    def __new__(cls, usual: Color, name: str = "") -> Self:
        color = super().__new__(cls, usual)
        color.name = name
        return color


def apply_palette(color: Color, palette: Palette) -> Color:
    return palette.get(color.name, color) if isinstance(color, Role) else color


BLACK: Color = (0.0, 0.0, 0.0)
LIT: Color = (1.0, 1.0, 1.0)
BACKGROUND: Color = Role(BLACK, "background")
PANEL: Color = Role((0.10, 0.11, 0.13), "panel")
MUTED: Color = Role((0.62, 0.65, 0.70), "muted")
WHITE: Color = Role(LIT, "text")
DIM: Color = Role((0.33, 0.34, 0.37), "key")
FLASH: Color = Role(LIT, "flash")
CUE: Color = Role((1.0, 0.80, 0.20), "cue")
CHOSEN: Color = Role((0.35, 0.75, 1.0), "feedback")
HIT: Color = (0.35, 0.85, 0.50)
WRONG: Color = (1.0, 0.47, 0.40)


Style = Literal["regular", "bold", "mono"]
Ear = Literal["both", "left", "right"]
Device = Literal["keyboard", "mouse", "joystick"]
Timbre = Literal["sine", "square", "noise"]

WIDTH = 4 / 3


@dataclass(frozen=True)
class Box:
    """A filled rectangle.

    Parameters
    ----------
    x, y : float
        Its centre, in screen heights from the screen's centre, with y upward.
    width, height : float
        In screen heights.
    color : (float, float, float)
        Red, green and blue, from 0 to 1.
    """

    x: float
    y: float
    width: float
    height: float
    color: Color


@dataclass(frozen=True)
class Text:
    """One centred line of text.

    Parameters
    ----------
    text : str
        What it says.
    x, y : float
        Its centre, in screen heights from the screen's centre, with y upward.
    size : float
        The font's size, in screen heights.
    color : (float, float, float)
        Red, green and blue, from 0 to 1.
    max_width : float, default 1.23
        A wider line shrinks to this many screen heights.
    style : {"regular", "bold", "mono"}, default "regular"
        The typeface.
    """

    text: str
    x: float
    y: float
    size: float
    color: Color
    max_width: float = WIDTH - 0.1
    style: Style = "regular"


@dataclass(frozen=True)
class Picture:
    """A small image, which is drawn with the texts.

    Parameters
    ----------
    file : str
        An image file, or `icon:NAME`.
    x, y : float
        Its centre, in screen heights from the screen's centre, with y upward.
    size : float
        Its longer side, in screen heights.
    color : (float, float, float), default white
        What its colours are multiplied by.
    """

    file: str
    x: float
    y: float
    size: float
    color: Color = LIT


# A sound card needs this much notice to start on time.
SOUND_LEAD_S = 0.1


@dataclass(frozen=True)
class Sound:
    """A sound file, or else a text in the system's voice, or else a tone. A Frame starts it.

    Parameters
    ----------
    file : str
        A sound file, or "".
    hz, seconds : float
        A tone's pitch and length.
    ear : {"both", "left", "right"}, default "both"
        Where it is heard.
    timbre : {"sine", "square", "noise"}, default "sine"
        A tone's waveform.
    text : str, default ""
        What is spoken.
    voice : str, default ""
        A language's code, or the name of one of the system's voices.
    ramp_s : float, default 0.01
        The time in which a tone fades in and out.
    """

    file: str
    hz: float
    seconds: float
    ear: Ear = "both"
    timbre: Timbre = "sine"
    text: str = ""
    voice: str = ""
    ramp_s: float = 0.01


Item = Box | Text | Picture
Items = tuple[Item, ...]
Look = Text | Picture | Sound
CROSS: Items = (Box(0, 0, 0.06, 0.005, MUTED), Box(0, 0, 0.005, 0.06, MUTED))
IMAGE_SIZE = 0.7
DISC_WIDTH = 0.0492


@dataclass(frozen=True)
class Scene:
    """The picture of one frame.

    Scenes that share one `items` tuple and differ in `tints` cost the least to draw.

    Parameters
    ----------
    items : tuple of Box, Text or Picture, default ()
        They are drawn in order.
    tints : mapping of int to color, optional
        Other colours for some of the items, by index.
    patch : bool, default False
        Light the photodiode patch, if the screen has one.
    image : str, default ""
        An image that fills the centre. It must be among the `upcoming` of an earlier scene.
    upcoming : tuple of str, default ()
        Images that the screen is to load in the background.
    image_sizes : mapping of str to float, optional
        The longer side of each upcoming image, in screen heights. By default 0.7.
    patch_grey : float, default 1.0
        The lit patch's pixel value, from 0 to 1.

    Examples
    --------
    >>> Scene((Text("+", 0, 0, 0.1, (1, 1, 1)),)).patch
    False
    """

    items: Items = ()
    tints: Mapping[int, Color] = field(default_factory=dict)
    patch: bool = False
    image: str = ""
    upcoming: tuple[str, ...] = ()
    image_sizes: Mapping[str, float] = field(default_factory=dict)
    patch_grey: float = 1.0


def texts(*scenes: Scene) -> list[Text]:
    return [item for scene in scenes for item in scene.items if isinstance(item, Text)]


BLANK = Scene()


def disc(x: float, y: float, color: Color = WHITE) -> Text:
    """Draw a ball. The glyph's disc is 0.76 of its size across, and sits a little low."""
    size = DISC_WIDTH / 0.76
    return Text("●", x, y + 0.1 * size, size, color)


RESERVED_KEYS = ("escape", "p")
NAMED_KEYS = (
    *("left", "right", "up", "down", "space", "return", "tab", "backspace"),
    *("lshift", "rshift", "lctrl", "rctrl"),
)
_NUMBERED = (*(f"num_{n}" for n in range(10)), *(f"f{n}" for n in range(1, 17)))
_PUNCTUATION = {
    **{",": "comma", ".": "period", "/": "slash", ";": "semicolon", "'": "apostrophe"},
    **{"[": "bracketleft", "]": "bracketright", "\\": "backslash", "-": "minus", "=": "equal"},
}
# X11 names the keys of the number pad by what they do without Num Lock.
_PAD = ("insert", "end", "down", "page_down", "left", "begin", "right", "home", "up", "page_up")
_OTHER_NAMES = {
    **_PUNCTUATION,
    **{f"num_{name}": f"num_{n}" for n, name in enumerate(_PAD)},
    **{"num_next": "num_3", "num_prior": "num_9"},
    **{"enter": "return", "spacebar": "space", "esc": "escape"},
}


def normalise_key(name: str) -> str:
    """Return the one name of a key, which is PsychoPy's: `slash` for `/`."""
    name = name.strip().lower()
    return _OTHER_NAMES.get(name, name)


def _check_key(name: str) -> str:
    name = normalise_key(name)
    if name in RESERVED_KEYS:
        raise ValueError("Esc stops a run and P pauses it. Choose another key")
    if len(name) > 1 and name not in (*NAMED_KEYS, *_NUMBERED, *_PUNCTUATION.values()):
        raise ValueError(
            f"{name!r:.40} is not a key. Give one character, num_0 to num_9, f1 to f16, or one of "
            f"{', '.join(NAMED_KEYS)}"
        )
    return name


Key = Annotated[str, AfterValidator(_check_key)]
