"""BIDS-style events tables, however a spreadsheet saved them."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from psybci.acquisition.files.base import SAVE_OR_NAME_THE_ENCODING, named_event
from psybci.acquisition.files.cuts import is_cut
from psybci.data.events import Marker, is_bad
from psybci.data.marker_data import MarkerData
from psybci.errors import PsybciError
from psybci.io.spreadsheets import column_name, read_rows
from psybci.io.textfiles import WrongEncoding

_NAMING = ("trial_type", "value", "event_type", "stim_type")


MAX_CLASSES = 12
_NO_CLASS = ("onset", "duration", "sample", "selection", "repetition", "response_time")
_NUMBERS = ("onset", "duration", "selection", "repetition", "frequency", "phase", "frame_rate")
# As R, MATLAB and pandas write BIDS's n/a. In a column of names, these could be names.
_UNKNOWN_NUMBERS = ("na", "nan")

Rows = list[tuple[int, dict[str, str]]]


def read_device_table(path: Path, needed: str, encoding: str) -> Rows:
    """Return the lines and rows of a table that goes with a recording."""
    try:
        return list(read_rows(path, needed, encoding=encoding))
    except WrongEncoding as error:
        raise WrongEncoding(error.cause, SAVE_OR_NAME_THE_ENCODING) from error


def read_events(
    path: Path, column: str = "", warnings: list[str] | None = None, encoding: str = ""
) -> list[Marker]:
    """The table's rows in time order, with times in seconds from the first sample."""
    warnings = [] if warnings is None else warnings
    rows = _rows_with_onsets(path, read_device_table(path, "onset", encoding), warnings)
    chosen = _class_column(path, [row for _, row in rows], column, warnings)
    markers = []
    for line, row in rows:
        if chosen and not is_bad_or_cut(row.get("trial_type", "")):
            row = {k: cell for k, cell in row.items() if k not in _NAMING} | (
                {"trial_type": row[chosen]} if chosen in row else {}
            )
        try:
            markers.append(_marker(row))
        except ValueError as error:
            raise PsybciError(f"{path}, line {line}: {error}.") from error
    if any(marker.name == "run_start" for marker in markers):
        markers = list(map(_without_stand_in, markers))
    return sorted(markers, key=lambda marker: marker.time)


def _rows_with_onsets(path: Path, rows: Rows, warnings: list[str]) -> Rows:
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


def is_bad_or_cut(name: str) -> bool:
    return is_bad(marker := named_event(0, name)) or is_cut(marker)


def _class_column(
    path: Path, rows: Sequence[dict[str, str]], given: str, warnings: list[str]
) -> str:
    """The one that is given, or else the only other that can hold the classes, if any."""
    values: dict[str, set[str]] = defaultdict(set)
    for row in (row for row in rows if not is_bad_or_cut(row.get("trial_type", ""))):
        for key, cell in row.items():
            values[key].add(cell)
    if given:
        if column_name(given) not in values:
            raise PsybciError(f"{path} has no column {given!r}. It has: {', '.join(values):.300}.")
        return column_name(given)
    usual = next((key for key in _NAMING if key in values), "")
    if len(values.get(usual, ())) > 1 or values.keys() & {"symbols", "code", "frequency"}:
        return ""
    varied = [
        key
        for key, found in values.items()
        if key not in _NO_CLASS and 1 < len(found) <= min(MAX_CLASSES, len(rows) / 2)
    ]
    if len(sure := [key for key in varied if key in _NAMING] or varied) == 1:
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


def _without_stand_in(marker: Marker) -> Marker:
    """In psybci's own tables, an event that has no class has its name for one."""
    if marker.data.get("trial_type") != marker.name:
        return marker
    return replace(
        marker, data=cast(MarkerData, {k: v for k, v in marker.data.items() if k != "trial_type"})
    )


def _marker(given: dict[str, str]) -> Marker:
    data: dict[str, Any] = {key: given[key] for key in ("value", "target", "code") if key in given}
    if name := next((given[column] for column in _NAMING if column in given), None):
        data["trial_type"] = name
    if "symbols" in given:
        data["symbols"] = given["symbols"].split()
    for key in ("selection", "repetition"):
        if key in given:
            count = _number(key, given[key])
            if not count.is_integer() or count < 0:
                raise ValueError(f"{key} is {given[key]!r}, not a whole number from 0 up")
            data[key] = int(count)
    for key in ("duration", "frequency", "phase", "frame_rate"):
        if key in given:
            data[key] = _number(key, given[key])
    if given.get("for_thresholds", "").lower() in ("1", "true"):
        data["for_thresholds"] = True
    if given.get("unfinished", "").lower() in ("1", "true"):
        data["unfinished"] = True
    return Marker(
        given.get("event", "event"),
        _number("onset", given["onset"]),
        cast(MarkerData, data),
    )


def _number(column: str, text: str) -> float:
    try:
        number = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{column} is {text!r:.40}, not a number such as 12.5")
    return number
