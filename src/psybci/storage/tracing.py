"""Telling whether a model, a file or a run holds the EEG of a person who has withdrawn.

Each origin of a model has a run's id, a code for the person, and the studies that know them.
"""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from psybci.core.recording import Provenance, is_same_eeg
from psybci.errors import PsybciError
from psybci.storage.listing import identify_file, identify_run, list_paths, read_entity
from psybci.storage.register.journal import list_folders
from psybci.storage.register.owners import Registers, hash_output, list_if_open, list_outputs
from psybci.storage.register.person import IdKey, Person, encode_id, id_key, is_persons_name
from psybci.storage.register.study import Register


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

    def has_eeg(self, origin: Provenance) -> bool:
        """Tell whether an identified recording is one of theirs, under any name or format."""
        if origin.run or not origin.fingerprint:
            return origin.run in self.person.run_ids
        return origin.fingerprint in self.eeg or any(is_same_eeg(origin, o) for o in self._origins)

    @functools.cached_property
    def eeg(self) -> set[str]:
        """The ids and fingerprints of their recordings, and of those that were erased."""
        return self.person.run_ids | {origin.fingerprint for origin in self._origins}

    @functools.cached_property
    def _origins(self) -> list[Provenance]:
        """The origins of their recordings, each of which is read for this."""
        found = [identify_run(run) for run in self.person.places]
        files = _list_files(self.register).get(id_key(self.person.id), [])
        found += map(identify_file, files)
        return [each.origin for each in found if not each.fault]

    def _is_theirs(self, origin: Provenance) -> bool:
        if origin.run:
            if origin.run in self.person.run_ids:
                return True
        elif not origin.person:
            # A model of an earlier psybci has only the fingerprints of what it started from.
            return self.has_eeg(origin)
        return origin.person == encode_id(self.person.id) and self._is_their_study(origin)

    def _is_their_study(self, origin: Provenance) -> bool:
        root = self.register.root
        studies = [Path(name).expanduser() for name in origin.studies]
        if origin.run:
            return root in studies
        # A file's study may have moved, or have got its register only when the person withdrew.
        return any(study.is_relative_to(root) or study.name == root.name for study in studies)


class Tracer:
    """Finds the withdrawn people of the studies around a model or a file, and reads each once."""

    def __init__(self) -> None:
        self._registers = Registers()
        self._withdrawn: dict[Register, list[Trace]] = {}

    def holds_withdrawn(
        self, origins: Sequence[Provenance], near: Sequence[Path], model: Path | None = None
    ) -> bool:
        """Tell whether any of the origins is of a withdrawn person, or the `model` file is.

        It asks the studies that the origins name, and those around the folders in `near`.
        """
        if not (origins or model):
            return False
        return any(
            trace.is_in(origins) or (model is not None and trace.has_file(model))
            for trace in self._find_withdrawn(origins, [folder.resolve() for folder in near])
        )

    def is_eeg_of_withdrawn(self, origin: Provenance, folder: Path) -> bool:
        """Tell whether a recording is that of someone who withdrew from a study above it."""
        registers = self._registers.find_above(folder)
        return any(t.has_eeg(origin) for each in registers for t in self._list_withdrawn(each))

    def _find_withdrawn(self, origins: Sequence[Provenance], near: list[Path]) -> Iterator[Trace]:
        studies = {Path(name).expanduser() for origin in origins for name in origin.studies}
        around = {parent for folder in near for parent in (folder, *folder.parents)}
        # A study that was moved together with its models has kept its name.
        moved = {folder / study.name for study in studies for folder in around}
        folders = [*near, *studies, *(folder for folder in moved if folder.is_dir())]
        registers = {each for folder in folders for each in self._registers.find_above(folder)}
        for folder in near:
            for origin in origins:
                registers.update(self._registers.find_linked(folder, origin.eeg_id))
        for register in registers:
            yield from self._list_withdrawn(register)
        if all(origin.studies for origin in origins) and all(map(Path.exists, studies)):
            return
        # Its study is not known, or has been renamed. It may lie beside the model or its folder.
        beside = {*near, *(register.root.parent for register in registers)}
        for root in {root for folder in beside for root in list_studies(folder)}:
            # Most are other studies, whose faults must not stop this one.
            with contextlib.suppress(PsybciError):
                yield from self._list_withdrawn(self._registers.open(root))

    def _list_withdrawn(self, register: Register) -> list[Trace]:
        if register not in self._withdrawn:
            people = [person for person in register.everyone if person.withdrawn]
            self._withdrawn[register] = [Trace(register, person) for person in people]
        return self._withdrawn[register]


@functools.lru_cache(maxsize=8)
def _list_files(register: Register) -> dict[IdKey, list[Path]]:
    """Return a study's EEG files by person. Its people share one walk."""
    files = defaultdict(list)
    for file in list_paths([register.root]).eeg_files if register.root.is_dir() else ():
        files[id_key(read_entity(file, "sub"))].append(file)
    return files


def list_studies(folder: Path) -> list[Path]:
    """Return the folders of participants that lie directly in a folder."""
    return [path for path in list_folders(folder) if any(map(is_persons_name, list_if_open(path)))]
