"""XDF files, as LabRecorder writes them."""

import contextlib
import io
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.files.base import FileContents, check_size, format_event_name, make_events
from psybci.acquisition.files.labels import decode_triggers
from psybci.acquisition.headers import Header
from psybci.acquisition.lsl.xdf import WholeChunks, load_xdf, read_stream_header
from psybci.acquisition.rig.profiles import carries_eeg
from psybci.acquisition.streams.behaviour import read_stream_channels
from psybci.acquisition.streams.layout import RunSetup
from psybci.core.channels import find_eeg_columns, is_site
from psybci.core.events import Marker, MarkerData, add_endings
from psybci.core.options import ReadOptions
from psybci.core.recording import Floats, Provenance, Recording, Series
from psybci.errors import PsybciError, log_warnings

# Stamps this far from a stream's clock offsets are on another clock, which those do not measure.
FOREIGN_S = 1e6
_OF_EVENTS = re.compile("marker|event|trig|stim", re.IGNORECASE)


@dataclass(frozen=True)
class _Run:
    """The markers of one run. It has no `setup` if its first was not recorded, or had none."""

    markers: list[Marker]
    setup: RunSetup | None


def _add_own_markers(contents: FileContents, streams: Sequence[Any]) -> None:
    """Add the markers of psybci's streams, and read the EEG as the first of their runs did."""
    runs = [run for stream in streams for run in _split_runs(stream)]
    runs.sort(key=lambda run: run.markers[0].time)
    for run in runs:
        # Each run numbers its selections from 0.
        first_selection = len(contents.markers)
        contents.markers += [_place_marker(m, run.setup, first_selection) for m in run.markers]
    recorded = [run for run in runs if _has_trials_in_eeg(run, contents)]
    if not recorded:
        return
    first = recorded[0]
    if first.setup:
        _apply_setup(contents, first.setup, first.markers[0].data)
    else:
        contents.warnings.append(
            "Its markers do not tell their run's lag and decoder settings, so the defaults are "
            "used. The run's folder has them."
        )
    if len(recorded) > 1:
        contents.warnings.append(
            f"It holds the trials of {len(recorded)} runs, and is read with the "
            "settings of the first. `psybci import` makes a folder of each."
        )


def drop_online_runs(recording: Recording) -> Recording:
    """Return a file of a whole visit with only the markers that the visit trained on."""
    kept, phases = [], [""]
    for marker in recording.markers:
        if marker.name == "run_start":
            phases.append(marker.data.get("setup", {}).get("origin", {}).get("phase", ""))
        if phases[-1] != "online":
            kept.append(marker)
    if "online" not in phases or not any("selection" in marker.data for marker in kept):
        return recording
    said = f"{recording.name}: Its online runs are left out of training, as they were in its visit."
    warnings = (*recording.warnings, *log_warnings([said]))
    return replace(recording, markers=tuple(kept), warnings=warnings)


def _split_runs(stream: Any) -> list[_Run]:
    parts: list[list[Marker]] = []
    for time, row in zip(stream["time_stamps"].tolist(), stream["time_series"], strict=True):
        marker = Marker.from_json(row[0], time)
        if marker.name == "run_start" or not parts:
            parts.append([])
        parts[-1].append(marker)
    runs = []
    for markers in parts:
        setup = markers[0].data.get("setup")
        runs.append(_Run(add_endings(markers), RunSetup.model_validate(setup) if setup else None))
    return runs


def _place_marker(marker: Marker, setup: RunSetup | None, first_selection: int) -> Marker:
    """Return the marker at the time of its stimulus, with a selection that no other run has."""
    if setup:
        marker = replace(marker, time=marker.time + setup.get_marker_lag(marker))
    if "selection" not in marker.data:
        return marker
    selection = first_selection + marker.data["selection"]
    return replace(marker, data={**marker.data, "selection": selection})


def _has_trials_in_eeg(run: _Run, contents: FileContents) -> bool:
    assert contents.stamps is not None
    start, end = contents.stamps[0], contents.stamps[-1]
    return any("selection" in marker.data and start <= marker.time <= end for marker in run.markers)


def _apply_setup(contents: FileContents, setup: RunSetup, task: MarkerData) -> None:
    known: dict[str, Any] = {"classes": task.get("choices", ()), "levels": task.get("levels", {})}
    header, layout = contents.header, setup.eeg
    if header.name == layout.stream and len(header.channels) == len(layout.all_names):
        contents.layout = layout.with_scales(header)
    else:
        # Another amplifier's EEG is not that run's, though it can be trained on in the same way.
        known |= {"run": "", "reference": ""}
    contents.origin = Provenance.model_validate(dict(setup.origin) | known)


def read_labrecorder(path: Path, how: ReadOptions) -> FileContents:
    warnings: list[str] = []
    streams = [
        (read_stream_header(stream), stream) for stream in _load_synchronised(path, warnings)
    ]
    filled = [(header, stream) for header, stream in streams if len(stream["time_stamps"])]
    named = [pair for pair in filled if pair[0].name == how.stream]
    eeg = [pair for pair in (named if how.stream else filled) if carries_eeg(pair[0])] or named
    if not (eeg or how.stream):
        eeg = [pair for pair in filled if _has_sites(pair[0])]
    if len(eeg) != 1:
        listed = "; ".join(
            f"{h.name!r} ({h.kind}, {len(s['time_stamps'])} samples)" for h, s in streams
        )
        raise PsybciError(
            f"{path} has {len(eeg)} EEG streams with samples. Name one with --stream. "
            f"It has: {listed or 'none'}."
        )
    header, stream = eeg[0]
    if header.format == "string":
        raise PsybciError(f"The stream {header.name!r} of {path} carries text. Name another.")
    behaviour: dict[str, Series] = {}
    sources: dict[str, list[Marker]] = {}
    for other, content in filled:
        if content is stream or other.name.startswith("psybci-"):
            continue
        if _OF_EVENTS.search(other.kind) or other.format == "string":
            _add_source(sources, other.name, _read_markers(other, content, warnings))
            warnings += _warn_of_unlinked(other, content, stream)
        else:
            behaviour |= read_stream_channels(other, content["time_series"], content["time_stamps"])
    samples, stamps = np.asarray(stream["time_series"]), stream["time_stamps"]
    contents = FileContents(
        "XDF",
        header,
        samples,
        stamps=stamps,
        warnings=warnings,
        marker_streams=sources,
        behaviour=behaviour,
    )
    _add_own_markers(contents, [each for other, each in filled if other.name == "psybci-markers"])
    return contents


def _add_source(sources: dict[str, list[Marker]], name: str, markers: list[Marker]) -> None:
    """Add a stream's markers. One that follows another of its name is that program, restarted."""
    if not markers:
        return
    label = name
    for number in count(2):
        times = [marker.time for marker in sources.get(label, ())]
        if not times or markers[0].time > max(times) or markers[-1].time < min(times):
            break
        label = f"{name}#{number}"
    sources.setdefault(label, []).extend(markers)


def _has_sites(header: Header) -> bool:
    """Return whether a stream's channels show that it is EEG, whatever its type."""
    names = header.names
    columns = find_eeg_columns(names, header.kinds)
    return header.sfreq > 0 and sum(is_site(names[n]) for n in columns) > len(columns) / 2


def load_streams(path: Path, warnings: list[str], **options: Any) -> list[Any]:
    """Return pyxdf's streams. Stamps are not dejittered, which across a gap would move markers."""
    check_size(path, 2 * path.stat().st_size)
    with contextlib.ExitStack() as stack:
        file: Any = path
        if path.suffix.lower() == ".xdf":
            whole = stack.enter_context(WholeChunks(path))
            file = io.BufferedReader(whole)
            if whole.is_cut:
                warnings.append("It is cut short, as by a crash. What came before that is read.")
        return list(load_xdf(file, dejitter_timestamps=False, **options)[0])


def _load_synchronised(path: Path, warnings: list[str]) -> list[Any]:
    """Return the streams, with their stamps on the recorder's clock."""
    sent: dict[int, list[Floats]] = defaultdict(list)

    def keep_stamps(values: Any, stamps: Floats, header: Any, number: int) -> tuple[Any, ...]:
        sent[number].append(np.array(stamps))
        return values, stamps, header

    loaded = load_streams(path, warnings, on_chunk=keep_stamps)
    for stream in loaded:
        own, measured = sent[stream["info"]["stream_id"]], stream["clock_times"]
        if not own or not len(measured):
            continue
        first_stamp = own[0][:1].sum()
        if np.abs(np.subtract(measured, first_stamp)).min() > FOREIGN_S:
            stream["time_stamps"] = np.concatenate(own)
    return loaded


def _warn_of_unlinked(header: Header, stream: Any, eeg: Any) -> list[str]:
    hosts = {str(each["info"].get("hostname")) for each in (stream, eeg)}
    if len(hosts) == 1 or all(len(each["clock_times"]) for each in (stream, eeg)):
        return []
    return [
        f"{header.name!r} is from another computer than the EEG, and no clock offsets link them."
    ]


def _read_markers(header: Header, stream: Any, warnings: list[str]) -> list[Marker]:
    stamps, rows = stream["time_stamps"], stream["time_series"]
    if header.format != "string":
        rows = np.asarray(rows, float)
        span = stamps[-1] - stamps[0]
        # Some apps give a rate to a stream that has one sample for each event.
        if header.sfreq > 10 and len(stamps) > 0.5 * span * header.sfreq > 10:
            columns = dict(zip(header.names, rows.T, strict=True))
            found = decode_triggers(columns, header.sfreq, warnings)
            return make_events((stamps[n], code) for n, code in found)
        rows = rows.tolist()
    texts = [[format_event_name(cell) for cell in column] for column in zip(*rows, strict=True)]
    if len(texts) > 1:
        # A column that never changes, or never repeats, tells no class from another.
        telling = [n for n, column in enumerate(texts) if 1 < len(set(column)) <= len(column) / 2]
        telling = telling or list(range(len(texts)))
        warnings.append(
            f"{header.name!r} has {len(texts)} columns. Its events are named by "
            f"column {' / '.join(str(n + 1) for n in telling)}."
        )
        texts = [texts[n] for n in telling]
    names = ("/".join(filter(None, cells)) for cells in zip(*texts, strict=True))
    return make_events((time, name) for time, name in zip(stamps, names, strict=True) if name)
