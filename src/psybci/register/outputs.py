"""The reports, tables and exports that hold a study's data, as its register lists them."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from psybci.errors import PsybciError
from psybci.register.entries import OutputWritten
from psybci.register.ids import id_key
from psybci.register.person import Person
from psybci.register.runs import RunRecord
from psybci.register.study import Register

log = logging.getLogger(__name__)


def note_output(paths: Iterable[Path], runs: Iterable[Path]) -> None:
    """Record that these files or folders hold data of those runs' participants."""
    paths = [path.resolve() for path in paths]
    people: dict[Path, set[str]] = defaultdict(set)
    for record in map(RunRecord, runs):
        own = record.person.folder
        # What lies in a person's own folder is found without an entry.
        if own != record.register.root and not all(path.is_relative_to(own) for path in paths):
            people[record.register.root].add(record.person.id)
    for root, subjects in people.items():
        files = {
            (p.relative_to(root) if p.is_relative_to(root) else p).as_posix(): hash_output(p)
            for p in paths
        }
        try:
            with Register(root).changing() as register:
                register.add(OutputWritten(subjects=sorted(subjects), files=files))
        except PsybciError as error:
            log.warning("%s The register will not know that %s exists.", error, paths[0])


def exports_in(register: Register) -> list[Path]:
    """The folders that have been exported from this study."""
    written = (entry.files.items() for entry in register.of_kind(OutputWritten))
    return [register.root / name for files in written for name, digest in files if not digest]


def list_outputs(register: Register, person: Person) -> Iterator[tuple[Path, str]]:
    """Those that held the person when they were last written, with their hashes."""
    last = {name: entry for entry in register.of_kind(OutputWritten) for name in entry.files}
    for name, entry in last.items():
        if id_key(person.id) in map(id_key, entry.subjects):
            yield register.root / name, entry.files[name]


def hash_output(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
