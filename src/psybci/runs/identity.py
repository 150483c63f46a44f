"""What identifies the EEG in a run or a file, whatever its name and format."""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from psybci.acquisition.files import DEFAULT_READ_OPTIONS, read_eeg_file
from psybci.acquisition.files.base import ReadOptions
from psybci.data.provenance import Provenance
from psybci.errors import PsybciError, quietly
from psybci.register.caching import until_changed
from psybci.register.places import XDF_FILE
from psybci.runs.checksums import file_hash
from psybci.runs.folder import Run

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
        checksum = file_hash(path) if path.is_file() else ""
        return Identity(Provenance(fingerprint=checksum), fault=str(error))
    return Identity(recording.identified(all_channels=True), recording.simulated)


@until_changed
def _identify_record(record: Path) -> Identity:
    try:
        recording = Run(record.parent, conducting=True).recording()
    except PsybciError as error:
        return Identity(Provenance(), fault=str(error))
    return Identity(recording.identified(all_channels=True), recording.simulated)
