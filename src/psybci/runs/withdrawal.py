"""Where a participant's data has gone, and what becomes of it when they withdraw."""

import contextlib
import logging
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from psybci.errors import PsybciError
from psybci.register.entries import Erased, OutputWritten, checked_reason
from psybci.register.ids import PREFIX, check_subject, id_key
from psybci.register.outputs import hash_output, list_outputs
from psybci.register.person import Person
from psybci.register.study import REHEARSALS, Register

log = logging.getLogger(__name__)

# psybci 0.1 kept no list of what it wrote.
_USUAL_OUTPUTS = ("study.html", "study.csv", "answers.csv", "report.html")


def update_record(
    register: Register, subject: str, values: Mapping[str, Any], reason: str = ""
) -> Person:
    """Change a participant's record. If they withdraw, warnings say what still holds their data."""
    person = register.update(subject, values, reason)
    if values.get("consent") and person.withdrawn:
        register = Register(register.root)
        for path in _remove_reports(register, person):
            log.warning("Removed %s, which showed them.", path)
        for path in copies_of(register, person):
            log.warning("%s may still hold their data.", path)
    return person


def erase(register: Register, subject: str, reason: str, confirm: str) -> dict[str, Any]:
    """Delete a withdrawn participant's folders. Unless `confirm` is their id, only list them."""
    check_subject(subject)
    person = register.person(subject)
    if not person.withdrawn:
        raise PsybciError(
            f"Participant {person.id} has not withdrawn. Only then can their data be erased: "
            f"`psybci participant {person.id} --consent withdrawn`."
        )
    if confirm and id_key(confirm) != id_key(subject):
        raise PsybciError(f"To confirm, give the same id again, not {confirm!r:.60}.")
    n_files = sum(path.is_file() for folder in person.folders for path in folder.rglob("*"))
    if confirm:
        entry = Erased(subject=person.id, reason=checked_reason(reason))
        with register.visiting(person.id), register.changing() as now:
            # The entry comes first, so that the id stays withdrawn if deleting is cut short.
            if not person.erased:
                now.add(entry)
            _remove_reports(now, person)
            for folder in person.folders:
                shutil.rmtree(folder.resolve())
                folder.unlink(missing_ok=True)
    return {
        "subject": person.id,
        "erased": bool(confirm),
        "folders": list(map(str, person.folders)),
        "n_files": n_files,
        "copies": list(map(str, copies_of(register, person))),
    }


def copies_of(register: Register, person: Person) -> list[Path]:
    """The exports, tables and reports that may hold a person's data, outside their own folder."""
    root, key = register.root, id_key(person.id)
    known = {root / name for entry in register.of_kind(OutputWritten) for name in entry.files}
    # One on a disk that is not plugged in is named too.
    found = [
        path
        for path, _ in list_outputs(register, person)
        if path.exists() or not path.parent.exists()
    ]
    found += [
        path for name in _USUAL_OUTPUTS if (path := root / name).exists() and path not in known
    ]
    for path in root.glob(f"*/**/{PREFIX}*/"):
        inside = any(path.is_relative_to(each) for each in (*found, root / REHEARSALS))
        if id_key(path.name) == key and not inside:
            found.append(path)
    return found


def _remove_reports(register: Register, person: Person) -> list[Path]:
    """Only what psybci can write again: inside the study's folder, and not edited since."""
    paths = [path for folder in person.folders for path in folder.rglob("*.html")]
    paths += [
        path
        for path, digest in list_outputs(register, person)
        if digest and path.resolve().is_relative_to(register.root) and hash_output(path) == digest
    ]
    removed = []
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()
            removed.append(path)
    return removed
