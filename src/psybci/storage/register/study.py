"""The register of one folder of participants. docs/formats.md describes its files.

Practice is whatever is done with simulated EEG. It has a register of its own, in the subfolder
`rehearsal`. Only a folder with nothing real in it takes practice runs itself.
"""

import contextlib
import functools
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from psybci.core.settings import validate_table
from psybci.core.textfiles import write_stored
from psybci.errors import PsybciError
from psybci.storage.register.entries import (
    Allocation,
    Closed,
    DesignEntry,
    Enrolled,
    Entry,
    Erased,
    ParticipantRecord,
    RecordChanged,
    Remark,
    Replaced,
    Unblinded,
    VisitBegan,
    VisitEntry,
    VisitLog,
    validate_reason,
)
from psybci.storage.register.journal import (
    PATIENCE_S,
    append,
    list_folders,
    list_names,
    locked,
    read_entries,
    read_visit_logs,
    sort_entries,
    until_changed,
)
from psybci.storage.register.person import (
    PREFIX,
    IdKey,
    Person,
    check_subject,
    has_data,
    id_key,
    is_persons_name,
    parse_folder_id,
    read_places,
    strip_id,
)

Kind = TypeVar("Kind", bound=Entry)
REHEARSALS = "rehearsal"
# Opening any run looks this far for copies of its person's folder. A `Dataset` looks everywhere.
BACKUP_DEPTH = 2


class Register:
    """The register of one folder of participants, as it was when first asked.

    What concerns a design is in the folder itself. What concerns one person or one run is in their
    own folder, so that it goes with them when that is copied.
    """

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    @functools.cached_property
    def entries(self) -> list[Entry]:
        return sort_entries(read_entries(self.root))

    def list_entries(self, kind: type[Kind]) -> list[Kind]:
        return [entry for entry in self.entries if isinstance(entry, kind)]

    def person(self, typed: str) -> Person:
        """Return whoever has this id, however it is typed, or else someone new."""
        subject = self._ids.get(typed, strip_id(typed))
        key = id_key(subject)
        folders: list[Path] = []
        copies: list[Path] = []
        for folder in self._folders.get(key, []):
            if strip_id(folder.name) == self._ids[folder.name]:
                folders.append(folder)
            else:
                copies.append(folder)
        used = [folder for folder in folders if has_data(folder)]
        if len(used) > 1:
            used.sort(key=lambda folder: not read_visit_logs(folder))
        if not used and key in self._enrolled_ids:
            used = [self.root / f"{PREFIX}{self._enrolled_ids[key]}"]
        if copies and not folders:
            subject = self._ids[copies[0].name]
        folder = next(iter(used or folders), self.root / f"{PREFIX}{subject}")
        copies += self._find_backups(key, Person(folder, folders, copies=copies))
        return Person(folder, folders, key in self._erased, copies, self._erased.get(key, ()))

    @functools.cached_property
    def people(self) -> list[Person]:
        """Everyone who has a folder."""
        return [self.person(folders[0].name) for folders in self._folders.values()]

    @property
    def everyone(self) -> list[Person]:
        """Everyone who has a folder, and whoever was erased."""
        gone = {id_key(entry.subject): entry.subject for entry in self.list_entries(Erased)}
        return self.people + [self.person(gone[key]) for key in gone if key not in self._folders]

    def list_enrolled(self) -> list[str]:
        """Return the ids of all who have a place in a design."""
        return list(self._enrolled_ids.values())

    def of_design(self, kind: type[Kind], design: str, simulated: bool) -> list[Kind]:
        return [
            entry
            for entry in self.list_entries(kind)
            if isinstance(entry, DesignEntry)
            and (entry.design, entry.simulated) == (design, simulated)
        ]

    def allocations(self, design: str, simulated: bool) -> dict[IdKey, Allocation]:
        """Return the places that have been given. The first that a person got is theirs."""
        given: dict[IdKey, Allocation] = {}
        for entry in self.of_design(DesignEntry, design, simulated):
            if isinstance(entry, Enrolled):
                for each in entry.allocations:
                    given.setdefault(id_key(each.subject), each)
            elif isinstance(entry, Replaced):
                given.setdefault(id_key(entry.allocation.subject), entry.allocation)
        return given

    def replacements(self, design: str, simulated: bool) -> dict[IdKey, str]:
        """Return the id of each drop-out's replacement."""
        return {
            id_key(entry.subject): entry.allocation.subject
            for entry in self.of_design(Replaced, design, simulated)
        }

    def is_unblinded(self, subject: str, design: str, simulated: bool) -> bool:
        return any(
            id_key(entry.subject) in ((), id_key(subject))
            for entry in self.of_design(Unblinded, design, simulated)
        )

    def is_blind(self, log: VisitLog) -> bool:
        return log.blind and not self.is_unblinded(log.subject, log.design, log.simulated)

    @contextlib.contextmanager
    def changing(self) -> Iterator[Self]:
        """Yield the register as it is now, which no other process changes until the block ends."""
        busy = f"Another psybci has held the register of {self.root} for {PATIENCE_S:g} s."
        with locked(self.root, "register", busy, PATIENCE_S):
            yield type(self)(self.root)

    def visiting(self, subject: str) -> contextlib.AbstractContextManager[None]:
        """Lock the right to conduct or change this person's visits, for one process at a time."""
        busy = f"A visit of participant {subject} is running in another window. Wait, or stop it."
        return locked(self.root, f"visit {id_key(subject)}", busy)

    def add(self, entry: Entry, person: Person | None = None) -> None:
        """Store an entry about that person, or about the study. Call it within `changing`."""
        if person is None:
            append(self.root, entry, self.entries)
            return
        if person.erased:
            raise PsybciError(f"Participant {person.id} has been erased. Use a new id.")
        earlier = person.entries
        if person.folders and not person.folder.exists():
            # Their record was made before the design gave their id its form.
            person.folders[0].rename(person.folder)
        append(person.folder, entry, earlier)

    def update(self, subject: str, values: Mapping[str, Any], reason: str = "") -> Person:
        """Store the values of a participant's record that differ from what it has."""
        check_subject(subject)
        if _find_changes(self.person(subject).record, values):
            with self.changing() as now:
                person = now.person(subject)
                changed = _find_changes(person.record, values)
                undoes_withdrawal = person.withdrawn and "consent" in changed
                if undoes_withdrawal and not (person.erased or reason.strip()):
                    raise PsybciError(
                        f"Participant {person.id} has withdrawn. To undo that, give a "
                        "reason, which the register keeps."
                    )
                why = reason and validate_reason(reason)
                now.add(RecordChanged(values=changed, reason=why), person)
        return Register(self.root).person(subject)

    def note(self, subject: str, text: str) -> None:
        check_subject(subject)
        entry = Remark(kind="note", reason=validate_reason(text))
        with self.changing() as now:
            now.add(entry, now.person(subject))

    def close_visit(self, subject: str, visit: str, reason: str, undone: bool = False) -> None:
        """Leave a visit unfinished for good, or with `undone` open it again."""
        entry = Closed(visit=visit, reason=validate_reason(reason), undone=undone)
        with self.visiting(subject):
            if log := Register(self.root).person(subject).find_log(f"{visit} "):
                self.log_visit(log, entry)
                return
            with self.changing() as now:
                now.add(entry, now.person(subject))

    def log_visit(self, log: VisitLog, entry: VisitEntry | None = None) -> VisitLog:
        """Store a visit if it is new, and then an entry about it. Return the log as it is then."""
        with self.changing() as now:
            person = now.person(log.subject)
            if not any(isinstance(e, VisitBegan) and e.log.id == log.id for e in person.entries):
                now.add(VisitBegan(log=log), person)
            if entry:
                now.add(entry, Register(self.root).person(log.subject))
            # The console may have corrected an answer meanwhile.
            log = Register(self.root).person(log.subject).find_log(f"{log.id} ") or log
            write_stored(log, self.log_file(log))
        return log

    def log_file(self, log: VisitLog) -> Path:
        """Return the path of the log's copy, which is for other programs to read."""
        folder = Register(self.root).person(log.subject).folder
        if own := [path for path, each in read_visit_logs(folder).items() if each.id == log.id]:
            return own[0]
        name = re.sub(r"[\W_]+", "-", log.design)
        if (folder / f"{name}_visit-{log.visit}.json").exists():
            name += f"-{zlib.crc32(log.id.encode()):08x}"
        return folder / f"{name}_visit-{log.visit}.json"

    def _find_backups(self, key: IdKey, person: Person) -> list[Path]:
        """Return the copies of a person's folder that lie further down, as in `backup/sub-02`."""
        below = self._folders_below.get(key, []) if person.all_folders else []
        return [folder for folder in below if person.shares_with(Person(folder, [folder]))]

    @functools.cached_property
    def _folders_below(self) -> Mapping[IdKey, list[Path]]:
        found: dict[IdKey, list[Path]] = defaultdict(list)
        level = [self.root]
        for _ in range(BACKUP_DEPTH):
            inside = (inner for folder in level for inner in list_folders(folder))
            level = [f for f in inside if not is_persons_name(f.name) and f.name != REHEARSALS]
            for inner in level:
                with contextlib.suppress(PermissionError):
                    for key, folders in _read_folders(inner)[1].items():
                        found[key] += folders
        return found

    @functools.cached_property
    def _ids(self) -> Mapping[str, str]:
        return _read_folders(self.root)[0]

    @functools.cached_property
    def _folders(self) -> Mapping[IdKey, list[Path]]:
        return _read_folders(self.root)[1]

    @functools.cached_property
    def _enrolled_ids(self) -> dict[IdKey, str]:
        given = [each for entry in self.list_entries(Enrolled) for each in entry.allocations]
        given += [entry.allocation for entry in self.list_entries(Replaced)]
        return {id_key(each.subject): each.subject for each in reversed(given)}

    @functools.cached_property
    def _erased(self) -> dict[IdKey, list[str]]:
        found: dict[IdKey, list[str]] = {}
        for entry in self.list_entries(Erased):
            found.setdefault(id_key(entry.subject), []).extend(entry.eeg)
        return found


@until_changed
def _read_folders(root: Path) -> tuple[Mapping[str, str], Mapping[IdKey, list[Path]]]:
    """Return the id of each participant's folder by its name, and the folders by their id."""
    ids, folders = {}, defaultdict(list)
    for name in filter(is_persons_name, list_names(root)):
        if "." not in name or (root / name).is_dir():
            ids[name] = _read_id(root / name)
            folders[id_key(ids[name])].append(root / name)
    return ids, dict(folders)


@until_changed
def _read_id(folder: Path) -> str:
    """Return whose a folder is. Only its runs can tell that `sub-02-LAPTOP` is a copy of 02's."""
    named = parse_folder_id(folder.name)
    if "-" in named or "_" in named:
        subjects = {strip_id(place.subject) for place in read_places(folder).values()}
        if len(subjects) == 1 and re.match(rf"{re.escape(min(subjects))}[-_]", named):
            return min(subjects)
    return named


def _find_changes(record: ParticipantRecord, values: Mapping[str, Any]) -> dict[str, Any]:
    new = validate_table(ParticipantRecord, dict(record) | dict(values), "The participant")
    return {key: value for key, value in new if value != getattr(record, key)}


def find_practice(register: Register, apart: bool = False, of_design: bool = True) -> Register:
    """Return the register that takes the practice runs and visits of this one's folder.

    With `apart`, a folder that is still empty is kept for the real study. A design's rehearsal
    goes on where it began, until that folder has real EEG. A run that is not `of_design` adds
    nothing to a register, so it may lie beside a real person's record.
    """
    inner = Register(register.root / REHEARSALS)
    kinds = [_collect_simulated(person) for person in register.people]
    if any(False in own for own in kinds) or _has_begun(inner):
        return find_practice(inner)
    if register.root.name == REHEARSALS or any(person.logs for person in register.people):
        return register
    # The record of someone who was never simulated is that of a real person.
    people = zip(register.people, kinds, strict=True)
    has_real_records = of_design and any(person.entries and not own for person, own in people)
    has_real_places = any(not entry.simulated for entry in register.list_entries(DesignEntry))
    return find_practice(inner) if apart or has_real_records or has_real_places else register


def find_practice_records(register: Register) -> Register:
    """Return the register that takes a practice's records, notes, withdrawals and erasures.

    It is never the study's own, where an id is a real person's even before their first visit.
    """
    practice = find_practice(register, apart=True)
    return practice if practice.root.name == REHEARSALS else Register(practice.root / REHEARSALS)


def list_obeyed(register: Register, simulated: bool) -> list[Register]:
    """Return the registers whose refusals hold for the runs that this one takes."""
    obeyed = [register]
    while obeyed[-1].root.name == REHEARSALS:
        obeyed.append(Register(obeyed[-1].root.parent))
    if simulated and register.root.name != REHEARSALS:
        obeyed.append(Register(register.root / REHEARSALS))
    return obeyed


def read_refusals(registers: list[Register], subject: str) -> ParticipantRecord:
    """Return a record with only the withdrawal and the failed screening that any of them has."""
    records = [register.person(subject).record for register in registers]
    withdrawn = any(record.consent == "withdrawn" for record in records)
    failed = any(record.screening == "failed" for record in records)
    return ParticipantRecord(
        consent="withdrawn" if withdrawn else "", screening="failed" if failed else ""
    )


def _has_begun(register: Register) -> bool:
    has_runs = any(_collect_simulated(person) for person in register.people)
    return has_runs or bool(register.list_entries(DesignEntry))


def _collect_simulated(person: Person) -> set[bool]:
    """Return the values that `simulated` has among a person's visits and runs."""
    visits = {log.simulated for log in person.logs}
    return visits | {place.simulated for place in person.places.values()}
