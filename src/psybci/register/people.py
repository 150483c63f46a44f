"""The people in some folders, each once, however many folders and copies they have."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from psybci.register.entries import Erased
from psybci.register.ids import IdKey, id_key
from psybci.register.owners import Owner, Registers, is_practice, merge_owners
from psybci.register.places import Place

# A study, and a person in it. Two studies side by side may use the same ids.
_Key = tuple[Path, IdKey]


class People:
    """The owners of what lies in some folders.

    Within a study's folder, an id is one person wherever their runs lie. So are two with the same
    id who have a run in common.

    Parameters
    ----------
    tops : sequence of pathlib.Path
        The folders that were listed.
    folders : sequence of pathlib.Path
        Those in them that are named after a participant.
    runs : mapping of pathlib.Path to Place
        The runs in them.
    """

    def __init__(
        self, tops: Sequence[Path], folders: Sequence[Path], runs: Mapping[Path, Place]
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
        return {id_key(entry.subject) for each in registers for entry in each.of_kind(Erased)}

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
