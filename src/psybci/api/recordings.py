"""Read, inspect and convert recordings."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from psybci.acquisition.files import read_mne_object
from psybci.acquisition.files.labels import counted
from psybci.api.common import Result
from psybci.core.options import (
    PathName,
    PathNames,
    ReadOptions,
    as_paths,
)
from psybci.core.privacy import has_free_writing
from psybci.core.progress import Progress, silent
from psybci.core.recording import Recording
from psybci.errors import log_warnings
from psybci.storage.listing import find_run
from psybci.storage.manifest import read_manifest
from psybci.storage.recordings import open_recordings
from psybci.storage.register.owners import link_to_studies, note_output
from psybci.storage.register.runs import RunRecord


def import_recording(
    file: PathName,
    output: PathName,
    *,
    with_text: bool = False,
    progress: Progress = silent,
    **read: Any,
) -> Result:
    """Convert another program's recording to FIF and an events table.

    LabRecorder's file of psybci's runs becomes run folders, unless a reading option is given.

    Parameters
    ----------
    file : path
        An EEG file, or a BIDS folder.
    output : path
        The folder to write into.
    with_text : bool, default False
        Include what was written or chosen freely.
    progress : callable, optional
        Called with the name of a step, how much of it is done, and its total.
    **read : dict
        The reading options, such as `events`, `sfreq` and `unit`.

    Returns
    -------
    dict
        The `recording` that was written, its `channels`, `sfreq`, `events` and `warnings`.
        For psybci's runs, the `calibration` and `online` run folders, all `runs`, and `warnings`.

    Examples
    --------
    >>> api.import_recording("session.xdf", "converted", events={"S1": "target"})
    """
    from psybci.analysis.conversion import save_recording
    from psybci.analysis.privacy import choose_export_notice
    from psybci.analysis.splitting import is_logged, split_visit

    how = ReadOptions.of(read)
    is_visit = how == ReadOptions() and is_logged(_get_path(file))
    runs, notes = split_visit(Path(file), Path(output), with_text) if is_visit else ([], [])
    if runs:
        return {
            "calibration": [str(each.folder) for each in runs if each.manifest.is_for_training],
            "online": [str(each.folder) for each in runs if each.manifest.phase == "online"],
            "runs": [str(each.folder) for each in runs],
            "warnings": notes,
        }
    opened = load_recordings(file, how, progress, needs_events=False)
    done = [save_recording(each, Path(output), with_text) for each in opened]
    saved, names = zip(*done, strict=True)
    warnings = [warning for recording in opened for warning in recording.warnings]
    if any(has_free_writing(recording.markers) for recording in opened):
        warnings += log_warnings([choose_export_notice(with_text)])
    if folder := find_run(_get_path(file)):
        note_output([Path(output)], [RunRecord(folder).owner])
    link_to_studies(Path(output).resolve(), [each.identified() for each in opened])
    counts = Counter(name for written in names for name in written)
    classes = {name for each in opened for name in counted(each.markers)}
    return {
        "recording": str(saved[0] if len(saved) == 1 else output),
        "channels": list(opened[0].ch_names),
        "sfreq": opened[0].sfreq,
        "duration_s": sum(recording.duration_s for recording in opened),
        "n_events": counts.total(),
        "trial_types": sorted(counts.keys() & classes),
        "events": dict(counts.most_common()),
        "warnings": warnings,
    }


def inspect(file: PathName, **read: Any) -> Result:
    """Tell what would be read from a file, or from the first of a folder. Nothing is written.

    Parameters
    ----------
    file : path
        An EEG file, a run folder or a BIDS folder.
    **read : dict
        The reading options, such as `events`, `sfreq` and `unit`.

    Returns
    -------
    dict
        Its format, channels, rate, events and `warnings`, and a command that would calibrate on it.

    Examples
    --------
    >>> api.inspect("recording.csv", sfreq=250, unit="uV")
    """
    from psybci.analysis.inspection import inspect_recordings

    how = ReadOptions.of(read)
    return inspect_recordings(load_recordings(file, how, needs_events=False), _get_path(file), how)


def read_raw(recording: PathName, **read: Any) -> Any:
    """Read a recording into MNE.

    Parameters
    ----------
    recording : path
        A run folder, or an EEG file.
    **read : dict
        The reading options, such as `events`, `sfreq` and `unit`.

    Returns
    -------
    mne.io.Raw
        In volts, with the events as annotations, and the standard places of its channels.

    Examples
    --------
    >>> api.read_raw(visit["calibration"][0]).plot()
    """
    from psybci.analysis.conversion import list_events, set_usual_montage, to_raw

    opened = load_recordings(recording, ReadOptions.of(read), needs_events=False)[0]
    return set_usual_montage(to_raw(opened, list_events(opened)), opened)


def read_epochs(recording: PathName, tmin: float = -0.2, tmax: float = 0.8, **read: Any) -> Any:
    """Read the stimuli that have a class as MNE epochs, unfiltered.

    Parameters
    ----------
    recording : path
        A run folder, or an EEG file.
    tmin : float, default -0.2
        The start of an epoch, in seconds after its onset.
    tmax : float, default 0.8
        Its end, in seconds.
    **read : dict
        The reading options, such as `events`, `sfreq` and `unit`.

    Returns
    -------
    mne.Epochs
        In volts, with the classes as `event_id`. Its `metadata` has the events' columns, such as
        `selection`, with the `subject` and the `condition`.

    Examples
    --------
    >>> api.read_epochs(visit["calibration"][0])["target"].average()
    """
    from psybci.analysis.conversion import to_epochs

    opened = load_recordings(recording, ReadOptions.of(read))[0]
    folder = find_run(_get_path(recording))
    place = read_manifest(folder).study if folder else None
    return to_epochs(opened, tmin, tmax, place.condition if place else opened.origin.protocol)


def load_recordings(
    recordings: PathNames, how: ReadOptions, progress: Progress = silent, needs_events: bool = True
) -> list[Recording]:
    """Open run folders, EEG files and MNE objects, in the order given."""
    how = dataclasses.replace(how, needs_events=needs_events)
    given: Sequence[Any] = recordings if isinstance(recordings, list | tuple) else [recordings]
    if not any(hasattr(each, "info") for each in given):
        return open_recordings(as_paths(recordings), progress, how)
    opened = []
    for number, each in enumerate(given, 1):
        if hasattr(each, "info"):
            opened.append(read_mne_object(each, f"Recording {number}", how))
        else:
            opened += open_recordings([Path(each)], progress, how)
    return opened


def _get_path(recording: Any) -> Path:
    """Return a recording's path, or a stand-in for an MNE object, which has none."""
    return Path("Recording 1" if hasattr(recording, "info") else recording)
