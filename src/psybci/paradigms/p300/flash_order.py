"""Choosing the next group to flash: from a plan, or from the decoder's posterior."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import compress

import numpy as np

from psybci.core.events import Posterior
from psybci.paradigms.p300 import flash_groups
from psybci.paradigms.p300.flash_groups import FILLER, Grid, Group, Rounds
from psybci.paradigms.p300.protocol import MAX_REPETITIONS, Groups

# The share of the confusion between two symbols that a flash of only one is expected to leave:
# the Bhattacharyya coefficient at a single-flash AUC of 0.85.
CONFUSION_LEFT = 0.76


class FlashOrder(ABC):
    """The base of the orders in which groups flash.

    An empty group is a flash's time left dark, where `min_gap` allows nothing else.
    """

    def __init__(self, min_gap: int) -> None:
        self.shown: list[Group] = []
        self.repetition = 0
        self._recent: deque[Group] = deque(maxlen=min_gap)

    def next(self, belief: Posterior | None) -> Group:
        """Return the next group, and set `repetition` to the one that it belongs to."""
        resting = {symbol for group in self._recent for symbol in group}
        group = self._choose(resting, belief)
        self._recent.append(() if group == FILLER else group)
        if group and group != FILLER:
            self.shown.append(group)
        return group

    @abstractmethod
    def _choose(self, resting: set[str], belief: Posterior | None) -> Group: ...


class PlannedOrder(FlashOrder):
    """An order of groups that is fixed in advance.

    With `follow_up`, the symbols of a group that is detected then flash one by one.
    """

    def __init__(self, rounds: Rounds, min_gap: int, follow_up: bool = False) -> None:
        super().__init__(min_gap)
        self._rounds, self._follow_up = rounds, follow_up
        self._waiting = list(next(rounds))
        self._singles: list[Group] = []
        self._n_followed = 0

    def _choose(self, resting: set[str], belief: Posterior | None) -> Group:
        if belief and self._follow_up:
            self._queue_singles(belief)
        if not self._waiting and not self._singles:
            self._waiting = list(next(self._rounds))
            self.repetition += 1
        queue = self._singles or self._waiting
        for index, group in enumerate(queue):
            if resting.isdisjoint(group):
                return queue.pop(index)
        return ()

    def _queue_singles(self, belief: Posterior) -> None:
        for index in belief.detected[self._n_followed :]:
            group = self.shown[index]
            for symbol in sorted(group, key=lambda symbol: -belief.probabilities[symbol]):
                if len(group) > 1 and (symbol,) not in self._singles:
                    self._singles.append((symbol,))
        self._n_followed = len(belief.detected)


class ListedOrder(FlashOrder):
    """An order of groups that come with their repetitions. After the last, all are over."""

    def __init__(self, flashes: Iterator[tuple[int, Group]]) -> None:
        super().__init__(0)
        self._flashes = flashes

    def _choose(self, resting: set[str], belief: Posterior | None) -> Group:
        self.repetition, group = next(self._flashes, (MAX_REPETITIONS, ()))
        return group


class AdaptiveOrder(FlashOrder):
    """An order in which each group splits the pairs of symbols that are most confusable.

    A flash whose response is still on its way counts as having done its work on the pairs that it
    splits, so the same question is not asked again while the answer is coming.
    """

    def __init__(
        self, prior: Mapping[str, float], size: int, min_gap: int, rng: np.random.Generator
    ) -> None:
        super().__init__(min_gap)
        self._prior, self._size, self._rng = prior, size, rng
        self._symbols = list(prior)
        self._members: list[np.ndarray] = []

    def _choose(self, resting: set[str], belief: Posterior | None) -> Group:
        self.repetition = len(self.shown) // math.ceil(2 * len(self._symbols) / self._size)
        known = belief.probabilities if belief else self._prior
        # A little chance keeps the participant from foreseeing the next flash.
        roots = np.sqrt([known[symbol] + 1e-300 for symbol in self._symbols])
        roots *= self._rng.uniform(0.9, 1.1, len(roots)) / roots.max()
        n_answered = belief.n_epochs if belief else 0
        coming = np.reshape(self._members[n_answered:], (-1, len(roots)))
        splits = coming.T @ (1 - coming) + (1 - coming).T @ coming
        confusion = np.outer(roots, roots) * CONFUSION_LEFT**splits
        np.fill_diagonal(confusion, 0)
        # A flash also tells its symbols from attending to nothing.
        gain = confusion.sum(axis=1) + roots**2 * CONFUSION_LEFT ** coming.sum(axis=0)
        gain[[symbol in resting for symbol in self._symbols]] = -np.inf
        member = np.zeros(len(roots))
        for _ in range(self._size):
            best = gain.argmax()
            if gain[best] <= 0:
                break
            gain -= 2 * confusion[best]
            member[best], gain[best] = 1, -np.inf
        if member.any():
            self._members.append(member)
        return tuple(compress(self._symbols, member.tolist()))


def make_order(
    settings: Groups,
    grid: Grid,
    weights: Mapping[str, float],
    rng: np.random.Generator,
    follow_up: bool = False,
) -> FlashOrder:
    """Return the order for one trial. Some kinds use `weights`, the symbols' probabilities."""
    size = flash_groups.choose_group_size(settings.per_flash, len(weights))
    match settings.kind:
        case "posterior":
            return AdaptiveOrder(weights, size, settings.min_gap, rng)
        case "row-column":
            rounds = flash_groups.shuffle_rounds(flash_groups.list_lines(grid), rng)
        case "single":
            rounds = flash_groups.shuffle_rounds([(symbol,) for symbol in weights], rng)
        case "checkerboard":
            rounds = flash_groups.deal_checkerboard(grid, rng)
        case "random":
            rounds = flash_groups.deal_groups(dict.fromkeys(weights, 1.0), size, rng)
        case _:
            rounds = flash_groups.deal_groups(weights, size, rng)
    if settings.fillers:
        rounds = flash_groups.add_fillers(rounds, settings.fillers, rng)
    return PlannedOrder(rounds, settings.min_gap, follow_up)
