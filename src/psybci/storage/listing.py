"""The one walk through a folder, which tells runs, EEG files and the rest apart by their names."""

import contextlib
import json
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from psybci.acquisition.files import DEFAULT_READ_OPTIONS, read_eeg_file
from psybci.acquisition.files.tables import SAMPLES, is_bcipy
from psybci.core.options import ReadOptions
from psybci.core.recording import Provenance
from psybci.errors import PsybciError, quietly
from psybci.storage.manifest import hash_file
from psybci.storage.register.journal import until_changed
from psybci.storage.register.person import (
    MANIFEST,
    XDF_FILE,
    is_persons_name,
    parse_folder_id,
    read_place,
)
from psybci.storage.run import Run

EEG_SUFFIXES = (
    *(".vhdr", ".edf", ".bdf", ".gdf", ".set", ".fif", ".fif.gz", ".xdf", ".xdfz", ".dat"),
    *(".cnt", ".cdt", ".nedf", ".raw", ".mat", ".data", ".lay", ".eeg"),
)
FOLDER_SUFFIXES = (".mff", ".ds", ".mefd")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
# With a header of this kind beside it, a file holds only that header's samples.
_HEADERS = (".vhdr", ".lay")
# BIDS keeps other signals and tables under these names.
_NOT_EEG = re.compile(
    r"_(events|channels|electrodes|scans|sessions|beh|physio|stim|motion|meg)(?![a-z])", re.I
)
_RUN_NAME = re.compile(r"\d{4}-\d\d-\d\d_\d{6}_.+_(calibration|online)")
_NOT_RAW = {"derivatives", "sourcedata"}


@dataclass
class Listing:
    """What lies in some folders, the `tops`, in the order of the paths.

    `people` are the folders that are named after a participant. `named_files` are those of the
    `eeg_files` that were given one by one. `json_files` may be models.
    """

    tops: list[Path] = field(default_factory=list)
    named_files: set[Path] = field(default_factory=set)
    runs: list[Path] = field(default_factory=list)
    eeg_files: list[Path] = field(default_factory=list)
    people: list[Path] = field(default_factory=list)
    json_files: list[Path] = field(default_factory=list)


def list_paths(paths: Iterable[Path], with_hidden: bool = False) -> Listing:
    """List folders and EEG files. Hidden names, such as macOS's `._*`, are passed over."""
    found, seen = Listing(), set[object]()
    for path in paths:
        if not path.exists():
            raise PsybciError(f"There is no file or folder {path}.")
        if is_eeg_file(path):
            file = locate_file(path)
            found.eeg_files.append(file)
            found.named_files.add(file)
        else:
            found.tops.append(path.resolve())
            _walk(path.resolve(), found, seen, with_hidden)
    found.eeg_files = list(dict.fromkeys(found.eeg_files))
    return found


def locate_file(path: Path) -> Path:
    """Return a file's whole path. It may be a link into a store, where it has no name or tables."""
    return path.absolute().parent.resolve() / path.name


def find_run(path: Path) -> Path | None:
    """Return the run that a path stands for: its folder, or the record in that."""
    folder = path.parent if path.name == XDF_FILE else path
    return folder if (folder / MANIFEST).is_file() else None


def is_eeg_file(path: Path) -> bool:
    """Tell whether a path is one recording of another program. Some formats are folders."""
    if find_run(path):
        return False
    return not path.is_dir() or path.suffix.lower() in FOLDER_SUFFIXES or is_bcipy(path)


def read_subjects(listing: Listing) -> list[str]:
    subjects = [read_entity(file, "sub") for file in listing.eeg_files]
    for run in listing.runs:
        with contextlib.suppress(PsybciError):
            subjects.append(read_place(run / MANIFEST).subject)
    return list(filter(None, subjects))


def _walk(top: Path, found: Listing, seen: set[object], with_hidden: bool) -> None:
    for parent, folders, files in os.walk(top, onerror=_refuse, followlinks=True):
        folder, stat = Path(parent), Path(parent).stat()
        # A link may lead in a circle. Some shared disks number no files.
        identity = (stat.st_dev, stat.st_ino) if stat.st_ino else folder.resolve()
        if identity in seen:
            folders.clear()
            continue
        seen.add(identity)
        folders[:] = sorted(name for name in folders if with_hidden or not _is_hidden(name))
        files = sorted(name for name in files if not _is_hidden(name))
        found.json_files += [folder / name for name in files if ".json" in name.lower()]
        # A run that has lost its manifest is a broken run, and not another program's file.
        is_run = XDF_FILE in files and (MANIFEST in files or _RUN_NAME.match(folder.name))
        if is_run or MANIFEST in files:
            found.runs.append(folder)
        if is_persons_name(folder.name) and folder.suffix.lower() not in FOLDER_SUFFIXES:
            found.people.append(folder)
        if is_run:
            folders.clear()
        elif _NOT_RAW.isdisjoint(folder.relative_to(top).parts):
            found.eeg_files += _pick_eeg(folder, folders, files)


def is_named_as_eeg(path: Path) -> bool:
    """Tell whether a file is named `..._eeg.EXT`, as in BIDS."""
    return re.search(r"_i?eeg\.", path.name, re.I) is not None


def read_entity(path: Path, key: str) -> str:
    """Return a BIDS entity, such as `ses`, from a file's name or else from its folders'."""
    named = re.search(rf"(?:^|[_\s]){key}-([^_.\s]+)", path.name, re.I)
    if named:
        return named[1]
    for folder in path.parents[:3]:
        if folder.name.lower().startswith(f"{key}-"):
            return parse_folder_id(folder.name[len(key) + 1 :])
    return ""


def _pick_eeg(folder: Path, folders: list[str], files: list[str]) -> list[Path]:
    """Return those that are named as EEG or after a person, or that lie in a person's folder."""
    if SAMPLES in files and read_entity(folder, "sub"):
        return [folder]
    with_header = {Path(name).stem for name in files if name.lower().endswith(_HEADERS)}
    picked = []
    for name in sorted([*files, *(n for n in folders if n.lower().endswith(FOLDER_SUFFIXES))]):
        path, lower = folder / name, name.lower()
        if lower.endswith(TABLE_SUFFIXES):
            is_ours = is_persons_name(name)
        elif lower.endswith((*EEG_SUFFIXES, *FOLDER_SUFFIXES)):
            is_ours = bool(read_entity(path, "sub"))
        else:
            continue
        is_part = path.stem in with_header and lower.endswith((".eeg", ".dat"))
        if not is_part and (is_named_as_eeg(path) or (is_ours and not _NOT_EEG.search(name))):
            picked.append(path)
    return picked


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "$RECYCLE", "__MACOSX", "System Volume", "lost+found"))


def _refuse(error: OSError) -> None:
    raise PsybciError(f"Cannot list {error.filename}: {error.strerror}.") from error


EXCLUDED = "PsybciExcluded"


class Identity(NamedTuple):
    """An identified origin. A file that cannot be read has its `fault`, and its bytes' checksum."""

    origin: Provenance
    simulated: bool = False
    fault: str = ""


def identify_file(path: Path, how: ReadOptions = DEFAULT_READ_OPTIONS) -> Identity:
    """Identify a file. Most can be read without `how`, and are then read only once."""
    found = _identify_as_it_is(path)
    return _identify(path, how) if found.fault and how != DEFAULT_READ_OPTIONS else found


def identify_run(folder: Path) -> Identity:
    """Identify a run, even that of a withdrawn person, whose copies must be recognised."""
    return _identify_record(folder / XDF_FILE)


def read_exclusion(path: Path) -> str:
    """Return the reason for which an exported run was excluded, from its BIDS sidecar."""
    sidecar = path.with_suffix(".json")
    content = sidecar.read_bytes() if sidecar.is_file() else b""
    if EXCLUDED.encode() not in content:
        return ""
    try:
        return str(json.loads(content).get(EXCLUDED, ""))
    except ValueError as error:
        raise PsybciError(f"{sidecar} may exclude it, but is not JSON: {error}.") from error


@until_changed
def _identify_as_it_is(path: Path) -> Identity:
    return _identify(path, DEFAULT_READ_OPTIONS)


def _identify(path: Path, how: ReadOptions) -> Identity:
    try:
        # Whoever uses the file tells its warnings.
        with quietly():
            recording = read_eeg_file(path, replace(how, needs_events=False))
    except PsybciError as error:
        checksum = hash_file(path) if path.is_file() else ""
        return Identity(Provenance(fingerprint=checksum), fault=str(error))
    return Identity(recording.identified(all_channels=True), recording.simulated)


@until_changed
def _identify_record(record: Path) -> Identity:
    try:
        recording = Run(record.parent, conducting=True).recording()
    except PsybciError as error:
        return Identity(Provenance(), fault=str(error))
    return Identity(recording.identified(all_channels=True), recording.simulated)
