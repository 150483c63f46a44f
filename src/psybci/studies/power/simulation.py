"""`psybci power`: how likely a design's primary test is to find its effect."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, stats

from psybci.core.options import RunOptions
from psybci.core.progress import Progress
from psybci.core.recording import Floats
from psybci.decoding.statistics import ALPHA
from psybci.errors import PsybciError, log_warnings
from psybci.sessions.resampling import list_calibrations
from psybci.storage.dataset import Dataset
from psybci.storage.items import LeftOut
from psybci.studies.design import MEASURES, Contrast, Design, spell_name
from psybci.studies.planning import ConditionOptions
from psybci.studies.power.rehearsals import COUNTED, ScoreModel, refit_models, rehearse_once
from psybci.studies.power.report import count_people_needed, write_power
from psybci.studies.statistics import Rows
from psybci.studies.table import run_jobs

N_STUDIES = 4000
COUNTS = (4, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64)
TRIAL_SHARES = (0.5, 1.0, 2.0)
SMALL_PILOT = 12
WIDE_INTERVAL = 0.5


def compute_paired_p(differences: Floats) -> Floats:
    """Return each study's p of a paired t test, from (n_studies, n_people)."""
    return compute_split_plot_p([differences[..., None, None]], ())


def compute_welch_p(a: Floats, b: Floats) -> Floats:
    """Return each study's p of Welch's test. Each group is (n_studies, n_people)."""
    # SciPy has no floor under the variance. With everyone at ceiling it tests rounding errors, and
    # found a difference in 69 of 1100 such cases.
    errors = [each.var(axis=1, ddof=1) / each.shape[1] + 1e-30 for each in (a, b)]
    df = sum(errors) ** 2 / (errors[0] ** 2 / (a.shape[1] - 1) + errors[1] ** 2 / (b.shape[1] - 1))
    t = (a.mean(axis=1) - b.mean(axis=1)) / np.sqrt(sum(errors))
    return np.asarray(2 * stats.t.sf(np.abs(t), df))


def compute_split_plot_p(groups: Sequence[Floats], factors: Sequence[str]) -> Floats:
    """Return each study's p of one effect's F test.

    Each group is (n_studies, n_people, n_conditions, n_visits).
    """
    scores = []
    for y in groups:
        across = [
            linalg.helmert(n) if name in factors else np.full((1, n), 1 / n)
            for name, n in zip(("condition", "visit"), y.shape[2:], strict=True)
        ]
        scores.append(y.reshape(*y.shape[:2], -1) @ np.kron(*across).T)
    sizes, n_contrasts = np.array([each.shape[1] for each in scores]), scores[0].shape[2]
    means = np.array([each.mean(axis=1) for each in scores])
    error = sum(
        ((each - mean[:, None]) ** 2).sum(axis=(1, 2))
        for each, mean in zip(scores, means, strict=True)
    )
    if "group" in factors:
        deviations = means - np.average(means, axis=0, weights=sizes)
        effect, df = sizes @ (deviations**2).sum(axis=2), n_contrasts * (len(groups) - 1)
    else:
        effect, df = (means.sum(axis=0) ** 2).sum(axis=1) / np.sum(1 / sizes), n_contrasts
    df_error = n_contrasts * (sizes.sum() - len(groups))
    return np.asarray(stats.f.sf(effect / df / (error / df_error + 1e-30), df, df_error))


def find_smallest_effect_size(n_people: int, paired: bool, alpha: float) -> float | None:
    """Return Cohen's dz, or his d for two groups of that size, at which the power is 80%."""
    from statsmodels.stats.power import TTestIndPower, TTestPower

    if n_people <= 2:
        return None
    test = TTestPower() if paired else TTestIndPower()
    sizes = np.arange(0.02, 4, 0.01)
    enough = sizes[np.nan_to_num(test.power(sizes, n_people, alpha), nan=1.0) >= 0.8]
    return round(float(enough[0]), 2) if len(enough) else None


@dataclass(frozen=True)
class Assumptions:
    """Who takes part, and the effects that are planted, by the name of a condition or group."""

    pilot: Path | None = None
    spread: float = 0.3
    plant: Mapping[str, float] | None = None
    learning: Mapping[str, float] | None = None
    n_rehearsals: int = 8

    def check(self) -> None:
        if not (4 <= self.n_rehearsals <= 1000 and 0 <= self.spread <= 1):
            raise PsybciError("Give 4 to 1000 rehearsals, and a spread from 0 to 1.")
        factors, rates = (self.plant or {}).values(), (self.learning or {}).values()
        if not all(0 < f <= 10 for f in factors) or not all(-0.5 <= rate <= 1 for rate in rates):
            raise PsybciError(
                "A planted factor is over 0 and up to 10, and learning is from -0.5 to 1."
            )

    def describe_effects(self) -> list[str]:
        effects = []
        for name, factor in (self.plant or {}).items():
            effects.append(f"a response {factor:g} times as large in {name}")
        for name, rate in (self.learning or {}).items():
            where = f" in {name}" if name else ""
            effects.append(f"responses that grow by {rate:.0%} a visit{where}")
        return effects


class PlannedCell(NamedTuple):
    """One condition in one group. Cells with the same `key` differ only in the response's size."""

    key: str
    size: float
    learning: float
    n_runs: int


Drawn = dict[str, dict[str, tuple[Floats, int]]]
"""By group and condition: scores of (n_studies, n_people, n_visits), and the trials of each."""


@dataclass(frozen=True)
class SimulatedStudy:
    """A design at the level of scores. `people` are the log strengths to draw people near."""

    cells: Mapping[str, Mapping[str, PlannedCell]]
    n_visits: int
    contrast: Contrast
    models: Mapping[str, ScoreModel]
    people: Floats
    spread: float
    alpha: float

    def estimate_power(
        self, n_people: int, share: float, n_studies: int, rng: np.random.Generator
    ) -> float:
        """Return how often the test finds an effect, with that `share` of the design's runs."""
        return float(np.mean(self._test(self._draw(n_people, share, n_studies, rng)) < self.alpha))

    def count_trials(self) -> float:
        """Return the mean number of trials in one condition at one visit."""
        cells = (cell for own in self.cells.values() for cell in own.values())
        return float(np.mean([self.models[cell.key].n_trials * cell.n_runs for cell in cells]))

    def find_smallest_factor(self, n_people: int, rng: np.random.Generator) -> float | None:
        """Return how much larger the first level's response must be, with no other effect."""
        first_group = next(iter(self.cells.values()))
        plain = next(iter(first_group.values()))._replace(learning=0, size=1)
        level = self.contrast.levels[0]
        for factor in np.round(1.02 ** np.arange(1, 56), 2):
            larger = plain._replace(size=factor)
            cells = {
                group: {name: larger if level in (group, name) else plain for name in own}
                for group, own in self.cells.items()
            }
            if replace(self, cells=cells).estimate_power(n_people, 1, 1000, rng) >= 0.8:
                return float(factor)
        return None

    def _draw(self, n_people: int, share: float, n_studies: int, rng: np.random.Generator) -> Drawn:
        drawn: Drawn = {group: {} for group in self.cells}
        visits = np.arange(self.n_visits)
        for number, (group, cells) in enumerate(self.cells.items()):
            n_members = len(range(number, n_people, len(self.cells)))
            shape = n_studies, n_members, 1
            strengths = rng.choice(self.people, shape) + self.spread * rng.standard_normal(shape)
            for name, cell in cells.items():
                x = strengths + np.log(cell.size + 1e-3) + np.log1p(cell.learning) * visits
                drawn[group][name] = self.models[cell.key].draw(x, share * cell.n_runs, rng)
        return drawn

    def _test(self, drawn: Drawn) -> Floats:
        if not self.contrast.levels:
            groups = [
                np.stack([self._transform(*cell, 1) for cell in cells.values()], axis=2)
                for cells in drawn.values()
            ]
            return compute_split_plot_p(groups, self.contrast.factors)
        a, b = (self._pool(drawn, level) for level in self.contrast.levels)
        if differences := [a[group] - b[group] for group in a if group in b]:
            return compute_paired_p(np.hstack(differences))
        return compute_welch_p(np.hstack(list(a.values())), np.hstack(list(b.values())))

    def _pool(self, drawn: Drawn, level: str) -> dict[str, Floats]:
        """Return each person's value on one side of the contrast, by group."""
        by_group, pooled = self.contrast.factors == ("group",), {}
        for group, cells in drawn.items():
            own = [cell for name, cell in cells.items() if level == (group if by_group else name)]
            if own:
                total = np.sum([scores.sum(axis=2) for scores, _ in own], axis=0)
                n_trials = self.n_visits * sum(n for _, n in own)
                pooled[group] = self._transform(total, n_trials, self.n_visits * len(own))
        return pooled

    def _transform(self, total: Floats, n_trials: int, n_cells: int) -> Floats:
        return next(iter(self.models.values())).transform(total, n_trials, n_cells)


def _choose_test(design: Design) -> tuple[str, Contrast]:
    measure = design.analysis.primary.lower() or "accuracy"
    if measure not in MEASURES:
        raise PsybciError(
            f"Power cannot be simulated for {measure}, only for {', '.join(MEASURES)}."
        )
    if design.analysis.contrasts:
        contrast = design.contrasts()[0]
    elif len(design.groups) > 1:
        contrast = Contrast(("group",), tuple(design.groups)[:2])
    elif len(design.conditions) > 1:
        contrast = Contrast(("condition",), tuple(design.conditions)[:2])
    else:
        contrast = Contrast(("visit",))
    sizes = {len(design.conditions_of(group)) for group in design.groups or [""]}
    counts = {"condition": min(sizes), "group": len(design.groups), "visit": design.visits}
    is_even = len(sizes) == 1 and all(counts[factor] > 1 for factor in contrast.factors)
    if not contrast.levels and not is_even:
        raise PsybciError(f"The design does not vary {contrast} evenly, so it has no such test.")
    return measure, contrast


def _plan_cells(
    design: Design, options: RunOptions, given: Assumptions, pilot: Dataset | None
) -> tuple[dict[str, dict[str, PlannedCell]], dict[str, tuple[str, RunOptions]], int]:
    """Return the cells by group and condition, what to rehearse by key, and the pilot's size."""
    plant, learning = _spell_levels(given.plant, design), _spell_levels(given.learning, design)
    sizes = {"simulator": {"response_size", "learning_per_visit"}}
    cells: dict[str, dict[str, PlannedCell]] = {}
    runs, n_pilot = {}, 0
    for group in design.groups or [""]:
        cells[group] = {}
        own = ConditionOptions(design, group, options)
        protocols = own.checked()
        for name in design.conditions_of(group):
            protocol, condition = protocols[name], design.conditions[name]
            key = protocol.model_dump_json(exclude=sizes)
            key += condition.model_dump_json(include={"no_calibration", "start_from"})
            runs[key] = own.of(name)
            levels, simulator = {"", group, name}, protocol.simulator
            size = simulator.response_size * math.prod(plant.get(each, 1.0) for each in levels)
            rate = simulator.learning_per_visit + sum(learning.get(each, 0.0) for each in levels)
            n_runs = condition.runs or protocol.n_online_runs()
            cells[group][name] = PlannedCell(key, size, rate, n_runs)
            n_pilot = len(list_calibrations(pilot, protocol)) if pilot else 0
    return cells, runs, n_pilot


def _spell_levels(values: Mapping[str, float] | None, design: Design) -> dict[str, float]:
    """Return values by the design's spelling of their names. An empty name is for everyone."""
    known = [*design.conditions, *design.groups]
    return {
        name and spell_name(name, known, "condition or group"): value
        for name, value in (values or {}).items()
    }


def simulate_power(
    design: Design,
    options: RunOptions,
    given: Assumptions,
    output: Path,
    parallel: tuple[int, str | None],
    progress: Progress,
) -> dict[str, Any]:
    """Rehearse a design, simulate studies from those scores, and write the result.

    The keys are listed in docs/json.md.
    """
    given.check()
    measure, contrast = _choose_test(design)
    pilot = Dataset(given.pilot) if given.pilot else None
    left_out = pilot.left_out if pilot else LeftOut()
    warnings = left_out.list_warnings()
    if not design.analysis.contrasts:
        warnings.insert(0, f"The design names no contrast, so this is the power of {contrast}.")
    options = replace(options, source=f"like:{given.pilot}" if pilot else "sim", display="none")
    cells, runs, n_pilot = _plan_cells(design, options, given, pilot)

    # The same people, sizes and seeds serve every protocol, so that their luck cancels.
    n = max(given.n_rehearsals, n_pilot)
    reach = 0.3 if n_pilot else max(2 * given.spread, 0.3)
    sizes = np.exp(np.random.default_rng(0).permutation(np.linspace(-reach, 0.7 * reach, n)))
    jobs = [(rehearse_once, *run, k, float(sizes[k])) for run in runs.values() for k in range(n)]
    done = run_jobs(jobs, *parallel, "Rehearsing", progress)
    if all(score.get("n_correct" if measure in COUNTED else measure) is None for score in done):
        raise PsybciError(f"These protocols give no {measure}. Name another as analysis.primary.")
    scores = {key: done[n * place : n * place + n] for place, key in enumerate(runs)}

    study = SimulatedStudy(
        cells=cells,
        n_visits=design.visits,
        contrast=contrast,
        models={key: ScoreModel.fit(measure, own) for key, own in scores.items()},
        people=np.array([score["own"] for score in done[:n_pilot]] or [0.0]),
        spread=0.1 if n_pilot else given.spread,
        alpha=ALPHA / max(len(design.analysis.contrasts), 1),
    )
    rng = np.random.default_rng(design.seed)
    refits = [
        replace(study, models=models, people=rng.choice(study.people, len(study.people)))
        for models in refit_models(measure, scores, rng)
    ]
    planned = len(design.participants)
    counts = sorted(count for count in {*COUNTS, planned} if count >= 2 * len(cells))
    progress("Simulating studies", 0, 1)
    curves = {share: _trace_power(study, refits, counts, share, rng) for share in TRIAL_SHARES}
    progress("Simulating studies", 1, 1)
    curve = curves[1.0]

    smallest_factor = smallest_size = None
    if contrast.levels:
        if planned in counts:
            smallest_factor = study.find_smallest_factor(planned, rng)
        paired = any(set(contrast.levels) <= set(own) for own in cells.values())
        n_each = planned if paired else planned // len(cells)
        smallest_size = find_smallest_effect_size(n_each, paired, study.alpha)
    people = f"simulated, with an SD of {given.spread:g} in the log size of their responses"
    if n_pilot:
        people = f"resampled from the recordings of {n_pilot} people"
    warnings += _list_doubts(design, measure, curve, done, n, n_pilot)
    result = {
        "design": design.name,
        "measure": measure,
        "contrast": str(contrast),
        "alpha": study.alpha,
        "participants": planned,
        "power": next((row["power"] for row in curve if row["participants"] == planned), None),
        "needed": count_people_needed(curve),
        "curve": curve,
        "by_trials": [row for own in curves.values() for row in own],
        "smallest_response_factor": smallest_factor,
        "smallest_effect_size": smallest_size,
        "people": people,
        "n_rehearsals": len(jobs),
        "left_out": left_out.to_json(),
        "warnings": log_warnings(warnings),
    }
    return result | write_power(design, result, given.describe_effects(), output)


def _trace_power(
    study: SimulatedStudy,
    refits: Sequence[SimulatedStudy],
    counts: Sequence[int],
    share: float,
    rng: np.random.Generator,
) -> Rows:
    """Return the power with each count of people. Its interval is the range of the refits."""
    rows = []
    for count in counts:
        power = study.estimate_power(count, share, N_STUDIES, rng)
        others = [refit.estimate_power(count, share, 300, rng) for refit in refits]
        rows.append(
            {
                "participants": count,
                "trials": round(share * study.count_trials()),
                "power": power,
                "ci95_low": min(power, *others),
                "ci95_high": max(power, *others),
            }
        )
    return rows


def _list_doubts(
    design: Design, measure: str, curve: Rows, scores: Rows, n_each: int, n_pilot: int
) -> Iterator[str]:
    if max(row["ci95_high"] - row["ci95_low"] for row in curve) > WIDE_INTERVAL:
        yield (
            f"With {n_each} rehearsals of each protocol, the intervals are too wide to choose a "
            f"sample size from. Try --rehearsals {min(4 * n_each, 1000)}."
        )
    if 0 < n_pilot < SMALL_PILOT:
        yield (
            f"A pilot of {n_pilot} tells little of how people differ, and the intervals cannot "
            "allow for kinds of people that it lacks. Plan for their lower ends."
        )
    if measure == "accuracy" and np.mean([score.get("accuracy") == 1 for score in scores]) > 0.5:
        yield "Most rehearsals were 100% right, so accuracy can show little. Try the ITR."
    p_values = [score["p_value"] for score in scores if score.get("p_value") is not None]
    if p_values and stats.combine_pvalues(np.maximum(p_values, 1e-300)).pvalue >= ALPHA:
        yield (
            "The rehearsals are not shown to beat chance, so they tell little of what a "
            "larger response would do. Check the pilot's recordings, or add trials."
        )
    if design.carry_model or any(each.model_from for each in design.conditions.values()):
        yield "Every rehearsal had a calibration of its own, though the design shares some."
