"""From an amplifier's packet counter to the number of samples that were lost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psybci.core.recording import Floats

# A rule that finds more loss than this is the wrong rule.
MAX_LOSS = 0.35
ENDLESS = 2**53
# Above this, a 32-bit float skips whole numbers.
EXACT_IN_FLOAT32 = 2**24


@dataclass(frozen=True)
class Cycle:
    """A counter that goes from `first` to `last` by `step`, with `repeat` samples to each value.

    With `opener`, each round begins with one sample that is numbered 0.
    """

    first: int = 0
    last: int = ENDLESS
    step: int = 1
    repeat: int = 1
    opener: bool = False

    def __post_init__(self) -> None:
        if self.last <= self.first or min(self.step, self.repeat) < 1:
            raise ValueError("a counter needs first under last, and step and repeat from 1 up")

    @property
    def n_samples(self) -> float:
        """The number of samples in one round, which is the shortest loss that it cannot show."""
        if self.last == ENDLESS:
            return math.inf
        return ((self.last - self.first) // self.step + 1) * self.repeat + self.opener

    def lost(self, counts: Floats) -> Floats:
        """Count the samples lost after each count. It is NaN where the counter does not tell."""
        opens = (counts == 0) & self.opener
        known = np.where((counts >= self.first) & (counts <= self.last), counts, np.nan)
        starts = np.where(opens, 0, (known - self.first) // self.step * self.repeat + self.opener)
        lost = starts[1:] - (starts + np.where(opens, 1, self.repeat))[:-1]
        if self.last == ENDLESS:
            lost = np.where(lost < 0, np.nan, lost)
            lost = np.where(np.diff(counts) == _measure_rounding(counts)[:-1], 0, lost)
        else:
            lost = lost % self.n_samples
        return np.where(starts[1:] == starts[:-1], 0, lost)


def fit_cycle(counts: Floats, known: Sequence[Cycle] = ()) -> Cycle | None:
    """Return the one of `known` that these counts follow, or else their own, or else None."""
    counts = counts[np.isfinite(counts)]
    if len(set(counts.tolist())) < 3 or (counts % 1).any():
        return None

    def loss(cycle: Cycle) -> float:
        # One long loss says nothing against a rule, and many short ones do.
        return float(np.nan_to_num(cycle.lost(counts), nan=1).clip(max=4 * cycle.repeat).mean())

    own = Cycle() if np.isfinite(_measure_rounding(counts[-50:])).all() else _infer_cycle(counts)
    alike = [c for c in known if own is None or (c.step, c.repeat) == (own.step, own.repeat)]
    for candidates in (alike, [own] if own else []):
        best = min(candidates, key=loss, default=None)
        if best and loss(best) < MAX_LOSS:
            return best
    return None


def number_samples(counts: Floats, known: Sequence[Cycle] = ()) -> np.ndarray:
    """Return each sample's place in a whole recording, had none been lost."""
    counts = np.asarray(counts, float)
    if not (cycle := fit_cycle(counts[:5000], known)):
        return np.arange(len(counts))
    return np.cumsum(np.r_[0, 1 + np.nan_to_num(cycle.lost(counts))], dtype=np.int64)


def _measure_rounding(counts: Floats) -> Floats:
    """Return the step of a counter that has outgrown its 32-bit float, and NaN elsewhere."""
    single = counts.astype(np.float32)
    outgrown = (counts > EXACT_IN_FLOAT32) & (single == counts)
    # On Windows, the spacing of NaN gives a warning.
    return np.where(outgrown, np.spacing(np.where(outgrown, single, 1)), np.nan)


def _infer_cycle(counts: Floats) -> Cycle | None:
    steps = np.diff(counts)
    changes, wraps = np.flatnonzero(steps), np.flatnonzero(steps < 0)
    if len(wraps) > len(changes) / 4:
        return None
    step, repeat = _find_commonest(steps[steps > 0]), _find_commonest(np.diff(changes))
    if not len(wraps):
        return Cycle(int(min(counts.min(), 0)), ENDLESS, step, repeat)
    low, high = int(counts.min()), int(counts.max())
    power = 2 ** high.bit_length()
    if low <= 2 * step and high >= power - 3 * step:
        return Cycle(0, power - 1, step, repeat)
    # A counter that fell back only once may have been started again.
    return Cycle(low, high if len(wraps) > 1 else ENDLESS, step, repeat)


def _find_commonest(values: np.ndarray) -> int:
    kinds, counts = np.unique(values, return_counts=True)
    return int(kinds[counts.argmax()])
