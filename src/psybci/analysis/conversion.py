"""Recordings as MNE objects, and as a plain file with its events table."""

import json
from pathlib import Path
from typing import Any, cast

import mne
import numpy as np

from psybci.acquisition.files.base import SIMULATED, check_size
from psybci.acquisition.files.events_table import get_bids_stem
from psybci.acquisition.files.through_mne import export_origin
from psybci.analysis.privacy import EEG_TELLS, HOW_TO_ASK, describe_free_writing
from psybci.core.channels import MONTAGE, project_electrodes
from psybci.core.events import GAP, STIMULI, Marker, MarkerData, is_bad
from psybci.core.privacy import eeg_tells_text, redact_recording
from psybci.core.recording import Recording
from psybci.core.spreadsheets import write_table
from psybci.decoding.epochs import bridge_gaps, find_gaps
from psybci.errors import PsybciError
from psybci.storage.tables import AHEAD_S, list_own_columns, place_rows

COLUMNS = {
    "onset": "Seconds from the first sample",
    "duration": "Seconds",
    "trial_type": "The class, or else the kind of event",
    "sample": "The nearest sample, counted from 0",
    "event": "The kind of event",
    "selection": "The number of the selection or trial that the event belongs to",
    "repetition": "The flash's repetition within its selection, counted from 0",
    "symbols": "The keys or the image shown, with spaces between",
    "target": "What the participant was to select",
    "symbol": "What was selected",
    "frequency": "The attended flicker's frequency, in Hz",
    "phase": "The attended flicker's phase, in radians",
    "code": "The attended key's light in each frame, as 0 and 1, repeated",
    "frame_rate": "The code's frames a second",
    "unfinished": "1 if a pause or a stop cut the selection short",
    "gap": "1 if samples were lost at the event or within its epoch",
    "for_thresholds": "1 for a block that sets a switch's thresholds",
    "note": "The operator's note",
    "condition": "The stimulus's condition in its list",
    "item": "The stimulus's text, file or pitch",
    "key": "The key that was pressed",
    "rt_s": "Seconds from the stimulus to the key",
    "correct": "1 if the answer was the right one",
    "part": "The timed part of a trial, such as its prime or mask",
}


def list_events(recording: Recording, refresh_hz: float = 0.0) -> list[dict[str, Any]]:
    """Return a row for each gap, and for each event within the EEG at its sample of `to_raw`."""
    times, sfreq = recording.times, recording.sfreq
    after, n_lost = find_gaps(times, sfreq, counted=False)
    broke, resumed = times[after - 1], times[after]
    lost_before = np.r_[0, np.cumsum(n_lost)]
    rows: list[dict[str, Any]] = [
        {"event": "gap", "trial_type": GAP, "sample": int(first), "duration": float(n / sfreq)}
        for first, n in zip(after + lost_before[:-1], n_lost, strict=True)
    ]
    is_even = np.allclose(np.diff(times), 1 / sfreq, rtol=0, atol=1e-12)
    for marker, row in place_rows(recording.markers, times, sfreq, refresh_hz):
        if is_even and row["sample"] is not None:
            # Half way between two samples, take the one that MNE takes.
            row["sample"] = int(np.round((marker.time - times[0]) * sfreq))
        next_gap = int(np.searchsorted(resumed, marker.time, "right"))
        to_gap_s = broke[next_gap] - marker.time if next_gap < len(broke) else np.inf
        if to_gap_s < 0:
            row["sample"] = int(after[next_gap]) - 1 + round(-to_gap_s * sfreq)
        elif row["sample"] is None or not 0 <= row["sample"] < len(times):
            continue
        gap = bool(to_gap_s < marker.data.get("duration", AHEAD_S))
        row["frame"] = marker.frame
        rows.append(row | {"sample": row["sample"] + int(lost_before[next_gap]), "gap": gap})
    noted = {marker.time for marker in recording.markers if is_bad(marker)}
    for start, end in recording.bad_spans:
        if start not in noted:
            span = {"sample": round((start - times[0]) * sfreq), "duration": end - start}
            rows.append({"event": "gap", "trial_type": "BAD_span"} | span)
    rows.sort(key=lambda row: row["sample"])
    return [row | {"onset": row["sample"] / sfreq} for row in rows]


def to_raw(recording: Recording, rows: list[dict[str, Any]], kind: str = "eeg") -> Any:
    """Return an `mne.Raw`, annotated with the rows. A straight line stands for lost samples."""
    info = mne.create_info(list(recording.ch_names), recording.sfreq, kind)
    info["bads"] = list(recording.marked_bad)
    info["description"] = SIMULATED if recording.simulated else None
    data = recording.data
    after, n_lost = find_gaps(recording.times, recording.sfreq, counted=False)
    check_size(Path(recording.name), 8 * len(data) * (data.shape[1] + int(n_lost.sum())))
    raw = mne.io.RawArray(bridge_gaps(data, after, n_lost), info, verbose="error")
    annotations = mne.Annotations(
        onset=[row["onset"] for row in rows],
        duration=[row.get("duration") or 0 for row in rows],
        description=[row["trial_type"] for row in rows],
    )
    return raw.set_annotations(annotations, emit_warning=False, verbose="error")


def set_usual_montage(raw: Any, recording: Recording) -> Any:
    """Set the participant's id, and the usual places of the channels that name a site."""
    if recording.origin.subject:
        raw.info["subject_info"] = {"his_id": recording.origin.subject}
    if project_electrodes(raw.ch_names):
        raw.set_montage(MONTAGE, match_case=False, on_missing="ignore", verbose="error")
    return raw


def to_epochs(recording: Recording, tmin: float, tmax: float, condition: str = "") -> Any:
    """Cut an unfiltered epoch at each stimulus with a class. Its event's row is its metadata."""
    import pandas as pd

    every = list_events(recording)
    rows = [r for r in every if r["event"] in (*STIMULI, "event") and r["trial_type"] != r["event"]]
    rows = [row for row in rows if not is_bad(Marker("", 0, cast(MarkerData, row)))]
    if not rows:
        raise PsybciError(f"{recording.name} has no stimuli with a class.")
    codes = {name: n for n, name in enumerate(sorted({row["trial_type"] for row in rows}), 1)}
    events = np.array([(row["sample"], 0, codes[row["trial_type"]]) for row in rows])
    metadata = pd.DataFrame(rows).filter([*COLUMNS, *list_own_columns(rows)])
    metadata["subject"] = recording.origin.subject or None
    # A list's stimuli have conditions of their own.
    metadata["run_condition" if "condition" in metadata else "condition"] = condition or None
    return mne.Epochs(
        set_usual_montage(to_raw(recording, every), recording),
        events,
        codes,
        tmin,
        tmax,
        baseline=None,
        metadata=metadata,
        preload=True,
        event_repeated="drop",
        verbose="error",
    )


def save_recording(
    recording: Recording, folder: Path, with_text: bool = False
) -> tuple[Path, list[str]]:
    """Write FIF and a table under a new name, and return the file and the names of its events.

    Free writing is withheld, unless `with_text`.
    """
    if not with_text:
        if eeg_tells_text(recording.markers):
            raise PsybciError(f"{recording.name} {EEG_TELLS} {HOW_TO_ASK}")
        recording = redact_recording(recording)
    source = Path(recording.name)
    stem = source.name if source.is_dir() else get_bids_stem(source)
    rows = list_events(recording)
    folder.mkdir(parents=True, exist_ok=True)
    path, table = folder / f"{stem}_eeg.fif", folder / f"{stem}_events.tsv"
    for file in (path, table):
        if file.exists():
            raise PsybciError(f"{file} exists. Choose another folder with -o.")
    raw = to_raw(recording, rows)
    if origin := describe_free_writing(recording, with_text) | export_origin(recording):
        raw.info["description"] = f"{raw.info['description'] or ''} {json.dumps(origin)}".strip()
    raw.save(path, fmt="double", verbose="error")
    if rows:
        write_table(table, [*COLUMNS, *list_own_columns(rows)], rows)
    return path, [row["trial_type"] for row in rows if row["event"] != "gap"]
