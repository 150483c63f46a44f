"""The flow of people and trials through each analysis: recorded, excluded and why, analysed."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from psybci.storage.items import Item
from psybci.storage.listing import read_entity
from psybci.storage.register.person import id_key
from psybci.studies.paper.cleaning import LOSSES
from psybci.studies.paper.cohort import Cohort, name_design
from psybci.studies.paper.eeg import AverageKey, Eeg
from psybci.studies.paper.results import Results
from psybci.studies.statistics import Rows


@dataclass
class Counts:
    """How many people, runs or trials were analysed, and how many were not, by the reason."""

    unit: str
    n_analysed: int
    excluded: Counter[str] = field(default_factory=Counter)

    @property
    def n_recorded(self) -> int:
        return self.n_analysed + self.excluded.total()


@dataclass
class Flow:
    """One analysis of one condition.

    Attributes
    ----------
    values : pandas.DataFrame
        Who was analysed: rows of `subject`, `group`, and `visit`.
    reasons : dict of str to str
        Why each other person was not.
    others : list of Counts
        Its runs and trials.
    """

    analysis: str
    condition: str
    values: Any
    reasons: dict[str, str]
    others: list[Counts] = field(default_factory=list)
    n_timeouts: int = 0

    @property
    def people(self) -> Counts:
        return Counts("people", self.values.subject.nunique(), Counter(self.reasons.values()))

    def to_rows(self) -> Rows:
        rows = []
        for counts in (self.people, *self.others):
            about = {"analysis": self.analysis, "condition": self.condition, "unit": counts.unit}
            stages = [("recorded", "", counts.n_recorded)]
            stages += [("excluded", reason, n) for reason, n in (+counts.excluded).items()]
            stages.append(("analysed", "", counts.n_analysed))
            rows += [about | {"stage": stage, "reason": why, "n": n} for stage, why, n in stages]
        return rows

    def describe(self, visit_names: Mapping[int, str]) -> str:
        people = self.people
        text = f"{self.analysis}, in {self.condition}. Participants analysed: "
        text += f"{people.n_analysed} of {people.n_recorded}"
        groups, visits = (self.values.groupby(key).subject.nunique() for key in ("group", "visit"))
        splits = []
        if len(groups) > 1:
            splits.append(", ".join(f"{n} in {group}" for group, n in groups.items()))
        if len(visits) > 1:
            sizes = visits.rename(visit_names).items()
            splits.append(", ".join(f"{n} at visit {name}" for name, n in sizes))
        sentences = [f"{text} ({'; '.join(splits)})." if splits else f"{text}."]
        by_reason = defaultdict(list)
        for subject, reason in self.reasons.items():
            by_reason[reason].append(subject)
        sentences += [f"Not analysed: {', '.join(own)} ({why})." for why, own in by_reason.items()]
        for counts in self.others:
            lost = "; ".join(f"{n} {reason}" for reason, n in (+counts.excluded).items())
            sentence = f"{counts.unit.capitalize()}: {counts.n_analysed} of {counts.n_recorded}"
            sentences.append(f"{sentence} (left out: {lost})." if lost else f"{sentence}.")
        if self.n_timeouts:
            sentences.append(f"Trials that timed out in the finished runs: {self.n_timeouts}.")
        return " ".join(sentences)


class Omission(NamedTuple):
    """A recording that never reached an analysis. Its `condition` is empty if it is not known."""

    subject: str
    condition: str
    path: Path
    reason: str


@dataclass
class Roll:
    """The group of everyone of whom anything was recorded, and the recordings that were omitted."""

    groups: dict[str, str]
    omitted: list[Omission]


def call_roll(cohort: Cohort, broken: Rows, takes_strays: bool) -> Roll:
    """List a cohort's people. With `takes_strays`, recordings of no known design are its own."""
    dataset = cohort.dataset
    known: dict[Path, Item] = {
        item.path.resolve(): item for item in (*dataset.all_runs, *dataset.files)
    }
    roll = Roll({item.subject: item.group for item in cohort.items}, [])
    roll.groups |= {log.subject: log.group for log in cohort.logs}
    spelling = {id_key(subject): subject for subject in roll.groups}
    causes = [(Path(row["run"]), row["cause"]) for row in broken if Path(row["run"]).exists()]
    causes += [(item.path, why) for item, why in cohort.dropped.items()]
    for path, why in causes:
        item = known.get(path.resolve())
        if item and name_design(item) == cohort.design:
            subject, group, condition = item.subject, item.group, item.condition
        elif not item and takes_strays:
            subject, group, condition = read_entity(path, "sub"), "", ""
        else:
            continue
        if subject:
            subject = spelling.setdefault(id_key(subject), subject)
            roll.groups.setdefault(subject, group)
        roll.omitted.append(Omission(subject, condition, path, why))
    return roll


def trace_flows(results: Results, roll: Roll) -> list[Flow]:
    """Return a flow for each condition of each analysis. Scores of the same people share one."""
    flows: dict[Any, Flow] = {}
    asked = {row["measure"] for row in results.answers}
    for measure in (each for each in results.measures if not each.is_eeg):
        is_score = measure.name not in asked
        for condition in results.cohort.sort_conditions(measure.values.condition):
            values = measure.values[measure.values.condition == condition]
            key = is_score, condition, frozenset(zip(values.subject, values.visit, strict=True))
            if key in flows:
                flows[key].analysis += f"; {measure.label}"
            else:
                flows[key] = _trace_scores(
                    measure.label, condition, values, is_score, results, roll
                )
    found = list(flows.values())
    for eeg in results.eeg:
        found += _trace_eeg(eeg, results, roll)
    return found + list(_trace_curves(results, roll))


def _explain_absences(
    values: Any,
    condition: str,
    reasons: Mapping[Item, str],
    usual: str,
    results: Results,
    roll: Roll,
) -> dict[str, str]:
    """Return why each person whose group had this condition is not among the `values`."""
    conditions = results.inventory.conditions
    groups = set(values.group) | {
        item.group
        for item in results.cohort.items
        if conditions.get(item, item.condition) == condition
    }
    causes = defaultdict(list)
    for item, why in reasons.items():
        causes[item.subject].append(why)
    for subject, own, _, why in roll.omitted:
        if not own or condition == own or condition.startswith(f"{own} ("):
            causes[subject].append(why)
    absent = {s for s, group in roll.groups.items() if not group or group in groups}
    return {
        subject: "; ".join(dict.fromkeys(why.rstrip(".") for why in causes[subject])) or usual
        for subject in sorted(absent - set(values.subject))
    }


def _trace_scores(
    label: str, condition: str, values: Any, is_score: bool, results: Results, roll: Roll
) -> Flow:
    if not is_score:
        absences = _explain_absences(values, condition, {}, "no answer that counts", results, roll)
        return Flow(label, condition, values, absences)
    rows = {item: row for item, row in results.runs.items() if row["condition"] == condition}
    reasons: dict[Item, str] = {
        item: "the run has no such score" if row["complete"] else "stopped early"
        for item, row in rows.items()
    }
    absences = _explain_absences(values, condition, reasons, "no online run", results, roll)
    finished = [row for row in rows.values() if row["complete"]]
    runs = Counts("online runs", len(values))
    runs.excluded["stopped early"] = len(rows) - len(finished)
    runs.excluded["with no such score"] = len(finished) - len(values)
    online = {
        run.path.resolve(): run
        for run in results.cohort.dataset.all_runs
        if run.manifest.phase == "online"
    }
    for omission in roll.omitted:
        run = online.get(omission.path.resolve())
        if run and omission.condition == condition and not run.manifest.continues:
            runs.excluded["excluded or unusable"] += 1
    selections = Counts("selections", sum(row["n_selections"] for row in finished))
    selections.excluded["in runs that were stopped early"] = sum(
        row["n_selections"] for row in rows.values() if not row["complete"]
    )
    others = [runs, selections] if selections.n_recorded else [runs]
    n_timeouts = sum(row.get("n_timeouts") or 0 for row in finished)
    return Flow(label, condition, values, absences, others, n_timeouts)


def _trace_eeg(eeg: Eeg, results: Results, roll: Roll) -> Iterator[Flow]:
    analysis, conditions = eeg.analysis, results.inventory.conditions
    for condition in results.cohort.sort_conditions(analysis.recipe.classes):
        places = [place for place in eeg.used if place.condition == condition]
        values = pd.DataFrame(places, columns=AverageKey._fields)
        reasons = {i: why for i, why in results.no_eeg.items() if conditions[i] == condition}
        usual = "no recording with such trials"
        absences = _explain_absences(values, condition, reasons, usual, results, roll)

        trials, classes = Counts("trials", 0), analysis.recipe.classes[condition]
        for row in eeg.trials_kept:
            if row["condition"] != condition:
                continue
            trials.excluded.update({words: row[key] for key, words in LOSSES.items()})
            if row["analysed"]:
                trials.n_analysed += row["n_kept"]
            else:
                trials.excluded["clean, but too few"] += row["n_kept"]
        read = {source.item for source in analysis.sources} | reasons.keys()
        sources = (
            s for s in results.inventory.sources if s.item in read and s.condition == condition
        )
        n_recorded = sum(source.outline.counts[name] for source in sources for name in classes)
        trials.excluded["in recordings that could not be used"] = n_recorded - trials.n_recorded
        yield Flow(f"EEG ({analysis.response.title})", condition, values, absences, [trials])


def _trace_curves(results: Results, roll: Roll) -> Iterator[Flow]:
    if not results.curves:
        return
    conditions = results.inventory.conditions
    failed = results.inventory.left_out | results.no_curve
    for condition, values in pd.DataFrame(results.curves).groupby("condition"):
        reasons = {item: why for item, why in failed.items() if conditions[item] == condition}
        usual = "no calibration with selections at the first visit"
        absences = _explain_absences(values, condition, reasons, usual, results, roll)
        yield Flow("Accuracy curves", condition, values, absences)
