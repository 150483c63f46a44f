"""Read, inspect and convert recordings."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psybci.acquisition.files import DEFAULT_READ_OPTIONS, read_mne_object
from psybci.acquisition.files.labels import counted
from psybci.core.keywords import with_keywords
from psybci.core.privacy import has_free_writing
from psybci.core.progress import Progress, silent
from psybci.core.recording import Recording
from psybci.errors import log_warnings
from psybci.sessions.options import (
    PathName,
    PathNames,
    as_paths,
    read_options,
)
from psybci.storage.listing import find_run
from psybci.storage.manifest import read_manifest
from psybci.storage.recordings import open_recordings
from psybci.storage.register.owners import link_to_studies, note_output
from psybci.storage.register.runs import RunRecord

if TYPE_CHECKING:
    pass


Result = dict[str, Any]


@with_keywords(read_options)
def import_recording(
    file: PathName,
    output: PathName,
    *,
    with_text: bool = False,
    progress: Progress = silent,
    **read: Any,
) -> Result:
    """Convert another program's recording to FIF and an events table.

    LabRecorder's file of a psybci visit becomes run folders, unless a reading option is given.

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
    %(keywords)s

    Returns
    -------
    dict
        The `recording` that was written, its `channels`, `sfreq`, `events` and `warnings`.
        For a visit, the `calibration` and `online` run folders, all `runs`, and `warnings`.

    Examples
    --------
    >>> api.import_recording("session.xdf", "converted", events={"S1": "target"})
    """
    from psybci.analysis.conversion import save_recording
    from psybci.analysis.scoring import export_notice
    from psybci.analysis.splitting import is_logged, split_visit

    is_visit = read_options(**read) == DEFAULT_READ_OPTIONS and is_logged(_path_of(file))
    runs, notes = split_visit(Path(file), Path(output), with_text) if is_visit else ([], [])
    if runs:
        return {
            "calibration": [str(each.folder) for each in runs if each.manifest.is_for_training],
            "online": [str(each.folder) for each in runs if each.manifest.phase == "online"],
            "runs": [str(each.folder) for each in runs],
            "warnings": notes,
        }
    opened = _opened(file, read, progress, needs_events=False)
    done = [save_recording(each, Path(output), with_text) for each in opened]
    saved, names = zip(*done, strict=True)
    warnings = [warning for recording in opened for warning in recording.warnings]
    if any(has_free_writing(recording.markers) for recording in opened):
        warnings += log_warnings([export_notice(with_text)])
    if folder := find_run(_path_of(file)):
        note_output([Path(output)], [RunRecord(folder).owner])
    link_to_studies(Path(output).resolve(), [each.identified() for each in opened])
    counts = Counter(name for written in names for name in written)
    return {
        "recording": str(saved[0] if len(saved) == 1 else output),
        "channels": list(opened[0].ch_names),
        "sfreq": opened[0].sfreq,
        "duration_s": sum(recording.duration_s for recording in opened),
        "n_events": counts.total(),
        "trial_types": sorted(
            counts.keys() & {name for each in opened for name in counted(each.markers)}
        ),
        "events": dict(counts.most_common()),
        "warnings": warnings,
    }


@with_keywords(read_options)
def inspect(file: PathName, **read: Any) -> Result:
    """Tell what would be read from a file, or from the first of a folder. Nothing is written.

    Parameters
    ----------
    file : path
        An EEG file, a run folder or a BIDS folder.
    %(keywords)s

    Returns
    -------
    dict
        Its format, channels, rate, events and `warnings`, and a command that would calibrate on it.

    Examples
    --------
    >>> api.inspect("recording.csv", sfreq=250, unit="uV")
    """
    from psybci.analysis.inspection import inspected

    opened = _opened(file, read, needs_events=False)
    return inspected(opened, _path_of(file), read_options(**read))


@with_keywords(read_options)
def read_raw(recording: PathName, **read: Any) -> Any:
    """Read a recording into MNE.

    Parameters
    ----------
    recording : path
        A run folder, or an EEG file.
    %(keywords)s

    Returns
    -------
    mne.io.Raw
        In volts, with the events as annotations, and the standard places of its channels.

    Examples
    --------
    >>> api.read_raw(visit["calibration"][0]).plot()
    """
    from psybci.analysis.conversion import events_of, to_raw, with_montage

    opened = _opened(recording, read, needs_events=False)[0]
    return with_montage(to_raw(opened, events_of(opened)), opened)


@with_keywords(read_options)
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
    %(keywords)s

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

    opened, folder = _opened(recording, read)[0], find_run(_path_of(recording))
    place = read_manifest(folder).study if folder else None
    return to_epochs(opened, tmin, tmax, place.condition if place else opened.origin.protocol)


def _opened(
    recordings: PathNames,
    read: Mapping[str, Any],
    progress: Progress = silent,
    needs_events: bool = True,
) -> list[Recording]:
    how = dataclasses.replace(read_options(**read), needs_events=needs_events)
    given: Sequence[Any] = recordings if isinstance(recordings, list | tuple) else [recordings]
    if not any(hasattr(each, "info") for each in given):
        return open_recordings(as_paths(recordings), progress, how)
    return [
        recording
        for n, each in enumerate(given, 1)
        for recording in (
            [read_mne_object(each, f"Recording {n}", how)]
            if hasattr(each, "info")
            else open_recordings([Path(each)], progress, how)
        )
    ]


def _path_of(recording: Any) -> Path:
    """An MNE object has none."""
    return Path("Recording 1" if hasattr(recording, "info") else recording)
