"""Where a participant's data has gone, and what becomes of it when they withdraw."""

import contextlib
import difflib
import logging
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from psybci.errors import PsybciError
from psybci.register.entries import Erased, checked_reason
from psybci.register.ids import check_subject, id_key
from psybci.register.notes import blank_moved_notes
from psybci.register.outputs import hash_output, list_outputs
from psybci.register.owners import Registers
from psybci.register.person import Person
from psybci.register.study import REHEARSALS, Register
from psybci.runs.copies import find_copies, read_model_origins
from psybci.runs.listing import Listing, list_paths, read_subjects
from psybci.runs.tracing import Trace

log = logging.getLogger(__name__)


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
        entry = Erased(subject=person.id, reason=checked_reason(reason), eeg=sorted(trace.eeg))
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
    """A withdrawal that only a copy holds would be lost with it."""
    folder = register.person(subject).folder
    for outer in Registers().find_above(register.root.parent):
        if folder in outer.person(subject).copies:
            raise PsybciError(
                f"{folder} is a copy, so nothing was changed. Give the study's own folder: "
                f"--out {outer.root}"
            )


def _check_not_above_a_study(register: Register, subject: str, listing: Listing) -> None:
    """Studies that lie side by side may use one id for two people."""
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
    """Only what psybci can write again: inside the study's folder, and not edited since."""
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
