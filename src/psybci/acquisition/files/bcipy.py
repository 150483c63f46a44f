"""A BciPy session's folder: its table of samples and its list of triggers."""

import re
from pathlib import Path

from psybci.acquisition.files.base import (
    SAVE_OR_NAME_THE_ENCODING,
    Contents,
    ReadOptions,
    beside,
    named_event,
)
from psybci.acquisition.files.sample_table import read_sample_table
from psybci.acquisition.files.tables import named_columns
from psybci.errors import PsybciError
from psybci.io.textfiles import read_text

SAMPLES, TRIGGERS = "raw_data.csv", "triggers.txt"


def is_bcipy(path: Path) -> bool:
    return (path / SAMPLES).is_file() or (path.name == SAMPLES and bool(beside(path, TRIGGERS)))


def read_bcipy(path: Path, how: ReadOptions) -> Contents:
    path, warnings = path / SAMPLES if path.is_dir() else path, list[str]()
    table = read_sample_table(path, warnings, how.encoding)
    rate = re.search(r"sample_rate\W+(\d+\.?\d*)", table.preamble, re.IGNORECASE)
    contents = named_columns("BciPy", table, how, float(rate[1]) if rate else 0.0)
    contents.warnings += warnings
    if not (triggers := beside(path, TRIGGERS)):
        contents.warnings.append(f"It has no {TRIGGERS}.")
        return contents
    lines = read_text(triggers, 50, how.encoding, SAVE_OR_NAME_THE_ENCODING).split("\n")
    rows = [_row(line, triggers) for line in lines if line.strip()]
    # The offset turns a trigger's time into seconds from the EEG's first sample.
    ours = ("starting_offset", "offset")
    start = next(
        (time for label, kind, time in rows if kind.startswith("offset") and label in ours), 0.0
    )
    start += 0.0 if contents.stamps is None else contents.stamps[0]
    contents.markers = [
        named_event(start + time, kind) for _, kind, time in rows if not kind.startswith("offset")
    ]
    if beside(path, "parameters.json", "devices.json"):
        contents.warnings.append(
            "BciPy's static offset for the device is not added to its triggers."
        )
    return contents


def _row(line: str, path: Path) -> tuple[str, str, float]:
    if not (found := re.fullmatch(r"(.*?)\s*(\S+)\s+([-+]?\d*\.?\d+(?:e[-+]?\d+)?)", line.strip())):
        raise PsybciError(
            f"{path} has the line {line!r:.60}. BciPy writes a label, a type and a time."
        )
    return found[1], found[2], float(found[3])
