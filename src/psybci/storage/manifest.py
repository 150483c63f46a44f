"""A run's manifest: what ran, on what, and how it ended."""

import hashlib
import json
import platform
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from psybci.acquisition.rig.settings import Certificate
from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.registry import get_settings_type
from psybci.calibration.settings import DecoderSettings
from psybci.core.events import Marker, is_only_heard
from psybci.core.recording import Provenance
from psybci.core.spreadsheets import write_table
from psybci.core.textfiles import read_stored, write_stored
from psybci.errors import PsybciError
from psybci.framework.paradigm import PARADIGMS, Paradigm, Phase
from psybci.storage.protocols import StoredProtocol
from psybci.storage.register.person import MANIFEST, MANIFEST_FORMAT, MANIFEST_VERSION

FILE, FORMAT, VERSION = MANIFEST, MANIFEST_FORMAT, MANIFEST_VERSION

_PACKAGES = (
    "psybci",
    "psychopy-lib",
    "pylsl",
    "numpy",
    "scipy",
    "scikit-learn",
    "pyriemann",
    "mne",
)


class Rig(BaseModel):
    system: str = Field(default_factory=platform.platform)
    computer: str = ""
    source: str
    eeg: EegLayout
    display: str
    refresh_hz: float = Field(gt=0, le=10_000)
    screen: dict[str, Any]
    lag_s: float = Field(default=0.0, ge=-1, le=1)
    sound_lag_s: float | None = Field(default=None, ge=-1, le=1)
    triggers: dict[str, int] = {}
    certificate: Certificate = Certificate()

    @property
    def is_rehearsal(self) -> bool:
        """Whether the simulator also gave the key presses, which over LSL it does not."""
        return self.source.startswith(("sim", "like:"))

    def aligned(self, marker: Marker) -> Marker:
        """Move a sound's marker so that adding `lag_s` to it adds `sound_lag_s`."""
        if self.sound_lag_s in (None, self.lag_s) or not is_only_heard(marker):
            return marker
        return replace(marker, time=marker.time + (self.sound_lag_s or 0.0) - self.lag_s)


class StudyPlace(BaseModel):
    """A run's place in a design. Both numbers count from 1. Position 0 is no condition."""

    design: str
    visit: int
    condition: str
    position: int = 0
    group: str = ""


class Manifest(BaseModel):
    format: str = FORMAT
    format_version: int = VERSION
    id: str = ""
    subject: str
    family: str = Field(alias="paradigm")
    phase: Phase
    started: str
    ending: str = "unknown"
    seed: int
    simulated: bool
    fit_for_timing: bool
    flicker_confirmation: str | None
    model: str | None
    visit: str = ""
    study: StudyPlace | None = None
    number: int = 0
    stops_early: bool = False
    is_timing_test: bool = False
    earlier: list[str] = []
    continues: list[str] = []
    resampled_from: list[Provenance] = []
    protocol: StoredProtocol
    overrides: list[str]
    stimuli: dict[str, str] = {}
    plugins: dict[str, str] = {}
    warnings: list[str] = []
    n_strays: int = 0
    """The markers whose light a photodiode saw at another time."""
    durations: dict[str, dict[str, int | float]]
    rig: Rig
    versions: dict[str, str]
    checksums: dict[str, str] = {}

    @property
    def _paradigm(self) -> type[Paradigm]:
        """Its paradigm, or the plain one where a run is opened without its plugin."""
        if self.protocol.paradigm in PARADIGMS:
            return PARADIGMS[self.protocol.paradigm]
        return Paradigm

    @property
    def has_participant(self) -> bool:
        """Whether someone took part, which nobody does in a run of `psybci timing`."""
        return self._paradigm.has_participant and not self.is_timing_test

    @property
    def maker(self) -> str:
        return self.protocol.amplifier.maker or self.rig.eeg.maker

    @property
    def reference_site(self) -> str:
        return self.protocol.amplifier.reference_site or self.rig.eeg.reference_site

    @property
    def is_for_training(self) -> bool:
        return self.phase == "calibration" and self._paradigm.trains_model and self.has_participant

    @property
    def stand_in(self) -> str:
        """`simulated` or `resampled`, if the EEG is not the participant's own."""
        if not self.simulated:
            return ""
        return "resampled" if self.resampled_from else "simulated"

    def decoder_settings(self) -> DecoderSettings:
        return get_settings_type(self.family)(**self.protocol.decoder.model_dump())

    def write(self, folder: Path) -> None:
        write_stored(self, folder / FILE)


def read_manifest(folder: Path) -> Manifest:
    if not (folder / FILE).is_file():
        cause = (
            f"is not a run folder: it has no {FILE}. A run lies in OUT/sub-ID"
            if folder.exists()
            else "does not exist"
        )
        if folder.is_file() and folder.suffix.lower() == ".xdf":
            cause += ". `psybci import` makes runs of LabRecorder's file of a visit"
        raise PsybciError(f"{folder} {cause}.")
    return read_stored(Manifest, folder / FILE, FORMAT, VERSION)


def list_package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions


RECORD = ("recording.xdf", "model.json", "undo.json", "start.json")


def hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def add_checksums(manifest: Manifest, folder: Path) -> Manifest:
    """Return the manifest with the checksums of a run that has ended."""
    sums = {name: hash_file(folder / name) for name in RECORD if (folder / name).exists()}
    sums[FILE] = _hash_content(json.loads(manifest.model_dump_json(by_alias=True)))
    return manifest.model_copy(update={"checksums": sums})


def find_changed_files(folder: Path) -> list[str] | None:
    """Return the files that differ from their checksums, or None if the run has none."""
    try:
        content = json.loads((folder / FILE).read_bytes())
        sums = dict(content["checksums"])
    except (OSError, ValueError, LookupError, TypeError):
        return None
    now = {name: hash_file(folder / name) for name in RECORD if (folder / name).is_file()}
    now[FILE] = _hash_content(content)
    return [name for name, value in sums.items() if now.get(name) != value] if sums else None


def _hash_content(manifest: Mapping[str, Any]) -> str:
    """Hash a manifest's values, so that line ends and indents do not count."""
    values = {key: value for key, value in manifest.items() if key != "checksums"}
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


TABLE = "stimuli.tsv"
COPIES = "stimuli"
MAX_COPY_MB = 10


def hash_stimuli(files: Iterable[str]) -> dict[str, str]:
    return {file: hash_file(Path(file)) for file in files if file and Path(file).is_file()}


def keep_stimuli(folder: Path, known: dict[str, str], to_copy: Sequence[str]) -> None:
    """Write the table of the files in `known`, which has their hashes, and copy the small ones."""
    rows = []
    for file, value in known.items():
        copy = ""
        if file in to_copy and Path(file).stat().st_size <= MAX_COPY_MB * 2**20:
            copy = f"{COPIES}/{value[:16]}{Path(file).suffix}"
            (folder / COPIES).mkdir(exist_ok=True)
            shutil.copyfile(file, folder / copy)
        rows.append({"file": file, "sha256": value, "copy": copy})
    if rows:
        write_table(folder / TABLE, ("file", "sha256", "copy"), rows)
