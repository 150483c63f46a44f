"""What the register says of a run: whose it is, its parts, its notes, and whether it counts."""

import contextlib
import functools
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from psybci.errors import PsybciError
from psybci.io.stored import read_stored
from psybci.register.caching import names_in, until_changed
from psybci.register.earlier_files import earlier_entries
from psybci.register.entries import Remark, Repeated, checked_reason
from psybci.register.ids import PREFIX, id_key, plain_id
from psybci.register.journal import append, in_order, read_entries
from psybci.register.person import Person
from psybci.register.study import Register
from psybci.register.visit_log import VisitLog

MANIFEST, MANIFEST_FORMAT, MANIFEST_VERSION = "manifest.json", "psybci-run", 1


class Place(BaseModel):
    """The keys of a manifest that say where a run belongs."""

    subject: str
    phase: str
    visit: str = ""
    number: int = 0
    continues: list[str] = []


class Withheld(PsybciError):
    """The error for data that may not be shown, because of consent or blinding."""


class Withdrawn(Withheld):
    """The error for a participant who has withdrawn consent."""

    def __init__(self, subject: str) -> None:
        super().__init__(subject)

    def __str__(self) -> str:
        return f"Participant {self.args[0]} has withdrawn consent, so nothing is recorded or shown."


class RunRecord:
    """A run in the register. A run that was resumed is one run, in several folders."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.register, self.person = owner_of(self.folder.parent)

    @functools.cached_property
    def place(self) -> Place:
        return _place(self.folder / MANIFEST)

    @functools.cached_property
    def log(self) -> VisitLog | None:
        """That of its visit, if it is part of a design."""
        return self.person.log_of(self.place.visit) if self.person.logs else None

    @property
    def is_blind(self) -> bool:
        log = self.log
        return bool(log and is_blind(self.register, log))

    def check_may_show(self) -> None:
        if self.person.withdrawn:
            raise Withdrawn(self.person.id)
        if self.log and self.is_blind:
            raise Withheld(
                f"Participant {self.person.id} is blinded in {self.log.design}, so their runs are "
                "not shown. `psybci unblind` ends that, on record."
            )

    @functools.cached_property
    def parts(self) -> list[Path]:
        """Its folders that exist, in the order in which they were recorded."""
        if not self.place.visit:
            return [self.folder]
        names = {self.folder.name, *self.place.continues}
        found = {
            path: len(place.continues)
            for path, place in self._visits_runs.items()
            if path.name in names or not names.isdisjoint(place.continues)
        }
        return sorted(found, key=found.__getitem__)

    @property
    def remarks(self) -> list[Remark]:
        entries = (e for part in self.parts for e in (*earlier_entries(part), *read_entries(part)))
        return [entry for entry in in_order(entries) if isinstance(entry, Remark)]

    @property
    def exclusion(self) -> str:
        """The reason why the run does not count, if there is one."""
        if self.log and self.log.excluded:
            return f"Its visit was repeated: {self.log.excluded}"
        rulings = [remark for remark in self.remarks if remark.kind != "note"]
        return rulings[-1].reason if rulings and rulings[-1].kind == "excluded" else ""

    def add_remark(self, kind: Literal["note", "excluded", "restored"], text: str) -> None:
        remark = Remark(kind=kind, reason=checked_reason(text))
        with self.register.changing():
            now = RunRecord(self.folder)
            if kind == "restored":
                now._check_can_restore()
            # Every later part names the first, so it finds a ruling there.
            append(self.folder if kind == "note" else now.parts[0], remark, now.remarks)

    def repeat(self, reason: str, whole_visit: bool = False) -> VisitLog:
        """Exclude the run, or its whole visit, and have the next `visit` do that again."""
        reason = checked_reason(reason)
        if self.person.withdrawn:
            raise Withdrawn(self.person.id)
        with self.register.visiting(self.person.id):
            if not (log := (now := RunRecord(self.folder)).log):
                raise PsybciError(
                    f"{self.folder} is not part of a design's visit. Exclude it, and run it again."
                )
            replacements = now.register.replacements(log.design, log.simulated)
            if successor := replacements.get(id_key(log.subject)):
                raise PsybciError(
                    f"Participant {log.subject} has been replaced by {successor}, and makes no "
                    "more visits. If the run must not count, exclude it."
                )
            if log.excluded:
                raise PsybciError(f"Visit {log.visit} of that run is being repeated already.")
            steps = [] if whole_visit else now._steps_to_repeat(log)
            if steps and not now.exclusion:
                now.add_remark("excluded", reason)
            return self.register.log_visit(log, Repeated(visit=log.id, steps=steps, reason=reason))

    def _steps_to_repeat(self, log: VisitLog) -> list[int]:
        """Its own step, and the questions about it."""
        if self._successor():
            raise PsybciError("That run has been repeated already.")
        name, online = self.place.visit.removeprefix(f"{log.id} "), self.place.phase == "online"
        own = next(
            index
            for index, step in enumerate(log.steps)
            if log.run_name(index) == name
            and step.kind in (("online",) if online else ("calibration", "rest"))
        )
        later = log.steps[own + 1 : log.n_done]
        if log.steps[own].kind == "calibration" and any(step.kind == "online" for step in later):
            raise PsybciError(
                "Online runs have been done since that calibration. Add --visit to repeat them all."
            )
        asked = (
            n for n, s in enumerate(log.steps) if s.kind == "questionnaire" and s.about == name
        )
        return [own, *(asked if online else ())]

    def _check_can_restore(self) -> None:
        if self.person.withdrawn:
            raise Withdrawn(self.person.id)
        if self.log and self.log.excluded:
            raise PsybciError("That run's whole visit was repeated, so it cannot count again.")
        if not self.exclusion:
            raise PsybciError("That run is not excluded.")
        if other := self._successor():
            raise PsybciError(
                f"That run was repeated as {other.name}, and both cannot count. Exclude that first."
            )

    def _successor(self) -> Path | None:
        """Another run that counts in this one's place."""
        own = self.place.phase, self.place.number
        others = (
            path
            for path, place in (self._visits_runs if self.place.visit else {}).items()
            if (place.phase, place.number) == own and path not in self.parts
        )
        return next((path for path in others if not RunRecord(path).exclusion), None)

    @functools.cached_property
    def _visits_runs(self) -> dict[Path, Place]:
        found = {}
        for name in names_in(self.folder.parent):
            # A broken run is reported where it is opened.
            with contextlib.suppress(PsybciError):
                path = self.folder.with_name(name)
                if "." not in name and (place := _place(path / MANIFEST)).visit == self.place.visit:
                    found[path] = place
        return found | {self.folder: self.place}


def owner_of(folder: Path) -> tuple[Register, Person]:
    """The register and the participant, for a folder that holds runs."""
    if folder.name.lower().startswith(PREFIX) and "." not in folder.name:
        register = Register(folder.parent)
        return register, register.person(folder.name)
    return Register(folder), Person(folder, [folder])


def person_of(run: Path, subject: str) -> str:
    """The one id of the participant whom a run's manifest calls `subject`."""
    known = owner_of(run.resolve().parent)[1].id
    return known if id_key(known) == id_key(subject) else plain_id(subject)


def is_blind(register: Register, log: VisitLog) -> bool:
    return log.blind and not register.is_unblinded(log.subject, log.design, log.simulated)


@until_changed
def _place(path: Path) -> Place:
    return read_stored(Place, path, MANIFEST_FORMAT, MANIFEST_VERSION)
