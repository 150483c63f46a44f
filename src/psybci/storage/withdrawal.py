"""Where a participant's data has gone, and what becomes of it when they withdraw."""

import contextlib
import difflib
import json
import logging
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from psybci.core.recording import Provenance, complete_origins
from psybci.errors import PsybciError
from psybci.storage.listing import Listing, identify_file, list_paths, read_entity, read_subjects
from psybci.storage.manifest import read_manifest
from psybci.storage.register.entries import Erased, OutputWritten, validate_reason
from psybci.storage.register.owners import Registers, hash_output, list_if_open, list_outputs
from psybci.storage.register.person import (
    MANIFEST,
    IdKey,
    Person,
    check_subject,
    id_key,
    read_place,
)
from psybci.storage.register.runs import blank_moved_notes
from psybci.storage.register.study import REHEARSALS, Register
from psybci.storage.tracing import Trace, list_studies

log = logging.getLogger(__name__)

# psybci 0.1 kept no list of what it wrote.
_USUAL_OUTPUTS = ("study.html", "study.csv", "answers.csv", "report.html", "study-files/methods.md")
# A recording of these formats is several files with one name.
_PARTS = (".eeg", ".vmrk", ".dat", ".fdt")
_PAPER = {"paper.html", "figures", "tables", "methods.md", "main_figure.py"}
_MODEL_BEGINS = b'"psybci-model"'


def find_copies(trace: Trace) -> list[Path]:
    """Return the exports, reports, copied folders and models that may hold a person's data.

    It looks in the study, wherever the register says that its data went, and beside those.
    """
    register, person = trace.register, trace.person
    root = register.root
    written = {
        root / name for entry in register.list_entries(OutputWritten) for name in entry.files
    }
    # One on a disk that is not plugged in is named too.
    outputs = (path for path, _ in list_outputs(register, person))
    found = [path for path in outputs if path.exists() or not path.parent.exists()]
    usual = (root / name for name in _USUAL_OUTPUTS)
    found += [path for path in usual if path.exists() and path not in written]
    # Among other programs' files psybci keeps no register, and so no list either.
    papers = () if person.run_ids else root.glob("*/paper.html")
    found += [page for page in papers if page not in written]
    inside = list_paths([root], with_hidden=True)
    found += _find_by_name(trace, inside)
    found += (file for file in inside.eeg_files if trace.has_eeg(identify_file(file).origin))
    parts = (file.with_suffix(end) for file in found if file in inside.eeg_files for end in _PARTS)
    found += list(filter(Path.is_file, parts))

    beside = {root.parent, Path.cwd(), *(path.parent for path in written)}
    folders = {root, *(path for path in written if path.is_dir())}
    folders |= {study for folder in beside for study in list_studies(folder)}
    for folder in sorted(folders):
        # Another study's folder may be closed to this user.
        with contextlib.suppress(PsybciError):
            found += _find_by_content(trace, list_paths([folder], with_hidden=True))
    loose = [folder / name for folder in sorted(beside) for name in list_if_open(folder)]
    loose = [path for path in (*loose, *written) if ".json" in path.name.lower()]
    found += _find_by_content(trace, Listing(json_files=loose))

    # A folder stands for all that is in it.
    found += [path.parent for path in found if _is_paper_by_itself(path)]
    named = {*found, *(folder.resolve() for folder in person.folders), *person.folders}
    own = named.difference(found) | {*person.folders}
    return [p for p in dict.fromkeys(found) if p not in own and named.isdisjoint(p.parents)]


def _is_paper_by_itself(path: Path) -> bool:
    """Tell whether it is a paper's page, in a folder that holds nothing of the user's."""
    return path.name == "paper.html" and _PAPER.issuperset(list_if_open(path.parent))


def read_model_origins(path: Path) -> list[Provenance] | None:
    """Return what a model file was trained on, without its plugin. None if it is no model."""
    try:
        with path.open("rb") as file:
            if _MODEL_BEGINS not in file.read(200):
                return None
        content = json.loads(path.read_bytes())
        origins = [Provenance(**each) for each in content.get("origins", ())]
        return complete_origins(origins, content["trained_on"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def _find_by_name(trace: Trace, listing: Listing) -> Iterator[Path]:
    """Yield the folders, runs and files inside the study that have the person's id."""
    key = id_key(trace.person.id)
    for folder in listing.people:
        if id_key(Register(folder.parent).person(folder.name).id) == key:
            yield folder
    for run in listing.runs:
        with contextlib.suppress(PsybciError):
            if id_key(read_place(run / MANIFEST).subject) == key:
                yield _name_copy(run, key)
    yield from (file for file in listing.eeg_files if id_key(read_entity(file, "sub")) == key)


def _name_copy(run: Path, key: IdKey) -> Path:
    """Return a run's folder of that person, such as `Copy of sub-02`, or else the run."""
    return run.parent if id_key(read_entity(run.parent, "sub")) == key else run


def _find_by_content(trace: Trace, listing: Listing) -> Iterator[Path]:
    """Yield the person's runs, the runs that were resampled from those, and the models of any."""
    for run in listing.runs:
        with contextlib.suppress(PsybciError):
            if read_place(run / MANIFEST).id in trace.person.run_ids:
                yield _name_copy(run, id_key(trace.person.id))
            elif trace.is_in(read_manifest(run).resampled_from):
                yield run
    for file in listing.json_files:
        if trace.is_in(read_model_origins(file) or ()):
            yield file


def update_record(
    register: Register, subject: str, values: Mapping[str, Any], reason: str = ""
) -> Person:
    """Change a participant's record. If they withdraw, warnings say what still holds their data."""
    person = register.update(subject, values, reason)
    if values.get("consent") and person.withdrawn:
        register = Register(register.root)
        for path in remove_reports(register, person):
            log.warning("Removed %s, which showed them.", path)
        for path in find_copies(Trace(register, person)):
            log.warning("%s may still hold their data.", path)
    return person


def erase(register: Register, subject: str, reason: str, confirm: str) -> dict[str, Any]:
    """Delete a withdrawn participant's folders. Unless `confirm` is their id, only list them."""
    _check_known(register, subject)
    person = register.person(subject)
    if not person.withdrawn:
        raise PsybciError(
            f"Participant {person.id} has not withdrawn. Only then can their data be erased: "
            f"`psybci participant {person.id} --consent withdrawn`."
        )
    if confirm and id_key(confirm) != id_key(subject):
        raise PsybciError(f"To confirm, give the same id again, not {confirm!r:.60}.")
    folders = [*person.folders, *Register(register.root / REHEARSALS).person(subject).folders]
    n_files = sum(path.is_file() for folder in folders for path in folder.rglob("*"))
    trace = Trace(register, person)
    noted: list[Path] = []
    if confirm:
        entry = Erased(subject=person.id, reason=validate_reason(reason), eeg=sorted(trace.eeg))
        with register.visiting(person.id), register.changing() as now:
            # The entry comes first, so that the id stays withdrawn if deleting is cut short.
            if not person.erased or not trace.eeg <= {*person.erased_eeg}:
                now.add(entry)
            remove_reports(now, person)
            noted = blank_moved_notes(now, person.id)
            for folder in folders:
                shutil.rmtree(folder.resolve())
                folder.unlink(missing_ok=True)
    for run in noted:
        log.warning(
            "A note about %s was first put on %s, whose recording may keep its text as a marker. "
            "That run is another person's, so do not delete it.",
            person.id,
            run,
        )
    copies = [path for path in find_copies(trace) if path not in folders]
    return {
        "subject": person.id,
        "erased": bool(confirm),
        "folders": list(map(str, folders)),
        "n_files": n_files,
        "copies": list(map(str, copies)),
    }


def check_known_if_withdrawing(register: Register, subject: str, values: Mapping[str, Any]) -> None:
    """Refuse values of a record that would withdraw someone whom the study does not have."""
    if str(values.get("consent", "")).strip().lower() == "withdrawn":
        _check_known(register, subject)


def _check_known(register: Register, subject: str) -> None:
    """Refuse an id that the study does not have, as a slip would leave the real person in it."""
    check_subject(subject)
    _check_not_a_backup(register, subject)
    known = [person.id for person in register.everyone] + register.list_enrolled()
    if id_key(subject) not in map(id_key, known) and register.root.is_dir():
        listing = list_paths([register.root])
        _check_not_above_a_study(register, subject, listing)
        known += read_subjects(listing)
    if id_key(subject) in map(id_key, known):
        return
    if not known:
        raise PsybciError(
            f"{register.root} has no participants, so nothing was changed. Give the study's "
            "folder with --out."
        )
    raise PsybciError(
        f"{register.root} has no participant {subject}, so nothing was changed. The nearest ids "
        f"are {', '.join(_find_nearest(subject, known))}. For another study, give its --out."
    )


def _check_not_a_backup(register: Register, subject: str) -> None:
    """Refuse a copy of a study, since a withdrawal that only it holds would be lost with it."""
    folder = register.person(subject).folder
    for outer in Registers().find_above(register.root.parent):
        if folder in outer.person(subject).copies:
            raise PsybciError(
                f"{folder} is a copy, so nothing was changed. Give the study's own folder: "
                f"--out {outer.root}"
            )


def _check_not_above_a_study(register: Register, subject: str, listing: Listing) -> None:
    """Refuse a folder above the study, since studies side by side may use one id for two people."""
    roots = dict.fromkeys(folder.parent for folder in listing.people)
    people = {root: Register(root).person(subject) for root in roots}
    if studies := [str(root) for root, person in people.items() if person.places or person.entries]:
        raise PsybciError(
            f"{register.root} is not the study of participant {subject}, so nothing was changed. "
            f"Give --out {' or '.join(studies[:5])}"
        )


def _find_nearest(subject: str, known: list[str]) -> list[str]:
    """Return the ids with the same numbers, and then those that are spelt most alike."""

    def measure_distance(other: str) -> tuple[bool, float, str]:
        numbers = [[part for part in id_key(each) if part.isdigit()] for each in (subject, other)]
        likeness = difflib.SequenceMatcher(None, subject.casefold(), other.casefold()).ratio()
        return numbers[0] != numbers[1], -likeness, other

    return sorted(set(known), key=measure_distance)[:3]


def remove_reports(register: Register, person: Person) -> list[Path]:
    """Delete the person's reports that psybci can write again: in the study, and not edited."""
    paths = [path for folder in person.all_folders for path in folder.rglob("*.html")]
    for path, digest in list_outputs(register, person):
        is_unchanged = digest and hash_output(path) == digest
        is_inside = path.resolve().is_relative_to(register.root)
        if is_unchanged and is_inside and read_model_origins(path) is None:
            paths.append(path)
    removed = []
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()
            removed.append(path)
    return removed
