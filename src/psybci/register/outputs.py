"""The reports, tables and exports that hold a study's data, as its register lists them."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from psybci.data.provenance import Provenance
from psybci.errors import PsybciError
from psybci.register.entries import OutputWritten
from psybci.register.ids import id_key
from psybci.register.owners import Owner
from psybci.register.person import Person
from psybci.register.study import Register

log = logging.getLogger(__name__)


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
            known = (entry.files for entry in register.of_kind(OutputWritten))
            if not any(path.as_posix() in files for files in known):
                _note(register.root, [path], subjects=[])


def list_outputs(register: Register, person: Person) -> Iterator[tuple[Path, str]]:
    """Those that held the person when they were last written, with their hashes."""
    last = {name: entry for entry in register.of_kind(OutputWritten) for name in entry.files}
    for name, entry in last.items():
        if id_key(person.id) in map(id_key, entry.subjects):
            yield register.root / name, entry.files[name]


def _note(root: Path, paths: list[Path], subjects: list[str]) -> None:
    files = {
        (path.relative_to(root) if path.is_relative_to(root) else path).as_posix(): hash_output(
            path
        )
        for path in paths
    }
    try:
        with Register(root).changing() as register:
            register.add(OutputWritten(subjects=subjects, files=files))
    except PsybciError as error:
        log.warning("%s The register will not know that %s exists.", error, paths[0])


def hash_output(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
