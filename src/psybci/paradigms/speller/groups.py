"""Which symbols flash together, and in what order."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

Group = tuple[str, ...]


def rows_and_columns(grid: Sequence[Sequence[str]]) -> list[Group]:
    """A line that holds every symbol tells nothing, so a single row flashes key by key."""
    columns = [[symbol for symbol in column if symbol] for column in zip_longest(*grid)]
    n_symbols = sum(map(len, grid))
    return [tuple(line) for line in (*grid, *columns) if len(line) < n_symbols]


def shuffled(
    groups: Sequence[Group], repetitions: int, rng: np.random.Generator
) -> Iterator[tuple[int, Group]]:
    """(repetition, group): every group once a repetition, and none twice running."""
    previous = None
    for repetition in range(repetitions):
        order = rng.permutation(len(groups))
        # Two groups would have to alternate, and a flash that can be foreseen evokes little.
        while order[0] == previous and len(groups) > 2:
            order = rng.permutation(len(groups))
        previous = order[-1]
        for index in order:
            yield repetition, groups[index]
