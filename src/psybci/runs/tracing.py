"""Telling whether a model, or a resampled run, holds the EEG of a person who has withdrawn.

Each of its origins has a run's id, a code for the person, and the studies that know them.
"""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from psybci.data.provenance import Provenance
from psybci.errors import PsybciError
from psybci.register.ids import encode_id, id_key, is_persons_name
from psybci.register.outputs import hash_output, list_outputs
from psybci.register.owners import Registers, list_if_open
from psybci.register.person import Person
from psybci.register.study import Register
from psybci.runs.identity import identify_file, identify_run
from psybci.runs.listing import list_paths, read_entity


@dataclass
class Trace:
    """What one person's EEG is known by."""

    register: Register
    person: Person

    def is_in(self, origins: Iterable[Provenance]) -> bool:
        return any(map(self._is_theirs, origins))

    def has_file(self, model: Path) -> bool:
        """Tell whether a model lies in their folder, or was listed as holding them when stored."""
        model = model.resolve()
        if any(model.is_relative_to(folder.resolve()) for folder in self.person.all_folders):
            return True
        checksums = {digest for _, digest in list_outputs(self.register, self.person) if digest}
        return bool(checksums) and hash_output(model) in checksums

    @functools.cached_property
    def eeg(self) -> set[str]:
        """The ids and fingerprints of their recordings. Finding these reads each recording."""
        found = [identify_run(run) for run in self.person.places]
        for file in list_paths([self.register.root]).eeg_files:
            if id_key(read_entity(file, "sub")) == id_key(self.person.id):
                found.append(identify_file(file))
        return self.person.run_ids | {each.origin.fingerprint for each in found if not each.fault}

    def _is_theirs(self, origin: Provenance) -> bool:
        if origin.run:
            if origin.run in self.person.run_ids:
                return True
        elif not origin.person:
            # A model of an earlier psybci has only the fingerprints of what it started from.
            return bool(origin.fingerprint) and origin.fingerprint in self.eeg
        return origin.person == encode_id(self.person.id) and self._is_their_study(origin)

    def _is_their_study(self, origin: Provenance) -> bool:
        root = self.register.root
        studies = [Path(name).expanduser() for name in origin.studies]
        if origin.run:
            return root in studies
        # A file's study may have moved, or have got its register only when the person withdrew.
        return any(study.is_relative_to(root) or study.name == root.name for study in studies)


class Tracer:
    """Finds withdrawn people in the studies that some origins name, and in those near some folders.

    Parameters
    ----------
    near : iterable of pathlib.Path
        Where the model or the run lies, or is to be used.
    """

    def __init__(self, near: Iterable[Path]) -> None:
        self._near = [folder.resolve() for folder in near]
        self._registers = Registers()
        self._withdrawn: dict[Register, list[Trace]] = {}

    def holds_withdrawn(self, origins: Sequence[Provenance], model: Path | None = None) -> bool:
        """Tell whether any of the origins is of a withdrawn person, or the `model` file is."""
        if not (origins or model):
            return False
        return any(
            trace.is_in(origins) or (model is not None and trace.has_file(model))
            for trace in self._find_withdrawn(origins)
        )

    def _find_withdrawn(self, origins: Sequence[Provenance]) -> Iterator[Trace]:
        studies = {Path(name).expanduser() for origin in origins for name in origin.studies}
        around = {parent for folder in self._near for parent in (folder, *folder.parents)}
        # A study that was moved together with its models has kept its name.
        moved = {folder / study.name for study in studies for folder in around}
        folders = [*self._near, *studies, *(folder for folder in moved if folder.is_dir())]
        registers = {each for folder in folders for each in self._registers.find_above(folder)}
        for register in registers:
            yield from self._list_withdrawn(register)
        if all(origin.studies for origin in origins) and all(map(Path.exists, studies)):
            return
        # Its study is not known, or has been renamed. It may lie beside the model or its folder.
        beside = {*self._near, *(register.root.parent for register in registers)}
        for root in {root for folder in beside for root in list_studies(folder)}:
            # Most are other studies, whose faults must not stop this one.
            with contextlib.suppress(PsybciError):
                yield from self._list_withdrawn(self._registers.open(root))

    def _list_withdrawn(self, register: Register) -> list[Trace]:
        if register not in self._withdrawn:
            people = [person for person in register.everyone if person.withdrawn]
            self._withdrawn[register] = [Trace(register, person) for person in people]
        return self._withdrawn[register]


def list_studies(folder: Path) -> list[Path]:
    """Return the folders of participants that lie directly in a folder."""
    inside = (folder / name for name in list_if_open(folder) if not name.startswith("."))
    return [path for path in inside if any(map(is_persons_name, list_if_open(path)))]
