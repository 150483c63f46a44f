"""A design in a register: who has which place, who is blinded, and how far each has come."""

import functools
import random
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from psybci.errors import PsybciError, log_warnings
from psybci.storage.register.entries import (
    Allocation,
    Enrolled,
    ParticipantRecord,
    Replaced,
    ScheduleShown,
    SecretDrawn,
    Unblinded,
    VisitBegan,
    VisitLog,
    validate_reason,
)
from psybci.storage.register.person import IdKey, check_subject, has_data, id_key, strip_id
from psybci.storage.register.study import Register, find_practice, list_obeyed, read_refusals
from psybci.studies.design import Design, make_counted_ids, spell_name
from psybci.studies.schedule import make_seeded_rng, make_williams_square, order_conditions, shuffle

Option = TypeVar("Option")
# How often a block holds each option. With once, one of two groups would tell the other.
BLOCK_ROUNDS = (2, 3, 4)
SHOWN_BY_PLAN = "plan --unblind"


def deal_places(
    design: Design,
    newcomers: Mapping[str, str],
    held: Sequence[Allocation],
    chance: random.Random,
    is_first: bool,
) -> list[Allocation]:
    """Return a place for each newcomer, which evens out the groups and orders of those `held`.

    `newcomers` has the group that the design fixes for each id, or an empty text. The
    study's first deal is even however few they are.
    """
    open_groups = _list_open_groups(design)
    options = open_groups or list(design.groups) or [""]
    # A group that is dealt must not follow from the design's own lists.
    taken = [each.group for each in held if each.drawn or each.group in open_groups]
    free = [subject for subject, group in newcomers.items() if not group]
    dealt = deal(options, taken, len(free), chance, exact=is_first)
    groups = {**newcomers, **dict(zip(free, dealt, strict=True))}

    rows: dict[str, int] = {}
    for group in dict.fromkeys(groups.values()):
        members = [subject for subject in groups if groups[subject] == group]
        n_rows = len(make_williams_square(len(design.conditions_of(group))))
        taken_rows = [each.row % n_rows for each in held if each.group == group]
        dealt_rows = deal(range(n_rows), taken_rows, len(members), chance, exact=is_first)
        rows.update(zip(members, dealt_rows, strict=True))

    return [
        Allocation(
            subject=subject,
            slot=subject,
            group=group,
            row=rows[subject],
            drawn=subject in free,
            order=design.order,
            seed=int(2**53 * chance.random()),
            conditions=design.conditions_of(group),
            concealed=True,
        )
        for subject, group in groups.items()
    ]


def deal(
    options: Sequence[Option],
    taken: Iterable[Option],
    count: int,
    chance: random.Random,
    exact: bool,
) -> list[Option]:
    """Return `count` options in permuted blocks, which even out those that are `taken`.

    Fewer than a block would follow from the ones before, if they had to even those out. So unless
    `exact`, they are the start of a whole block, and only lean towards the rarer options.
    """
    smallest = min(BLOCK_ROUNDS) * len(options)
    sizes = Counter(taken)
    left: list[Option] = []
    for _ in range(count if exact else max(count, smallest)):
        rarest = min(shuffle(options, chance), key=lambda option: sizes[option])
        sizes[rarest] += 1
        left.append(rarest)

    dealt: list[Option] = []
    while left:
        size = shuffle(BLOCK_ROUNDS, chance)[0] * len(options)
        if len(left) - size < smallest:
            size = len(left)
        dealt += shuffle(left[:size], chance)
        left = left[size:]
    return dealt[:count]


class Enrolment:
    """A design's real study, or its rehearsal, in one register.

    Those who have no place yet get the one that `enrol` would store. In a blind design, it
    comes from the register's secret. Until one is stored, `secret` or a new one stands in for it.
    """

    def __init__(
        self, design: Design, register: Register, simulated: bool, secret: str = ""
    ) -> None:
        self.design, self.register, self.simulated = design, register, simulated
        self._stored = register.allocations(design.name, simulated)
        self.replaced = register.replacements(design.name, simulated)
        self._obeyed = list_obeyed(register, simulated)
        drawn = register.of_design(SecretDrawn, design.name, simulated)
        self.n_secrets = len(drawn)
        self._secret = drawn[0].secret if drawn else secret or secrets.token_hex(32)

    @classmethod
    def open(cls, design: Design, out: Path, simulated: bool | None) -> "Enrolment":
        """Open the rehearsal if `simulated`, and otherwise the real study.

        With None, open the rehearsal only if it has begun and the real study has not.
        """
        real = cls(design, Register(out), False)
        if simulated is False or (simulated is None and real.has_begun):
            return real
        rehearsal = cls(design, find_practice(real.register), True)
        if simulated:
            return rehearsal
        if not rehearsal.has_begun:
            return real
        log_warnings([f"The real study has not begun, so this is the rehearsal of {design.name}."])
        return rehearsal

    @property
    def has_begun(self) -> bool:
        return bool(self._stored or self.logs)

    def refusals(self, subject: str) -> ParticipantRecord:
        """Return a withdrawal or a failed screening. A rehearsal obeys the real study's too."""
        return read_refusals(self._obeyed, subject)

    def reread(self) -> "Enrolment":
        return Enrolment(self.design, Register(self.register.root), self.simulated, self._secret)

    @functools.cached_property
    def visits(self) -> dict[IdKey, dict[int, VisitLog]]:
        """The logs of everyone who has begun, by the number of the visit."""
        found = {
            id_key(person.id): person.visits(self.design.name, self.simulated)
            for person in self.register.people
        }
        return {key: logs for key, logs in found.items() if logs}

    @functools.cached_property
    def logs(self) -> list[VisitLog]:
        logs = (log for own in self.visits.values() for log in own.values())
        return sorted(logs, key=lambda log: (log.started, log.visit))

    @functools.cached_property
    def blind(self) -> bool:
        """Whether the study is blind. Once it has begun so, no edit of the design ends that."""
        enrolled = self.register.of_design(Enrolled, self.design.name, self.simulated)
        began = [*(entry.blind for entry in enrolled), *(log.blind for log in self.logs)]
        return self.design.blind or any(began)

    def is_blind(self, subject: str) -> bool:
        name = self.design.name
        return self.blind and not self.register.is_unblinded(subject, name, self.simulated)

    @functools.cached_property
    def places(self) -> dict[IdKey, Allocation]:
        """The places of the design's participants in its order, and then of any replacements."""
        keys = (*map(id_key, self.design.participants), *map(id_key, self.replaced.values()))
        places = {key: self._allocated[key] for key in keys}
        if gone := {each.group for each in places.values()} - {*(self.design.groups or [""])}:
            given = f"the group {min(gone)}" if min(gone) else "places with no group"
            raise PsybciError(
                f"Participants have been given {given}, which the design no longer has. Put the "
                "groups back as they were, or give the design a new name."
            )
        return places

    def place_of(self, typed: str) -> Allocation:
        if id_key(typed) not in self.places:
            spell_name(
                strip_id(typed), [each.subject for each in self.places.values()], "participant"
            )
        return self.places[id_key(typed)]

    def is_settled(self, place: Allocation) -> bool:
        """Return whether `enrol` would store this very place, in whichever process."""
        return self.n_secrets > 0 or not place.concealed

    def enrol(self) -> "Enrolment":
        """Store the places that are new."""
        with self.register.changing():
            self.reread()._store_places()
        return self.reread()

    def replace(self, subject: str, by: str, reason: str) -> str:
        """Give someone new a drop-out's group and orders. Return the new id.

        A blind newcomer's place is dealt anew if the drop-out has begun or is unblinded, since
        unblinding either would otherwise tell the other's.
        """
        check_subject(by)
        reason, key = validate_reason(reason), id_key(by)
        self._check_begun()
        with self.register.changing() as register:
            # The newcomer may be in the design already, and must not get a place from there.
            others = tuple(each for each in self.design.participants if id_key(each) != key)
            design = self.design.model_copy(update={"participants": others})
            now = Enrolment(design, register, self.simulated)
            old = now._allocated.get(id_key(subject)) or now.place_of(subject)
            if successor := now.replaced.get(id_key(subject)):
                raise PsybciError(f"Participant {old.subject} has been replaced by {successor}.")
            finished = id_key(subject) in now._finished
            if finished and now.refusals(subject).consent != "withdrawn":
                raise PsybciError(
                    f"Participant {old.subject} has done every visit, and is no drop-out. Repeat "
                    "a visit that must not count, or add the new participant to the design."
                )
            if key in now._stored or key in now.visits or now.refusals(by).consent == "withdrawn":
                raise PsybciError(
                    f"Participant {by} has a place of their own, or has withdrawn. Give a new id."
                )
            new = now._pass_on_place(old, now._spell_id(by))
            now._store_places()
            now._store_secret_for([new])
            Register(register.root).add(
                Replaced(subject=old.subject, allocation=new, reason=reason, **self._about)
            )
        return new.subject

    def unblind(self, subject: str | None, reason: str) -> str:
        """Unblind one participant and return their id, or with None unblind everyone."""
        if not self.blind:
            raise PsybciError(f"{self.design.name} is not blind.")
        self._check_begun()
        known = "" if subject is None else self.place_of(subject).subject
        successor = self.replaced.get(id_key(known))
        if successor and self._shares_a_blind_place(known, successor):
            raise PsybciError(
                f"Participant {known} made no visit, and {successor} has their place. Unblind "
                f"{successor}, if you must."
            )
        entry = Unblinded(subject=known, reason=validate_reason(reason), **self._about)
        with self.enrol().register.changing() as register:
            register.add(entry)
        return known

    def note_shown(self) -> "Enrolment":
        """Record a look at the places, and store them, so that they are the ones that are used."""
        with self.enrol().register.changing() as register:
            register.add(ScheduleShown(reason=SHOWN_BY_PLAN, **self._about))
        return self.reread()

    @property
    def _about(self) -> dict[str, Any]:
        return {"design": self.design.name, "simulated": self.simulated}

    def _check_begun(self) -> None:
        if not self.has_begun:
            raise PsybciError(
                f"{self.register.root} has no visit of {self.design.name}. Give the study's --out."
            )

    def _store_places(self) -> None:
        if new := [each for key, each in self._allocated.items() if key not in self._stored]:
            self._store_secret_for(new)
            self.register.add(Enrolled(blind=self.blind, allocations=new, **self._about))

    def _store_secret_for(self, places: Sequence[Allocation]) -> None:
        if not all(map(self.is_settled, places)):
            self.register.add(SecretDrawn(secret=self._secret, **self._about))
            self.n_secrets = 1

    def _pass_on_place(self, old: Allocation, subject: str) -> Allocation:
        if not self.is_blind(subject):
            return old.model_copy(update={"subject": subject, "drawn": False})
        if self.is_blind(old.subject) and not self._may_have_begun(old.subject):
            return old.model_copy(update={"subject": subject})
        listed = self.design.groups.get(old.group)
        fixed = old.group if listed and listed.participants and not old.drawn else ""
        staying = [key for key in self.places if key != id_key(old.subject)]
        return self._deal(self._allocated, {subject: fixed}, staying)[0]

    def _may_have_begun(self, subject: str) -> bool:
        """Tell whether someone has any log, a repeated visit's too, or was erased with theirs."""
        person = self.register.person(subject)
        own = self.design.name, self.simulated
        return person.erased or any((log.design, log.simulated) == own for log in person.logs)

    def _shares_a_blind_place(self, subject: str, successor: str) -> bool:
        """Return whether someone who never came has passed their place to a blind successor."""
        shared = self.place_of(subject).slot == self.place_of(successor).slot
        return shared and self.is_blind(successor) and not self._may_have_begun(subject)

    @functools.cached_property
    def _allocated(self) -> dict[IdKey, Allocation]:
        """Every place that was ever given, and those that the design gives now."""
        given = dict(self._stored)
        if self.logs and not given and not (self.blind and self._has_registered_visits()):
            # psybci 0.1 stored no places, but each visit has the participants of its day.
            self._allocate(given, self.logs[0].settings.get("participants", "").split(", "))
        allocate = self._allocate_in_secret if self.blind else self._allocate
        allocate(given, self._list_ids(given))
        return given | {
            key: self._fit_to_visits(given[key], logs)
            for key, logs in self.visits.items()
            if key in given
        }

    def _has_registered_visits(self) -> bool:
        """Return whether the first visit is an entry, which no visit of psybci 0.1 is."""
        entries = self.register.person(self.logs[0].subject).entries
        return any(isinstance(e, VisitBegan) and e.log.id == self.logs[0].id for e in entries)

    def _list_ids(self, given: Mapping[IdKey, Allocation]) -> Sequence[str]:
        """Return the design's ids. A count that grows past 99 keeps its first width."""
        listed = self.design.participants
        if listed == make_counted_ids(len(listed)) and (first := given.get(id_key("1"))):
            return [str(int(each)).zfill(len(first.subject)) for each in listed]
        return listed

    def _allocate(self, given: dict[IdKey, Allocation], subjects: Sequence[str]) -> None:
        """Give each newcomer the place of one who was taken off the list, or else the next."""
        design = self.design
        new = [each for each in subjects if each and id_key(each) not in given]
        if not new:
            return
        fixed = _find_fixed_groups(design)
        slots = {each.slot: each for each in reversed(given.values())}
        holders = {*map(id_key, (*subjects, *self.replaced.values())), *self._finished}
        held = {each.slot for key, each in given.items() if key in holders}
        vacant = [each for slot, each in reversed(slots.items()) if slot not in held]
        sizes = Counter(each.group for each in slots.values())
        draws = islice(_draw_groups(design), sum(each.drawn for each in slots.values()), None)
        for subject in map(self._spell_id, new):
            wanted = fixed.get(id_key(subject))
            fits = (v for v in vacant if (v.group == wanted if wanted else v.drawn))
            if place := next(fits, None):
                vacant.remove(place)
                given[id_key(subject)] = place.model_copy(update={"subject": subject})
                continue
            group = wanted or next(draws)
            given[id_key(subject)] = Allocation(
                subject=subject,
                slot=subject,
                group=group,
                row=sizes[group],
                drawn=not wanted,
                order=design.order,
                seed=design.seed,
                conditions=design.conditions_of(group),
            )
            sizes[group] += 1

    def _allocate_in_secret(self, given: dict[IdKey, Allocation], subjects: Sequence[str]) -> None:
        """Deal new places. None is passed on, since whoever had it may be unblinded."""
        fixed = _find_fixed_groups(self.design)
        newcomers = {
            self._spell_id(each): fixed.get(id_key(each), "")
            for each in subjects
            if id_key(each) not in given
        }
        if newcomers:
            staying = [*map(id_key, subjects), *map(id_key, self.replaced.values())]
            for place in self._deal(given, newcomers, staying):
                given[id_key(place.subject)] = place

    def _deal(
        self,
        given: Mapping[IdKey, Allocation],
        newcomers: Mapping[str, str],
        staying: Sequence[IdKey],
    ) -> list[Allocation]:
        """Return places that even out those of everyone who stays or has finished."""
        holders = {*staying, *self._finished} - self.replaced.keys()
        held = [place for key, place in given.items() if key in holders]
        chance = make_seeded_rng(self._secret, len(given))
        return deal_places(self.design, newcomers, held, chance, is_first=not given)

    def _spell_id(self, subject: str) -> str:
        """Return an id as it is typed, unless its person has runs under another form of it."""
        person = self.register.person(subject)
        return person.id if any(map(has_data, person.folders)) else strip_id(subject)

    @property
    def _finished(self) -> set[IdKey]:
        """Those who have done every visit."""
        return {
            key
            for key, logs in self.visits.items()
            if sum(log.complete for log in logs.values()) >= self.design.visits
        }

    def _fit_to_visits(self, place: Allocation, logs: Mapping[int, VisitLog]) -> Allocation:
        """Return the place that fits what a person has done, which counts over a stored one."""
        last = logs[max(logs)]
        place = place.model_copy(update={"group": last.group})
        if id_key(place.subject) in self._stored or last.group not in (self.design.groups or [""]):
            return place
        done = [step.name for step in last.steps if step.kind == "online"]
        for row in (place.row, *range(len(make_williams_square(len(done))))):
            option = place.model_copy(update={"row": row})
            if order_conditions(self.design, option, last.visit) == done:
                return option
        return place


def _draw_groups(design: Design) -> Iterator[str]:
    """Yield groups in random blocks, so that people fill them evenly as they come."""
    options = _list_open_groups(design) or design.groups or [""]
    chance = make_seeded_rng(design.name, design.seed)
    while True:
        yield from reversed(shuffle(options, chance))


def _list_open_groups(design: Design) -> list[str]:
    return [name for name, group in design.groups.items() if not group.participants]


def _find_fixed_groups(design: Design) -> dict[IdKey, str]:
    return {id_key(s): name for name, group in design.groups.items() for s in group.participants}
