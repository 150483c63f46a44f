"""Which symbols flash together, and in what order, where that is settled in advance."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import TypeVar

import numpy as np

Group = tuple[str, ...]
FILLER: Group = ("",)
"""The frequent sound that stands for no key."""
Drawn = TypeVar("Drawn", str, Group)
Grid = Sequence[Sequence[str]]
Rounds = Iterator[list[Group]]
"""Without end. A round, or repetition, shows every symbol."""


def rows_and_columns(grid: Grid) -> list[Group]:
    """A line that holds every symbol tells nothing, so a single row flashes key by key."""
    n_symbols = sum(map(len, grid))
    return [line for line in (*map(tuple, grid), *_columns(grid)) if len(line) < n_symbols]


def shuffled(groups: Sequence[Group], rng: np.random.Generator) -> Rounds:
    """Every group once a round, and none twice running."""
    previous = None
    while True:
        order = rng.permutation(len(groups))
        # Two groups would have to alternate, and a flash that can be foreseen evokes little.
        while order[0] == previous and len(groups) > 2:
            order = rng.permutation(len(groups))
        previous = order[-1]
        yield [groups[index] for index in order]


def rows_then_columns(
    grid: Grid, n_repetitions: int, rng: np.random.Generator
) -> Iterator[tuple[int, Group]]:
    """Each group with its repetition. Empty ones make a pause before the columns."""
    for lines in (list(map(tuple, grid)), _columns(grid)):
        for repetition, groups in zip(range(n_repetitions), shuffled(lines, rng), strict=False):
            yield from ((repetition, group) for group in groups)
        yield from [(0, ())] * 3 * (lines[0] == tuple(grid[0]))


def with_fillers(rounds: Rounds, n_fillers: int, rng: np.random.Generator) -> Rounds:
    """One filler comes before each key's sound, as far as they go, so that those stay rare."""
    for groups in rounds:
        spare = rng.multinomial(max(n_fillers - len(groups), 0), [1 / len(groups)] * len(groups))
        counts = spare + rng.permutation(np.arange(len(groups)) < n_fillers)
        yield [
            each for group, n in zip(groups, counts, strict=True) for each in (*[FILLER] * n, group)
        ]


def checkerboard(grid: Grid, rng: np.random.Generator) -> Rounds:
    """Each colour is shuffled into a square of its own. Rows of both come before columns of both,
    so neighbours never flash together, nor any symbol twice in close succession.
    """
    colours = [
        [s for r, row in enumerate(grid) for c, s in enumerate(row) if (r + c) % 2 == colour]
        for colour in (0, 1)
    ]
    while True:
        squares = [
            _chunks(rng.permutation(c).tolist(), math.ceil(math.sqrt(len(c)))) for c in colours
        ]
        yield [line for lines in (*squares, *map(_columns, squares)) for line in lines]


def assigned_groups(weights: Mapping[str, float], size: int, rng: np.random.Generator) -> Rounds:
    """Random groups, in which heavier symbols tend to come earlier.

    Each round is dealt out from the one before like cards, so no two symbols meet in both.
    """
    groups = _chunks(_drawn(weights, rng), size)
    while True:
        yield groups
        deck = [symbol for group in groups for symbol in rng.permutation(group).tolist()]
        hands = [tuple(deck[first :: len(groups)]) for first in range(len(groups))]
        groups = _drawn({hand: sum(weights[s] for s in hand) for hand in hands}, rng)


def _drawn(weights: Mapping[Drawn, float], rng: np.random.Generator) -> list[Drawn]:
    keys = list(weights)
    return [keys[i] for i in np.argsort(rng.exponential(size=len(keys)) / list(weights.values()))]


def _chunks(symbols: Sequence[str], size: int) -> list[Group]:
    return [tuple(symbols[first : first + size]) for first in range(0, len(symbols), size)]


def _columns(grid: Grid) -> list[Group]:
    return [tuple(symbol for symbol in column if symbol) for column in zip_longest(*grid)]


def flashes_a_round(kind: str, grid: Grid, per_flash: int) -> int:
    n_symbols = sum(map(len, grid))
    size = group_size(per_flash, n_symbols)
    counts = {
        "row-column": len(rows_and_columns(grid)),
        "single": n_symbols,
        "checkerboard": len(next(checkerboard(grid, np.random.default_rng(0)))),
        "posterior": math.ceil(2 * n_symbols / size),
    }
    return counts.get(kind, math.ceil(n_symbols / size))


def group_size(per_flash: int, n_symbols: int) -> int:
    return per_flash or math.isqrt(n_symbols)
