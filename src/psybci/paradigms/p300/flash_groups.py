"""Which symbols flash together, and in what order, where that is settled in advance."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, zip_longest
from typing import TypeVar

import numpy as np

Group = tuple[str, ...]
FILLER: Group = ("",)
"""The frequent sound that stands for no key."""
Drawn = TypeVar("Drawn", str, Group)
Grid = Sequence[Sequence[str]]
Rounds = Iterator[list[Group]]
"""Endless rounds, or repetitions, each of which shows every symbol."""


def list_lines(grid: Grid) -> list[Group]:
    """Return the rows and columns, but for a line that holds every symbol and so tells nothing."""
    n_symbols = sum(map(len, grid))
    lines = [*map(tuple, grid), *_list_columns(grid)]
    return [line for line in lines if len(line) < n_symbols]


def shuffle_rounds(groups: Sequence[Group], rng: np.random.Generator) -> Rounds:
    """Yield rounds with every group once, and none twice running."""
    previous = None
    while True:
        order = rng.permutation(len(groups))
        # Two groups would have to alternate, and a flash that can be foreseen evokes little.
        while order[0] == previous and len(groups) > 2:
            order = rng.permutation(len(groups))
        previous = order[-1]
        yield [groups[index] for index in order]


def flash_rows_first(
    grid: Grid, n_repetitions: int, rng: np.random.Generator
) -> Iterator[tuple[int, Group]]:
    """Yield each group with its repetition. Three empty ones make a pause before the columns."""
    for lines, n_empty in (([*map(tuple, grid)], 3), (_list_columns(grid), 0)):
        for repetition, groups in enumerate(islice(shuffle_rounds(lines, rng), n_repetitions)):
            yield from ((repetition, group) for group in groups)
        yield from [(0, ())] * n_empty


def add_fillers(rounds: Rounds, n_fillers: int, rng: np.random.Generator) -> Rounds:
    """Put a filler before each key's sound, as far as they go, and the rest anywhere."""
    for groups in rounds:
        spare = rng.multinomial(max(n_fillers - len(groups), 0), [1 / len(groups)] * len(groups))
        counts = spare + rng.permutation(np.arange(len(groups)) < n_fillers)
        filled = []
        for group, count in zip(groups, counts, strict=True):
            filled += [FILLER] * count + [group]
        yield filled


def deal_checkerboard(grid: Grid, rng: np.random.Generator) -> Rounds:
    """Shuffle each colour into a square of its own, and yield the rows and then the columns.

    Neighbours thus never flash together, nor any symbol twice in close succession.
    """
    colours: tuple[list[str], list[str]] = [], []
    for row, symbols in enumerate(grid):
        for column, symbol in enumerate(symbols):
            colours[(row + column) % 2].append(symbol)
    while True:
        rows, columns = [], []
        for colour in colours:
            square = _split(rng.permutation(colour).tolist(), math.ceil(math.sqrt(len(colour))))
            rows += square
            columns += _list_columns(square)
        yield rows + columns


def deal_groups(weights: Mapping[str, float], size: int, rng: np.random.Generator) -> Rounds:
    """Yield rounds of random groups, in which heavier symbols tend to come earlier.

    Each round is dealt out from the one before like cards, so no two symbols meet in both.
    """
    groups = _split(_draw_order(weights, rng), size)
    while True:
        yield groups
        deck = [symbol for group in groups for symbol in rng.permutation(group).tolist()]
        hands = [tuple(deck[first :: len(groups)]) for first in range(len(groups))]
        groups = _draw_order({hand: sum(weights[s] for s in hand) for hand in hands}, rng)


def _draw_order(weights: Mapping[Drawn, float], rng: np.random.Generator) -> list[Drawn]:
    keys = list(weights)
    arrivals = rng.exponential(size=len(keys)) / list(weights.values())
    return [keys[index] for index in np.argsort(arrivals)]


def _split(symbols: Sequence[str], size: int) -> list[Group]:
    return [tuple(symbols[first : first + size]) for first in range(0, len(symbols), size)]


def _list_columns(grid: Grid) -> list[Group]:
    return [tuple(symbol for symbol in column if symbol) for column in zip_longest(*grid)]


def count_flashes(kind: str, grid: Grid, per_flash: int) -> int:
    """Return the number of flashes in one round."""
    n_symbols = sum(map(len, grid))
    size = choose_group_size(per_flash, n_symbols)
    counts = {
        "row-column": len(list_lines(grid)),
        "single": n_symbols,
        "checkerboard": len(next(deal_checkerboard(grid, np.random.default_rng(0)))),
        "posterior": math.ceil(2 * n_symbols / size),
    }
    return counts.get(kind, math.ceil(n_symbols / size))


def choose_group_size(per_flash: int, n_symbols: int) -> int:
    return per_flash or math.isqrt(n_symbols)
