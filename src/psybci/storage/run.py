"""A stored run. The XDF file is the record; the tables beside it are made from it."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial
from itertools import count, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from psybci.acquisition.headers import Header
from psybci.acquisition.lsl.xdf import read_stream_header, read_xdf
from psybci.acquisition.rig.settings import MAX_SIDE_STREAMS
from psybci.acquisition.streams.behaviour import read_other_channels, read_stream_channels
from psybci.acquisition.streams.layout import EegLayout, RunSetup
from psybci.acquisition.streams.retiming import Retimer, read_counter
from psybci.core.events import Decision, Marker, add_endings
from psybci.core.recording import Floats, Provenance, Recording, Series, format_reference
from psybci.core.settings import flatten_sections, format_value
from psybci.decoding.epochs import ClockMap, GapFiller
from psybci.errors import PsybciError, warn_once
from psybci.framework.paradigm import PARADIGMS
from psybci.stimuli.display import find_late_flips
from psybci.storage.manifest import FILE, Manifest, find_changed_files, read_manifest
from psybci.storage.protocols import StoredProtocol
from psybci.storage.register.owners import Owner, name_study
from psybci.storage.register.person import XDF_FILE, encode_id, id_key, read_place
from psybci.storage.register.runs import RunRecord, drop_moved_notes
from psybci.storage.register.study import Register

if TYPE_CHECKING:
    from psybci.calibration.model import Model


def plan_origin(
    subject: str, protocol: StoredProtocol, refresh_hz: float | None, stimuli: Mapping[str, str]
) -> Provenance:
    """Return the origin that a run of this protocol will have.

    `stimuli` are the hashes of the stimulus files, where those were kept.
    """
    keys: tuple[str, ...] = ()
    # A run opens without its plugin.
    with contextlib.suppress(PsybciError):
        keys = (*PARADIGMS[protocol.paradigm].protocol_type.stimulus_keys, "appearance")
    stimulus = {
        key: format_value(value)
        for key, value in flatten_sections(protocol.model_dump(mode="json")).items()
        if key in keys or key.partition(".")[0] in keys
    }
    if stimuli:
        stimulus["The stimulus files' hash"] = " ".join(value[:8] for value in stimuli.values())
    return Provenance(
        subject=subject,
        protocol=protocol.name,
        stimulus=stimulus,
        refresh_hz=refresh_hz,
        lag_s=protocol.amplifier.lag_s,
    )


def make_origin(manifest: Manifest) -> Provenance:
    protocol, rig = manifest.protocol, manifest.rig
    ran = {
        "run": manifest.id,
        "whole_run": True,
        "reference": format_reference(rig.eeg.reference),
        "family": manifest.family,
        "phase": manifest.phase,
        "decoder": protocol.decoder.model_dump(mode="json"),
    }
    planned = plan_origin(manifest.subject, protocol, rig.refresh_hz, manifest.stimuli)
    return planned.model_copy(update=ran)


def add_owner(origin: Provenance, owner: Owner) -> Provenance:
    """Return an origin with what lets a withdrawal reach whatever is made from its EEG."""
    studies = tuple(name_study(root) for root in owner.list_studies())
    return origin.model_copy(update={"person": encode_id(owner.subject), "studies": studies})


def trace_run(origin: Provenance, folder: Path, manifest: Manifest) -> Provenance:
    """Return a run's origin with its owner. A resampled run's EEG is that of another person."""
    if manifest.resampled_from:
        source = manifest.resampled_from[0]
        return origin.model_copy(update={"person": source.person, "studies": source.studies})
    return add_owner(origin, RunRecord(folder).owner)


def describe_setup(manifest: Manifest) -> RunSetup:
    """Return what a run sends in its first marker.

    Other computers can read that, so it names neither the participant nor the condition.
    """
    unnamed = {"subject": "", "protocol": "", "stimulus": {}, "whole_run": False}
    origin, rig = make_origin(manifest).model_copy(update=unnamed), manifest.rig
    return RunSetup(origin=origin, eeg=rig.eeg, lag_s=rig.lag_s, sound_lag_s=rig.sound_lag_s)


def restore_origins(model: "Model", path: Path) -> "Model":
    """Give a model of format 1 the origin of the run that it lies in, or beside."""
    for folder in (path.parent, path.with_name(path.name.removesuffix("_model.json"))):
        with contextlib.suppress(PsybciError):
            if not model.origins and model.trained_on:
                origin = make_origin(read_manifest(folder)).model_copy(update={"run": ""})
                return model.model_copy(update={"origins": (origin,)})
    return model


MODEL_FILE = "model.json"
ADAPTED_FILE = "adapted.json"
UNDO_FILE = "undo.json"
START_FILE = "start.json"
TEXT_FILE = "text.txt"
# The last samples of a run that is stopped may still be on their way.
EEG_SLACK_S = 0.5
EEG, MARKERS, FLIPS, DECISIONS = 1, 2, 3, 4


def create_folder(out: Path, subject: str, protocol: str, phase: str, when: datetime) -> Path:
    """Make a run's folder, under a name that no other has."""
    parent = Register(out).person(subject).folder
    parent.mkdir(parents=True, exist_ok=True)
    name = f"{when:%Y-%m-%d_%H%M%S}_{re.sub(r'[^A-Za-z0-9-]+', '-', protocol)}_{phase}"
    for attempt in count(1):
        folder = parent / (name if attempt == 1 else f"{name}-{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def open_if_usable(folder: Path, conducting: bool = False) -> list["Run"]:
    """Open a run, unless it crashed before its first frame or before any EEG was stored."""
    if not conducting:
        RunRecord(folder).check_may_show()
    try:
        run = Run(folder, conducting=True)
    except PsybciError as error:
        warn_once([f"Left out: {error}"])
        return []
    return [run] if run.named("run_start") and run.markers_with_eeg else []


def check_named_once(folders: Sequence[Path]) -> None:
    if len({_identify(folder) for folder in folders}) < len(folders):
        raise PsybciError(
            "A run is named twice, or with a copy of it, and would count twice. Give each once."
        )


def list_whole_runs(records: Iterable[RunRecord]) -> list[list[Path]]:
    """Return the parts of each run that any of these belongs to, once."""
    return list({_identify(record.parts[0]): record.parts for record in records}.values())


def open_whole(folders: Sequence[Path]) -> list[list["Run"]]:
    """Open the runs that these folders belong to. One that was resumed has several parts."""
    for folder in folders:
        read_manifest(folder)
    check_named_once(folders)
    # A run in one folder keeps the name by which it was given.
    given = {folder.resolve(): folder for folder in folders}
    runs = []
    for *earlier, last in list_whole_runs(map(RunRecord, folders)):
        parts = [run for part in earlier for run in open_if_usable(part)]
        runs.append([*parts, Run(last if earlier else given[last])])
    return runs


def group_parts(runs: Sequence["Run"]) -> list[list["Run"]]:
    """Group runs so that the parts of each resumed one are together."""
    ordered = sorted(runs, key=lambda run: len(run.manifest.continues))
    first_parts: dict[tuple[str, ...], Run] = {}
    first_of = {}
    for run in ordered:
        manifest = run.manifest
        name = manifest.continues[0] if manifest.continues else run.folder.resolve().name
        key = manifest.subject, manifest.visit, name
        first = first_parts.setdefault(key, run)
        first_of[run] = first if manifest.visit or manifest.continues else run
    found: dict[Run, list[Run]] = {first_of[run]: [] for run in runs}
    for run in ordered:
        found[first_of[run]].append(run)
    return list(found.values())


def _identify(folder: Path) -> tuple[str, ...]:
    place = read_place(folder / FILE)
    return place.id, *id_key(place.subject)


def name_model(calibration: Path, number: int = 1) -> Path:
    """Return the file of the model that was trained when a calibration run ended."""
    suffix = f"-{number}" if number > 1 else ""
    return calibration.with_name(f"{calibration.name}_model{suffix}.json")


def name_report(first_run: Path) -> Path:
    """Return the report's file for the session that began with this run."""
    name = re.sub(r"_calibration(?=(-\d+)?$)", "", first_run.name)
    return first_run.with_name(f"{name}_report.html")


@dataclass(frozen=True)
class RawEeg:
    """A run's EEG as it was received: (n_times, n_columns) in the stream's unit and clock."""

    samples: np.ndarray
    stamps: Floats
    clock_offsets: list[tuple[float, float]]
    header: Header


@contextmanager
def report_damage(*folders: Path) -> Iterator[None]:
    """Report an error as damage if a run's files have changed. Otherwise the fault is ours."""
    try:
        yield
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        changed = {folder: find_changed_files(folder) for folder in folders}
        if all(files == [] for files in changed.values()):
            raise
        for folder, files in changed.items():
            if files:
                raise PsybciError(
                    f"{folder} is damaged: {' and '.join(files)} changed after the run, and cannot "
                    f"be read ({error!r:.120})."
                ) from error
        names = " or ".join(str(folder) for folder, files in changed.items() if files is None)
        raise PsybciError(
            f"{names} cannot be read ({error!r:.120}). It has no checksums to tell whether it was "
            "damaged, or whether this is a fault in psybci."
        ) from error


class Run:
    """A stored run.

    Parameters
    ----------
    folder : pathlib.Path
        The run folder.
    conducting : bool, default False
        For the session that is recording it. Otherwise a run opens only if its participant has not
        withdrawn, and is not blinded.

    Attributes
    ----------
    manifest : Manifest
        What ran, on what, and how it ended.
    markers : list of Marker
        In time order.
    decisions : list of Decision
        What the decoder selected live.
    """

    def __init__(self, folder: Path, *, conducting: bool = False) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        if not conducting:
            RunRecord(folder).check_may_show()
        streams = read_xdf(folder / XDF_FILE, [MARKERS, FLIPS, DECISIONS])
        with self.reading():
            texts, times = streams[MARKERS]["time_series"], streams[MARKERS]["time_stamps"].tolist()
            markers = [Marker.from_json(row[0], t) for row, t in zip(texts, times, strict=True)]
            self.markers = add_endings(drop_moved_notes(markers, folder))
            self.decisions = self.concluded(
                Decision.from_json(row[0]) for row in streams[DECISIONS]["time_series"]
            )
            self.frames = np.ravel(streams[FLIPS]["time_series"]).astype(int)
            self.flip_times: Floats = streams[FLIPS]["time_stamps"]
            self.late = find_late_flips(self.flip_times, self.manifest.rig.refresh_hz)

    def reading(self) -> AbstractContextManager[None]:
        return report_damage(self.folder)

    def named(self, *names: str) -> list[Marker]:
        """Return the markers with any of these names."""
        return [marker for marker in self.markers if marker.name in names]

    @property
    def task_data(self) -> Mapping[str, Any]:
        """What the marker that opens the run says."""
        if not self.markers or self.markers[0].name != "run_start":
            raise PsybciError(f"{self.folder} ended before its first frame, so it holds no task.")
        return self.markers[0].data

    def concluded(self, decisions: Iterable[Decision]) -> list[Decision]:
        """Return the decisions of the trials that ran to their end, in order."""
        ended = {marker.data["selection"] for marker in self.named("trial_end")}
        return sorted((d for d in decisions if d.selection in ended), key=lambda d: d.selection)

    @property
    def complete(self) -> bool:
        """Whether the task ran to its end, and a calibration's EEG was stored up to there."""
        ended = self.named("farewell") or any(m.data.get("complete") for m in self.named("run_end"))
        lost = self.markers[len(self.markers_with_eeg) :]
        return bool(ended) and not any(m.name in ("trial_end", "eyes_open") for m in lost)

    @cached_property
    def markers_with_eeg(self) -> list[Marker]:
        """The markers up to the EEG's end. A full disk or a crash can keep markers and lose EEG."""
        if self.manifest.phase == "online" or self.manifest.ending in ("finished", "stopped"):
            return self.markers
        try:
            end, clock = self.timeline.stamps[-1] + EEG_SLACK_S, self.clock()
        except PsybciError:
            return []
        return list(takewhile(lambda marker: clock.to_stream(marker.time) <= end, self.markers))

    @cached_property
    def eeg(self) -> RawEeg:
        return self._read_eeg(stamps_only=False)

    @cached_property
    def timeline(self) -> RawEeg:
        """The EEG with at least its counter. The rest of a long run takes hundreds of megabytes."""
        return self.eeg if "eeg" in vars(self) else self._read_eeg(stamps_only=True)

    def _read_eeg(self, stamps_only: bool) -> RawEeg:
        counter = self.manifest.rig.eeg.counter
        columns: list[int] | None = None
        if stamps_only:
            columns = [] if counter is None else [counter]
        stream = read_xdf(self.folder / XDF_FILE, [EEG], columns)[EEG]
        offsets = list(zip(stream["clock_times"], stream["clock_values"], strict=True))
        stamps = stream["time_stamps"]
        if not len(stamps) or not np.isfinite(stamps).all():
            raise PsybciError(f"{self.folder} has no EEG, or its stamps are damaged.")
        return RawEeg(stream["time_series"], stamps, offsets, read_stream_header(stream))

    @cached_property
    def sample_times(self) -> Floats:
        """When each sample was taken, as the online decoder found it."""
        layout, eeg = self.manifest.rig.eeg, self.timeline
        if layout.counter is not None and eeg.samples.shape[1] == 1:
            layout = replace(layout, counter=0)
        return Retimer(layout).times(eeg.stamps, read_counter(layout, eeg.samples))

    def clock(self) -> ClockMap:
        clock = ClockMap(self.manifest.rig.lag_s)
        for measurement in self.timeline.clock_offsets:
            clock.add(*measurement)
        return clock

    @property
    def layout(self) -> EegLayout:
        """How its samples become true volts. The manifest has how its decoder read them."""
        return self.manifest.rig.eeg.with_scales(self.eeg.header)

    def recording(self) -> Recording:
        with self.reading():
            layout = self.layout
            referencer = layout.new_referencer()
            data = layout.to_volts(self.eeg.samples, referencer=referencer)
            times = self.sample_times
            task = self.markers[0].data if self.markers else {}
            cued: dict[str, Any] = {
                "classes": task.get("choices", ()),
                "levels": task.get("levels", {}),
            }
            origin = Provenance(**dict(make_origin(self.manifest)) | cued)
        origin = trace_run(origin, self.folder, self.manifest)
        clock = self.clock()
        if layout.counted:
            data, times = GapFiller(layout.sfreq)(data, times)
        return Recording(
            name=str(self.folder),
            data=data,
            times=times,
            sfreq=layout.sfreq,
            ch_names=layout.ch_names,
            markers=tuple(
                replace(m, time=clock.to_stream(m.time))
                for m in map(self.manifest.rig.aligned, self.markers)
            ),
            simulated=self.manifest.simulated,
            origin=origin,
            warnings=tuple(layout.list_left_out(referencer)),
            read_behaviour=partial(_read_behaviour, self.folder),
        )


def _read_behaviour(folder: Path) -> dict[str, Series]:
    """Read a run's other signals anew, so that a recording need not keep the raw samples."""
    run = Run(folder, conducting=True)
    found = read_other_channels(run.manifest.rig.eeg, run.eeg.samples, run.sample_times)
    sides = range(DECISIONS + 1, DECISIONS + 1 + MAX_SIDE_STREAMS)
    for stream in read_xdf(folder / XDF_FILE, sides, needed=False).values():
        stamps = stream["time_stamps"]
        if len(stream["clock_times"]):
            stamps = stamps + np.interp(stamps, stream["clock_times"], stream["clock_values"])
        on_eeg_clock = np.array(list(map(run.clock().to_stream, stamps.tolist())))
        found |= read_stream_channels(
            read_stream_header(stream), stream["time_series"], on_eeg_clock
        )
    return found
