"""One participant: their id, where their runs belong, and what their entries say of them."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from psybci.core.textfiles import read_stored
from psybci.errors import PsybciError
from psybci.storage.register.entries import (
    Closed,
    Entry,
    NoteMoved,
    ParticipantRecord,
    RecordChanged,
    Remark,
    VisitBegan,
    VisitEntry,
    VisitLog,
)
from psybci.storage.register.journal import (
    is_journal,
    list_names,
    read_own_entries,
    read_visit_logs,
    sort_entries,
    until_changed,
)

PREFIX = "sub-"
IdKey = tuple[str, ...]
MANIFEST, MANIFEST_FORMAT, MANIFEST_VERSION = "manifest.json", "psybci-run", 1
XDF_FILE = "recording.xdf"
DONE_TWICE = "It was done twice, as on two computers, and the other counts."


def strip_id(typed: str) -> str:
    """Return an id without spaces around it, and without BIDS's `sub-`."""
    return re.sub(rf"(?i)^{PREFIX}(?=.)", "", typed.strip())


def is_persons_name(name: str) -> bool:
    """Tell whether a folder or a file is named after a participant."""
    return name.lower().startswith(PREFIX) and len(name) > len(PREFIX)


def parse_folder_id(name: str) -> str:
    """Return the id in a folder's name, without what a copy gets added: `sub-02 (1)` gives `02`."""
    found = re.match(r"[\w-]+", strip_id(name))
    return found[0] if found else name


def id_key(typed: str) -> IdKey:
    """Return an id without its case, separators and leading zeros: `P-07` is `p7`."""
    parts = re.findall(r"[0-9]+|[^\W\d_]+", strip_id(typed).casefold())
    return tuple(part.lstrip("0") or "0" for part in parts)


def encode_id(typed: str) -> str:
    """Return the code that stands for a person in a model, which does not spell out their id."""
    return hashlib.sha256(" ".join(id_key(typed)).encode()).hexdigest()[:12]


def check_subject(subject: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", subject.strip()):
        raise PsybciError(
            f"The subject id {subject!r:.60} cannot name a folder safely. Use 1 to 40 of A-Z, "
            "a-z, 0-9, - and _, starting with a letter or digit."
        )


class RunPlace(BaseModel):
    """The keys of a manifest that say which run it is, and where it belongs."""

    id: str = ""
    subject: str
    phase: str
    started: str
    simulated: bool
    ending: str = "unknown"
    visit: str = ""
    number: int = 0
    continues: list[str] = []


@until_changed
def read_place(path: Path) -> RunPlace:
    """Read a manifest file. A run of psybci 0.1 has no id, and gets the file's checksum."""
    place = read_stored(RunPlace, path, MANIFEST_FORMAT, MANIFEST_VERSION)
    place.id = place.id or hashlib.sha256(path.read_bytes()).hexdigest()[:32]
    return place


def read_places(folder: Path) -> dict[Path, RunPlace]:
    """Return the runs that lie directly in a folder. A broken one is reported where it is used."""
    places = {}
    for name in list_names(folder):
        with contextlib.suppress(PsybciError):
            if not name.startswith("."):
                places[folder / name] = read_place(folder / name / MANIFEST)
    return places


@dataclass(frozen=True)
class Person:
    """One participant, with their record and their visits.

    New runs go in `folder`. `folders` are all that are theirs: psybci 0.1 made one for each way in
    which the id was typed. `copies` are what a syncing program or a user has made of those, such as
    `sub-02 (1)` or `backup/sub-02`. `erased_eeg` identifies the runs that were erased.
    """

    folder: Path
    folders: Sequence[Path]
    erased: bool = False
    copies: Sequence[Path] = ()
    erased_eeg: Sequence[str] = ()

    @property
    def id(self) -> str:
        return strip_id(self.folder.name)

    @property
    def all_folders(self) -> list[Path]:
        return [*self.folders, *self.copies]

    @property
    def is_known(self) -> bool:
        return bool(self.all_folders) or self.erased

    @functools.cached_property
    def places(self) -> dict[Path, RunPlace]:
        found: dict[Path, RunPlace] = {}
        for folder in self.all_folders:
            found |= read_places(folder)
        return found

    @functools.cached_property
    def run_ids(self) -> set[str]:
        return {*(place.id for place in self.places.values()), *self.erased_eeg}

    @functools.cached_property
    def entries(self) -> list[Entry]:
        return sort_entries(
            entry for folder in self.all_folders for entry in read_own_entries(folder)
        )

    def shares_with(self, other: "Person") -> bool:
        """Tell whether the two have a run or an entry in common, as a copy and its original do."""
        entries = {entry.id for entry in self.entries}
        return bool(self.run_ids & other.run_ids) or any(e.id in entries for e in other.entries)

    @functools.cached_property
    def record(self) -> ParticipantRecord:
        if self.erased:
            return ParticipantRecord(consent="withdrawn")
        record = ParticipantRecord()
        for entry in self.entries:
            if isinstance(entry, RecordChanged):
                record = entry.applied(record)
        return record

    @property
    def withdrawn(self) -> bool:
        return self.record.consent == "withdrawn"

    @property
    def notes(self) -> list[Remark]:
        """The notes on the person, and not on one of their runs."""
        remarks = (entry for entry in self.entries if isinstance(entry, Remark))
        return [remark for remark in remarks if remark.id not in self.moved_notes]

    @functools.cached_property
    def moved_notes(self) -> dict[str, NoteMoved]:
        """The moves of notes to other people, by the id of the note."""
        return {entry.note: entry for entry in self.entries if isinstance(entry, NoteMoved)}

    @property
    def closed_visits(self) -> dict[str, str]:
        """The reason why each visit that is closed was left unfinished, by the visit's id."""
        last = {entry.visit: entry for entry in self.entries if isinstance(entry, Closed)}
        return {visit: entry.reason for visit, entry in last.items() if not entry.undone}

    @functools.cached_property
    def logs(self) -> list[VisitLog]:
        """The visits of every design, with rehearsals and repeated ones, oldest first."""
        logs = {
            log.id: log for folder in self.all_folders for log in read_visit_logs(folder).values()
        }
        for entry in self.entries:
            if isinstance(entry, VisitBegan):
                logs[entry.log.id] = entry.log
            elif isinstance(entry, VisitEntry) and entry.visit in logs:
                logs[entry.visit] = entry.applied(logs[entry.visit])
        return _count_once(sorted(logs.values(), key=lambda log: (log.started, log.visit)))

    def visits(self, design: str, simulated: bool) -> dict[int, VisitLog]:
        """Return the visits of a design that count, by their numbers."""
        return {
            log.visit: log
            for log in self.logs
            if (log.design, log.simulated, log.excluded) == (design, simulated, "")
        }

    def find_log(self, visit: str) -> VisitLog | None:
        """Return the log of a run that has this `visit` in its manifest."""
        return next((log for log in self.logs if visit.startswith(f"{log.id} ")), None)


def has_data(folder: Path) -> bool:
    """Tell whether a participant's folder holds more than their record."""
    names = (name for name in list_names(folder) if not is_journal(name))
    return any(not name.startswith(("participant.", ".")) for name in names)


def _count_once(logs: list[VisitLog]) -> list[VisitLog]:
    """Of a visit that was done twice, exclude all but the first of those that got furthest."""
    counting: dict[tuple[str, bool, int], VisitLog] = {}
    for log in sorted(logs, key=lambda log: -log.n_done):
        if not log.excluded:
            counting.setdefault((log.design, log.simulated, log.visit), log)
    ids = {log.id for log in counting.values()}
    return [
        log if log.excluded or log.id in ids else log.model_copy(update={"excluded": DONE_TWICE})
        for log in logs
    ]
