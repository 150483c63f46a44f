"""Whose a recording is, wherever it lies, and what the registers say of that person.

A study's register rules all that lies in its folder, and the exports that were made from it.
"""

import functools
import hashlib
import json
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from psybci.core.recording import Provenance
from psybci.core.textfiles import read_json, write_text
from psybci.errors import PsybciError
from psybci.storage.register.entries import Erased, OutputWritten, VisitLog
from psybci.storage.register.journal import is_journal, list_names, until_changed
from psybci.storage.register.person import (
    MANIFEST,
    XDF_FILE,
    IdKey,
    Person,
    RunPlace,
    id_key,
    is_persons_name,
    read_place,
    read_places,
    strip_id,
)
from psybci.storage.register.study import REHEARSALS, Register

log = logging.getLogger(__name__)

# In an export, it names the study of each recording. BIDS ignores a hidden file.
LINKS, _LINKS_FORMAT = ".psybci-studies", "psybci-studies"
# A study, and a person in it. Two studies side by side may use the same ids.
_Key = tuple[Path, IdKey]


class Home(NamedTuple):
    register: Register
    person: Person


@dataclass
class Owner:
    """One person, in every register that has them.

    `homes` are those registers, the nearest first. `others` have no runs or visits of this person,
    but their withdrawal holds too: for a rehearsal, that is the real participant. `strays` are
    runs of theirs that lie in nobody's folder.
    """

    subject: str
    homes: list[Home]
    others: list[Person] = field(default_factory=list)
    strays: dict[Path, RunPlace] = field(default_factory=dict)

    @functools.cached_property
    def withdrawn(self) -> bool:
        people = [*(home.person for home in self.homes), *self.others]
        return any(person.withdrawn for person in people)

    @functools.cached_property
    def logs(self) -> list[VisitLog]:
        if len(self.homes) == 1:
            return self.homes[0].person.logs
        folders = [folder for home in self.homes for folder in home.person.all_folders]
        return Person(self.homes[0].person.folder, folders).logs

    def list_studies(self) -> list[Path]:
        """Return the folders of the registers in which they might withdraw."""
        # A folder that is not named after them counts only if no study has them.
        homes = [home for home in self.homes if home.person.folder != home.register.root]
        return [home.register.root for home in homes or self.homes]

    def is_blind(self, log: VisitLog) -> bool:
        """Tell whether a visit is blind, and no register that has the visit has unblinded it."""
        return log.blind and all(
            register.is_blind(log)
            for register, person in self.homes
            if person.find_log(f"{log.id} ")
        )

    @functools.cached_property
    def places(self) -> dict[Path, RunPlace]:
        """Every folder that holds one of their runs, copies too."""
        found = dict(self.strays)
        for home in self.homes:
            found |= home.person.places
        key = id_key(self.subject)
        return {path: place for path, place in found.items() if id_key(place.subject) == key}

    @functools.cached_property
    def copies(self) -> dict[str, list[Path]]:
        """The folders of each run, by its id. The first is the one that counts."""
        found = defaultdict(list)
        for path, place in self.places.items():
            found[place.id].append(path)
        for paths in found.values():
            if len(paths) > 1:
                paths.sort(key=self.rank_copy)
        return dict(found)

    @functools.cached_property
    def visits(self) -> dict[str, dict[Path, RunPlace]]:
        """The runs of each visit, without their copies."""
        found: dict[str, dict[Path, RunPlace]] = defaultdict(dict)
        for path, *_ in self.copies.values():
            found[self.places[path].visit][path] = self.places[path]
        return dict(found)

    def rank_copy(self, path: Path) -> tuple[int, bool, int, int, Path]:
        """Put the fullest first, as a copy may be half made, and then the likeliest original."""
        record = path / XDF_FILE
        size = record.stat().st_size if record.is_file() else 0
        unended = read_place(path / MANIFEST).ending == "unknown"
        return -size, unended, len(path.parts), len(str(path)), path


class Registers:
    """The registers around some folders. Each register, and each person in it, is read once."""

    def __init__(self) -> None:
        self._above: dict[Path, list[Register]] = {}
        self._homes: dict[tuple[Path, tuple[str, ...]], Home] = {}
        self._opened: dict[Path, Register] = {}

    def find_above(self, folder: Path) -> list[Register]:
        """Return the registers of a folder and of those above it, the nearest first."""
        if folder not in self._above:
            names = list_if_open(folder)
            is_study = any(is_persons_name(name) or is_journal(name) for name in names)
            own = [self.open(folder)] if is_study else []
            self._above[folder] = own + (self.find_above(folder.parent) if folder.name else [])
        return self._above[folder]

    def find_linked(self, folder: Path, eeg_id: str) -> list[Register]:
        """Return the registers of the study from which this EEG was exported into a folder."""
        exports = [each for each in (folder, *folder.parents) if (each / LINKS).is_file()]
        names = (name for each in exports for name in _read_links(each / LINKS).get(eeg_id, ()))
        return [self.open(Path(name).expanduser()) for name in names]

    def find_homes(self, folder: Path, subject: str, eeg_id: str = "") -> list[Home]:
        """Return the person with this id in each register that rules a recording in a folder."""
        # A person's folder may be a link to another disk.
        registers = [*self.find_above(folder), *self.find_above(folder.resolve())]
        registers += self.find_linked(folder, eeg_id) if eeg_id else []
        homes = [self._find_home(register, subject) for register in dict.fromkeys(registers)]
        return [home for home in homes if home.person.is_known]

    def find_owner(self, folder: Path, subject: str, eeg_id: str = "") -> Owner:
        """Return the person with this id, for a run or a file that lies in `folder`."""
        known = self.find_homes(folder, subject, eeg_id)
        owner = Owner(strip_id(subject), known[:1])
        for outer in known[1:]:
            inner = known[0]
            if is_practice(inner.register.root, outer.register.root):
                owner.others.append(outer.person)
            elif not _are_two_people(inner.person, outer.person):
                owner.homes.append(outer)
        if known and id_key(known[0].person.id) == id_key(subject):
            owner.subject = known[0].person.id
        if not any(folder in home.person.all_folders for home in owner.homes):
            self._add_folder(owner, folder)
        return owner

    def _add_folder(self, owner: Owner, folder: Path) -> None:
        """Take in a folder that holds their runs, and is not named after them."""
        if not is_persons_name(folder.name):
            owner.homes.append(Home(self.open(folder), Person(folder, [folder])))
            return
        home = self._find_home(self.open(folder.parent), folder.name)
        if owner.homes:
            owner.others.append(home.person)
            owner.strays |= read_places(folder)
        else:
            owner.homes.append(home)

    def open(self, root: Path) -> Register:
        root = root.resolve()
        if root not in self._opened:
            self._opened[root] = Register(root)
        return self._opened[root]

    def _find_home(self, register: Register, subject: str) -> Home:
        key = register.root, id_key(subject)
        if key not in self._homes:
            self._homes[key] = Home(register, register.person(subject))
        return self._homes[key]


def list_if_open(folder: Path) -> tuple[str, ...]:
    """List a folder around one's own. It may be closed, as on a shared disk."""
    try:
        return list_names(folder)
    except PermissionError:
        return ()


def is_practice(folder: Path, study: Path) -> bool:
    """Tell whether a folder is within that study's rehearsal."""
    return folder.is_relative_to(study / REHEARSALS)


def merge_owners(owners: Sequence[Owner]) -> Owner:
    """Join what is known of one person in several folders."""
    if len(owners) == 1:
        return owners[0]
    homes = {home.person.folder: home for owner in owners for home in owner.homes}
    outermost_first = sorted(homes.values(), key=lambda home: len(home.person.folder.parts))
    named_first = sorted(outermost_first, key=lambda home: home.person.folder == home.register.root)
    strays = {path: place for owner in owners for path, place in owner.strays.items()}
    # Whoever's folder a stray run lies in has a say over that run alone.
    others = [person for owner in owners if not owner.strays for person in owner.others]
    return Owner(owners[0].subject, named_first, others, strays)


def name_study(root: Path) -> str:
    """Return a study's folder as a model or an export stores it, without the user's name."""
    if root.is_relative_to(Path.home()):
        return Path("~", root.relative_to(Path.home())).as_posix()
    return root.as_posix()


def link_to_studies(folder: Path, origins: Iterable[Provenance]) -> None:
    """Name the recordings' studies in an export, so that a later ruling there reaches them."""
    links = dict(_read_links(folder / LINKS)) if (folder / LINKS).exists() else {}
    for origin in origins:
        outside = [s for s in origin.studies if not folder.is_relative_to(Path(s).expanduser())]
        if origin.eeg_id and outside:
            links[origin.eeg_id] = outside
    if links:
        content = {"format": _LINKS_FORMAT, "format_version": 1, "studies": links}
        write_text(folder / LINKS, json.dumps(content, indent=2) + "\n")


@until_changed
def _read_links(file: Path) -> dict[str, list[str]]:
    return dict(read_json(file, _LINKS_FORMAT, version=1, max_mb=50).get("studies", {}))


def _are_two_people(inner: Person, outer: Person) -> bool:
    """Tell a study inside another's folder from a backup: it has a record and runs of its own."""
    return bool(inner.entries and inner.run_ids and outer.run_ids) and not inner.shares_with(outer)


class People:
    """The owners of the participants' `folders` and the `runs` that were listed under `tops`.

    Within a study's folder, an id is one person wherever their runs lie. So are two with the same
    id who have a run in common.
    """

    def __init__(
        self, tops: Sequence[Path], folders: Sequence[Path], runs: Mapping[Path, RunPlace]
    ) -> None:
        self._tops, self._registers = set(tops), Registers()
        self._found: dict[tuple[Path, IdKey], tuple[_Key, Owner]] = {}
        self._same_as: dict[_Key, _Key] = {}
        for folder in folders:
            self._look_up(folder, self._registers.open(folder.parent).person(folder.name).id)
        first_with: dict[tuple[str, IdKey], _Key] = {}
        for path, place in runs.items():
            key, _ = self._look_up(path.parent, place.subject)
            self._join(key, first_with.setdefault((place.id, key[1]), key))
        each_ones = defaultdict(list)
        for key, owner in self._found.values():
            each_ones[self._follow(key)].append(owner)
        self._owners = {key: merge_owners(owners) for key, owners in each_ones.items()}

    @property
    def owners(self) -> list[Owner]:
        return list(self._owners.values())

    def find(self, folder: Path, subject: str, eeg_id: str = "") -> Owner | None:
        """Return the owner of a recording that lies in a folder, or None if they have withdrawn.

        With its `eeg_id`, an export is traced to its study.
        """
        key, own = self._look_up(folder, subject)
        owner = self._owners.get(self._follow(key), own)
        if own.withdrawn or owner.withdrawn:
            return None
        if eeg_id and self._registers.find_linked(folder, eeg_id):
            owner = self._registers.find_owner(folder, subject, eeg_id)
        return None if owner.withdrawn else owner

    def list_erased(self) -> set[IdKey]:
        """Return the people whom the listed studies have erased."""
        registers = (self._registers.open(top) for top in self._tops)
        return {id_key(entry.subject) for each in registers for entry in each.list_entries(Erased)}

    def _look_up(self, folder: Path, subject: str) -> tuple[_Key, Owner]:
        """Return the outermost listed study that has this person, and the person as seen here."""
        place = folder, id_key(subject)
        if place not in self._found:
            owner = self._registers.find_owner(folder, subject)
            study = nearest = owner.homes[0].register.root
            for register, _ in self._registers.find_homes(folder, subject):
                is_listed = not self._tops.isdisjoint([register.root, *register.root.parents])
                if is_listed and not is_practice(nearest, register.root):
                    study = register.root
            self._found[place] = (study, id_key(subject)), owner
        return self._found[place]

    def _join(self, a: _Key, b: _Key) -> None:
        a, b = self._follow(a), self._follow(b)
        if a != b:
            self._same_as[a] = b

    def _follow(self, key: _Key) -> _Key:
        while key in self._same_as:
            key = self._same_as[key]
        return key


def note_output(paths: Iterable[Path], owners: Iterable[Owner]) -> None:
    """Record in their studies that these files or folders hold data of those people."""
    paths = [path.resolve() for path in paths]
    people: dict[Path, set[str]] = defaultdict(set)
    for owner in owners:
        # A folder of other programs' files, or an export, gets no register.
        named = (home for home in owner.homes if home.person.folder != home.register.root)
        home = next((home for home in named if home.person.places), None)
        # What lies in a person's own folder is found without an entry.
        if home and not all(path.is_relative_to(home.person.folder) for path in paths):
            people[home.register.root].add(home.person.id)
    for root, subjects in people.items():
        _note(root, paths, sorted(subjects))


def note_model(path: Path, origins: Iterable[Provenance]) -> None:
    """Record in the studies of a model's runs that it is stored outside them.

    `path` is the model's file, or the folder of another study that uses it.
    """
    path = path.resolve()
    names = {name for origin in origins if origin.run for name in origin.studies}
    for register in (Register(Path(name).expanduser()) for name in names):
        has_runs = any(person.places for person in register.people)
        if has_runs and not path.is_relative_to(register.root):
            known = (entry.files for entry in register.list_entries(OutputWritten))
            if not any(path.as_posix() in files for files in known):
                _note(register.root, [path], subjects=[])


def list_outputs(register: Register, person: Person) -> Iterator[tuple[Path, str]]:
    """Yield the outputs that held the person when they were last written, with their hashes."""
    last = {name: entry for entry in register.list_entries(OutputWritten) for name in entry.files}
    for name, entry in last.items():
        if id_key(person.id) in map(id_key, entry.subjects):
            yield register.root / name, entry.files[name]


def _note(root: Path, paths: list[Path], subjects: list[str]) -> None:
    files = {}
    for path in paths:
        name = path.relative_to(root) if path.is_relative_to(root) else path
        files[name.as_posix()] = hash_output(path)
    try:
        with Register(root).changing() as register:
            register.add(OutputWritten(subjects=subjects, files=files))
    except PsybciError as error:
        log.warning("%s The register will not know that %s exists.", error, paths[0])


def hash_output(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
