"""Settings: their sections, and reading and editing their TOML files and `--set` overrides."""

import contextlib
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import tomlkit
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from psybci.core.channels import is_eeg
from psybci.core.textfiles import read_text
from psybci.errors import PsybciError

Seconds = Annotated[float, Field(ge=0, le=600)]
Line = Annotated[str, Field(max_length=200)]
Paragraphs = Annotated[str, Field(max_length=4000)]
Hertz = Annotated[float, Field(ge=20, le=20_000)]

MAX_MB = 1


def setting(default: Any, meaning: str, **limits: Any) -> Any:
    """Declare a key of a section.

    Parameters
    ----------
    default : object
        Its value if the protocol gives none.
    meaning : str
        What the console's forms and the manual say of it.
    **limits : dict
        Pydantic's, such as `ge` and `max_length`.

    Returns
    -------
    object
        The field.

    Examples
    --------
    >>> class Game(Section):
    ...     lives: int = setting(3, "How many errors end the game.", ge=1)
    """
    return Field(default=default, description=meaning, **limits)


def resolve_path(name: str, info: ValidationInfo) -> str:
    """Resolve a path beside the file that names it, or else in the current folder."""
    if not name or not info.context:
        return name
    return find_file(name, info.context["folder"])


def find_file(name: str, folder: Path) -> str:
    """Find a file whose path may have Windows' backslashes and any case, or raise ValueError."""
    for base in (folder, Path()):
        with contextlib.suppress(OSError):
            if (place := base / Path(name).expanduser()).exists():
                return str(place.resolve())
            for part in name.split("\\") if "\\" in name else Path(name).parts:
                inside = () if (base / part).exists() else base.iterdir()
                alike = [path for path in inside if path.name.casefold() == part.casefold()]
                base = alike[0] if len(alike) == 1 else base / part
            if base.exists():
                return str(base.resolve())
    raise ValueError("there is no such file or folder")


File = Annotated[str, AfterValidator(resolve_path)]


def _check_named_once(names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
    """Refuse an EEG channel's name that comes twice. A stored run, with no context, is spared."""
    seen = [name.strip().casefold() for name in names]
    for place, name in enumerate(names):
        if info.context and seen[place] in seen[:place] and seen[place] and is_eeg(name, ""):
            raise ValueError(f"the name {name} is there twice. Give each channel a name of its own")
    return names


ChannelNames = Annotated[tuple[str, ...], AfterValidator(_check_named_once)]


class Section(BaseModel):
    """A section of a protocol. Its pydantic fields are its keys, and any other key is refused."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        """Take `a,b` for a list and a choice in any case, but never `true` for 1."""
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and kind is not bool:
            raise ValueError("true and false do not fit here")
        if isinstance(value, str) and get_origin(kind) is tuple:
            return [part.strip() for part in value.split(",") if part.strip()]
        if isinstance(value, str) and get_origin(kind) is Literal:
            return value.lower()
        return value

    @classmethod
    def dotted_keys(cls) -> list[str]:
        keys = []
        for name, field in cls.model_fields.items():
            inner = getattr(field.annotation, "model_fields", {})
            keys += [f"{name}.{key}" for key in inner] or [name]
        return keys


class ListedTable(Section):
    """A table in a list or under a user's name. Its keys may be in any case, as a section's may."""

    @model_validator(mode="before")
    @classmethod
    def _in_lower_case(cls, table: Any) -> Any:
        return {str(k).lower(): v for k, v in table.items()} if isinstance(table, dict) else table


RIG_SECTIONS = ("screen", "amplifier", "triggers")
"""The sections of a protocol that describe the lab's equipment."""
RIG_KEYS = ("lsl.wait_for_recorder",)
"""The keys of other sections that do."""
PAPER_SECTIONS = ("published", "paper", "compare", "deviations")
NOT_OF_THE_DESIGN = (*RIG_SECTIONS, *PAPER_SECTIONS)
"""The sections that change nothing of an experiment: the equipment, and notes on its paper."""


def is_of_the_design(key: str, *ignored: str) -> bool:
    """Tell whether a dotted key shapes the experiment, and is in no `ignored` section."""
    section, dot, _ = key.partition(".")
    return key not in RIG_KEYS and (not dot or section not in (*NOT_OF_THE_DESIGN, *ignored))


Kind = TypeVar("Kind", bound=Section)


def read_table(path: Path) -> dict[str, Any]:
    return lower_keys(parse_table(read_text(path, MAX_MB), str(path)), str(path))


def apply_overrides(section: Kind, overrides: Sequence[str]) -> Kind:
    table, kind = section.model_dump(exclude_unset=True), type(section)
    given = [override.removeprefix("decoder.") for override in overrides]
    for key, value in parse_overrides(given, kind).items():
        put_value(table, key, value)
    return validate_table(kind, table, "--set")


def validate_table(
    kind: type[Kind], table: dict[str, Any], where: str, folder: Path | None = Path()
) -> Kind:
    """Check a table, and word its first fault. With no `folder`, its files need not exist."""
    try:
        return kind.model_validate(table, context=folder and {"folder": folder})
    except ValidationError as error:
        # A mistyped key also makes the right one missing; the first is the cause.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise PsybciError(f"{where}: {_describe_fault(faults[0], kind)}") from error


def parse_table(text: str, name: str) -> dict[str, Any]:
    """Return the table in a TOML text. An error quotes the line that is not valid."""
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise PsybciError(f"{name} is not valid TOML: {_describe_line(text, error)}") from error


def _describe_line(text: str, error: Exception) -> str:
    # tomllib names no line for a fault that it finds at the end of the text.
    found = re.search(r"at line (\d+)", str(error))
    number = int(found[1]) if found else text.rstrip().count("\n") + 1
    line = text.split("\n")[number - 1].strip(" \t")
    cause = str(error).replace("at end of document", f"at its end, line {number}")
    advice = "Write `key = value`, with text in straight quotes and a point for decimals."
    if "\xa0" in line:
        advice = "Type a plain space in place of each non-breaking one (\\xa0)."
    elif "\\" in line:
        advice += " Put a path with backslashes in single quotes."
    elif "=" not in line:
        advice += " Begin a title or a remark with #."
    return f"{cause}: {line[:80]!r}. {advice}"


def lower_keys(table: dict[str, Any], name: str, depth: int = 2) -> dict[str, Any]:
    """Put sections and their keys in lower case. Deeper keys are the user's own symbols."""
    lowered = {
        key.lower(): lower_keys(value, name, depth - 1)
        if depth > 1 and isinstance(value, dict)
        else value
        for key, value in table.items()
    }
    if len(lowered) < len(table):
        twice = [key for key in table if key != key.lower()]
        raise PsybciError(f"{name} has a key twice, in different case: see {', '.join(twice)}.")
    return lowered


def parse_overrides(overrides: Sequence[str], kind: type[Section]) -> dict[str, Any]:
    """Return the values of `KEY=VALUE` texts by their whole keys."""
    values: dict[str, Any] = {}
    keys = kind.dotted_keys()
    for text in overrides:
        key, value = _parse_override(text, kind)
        if key.endswith("params") and isinstance(value, dict):
            value = values.get(key, {}) | value
        if key in keys:
            values[key] = value
        else:
            values |= {f"{key}.{name.lower()}": part for name, part in value.items()}
    return values


def has_key(kind: type[Section], override: str) -> bool:
    key = override.partition("=")[0].strip().lower()
    return key in kind.model_fields or any(
        f".{full}".endswith(f".{key}") for full in kind.dotted_keys()
    )


def _parse_override(text: str, kind: type[Section]) -> tuple[str, Any]:
    key, equals, value = unicodedata.normalize("NFC", text).partition("=")
    key, value = key.strip(), value.strip()
    if not equals:
        raise PsybciError(f"--set {text!r} needs the form KEY=VALUE, such as screen.monitor=1.")
    if own := re.fullmatch(r"(?i)((?:decoder\.)?params)\.(\w+)", key):
        # An estimator's parameter keeps its case, and has no type to go by.
        try:
            typed = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            typed = {"none": None, "true": True, "false": False}.get(value.lower(), value)
        whole_key, _ = _parse_override(f"{own[1]}={{}}", kind)
        return whole_key, {own[2]: typed}
    key = key.lower()
    keys = kind.dotted_keys()
    # A section can be given as a table.
    whole = key in keys or (key in kind.model_fields and value.startswith("{"))
    matches = [key] if whole else [full for full in keys if full.endswith(f".{key}")]
    if len(matches) > 1:
        raise PsybciError(f"--set {key} could mean {' or '.join(matches)}. Give the whole key.")
    if not matches:
        raise PsybciError(f"--set: there is no key {key!r}. {_suggest_keys(key, keys, kind)}")
    # Plain values stay text until the key's type is known, so that a text of 007 stays 007.
    if value[:1] in ("[", "{", '"', "'"):
        return matches[0], parse_table(f"value = {value}", f"--set {key}")["value"]
    return matches[0], value


def _suggest_keys(wrong: str, keys: Sequence[str], kind: type[Section]) -> str:
    """Return sentences that offer the few nearest of `keys`, and tell where all are explained."""
    likeness = {key: _compare_keys(wrong.lower(), key) for key in keys}
    nearest = sorted(keys, key=lambda key: -likeness[key])[:3]
    best = max(likeness.values(), default=0)
    if best >= 0.7:
        close = [key for key in nearest if likeness[key] > best - 0.1]
        offer = f"Did you mean {' or '.join(map(repr, close))}?"
    else:
        offer = f"The nearest are {', '.join(map(repr, nearest))}."
    if "paradigm" in kind.model_fields:
        return f"{offer} `psybci protocols NAME --keys` explains each key."
    return f"{offer} docs/settings.md explains each key."


def _compare_keys(typed: str, key: str) -> float:
    """Return their likeness from 0 to 1. A right name counts for more than a right section."""
    typed_section, _, typed_name = typed.rpartition(".")
    section, _, name = key.rpartition(".")
    of_names = SequenceMatcher(None, typed_name, name).ratio()
    if not typed_section:
        return max(of_names, SequenceMatcher(None, typed, key).ratio())
    of_sections = SequenceMatcher(None, typed_section, section).ratio()
    return 0.75 * of_names + (0.25 * of_sections if of_sections >= 0.7 else 0)


def put_value(table: dict[str, Any], key: str, value: Any) -> None:
    section, _, leaf = key.rpartition(".")
    holder = table.setdefault(section, {}) if section else table
    if isinstance(holder, dict):
        both = leaf == "params" and isinstance(value, dict) and isinstance(holder.get(leaf), dict)
        holder[leaf] = holder[leaf] | value if both else value


def _describe_fault(fault: Mapping[str, Any], kind: type[Section]) -> str:
    # A design's keys lie deeper than a protocol's, under names that its author chose.
    deep = fault["type"] in ("extra_forbidden", "missing") and isinstance(fault["loc"][-1], str)
    key = ".".join(str(part) for part in fault["loc"][: None if deep else 2])
    reason = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        *place, wrong = fault["loc"]
        if len(place) > 1:
            known = _list_keys_at(kind, place)
        else:
            wrong = key
            known = kind.dotted_keys()
            if not place and isinstance(fault["input"], dict):
                known = list(kind.model_fields)
        return f"there is no key {key!r}. {_suggest_keys(str(wrong), known, kind)}"
    if fault["type"] == "missing":
        return f"{key} needs {'a value' if deep else 'more values'}."
    if isinstance(fault["input"], dict):
        return f"{key}: {reason}." if key else f"{reason}."
    return f"{key} = {fault['input']!r:.80}: {reason[0].lower()}{reason[1:]}."


def _list_keys_at(kind: Any, place: Sequence[str | int]) -> list[str]:
    for step in place:
        fields = getattr(kind, "model_fields", {})
        if step in fields:
            kind = fields[step].annotation
        else:
            entries = [each for each in get_args(kind) if each is not Ellipsis]
            kind = entries[-1] if entries else None
    return list(getattr(kind, "model_fields", ()))


def flatten_sections(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of a table's sections by their whole keys."""
    sections = ((name, part) for name, part in table.items() if isinstance(part, dict))
    return {f"{name}.{key}": value for name, part in sections for key, value in part.items()}


def format_value(value: Any) -> str:
    if isinstance(value, list | tuple):
        parts = (
            f"[{format_value(v)}]" if isinstance(v, list | tuple) else format_value(v)
            for v in value
        )
        return ", ".join(parts) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value) or "none"


def edit_toml(text: str, values: Mapping[str, Any]) -> str:
    """Set values in a TOML text by their whole keys, and keep its comments. None removes a key."""
    document = tomlkit.parse(text)
    for whole_key, value in values.items():
        name, _, key = whole_key.rpartition(".")
        section = (
            document.setdefault(_find_spelling(name, document), tomlkit.table())
            if name
            else document
        )
        _put(section, _find_spelling(key, section), value)
    return tomlkit.dumps(document)


def as_value(value: Any) -> str:
    """Write a value as TOML, on one line."""
    return str(_make_item(value).as_string())


def _put(table: Any, key: str, value: Any) -> None:
    """Set a value. A list or a table is changed in place, so that its comments stay."""
    old = table.get(key)
    if value is None:
        table.pop(key, None)
    elif isinstance(old, dict) and isinstance(value, dict):
        for name in {**old, **value}:
            _put(old, name, value.get(name))
    elif isinstance(old, tomlkit.items.Array) and isinstance(value, list):
        _edit_array(old, value)
    elif old != value:
        table[key] = value if isinstance(old, tomlkit.items.AoT) else _make_item(value)


def _edit_array(array: tomlkit.items.Array, values: list[Any]) -> None:
    matcher = SequenceMatcher(None, [*map(str, array.unwrap())], [*map(str, values)], False)
    for action, start, end, first, last in reversed(matcher.get_opcodes()):
        if action == "equal":
            continue
        new = [_make_item(value) for value in values[first:last]]
        for index in reversed(range(start + len(new), end)):
            del array[index]
        for index, item in enumerate(new, start):
            if index < end:
                array[index] = item
            else:
                array.insert(index, item)


def _make_item(value: Any) -> Any:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _make_item(each) for key, each in value.items() if each is not None})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_make_item, value))
        return array
    return tomlkit.item(value)


def _find_spelling(key: str, table: Iterable[str]) -> str:
    return next((known for known in table if known.lower() == key), key)
