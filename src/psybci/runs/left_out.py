"""What a `Dataset` has left out and why, as data and in words."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

from psybci.errors import PsybciError
from psybci.register.ids import IdKey, id_key
from psybci.register.owners import name_study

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
            notices.append(f"Left out: {_count(self.withdrawn)} who withdrew consent.")
        if self.blind:
            notices.append(
                f"Left out: {_count(self.blind)} still blinded. `psybci unblind` ends that, on "
                "record."
            )
        if any(each.reason == "practice" for each in self.recordings):
            notices.append("Left out: the rehearsal, since there is real EEG beside it.")
        return notices

    def list_others(self) -> list[tuple[Path, str]]:
        """Return the path and the cause of each recording that the notices do not cover."""
        others = (each for each in self.recordings if each.reason not in _CAUSES)
        return [(each.path, each.cause) for each in others if each.path]

    def list_faults(self) -> list[str]:
        """Return the causes of the recordings that could not be used."""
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


def _count(people: set[IdKey]) -> str:
    return "1 participant" if len(people) == 1 else f"{len(people)} participants"
