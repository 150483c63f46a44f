"""Opening whatever a user names as a RECORDING."""

from collections.abc import Sequence
from pathlib import Path

from psybci.acquisition.files import read_eeg_file
from psybci.errors import PsybciError
from psybci.paradigms.settings import Decoder
from psybci.progress import Progress
from psybci.recording import Recording
from psybci.sessions import manifest
from psybci.sessions.run_folder import XDF_FILE, Run


def open_recordings(paths: Sequence[Path], progress: Progress) -> list[Recording]:
    recordings: list[Recording] = []
    for path in paths:
        progress("Reading", len(recordings), len(paths))
        if not path.exists():
            raise PsybciError(f"There is no file or folder {path}.")
        folder = _run_folder(path)
        recordings.append(Run(folder).recording() if folder else read_eeg_file(path))
    progress("Reading", len(paths), len(paths))
    return recordings


def decoder_settings(path: Path) -> Decoder:
    """Those of a run's protocol, or for a file the defaults."""
    folder = _run_folder(path)
    return Decoder(**manifest.read_manifest(folder).protocol["decoder"]) if folder else Decoder()


def _run_folder(path: Path) -> Path | None:
    if path.name == XDF_FILE and (path.parent / manifest.FILE).exists():
        return path.parent
    # Some formats that MNE reads are folders.
    return path if path.is_dir() and path.suffix not in (".mff", ".ds") else None
