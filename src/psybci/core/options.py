"""The options of a run, and those for reading a file.

Each is declared once, here. The flags of the commands, the keywords of `psybci.api` and the
manual's tables are made from these fields. `psybci --help` imports this, so it must stay light.
"""

# ruff: noqa: RUF009 (`_option` returns a dataclass field)

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from psybci.errors import PsybciError

PathName = str | PathLike[str]
PathNames = PathName | Sequence[PathName]
Settings = Mapping[str, Any] | Sequence[str]
"""Protocol values by their keys, or as `KEY=VALUE`."""

SUBJECT = "anonymous"
OUT = Path("psybci-data")


def _option(default: Any, metavar: str, meaning: str) -> Any:
    """Declare a field that users may give. `metavar` stands for its value in `--help`."""
    metadata = {"metavar": metavar, "help": meaning}
    if default == {}:
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The options of a run, a session or a visit."""

    subject: str = _option(SUBJECT, "ID", "The participant's id.")
    source: str | None = _option(
        None,
        "S",
        "Where the EEG comes from: `sim[:PROFILE]`, `like:PATH`, `lsl[:NAME]`, `brainflow:BOARD` "
        "or `file:RECORDING`. By default the rig's, or else the simulator.",
    )
    rig: PathName | None = _option(
        None, "FILE", "The rig file. By default `psybci-rig.toml`, if it is in the working folder."
    )
    out: PathName = _option(OUT, "DIR", "The folder in which runs are stored.")
    display: str = _option(
        "window",
        "window|paced|none",
        "A `window` locked to the refresh, one `paced` by the clock, or `none`.",
    )
    text: str | None = _option(None, "TEXT", "The text to spell, in place of the protocol's.")
    text_file: PathName | None = _option(None, "FILE", "A file with the text to spell.")
    seed: int | None = _option(
        None, "N", "Fixes the order of the stimuli, and the simulator's noise. Random by default."
    )
    settings: Settings = _option((), "KEY=VALUE", "Change a protocol's value, as `KEY=VALUE`.")
    decoder: str | None = _option(None, "NAME", "The decoder, in place of the protocol's.")
    model: PathName | None = _option(
        None, "FILE", "Run online with this model file, or with a run's model."
    )
    no_calibration: bool = _option(
        False, "", "Go online at once. A speller then learns while it is used."
    )
    start_from: PathName | None = _option(
        None,
        "MODEL",
        "A lab model, or this person's earlier model, for the calibration to start from. `last` is "
        "their latest that counts and worked.",
    )
    recheck: bool = _option(
        False, "", "Calibrate for about a minute, to check and top up the model to start from."
    )
    undo: PathName | None = _option(
        None, "MODEL", "A model of error potentials that takes wrong selections back."
    )
    earlier: PathNames = _option((), "RUN", "This person's earlier runs, to train on as well.")
    accept_flicker: bool = _option(
        False, "", "Confirm that the participant was screened for photosensitivity, and agreed."
    )
    accepted_by: str = "accept_flicker=True"
    """How that was confirmed, for the run's manifest."""

    @classmethod
    def of(cls, keywords: Mapping[str, Any], without: Collection[str] = ()) -> Self:
        """Make the options from a user's keywords, of which `without` are refused."""
        given = _check_keywords(cls, keywords, without)
        if "subject" in given:
            given["subject"] = str(given["subject"])
        return cls(**given)

    def overrides(self) -> list[str]:
        """Return the settings and the decoder's name, each as `KEY=VALUE`."""
        named = [f"decoder.name={self.decoder.lower()}"] if self.decoder else []
        return [*as_overrides(self.settings), *named]

    def with_settings(self, *more: str) -> Self:
        """Return the options with further KEY=VALUE settings, which win over their own."""
        return replace(self, settings=[*as_overrides(self.settings), *more])

    def load_text(self) -> str | None:
        from psybci.core.textfiles import read_text

        if not self.text_file:
            return self.text
        if self.text is not None:
            raise PsybciError("Give --text or --text-file, not both.")
        return " ".join(read_text(Path(self.text_file), 1).split())


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file, where it does not say so itself."""

    events: Mapping[str, str] = _option(
        {}, "T1=left,T2=right", "New names for the file's markers, as `T1=left,T2=right`."
    )
    ch_names: Sequence[str] = _option((), "A,B", "Names for all of the file's EEG channels.")
    board: str = _option("", "NAME", "The board that a BrainFlow text file is from.")
    stream: str = _option("", "NAME", "The EEG stream, in an XDF file with several.")
    unit: str = _option(
        "", "V|mV|uV|nV", "The unit of the file's numbers, if it names none: V, mV, uV or nV."
    )
    sfreq: float = _option(0.0, "HZ", "The sampling rate in Hz, if the file does not say it.")
    reference: Sequence[str] = _option(
        (), "A,B", "Channels whose mean is subtracted, or `average`."
    )
    profile: str = _option("", "NAME", "The name or the file of the amplifier's profile.")
    class_column: str = _option(
        "", "NAME", "The events table's column that holds the classes. By default `trial_type`."
    )
    encoding: str = _option(
        "",
        "NAME",
        "The encoding of the file's text and of the tables beside it, such as `cp1252`, if it is "
        "not UTF-8 and the file does not name it.",
    )
    needs_events: bool = True

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Make the options from a user's keywords, in which a list may be one text with commas."""
        from psybci.core.textfiles import check_encoding

        given = _check_keywords(cls, keywords)
        if given.get("encoding"):
            check_encoding(given["encoding"])
        given["events"] = _as_renames(given.get("events") or "")
        for name in ("ch_names", "reference"):
            given[name] = as_names(given.get(name, ""))
        return cls(**given)


def list_options(kind: type[RunOptions | ReadOptions]) -> dict[str, Field[Any]]:
    """Return the fields that users may give, by name. Their metadata has `help` and `metavar`."""
    return {each.name: each for each in fields(kind) if each.metadata}


def _check_keywords(
    kind: type[RunOptions | ReadOptions], keywords: Mapping[str, Any], without: Collection[str] = ()
) -> dict[str, Any]:
    """Refuse a keyword that is no option, and drop each None, which stands for the default."""
    known = [name for name in list_options(kind) if name not in without]
    for name in keywords:
        if name not in known:
            raise TypeError(
                f"Got an unexpected keyword argument {name!r}. Beside the function's own, "
                f"it takes {', '.join(known)}."
            )
    return {name: value for name, value in keywords.items() if value is not None}


def as_paths(files: PathNames) -> list[Path]:
    return [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]


def as_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return a list's names. One text is a list with commas, as on the command line."""
    parts = names.split(",") if isinstance(names, str) else names
    stripped = [str(part).strip() for part in parts]
    return tuple(name for name in stripped if name)


def as_overrides(settings: Settings) -> list[str]:
    """Return each setting as `KEY=VALUE`."""
    if isinstance(settings, Mapping):
        return [f"{key}={as_toml(value)}" for key, value in settings.items()]
    return [settings] if isinstance(settings, str) else list(settings)


def as_toml(value: Any) -> str:
    """Write a value on one line, as `--set` takes it."""
    # tomlkit takes no array, path or None, and would change the text that a manifest stores.
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        pairs = [f"{as_toml(str(key))} = {as_toml(part)}" for key, part in value.items()]
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)


def _as_renames(events: Mapping[str, str] | str) -> dict[str, str]:
    """Return the new names by the old ones, which may have commas in them."""
    if not isinstance(events, str):
        return {str(old): new for old, new in events.items()}
    renames = {}
    pending: list[str] = []
    for part in events.split(","):
        if pending or part.strip():
            pending.append(part)
        if "=" in part:
            old, _, new = ",".join(pending).rpartition("=")
            renames[old.strip()] = new.strip()
            pending = []
    if pending or not all((*renames, *renames.values())):
        raise PsybciError(f"--events {events!r} needs the form T1=left,T2=right.")
    return renames
