"""The tables that lie beside an EEG file, or above it in a BIDS data set."""

import os
from dataclasses import replace
from pathlib import Path

from psybci.acquisition.files.base import Contents, ReadOptions, beside
from psybci.acquisition.files.events_table import read_device_table, read_events
from psybci.data.channels import tidy_names
from psybci.data.events import Marker
from psybci.data.recording import Floats
from psybci.errors import PsybciError

MAX_LEVELS = 4


def stem_of(path: Path) -> str:
    stem = path.name.removesuffix(".gz").rpartition(".")[0] or path.name
    return next(
        (stem[: -len(end)] for end in ("_eeg", "_ieeg") if stem.lower().endswith(end)), stem
    )


def table_events(path: Path, times: Floats, how: ReadOptions, warnings: list[str]) -> list[Marker]:
    if not (table := _table(path, "events")):
        if how.class_column:
            raise PsybciError(f"--class-column needs a table {stem_of(path)}_events.tsv.")
        return []
    markers = read_events(table, how.class_column, warnings, how.encoding)
    seconds = times[-1] - times[0]
    if sum(not 0 <= marker.time <= seconds for marker in markers) > len(markers) / 2:
        raise PsybciError(
            f"Most events of {path} lie outside its {seconds:.1f} s. Onsets must be seconds "
            f"from the first sample, but they run from {markers[0].time:g} to {markers[-1].time:g}."
        )
    return [replace(marker, time=float(times[0]) + marker.time) for marker in markers]


def apply_channels_table(path: Path, contents: Contents, encoding: str) -> None:
    """Its types and marks win over the file's. Its units serve where the file has none."""
    if not (table := _table(path, "channels")):
        return
    rows = {
        tidy_names([row.get("name", "")])[0].casefold(): row
        for _, row in read_device_table(table, "name", encoding)
    }
    channels = list(contents.header.channels)
    for n, name in enumerate(tidy_names([channel.label for channel in channels])):
        row = rows.pop(name.casefold(), {})
        kind, unit = row.get("type", channels[n].kind), channels[n].unit or row.get("units", "")
        channels[n] = replace(channels[n], kind=kind, unit=unit)
        if row.get("status", "").casefold() == "bad":
            contents.bad_channels.append(name)
    contents.header = replace(contents.header, channels=tuple(channels))
    if rows:
        names = ", ".join(row.get("name", "") for row in rows.values())
        contents.warnings.append(f"{table.name} lists channels that the file lacks: {names:.200}.")


def _table(path: Path, kind: str) -> Path | None:
    stem = stem_of(path)
    if own := beside(path, *(f"{stem}_{kind}.{suffix}" for suffix in ("tsv", "csv", "txt"))):
        return own
    # In BIDS, a table holds for every file below it that has the same entities.
    for folder in _folders_up_to_root(path):
        for file in sorted(folder.glob(f"*{kind}.tsv"), key=lambda file: -len(file.name)):
            if set(file.name.split("_")[:-1]) <= set(stem.split("_")):
                return file
    return None


def _folders_up_to_root(path: Path) -> list[Path]:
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
