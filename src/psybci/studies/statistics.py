"""Tests over people. Each person gives one value to each side."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

Rows = list[dict[str, Any]]
Limits = tuple[float, float]
UNLIMITED = (-math.inf, math.inf)
LIMITS = {
    "accuracy": (0.0, 1.0),
    "auc": (0.0, 1.0),
    "n_timeouts": (0.0, math.inf),
    "itr_bits_per_min": (0.0, math.inf),
    "correct_chars_per_min": (0.0, math.inf),
}


@dataclass(frozen=True)
class TestResult:
    """A test's `effect_size` is Cohen's dz for one sample or pairs, and his d for two groups."""

    n: int
    difference: float
    ci95: tuple[float, float] | None
    p_value: float | None
    effect_size: float | None
    test: str

    def clip(self, limits: Limits) -> "TestResult":
        """Cut the interval at what the measure can be, which loses no coverage."""
        if not self.ci95:
            return self
        return replace(self, ci95=(max(self.ci95[0], limits[0]), min(self.ci95[1], limits[1])))


def compare_with_zero(values: Sequence[float]) -> TestResult:
    """Test the mean of one value for each person against zero."""
    n, mean = len(values), float(np.mean(values))
    if n < 2:
        return TestResult(n, mean, None, None, None, "none: too few people")
    spread = float(np.std(values, ddof=1))
    if spread < 1e-12:
        # With no spread, t is not defined.
        p_value = 2.0 ** (1 - n) if abs(mean) > 1e-12 else 1.0
        return TestResult(n, mean, (mean, mean), p_value, None, "sign test")
    found = stats.ttest_1samp(values, 0)
    return TestResult(
        n, mean, _read_interval(found), float(found.pvalue), mean / spread, "paired t"
    )


def compare_groups(a: Sequence[float], b: Sequence[float]) -> TestResult:
    n, difference = len(a) + len(b), float(np.mean(a) - np.mean(b))
    if min(len(a), len(b)) < 2:
        return TestResult(n, difference, None, None, None, "none: too few people")
    spreads = [float(np.std(each, ddof=1)) for each in (a, b)]
    if max(spreads) < 1e-12:
        p_value = min(2 / math.comb(n, len(a)), 1.0) if abs(difference) > 1e-12 else 1.0
        return TestResult(n, difference, (difference, difference), p_value, None, "permutation")
    with warnings.catch_warnings(action="ignore"):  # one side may be at ceiling
        found = stats.ttest_ind(a, b, equal_var=False)
    pooled = math.sqrt(((len(a) - 1) * spreads[0] ** 2 + (len(b) - 1) * spreads[1] ** 2) / (n - 2))
    return TestResult(
        n, difference, _read_interval(found), float(found.pvalue), difference / pooled, "Welch's t"
    )


def correct_by_holm(p_values: Sequence[float | None]) -> list[float | None]:
    """Return the p values after Holm's correction, with None for a test that has none."""
    # statsmodels gives the same, but collects all garbage in each call, which takes 0.2 to 0.4 s.
    known = [p for p in p_values if p is not None]
    adjusted, largest = {}, 0.0
    for rank, p in enumerate(sorted(known)):
        largest = max(largest, (len(known) - rank) * p)
        adjusted[p] = min(largest, 1.0)
    return [None if p is None else adjusted[p] for p in p_values]


def _read_interval(result: Any) -> tuple[float, float]:
    low, high = result.confidence_interval()
    return float(low), float(high)
