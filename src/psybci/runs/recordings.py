"""Opening whatever a user names as a RECORDING."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from psybci.acquisition.files import DEFAULT_READ_OPTIONS, read_eeg_file
from psybci.acquisition.files.base import ReadOptions
from psybci.acquisition.files.bcipy import is_bcipy
from psybci.calibration.base.settings import DecoderSettings
from psybci.calibration.families.errp.settings import asks_for_feedback
from psybci.calibration.registry import (
    DEFAULT_FAMILY,
    all_families,
    family_named,
    general_family,
    settings_type,
    suggestion,
)
from psybci.config.settings_files import validated
from psybci.data.recording import Recording
from psybci.errors import PsybciError, log_warnings
from psybci.progress import Progress
from psybci.runs import manifest
from psybci.runs.folder import XDF_FILE, Run

BIDS_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set", ".fif", ".gdf")


def open_recordings(
    paths: Sequence[Path], progress: Progress, how: ReadOptions = DEFAULT_READ_OPTIONS
) -> list[Recording]:
    recordings: list[Recording] = []
    paths = expand(paths)
    _check_options_apply(paths, how)
    for path in paths:
        progress("Reading", len(recordings), len(paths))
        folder = _run_folder(path)
        recordings.append(Run(folder).recording() if folder else read_eeg_file(path, how))
    progress("Reading", len(paths), len(paths))
    return recordings


def _check_options_apply(paths: Sequence[Path], how: ReadOptions) -> None:
    """A run knows its own channels, unit, reference and events."""
    given = [key for key, value in vars(how).items() if value and key != "needs_events"]
    if not given or not (runs := [path for path in paths if _run_folder(path)]):
        return
    flags = " and ".join(f"--{key.replace('_', '-')}" for key in given)
    text = f"{flags} cannot be applied to the run {runs[0]}, which is read as it was recorded."
    if len(runs) == len(paths) or how.reference:
        raise PsybciError(f"{text} Leave that out, or convert the run with `psybci import` first.")
    log_warnings([f"{text} It applies only to the other files."])


def expand(paths: Sequence[Path]) -> list[Path]:
    """A BIDS folder, or any other that holds `*_eeg.*` files, stands for those files."""
    found = []
    for path in paths:
        if not path.exists():
            raise PsybciError(f"There is no file or folder {path}.")
        found += (
            eeg_files(path) if path.is_dir() and not (path / manifest.FILE).exists() else []
        ) or [path]
    return found


def eeg_files(folder: Path) -> list[Path]:
    files = (path for path in folder.rglob("*_*eeg.*") if path.suffix.lower() in BIDS_SUFFIXES)
    skipped = {"derivatives", "sourcedata"}
    return sorted(path for path in files if skipped.isdisjoint(path.relative_to(folder).parts))


def decoder_settings(
    recording: Recording, family: str | None, classes: Sequence[str] = ()
) -> DecoderSettings:
    """A run's own, in its exports too. Else the defaults for `family` or its events."""
    named, families = family_named(family) if family else None, all_families().values()
    origin = recording.origin
    found = family_named("errp") if asks_for_feedback(recording.markers, classes) else None
    if origin.family and not found:
        if named and general_family(named.name) != origin.family:
            raise PsybciError(f"{recording.name} is a run of {origin.family}, not of {family}.")
        where = f"The decoder settings of {recording.name}"
        return validated(settings_type(origin.family), origin.decoder, where)
    typed = replace(
        recording, markers=tuple(m for m in recording.markers if "trial_type" in m.data)
    )
    found = found or named or next((f for f in families if f.recognises(typed)), None)
    settings: DecoderSettings = (found or family_named(DEFAULT_FAMILY)).default_settings(recording)
    return settings


def settings_for(recording: Recording, family: str | None) -> DecoderSettings:
    """Where nobody can be asked: a run's own, or those of `family`, or of the likeliest one."""
    if recording.origin.family:
        return decoder_settings(recording, None)
    guess = suggestion([m for m in recording.markers if "trial_type" in m.data])
    return decoder_settings(recording, family or (guess[0] if guess else None))


def day_of(path: Path) -> str:
    """A run's date, or a file's BIDS session."""
    if (path / manifest.FILE).exists():
        return manifest.read_manifest(path).started[:10]
    found = re.findall(r"(?:^|[_/\\])ses-([^_/\\]+)", str(path))
    return str(found[-1]) if found else ""


def _run_folder(path: Path) -> Path | None:
    if path.name == XDF_FILE and (path.parent / manifest.FILE).exists():
        return path.parent
    # Some formats that MNE reads are folders.
    return (
        path
        if path.is_dir() and path.suffix not in (".mff", ".ds", ".mefd") and not is_bcipy(path)
        else None
    )
