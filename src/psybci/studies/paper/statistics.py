"""The means and tests of a study's measures. Every command takes them from here."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from psybci.analysis.score import compute_binomial_interval
from psybci.calibration.responses.base import name_cell
from psybci.decoding.statistics import ALPHA
from psybci.errors import PsybciError
from psybci.studies.design import FACTORS, Contrast
from psybci.studies.paper.measures import Measure, empirical_logit
from psybci.studies.paper.mixed_model import compute_f_tests
from psybci.studies.statistics import (
    Limits,
    Rows,
    TestResult,
    compare_groups,
    compare_with_zero,
    correct_by_holm,
)

# The log odds of a count lean with its number of trials, so those must be about equal.
MAX_TRIAL_RATIO = 1.25
_POOLED = {"value": "mean", "n_trials": "sum"}


@dataclass
class Tests:
    means: Rows = field(default_factory=list)
    models: Rows = field(default_factory=list)
    contrasts: Rows = field(default_factory=list)
    trends: Rows = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def run_tests(
    measures: Sequence[Measure],
    named: Sequence[Contrast] = (),
    primary: str = "",
    sort_conditions: Callable[[Iterable[str]], list[str]] = sorted,
) -> Tests:
    """Return every mean and test. The `named` ones are planned, for the `primary` measure.

    Holm's correction is over the planned tests, over the exploratory ones, and over the trends.
    Those of the EEG are corrected apart, so a score has one p value with the EEG and without.
    """
    tests = Tests()
    families: dict[tuple[str, bool], Rows] = defaultdict(list)
    for measure in measures:
        levels = {
            "condition": sort_conditions(set(measure.values.condition)),
            "group": sorted(set(measure.values.group)),
        }
        about = {"measure": measure.name}
        fitted, warnings = _fit_model(measure)
        models = [about | row for row in fitted]
        contrasts = [about | row for row in _list_contrasts(measure, levels, named)]
        trends = [about | row for row in _list_trends(measure)]

        planned = [str(each) for each in named] if measure.is_named(primary) else []
        done = set()
        for row in (*models, *contrasts):
            name = row.get("effect", row.get("contrast"))
            row["status"] = "planned" if name in planned else "exploratory"
            families[row["status"], measure.is_eeg].append(row)
            if row["p_value"] is not None:
                done.add(name)
        families["trend", measure.is_eeg] += trends

        tests.means += [about | row for row in _list_means(measure, levels)]
        tests.models += models
        tests.contrasts += contrasts
        tests.trends += trends
        tests.warnings += warnings + [
            f"The planned test {name} of {measure.name} lacks the people or the data."
            for name in planned
            if name not in done
        ]
    for family in families.values():
        for row, p in zip(family, correct_by_holm([row["p_value"] for row in family]), strict=True):
            row |= {"p_holm": p, "significant": p is not None and p < ALPHA}
    return tests


def are_paired(a: set[str], b: set[str]) -> bool:
    """Tell whether most people of the smaller side are on the other side too.

    If they are, the test is of those. If not, it is of the others, as two groups.
    """
    return 2 * len(a & b) > min(len(a), len(b))


def estimate_interval(people: Any, limits: Limits) -> tuple[float, float] | None:
    """Return the 95% interval of a mean over people.

    For counts it is Korn and Graubard's (1998), which holds at 100% too.
    """
    found = compare_with_zero(people.value.tolist()).clip(limits)
    if not found.ci95 or not people.n_trials.all():
        return found.ci95
    p, n = found.difference, float(people.n_trials.sum())
    variance = people.value.var() / len(people)
    if variance > 1e-12:
        n = min(n, p * (1 - p) / variance * (1.96 / stats.t.ppf(0.975, len(people) - 1)) ** 2)
    return compute_binomial_interval(p * n, n)


def _spell_interval(ends: tuple[float, float] | None, key: str = "ci95") -> dict[str, Any]:
    low, high = ends or (None, None)
    return {key: ends, f"{key}_low": low, f"{key}_high": high}


def _list_means(measure: Measure, levels: dict[str, list[str]]) -> Iterator[dict[str, Any]]:
    cells = dict(iter(measure.pool(["condition", "group"]).groupby(["condition", "group"])))
    for condition, group in product(levels["condition"], levels["group"]):
        if (condition, group) not in cells:
            continue
        people = cells[condition, group].sort_values("subject")
        yield {
            "condition": condition,
            "group": group,
            "n": len(people),
            "mean": float(people.value.mean()),
            **_spell_interval(estimate_interval(people, measure.limits)),
            "people": dict(zip(people.subject, people.value.tolist(), strict=True)),
        }


def _to_log_odds(measure: Measure, cells: Sequence[Any]) -> Callable[[Any], Any] | None:
    """Return the transform of an accuracy, if its cells have about the same number of trials.

    It takes everyone to have the usual number, so that equal accuracies stay equal.
    """
    typical = [cell.n_trials.mean() for cell in cells]
    if not measure.is_counted or max(typical) > MAX_TRIAL_RATIO * min(typical):
        return None
    n_trials = pd.concat(cells).n_trials.median()
    return lambda shares: empirical_logit(shares * n_trials, n_trials)


def _fit_model(measure: Measure) -> tuple[Rows, list[str]]:
    """Return the F tests of the mixed model, and any warning of what it leaves out."""
    frame = measure.pool()
    n_cells = frame.drop_duplicates(list(FACTORS)).visit.value_counts()
    lacking = sorted(n_cells.index[n_cells < frame.groupby(["condition", "group"]).ngroups])
    if len(lacking) == len(n_cells):
        lacking = []
    frame = frame[~frame.visit.isin(lacking)]
    transform = _to_log_odds(measure, [cell for _, cell in frame.groupby(list(FACTORS))])
    try:
        rows = compute_f_tests(frame.assign(y=transform(frame.value) if transform else frame.value))
    except PsybciError as error:
        return [], [f"{measure.name} has no mixed model: {error}."]
    rows = [row | {"scale": "log odds" if transform else "as measured"} for row in rows]
    if not (rows and lacking):
        return rows, []
    return rows, [
        f"The mixed model of {measure.name} leaves out these visits, which some group or "
        f"condition lacks: {', '.join(map(str, lacking))}."
    ]


def _list_contrasts(
    measure: Measure, levels: dict[str, list[str]], named: Sequence[Contrast]
) -> Iterator[dict[str, Any]]:
    """Compare each two conditions and groups. If those are crossed, also within each other."""
    cells = measure.values[["group", "condition"]].drop_duplicates()
    is_nested = len(cells) == len(levels["group"]) == len(levels["condition"])
    frame = measure.pool()
    for factor, other in (("condition", "group"), ("group", "condition")):
        pairs = [each.levels for each in named if each.factors == (factor,) and each.levels]
        # If each group has a condition of its own, comparing those would be the same test again.
        if not (is_nested and factor == "condition"):
            every = combinations(levels[factor], 2)
            pairs += [pair for pair in every if pair not in pairs and pair[::-1] not in pairs]
        for pair in pairs:
            # What only one side has, such as a condition of one group, would be mistaken for it.
            first, second = (set(frame[other][frame[factor] == level]) for level in pair)
            shared = [level for level in levels[other] if level in first & second]
            rows = frame[frame[other].isin(shared)] if shared else frame
            if row := _compare(measure, rows, factor, pair):
                yield {"contrast": " − ".join(pair)} | row
            for level in shared if len(shared) > 1 else ():
                if simple := _compare(measure, rows[rows[other] == level], factor, pair):
                    yield {"contrast": f"{simple['a']} − {simple['b']}"} | simple


def _compare(
    measure: Measure, frame: Any, factor: str, pair: Sequence[str]
) -> dict[str, Any] | None:
    """Return the paired t test of two levels that have the same people, or else Welch's."""
    sides = [frame[frame[factor] == level] for level in pair]
    if any(side.empty for side in sides):
        return None
    both = set(sides[0].subject) & set(sides[1].subject)
    is_paired = are_paired(*(set(side.subject) for side in sides))
    if is_paired:
        people = _pair_people(sides, both)
    elif min(side.subject.nunique() for side in sides) < 2:
        # There is no test and nothing to adjust by, so this is the difference of the means.
        people = [side.groupby("subject").agg(_POOLED) for side in sides]
    else:
        visits = set(sides[0].visit) & set(sides[1].visit) or set(frame.visit)
        apart = (side[~side.subject.isin(both) & side.visit.isin(visits)] for side in sides)
        people = [_even_out(side, measure.limits) for side in apart]
    if any(side.empty for side in people):
        return None

    def test(a: Any, b: Any) -> TestResult:
        if is_paired:
            return compare_with_zero((a - b).tolist())
        return compare_groups(a.tolist(), b.tolist())

    low, high = measure.limits
    a, b = (side.value for side in people)
    measured = test(a, b).clip((low - high, high - low))
    transform = _to_log_odds(measure, people)
    tested = test(transform(a), transform(b)) if transform else measured
    return {
        "a": _name_side(sides[0], pair[0]),
        "b": _name_side(sides[1], pair[1]),
        "n": tested.n,
        "difference": measured.difference,
        **_spell_interval(measured.ci95),
        "scale": "log odds" if transform else "as measured",
        "tested_difference": tested.difference,
        **_spell_interval(tested.ci95, "tested_ci95"),
        "effect_size": tested.effect_size,
        "test": tested.test,
        "p_value": tested.p_value,
    }


def _name_side(side: Any, level: str) -> str:
    cells = side[["group", "condition"]].drop_duplicates().to_numpy()
    return name_cell(*cells[0]) if len(cells) == 1 else level


def _pair_people(sides: Sequence[Any], both: set[str]) -> list[Any]:
    """Return each person's mean on each side, over the visits at which they did both, if any."""
    visits = [set(zip(side.subject, side.visit, strict=True)) for side in sides]
    shared = visits[0] & visits[1]
    never_shared = both - {subject for subject, _ in shared}
    people = []
    for side in sides:
        places = zip(side.subject, side.visit, strict=True)
        rows = side[[place in shared or place[0] in never_shared for place in places]]
        people.append(rows.groupby("subject").agg(_POOLED))
    return people


def _even_out(side: Any, limits: Limits) -> Any:
    """Return each person's mean, as if they had missed none of their side's visits or conditions.

    Otherwise a group that learns, and misses its last visits, would seem to be worse.
    """
    if side.empty:
        return side
    people = pd.get_dummies(side.subject, dtype=float)
    cells = pd.get_dummies(side.groupby(["condition", "visit"]).ngroup(), dtype=float)
    effects = np.linalg.lstsq(np.hstack([people, cells]), side.value)[0][people.shape[1] :]
    evened = side.assign(value=side.value - cells.to_numpy() @ (effects - effects.mean()))
    means = evened.groupby("subject").agg({"value": "mean", "n_trials": "mean"})
    return means.assign(value=means.value.clip(*limits), n_trials=means.n_trials * cells.shape[1])


def _list_trends(measure: Measure) -> Iterator[dict[str, Any]]:
    """Test each person's slope over places and over visits, without the conditions' means."""
    cell, rows = ["group", "condition"], measure.values
    rows = rows.assign(value=rows.value - rows.groupby(cell).value.transform("mean"))
    for factor in ("position", "visit"):
        # If every condition always has the same place, that cannot be told from the condition.
        if rows.groupby(cell)[factor].nunique().max() == 1:
            continue
        means = rows[rows[factor] > 0].groupby(["subject", factor], as_index=False).value.mean()
        people = (own for _, own in means.groupby("subject") if len(own) > 1)
        if slopes := [stats.linregress(own[factor], own.value).slope for own in people]:
            found = compare_with_zero(slopes)
            yield {"factor": factor} | asdict(found) | _spell_interval(found.ci95)
