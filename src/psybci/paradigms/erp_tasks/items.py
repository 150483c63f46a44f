"""The stimuli of a list, from a protocol or a table, and their order."""

import colorsys
import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from psybci.core.settings import File, Line, ListedTable, Seconds, setting
from psybci.core.spreadsheets import NoHeader, Rows, normalise_heading, read_number, read_sheet
from psybci.errors import PsybciError
from psybci.framework.appearance import ColorName
from psybci.framework.scene import Key

MAX_ITEMS = 1000


class Shows(ListedTable):
    """What is shown or played at one moment of a trial."""

    text: Line = setting("", "One line in the centre of the screen.")
    color: ColorName = setting("", "The text's colour: a name or `#rrggbb`.")
    picture: File = setting("", "An image file.")
    size_deg: float = setting(
        0.0, "The picture's longer side as a visual angle. 0 follows `pictures`.", ge=0, le=120
    )
    sound: File = setting("", "A sound file.")
    hz: float = setting(
        0.0, "The pitch of a tone, which lasts as long as the stimulus.", ge=0, le=20_000
    )

    @property
    def shown(self) -> str:
        file = PurePath(self.picture or self.sound).name
        return self.text or file or (f"{self.hz:g} Hz" if self.hz else "")


class Part(Shows):
    """A timed part of a trial beside its stimulus, such as a prime, a mask or a blank."""

    name: str = Field(min_length=1, max_length=30, description="What its marker calls it.")
    seconds: Seconds = setting(0.0, "How long this part lasts. 0 leaves it out.")
    after: bool = setting(False, "Show this part after the stimulus, instead of before it.")
    column: Line = setting("", "The table's column with each trial's text, picture or sound.")
    seconds_column: Line = setting("", "The table's column with each trial's `seconds`.")

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if not ("seconds" in self.model_fields_set or self.seconds_column):
            raise ValueError(f"the part {self.name!r} needs seconds or seconds_column")
        return self


class Stimulus(Shows):
    condition: str = Field(min_length=1, max_length=30, description="The class of its epochs.")
    key: Key = setting(
        "", "The key of the right answer. If it is empty, the right answer is to press nothing."
    )
    count: int = setting(1, "How many times this stimulus comes in each block.", ge=1, le=10_000)

    parts: tuple[Part, ...] = setting(
        (), "Parts for this stimulus alone, in place of `stimuli.parts`.", max_length=8
    )
    columns: dict[str, Line] = setting({}, "Further values, for the events table.")

    @model_validator(mode="after")
    def _check_content(self) -> Self:
        if not self.shown:
            raise ValueError("a stimulus needs a text, picture, sound or hz")
        return self


def shuffle_block(
    items: Sequence[Stimulus], rare: str, min_gap: int, rng: np.random.Generator
) -> list[Stimulus]:
    """Shuffle so that each stimulus of the `rare` condition follows `min_gap` others or more."""
    deck = [item for item in items for _ in range(item.count)]
    deck = [deck[n] for n in rng.permutation(len(deck))]
    rares = [item for item in deck if item.condition == rare]
    order = [item for item in deck if item.condition != rare]
    free = np.sort(rng.choice(len(deck) - min_gap * len(rares), len(rares), replace=False))
    for n, (place, item) in enumerate(zip(free, rares, strict=True), 1):
        order.insert(place + n * min_gap, item)
    return order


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


# For each key of a stimulus, the headings that stand for it, without case, spaces or underscores.
USUAL_NAMES = {
    "condition": "condition cond trialtype stimtype type category",
    "text": "text word stimtext stimword",
    "picture": "picture image img pic imagefile imgfile imagename imagepath picturefile",
    "sound": "sound audio wav soundfile audiofile wavfile",
    "hz": "hz tone pitch tonefreq tonehz",
    "stimulus": "stimulus stim stimfile stimulusfile",
    "key": "key corrans correctans correctanswer corrkey correctkey corrresp correctresponse",
    "count": "count weight nreps reps repeats",
    "color": "color colour lettercolor lettercolour textcolor textcolour",
    "color_space": "colorspace colourspace",
    "size_deg": "sizedeg",
}
_CONTENT = ("text", "picture", "sound", "hz", "stimulus")
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".webp")
_SOUNDS = (".wav", ".flac", ".ogg", ".mp3", ".aif", ".aiff")
_KINDS_BY_SUFFIX = dict.fromkeys(_PICTURES, "picture") | dict.fromkeys(_SOUNDS, "sound")
_PLAUSIBLE: dict[str, Callable[[float], bool]] = {
    "hz": lambda hz: hz == 0 or 20 <= hz <= 20_000,
    "count": lambda n: n.is_integer() and 0 <= n <= 10_000,
    "size_deg": lambda degrees: 0 <= degrees <= 120,
    "seconds": lambda seconds: 0 <= seconds <= 600,
}


def read_stimuli(
    path: Path, mapped: Mapping[str, str] | None = None, parts: Sequence[Part] = ()
) -> list[Stimulus]:
    """Read a table of stimuli, whose files lie beside it. `mapped` has the column of some keys."""
    mapped = {key: normalise_heading(column) for key, column in (mapped or {}).items()}
    headings, lines = _read_table(path, mapped)
    rows = list(lines)
    of_parts = [
        normalise_heading(c) for part in parts for c in (part.column, part.seconds_column) if c
    ]
    listed = ", ".join(filter(None, headings.values()))
    if missing := [name for name in (*mapped.values(), *of_parts) if name and name not in headings]:
        raise PsybciError(f"{path} has no column {missing[0]!r}. It has: {listed:.300}.")
    columns = _match_columns([name for name in headings if name not in of_parts], mapped)
    if "condition" not in columns:
        raise PsybciError(
            f"{path} has no column of conditions. Name one of {listed:.300}, as in "
            'stimuli.columns = { condition = "NAME" }.'
        )
    used = {*columns.values(), *of_parts}
    items: list[Stimulus] = []
    space = infer_space(row.get(columns.get("color", ""), "") for _, row in rows)
    for name in headings.keys() - used:
        _write_numbers_plainly([row for _, row in rows if name in row], name)
    for line, row in rows:
        given: dict[str, Any] = {key: row[name] for key, name in columns.items() if name in row}
        given["columns"] = {headings[n] or "unnamed": c for n, c in row.items() if n not in used}
        try:
            if _is_total(given, items):
                raise ValueError("a row of totals is no stimulus. Remove it")
            if "condition" not in given:
                raise ValueError("it has no condition. Give it one, or remove the row")
            own_space = given.pop("color_space", space)
            if "color" in given:
                given["color"] = convert_triplet(given["color"], own_space)
            given["parts"] = [_fill_part(part, row, path.parent) for part in parts]
            values = _parse_cells(given)
            if values.get("count") != 0:
                items.append(Stimulus.model_validate(values, context={"folder": path.parent}))
        except ValueError as error:
            raise PsybciError(f"{path}, line {line}: {_describe_error(error)}.") from error
        if len(items) > MAX_ITEMS:
            raise PsybciError(f"{path} has over {MAX_ITEMS} stimuli. Split it.")
    if not items:
        raise PsybciError(f"{path} has no stimulus below its header.")
    return items


def describe_unused_columns(items: Iterable[Stimulus]) -> str:
    """Name the columns that only go into the events table, if there are any."""
    names = list(dict.fromkeys(name for item in items for name in item.columns))
    if not names:
        return ""
    known = {usual: key for key, usuals in USUAL_NAMES.items() for usual in usuals.split()}
    guesses = ""
    for name in names:
        if close := difflib.get_close_matches(_strip_heading(name), known, 1, 0.8):
            guesses += f" Is {name!r} meant as {known[close[0]]}?"
    return (
        f"These columns change nothing that is shown, and go into events.tsv: "
        f"{', '.join(names):.300}.{guesses} stimuli.columns can give a column a use."
    )


def _read_table(path: Path, mapped: Mapping[str, str]) -> tuple[dict[str, str], Rows]:
    def has_stimuli(names: Sequence[str]) -> bool:
        return bool(_match_columns(names, mapped).keys() & _CONTENT)

    def has_conditions_too(names: Sequence[str]) -> bool:
        return has_stimuli(names) and "condition" in _match_columns(names, mapped)

    wanted = "a column of texts, pictures or sounds (name it in stimuli.columns)"
    try:
        # A title, or a sheet of notes, may well have a cell that says "word" or "stimulus".
        return read_sheet(path, has_conditions_too, wanted)
    except NoHeader:
        # The caller then names the column that is missing.
        return read_sheet(path, has_stimuli, wanted)


def _write_numbers_plainly(rows: Sequence[dict[str, str]], name: str) -> None:
    """Rewrite a column of numbers such as -0,5 or 1,250.5, so that events.tsv has them as numbers.

    A column stays as it is if it can be read in two ways, as 1,250 can.
    """
    cells = [row[name].replace("−", "-") for row in rows]
    readings = set()
    for decimal, thousands in ((".", ", '’"), (",", ". '’")):
        digits = rf"(\d+|[1-9]\d{{0,2}}([{thousands}]\d{{3}})+)"
        number = rf"[-+]?{digits}([{decimal}]\d+)?([eE][-+]?\d+)?"
        if all(re.fullmatch(number, cell) for cell in cells):
            plain = (re.sub(f"[{thousands}]", "", cell).replace(decimal, ".") for cell in cells)
            readings.add(tuple(plain))
    if len(readings) != 1:
        return
    reading = readings.pop()
    # With no fraction among them, cells such as 100,200,300 may well be lists.
    if list(reading) == cells or any("." in cell for cell in reading):
        for row, cell in zip(rows, reading, strict=True):
            row[name] = cell


def _match_columns(names: Sequence[str], mapped: Mapping[str, str]) -> dict[str, str]:
    """Return the column of each key that has one."""
    free = {_strip_heading(name): name for name in names if name not in mapped.values()}
    usual = {}
    for key, headings in USUAL_NAMES.items():
        if found := [heading for heading in headings.split() if heading in free]:
            usual[key] = free[found[0]]
    return {key: name for key, name in (usual | dict(mapped)).items() if name and name in names}


def _strip_heading(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _is_total(given: Mapping[str, Any], above: Sequence[Stimulus]) -> bool:
    named = given.get("condition", "").casefold() in ("total", "sum")
    shows = any(key in given for key in ("text", "picture", "sound", "stimulus"))
    # A tone is a sum only if it is that of the tones above.
    tones = f"{sum(item.hz for item in above):g}"
    return named and not shows and given.get("hz", tones) == tones


def _parse_cells(given: Mapping[str, Any]) -> dict[str, Any]:
    values = dict(given)
    if cell := values.pop("stimulus", ""):
        kind = _KINDS_BY_SUFFIX.get(PurePath(cell).suffix.lower(), "text")
        if values.setdefault(kind, cell) != cell:
            raise ValueError(f"it has two of a {kind}: {values[kind]!r} and {cell!r}")
    # PsychoPy writes None for an empty cell. A text is whatever it says, unless it only fills in.
    for key, cell in list(values.items()):
        if isinstance(cell, str) and key != "condition" and cell.lower() in ("none", "n/a", "na"):
            if key != "text" or (cell in ("None", "n/a") and values.keys() & {"picture", "sound"}):
                del values[key]
        elif key in _PLAUSIBLE and isinstance(cell, str):
            try:
                values[key] = read_number(cell, _PLAUSIBLE[key])
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from error
    return values


def _fill_part(part: Part, row: Mapping[str, str], folder: Path) -> Part:
    """Return the part as it is in this row's trial."""
    given = part.model_dump(exclude={"column", "seconds_column"}, exclude_defaults=True)
    given["seconds"] = part.seconds
    for key, column in (("stimulus", part.column), ("seconds", part.seconds_column)):
        if column and normalise_heading(column) in row:
            given[key] = row[normalise_heading(column)]
    if part.seconds_column and not (part.seconds or isinstance(given["seconds"], str)):
        raise ValueError(f"{part.seconds_column} is empty. Give 0 to leave the {part.name} out")
    return Part.model_validate(_parse_cells(given), context={"folder": folder})


def _describe_error(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error)
    first = error.errors()[0]
    cell = f" = {first['input']!r:.60}" if isinstance(first["input"], str) else ""
    where = "".join(f"{key}{cell}: " for key in first["loc"][:1])
    return where + first["msg"].removeprefix("Value error, ")
