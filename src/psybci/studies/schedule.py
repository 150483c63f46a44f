"""The order of a participant's conditions, and the steps of each visit."""

import random
import string
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TypeVar

from psybci.storage.register.entries import Allocation, Step
from psybci.studies.design import REST, Design, spell_name

Item = TypeVar("Item")


def make_seeded_rng(*names: object) -> random.Random:
    """Return a generator that gives the same draws for the same names, on any computer."""
    return random.Random("/".join(map(str, names)))


def shuffle(items: Iterable[Item], chance: random.Random) -> list[Item]:
    # Only random() is promised to stay the same in later versions of Python.
    return sorted(items, key=lambda _: chance.random())


def make_williams_square(n: int) -> list[list[int]]:
    """Return orders in which each comes once in each place, and once after each other.

    An odd count takes two squares.
    """
    first = [(step + 1) // 2 if step % 2 else -(step // 2) % n for step in range(n)]
    rows = [[(item + shift) % n for item in first] for shift in range(n)]
    return rows + [row[::-1] for row in rows] if n % 2 and n > 1 else rows


def order_conditions(design: Design, place: Allocation, visit: int) -> list[str]:
    """Return a visit's conditions in their order. Each visit takes the square's next row."""
    now = design.conditions_of(place.group)
    names = list(place.conditions if {*place.conditions} == {*now} else now)
    if place.order == "random":
        return shuffle(names, make_seeded_rng(design.name, place.seed, place.slot, visit))
    if place.order == "fixed":
        return names
    rows = make_williams_square(len(names))
    return [names[index] for index in rows[(place.row + visit - 1) % len(rows)]]


def find_model_source(design: Design, condition: str) -> str:
    source = design.conditions[condition].model_from or condition
    return spell_name(source, design.conditions, "condition")


def list_visit_steps(
    design: Design, conditions: Sequence[str], visit: int, uncalibrated: Collection[str] = ()
) -> list[Step]:
    """Return a visit's steps. No model is carried over for the conditions `uncalibrated`."""

    def list_steps(names: Sequence[str], about: str = "", position: int = 0) -> Iterator[Step]:
        for name in names:
            known = spell_name(name, [REST, *design.all_questionnaires()], "step")
            yield Step(
                kind="rest" if known == REST else "questionnaire",
                name=known,
                about=about,
                position=position,
            )

    steps, calibrated = list(list_steps(design.before)), set()
    for position, name in enumerate(conditions, 1):
        source = find_model_source(design, name)
        is_carried = design.carry_model and visit > 1 and source not in uncalibrated
        has_model = source in calibrated or is_carried
        if not (has_model or design.conditions[name].no_calibration):
            steps.append(Step(kind="calibration", name=source, position=position))
            calibrated.add(source)
        steps.append(Step(kind="online", name=name, position=position))
        steps += list_steps(design.after_each, name, position)
    return [*steps, *list_steps(design.after, position=len(conditions) + 1)]


def make_blind_codes(design: Design, place: Allocation) -> dict[str, str]:
    """Return the codes by which a blind operator knows this participant's conditions."""
    hidden = shuffle(design.conditions, make_seeded_rng(design.name, place.seed, "codes"))
    return dict(zip(hidden, string.ascii_uppercase, strict=False))
