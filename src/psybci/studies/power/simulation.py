"""`psybci power`: how likely a design's primary test is to find its effect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, stats
from scipy.stats import combine_pvalues

from psybci.core.progress import Progress
from psybci.core.recording import Floats
from psybci.decoding.statistics import ALPHA
from psybci.errors import PsybciError, log_warnings
from psybci.sessions.options import RunOptions
from psybci.sessions.resampling import list_calibrations
from psybci.storage.dataset import Dataset
from psybci.storage.items import LeftOut
from psybci.studies.design import MEASURES, Contrast, Design, named
from psybci.studies.planning import ConditionOptions
from psybci.studies.power.rehearsals import COUNTED, ScoreModel, refitted, rehearse_once
from psybci.studies.power.report import people_needed, write_power
from psybci.studies.table import workers


def paired_p(differences: Floats) -> Floats:
    """(n_studies, n_people) to (n_studies,)."""
    return split_plot_p([differences[..., None, None]], ())


def welch_p(a: Floats, b: Floats) -> Floats:
    errors = [each.var(axis=1, ddof=1) / each.shape[1] + 1e-30 for each in (a, b)]
    df = sum(errors) ** 2 / (errors[0] ** 2 / (a.shape[1] - 1) + errors[1] ** 2 / (b.shape[1] - 1))
    t = (a.mean(axis=1) - b.mean(axis=1)) / np.sqrt(sum(errors))
    return np.asarray(2 * stats.t.sf(np.abs(t), df))


def split_plot_p(groups: Sequence[Floats], factors: Sequence[str]) -> Floats:
    """The F test of one effect. Each group is (n_studies, n_people, n_conditions, n_visits)."""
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


def smallest_effect_size(n_people: int, paired: bool, alpha: float) -> float | None:
    """Cohen's dz, or his d for two groups of that size, that a t test finds 80% of the time."""
    from statsmodels.stats.power import TTestIndPower, TTestPower

    test, sizes = TTestPower() if paired else TTestIndPower(), np.arange(0.02, 4, 0.01)
    power = (
        np.nan_to_num(test.power(sizes, n_people, alpha), nan=1.0) if n_people > 2 else 0 * sizes
    )
    return round(float(sizes[np.argmax(power >= 0.8)]), 2) if max(power) >= 0.8 else None


N_STUDIES = 4000
COUNTS = (4, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64)
TRIAL_SHARES = (0.5, 1.0, 2.0)
SMALL_PILOT = 12
WIDE_INTERVAL = 0.5


@dataclass(frozen=True)
class Assumptions:
    """Who takes part, and the effects that are planted, by the name of a condition or group."""

    pilot: Path | None = None
    spread: float = 0.3
    plant: Mapping[str, float] | None = None
    learning: Mapping[str, float] | None = None
    n_rehearsals: int = 8


class PlannedCell(NamedTuple):
    """One condition in one group. Cells with the same `key` differ only in the response's size."""

    key: str
    size: float
    learning: float
    n_runs: int


@dataclass(frozen=True)
class SimulatedStudy:
    """A design at the level of scores. `people` are the log strengths to draw people near."""

    cells: Mapping[str, Mapping[str, PlannedCell]]
    n_visits: int
    contrast: Contrast
    models: Mapping[str, ScoreModel]
    people: Floats
    spread: float

    def p_values(
        self, n_people: int, share: float, n_studies: int, rng: np.random.Generator
    ) -> Floats:
        groups, contrast = {}, self.contrast
        for number, (group, cells) in enumerate(self.cells.items()):
            shape = n_studies, len(range(number, n_people, len(self.cells))), 1
            own = rng.choice(self.people, shape) + self.spread * rng.standard_normal(shape)
            groups[group] = {
                name: self.models[cell.key].draw(
                    own
                    + np.log(cell.size + 1e-3)
                    + np.log1p(cell.learning) * np.arange(self.n_visits),
                    share * cell.n_runs,
                    rng,
                )
                for name, cell in cells.items()
            }
        tested = next(iter(self.models.values())).tested
        if not contrast.levels:
            each = [
                np.stack([tested(*drawn, 1) for drawn in g.values()], 2) for g in groups.values()
            ]
            return split_plot_p(each, contrast.factors)
        sides: list[dict[str, Floats]] = [{}, {}]
        for side, level in zip(sides, contrast.levels, strict=True):
            for group, drawn in groups.items():
                by_group = contrast.factors == ("group",)
                if own_cells := [
                    d for name, d in drawn.items() if level == (group if by_group else name)
                ]:
                    total = sum(scores.sum(axis=2) for scores, _ in own_cells)
                    n_trials = self.n_visits * sum(n for _, n in own_cells)
                    side[group] = tested(
                        np.asarray(total), n_trials, self.n_visits * len(own_cells)
                    )
        if both := [sides[0][group] - sides[1][group] for group in sides[0] if group in sides[1]]:
            return paired_p(np.hstack(both))
        return welch_p(*(np.hstack(list(side.values())) for side in sides))

    def planted(self, level: str, factor: float) -> "SimulatedStudy":
        """With no effect but that one: every cell is like the first, and `level` is larger."""
        first = next(iter(next(iter(self.cells.values())).values()))._replace(learning=0)
        cells = {
            group: {
                name: first._replace(size=factor if level in (group, name) else 1) for name in own
            }
            for group, own in self.cells.items()
        }
        return replace(self, cells=cells)


def primary_test(design: Design, warnings: list[str]) -> tuple[str, Contrast]:
    measure = design.analysis.primary.lower() or "accuracy"
    if measure not in MEASURES:
        raise PsybciError(
            f"Power cannot be simulated for {measure}, only for {', '.join(MEASURES)}."
        )
    if named_ones := design.contrasts():
        contrast = named_ones[0]
    elif len(design.groups) > 1:
        contrast = Contrast(("group",), tuple(design.groups)[:2])
    elif len(design.conditions) > 1:
        contrast = Contrast(("condition",), tuple(design.conditions)[:2])
    else:
        contrast = Contrast(("visit",))
    sizes = {len(design.conditions_of(group)) for group in design.groups or [""]}
    counts = {"condition": min(sizes), "group": len(design.groups), "visit": design.visits}
    if not contrast.levels and (
        len(sizes) > 1 or min(map(counts.__getitem__, contrast.factors)) < 2
    ):
        raise PsybciError(f"The design does not vary {contrast} evenly, so it has no such test.")
    if not named_ones:
        warnings.append(f"The design names no contrast, so this is the power of {contrast}.")
    return measure, contrast


def _cells(
    design: Design, options: RunOptions, given: Assumptions, pilot: Dataset | None
) -> tuple[dict[str, dict[str, PlannedCell]], dict[str, tuple[str, RunOptions]], int]:
    """By group and condition; what to rehearse for each key; and the number of pilot people."""
    known = [*design.conditions, *design.groups]
    plant, learning = (
        {name and named(name, known, "condition or group"): n for name, n in (each or {}).items()}
        for each in (given.plant, given.learning)
    )
    cells: dict[str, dict[str, PlannedCell]] = {}
    runs, n_pilot = {}, 0
    for group in design.groups or [""]:
        own, cells[group] = ConditionOptions(design, group, options), {}
        protocols = own.checked()
        for name in design.conditions_of(group):
            protocol, condition, names = protocols[name], design.conditions[name], {"", group, name}
            sizes = {"simulator": {"response_size", "learning_per_visit"}}
            key = protocol.model_dump_json(exclude=sizes) + condition.model_dump_json(
                include={"no_calibration", "start_from"}
            )
            runs[key] = own.of(name)
            cells[group][name] = PlannedCell(
                key,
                protocol.simulator.response_size
                * np.prod([plant.get(each, 1.0) for each in names]),
                protocol.simulator.learning_per_visit
                + sum(learning.get(each, 0.0) for each in names),
                condition.runs or protocol.n_online_runs(),
            )
            n_pilot = len(list_calibrations(pilot, protocol)) if pilot else 0
    return cells, runs, n_pilot


def power_of(
    design: Design,
    options: RunOptions,
    given: Assumptions,
    output: Path,
    parallel: tuple[int, str | None],
    progress: Progress,
) -> dict[str, Any]:
    """The keys are listed in docs/json.md."""
    factors, rates = (list((each or {}).values()) for each in (given.plant, given.learning))
    if not (4 <= given.n_rehearsals <= 1000 and 0 <= given.spread <= 1):
        raise PsybciError("Give 4 to 1000 rehearsals, and a spread from 0 to 1.")
    if not all(0 < f <= 10 for f in factors) or not all(-0.5 <= rate <= 1 for rate in rates):
        raise PsybciError(
            "A planted factor is over 0 and up to 10, and learning is from -0.5 to 1."
        )
    warnings: list[str] = []
    measure, contrast = primary_test(design, warnings)
    source = f"like:{given.pilot}" if given.pilot else "sim"
    pilot = Dataset(given.pilot) if given.pilot else None
    left_out = pilot.left_out if pilot else LeftOut()
    warnings += left_out.list_warnings()
    rehearsing = replace(options, source=source, display="none")
    cells, runs, n_pilot = _cells(design, rehearsing, given, pilot)
    # The same people, sizes and seeds serve every protocol, so that their luck cancels.
    n = max(given.n_rehearsals, n_pilot)
    reach = 0.3 if n_pilot else max(2 * given.spread, 0.3)
    sizes = np.exp(np.random.default_rng(0).permutation(np.linspace(-reach, 0.7 * reach, n)))
    jobs = [(rehearse_once, *run, k, float(sizes[k])) for run in runs.values() for k in range(n)]
    done: list[dict[str, Any]] = []
    progress("Rehearsing", 0, len(jobs))
    with workers(*parallel) as run_all:
        for score in run_all(jobs):
            done.append(score)
            progress("Rehearsing", len(done), len(jobs))
    if all(score.get("n_correct" if measure in COUNTED else measure) is None for score in done):
        raise PsybciError(f"These protocols give no {measure}. Name another as analysis.primary.")
    scores = {key: done[n * place : n * place + n] for place, key in enumerate(runs)}
    people = np.array([score["own"] for score in done[:n_pilot]] or [0.0])
    rng = np.random.default_rng(design.seed)
    models = {key: ScoreModel.fit(measure, own) for key, own in scores.items()}
    spread = 0.1 if n_pilot else given.spread
    best = SimulatedStudy(cells, design.visits, contrast, models, people, spread)
    refits = [
        replace(best, models=each, people=rng.choice(people, len(people)))
        for each in refitted(measure, scores, rng)
    ]
    alpha, planned = 0.05 / max(len(design.analysis.contrasts), 1), len(design.participants)
    counts = sorted(count for count in {*COUNTS, planned} if count >= 2 * len(cells))

    def row(count: int, share: float) -> dict[str, Any]:
        power = float(np.mean(best.p_values(count, share, N_STUDIES, rng) < alpha))
        others = [float(np.mean(each.p_values(count, share, 300, rng) < alpha)) for each in refits]
        trials = [
            best.models[c.key].n_trials * c.n_runs for own in cells.values() for c in own.values()
        ]
        found = {
            "participants": count,
            "trials": round(share * float(np.mean(trials))),
            "power": power,
        }
        return found | {"ci95_low": min(power, *others), "ci95_high": max(power, *others)}

    progress("Simulating studies", 0, 1)
    rows = {share: [row(count, share) for count in counts] for share in TRIAL_SHARES}
    progress("Simulating studies", 1, 1)
    smallest = None
    for factor in (
        np.round(1.02 ** np.arange(1, 56), 2) if contrast.levels and planned in counts else ()
    ):
        if (
            np.mean(
                best.planted(contrast.levels[0], factor).p_values(planned, 1, 1000, rng) < alpha
            )
            >= 0.8
        ):
            smallest = float(factor)
            break
    paired = any(set(contrast.levels) <= set(own) for own in cells.values())
    if max(each["ci95_high"] - each["ci95_low"] for each in rows[1.0]) > WIDE_INTERVAL:
        warnings.append(
            f"With {n} rehearsals of each protocol, the intervals are too wide to choose a sample "
            f"size from. Try --rehearsals {min(4 * n, 1000)}."
        )
    if 0 < n_pilot < SMALL_PILOT:
        warnings.append(
            f"A pilot of {n_pilot} tells little of how people differ, and the intervals cannot "
            "allow for kinds of people that it lacks. Plan for their lower ends."
        )
    if measure == "accuracy" and np.mean([score.get("accuracy") == 1 for score in done]) > 0.5:
        warnings.append(
            "Most rehearsals were 100% right, so accuracy can show little. Try the ITR."
        )
    p_values = [score["p_value"] for score in done if score.get("p_value") is not None]
    if p_values and combine_pvalues(np.maximum(p_values, 1e-300)).pvalue >= ALPHA:
        warnings.append(
            "The rehearsals are not shown to beat chance, so they tell little of what a "
            "larger response would do. Check the pilot's recordings, or add trials."
        )
    if design.carry_model or any(each.model_from for each in design.conditions.values()):
        warnings.append(
            "Every rehearsal had a calibration of its own, though the design shares some."
        )
    result = {
        "design": design.name,
        "measure": measure,
        "contrast": str(contrast),
        "alpha": alpha,
        "participants": planned,
        "power": next((r["power"] for r in rows[1.0] if r["participants"] == planned), None),
        "needed": people_needed(rows[1.0]),
        "curve": rows[1.0],
        "by_trials": [each for own in rows.values() for each in own],
        "smallest_response_factor": smallest,
        "smallest_effect_size": smallest_effect_size(
            planned // (1 if paired else len(cells)), paired, alpha
        )
        if contrast.levels
        else None,
        "people": f"resampled from the recordings of {n_pilot} people"
        if n_pilot
        else f"simulated, with an SD of {given.spread:g} in the log size of their responses",
        "n_rehearsals": len(jobs),
        "left_out": left_out.to_json(),
        "warnings": log_warnings(warnings),
    }
    effects = [
        f"a response {f:g} times as large in {name}" for name, f in (given.plant or {}).items()
    ]
    effects += [
        f"responses that grow by {rate:.0%} a visit" + f" in {name}" * bool(name)
        for name, rate in (given.learning or {}).items()
    ]
    return result | write_power(design, result, effects, output)
