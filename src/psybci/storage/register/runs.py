"""What the register says of a run: whose it is, its parts, its notes, and whether it counts."""

import functools
import json
from pathlib import Path
from typing import Literal, NamedTuple

from psybci.core.events import Marker
from psybci.core.textfiles import write_text
from psybci.errors import PsybciError
from psybci.storage.register.entries import (
    Entry,
    NoteMoved,
    Remark,
    Repeated,
    VisitLog,
    validate_reason,
)
from psybci.storage.register.journal import append, list_journals, read_own_entries, sort_entries
from psybci.storage.register.owners import Owner, Registers
from psybci.storage.register.person import (
    MANIFEST,
    Person,
    RunPlace,
    check_subject,
    id_key,
    read_place,
)
from psybci.storage.register.study import Register


class Withheld(PsybciError):
    """The error for data that may not be shown, because of consent or blinding."""


class Withdrawn(Withheld):
    """The error for a participant who has withdrawn consent."""

    def __str__(self) -> str:
        return f"Participant {self.args[0]} has withdrawn consent, so nothing is recorded or shown."


class RunRecord:
    """A run in the register. A run that was resumed is one run, in several folders.

    A run is known by its id and its person, so what is ruled on one copy holds for all. A caller
    that asks about many runs gives their `owner`, who is then read once.
    """

    def __init__(self, folder: Path, owner: Owner | None = None) -> None:
        self.folder = folder if owner else folder.resolve()
        self.place = read_place(self.folder / MANIFEST)
        self.owner = owner or _find_owner(folder, self.place.subject)
        self.register, self.person = self.owner.homes[0]

    @functools.cached_property
    def log(self) -> VisitLog | None:
        """The log of its visit, if it is part of a design."""
        visit = self.place.visit
        return next((log for log in self.owner.logs if visit.startswith(f"{log.id} ")), None)

    @property
    def is_blind(self) -> bool:
        return bool(self.log and self.owner.is_blind(self.log))

    def check_consent(self) -> None:
        if self.owner.withdrawn:
            raise Withdrawn(self.owner.subject)

    def check_may_show(self) -> None:
        self.check_consent()
        if self.log and self.is_blind:
            raise Withheld(
                f"Participant {self.owner.subject} is blinded in {self.log.design}, so their runs "
                "are not shown. `psybci unblind` ends that, on record."
            )

    @functools.cached_property
    def parts(self) -> list[Path]:
        """Its folders that exist, in the order in which they were recorded."""
        if not self._first_finished:
            return self._related
        # If it was resumed twice, as on two computers, each ending has its own parts.
        parts = self._list_parts_up_to(self._first_finished)
        return parts if self.folder in parts else self._list_parts_up_to(self.folder)

    @property
    def remarks(self) -> list[Remark]:
        entries = [
            entry
            for part in self._related
            for copy in self._list_copies(part)
            for entry in read_own_entries(copy)
        ]
        return [entry for entry in sort_entries(entries) if isinstance(entry, Remark)]

    @property
    def exclusion(self) -> str:
        """The reason why the run does not count, if there is one."""
        if self.log and self.log.excluded:
            return f"Its visit was repeated: {self.log.excluded}"
        if self._ruling:
            return self._ruling
        if self._first_finished and self._first_finished not in self.parts:
            return f"{self._first_finished.name} was finished in its place."
        return ""

    def add_remark(self, kind: Literal["note", "excluded", "restored"], text: str) -> None:
        remark = Remark(kind=kind, reason=validate_reason(text))
        with self.register.changing():
            now = RunRecord(self.folder)
            if kind == "restored":
                now._check_can_restore()
            # Every later part names the first, so it finds a ruling there.
            part = now.folder if kind == "note" else now.parts[0]
            # What was said of a copy must outlive it.
            original = min(now._list_copies(part), key=self.owner.rank_copy)
            for folder in {part, original}:
                append(folder, remark, now.remarks)

    def repeat(self, reason: str, whole_visit: bool = False) -> VisitLog:
        """Exclude the run, or its whole visit, and have the next `visit` do that again."""
        reason = validate_reason(reason)
        self.check_consent()
        with self.register.visiting(self.person.id):
            now = RunRecord(self.folder)
            log = now.log
            if not log:
                raise PsybciError(
                    f"{self.folder} is not part of a design's visit. Exclude it, and run it again."
                )
            replacements = now.register.replacements(log.design, log.simulated)
            if successor := replacements.get(id_key(log.subject)):
                raise PsybciError(
                    f"Participant {log.subject} has been replaced by {successor}, and makes no "
                    "more visits. If the run must not count, exclude it."
                )
            if log.excluded:
                raise PsybciError(f"Visit {log.visit} of that run is being repeated already.")
            steps = [] if whole_visit else now._list_steps_to_repeat(log)
            if steps and not now.exclusion:
                now.add_remark("excluded", reason)
            return self.register.log_visit(log, Repeated(visit=log.id, steps=steps, reason=reason))

    def _list_steps_to_repeat(self, log: VisitLog) -> list[int]:
        """Return the run's own step, and the steps with questions about it."""
        if self._find_successor():
            raise PsybciError("That run has been repeated already.")
        name, online = self.place.visit.removeprefix(f"{log.id} "), self.place.phase == "online"
        own = next(
            index
            for index, step in enumerate(log.steps)
            if log.run_name(index) == name
            and step.kind in (("online",) if online else ("calibration", "rest"))
        )
        later = log.steps[own + 1 : log.n_done]
        if log.steps[own].kind == "calibration" and any(step.kind == "online" for step in later):
            raise PsybciError(
                "Online runs have been done since that calibration. Add --visit to repeat them all."
            )
        asked = (
            n for n, s in enumerate(log.steps) if s.kind == "questionnaire" and s.about == name
        )
        return [own, *(asked if online else ())]

    def _check_can_restore(self) -> None:
        self.check_consent()
        if self.log and self.log.excluded:
            raise PsybciError("That run's whole visit was repeated, so it cannot count again.")
        if not self.exclusion:
            raise PsybciError("That run is not excluded.")
        if other := self._find_successor():
            raise PsybciError(
                f"That run was repeated as {other.name}, and both cannot count. Exclude that first."
            )

    def _find_successor(self) -> Path | None:
        """Return another run that counts in this one's place."""
        others = (path for path in self._rivals if path not in self.parts)
        return next((path for path in others if not RunRecord(path, self.owner).exclusion), None)

    @functools.cached_property
    def _ruling(self) -> str:
        """The reason for which the lab has excluded it, if it has."""
        rulings = [remark for remark in self.remarks if remark.kind != "note"]
        return rulings[-1].reason if rulings and rulings[-1].kind == "excluded" else ""

    @functools.cached_property
    def _rivals(self) -> dict[Path, RunPlace]:
        """The runs that have its place in its visit, with itself and its own parts."""
        own, rivals = self.place, {}
        in_visit = self.owner.visits.get(own.visit, {}) if own.visit else {}
        for path, place in in_visit.items():
            if (place.phase, place.number) == (own.phase, own.number) and place.id != own.id:
                rivals[path] = place
        return rivals | {self.folder: own}

    @functools.cached_property
    def _related(self) -> list[Path]:
        """Itself, what it goes on from, and all that goes on from any of those."""
        names = {self._find_name(self.folder), *self.place.continues}
        related = [
            path
            for path, place in self._rivals.items()
            if self._find_name(path) in names or not names.isdisjoint(place.continues)
        ]
        return sorted(related, key=lambda path: len(self._rivals[path].continues))

    @functools.cached_property
    def _first_finished(self) -> Path | None:
        """The run that counts in this place, once one has been finished."""
        rivals = self._rivals
        finished = [path for path, place in rivals.items() if place.ending == "finished"]
        finished.sort(key=lambda path: (rivals[path].started, rivals[path].id))
        return next((path for path in finished if not RunRecord(path, self.owner)._ruling), None)

    def _list_parts_up_to(self, last: Path) -> list[Path]:
        earlier = self._rivals[last].continues
        return [path for path in self._related if path == last or self._find_name(path) in earlier]

    def _list_copies(self, run: Path) -> set[Path]:
        return {run, *self.owner.copies.get(self._rivals[run].id, ())}

    def _find_name(self, run: Path) -> str:
        """Return the name that the run was given, and by which its later parts know it."""
        return min((copy.name for copy in self._list_copies(run)), key=len)


def _find_owner(run: Path, subject: str) -> Owner:
    # The path as it was given passes through the study, even if the person's folder is a link.
    folder = run.absolute().parent
    if (folder / run.resolve().name).resolve() != run.resolve() or ".." in folder.parts:
        folder = run.resolve().parent
    return Registers().find_owner(folder, subject)


class Note(NamedTuple):
    """A note, with the folder of the run that it is on, if it is on one."""

    entry: Remark
    run: Path | None


def list_notes(person: Person) -> list[Note]:
    """Return the notes on a person and on their runs, without those that were moved away."""
    notes = [Note(entry, None) for entry in person.notes]
    for entry, run in _list_run_entries(person):
        if isinstance(entry, Remark) and entry.kind == "note":
            notes.append(Note(entry, run))
    return sorted(notes, key=lambda note: note.entry.order)


def _list_run_entries(person: Person) -> list[tuple[Entry, Path]]:
    """Return each entry on a person's runs with its folder, but not notes that were moved away."""
    # A run's copy has the same entries.
    found = {e.id: (e, run) for run in reversed(person.places) for e in read_own_entries(run)}
    return [(entry, run) for entry, run in found.values() if entry.id not in person.moved_notes]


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
        for folder in (*person.all_folders, *person.places):
            for path in list_journals(folder):
                if _blank_note(path, move.note) and folder in person.places:
                    runs.append(folder)
    return list(dict.fromkeys(runs))


def _blank_note(path: Path, note: str) -> bool:
    before = path.read_bytes().decode(errors="replace").split("\n")
    after = [_blank_line(line, note) for line in before]
    if after != before:
        write_text(path, "\n".join(after))
    return after != before


def _blank_line(line: str, note: str) -> str:
    try:
        entry = json.loads(line)
    except ValueError:
        return line
    return json.dumps(entry | {"reason": ""}) if entry["id"] == note else line


def history(register: Register) -> list[dict[str, str]]:
    """List all that happened, oldest first, with `when`, `subject`, `run`, `what` and `reason`."""
    found: list[tuple[Entry, str, str]] = [(entry, "", "") for entry in register.entries]
    for person in register.people:
        found += [(e, person.id, "") for e in person.entries if e.id not in person.moved_notes]
        found += [(entry, person.id, run.name) for entry, run in _list_run_entries(person)]
    return [
        {"when": entry.when, "subject": subject, "run": run, "what": what, "reason": entry.reason}
        for entry, subject, run in sorted(found, key=lambda each: each[0].order)
        if (what := entry.in_words())
    ]
