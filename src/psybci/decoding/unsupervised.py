"""Learning which keys were wanted, and the response to them, from the EEG alone.

A trial holds, for every key, what it would add to the sums of a regression if that key was the one.
The right keys are those that agree on one response. Earlier trials are judged again after each new
one, and the whole is checked against a fresh start, which is how a lock-in shows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from psybci.core.recording import Floats

# Older trials keep the keys that they have, so that learning takes a bounded time.
N_REVISED = 30
N_RESTARTS = 3
N_SWEEPS = 2
# By how much, in log likelihood, a fresh start must do better.
RESTART_MARGIN = 3.0
IDLE_PRIOR = 0.05
# Under this log likelihood nothing had been learnt, so there was no lock-in either.
SURE = 15.0


@dataclass(frozen=True)
class Sums:
    """The sufficient statistics of a regression.

    The regressors against the EEG, and against themselves. A first axis may hold the keys.
    """

    cross: Floats
    gram: Floats

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.cross + other.cross, self.gram + other.gram)

    def weighted(self, weights: Floats) -> "Sums":
        cross, gram = np.tensordot(weights, self.cross, 1), np.tensordot(weights, self.gram, 1)
        return Sums(np.asarray(cross), np.asarray(gram))


Evidence = Callable[[Sums], Floats]
"""The log likelihood that there is a response, against that of none."""


def compute_log_ratios(trial: Sums, others: Sums, evidence: Evidence) -> Floats:
    """Return each key's log odds that the trial has the others' response to it, against none."""
    return np.asarray(evidence(others + trial) - evidence(others))


def weigh_keys(ratios: Floats) -> Floats:
    """Return each key's probability. What they lack of 1 is that of looking away."""
    prior = np.log((1 - IDLE_PRIOR) / len(ratios) / IDLE_PRIOR)
    return np.asarray(softmax(np.append(ratios + prior, 0.0))[:-1])


def revise_weights(
    trials: Sequence[Sums], weights: Sequence[Floats], settled: Sums, evidence: Evidence
) -> tuple[list[Floats], bool]:
    """Weigh each trial's keys anew, and tell whether they had locked onto a wrong response."""

    def sweep(start: Sequence[Floats], order: Sequence[int]) -> tuple[float, list[Floats]]:
        now = list(start)
        total = sum((trial.weighted(w) for trial, w in zip(trials, now, strict=True)), settled)
        for n in [*order] * N_SWEEPS:
            others = total + trials[n].weighted(-now[n])
            now[n] = weigh_keys(compute_log_ratios(trials[n], others, evidence))
            total = others + trials[n].weighted(now[n])
        return float(evidence(total)), now

    kept, best = sweep(weights, range(len(trials)))
    locked_in, alone = False, [compute_log_ratios(trial, settled, evidence) for trial in trials]
    # A start from a trial that the others overrule is the one that can lead elsewhere.
    doubted = [n for n, ratios in enumerate(alone) if best[n][ratios.argmax()] < 0.5]
    for seed in sorted(doubted, key=lambda n: -alone[n].max())[:N_RESTARTS]:
        start = [0 * ratios for ratios in alone]
        start[seed][alone[seed].argmax()] = 1
        order = sorted(range(len(trials)), key=lambda n: (n == seed, -alone[n].max()))
        fit, fresh = sweep(start, order)
        if fit > kept + RESTART_MARGIN:
            pairs = zip(best, fresh, strict=True)
            changed = [old.argmax() != new.argmax() for old, new in pairs if old.max() > 0.5]
            locked_in |= kept > SURE and sum(changed) > max(len(changed) / 2, 1)
            kept, best = fit, fresh
    return best, locked_in
