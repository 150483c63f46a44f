"""A run's events and flips as tables, for other software."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from psybci.core.events import DARK, LIGHT, POINTER, Marker, MarkerData
from psybci.core.recording import Floats
from psybci.core.spreadsheets import normalise_heading, write_table
from psybci.decoding.epochs import SamplePosition, find_gaps, locate, nearest_sample
from psybci.storage.run import Run

EVENT_COLUMNS = (
    *("onset", "duration", "trial_type", "event", "selection", "repetition", "symbols", "target"),
    *("direction", "position"),
    *("symbol", "frequency", "phase", "sample", "frame", "lsl_time", "dropped_frame", "unfinished"),
    *("gap", "note", "for_thresholds", "code", "frame_rate"),
    *("rare", "command", "condition", "item", "key", "rt_s", "correct", "hardware_timed"),
    *("part", "sound_delay_s"),
)
FRAME_COLUMNS = ("frame", "lsl_time", "late")
AHEAD_S = 0.8
# Signals have tables of their own.
_UNLISTED = ("update", POINTER, LIGHT, DARK)


class Table(NamedTuple):
    """A table that a task writes into a run's folder.

    Parameters
    ----------
    file : str
        The file's name, such as `"answers.tsv"`.
    columns : sequence of str
        Its headings.
    rows : iterable of mappings
        The cells of each row, by heading.
    """

    file: str
    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


def write_tables(run: Run, more: Iterable[Table]) -> None:
    rows = list(list_event_rows(run))
    write_table(run.folder / "events.tsv", [*EVENT_COLUMNS, *list_own_columns(rows)], rows)
    if places := [(m.frame, m.time, *m.data["at"]) for m in run.named(POINTER)]:
        more = (*more, Table("pointer.tsv", ("frame", "lsl_time", "x", "y"), places))
    flips = zip(run.frames.tolist(), run.flip_times.tolist(), run.late.tolist(), strict=True)
    for file, columns, cells in (Table("frames.tsv", FRAME_COLUMNS, flips), *more):
        write_table(run.folder / file, columns, (dict(zip(columns, r, strict=True)) for r in cells))


def list_own_columns(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return the headings of the columns that came from a table of stimuli."""
    return list(
        dict.fromkeys(_name_heading(name) for row in rows for name in row.get("columns", ()))
    )


def _name_heading(name: str) -> str:
    taken = (*EVENT_COLUMNS, *MarkerData.__annotations__, "stim_file")
    return f"table_{name}" if normalise_heading(name) in taken else name


def is_touched_by_drop(run: Run, marker: Marker) -> bool:
    """Tell whether an event or its sound began late, or it stayed on the screen too long."""
    onset = marker.frame or 0
    first, stop = np.searchsorted(
        run.frames,
        [onset - marker.data.get("sound_lead", 0), onset + marker.data.get("frames", 0) + 1],
    )
    return bool(run.late[first:stop].any() or marker.data.get("sound_late"))


def list_event_rows(run: Run) -> Iterator[dict[str, Any]]:
    stamps, to_stream, rig = run.sample_times, run.clock().to_stream, run.manifest.rig
    window = run.manifest.protocol.decoder.window
    after = find_gaps(stamps, rig.eeg.sfreq, rig.eeg.counted)[0]
    broke, resumed = stamps[after - 1], stamps[after]
    sent = {rig.aligned(marker).time: marker.time for marker in run.markers}
    markers = map(rig.aligned, run.markers)
    for marker, row in place_rows(markers, stamps, rig.eeg.sfreq, rig.refresh_hz, to_stream):
        time = to_stream(marker.time)
        tmin, tmax = (0, marker.data["duration"]) if "duration" in marker.data else window
        yield {
            "unfinished": False,
            **row,
            "frame": marker.frame,
            "lsl_time": sent[marker.time],
            "gap": bool(np.any((resumed > time + tmin) & (broke < time + tmax))),
            "dropped_frame": is_touched_by_drop(run, marker),
        }


def place_rows(
    markers: Iterable[Marker],
    stamps: Floats,
    sfreq: float,
    refresh_hz: float = 0.0,
    to_stream: Callable[[float], float] = float,
) -> Iterator[tuple[Marker, dict[str, Any]]]:
    """Yield each marker with its row, in which `onset` and `sample` are None if no EEG is near."""
    rising = np.maximum.accumulate(stamps)
    for marker in markers:
        if marker.name in _UNLISTED:
            continue
        time = to_stream(marker.time)
        place = locate(stamps, rising, time, AHEAD_S, sfreq)
        if not place and rising[0] <= time <= rising[-1]:
            # Too few samples lie between the losses around it to fit a line to.
            place = SamplePosition(float(np.searchsorted(rising, time)), 0, len(stamps), True)
        row: dict[str, Any] = {
            "trial_type": marker.name,
            **marker.data,
            "event": marker.name,
            "onset": place and place.index / sfreq,
            "sample": place and nearest_sample(place.index),
            "note": marker.data["text"] if marker.name == "note" else None,
        }
        row |= {_name_heading(name): cell for name, cell in marker.data.get("columns", {}).items()}
        if refresh_hz and "frames" in row:
            row.setdefault("duration", row["frames"] / refresh_hz)
        yield marker, row
