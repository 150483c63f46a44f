"""The order of trials: making an unforeseeable one, and telling one that drift could explain."""

import math
from collections.abc import Sequence

import numpy as np

# Standard deviations from what shuffling gives.
BLOCKS_Z = 2.0
TREND_Z = 3.3


def comes_in_blocks(labels: np.ndarray) -> bool:
    """Return whether the class changes far less often than if shuffled (the runs test)."""
    n = len(labels)
    counts = np.unique(labels, return_counts=True)[1].astype(float)
    if n < 4 or len(counts) < 2:
        return False
    squares, cubes = np.sum(counts**2), np.sum(counts**3)
    expected = n + 1 - squares / n
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    n_runs = 1 + np.count_nonzero(labels[1:] != labels[:-1])
    return bool(n_runs < expected - BLOCKS_Z * math.sqrt(max(variance, 0.25)))


def follows_time(labels: np.ndarray) -> bool:
    """Return whether some class comes far earlier or later than others (the rank-sum test)."""
    n = len(labels)
    names, counts = np.unique(labels, return_counts=True)
    # Among many classes, one lies further out by chance.
    limit = math.sqrt(TREND_Z**2 + 2 * math.log(max(len(names) - 1, 1)))
    mean_ranks = np.array([np.flatnonzero(labels == name).mean() for name in names])
    spreads = np.sqrt((n + 1) * (n - counts) / (12 * counts))
    return bool(np.any(np.abs(mean_ranks - (n - 1) / 2) > limit * spreads))


def shuffle_trials(names: Sequence[str], n_trials: int, rng: np.random.Generator) -> list[str]:
    """Return each name as often as the others, or once more, in an order that is not blocked."""
    while True:
        order = rng.permutation(np.resize(rng.permutation(names), n_trials))
        if not comes_in_blocks(order) and not follows_time(order):
            return list(order.tolist())
