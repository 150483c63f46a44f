"""The run options, as the commands, the Python interface and the console all give them."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from psybci.acquisition.files.base import ReadOptions
from psybci.acquisition.rig.settings import load_rig
from psybci.acquisition.sources import Source
from psybci.core.textfiles import check_encoding, read_text
from psybci.errors import PsybciError
from psybci.sessions.equipment.source_process import gives_simulated_eeg
from psybci.storage.register.study import Register, find_practice

PathName = str | PathLike[str]
PathNames = PathName | Sequence[PathName]
Settings = Mapping[str, Any] | Sequence[str]
"""Protocol values by their keys, or as `KEY=VALUE`."""

SUBJECT = "anonymous"
OUT = Path("psybci-data")


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The options of a run or a visit.

    Parameters
    ----------
    subject : str, default "anonymous"
        The participant's id.
    source : str, optional
        Where the EEG comes from: `sim[:PROFILE]`, `like:PATH`, `lsl[:NAME]`, `brainflow:BOARD` or
        `file:RECORDING`. By default the rig's, or else the simulator.
    rig : path, optional
        The rig file. By default `psybci-rig.toml`, if it is in the working folder.
    out : path, default "psybci-data"
        The folder in which runs are stored.
    display : {"window", "paced", "none"}, default "window"
        A window locked to the refresh, one paced by the clock, or no window.
    text : str, optional
        The text to spell, in place of the protocol's.
    text_file : path, optional
        A file with the text to spell.
    seed : int, optional
        Fixes the order of the stimuli, and the simulator's noise. Random by default.
    settings : mapping or sequence of str, default ()
        Protocol values by their keys, or as `KEY=VALUE`.
    decoder : str, optional
        The decoder's name, in place of the protocol's.
    model : path, optional
        A model file, or a run that holds one, to run online with.
    no_calibration : bool, default False
        Go online at once. A speller then learns as it goes.
    start_from : path, optional
        A lab model, or this person's earlier model, for the calibration to start from. `"last"` is
        their latest that counts and worked.
    recheck : bool, default False
        Calibrate for about a minute, to check the model in `start_from` and top it up.
    undo : path, optional
        A model of error potentials that takes wrong selections back.
    earlier : path or sequence of paths, default ()
        This person's earlier runs, to train on as well.
    accept_flicker : bool, default False
        Confirm that the participant was screened for photosensitivity, and agreed.
    accepted_by : str, default "accept_flicker=True"
        How that was confirmed, for the run's manifest.
    """

    subject: str = SUBJECT
    source: str | None = None
    rig: PathName | None = None
    out: PathName = OUT
    display: str = "window"
    text: str | None = None
    text_file: PathName | None = None
    seed: int | None = None
    settings: Settings = ()
    decoder: str | None = None
    model: PathName | None = None
    no_calibration: bool = False
    start_from: PathName | None = None
    recheck: bool = False
    undo: PathName | None = None
    earlier: PathNames = ()
    accept_flicker: bool = False
    accepted_by: str = "accept_flicker=True"

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """From keyword arguments, in which None stands for the default."""
        return cls(**{name: value for name, value in keywords.items() if value is not None})

    def overrides(self) -> list[str]:
        named = [f"decoder.name={self.decoder.lower()}"] if self.decoder else []
        return [*as_overrides(self.settings), *named]

    def with_settings(self, *more: str) -> Self:
        """Return the options with further KEY=VALUE settings, which win over their own."""
        return replace(self, settings=[*as_overrides(self.settings), *more])

    def given_text(self) -> str | None:
        if self.text is not None and self.text_file:
            raise PsybciError("Give --text or --text-file, not both.")
        return " ".join(read_text(Path(self.text_file), 1).split()) if self.text_file else self.text


def as_paths(files: PathNames) -> list[Path]:
    return [Path(files)] if isinstance(files, str | PathLike) else [Path(file) for file in files]


def as_overrides(settings: Settings) -> list[str]:
    if not isinstance(settings, Mapping):
        return [settings] if isinstance(settings, str) else list(settings)
    return [f"{key}={_as_toml(value)}" for key, value in settings.items()]


def as_names(names: Sequence[str]) -> tuple[str, ...]:
    """One text is a list with commas, as on the command line, and not its letters."""
    parts = names.split(",") if isinstance(names, str) else names
    return tuple(name for part in parts if (name := str(part).strip()))


def as_renames(events: Mapping[str, str] | str) -> dict[str, str]:
    """An old name may have commas in it: it runs from the last new name to its `=`."""
    if not isinstance(events, str):
        return {str(old): new for old, new in events.items()}
    renames, name = {}, ""
    for part in events.split(","):
        name += f",{part}" if name else part.strip() and part
        if "=" in part:
            old, _, new = name.rpartition("=")
            renames[old.strip()], name = new.strip(), ""
    if name.strip(", ") or not all((*renames, *renames.values())):
        raise PsybciError(f"--events {events!r} needs the form T1=left,T2=right.")
    return renames


def _as_toml(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_as_toml(str(k))} = {_as_toml(v)}' for k, v in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)


def read_options(
    events: Mapping[str, str] | str = "",
    ch_names: Sequence[str] = (),
    board: str = "",
    stream: str = "",
    unit: str = "",
    sfreq: float | None = None,
    reference: Sequence[str] = (),
    profile: str = "",
    class_column: str = "",
    encoding: str = "",
) -> ReadOptions:
    """How to read a file, from the arguments that a user gave.

    Parameters
    ----------
    events : mapping or str, default ""
        New names for the file's markers, as a mapping or as `"T1=left,T2=right"`.
    ch_names : sequence of str, default ()
        Names for all of the file's EEG channels.
    board : str, default ""
        The board that a BrainFlow text file is from.
    stream : str, default ""
        The name of the EEG stream, in an XDF file with several.
    unit : {"", "V", "mV", "uV", "nV"}, default ""
        The unit of the file's numbers, if the file does not say it.
    sfreq : float, optional
        The sampling rate in Hz, if the file does not say it.
    reference : sequence of str, default ()
        Channels whose mean is subtracted, or `"average"`.
    profile : str, default ""
        The name or the file of the amplifier's profile.
    class_column : str, default ""
        The column of the events table that holds the classes. By default `trial_type`.
    encoding : str, default ""
        The encoding of the file's text and of the tables beside it, such as `"cp1252"`, if it is
        not UTF-8 and the file does not name it.
    """
    if encoding:
        check_encoding(encoding)
    return ReadOptions(
        as_renames(events or ""),
        as_names(ch_names or ""),
        board or "",
        stream or "",
        unit or "",
        sfreq or 0.0,
        as_names(reference or ""),
        profile or "",
        class_column or "",
        encoding or "",
    )


log = logging.getLogger(__name__)


def choose_source(options: RunOptions) -> Source:
    """Return the options' source, or else the rig's, or else the simulator."""
    rig = load_rig(Path(options.rig) if options.rig else None)
    return Source.parse(options.source or rig.source or "sim")


def choose_folder(options: RunOptions, of_design: bool = True) -> tuple[RunOptions, bool]:
    """Return the options with the folder that takes their runs, and whether those are practice."""
    source = choose_source(options)
    if not gives_simulated_eeg(source):
        return options, False
    register = Register(Path(options.out))
    folder = find_practice(register, of_design=of_design).root
    if source.kind == "lsl" or folder != register.root:
        made = "resampled" if source.like else "simulated"
        log.warning("The EEG is %s, so this is a rehearsal. It is stored in %s.", made, folder)
    return options if folder == register.root else replace(options, out=folder), True
