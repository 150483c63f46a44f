"""What a `Dataset` lists: runs and EEG files, each with its person and its place in the study."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import count, takewhile
from pathlib import Path

from psybci.data.provenance import Provenance
from psybci.errors import PsybciError, warn_once
from psybci.io.spreadsheets import read_rows
from psybci.io.textfiles import WrongEncoding
from psybci.register.caching import until_changed
from psybci.register.ids import IdKey, id_key
from psybci.register.owners import Owner
from psybci.register.runs import RunRecord
from psybci.runs.folder import name_model
from psybci.runs.manifest import Manifest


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
    """A run that psybci recorded."""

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
