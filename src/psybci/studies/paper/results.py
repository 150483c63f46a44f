"""The one analysis of a cohort. `psybci study` leaves out the EEG, and `psybci paper` does not."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne

from psybci.analysis.scoring import list_text_notices
from psybci.core.progress import Progress
from psybci.errors import choices
from psybci.storage.items import FileItem, Item, RunItem, shorten_path
from psybci.studies.paper.clusters import find_clusters
from psybci.studies.paper.cohort import Cohort
from psybci.studies.paper.eeg import Eeg, average_eeg, trace_accuracies
from psybci.studies.paper.measures import (
    Measure,
    find_scales,
    list_answer_measures,
    list_answers,
    list_score_measures,
)
from psybci.studies.paper.recipes import EegOptions, Inventory, plan_analyses, take_inventory
from psybci.studies.paper.statistics import Tests, run_tests
from psybci.studies.paper.visits import Visits, number_visits
from psybci.studies.statistics import Rows


@dataclass
class Results:
    """All that is found of one cohort.

    Attributes
    ----------
    runs : dict of RunItem to dict
        The scores of each online run, by its last part, with the number of its visit.
    inventory : Inventory
        It is empty if the EEG is not analysed.
    no_curve : dict of Item to str
        The calibrations that gave none of the `curves`, with the reason.
    """

    cohort: Cohort
    inventory: Inventory
    visits: Visits
    runs: dict[RunItem, dict[str, Any]] = field(default_factory=dict)
    answers: Rows = field(default_factory=list)
    measures: list[Measure] = field(default_factory=list)
    tests: Tests = field(default_factory=Tests)
    eeg: list[Eeg] = field(default_factory=list)
    clusters: Rows = field(default_factory=list)
    curves: Rows = field(default_factory=list)
    no_curve: dict[Item, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def no_eeg(self) -> dict[Item, str]:
        """The recordings that are in no average, with the reason."""
        found = dict(self.inventory.left_out)
        for eeg in self.eeg:
            found |= eeg.left_out
        return found

    def list_selections(self) -> Rows:
        """Return every online selection that is not free writing."""
        scored = {
            part.resolve(): row for run, row in self.runs.items() for part in run.record.parts
        }
        return [
            {key: row[key] for key in ("subject", "group", "condition", "visit")}
            | {"run": run.path.name, "complete": row["complete"]}
            | selection
            for run, facts in self.cohort.facts.items()
            if (row := scored.get(run.path.resolve()))
            for selection in facts.selections
        ]


def analyse(
    cohort: Cohort, scores: Rows, options: EegOptions | None, progress: Progress
) -> Results:
    """Analyse a cohort, from the scores of the folder's runs. With `options`, its EEG too."""
    with mne.use_log_level("error"):
        inventory = Inventory()
        if options:
            inventory = take_inventory(cohort, options, progress)
            plan_analyses(inventory, cohort, options)
        results = Results(cohort, inventory, _number_visits(cohort, inventory, bool(options)))
        _add_scores(results, scores)
        if options:
            _add_eeg(results, options, progress)
    conditions = {name for measure in results.measures for name in measure.values.condition}
    primary = cohort.plan.primary if cohort.is_planned else ""
    named = cohort.parse_contrasts(conditions) if results.measures else []
    results.tests = run_tests(results.measures, named, primary, cohort.sort_conditions)
    results.warnings += [*results.tests.warnings, *results.visits.warnings, *cohort.list_warnings()]
    if primary and not any(measure.is_named(primary) for measure in results.measures):
        names = [measure.name for measure in results.measures]
        advice = choices(primary, names) if options else "One of the EEG needs `psybci paper`."
        results.warnings.append(f"The primary measure {primary} has no data. {advice}")
    return results


def _number_visits(cohort: Cohort, inventory: Inventory, with_files: bool) -> Visits:
    """Number the runs apart from the files, whose sessions have nothing to do with their days."""
    runs = number_visits([item for item in cohort.items if isinstance(item, RunItem)], (), {})
    files = [item for item in cohort.items if isinstance(item, FileItem) and with_files]
    days = {source.item: source.day for source in inventory.sources}
    found = number_visits(files, cohort.plan.visits, days)
    names = dict(sorted((found.names | runs.names).items()))
    return Visits(found.numbers | runs.numbers, names, found.warnings)


def _add_scores(results: Results, scores: Rows) -> None:
    cohort = results.cohort
    items = {run.path.resolve(): run for run in cohort.items if isinstance(run, RunItem)}
    for row in scores:
        if row["kind"] == "online" and (item := items.get(Path(row["run"]).resolve())):
            place = {"group": item.group, "visit": results.visits.numbers[item]}
            results.runs[item] = row | place
    runs = list(results.runs.values())
    logs = [log for log in cohort.dataset.logs if log.design == cohort.design]
    results.answers = list_answers(logs, runs)
    results.measures += list_score_measures(runs)
    results.measures += list_answer_measures(results.answers, find_scales(cohort.logs))
    results.warnings += list_text_notices(runs)
    results.warnings += [
        f"Participant {run.subject}, {run.path.name}: stopped early, so its score does not count."
        for run, row in results.runs.items()
        if not row["complete"]
    ]


def _add_eeg(results: Results, options: EegOptions, progress: Progress) -> None:
    inventory, visits = results.inventory, results.visits
    for analysis in inventory.analyses:
        results.eeg.append(average_eeg(analysis, results.cohort, visits, options, progress))
        results.measures += results.eeg[-1].measures
    progress("Testing", 0, 1)
    results.clusters, warnings = find_clusters(results.eeg)
    progress("Testing", 1, 1)
    results.curves, results.no_curve = trace_accuracies(inventory, visits, options, progress)
    results.warnings += inventory.warnings + warnings
    for what, reasons in (("EEG", results.no_eeg), ("accuracy curves", results.no_curve)):
        results.warnings += [
            f"Left out of the {what}: {shorten_path(item.path)}: {why}"
            for item, why in reasons.items()
        ]
    for eeg in results.eeg:
        results.warnings += _list_eeg_warnings(eeg)


def _list_eeg_warnings(eeg: Eeg) -> list[str]:
    """Return who had bad channels or trials without a signal, which a lab would want to mend."""
    bad: dict[tuple[str, bool], dict[str, None]] = {}
    for row in eeg.bad_channels:
        bad.setdefault((row["subject"], row["interpolated"]), {})[row["site"]] = None
    n_flat = Counter[str]()
    for row in eeg.trials_kept:
        n_flat[row["subject"]] += row["n_flat"]
    warnings = []
    for (subject, mended), names in bad.items():
        fate = "were interpolated" if mended else "keep them out of the maps and cluster tests"
        warnings.append(
            f"Participant {subject}: bad or missing channels {fate}: {', '.join(names):.200}."
        )
    return warnings + [
        f"Participant {subject}: {n} trials had a flat or stuck channel, and were rejected."
        for subject, n in n_flat.items()
        if n
    ]
