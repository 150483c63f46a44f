"""Splitting LabRecorder's file of a visit into run folders, by the log of psybci's recorder."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.files.labrecorder import load_streams
from psybci.acquisition.headers import (
    LOG_STREAM,
    make_decision_header,
    make_flip_header,
    make_marker_header,
)
from psybci.acquisition.lsl.xdf import (
    XdfWriter,
    list_stream_names,
    mark_as_lossy,
    read_stream_header,
)
from psybci.analysis.privacy import HOW_TO_ASK, INCLUDED
from psybci.analysis.task import TASKS, read_task
from psybci.core.privacy import is_free
from psybci.core.recording import Floats, Provenance
from psybci.errors import PsybciError, log_warnings
from psybci.framework.task import KIND_KEY
from psybci.storage.listing import Identity, locate_file, read_entity
from psybci.storage.manifest import Manifest, add_checksums
from psybci.storage.recordings import check_file
from psybci.storage.register.owners import link_to_studies, note_output
from psybci.storage.register.person import XDF_FILE
from psybci.storage.run import DECISIONS, EEG, FLIPS, MARKERS, Run, add_owner, create_folder
from psybci.storage.run_log import TAIL_S, Checksum
from psybci.storage.tables import write_tables

TOO_LATE = (
    "Name the EEG with --stream to convert the whole file to FIF, and set "
    "lsl.wait_for_recorder=true next time."
)


@dataclass(frozen=True)
class LoggedRun:
    """One run in the file. `log` has its entries by kind, each with its time."""

    markers: list[tuple[str, float]]
    log: dict[str, list[tuple[Any, float]]]
    process: str

    @property
    def task(self) -> dict[str, Any]:
        return dict(json.loads(self.markers[0][0]))

    @property
    def origin(self) -> Provenance:
        return Provenance(**self.task.get("setup", {}).get("origin", {}))

    def get(self, kind: str) -> Any:
        return self.log[kind][0][0] if kind in self.log else None


def is_logged(path: Path) -> bool:
    """Return whether a file is XDF with the log of psybci's recorder."""
    is_xdf = path.is_file() and path.suffix.lower() == ".xdf"
    return is_xdf and LOG_STREAM in list_stream_names(path)


def split_visit(path: Path, out: Path, with_text: bool) -> tuple[list[Run], list[str]]:
    """Write a folder for each whole run in the file, and return those with the warnings."""
    file = _VisitFile(path, with_text)
    if not file.runs:
        return [], []
    if any(out.glob("sub-*")):
        raise PsybciError(f"{out} holds participants already. Choose a new folder with -o.")
    owners = [check_file(path, Identity(run.origin)).owner for run in file.runs]
    subject = read_entity(locate_file(path), "sub")
    runs = [file.write(run, out, subject or "anonymous") for run in file.runs]
    if subject:
        origins = [
            add_owner(run.origin, owner) for run, owner in zip(file.runs, owners, strict=True)
        ]
        link_to_studies(out.resolve(), origins)
        note_output([out], owners)
    if any(is_free(run.task) for run in file.runs):
        file.warnings.append(INCLUDED)
    return runs, log_warnings(f"{path.name}: {warning}" for warning in file.warnings)


class _VisitFile:
    """LabRecorder's file, and the `runs` that can be made from it. `warnings` name the others."""

    def __init__(self, path: Path, with_text: bool) -> None:
        self.warnings: list[str] = []
        try:
            self._streams = load_streams(path, self.warnings, synchronize_clocks=False)
            found = sorted(self._find_runs(), key=lambda run: run.markers[0][1])
        except PsybciError:
            raise
        except Exception as error:  # pyxdf has no error type of its own
            raise PsybciError(f"Cannot read {path} as XDF: {error!r:.120}.") from error
        self.runs = []
        for number, run in enumerate(found, 1):
            if cause := self._explain_lack(run, with_text):
                self.warnings.append(f"Run {number} of {len(found)} is left out. {cause}")
            else:
                self.runs.append(run)

    def write(self, run: LoggedRun, out: Path, subject: str) -> Run:
        """Write a run's folder. Its manifest says what the file lacks of it."""
        manifest = Manifest.model_validate(run.get("manifest") | {"subject": subject})
        started = datetime.fromisoformat(manifest.started)
        folder = create_folder(out, subject, manifest.protocol.name, manifest.phase, started)
        manifest.write(folder)
        xdf = XdfWriter(folder / XDF_FILE)
        lacks = [
            *self._write_eeg(xdf, run),
            *self._write_events(xdf, run),
            *self._write_others(xdf, run, manifest.protocol.amplifier.also_record),
        ]
        xdf.close()
        self.warnings += [f"{folder.name}: {lack}" for lack in lacks]
        made = Run(folder, conducting=True)
        ending = "unknown"
        if made.named("run_end"):
            ending = "finished" if made.complete else "stopped"
        ended = {"ending": ending, "warnings": [*manifest.warnings, *lacks]}
        made.manifest = add_checksums(manifest.model_copy(update=ended), folder)
        made.manifest.write(folder)
        write_tables(made, read_task(made).tables(made))
        return made

    def _find_streams(self, name: str, process: str = "") -> list[Any]:
        """Return the streams of that name. Those of one process have ids that end alike."""
        headers = ((read_stream_header(stream), stream) for stream in self._streams)
        return [s for h, s in headers if h.name == name and h.source_id.endswith(process)]

    def _find_runs(self) -> Iterator[LoggedRun]:
        logs: dict[str, Any] = defaultdict(lambda: defaultdict(list))
        for stream in self._find_streams(LOG_STREAM):
            for text, time in _list_texts(stream):
                entry = json.loads(text)
                logs[entry["run"]][entry["kind"]].append((entry["value"], time))
        for stream in self._find_streams(make_marker_header().name):
            parts: list[list[tuple[str, float]]] = []
            for marker in _list_texts(stream):
                if not parts or json.loads(marker[0])["event"] == "run_start":
                    parts.append([])
                parts[-1].append(marker)
            process = read_stream_header(stream).source_id.rpartition("-")[2]
            for markers in parts:
                run = json.loads(markers[0][0]).get("setup", {}).get("origin", {}).get("run")
                yield LoggedRun(markers, logs[run], process)

    def _explain_lack(self, run: LoggedRun, with_text: bool) -> str:
        if "withheld" in run.task:
            return "It is free writing, which stays in its participant's folder."
        if is_free(run.task) and not with_text:
            return f"It is free writing. {HOW_TO_ASK}"
        if not all(map(run.get, ("manifest", "first_stamp", "clock_offset"))):
            return f"It began before the recording. {TOO_LATE}"
        kind = run.task.get(KIND_KEY, "")
        section = TASKS[kind].needed_section if kind in list(TASKS) else ""
        if section and section not in run.get("manifest")["protocol"]:
            return f"Its {section} was not sent. {TOO_LATE}"
        if not self._find_eeg(run):
            return "The file has none of its EEG."
        return ""

    def _find_eeg(self, run: LoggedRun) -> tuple[Any, slice] | None:
        """Return its stream, and the samples that psybci's recorder stored."""
        name, first = run.get("manifest")["rig"]["eeg"]["stream"], run.get("first_stamp")
        # The log of a run that crashed has no end.
        last = run.get("last_stamp") or run.markers[-1][1] + TAIL_S - run.get("clock_offset")[1]
        checksum = run.get("checksum")
        for stream in self._find_streams(name, run.get("source_id")):
            stamps = stream["time_stamps"]
            # An app may give all samples of a chunk one stamp.
            for start in np.flatnonzero(stamps == first).tolist() if checksum else ():
                span = slice(start, start + checksum["n_samples"])
                if _compute_checksum(stream, span) == checksum:
                    return stream, span
            within = np.flatnonzero((stamps >= first) & (stamps <= last))
            if len(within):
                return stream, slice(within[0], within[-1] + 1)
        return None

    def _write_eeg(self, xdf: XdfWriter, run: LoggedRun) -> Iterator[str]:
        stream, span = self._find_eeg(run) or ({}, slice(0))
        xdf.add_stream(EEG, mark_as_lossy(read_stream_header(stream).to_xml()))
        xdf.add_samples(EEG, stream["time_series"][span], stream["time_stamps"][span])
        for (stream_time, offset), _ in run.log["clock_offset"]:
            xdf.add_clock_offset(EEG, stream_time, offset)
        found, stored = _compute_checksum(stream, span), run.get("checksum")
        if not stored:
            yield "The recording ends before the run does."
        elif found != stored:
            yield (
                f"The file has {found['n_samples']} samples where psybci stored "
                f"{stored['n_samples']}, or other stamps, so its results may differ."
            )

    def _write_events(self, xdf: XdfWriter, run: LoggedRun) -> Iterator[str]:
        headers = {
            MARKERS: make_marker_header(),
            FLIPS: make_flip_header(),
            DECISIONS: make_decision_header(),
        }
        for number, header in headers.items():
            xdf.add_stream(number, header.to_xml())
            xdf.add_clock_offset(number, run.markers[0][1], 0.0)
        for text, time in run.markers:
            xdf.add_text(MARKERS, text, time)
        for decision, time in run.log["decision"]:
            xdf.add_text(DECISIONS, json.dumps(decision), time)
        flips = self._find_streams(make_flip_header().name, run.process)
        if not flips:
            yield "The file has no psybci-flips, so dropped frames are not known."
        for stream in flips:
            stamps = stream["time_stamps"]
            own = (stamps >= run.markers[0][1]) & (stamps <= run.markers[-1][1])
            xdf.add_samples(FLIPS, stream["time_series"][own], stamps[own])

    def _write_others(self, xdf: XdfWriter, run: LoggedRun, names: Sequence[str]) -> Iterator[str]:
        """Write the streams of `amplifier.also_record`, on the markers' clock."""
        markers = self._find_streams(make_marker_header().name, run.process)[0]
        headers = [(read_stream_header(stream), stream) for stream in self._streams]
        for number, name in enumerate(names, DECISIONS + 1):
            meant = [(h, s) for h, s in headers if h.name == name]
            if not meant:
                meant = [(h, s) for h, s in headers if h.kind.casefold() == name.casefold()]
            if len(meant) != 1:
                yield f"The file has {len(meant)} streams for {name!r}, so that is left out."
                continue
            header, stream = meant[0]
            stamps = stream["time_stamps"] + _interpolate_offsets(stream, stream["time_stamps"])
            stamps -= _interpolate_offsets(markers, np.array([run.markers[0][1]]))
            own = (stamps >= run.markers[0][1] - TAIL_S) & (stamps <= run.markers[-1][1] + TAIL_S)
            xdf.add_stream(number, header.to_xml())
            if header.format != "string":
                xdf.add_samples(number, stream["time_series"][own], stamps[own])
                continue
            for n in np.flatnonzero(own).tolist():
                cells = [cell.encode() for cell in stream["time_series"][n]]
                xdf.add_text(number, cells, float(stamps[n]))


def _list_texts(stream: Any) -> list[tuple[str, float]]:
    rows = zip(stream["time_series"], stream["time_stamps"].tolist(), strict=True)
    return [(row[0], time) for row, time in rows]


def _compute_checksum(stream: Any, span: slice) -> dict[str, Any]:
    return Checksum().add(stream["time_series"][span], stream["time_stamps"][span]).to_json()


def _interpolate_offsets(stream: Any, stamps: Floats) -> Floats:
    """Return what to add to a stream's stamps to get LabRecorder's time."""
    if not len(stream["clock_times"]):
        return np.zeros(len(stamps))
    return np.asarray(np.interp(stamps, stream["clock_times"], stream["clock_values"]))
