"""Steering a cursor or a bar to targets. A timeout is a miss."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Self

import numpy as np

from psybci.analysis.chance import Chance
from psybci.analysis.control import ControlTask, Outcomes, find_own_task
from psybci.analysis.score import NOTHING, Score, Spans, group_by_person
from psybci.core.charts import COLORS, Chart, chart, panels
from psybci.core.events import Control, Marker
from psybci.core.recording import Floats
from psybci.decoding.statistics import correlate_columns
from psybci.paradigms.imagery.task_spec import SteeringSpec
from psybci.paradigms.imagery.workspace import CursorRules, CursorTrajectory
from psybci.paradigms.typing.task import CharacterScore
from psybci.storage.run import Run

N_SURROGATES = 400
N_POINTS = 11


@dataclass(frozen=True)
class ControlTrial:
    """One trial of a cursor. `signal` and `path` have a row for each update."""

    selection: int
    target: str
    symbol: str | None
    seconds: float
    signal: Floats
    path: Floats

    @property
    def is_hit(self) -> bool:
        return self.symbol == self.target


def read_trials(*runs: Run) -> list[ControlTrial]:
    """Return the trials that ran to their end."""
    trials = []
    for run in runs:
        updates = defaultdict(list)
        for marker in run.named("update"):
            updates[marker.data["selection"]].append(marker.data)
        began = {marker.data["selection"]: marker.time for marker in run.named("trial")}
        for marker in run.named("feedback"):
            selection = marker.data["selection"]
            trial = ControlTrial(
                selection,
                marker.data["target"],
                marker.data["symbol"],
                seconds=marker.time - began[selection],
                signal=np.array([update["control"] for update in updates[selection]]),
                path=np.array([update["at"][:-1] for update in updates[selection]]),
            )
            trials.append(trial)
    return trials


class SteeringScore(CharacterScore):
    timeouts_are_misses = True

    hit_rate: float | None = None
    hits_per_min: float | None = None
    accuracy_without_timeouts: float | None = None
    movement_time_s: float | None = None
    mean_movement_time_s: float | None = None
    novel_time_ratio: float | None = None
    both_axes_ratio: float | None = None
    r2: dict[str, dict[str, float]] | None = None
    trajectories: dict[str, list[list[float]]] = {}

    def extra_rows(self) -> dict[str, str]:
        rows = super().extra_rows()
        rows |= self.row("hits_per_min", "Hits", "{n_correct}, or {hits_per_min:.1f} a minute")
        rows |= self.row(
            "movement_time_s",
            "Movement time",
            "{movement_time_s:.2f} s (median of the hits), {mean_movement_time_s:.2f} s (mean)",
        )
        if self.r2:
            rows["R2 with the target"] = _describe_r2(self.r2)
        rows |= self.row(
            "both_axes_ratio",
            "Both axes right",
            "{both_axes_ratio:.0%} of what independent axes give",
        )
        rows |= self.row(
            "novel_time_ratio",
            "Novel targets",
            "take {novel_time_ratio:.0%} of the time of the others",
        )
        if self.n_timeouts:
            rows |= self.row(
                "accuracy_without_timeouts",
                "Without timeouts",
                "{accuracy_without_timeouts:.1%} right",
            )
        return rows


class SteeringTask(SteeringSpec, ControlTask):
    can_time_out = True

    @classmethod
    def of(cls, run: Run) -> Self:
        # Only the paradigm knows how its trials spell a text.
        task_type = find_own_task(run, cls) if run.task_data.get("text") else cls
        return task_type.model_validate(run.task_data)

    def score(self, runs: Sequence[Run]) -> SteeringScore:
        trials, spans, rules = read_trials(*runs), Spans.of(runs), self.flight
        pairs = [(trial.target, trial.symbol or NOTHING) for trial in trials]
        chance = self.measure_chance(runs) if trials else None
        score = SteeringScore.of(len(self.choices), pairs, spans, chance)
        if trials and rules.ends == "own":
            score = score.with_corrected_itr(spans)
        hits = [trial for trial in trials if trial.is_hit]
        # A trial of fixed length has no movement time.
        timed = [] if rules.ends == "time" else hits
        novel = [hit.seconds for hit in timed if rules.targets[hit.target].novel]
        usual = [hit.seconds for hit in timed if not rules.targets[hit.target].novel]
        n_ended = sum(trial.symbol is not None for trial in trials)
        can_end_wrongly = n_ended and rules.ends != "own"
        return score.changed(
            hit_rate=score.accuracy,
            hits_per_min=60 * len(hits) / spans.whole if trials else None,
            n_timeouts=len(trials) - n_ended,
            accuracy_without_timeouts=len(hits) / n_ended if can_end_wrongly else None,
            mean_movement_time_s=np.mean(novel + usual) if timed else None,
            novel_time_ratio=np.mean(novel) / np.mean(usual) if novel and usual else None,
            both_axes_ratio=_compare_axes(rules, trials) if len(self.outputs) == 2 else None,
            movement_time_s=np.median(novel + usual) if timed else None,
            r2=_compute_r2(self.outputs, rules, trials),
            trajectories=_average_paths(rules, hits),
        )

    def measure_chance(self, runs: Sequence[Run]) -> Chance:
        people = [read_trials(*own) for own in group_by_person(runs)]
        n_trials = sum(map(len, people))
        n_hits = sum(trial.is_hit for own in people for trial in own)
        if self.flight.up_only:
            # With one target, the signal does as well in any order.
            return Chance(max(n_hits / n_trials, 0.5), 1.0)
        if self.flight.ends == "own":
            levels = []
            for own in filter(None, people):
                levels += [_measure_random_walk(self.flight, own)] * len(own)
            return Chance.of_trials(levels, n_hits)
        # Here the signal alone decides where the cursor ends.
        pairs = [[(trial.target, trial.symbol or NOTHING) for trial in own] for own in people]
        chance = Chance.of_shuffled(*pairs, choices=self.choices)
        return chance.at_least_guessing(len(self.choices), n_trials, n_hits)

    def selections(self, run: Run) -> list[Marker]:
        return run.named("feedback")

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        yield from super().charts(runs, score)
        if score.n_selections and len(self.outputs) <= 2:
            yield self._plot_paths(read_trials(*runs))

    def replay_outcomes(self, run: Run, updates: list[Control]) -> tuple[Outcomes, Outcomes]:
        signals = defaultdict(list)
        for update in updates:
            signals[update.selection].append(update.values)
        trials = read_trials(run)
        again = [_fly(self.flight, trial.target, signals[trial.selection]) for trial in trials]
        return again, [trial.symbol for trial in trials]

    def _plot_paths(self, trials: Sequence[ControlTrial]) -> Chart:
        in_plane = len(self.outputs) == 2
        figure, (ax,) = panels(1, 4.2 if in_plane else 2.8)
        for color, (name, target) in zip(cycle(COLORS), self.flight.targets.items()):
            ax.plot([], color=color, label=name)
            for trial in [trial for trial in trials if trial.target == name][-12:]:
                path = np.vstack([0 * trial.path[0], trial.path])
                seconds = self.rule["step_s"] * np.arange(len(path))
                points = path.T if in_plane else (seconds, path[:, 0])
                ax.plot(*points, color=color, lw=0.8, alpha=0.7, ls="-" if trial.is_hit else ":")
            for low, high in target.areas if in_plane else ():
                ax.fill_between((low[0], high[0]), low[1], high[1], color=color, alpha=0.2, lw=0)
        if in_plane:
            ax.set(aspect="equal", xlim=(-1.02, 1.02), ylim=(-1.02, 1.02), xticks=[], yticks=[])
            ax.spines[:].set_visible(True)
        else:
            ax.set(xlabel="s", ylabel="Position")
            figure.legend(loc="outside upper center", ncols=2)
        caption = "The last 12 trials to each target. Dotted paths missed."
        return chart(figure, "Cursor paths", caption)


def _fly(rules: CursorRules, target: str, signal: Iterable[Sequence[float]]) -> str | None:
    """Return the target in which this signal ends a trial."""
    flight = CursorTrajectory(rules, target)
    for values in signal:
        flight.step(values)
        if flight.done:
            break
    return flight.symbol


def _measure_random_walk(rules: CursorRules, trials: Sequence[ControlTrial]) -> float:
    """Return the hit rate of the trials' own signal, played from random moments at each target.

    The pieces are whole trials in a random order, so the cursor moves as far and as fast.
    """
    rng = np.random.default_rng(0)
    signal = [row for i in rng.permutation(len(trials)) for row in trials[i].signal.tolist()]
    endless = signal * (rules.n_updates // len(signal) + 2)
    n_hits = 0
    for target, start in zip(cycle(rules.targets), rng.integers(len(signal), size=N_SURROGATES)):
        n_hits += _fly(rules, target, endless[start : start + rules.n_updates]) is not None
    return (n_hits + 1) / (N_SURROGATES + 2)


def _compute_r2(
    outputs: Sequence[str], rules: CursorRules, trials: Sequence[ControlTrial]
) -> dict[str, dict[str, float]] | None:
    """Return the r² of the trials' mean signals with their targets' places on each axis."""
    if len(trials) < 3:
        return None
    means = np.array([trial.signal.mean(axis=0) for trial in trials])
    levels = np.array([rules.targets[trial.target].level for trial in trials], float)
    table = np.square([correlate_columns(means, level[:, None]) for level in levels.T]).T.tolist()
    return {o: dict(zip(outputs, row, strict=True)) for o, row in zip(outputs, table, strict=True)}


def _compare_axes(rules: CursorRules, trials: Sequence[ControlTrial]) -> float | None:
    """Return how often an update is right on both axes, over the product of each one's share."""
    ways = (trial.signal * rules.targets[trial.target].level for trial in trials)
    right = np.vstack([np.empty((0, 2)), *(way[way.all(axis=1)] for way in ways)]) > 0
    if not right.any(axis=0).all():
        return None
    return float(right.all(axis=1).mean() / right.mean(axis=0).prod())


def _average_paths(rules: CursorRules, hits: Sequence[ControlTrial]) -> dict[str, list[Any]]:
    """Return the mean path to each target: from the centre, at even shares of its time."""
    paths = defaultdict(list)
    for hit in hits:
        points = np.vstack([np.zeros(hit.path.shape[1]), hit.path])
        moments = np.linspace(0, len(hit.path), N_POINTS).round().astype(int)
        paths[hit.target].append(points[moments])
    reached = [name for name in rules.targets if name in paths]
    return {name: np.mean(paths[name], axis=0).round(3).tolist() for name in reached}


def _describe_r2(table: Mapping[str, Mapping[str, float]]) -> str:
    if len(table) != 2:
        return ", ".join(f"{name} {row[name]:.2f}" for name, row in table.items())
    return "; ".join(
        f"{name} signal " + " and ".join(f"{r2:.2f} with {axis}" for axis, r2 in row.items())
        for name, row in table.items()
    )
