"""The recordings that are analysed together, and the analysis that was planned for them."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from psybci.analysis.privacy import is_private
from psybci.analysis.report.methods import describe_stimuli, name_stand_in
from psybci.calibration.registry import find_family
from psybci.core.privacy import redact_markers
from psybci.errors import PsybciError
from psybci.storage.dataset import Dataset
from psybci.storage.items import Item, RunItem
from psybci.storage.models import open_runs_model
from psybci.storage.register.entries import VisitLog
from psybci.storage.run import Run
from psybci.storage.tracing import Tracer
from psybci.studies.design import REST, Analysis, Contrast, read_analysis
from psybci.studies.statistics import Rows

# A run that dropped a larger share of its frames is marked.
MANY_DROPPED = 0.01


@dataclass
class RunFacts:
    """One run's frames, its selections, and the methods of its stimuli and its decoder.

    Of a run that cannot be opened nothing is known, so it is taken to be private.
    """

    is_private: bool = True
    n_frames: int = 0
    n_dropped: int = 0
    stimuli: str = ""
    decoder: str = ""
    selections: Rows = field(default_factory=list)

    @property
    def dropped_share(self) -> float:
        return self.n_dropped / max(self.n_frames, 1)


def read_run_facts(runs: Sequence[RunItem]) -> dict[RunItem, RunFacts]:
    """Open each run's markers. Each person's first model of a condition stands for the rest."""
    found, tracer, described = {}, Tracer(), set()
    for item in runs:
        facts = found[item] = RunFacts()
        # Whoever scores or averages a broken run tells why it is left out.
        with contextlib.suppress(PsybciError):
            run = Run(item.path)
            facts.is_private = is_private(run)
            facts.n_frames, facts.n_dropped = len(run.frames), int(run.late.sum())
            facts.selections = _list_selections(run) if run.manifest.phase == "online" else []
            facts.stimuli = describe_stimuli([run])
            place = item.subject, item.condition
            if place not in described and (model := open_runs_model(item.path, tracer)):
                facts.decoder = find_family(model).methods(model)
                described.add(place)
    return found


def _list_selections(run: Run) -> Rows:
    return [
        {key: marker.data.get(key) for key in ("selection", "target", "symbol")}
        | {"time_s": round(marker.time - run.markers[0].time, 3)}
        for marker in redact_markers(run.markers)
        if marker.name in ("feedback", "command")
    ]


@dataclass
class Cohort:
    """The runs of one design, or the recordings that have none.

    Attributes
    ----------
    items : list of Item
        The recordings that count.
    facts : dict of RunItem to RunFacts
        What the runs among them showed, and those that the analysis leaves out.
    dropped : dict of Item to str
        The recordings that the analysis leaves out, with the reason.
    is_planned : bool
        Whether `plan` is known to have been named beforehand. `about_plan` says so in words.
    """

    dataset: Dataset
    design: str
    items: list[Item]
    logs: list[VisitLog]
    plan: Analysis
    is_planned: bool
    about_plan: str
    facts: dict[RunItem, RunFacts] = field(default_factory=dict)
    dropped: dict[Item, str] = field(default_factory=dict)

    @property
    def stand_in(self) -> str:
        """`simulated` or `resampled`, if the EEG is not the participants' own."""
        of_files = "simulated" if any(item.simulated for item in self.items) else ""
        return name_stand_in([run.manifest for run in self.facts]) or of_files

    def sort_conditions(self, levels: Iterable[str]) -> list[str]:
        """Return conditions in the design's order, and any others by name."""
        listed = self._list_designed("conditions")
        present = set(levels)
        return [name for name in listed if name in present] + sorted(present.difference(listed))

    def parse_contrasts(self, conditions: Iterable[str]) -> list[Contrast]:
        """Return the plan's contrasts. A design's level may have no data yet."""
        known = {*conditions, *self._list_designed("conditions")}
        known |= {item.condition for item in self.items}
        groups = {*self._list_designed("groups"), *(item.group for item in self.items)}
        names = sorted(known - {""}), sorted(groups - {""})
        return [Contrast.parse(text, *names) for text in self.plan.contrasts]

    def _list_designed(self, section: str) -> list[str]:
        return list(dict.fromkeys(name for log in self.logs for name in read_section(log, section)))

    def list_warnings(self) -> list[str]:
        warnings = [f"Left out: {item.path.name}: {why}" for item, why in self.dropped.items()]
        warnings += [
            f"Participant {run.subject}, {run.path.name}: {facts.dropped_share:.1%} of its frames "
            "were dropped. analysis.max_dropped_frames leaves such runs out."
            for run, facts in self.facts.items()
            if facts.dropped_share > MANY_DROPPED and run not in self.dropped
        ]
        for log in self.logs:
            about = f"Participant {log.subject}"
            warnings += [f"{about}, visit {log.visit}: {text}" for text in _list_changes(log)]
            if not log.complete:
                warnings.append(f"{about} has not finished visit {log.visit}.")
        return warnings


def split_by_design(dataset: Dataset, analysis: Path | None) -> list[Cohort]:
    """Return a cohort for each design, and then one of the recordings without a design."""
    items: dict[str, list[Item]] = {log.design: [] for log in dataset.logs}
    for item in dataset.recordings:
        items.setdefault(name_design(item), []).append(item)
    cohorts, n_unfit = [], 0
    for design in sorted(items, key=lambda name: not name) or [""]:
        logs = [log for log in dataset.logs if log.design == design and not log.excluded]
        cohort = Cohort(dataset, design, items.get(design, []), logs, *_choose_plan(logs, analysis))
        if analysis and len(items) > 1 and not _has_levels(cohort):
            # The file is meant for another design in the folder.
            cohort = Cohort(dataset, design, cohort.items, logs, *_choose_plan(logs, None))
            n_unfit += 1
        cohort.facts = read_run_facts([item for item in cohort.items if isinstance(item, RunItem)])
        cohort.dropped = _find_dropped(cohort.facts, cohort.plan.max_dropped_frames)
        cohort.items = [item for item in cohort.items if item not in cohort.dropped]
        cohorts.append(cohort)
    if n_unfit == len(cohorts):
        raise PsybciError(f"No design here has the conditions or groups that {analysis} names.")
    return cohorts


def _has_levels(cohort: Cohort) -> bool:
    try:
        cohort.parse_contrasts(())
    except PsybciError:
        return False
    return True


def read_section(log: VisitLog, section: str) -> dict[str, str]:
    """Return the conditions, groups or questionnaires of a visit's design as JSON, by name."""
    prefix = f"{section}."
    return {k.removeprefix(prefix): v for k, v in log.settings.items() if k.startswith(prefix)}


def name_design(item: Item) -> str:
    study = item.manifest.study if isinstance(item, RunItem) else None
    return study.design if study else ""


def is_rest(item: Item) -> bool:
    """Tell whether a run is a design's baseline at rest, which is no condition."""
    return bool(name_design(item)) and item.condition == REST


def _choose_plan(logs: Sequence[VisitLog], file: Path | None) -> tuple[Analysis, bool, str]:
    """Return the analysis, whether it was named beforehand, and that in words."""
    first = Analysis.model_validate_json(logs[0].settings.get("analysis", "{}") if logs else "{}")
    plan = read_analysis(file) if file else first
    if plan == first == Analysis() or not (logs or plan.contrasts):
        return plan, False, "No test was named beforehand, so every test is exploratory."
    if plan == first:
        day = logs[0].started[:10]
        return plan, True, f"The design named its analysis by the first visit, on {day}."
    if logs:
        text = "The analysis is not that of the first visit, so every test is exploratory."
        return plan, False, text
    return plan, True, "The authors named the planned tests. The recordings do not show when."


def _find_dropped(facts: Mapping[RunItem, RunFacts], limit: float) -> dict[Item, str]:
    reasons = {
        part.resolve(): f"It dropped {own.dropped_share:.1%} of its frames, over {100 * limit:g}%."
        for run, own in facts.items()
        if own.dropped_share > limit
        for part in run.record.parts
    }
    return {run: reasons[run.path.resolve()] for run in facts if run.path.resolve() in reasons}


def _list_changes(log: VisitLog) -> list[str]:
    """Return a visit's warnings. Where people write freely, they name a key and not its values."""
    if any(key.endswith(".mode") and value == "free" for key, value in log.settings.items()):
        return [f"{text.partition(' is ')[0]}." for text in log.warnings]
    return log.warnings
