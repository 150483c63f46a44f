"""BIDS-style events tables, however a spreadsheet saved them."""

import math
import os
import re
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from psybci.acquisition.files.base import (
    SAVE_OR_NAME_THE_ENCODING,
    FileContents,
    find_beside,
    is_cut,
    make_event,
)
from psybci.core.channels import tidy_names
from psybci.core.events import Marker, MarkerData, is_bad
from psybci.core.options import ReadOptions
from psybci.core.recording import Floats
from psybci.core.spreadsheets import normalise_heading, read_rows
from psybci.core.textfiles import WrongEncoding
from psybci.errors import PsybciError

_NAMING = ("trial_type", "value", "event_type", "stim_type")


MAX_CLASSES = 12
_NO_CLASS = ("onset", "duration", "sample", "selection", "repetition", "response_time")
_NUMBERS = ("onset", "duration", "selection", "repetition", "frequency", "phase", "frame_rate")
# As R, MATLAB and pandas write BIDS's n/a. In a column of names, these could be names.
_UNKNOWN_NUMBERS = ("na", "nan")

Rows = list[tuple[int, dict[str, str]]]
MAX_LEVELS = 4


def _read_table(path: Path, needed: str, encoding: str) -> Rows:
    """Return the lines and rows of a table that goes with a recording."""
    try:
        return list(read_rows(path, needed, encoding=encoding))
    except WrongEncoding as error:
        raise WrongEncoding(error.cause, SAVE_OR_NAME_THE_ENCODING) from error


def read_events(
    path: Path, column: str = "", warnings: list[str] | None = None, encoding: str = ""
) -> list[Marker]:
    """Return the table's rows in time order, with times in seconds from the first sample."""
    warnings = [] if warnings is None else warnings
    rows = _keep_timed_rows(path, _read_table(path, "onset", encoding), warnings)
    chosen = _choose_class_column(path, [row for _, row in rows], column, warnings)
    markers = []
    for line, row in rows:
        cells = row
        if chosen and not _is_bad_or_cut(row.get("trial_type", "")):
            cells = {key: cell for key, cell in row.items() if key not in _NAMING}
            if chosen in row:
                cells["trial_type"] = row[chosen]
        try:
            markers.append(_make_marker(cells))
        except ValueError as error:
            raise PsybciError(f"{path}, line {line}: {error}.") from error
    if any(marker.name == "run_start" for marker in markers):
        markers = list(map(_drop_stand_in, markers))
    return sorted(markers, key=lambda marker: marker.time)


def _keep_timed_rows(path: Path, rows: Rows, warnings: list[str]) -> Rows:
    """Return the rows whose onset is known. A response that never came has none."""
    kept, skipped = [], []
    for line, row in rows:
        known = {
            key: cell
            for key, cell in row.items()
            if not (key in _NUMBERS and cell.casefold() in _UNKNOWN_NUMBERS)
        }
        if "onset" in known:
            kept.append((line, known))
        else:
            skipped.append(str(line))
    if skipped and not kept:
        raise PsybciError(f"{path} has no onset in any row. Give seconds from the first sample.")
    if skipped:
        warnings.append(
            f"Rows of {path.name} that have no onset are left out: {len(skipped)} "
            f"(line {textwrap.shorten(', '.join(skipped), 60, placeholder=' ...')})."
        )
    return kept


def _is_bad_or_cut(name: str) -> bool:
    marker = make_event(0, name)
    return is_bad(marker) or is_cut(marker)


def _choose_class_column(
    path: Path, rows: Sequence[dict[str, str]], given: str, warnings: list[str]
) -> str:
    """Return the column that is given, or else the only unusual one that can hold the classes."""
    values: dict[str, set[str]] = defaultdict(set)
    for row in (row for row in rows if not _is_bad_or_cut(row.get("trial_type", ""))):
        for key, cell in row.items():
            values[key].add(cell)
    if given:
        if normalise_heading(given) not in values:
            raise PsybciError(f"{path} has no column {given!r}. It has: {', '.join(values):.300}.")
        return normalise_heading(given)
    usual = next((key for key in _NAMING if key in values), "")
    if len(values.get(usual, ())) > 1 or values.keys() & {"symbols", "code", "frequency"}:
        return ""
    varied = [
        key
        for key, found in values.items()
        if key not in _NO_CLASS and 1 < len(found) <= min(MAX_CLASSES, len(rows) / 2)
    ]
    sure = [key for key in varied if key in _NAMING] or varied
    if len(sure) == 1:
        warnings.append(
            f"The classes are taken from the column {sure[0]} of {path.name}, the only one that "
            "can hold them. --class-column names another."
        )
        return sure[0]
    if varied:
        warnings.append(f"Name the column of classes with --class-column: {', '.join(varied)}.")
    elif rows and not usual:
        raise PsybciError(
            f"{path} has no column trial_type. Name the classes' with --class-column."
        )
    return ""


def _drop_stand_in(marker: Marker) -> Marker:
    """Drop the class that psybci's own tables give an event without one: its name."""
    if marker.data.get("trial_type") != marker.name:
        return marker
    data = marker.data.copy()
    del data["trial_type"]
    return replace(marker, data=data)


def _make_marker(given: dict[str, str]) -> Marker:
    data: dict[str, Any] = {key: given[key] for key in ("value", "target", "code") if key in given}
    if name := next((given[column] for column in _NAMING if column in given), None):
        data["trial_type"] = name
    if "symbols" in given:
        data["symbols"] = given["symbols"].split()
    for key in ("selection", "repetition"):
        if key in given:
            count = _parse_number(key, given[key])
            if not count.is_integer() or count < 0:
                raise ValueError(f"{key} is {given[key]!r}, not a whole number from 0 up")
            data[key] = int(count)
    for key in ("duration", "frequency", "phase", "frame_rate"):
        if key in given:
            data[key] = _parse_number(key, given[key])
    for key in ("for_thresholds", "unfinished"):
        if given.get(key, "").lower() in ("1", "true"):
            data[key] = True
    return Marker(
        given.get("event", "event"), _parse_number("onset", given["onset"]), cast(MarkerData, data)
    )


def _parse_number(column: str, text: str) -> float:
    try:
        number = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{column} is {text!r:.40}, not a number such as 12.5")
    return number


def get_bids_stem(path: Path) -> str:
    stem = path.name.removesuffix(".gz").rpartition(".")[0] or path.name
    return re.sub(r"(?i)_i?eeg\Z", "", stem)


def read_events_beside(
    path: Path, times: Floats, how: ReadOptions, warnings: list[str]
) -> list[Marker]:
    if not (table := _find_table(path, "events")):
        if how.class_column:
            raise PsybciError(f"--class-column needs a table {get_bids_stem(path)}_events.tsv.")
        return []
    markers = read_events(table, how.class_column, warnings, how.encoding)
    seconds = times[-1] - times[0]
    if sum(not 0 <= marker.time <= seconds for marker in markers) > len(markers) / 2:
        raise PsybciError(
            f"Most events of {path} lie outside its {seconds:.1f} s. Onsets must be seconds "
            f"from the first sample, but they run from {markers[0].time:g} to {markers[-1].time:g}."
        )
    return [replace(marker, time=float(times[0]) + marker.time) for marker in markers]


def apply_channels_table(path: Path, contents: FileContents, encoding: str) -> None:
    """Take types and marks from a BIDS channels table, and units where the file has none."""
    if not (table := _find_table(path, "channels")):
        return
    rows = {
        tidy_names([row.get("name", "")])[0].casefold(): row
        for _, row in _read_table(table, "name", encoding)
    }
    channels = list(contents.header.channels)
    for n, name in enumerate(contents.header.names):
        row = rows.pop(name.casefold(), {})
        kind, unit = row.get("type", channels[n].kind), channels[n].unit or row.get("units", "")
        channels[n] = replace(channels[n], kind=kind, unit=unit)
        if row.get("status", "").casefold() == "bad":
            contents.bad_channels.append(name)
    contents.header = replace(contents.header, channels=tuple(channels))
    if rows:
        names = ", ".join(row.get("name", "") for row in rows.values())
        contents.warnings.append(f"{table.name} lists channels that the file lacks: {names:.200}.")


def _find_table(path: Path, kind: str) -> Path | None:
    stem = get_bids_stem(path)
    if own := find_beside(path, *(f"{stem}_{kind}.{suffix}" for suffix in ("tsv", "csv", "txt"))):
        return own
    # In BIDS, a table holds for every file below it that has the same entities.
    for folder in _list_bids_folders(path):
        for file in sorted(folder.glob(f"*{kind}.tsv"), key=lambda file: -len(file.name)):
            if set(file.name.split("_")[:-1]) <= set(stem.split("_")):
                return file
    return None


def _list_bids_folders(path: Path) -> list[Path]:
    """Return the folders from the file's own up to the root of its BIDS data set, if it has one.

    DataLad keeps each file as a link into a store, so the place of the link itself comes first.
    """
    as_given = Path(os.path.abspath(path.parent))  # noqa: PTH100, since it must not follow links
    for own in (as_given, path.parent.resolve(), path.resolve().parent):
        folders = [own, *own.parents][:MAX_LEVELS]
        for level, folder in enumerate(folders):
            if (folder / "dataset_description.json").exists():
                return folders[: level + 1]
    return []
