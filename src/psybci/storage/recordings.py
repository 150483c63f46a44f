"""Opening whatever a user names as a RECORDING."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from psybci.acquisition.files import DEFAULT_READ_OPTIONS, read_eeg_file
from psybci.calibration.registry import (
    DEFAULT_FAMILY,
    get_settings_type,
    list_families,
    make_family,
    suggest_family,
)
from psybci.calibration.settings import DecoderSettings
from psybci.core.options import ReadOptions
from psybci.core.progress import Progress
from psybci.core.recording import Recording
from psybci.core.settings import validate_table
from psybci.errors import PsybciError, log_warnings
from psybci.storage.dataset import Dataset, describe_file
from psybci.storage.items import FileItem
from psybci.storage.listing import Identity, find_run, is_eeg_file, locate_file, read_entity
from psybci.storage.manifest import read_manifest
from psybci.storage.register.owners import People
from psybci.storage.register.runs import RunRecord, Withheld
from psybci.storage.run import Run, add_owner
from psybci.storage.tracing import Tracer


def open_recordings(
    paths: Sequence[Path], progress: Progress, how: ReadOptions = DEFAULT_READ_OPTIONS
) -> list[Recording]:
    """Open runs and files. Another folder stands for the EEG files in it that count."""
    recordings: list[Recording] = []
    paths = [each for path in paths for each in _expand(path, how)]
    _check_options_apply(paths, how)
    for path in paths:
        progress("Reading", len(recordings), len(paths))
        run = find_run(path)
        recordings.append(_open_run(run) if run else _open_file(path, how))
    progress("Reading", len(paths), len(paths))
    return recordings


def find_exclusion(path: Path) -> str:
    """Return the reason why a run, or a run's export, does not count, if there is one."""
    if run := find_run(path):
        return RunRecord(run).exclusion
    if not (path.exists() and is_eeg_file(path)):
        return ""
    left_out = Dataset(path).left_out.recordings
    return next((each.cause for each in left_out if each.reason == "excluded"), "")


def _check_options_apply(paths: Sequence[Path], how: ReadOptions) -> None:
    """Refuse or warn of reading options for a run, which knows its own channels and events."""
    given = [key for key, value in vars(how).items() if value and key != "needs_events"]
    if not given or not (runs := [path for path in paths if find_run(path)]):
        return
    flags = " and ".join(f"--{key.replace('_', '-')}" for key in given)
    text = f"{flags} cannot be applied to the run {runs[0]}, which is read as it was recorded."
    if len(runs) == len(paths) or how.reference:
        raise PsybciError(f"{text} Leave that out, or convert the run with `psybci import` first.")
    log_warnings([f"{text} It applies only to the other files."])


def _expand(path: Path, how: ReadOptions) -> list[Path]:
    if not path.exists():
        raise PsybciError(f"There is no file or folder {path}.")
    if find_run(path) or is_eeg_file(path):
        return [path]
    dataset = Dataset(path, how=how)
    if dataset.runs and not dataset.files:
        raise PsybciError(
            f"{path} is not a run folder. It holds runs, such as {dataset.runs[-1].path}."
        )
    if not dataset.files:
        raise dataset.explain_lack()
    log_warnings(dataset.left_out.list_warnings())
    tasks = sorted({file.task for file in dataset.files if file.task})
    if len(tasks) > 1:
        log_warnings([f"{path} holds the tasks {', '.join(tasks)}, which are taken together."])
    if dataset.runs:
        log_warnings([f"Only the EEG files in {path} are read, and not its runs. Name those too."])
    return [file.path for file in dataset.files]


def _open_run(folder: Path) -> Recording:
    run = Run(folder)
    if Tracer().holds_withdrawn(run.manifest.resampled_from, [folder]):
        raise Withheld(f"{folder} is resampled from a participant who has withdrawn consent.")
    _warn_if_excluded(folder, RunRecord(folder).exclusion)
    return run.recording()


def _open_file(path: Path, how: ReadOptions) -> Recording:
    recording = read_eeg_file(path, how)
    file = check_file(path, Identity(recording.identified(all_channels=True), recording.simulated))
    if not (recording.origin.subject or read_entity(file.path, "sub")):
        return recording
    return replace(recording, origin=add_owner(recording.origin, file.owner))


def check_file(path: Path, found: Identity) -> FileItem:
    """Ask the registers around a file that was named, as a `Dataset` does, if it may be read."""
    file = describe_file(locate_file(path), found, People([], [], {}), Tracer())
    if not file:
        raise Withheld(f"{path} is of a participant who has withdrawn consent.")
    if file.is_blind:
        raise Withheld(f"{path} is of a participant who is blinded. `psybci unblind` ends that.")
    _warn_if_excluded(path, file.exclusion)
    return file


def _warn_if_excluded(path: Path, exclusion: str) -> None:
    if exclusion:
        log_warnings([f"{path.name} is excluded, and is read only as it was named: {exclusion}"])


def choose_decoder_settings(
    recording: Recording, family: str | None, classes: Sequence[str] = ()
) -> DecoderSettings:
    """Return a run's own settings, also of its export, or the defaults for `family` or events."""
    named = make_family(family) if family else None
    families, origin = list_families().values(), recording.origin
    found = next(
        (f for f in families if f.settings_type.occurs_in(recording.markers, classes)), None
    )
    if origin.family and not found:
        if named and named.general_name != origin.family:
            raise PsybciError(f"{recording.name} is a run of {origin.family}, not of {family}.")
        where = f"The decoder settings of {recording.name}"
        return validate_table(get_settings_type(origin.family), origin.decoder, where)
    typed = replace(
        recording, markers=tuple(m for m in recording.markers if "trial_type" in m.data)
    )
    found = found or named or next((f for f in families if f.recognises(typed)), None)
    settings: DecoderSettings = (found or make_family(DEFAULT_FAMILY)).default_settings(recording)
    return settings


def guess_decoder_settings(recording: Recording, family: str | None) -> DecoderSettings:
    """Return a run's own settings, or those of `family`, or else of the likeliest family."""
    if recording.origin.family:
        return choose_decoder_settings(recording, None)
    guess = suggest_family([m for m in recording.markers if "trial_type" in m.data])
    return choose_decoder_settings(recording, family or (guess[0] if guess else None))


def read_day(path: Path) -> str:
    """Return a run's date, or a file's BIDS session."""
    return read_manifest(path).started[:10] if find_run(path) else read_entity(path, "ses")
