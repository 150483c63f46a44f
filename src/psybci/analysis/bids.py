"""Runs as a BIDS data set, in BrainVision files."""

import gzip
import json
import re
import shutil
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any, cast

import mne_bids
import numpy as np

from psybci import __version__
from psybci.acquisition.files.base import SIMULATED
from psybci.acquisition.files.through_mne import export_origin
from psybci.acquisition.streams.behaviour import read_other_channels, read_pointer_axes
from psybci.analysis.conversion import COLUMNS, list_events, to_raw
from psybci.analysis.privacy import (
    EEG_TELLS,
    HOW_TO_ASK,
    INCLUDED,
    NOTICE,
    choose_export_notice,
    describe_free_writing,
    is_private,
    redact_protocol,
)
from psybci.core.events import GAP, Marker, MarkerData
from psybci.core.privacy import eeg_tells_text, has_free_writing, redact_markers, redact_recording
from psybci.core.progress import Progress
from psybci.core.recording import (
    Provenance,
    Recording,
    Series,
    label,
    make_distinct_labels,
    make_unique_label,
)
from psybci.core.spreadsheets import EMPTY, write_table
from psybci.core.textfiles import write_text
from psybci.errors import PsybciError, log_warnings
from psybci.storage.listing import EXCLUDED
from psybci.storage.manifest import COPIES
from psybci.storage.models import export_model
from psybci.storage.register.entries import ParticipantRecord
from psybci.storage.register.owners import link_to_studies, note_output
from psybci.storage.register.runs import RunRecord
from psybci.storage.run import MODEL_FILE, Run, add_owner
from psybci.storage.tables import is_touched_by_drop, list_own_columns
from psybci.storage.tracing import Tracer
from psybci.storage.withdrawal import read_model_origins

MAX_PHYSIO_HZ = 2000.0
_KINDS = {"eog": "eog|[lr]oc$", "ecg": "e[ck]g", "emg": "emg"}
_TABLES = ("frames.tsv", "control.tsv", "ranking.tsv", "review.tsv", "text.txt")
_PUBLIC_TABLES = ("frames.tsv",)
# BIDS keeps the word calibration for MEG.
_ACQUISITIONS = {"calibration": "training", "online": "online"}
_OF_A_RUN = {
    "value": "The trial type's number, which is the same in every file",
    "stim_file": "The picture or sound",
    "frame": "The flip that first showed the event, counted from 0",
    "dropped_frame": "1 if the event began late, or stayed on the screen too long",
    "hardware_timed": "1 if the keyboard timed the press",
}


def list_free_writing_notices(runs: Sequence[Run], with_text: bool) -> list[str]:
    """Return what an export of these runs does with their free writing, in words."""
    if not any(map(is_private, runs)):
        return []
    left_out = [] if with_text else [run for run in runs if eeg_tells_text(run.markers)]
    return [
        choose_export_notice(with_text),
        *(f"Left out: {run.folder.name} {EEG_TELLS}" for run in left_out),
    ]


def export_bids(
    runs: Sequence[Run],
    root: Path,
    progress: Progress,
    authors: Sequence[str] = (),
    with_text: bool = False,
) -> list[Path]:
    """Write runs as a data set, without their free writing unless `with_text`.

    A day or a design's visit is a session, and the protocol or the condition is the task.
    """
    if root.exists() and any(root.iterdir()):
        raise PsybciError(f"{root} is not empty. Give a new folder for the BIDS data set.")
    private = [run for run in runs if is_private(run)]
    withheld = [] if with_text else private
    runs = [run for run in runs if with_text or not eeg_tells_text(run.markers)]
    if not runs:
        raise PsybciError(f"Each of these runs {EEG_TELLS} {HOW_TO_ASK}")
    owners = {run: RunRecord(run.folder).owner for run in runs}
    people = {run: owner.subject for run, owner in owners.items()}
    if len({label(subject).lower() for subject in people.values()}) < len({*people.values()}):
        raise PsybciError(
            "Two subject ids differ only in case, - or _, which BIDS cannot keep apart."
        )
    tasks = make_distinct_labels(map(_name_task, runs))
    root.mkdir(parents=True, exist_ok=True)
    note_output([root], owners.values())
    origins = [add_owner(Provenance(run=run.manifest.id), owners[run]) for run in runs]
    link_to_studies(root.resolve(), origins)
    free_ids = {run.manifest.id for run in private if has_free_writing(run.markers)}
    tracer = Tracer()
    counts: Counter[tuple[str, ...]] = Counter()
    written: list[Path] = []
    measured: dict[Path, Run] = {}
    days = sorted({(people[r], r.manifest.started[:10]) for r in runs if not r.manifest.study})
    markers = (run.markers if with_text else redact_markers(run.markers) for run in runs)
    kinds = {m.data.get("trial_type", m.name) for own in markers for m in own}
    codes = {name: n for n, name in enumerate([*sorted(kinds), GAP], 1)}
    for run in sorted(runs, key=lambda run: (run.manifest.started, run.folder.name)):
        progress("Exporting", len(written), len(runs))
        manifest = run.manifest
        # A date would help to identify the participant.
        day = sum(who == people[run] and date <= manifest.started[:10] for who, date in days)
        session = str(manifest.study.visit) if manifest.study else f"day{day}"
        names = people[run], session, tasks[_name_task(run)], _ACQUISITIONS[manifest.phase]
        labels = tuple(map(label, names))
        counts[labels] += 1
        place = mne_bids.BIDSPath(
            *labels, run=counts[labels], datatype=_choose_datatype(run), root=root
        )
        file = _write_run(run, place, codes, with_text)
        copy_tables(root, file, run, withheld)
        copy_model(root, file, run, None if with_text else free_ids, tracer)
        written.append(file)
        if manifest.rig.eeg.impedances:
            # The runs of a session's acquisition share one table.
            table = place.copy().update(task=None, run=None, suffix="electrodes", extension=".tsv")
            measured.setdefault(table.directory / table.basename, run)
    write_electrodes(measured)
    progress("Exporting", len(runs), len(runs))
    _write_participants(root, people)
    write_answers(root, people)
    if private:
        with (root / "README").open("a", encoding="utf-8") as readme:
            readme.write(f"\n{INCLUDED if with_text else NOTICE}\n")
    if not authors:
        log_warnings(["The data set names no authors. Give each with --author."])
    made_by = [{"Name": "psybci", "Version": __version__}]
    simulated = any(run.manifest.simulated for run in runs)
    name = "psybci runs (simulated)" if simulated else "psybci runs"
    mne_bids.make_dataset_description(
        path=root,
        name=name,
        authors=list(authors) or None,
        generated_by=made_by,
        overwrite=True,
        verbose="error",
    )
    return written


def _name_task(run: Run) -> str:
    return run.manifest.study.condition if run.manifest.study else run.manifest.protocol.name


def _choose_datatype(run: Run) -> str:
    protocol = run.manifest.protocol
    kind = protocol.amplifier.electrodes
    return "ieeg" if (protocol.purpose if kind == "auto" else kind) == "ecog" else "eeg"


def _write_run(
    run: Run, place: mne_bids.BIDSPath, codes: Mapping[str, int], with_text: bool
) -> Path:
    recording, protocol = run.recording(), run.manifest.protocol
    withhold = has_free_writing(run.markers) and not with_text
    if withhold:
        recording = redact_recording(recording)
    rows = list_events(recording, run.manifest.rig.refresh_hz)
    files = copy_stimuli(place.root, run)
    for row in rows:
        row["value"], row["stim_file"] = codes[row["trial_type"]], files.get(row.get("item", ""))
        if "frame" in row:
            marker = Marker("", 0, cast(MarkerData, row), row["frame"])
            row["dropped_frame"] = is_touched_by_drop(run, marker)
    # BrainVision cannot hold NaN, and its marker file not every symbol, so that gets the values.
    finite = replace(recording, data=np.nan_to_num(recording.data, posinf=0, neginf=0))
    raw = to_raw(finite, [], "ecog" if place.datatype == "ieeg" else "eeg")
    mains = protocol.simulator.mains_hz if recording.simulated else protocol.amplifier.mains_hz
    raw.info["line_freq"] = mains or None
    # The eyes' channels tell where they looked, and a trigger channel what was wanted.
    if not withhold:
        add_other_channels(raw, run, recording)
    events = np.array([(row["sample"], 0, row["value"]) for row in rows], int).reshape(-1, 3)
    known = {row["trial_type"]: row["value"] for row in rows}
    with warnings.catch_warnings():
        # Channels that are no voltage are stored as they are.
        warnings.filterwarnings("ignore", "Encountered unsupported non-voltage")
        done = mne_bids.write_raw_bids(
            raw, place, events, known, format="BrainVision", allow_preload=True, verbose="error"
        )
    _write_events(done.copy().update(suffix="events", extension=".tsv").fpath, rows, known)
    _complete_sidecar(done, run, recording, with_text)
    file = Path(done.fpath)
    write_physio(file, run, recording)
    return file


def _write_events(table: Path, rows: list[dict[str, Any]], codes: Mapping[str, int]) -> None:
    columns = (
        COLUMNS | _OF_A_RUN | dict.fromkeys(list_own_columns(rows), "From the table of stimuli")
    )
    write_table(table, list(columns), rows)
    described: dict[str, Any] = {
        name: {"Description": words}
        for name, words in columns.items()
        if name not in ("onset", "duration", "stim_file")
    }
    described["value"]["Levels"] = {str(code): name for name, code in codes.items()}
    write_text(table.with_suffix(".json"), json.dumps(described, indent=2))


def _complete_sidecar(
    place: mne_bids.BIDSPath, run: Run, recording: Recording, with_text: bool
) -> None:
    protocol, title = run.manifest.protocol, "iEEG" if place.datatype == "ieeg" else "EEG"
    about = f"{protocol.summary}. {protocol.citation}"
    fields: dict[str, Any] = {
        "TaskDescription": f"{about}. {SIMULATED}" if recording.simulated else about,
        # MNE-BIDS takes the maker from the file format.
        "Manufacturer": run.manifest.maker or "n/a",
        f"{title}Reference": _describe_reference(run, recording),
        f"{title}Ground": protocol.amplifier.ground_site or "n/a",
    }
    if why := RunRecord(run.folder).exclusion:
        fields[EXCLUDED] = why
    fields |= describe_free_writing(recording, with_text) | export_origin(recording)
    mne_bids.update_sidecar_json(place.copy().update(extension=".json"), fields, verbose="error")


def _describe_reference(run: Run, recording: Recording) -> str:
    named = ", ".join(run.manifest.rig.eeg.reference) or run.manifest.reference_site or "n/a"
    # A run's only warnings are of electrodes that were left out of its reference.
    return " ".join([f"{named}.", *recording.warnings]) if recording.warnings else named


def _write_participants(root: Path, people: Mapping[Run, str]) -> None:
    rows: dict[str, dict[str, Any]] = {}
    for run, subject in people.items():
        name, place = f"sub-{label(subject)}", run.manifest.study
        person = RunRecord(run.folder).person.record
        # BIDS asks that no age above 89 is given, since so few people have it.
        age = person.age and min(person.age, 89)
        row = rows.setdefault(name, {"participant_id": name, **person.model_dump(), "age": age})
        row["group"] = row.get("group") or (place and place.group)
    about = {
        key: {"Description": str(field.description)}
        for key, field in ParticipantRecord.model_fields.items()
    }
    about["age"]["Units"] = "year"
    about["group"] = {"Description": "The design's group."}
    write_table(
        root / "participants.tsv", ("participant_id", *about), (rows[name] for name in sorted(rows))
    )
    write_text(root / "participants.json", json.dumps(about, indent=2))


def add_other_channels(raw: Any, run: Run, recording: Recording) -> None:
    """Add the amplifier's further inputs. Those that are no voltage keep their own numbers."""
    layout = run.layout
    for name, series in read_other_channels(layout, run.eeg.samples, run.sample_times).items():
        kind = next((k for k, pattern in _KINDS.items() if re.search(pattern, name, re.I)), "misc")
        values = np.interp(recording.times, series.times, np.nan_to_num(series.values))
        values *= 1.0 if kind == "misc" else layout.volts_per_unit[0]
        one = replace(recording, data=values[None], ch_names=(name,), marked_bad=())
        raw.add_channels([to_raw(one, [], kind)], force_update_info=True)


def write_physio(file: Path, run: Run, recording: Recording) -> None:
    """Write the pointer and each further stream at even steps, beside the EEG's `file`."""
    own, groups = run.manifest.rig.eeg.all_names, dict[str, dict[str, Series]]()
    for name, series in recording.read_behaviour().items():
        if name not in own:
            groups.setdefault(name.partition("/")[0], {})[name.rpartition("/")[2]] = series
    if axes := read_pointer_axes(recording.markers):
        groups["pointer"] = axes
    labels = make_distinct_labels(groups)
    for name, group in groups.items():
        stamps = next(iter(group.values())).times
        if len(stamps) < 2:
            continue
        sfreq = min(round(1 / max(float(np.median(np.diff(stamps))), 1e-6), 3), MAX_PHYSIO_HZ)
        times = np.arange(stamps[0], stamps[-1], 1 / sfreq)
        stem = f"{file.stem.rpartition('_')[0]}_recording-{labels[name]}_physio"
        rows = np.column_stack([series.at(times) for series in group.values()])
        text = "".join("\t".join(f"{v:.8g}" for v in row) + "\n" for row in rows)
        file.with_name(f"{stem}.tsv.gz").write_bytes(
            gzip.compress(text.replace("nan", EMPTY).encode(), mtime=0)
        )
        about = {"SamplingFrequency": sfreq, "StartTime": times[0] - recording.times[0]}
        write_text(file.with_name(f"{stem}.json"), json.dumps(about | {"Columns": list(group)}))


def write_electrodes(first_runs: Mapping[Path, Run]) -> None:
    """Write the impedances of each run to its `electrodes.tsv`. No positions were measured."""
    for table, run in first_runs.items():
        is_ieeg, impedances = table.parent.name == "ieeg", run.manifest.rig.eeg.impedances
        kohm = impedances.kohm if impedances else {}
        names = dict.fromkeys([*run.manifest.rig.eeg.ch_names, *kohm])
        columns = ["name", "x", "y", "z", *(["size"] if is_ieeg else []), "impedance"]
        write_table(table, columns, ({"name": n, "impedance": kohm.get(n)} for n in names))
        # For iEEG, MNE-BIDS has written it.
        if not is_ieeg:
            system = {
                "EEGCoordinateSystem": "Other",
                "EEGCoordinateUnits": EMPTY,
                "EEGCoordinateSystemDescription": "No positions were measured.",
            }
            name = table.name.replace("electrodes.tsv", "coordsystem.json")
            write_text(table.with_name(name), json.dumps(system, indent=2))


def copy_stimuli(root: Path, run: Run) -> dict[str, str]:
    """Copy a run's stimuli, and return each one's name in `stimuli/` by its original name."""
    found = {}
    for file, value in run.manifest.stimuli.items():
        name = PureWindowsPath(file).name
        copy = run.folder / COPIES / f"{value[:16]}{Path(name).suffix}"
        if copy.is_file():
            (root / "stimuli").mkdir(exist_ok=True)
            shutil.copyfile(copy, root / "stimuli" / copy.name)
            # Two folders may each have a file of that name.
            found[name] = "" if name in found else copy.name
        elif value:
            log_warnings([f"The run has no copy of {name}, so the export lacks it."])
    return found


def copy_tables(root: Path, file: Path, run: Run, withheld: Sequence[Run]) -> None:
    """Write what BIDS has no place for under `sourcedata/`.

    `withheld` are the export's runs whose free writing must not be told.
    """
    folder = _name_folder(root, file)
    folder.mkdir(parents=True, exist_ok=True)
    protocol = run.manifest.protocol.model_dump(mode="json")
    # The runs of one protocol in a visit have the same settings.
    visit = run.manifest.visit
    if run in withheld or (visit and any(other.manifest.visit == visit for other in withheld)):
        protocol = redact_protocol(protocol)
    write_text(folder / "protocol.json", json.dumps(protocol, indent=2, ensure_ascii=False))
    if impedances := run.manifest.rig.eeg.impedances:
        rows = ({"name": name, "impedance": kohm} for name, kohm in impedances.kohm.items())
        write_table(folder / "impedances.tsv", ("name", "impedance"), rows)
    is_free = run in withheld and has_free_writing(run.markers)
    for name in _PUBLIC_TABLES if is_free else _TABLES:
        if (run.folder / name).is_file():
            shutil.copyfile(run.folder / name, folder / name)


def copy_model(root: Path, file: Path, run: Run, private: set[str] | None, tracer: Tracer) -> None:
    """Put a run's model beside its tables, unless it has to do with free writing.

    `private` are the ids of the export's free runs, or None if their text was asked for.
    """
    source = run.folder / MODEL_FILE
    if not source.is_file():
        return
    if private is not None:
        # A model of an earlier psybci knows what it learnt from only by the runs' ids.
        origins = read_model_origins(source) or []
        has_learnt = any(origin.is_free_writing or origin.run in private for origin in origins)
        if has_learnt or has_free_writing(run.markers):
            return
    export_model(source, _name_folder(root, file) / MODEL_FILE, tracer)


def _name_folder(root: Path, file: Path) -> Path:
    return root / "sourcedata" / file.parent.relative_to(root) / file.stem.rpartition("_")[0]


def write_answers(root: Path, people: Mapping[Run, str]) -> None:
    """Write a table for each questionnaire. BIDS allows a participant only one row in it."""
    tables: dict[str, dict[str, dict[str, Any]]] = {}
    about: dict[str, dict[str, Any]] = {}
    for run, subject in people.items():
        log = RunRecord(run.folder).log
        if not log or log.excluded:
            continue
        for response in log.responses:
            if response.excluded:
                continue
            name, person = response.questionnaire, f"sub-{label(subject)}"
            when = f"{log.design}, visit {log.visit}, {response.condition}"
            column = f"{response.question}_{make_unique_label(when)}"
            about.setdefault(name, {})[column] = {"Description": f"{response.question}: {when}"}
            row = tables.setdefault(name, {}).setdefault(person, {"participant_id": person})
            row[column] = response.answer
    for name, stem in make_distinct_labels(tables).items():
        (root / "phenotype").mkdir(exist_ok=True)
        columns = ["participant_id", *about[name]]
        write_table(root / "phenotype" / f"{stem}.tsv", columns, tables[name].values())
        write_text(root / "phenotype" / f"{stem}.json", json.dumps(about[name], indent=2))
