"""The measures that are tested: scores, answers and those of the EEG, each as a DataFrame."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from psybci.storage.register.entries import VisitLog
from psybci.studies.design import FACTORS, MEASURES, Questionnaire, load_built_in_questionnaires
from psybci.studies.statistics import LIMITS, UNLIMITED, Limits, Rows

PLACE = ("subject", "group", "condition", "visit", "position")
LABELS = {
    "accuracy": "Accuracy",
    "itr_bits_per_min": "ITR with pauses, bit/min",
    "correct_chars_per_min": "Correct characters a minute",
    "n_timeouts": "Timeouts in a run",
    "effect": "The task's effect",
    "nasa-tlx": "Workload (raw TLX)",
    "auc": "AUC",
}


@dataclass
class Measure:
    """One measure of everyone.

    Attributes
    ----------
    values : pandas.DataFrame
        A row for each run, answer or average, with the columns of `PLACE`, its `value`, and for
        an accuracy its `n_trials`. A `position` of 0 is not known.
    limits : (float, float)
        What a value can be.
    """

    name: str
    values: Any
    limits: Limits = UNLIMITED
    is_eeg: bool = False

    @classmethod
    def from_rows(cls, name: str, rows: Rows, **more: Any) -> "Measure":
        values = pd.DataFrame(rows).reindex(columns=[*PLACE, "value", "n_trials"])
        values["group"] = values.group.astype(object).fillna("")
        numbers = values[["position", "n_trials"]].fillna(0).astype(int)
        return cls(name, values.assign(**numbers, value=values.value.astype(float)), **more)

    @property
    def label(self) -> str:
        return LABELS.get(self.name, self.name)

    @property
    def is_counted(self) -> bool:
        """Whether it is a share of so many trials."""
        return bool(self.values.n_trials.all())

    def is_named(self, primary: str) -> bool:
        """Tell whether a plan's primary measure means this one, or the window that it is of."""
        return bool(primary and re.match(rf"{re.escape(primary)}($| \(| at |: )", self.name, re.I))

    def pool(self, factors: Sequence[str] = FACTORS) -> Any:
        """Return a row for each person and level of these factors, with `value` and `n_trials`.

        The runs of a visit are pooled. Then each of the person's visits and conditions has the
        same weight.
        """
        weights = self.values.n_trials if self.is_counted else 1
        rows = self.values.assign(total=self.values.value * weights, weight=weights)
        keys = list(dict.fromkeys(["subject", *FACTORS, *factors]))
        cells = rows.groupby(keys, as_index=False, sort=False)
        sums = cells[["total", "weight", "n_trials"]].sum()
        people = sums.assign(value=sums.total / sums.weight)
        return people.groupby(["subject", *factors], as_index=False, sort=False).agg(
            value=("value", "mean"), n_trials=("n_trials", "sum")
        )


def list_score_measures(runs: Rows) -> list[Measure]:
    """Return the scores of the online runs that were finished."""
    finished = [row for row in runs if row["complete"]]
    kinds = {row["effect_name"] for row in finished if row.get("effect") is not None}
    found: dict[str, Rows] = defaultdict(list)
    # A speller's accuracy is over its selections alone, so it must not stand without these.
    keys = list(MEASURES)
    if any(row.get("n_timeouts") for row in finished):
        keys.insert(1, "n_timeouts")
    for key in keys:
        for row in finished:
            if row.get(key) is None:
                continue
            # Effects of different kinds are different measures.
            is_apart = key == "effect" and len(kinds) > 1
            name = f"effect: {row['effect_name'].rstrip(',')}" if is_apart else key
            n_trials = row.get("n_selections", 0) if key == "accuracy" else 0
            found[name].append(row | {"value": row[key], "n_trials": n_trials})
    return [
        Measure.from_rows(name, rows, limits=LIMITS.get(name, UNLIMITED))
        for name, rows in found.items()
    ]


def list_answer_measures(answers: Rows, scales: Mapping[tuple[str, str], Limits]) -> list[Measure]:
    """Return the answers on a scale that count. `scales` has their ends, by design and measure."""
    found: dict[tuple[str, str], Rows] = defaultdict(list)
    for row in answers:
        if row["measure"] and row["answer"] is not None and not row["excluded"]:
            found[row["design"], row["measure"]].append(row | {"value": row["answer"]})
    return [
        Measure.from_rows(key[1], rows, limits=scales.get(key, UNLIMITED))
        for key, rows in found.items()
    ]


def empirical_logit(n_right: Any, n_trials: Any) -> Any:
    """Return the log odds of a count, which is finite at 0% and 100%."""
    return np.log((n_right + 0.5) / (n_trials - n_right + 0.5))


def list_answers(logs: Sequence[VisitLog], runs: Rows) -> Rows:
    """Return a row for each answer, with the reason if it does not count.

    An answer about a condition counts only if that condition's run does. A question that follows
    no condition is compared between groups and over visits.
    """
    place = itemgetter("design", "subject", "visit", "condition")
    counted = {place(row) for row in runs if row["kind"] == "online"}
    rows = []
    for log in logs:
        for each in log.responses:
            position = log.steps[each.step].position
            row = log.model_dump(include={"design", "subject", "group", "visit"})
            row |= each.model_dump(exclude={"step"}) | {
                "position": position if each.condition else 0,
                "condition": each.condition or _name_moment(log, "after" if position else "before"),
            }
            if log.excluded:
                row["excluded"] = f"Its visit was repeated: {log.excluded}"
            elif each.condition and not each.excluded and place(row) not in counted:
                row["excluded"] = "Its run is left out."
            rows.append(row)
    return rows


def find_scales(logs: Sequence[VisitLog]) -> dict[tuple[str, str], Limits]:
    """Return the ends of each scale that was answered, by design and measure."""
    ends: dict[tuple[str, str], list[float]] = defaultdict(list)
    for log in logs:
        for each in log.responses:
            if each.measure:
                ends[log.design, each.measure] += _find_ends(log, each.questionnaire, each.question)
    return {key: (min(values), max(values)) for key, values in ends.items()}


def _find_ends(log: VisitLog, name: str, question_id: str) -> Limits:
    own = log.settings.get(f"questionnaires.{name}")
    sheet = (
        Questionnaire.model_validate_json(own) if own else load_built_in_questionnaires().get(name)
    )
    asked = (q for q in sheet.questions if q.id == question_id) if sheet else ()
    return next(((question.min, question.max) for question in asked), UNLIMITED)


def count_worded(answers: Rows) -> dict[str, Counter[str]]:
    """Return how often each choice or text was given, by question and condition."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for row in answers:
        if not row["measure"] and not row["excluded"] and row["answer"] is not None:
            question = f"{row['questionnaire']}.{row['question']} ({row['condition']})"
            counts[question][row["answer"]] += 1
    return counts


def _name_moment(log: VisitLog, name: str) -> str:
    """Return `before` or `after`, in brackets if a condition has that name."""
    return f"({name})" if f"conditions.{name}" in log.settings else name
