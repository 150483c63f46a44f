"""Chance: what a decoder would earn with no response. docs/scores.md has the method."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from psybci.core.recording import Floats

Pairs = Sequence[tuple[str | None, str]]
"""What was intended, if that is known, and what was selected."""


class Chance(NamedTuple):
    """A run's chance level: what no response would earn, and how often it would do as well.

    Parameters
    ----------
    level : float
        The accuracy with no response, from 0 to 1.
    p_value : float
        The share of runs with no response that do at least as well as this one.

    Examples
    --------
    >>> Chance.of_trials([0.5] * 4, n_right=4)
    Chance(level=0.5, p_value=0.0625)
    """

    level: float
    p_value: float

    @classmethod
    def of_trials(cls, odds: Sequence[float], n_right: int) -> Self:
        """Work out the exact chance of trials that are each right with their own probability."""
        counts: np.ndarray = np.ones(1)
        for p in odds:
            counts = np.convolve(counts, [1 - p, p])
        return cls(float(np.mean(odds)), min(float(counts[n_right:].sum()), 1.0))

    @classmethod
    def of_surrogates(cls, accuracies: Floats, accuracy: float) -> Self:
        n_as_good = int(np.sum(accuracies >= accuracy - 1e-9))
        return cls(float(accuracies.mean()), (n_as_good + 1) / (len(accuracies) + 1))

    @classmethod
    def of_shuffled(cls, *people: Pairs, choices: Sequence[str] = ()) -> Self:
        """Test each person's trials against getting any one of that person's selections.

        The level is from how often each choice was selected when it was not wanted.
        """
        odds: list[float] = []
        levels: list[float] = []
        for pairs in people:
            made = Counter(symbol for _, symbol in pairs)
            rates = estimate_output_rates(pairs, list(choices))
            odds += [made[str(target)] / len(pairs) for target, _ in pairs]
            levels += [rates[target] for target, _ in pairs]
        shuffled = cls.of_trials(odds, sum(a == b for pairs in people for a, b in pairs))
        return cls(float(np.mean(levels)), shuffled.p_value)

    def at_least_guessing(self, n_choices: int, n: int, n_right: int) -> "Chance":
        """Require that a run also beats one who picks any choice as often as another."""
        guessing = self.of_trials([1 / n_choices] * n, n_right)
        return Chance(max(self.level, 1 / n_choices), max(self.p_value, guessing.p_value))


def estimate_output_rates(
    pairs: Sequence[tuple[str | None, str | None]], choices: Sequence[str]
) -> dict[str | None, float]:
    """Return how often each output would come with no response. Right answers do not raise it.

    That is its rate in the trials in which it was not wanted. What those rates leave is the
    response's doing, and is shared evenly among the choices.
    """
    wanted = Counter(target for target, _ in pairs)
    wrong = Counter(symbol for target, symbol in pairs if symbol != target)
    sharing = list(dict.fromkeys([*choices, *wanted]))
    rates = {}
    for output in (*sharing, *wrong):
        n_unwanted = len(pairs) - wanted[output]
        rates[output] = wrong[output] / n_unwanted if n_unwanted else 0.0
    left = max(1 - sum(rates.values()), 0.0)
    for output in sharing:
        rates[output] += left / len(sharing)
    return {output: rate / sum(rates.values()) for output, rate in rates.items()}
