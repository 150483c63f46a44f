"""What a `Dataset` lists, with each item's person and place, and what it leaves out."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import count, takewhile
from pathlib import Path
from typing import Literal, NamedTuple

from psybci.core.recording import Provenance
from psybci.core.spreadsheets import read_rows
from psybci.core.textfiles import WrongEncoding
from psybci.core.wording import format_count
from psybci.errors import PsybciError, warn_once
from psybci.storage.manifest import Manifest
from psybci.storage.register.journal import until_changed
from psybci.storage.register.owners import Owner, name_study
from psybci.storage.register.person import IdKey, id_key
from psybci.storage.register.runs import RunRecord
from psybci.storage.run import name_model


@dataclass(frozen=True, eq=False)
class Item:
    """A recording: one part of a run, or an EEG file.

    Attributes
    ----------
    path : pathlib.Path
        The run's folder, or the file.
    subject, group : str
        Its person, and their group if they have one.
    visit : str
        The number of a design's visit. Otherwise a run's date, or a file's BIDS session.
    task : str
        The protocol, or a file's BIDS task if it has one.
    condition : str
        That of a design or of a file's name. Otherwise the protocol, or the file's folder.
    simulated : bool
        Whether it is practice.
    exclusion : str
        The reason why it does not count, if there is one.
    is_blind : bool
        Whether its results may not be shown yet.
    owner : Owner
        Its person, as the registers have them.
    """

    path: Path
    subject: str
    group: str
    visit: str
    task: str
    condition: str
    simulated: bool
    exclusion: str
    is_blind: bool
    owner: Owner


@dataclass(frozen=True, eq=False)
class RunItem(Item):
    manifest: Manifest
    record: RunRecord

    @property
    def began(self) -> tuple[datetime, str, str, int, int]:
        """A key by which runs sort as they were recorded, even within one second."""
        run = self.manifest
        return (
            datetime.fromisoformat(run.started),
            run.visit,
            run.phase,
            run.number,
            len(run.continues),
        )

    def list_models(self) -> list[Path]:
        """Return the models that were trained when this calibration ended, the oldest first."""
        for folder in self.owner.copies.get(self.record.place.id, [self.path]):
            names = (name_model(folder, number) for number in count(1))
            if models := list(takewhile(Path.is_file, names)):
                return models
        return []


@dataclass(frozen=True, eq=False)
class FileItem(Item):
    """An EEG file: another program's, or an export. Its `origin` identifies its EEG."""

    origin: Provenance


def unify_spellings(names: Iterable[str]) -> dict[str, str]:
    """Map names that differ only in case to the one that comes first."""
    first: dict[str, str] = {}
    return {name: first.setdefault(name.casefold(), name) for name in names}


def read_group(file: Path, subject: str) -> str:
    """Return a person's group, from the nearest `participants.tsv` of BIDS above a file."""
    table = _find_participants(file)
    rows = _read_participants(table) if table else {}
    group = rows.get(id_key(subject), {}).get("group", "")
    if not group and any(row["group"] for row in rows.values()):
        warn_once([f"{table} gives participant {subject} no group."])
    return group


def read_participant(file: Path, subject: str) -> dict[str, str]:
    """Return a person's row of that table, by column."""
    table = _find_participants(file)
    return _read_participants(table).get(id_key(subject), {}) if table else {}


def _find_participants(file: Path) -> Path | None:
    tables = (folder / "participants.tsv" for folder in file.parents[:4])
    return next(filter(Path.is_file, tables), None)


@until_changed
def _read_participants(table: Path) -> dict[IdKey, dict[str, str]]:
    try:
        rows = list(read_rows(table, "participant_id", ["participant_id"]))
    except WrongEncoding as error:
        # BIDS has no workbook in its place.
        raise WrongEncoding(error.cause) from error
    people: dict[IdKey, dict[str, str]] = {}
    for line, row in rows:
        subject, group = row.get("participant_id", ""), row.get("group", "")
        earlier = people.get(id_key(subject), {})
        first = earlier.get("group") or group
        people[id_key(subject)] = row | earlier | {"group": first}
        if subject and group and group.casefold() != first.casefold():
            raise PsybciError(
                f"{table}, line {line}: {subject} is in the groups {first} and {group}. Keep one."
            )
    spelling = unify_spellings(row["group"] for row in people.values())
    return {key: row | {"group": spelling[row["group"]]} for key, row in people.items()}


Reason = Literal["withdrawn", "blind", "practice", "excluded", "copy", "unusable"]
_CAUSES = {
    "withdrawn": "It holds the EEG of a participant who has withdrawn consent.",
    "blind": "Its participant is still blinded.",
    "practice": "It is a rehearsal, and there is real EEG beside it.",
}


class Omission(NamedTuple):
    """A recording that does not count. That of a withdrawn or blinded person has no path."""

    reason: Reason
    path: Path | None
    cause: str


@dataclass
class LeftOut:
    """The recordings that do not count, and the people of whom nothing may be shown."""

    recordings: list[Omission] = field(default_factory=list)
    withdrawn: set[IdKey] = field(default_factory=set)
    blind: set[IdKey] = field(default_factory=set)

    def add(self, reason: Reason, path: Path, cause: str = "") -> None:
        self.recordings.append(Omission(reason, path, cause or _CAUSES[reason]))

    def withhold(self, reason: Literal["withdrawn", "blind"], subject: str) -> None:
        """Add a recording without its path, which would tell the person's id or condition."""
        self.recordings.append(Omission(reason, None, _CAUSES[reason]))
        (self.withdrawn if reason == "withdrawn" else self.blind).add(id_key(subject))

    @contextlib.contextmanager
    def if_unusable(self, path: Path) -> Iterator[None]:
        """Leave out a recording that fails, so that it stops no other."""
        try:
            yield
        except (PsybciError, OSError) as error:
            self.add("unusable", path, str(error))

    def without(self, reason: Reason) -> "LeftOut":
        """Return a copy for an output that holds the recordings with this reason after all."""
        return replace(self, recordings=[each for each in self.recordings if each.reason != reason])

    def list_notices(self) -> list[str]:
        """Return who is left out, by numbers and with no id."""
        notices = []
        if self.withdrawn:
            people = format_count(len(self.withdrawn), "participant")
            notices.append(f"Left out: {people} who withdrew consent.")
        if self.blind:
            people = format_count(len(self.blind), "participant")
            notices.append(
                f"Left out: {people} still blinded. `psybci unblind` ends that, on record."
            )
        if any(each.reason == "practice" for each in self.recordings):
            notices.append("Left out: the rehearsal, since there is real EEG beside it.")
        return notices

    def list_others(self) -> list[tuple[Path, str]]:
        """Return the path and the cause of each recording that the notices do not cover."""
        others = (each for each in self.recordings if each.reason not in _CAUSES)
        return [(each.path, each.cause) for each in others if each.path]

    def list_faults(self) -> list[str]:
        return [each.cause for each in self.recordings if each.reason == "unusable"]

    def list_warnings(self) -> list[str]:
        """Return the notices, and a line for each other recording."""
        others = (f"Left out: {shorten_path(path)}: {cause}" for path, cause in self.list_others())
        return [*self.list_notices(), *others]

    def to_json(self) -> list[dict[str, str | None]]:
        return [
            {"reason": reason, "path": str(path) if path else None, "cause": cause}
            for reason, path, cause in self.recordings
        ]


def shorten_path(path: Path) -> str:
    """Return a name with its nearest folders, which tell a copy, but not the user's name."""
    return Path(*Path(name_study(path)).parts[-3:]).as_posix()
