"""A small field with coins to gather and trees in the way."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

Cell = tuple[int, int]
Pose = tuple[int, int, int]
"""Column, row, and heading in quarter turns clockwise from up."""
Move = Literal["left", "right", "forward"]
MOVES: tuple[Move, ...] = ("forward", "left", "right")
_AHEAD = ((0, 1), (1, 0), (0, -1), (-1, 0))


@dataclass(frozen=True)
class World:
    """A field of coins and trees, with the driver's place and heading.

    Parameters
    ----------
    columns, rows : int
        Its size in cells.
    trees, coins : tuple of (int, int)
        The cells that block the way, and those that are to be reached.
    pose : (int, int, int)
        The driver's column, row and heading, in quarter turns clockwise from up.
    """

    columns: int
    rows: int
    trees: tuple[Cell, ...]
    coins: tuple[Cell, ...]
    pose: Pose

    @classmethod
    def drawn(
        cls, columns: int, rows: int, n_trees: int, n_coins: int, rng: np.random.Generator
    ) -> Self:
        """Draw a field at random, in which trees never close a coin in."""
        start = (columns // 2, rows // 2)
        cells = [(x, y) for x in range(columns) for y in range(rows) if (x, y) != start]
        while True:
            picked = tuple(cells[n] for n in rng.permutation(len(cells)))
            trees, coins = picked[:n_trees], picked[n_trees : n_trees + n_coins]
            world = cls(columns, rows, trees, coins, (*start, 0))
            if all(replace(world, coins=(coin,)).distance() < math.inf for coin in world.coins):
                return world

    def after(self, move: Move) -> Self:
        pose = _move(self.columns, self.rows, self.trees, self.pose, move)
        coins = tuple(coin for coin in self.coins if coin != pose[:2])
        return replace(self, pose=pose, coins=coins)

    def distance(self) -> float:
        """Return the number of moves to the nearest coin."""
        return self._count_moves_from(self.pose)

    def useful(self) -> list[Move]:
        """Return the moves that bring the nearest coin nearer."""
        poses = {m: _move(self.columns, self.rows, self.trees, self.pose, m) for m in MOVES}
        return [m for m, pose in poses.items() if self._count_moves_from(pose) < self.distance()]

    def _count_moves_from(self, pose: Pose) -> float:
        return _map_distances(self.columns, self.rows, self.trees, self.coins).get(pose, math.inf)


def _move(columns: int, rows: int, trees: tuple[Cell, ...], pose: Pose, move: Move) -> Pose:
    x, y, heading = pose
    if move != "forward":
        return x, y, (heading + (1 if move == "right" else -1)) % 4
    ahead = x + _AHEAD[heading][0], y + _AHEAD[heading][1]
    is_free = 0 <= ahead[0] < columns and 0 <= ahead[1] < rows and ahead not in trees
    return (*ahead, heading) if is_free else pose


@functools.lru_cache(maxsize=1024)
def _map_distances(
    columns: int, rows: int, trees: tuple[Cell, ...], coins: tuple[Cell, ...]
) -> dict[Pose, int]:
    found = {(*coin, heading): 0 for coin in coins for heading in range(4)}
    reached = list(found)
    for x, y, heading in reached:
        back = _move(columns, rows, trees, (x, y, (heading + 2) % 4), "forward")
        for pose in ((x, y, (heading + 1) % 4), (x, y, (heading - 1) % 4), (*back[:2], heading)):
            if pose not in found:
                found[pose] = found[x, y, heading] + 1
                reached.append(pose)
    return found
