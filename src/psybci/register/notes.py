"""The notes on a participant and on their runs, and moving one that is on the wrong person."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from psybci.data.events import Marker
from psybci.errors import PsybciError
from psybci.io.textfiles import write_text
from psybci.register.caching import names_in
from psybci.register.entries import NoteMoved, Remark
from psybci.register.ids import check_subject, id_key
from psybci.register.journal import is_journal
from psybci.register.person import Person
from psybci.register.runs import RunRecord, read_remarks
from psybci.register.study import Register


class Note(NamedTuple):
    """A note, with the folder of the run that it is on, if it is on one."""

    entry: Remark
    run: Path | None


def list_notes(person: Person) -> list[Note]:
    """Return the notes on a person and on their runs, without those that were moved away."""
    notes = [Note(entry, None) for entry in person.notes]
    # A run's copy has the same entries.
    on_runs = {
        entry.id: Note(entry, run)
        for run in reversed(person.places)
        for entry in read_remarks(run)
        if isinstance(entry, Remark) and entry.kind == "note" and entry.id not in person.moved_notes
    }
    return sorted([*notes, *on_runs.values()], key=lambda note: note.entry.order)


def list_run_notes(record: RunRecord) -> list[Remark]:
    """Return the notes on a run, without those that were moved away."""
    moved = record.person.moved_notes
    return [each for each in record.remarks if each.kind == "note" and each.id not in moved]


def drop_moved_notes(markers: list[Marker], folder: Path) -> list[Marker]:
    """Return a run's markers without the notes that were about someone else."""
    if not any(marker.name == "note" for marker in markers):
        return markers
    record = RunRecord(folder)
    if not any(remark.id in record.person.moved_notes for remark in record.remarks):
        return markers
    # The text of a moved note may have been erased, so it is known by what is left.
    kept = {note.reason for note in list_run_notes(record)}
    return [each for each in markers if each.name != "note" or each.data["text"] in kept]


def move_note(register: Register, subject: str, note: str, to: str) -> str:
    """Move a note, by its id, to another participant. Return their id."""
    check_subject(to)
    with register.changing() as now:
        person, other = now.person(subject), now.person(to)
        found = [entry for entry, _ in list_notes(person) if entry.id == note]
        if not found or person.withdrawn:
            raise PsybciError(f"Participant {person.id} has no such note. Nothing was moved.")
        if id_key(to) == id_key(subject):
            raise PsybciError(f"That note is on participant {person.id} already.")
        copy = Remark(kind="note", reason=found[0].reason, when=found[0].when)
        # The copy comes first, so that a crash in between cannot lose the note.
        now.add(copy, other)
        now.add(NoteMoved(note=note, to=other.id, arrived_as=copy.id), person)
    return other.id


def blank_moved_notes(register: Register, subject: str) -> list[Path]:
    """Take the text of the notes that were moved to someone out of the files that they came from.

    Call it within `changing`, when that person is erased. It returns the runs that had such a
    note, whose recordings are never changed and may hold it as a marker.
    """
    runs: list[Path] = []
    moves = [(person, move) for person in register.people for move in person.moved_notes.values()]
    due = [(person, move) for person, move in moves if id_key(move.to) == id_key(subject)]
    # A note may have come through several people.
    for person, move in due:
        due += [pair for pair in moves if pair[1].arrived_as == move.note]
        for path in _list_journals(person):
            if _blank(path, move.note) and path.parent in person.places:
                runs.append(path.parent)
    return list(dict.fromkeys(runs))


def _list_journals(person: Person) -> Iterator[Path]:
    for folder in (*person.all_folders, *person.places):
        yield from (folder / name for name in names_in(folder) if is_journal(name))


def _blank(path: Path, note: str) -> bool:
    before = path.read_bytes().decode(errors="replace").split("\n")
    after = [_without_text(line, note) for line in before]
    if after != before:
        write_text(path, "\n".join(after))
    return after != before


def _without_text(line: str, note: str) -> str:
    try:
        entry = json.loads(line)
    except ValueError:
        return line
    return json.dumps(entry | {"reason": ""}) if entry["id"] == note else line
