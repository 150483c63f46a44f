"""EEG files from other software, with their events."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.files.base import FileContents, check_size, find_beside, insert_cuts, is_cut
from psybci.acquisition.files.bci2000 import read_bci2000
from psybci.acquisition.files.events_table import (
    apply_channels_table,
    get_bids_stem,
    read_events_beside,
)
from psybci.acquisition.files.interpreting import interpret
from psybci.acquisition.files.labels import counted, find_typos, rename_events
from psybci.acquisition.files.labrecorder import read_labrecorder
from psybci.acquisition.files.tables import is_bcipy, read_bcipy, read_table_file
from psybci.acquisition.files.through_mne import (
    NAMES,
    convert_raw,
    find_vhdr,
    guess_origin,
    read_through_mne,
)
from psybci.core.events import GAP, Marker, is_bad
from psybci.core.options import ReadOptions
from psybci.core.recording import Recording
from psybci.decoding.epochs import GapFiller, find_gaps
from psybci.errors import PsybciError, log_warnings

Reader = Callable[[Path, ReadOptions], FileContents]
_READERS: dict[str, tuple[str, Reader]] = {
    ".dat": ("BCI2000", read_bci2000),
    **dict.fromkeys((".xdf", ".xdfz"), ("XDF", read_labrecorder)),
    **dict.fromkeys((".txt", ".csv", ".tsv"), ("a table of samples", read_table_file)),
}
DEFAULT_READ_OPTIONS = ReadOptions()


def read_eeg_file(path: Path, how: ReadOptions = DEFAULT_READ_OPTIONS) -> Recording:
    """Read a file with the events of `<stem>_events.tsv`, or without a table with its own."""
    path = find_vhdr(path) or path
    contents, recording = _read(path, how)
    table = read_events_beside(path, recording.times, how, contents.warnings)
    return _attach_events(path, recording, table, how, contents.warnings)


def read_mne_object(raw: Any, name: str, how: ReadOptions = DEFAULT_READ_OPTIONS) -> Recording:
    """Read an `mne.io.Raw`, with its annotations or its trigger channel."""
    if not hasattr(raw, "first_samp") or hasattr(raw, "events"):
        raise PsybciError(
            f"{name} is of the type {type(raw).__name__}. psybci filters as it does online, so it "
            "needs continuous EEG: a file, a run folder or an mne.io.Raw."
        )
    path = Path(name)
    check_size(path, 8 * len(raw.ch_names) * int(raw.n_times))
    contents = convert_raw(raw, raw.get_data(), path, [])
    return _attach_events(path, interpret(path, contents, how), [], how, contents.warnings)


def _attach_events(
    path: Path, recording: Recording, table: list[Marker], how: ReadOptions, warnings: list[str]
) -> Recording:
    own = list(recording.markers)
    markers = table or own
    cuts = list(filter(is_cut, (*own, *markers)))
    own = [m for m in own if not is_cut(m)]
    markers = [m for m in markers if not is_cut(m)]
    bad = [m for m in (*own, *markers) if is_bad(m) and m.data["trial_type"] != GAP]
    spans = {(m.time, m.time + m.data.get("duration", 0)) for m in bad}
    recording = _remove_gaps(recording, [m for m in markers if m.data.get("trial_type") == GAP])
    markers = [m for m in markers if m.data.get("trial_type") != GAP]
    markers = rename_events(markers, how.events, path, warnings)
    if not markers and how.needs_events:
        causes = "".join(f" {warning}" for warning in warnings)
        raise PsybciError(
            f"{path} has no events. Put {get_bids_stem(path)}_events.tsv beside it.{causes}"
        )
    recording = replace(recording, markers=tuple(markers), bad_spans=tuple(sorted(spans)))
    recording = _drop_events_outside(recording, how, warnings)
    warnings += _describe_faults(recording)
    recording = insert_cuts(recording, cuts, warnings)
    warnings += find_typos(counted(recording.markers))
    data, times = GapFiller(recording.sfreq)(recording.data, recording.times)
    said = tuple(f"{path.name}: {warning}" for warning in warnings)
    log_warnings(said)
    origin = recording.origin
    return replace(
        recording,
        data=data,
        times=times,
        origin=origin.model_copy(update={"subject": origin.subject or guess_origin(path).subject}),
        warnings=said,
        source=replace(recording.source, n_bridged=len(times) - len(recording.times)),
    )


def _read(path: Path, how: ReadOptions) -> tuple[FileContents, Recording]:
    suffix = path.suffix.lower()
    format, reader = _READERS.get(suffix, (NAMES.get(suffix, "EEG"), read_through_mne))
    if suffix == ".dat" and find_beside(path, f"{path.stem}.dap"):
        format, reader = "Curry", read_through_mne
    try:
        with np.errstate(all="ignore"):
            contents = (read_bcipy if is_bcipy(path) else reader)(path, how)
            apply_channels_table(path, contents, how.encoding)
            return contents, interpret(path, contents, how)
    except (PsybciError, MemoryError):
        raise
    except Exception as error:  # readers fail in many ways on a damaged file
        cause = (
            f"It is damaged, incomplete or of another format ({' '.join(str(error).split()):.99}). "
            "Copy or export it again"
        )
        if isinstance(error, FileNotFoundError | PermissionError):
            cause = f"{str(error).rstrip('.'):.200}. Put all of its files in one folder"
        raise PsybciError(
            f"Cannot read {path} as {format}. {cause}. docs/formats.md lists what psybci opens."
        ) from error


def _remove_gaps(recording: Recording, gaps: list[Marker]) -> Recording:
    """Take out the samples that only stand for lost ones, so that no epoch is cut from them."""
    kept, half = np.ones(len(recording.times), bool), 0.5 / recording.sfreq
    for gap in gaps:
        ends = gap.time - half, gap.time + gap.data.get("duration", 0) - half
        kept[slice(*np.searchsorted(recording.times, ends))] = False
    if kept.all() or kept.sum() < 2:
        return recording
    return replace(recording, data=recording.data[:, kept], times=recording.times[kept])


def _drop_events_outside(recording: Recording, how: ReadOptions, warnings: list[str]) -> Recording:
    """Return the recording without the events for which it has no EEG."""
    start, end, half = recording.times[0], recording.times[-1], 0.5 / recording.sfreq
    inside, distances = [], []
    for marker in recording.markers:
        distance = max(start - marker.time, marker.time - end)
        if distance < half:
            inside.append(marker)
        # A marker with no class, such as a run's last, is no loss.
        elif "trial_type" in marker.data:
            distances.append(distance)
    if distances and inside:
        n_events = len(distances) + sum(counted(inside).values())
        warnings.append(
            f"{len(distances)} of its {n_events} events lie outside the EEG, and are left out."
        )
    elif distances:
        warning = (
            f"All {len(distances)} markers lie {min(distances):.2g} s or more outside the EEG, so "
            "they are on another clock. Record both on LSL's clock, or give their onsets in "
            f"{get_bids_stem(Path(recording.name))}_events.tsv."
        ).replace("e+0", "e")
        if how.needs_events:
            raise PsybciError(f"{recording.name}: {warning}")
        warnings.append(warning)
    # The marker that opens a run says what its task is, and whether that is private.
    opened = [m for m in recording.markers if m.name == "run_start" and m.time <= start - half]
    if opened and inside and inside[0].name != "run_start":
        inside.insert(0, opened[-1])
    return replace(recording, markers=tuple(inside))


def _describe_faults(recording: Recording) -> list[str]:
    found = []
    after, n_lost = find_gaps(recording.times, recording.sfreq, counted=True)
    if len(after):
        seconds = n_lost.sum() / recording.sfreq
        found.append(f"{n_lost.sum()} samples ({seconds:.2f} s) are missing. Gaps: {len(after)}.")
    if recording.marked_bad:
        found.append(f"Marked bad, and left out of decoding: {', '.join(recording.marked_bad)}.")
    if spans := recording.bad_spans:
        seconds = sum(end - start for start, end in spans)
        found.append(f"{seconds:.1f} s are marked bad, and trials that touch them are left out.")
    return found
