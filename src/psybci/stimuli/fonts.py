"""Finding a font that has every character of a text."""

import functools
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.ft2font import FT2Font
from PIL import ImageFont

from psybci.errors import PsybciError
from psybci.framework.scene import Style

# Matplotlib ships DejaVu, so the screens look the same on every system.
_BUNDLED = Path(matplotlib.get_data_path(), "fonts", "ttf")
_FILES = {"regular": "DejaVuSans.ttf", "bold": "DejaVuSans-Bold.ttf", "mono": "DejaVuSansMono.ttf"}


@functools.cache
def find_font(text: str, style: Style, preferred: str = "") -> str:
    """Find a font for a text: `preferred` (a family or a file), DejaVu Sans or a system font."""
    needed = {ord(c) for c in text if unicodedata.category(c) not in ("Cf", "Cc")} - {0xFE0F}
    lacking = set(needed)
    for path in _list_candidates(style, preferred):
        if needed <= _read_characters(path):
            return path
        lacking -= _read_characters(path)
    what = f"{chr(min(lacking))!r} (U+{min(lacking):04X})" if lacking else f"all of {text!r}"
    raise PsybciError(
        f"No font on this computer can draw {what}. Install one that can, such as a Noto font, "
        "or give its file in screen.font."
    )


def _list_candidates(style: Style, preferred: str) -> Iterator[str]:
    if preferred:
        yield _resolve(preferred, style)
    yield str(_BUNDLED / _FILES[style])
    yield str(_BUNDLED / _FILES["regular"])
    yield from _list_system_fonts()


def _resolve(font: str, style: Style) -> str:
    if Path(font).is_file():
        if not _read_characters(font):
            raise PsybciError(f"screen.font: {font} is not a scalable TrueType or OpenType font.")
        return font
    from matplotlib import font_manager

    wanted = font_manager.FontProperties(
        family=[font], weight="bold" if style == "bold" else "normal"
    )
    try:
        return str(font_manager.findfont(wanted, fallback_to_default=False))
    except ValueError as error:
        raise PsybciError(
            f"screen.font: {font!r} is neither a file nor an installed font."
        ) from error


@functools.cache
def _list_system_fonts() -> list[str]:
    from matplotlib import font_manager

    paths = [path for path in font_manager.findSystemFonts() if "lastresort" not in path.lower()]
    return sorted(paths, key=lambda path: ("sans" not in path.lower(), len(path), path))


@functools.cache
def _read_characters(path: str) -> frozenset[int]:
    try:
        ImageFont.truetype(path, 17)  # bitmap fonts, such as colour emoji, have fixed sizes
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def replace_undrawable(text: str, preferred: str) -> str:
    """Return the text with a mark in place of each character that no font has."""

    def known(character: str) -> str:
        try:
            find_font(character, "mono", preferred)
        except PsybciError:
            return "\ufffd"
        return character

    return "".join(map(known, text))
