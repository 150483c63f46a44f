"""The places of a blind design, dealt from the register's secret in blocks of varying size."""

import random
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from psybci.register.entries import Allocation
from psybci.studies.design import Design
from psybci.studies.schedule import shuffled, williams_square

Option = TypeVar("Option")
# How often a block holds each option. With once, one of two groups would tell the other.
BLOCK_ROUNDS = (2, 3, 4)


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
    open_groups = [name for name, group in design.groups.items() if not group.participants]
    options = open_groups or list(design.groups) or [""]
    # A group that is dealt must not follow from the design's own lists.
    taken = [each.group for each in held if each.drawn or each.group in open_groups]
    free = [subject for subject, group in newcomers.items() if not group]
    dealt = deal(options, taken, len(free), chance, exact=is_first)
    groups = {**newcomers, **dict(zip(free, dealt, strict=True))}

    rows: dict[str, int] = {}
    for group in dict.fromkeys(groups.values()):
        members = [subject for subject in groups if groups[subject] == group]
        n_rows = len(williams_square(len(design.conditions_of(group))))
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
        rarest = min(shuffled(options, chance), key=lambda option: sizes[option])
        sizes[rarest] += 1
        left.append(rarest)

    dealt: list[Option] = []
    while left:
        size = shuffled(BLOCK_ROUNDS, chance)[0] * len(options)
        if len(left) - size < smallest:
            size = len(left)
        dealt += shuffled(left[:size], chance)
        left = left[size:]
    return dealt[:count]
