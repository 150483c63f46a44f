"""Steering a cursor or a bar to targets. A timeout is a miss."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from psybci.analysis.chance import Chance
from psybci.analysis.control import ControlTask, find_own_task
from psybci.analysis.score import NOTHING, Score, Spans, by_person
from psybci.core.charts import COLORS, Chart, chart, panels
from psybci.core.events import Control, Marker
from psybci.core.recording import Floats
from psybci.decoding.statistics import correlations
from psybci.paradigms.imagery.task_spec import SteeringSpec
from psybci.paradigms.imagery.workspace import CursorRules, CursorTrajectory
from psybci.paradigms.typing.task import CharacterScore
from psybci.storage.run import Run

Signal = Iterable[Sequence[float]]


@dataclass(frozen=True)
class ControlTrial:
    """One trial of a cursor.

    `signal` and `path` have a row for each update.
    """

    selection: int
    target: str
    symbol: str | None
    seconds: float
    signal: Floats
    path: Floats


def control_trials(run: Run) -> list[ControlTrial]:
    """Those that ran to their end."""
    updates = defaultdict(list)
    for marker in run.named("update"):
        updates[marker.data["selection"]].append(marker.data)
    began = {marker.data["selection"]: marker.time for marker in run.named("trial")}
    return [
        ControlTrial(
            selection := marker.data["selection"],
            marker.data["target"],
            marker.data["symbol"],
            marker.time - began[selection],
            np.array([update["control"] for update in updates[selection]]),
            np.array([update["at"][:-1] for update in updates[selection]]),
        )
        for marker in run.named("feedback")
    ]


def run_trajectory(rules: CursorRules, target: str, signal: Signal) -> str | None:
    flight = CursorTrajectory(rules, target)
    for values in signal:
        flight.step(values)
        if flight.done:
            break
    return flight.symbol


def path_chart(task: SteeringSpec, runs: Sequence[Run]) -> Chart:
    rules, step_s, flat = task.flight, task.rule["step_s"], len(task.outputs) == 2
    trials = [trial for run in runs for trial in control_trials(run)]
    figure, (ax,) = panels(1, 4.2 if flat else 2.8)
    for number, (name, target) in enumerate(rules.targets.items()):
        color, own = COLORS[number % len(COLORS)], [t for t in trials if t.target == name][-12:]
        ax.plot([], color=color, label=name)
        for trial in own:
            path = np.vstack([0 * trial.path[0], trial.path])
            points = path.T if flat else (step_s * np.arange(len(path)), path[:, 0])
            ax.plot(
                *points, color=color, lw=0.8, alpha=0.7, ls="-" if trial.symbol == name else ":"
            )
        for low, high in target.areas if flat else ():
            ax.fill_between((low[0], high[0]), low[1], high[1], color=color, alpha=0.2, lw=0)
    if flat:
        ax.set(aspect="equal", xlim=(-1.02, 1.02), ylim=(-1.02, 1.02), xticks=[], yticks=[])
        ax.spines[:].set_visible(True)
    else:
        ax.set(xlabel="s", ylabel="Position")
        figure.legend(loc="outside upper center", ncols=2)
    return chart(figure, "Cursor paths", "The last 12 trials to each target. Dotted paths missed.")


N_SURROGATES = 400
N_POINTS = 11


class SteeringScore(CharacterScore):
    """The score of steering a cursor or a bar."""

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
            rows["R2 with the target"] = _r2_in_words(self.r2)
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
    """The task of steering a cursor or a bar to targets."""

    can_time_out = True

    @classmethod
    def of(cls, run: Run) -> Self:
        # Only the paradigm knows how its trials spell a text.
        task_type = find_own_task(run, cls) if run.task_data.get("text") else cls
        return task_type.model_validate(run.task_data)

    def score(self, runs: Sequence[Run]) -> SteeringScore:
        trials, spans = [trial for run in runs for trial in control_trials(run)], Spans.of(runs)
        rules, hits = self.flight, [trial for trial in trials if trial.symbol == trial.target]
        pairs = [(trial.target, trial.symbol or NOTHING) for trial in trials]
        score = SteeringScore.of(
            len(self.choices), pairs, spans, self.measure_chance(runs) if trials else None
        )
        if trials and rules.ends == "own":
            score = score.with_corrected_itr(spans)
        # A trial of fixed length has no movement time.
        timed = [] if rules.ends == "time" else hits
        novel, usual = (
            [hit.seconds for hit in timed if rules.targets[hit.target].novel == kind]
            for kind in (True, False)
        )
        n_ended = sum(trial.symbol is not None for trial in trials)
        return score.changed(
            hit_rate=score.accuracy,
            hits_per_min=60 * len(hits) / spans.whole if trials else None,
            n_timeouts=len(trials) - n_ended,
            accuracy_without_timeouts=len(hits) / n_ended
            if n_ended and rules.ends != "own"
            else None,
            mean_movement_time_s=np.mean(novel + usual) if timed else None,
            novel_time_ratio=np.mean(novel) / np.mean(usual) if novel and usual else None,
            both_axes_ratio=_both_axes(rules, trials) if len(self.outputs) == 2 else None,
            movement_time_s=np.median([hit.seconds for hit in timed]) if timed else None,
            r2=_r2(self.outputs, rules, trials),
            trajectories={
                name: np.mean(paths, axis=0).round(3).tolist()
                for name in rules.targets
                if (paths := [_resampled(hit.path) for hit in hits if hit.target == name])
            },
        )

    def measure_chance(self, runs: Sequence[Run]) -> Chance:
        people = [[t for run in own for t in control_trials(run)] for own in by_person(runs)]
        n, n_hits = sum(map(len, people)), sum(t.symbol == t.target for own in people for t in own)
        if self.flight.up_only:
            # With one target, the signal does as well in any order.
            return Chance(max(n_hits / n, 0.5), 1.0)
        if self.flight.ends == "own":
            levels = [[random_walk_chance(self.flight, own)] * len(own) for own in people if own]
            return Chance.of_trials([level for own in levels for level in own], n_hits)
        # Here the signal alone decides where the cursor ends.
        chance = Chance.of_shuffled(
            *([(t.target, t.symbol or NOTHING) for t in own] for own in people),
            choices=self.choices,
        )
        return chance.at_least_guessing(len(self.choices), n, n_hits)

    def selections(self, run: Run) -> list[Marker]:
        return run.named("feedback")

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        yield from super().charts(runs, score)
        if score.n_selections and len(self.outputs) <= 2:
            yield path_chart(self, runs)

    def outcomes(
        self, run: Run, updates: list[Control]
    ) -> tuple[list[str | None], list[str | None]]:
        signals, trials = defaultdict(list), control_trials(run)
        for update in updates:
            signals[update.selection].append(update.values)
        again = [
            run_trajectory(self.flight, trial.target, signals[trial.selection]) for trial in trials
        ]
        return again, [trial.symbol for trial in trials]


def random_walk_chance(rules: CursorRules, trials: Sequence[ControlTrial]) -> float:
    """The hit rate of the participant's own signal, played from random moments at random targets.

    The pieces are whole trials in a random order, so the cursor moves as far and as fast.
    """
    rng, names = np.random.default_rng(0), list(rules.targets)
    signal = [row for i in rng.permutation(len(trials)) for row in trials[i].signal.tolist()]
    endless = signal * (rules.n_updates // len(signal) + 2)
    n_hits = sum(
        run_trajectory(rules, names[draw % len(names)], endless[start : start + rules.n_updates])
        is not None
        for draw, start in enumerate(rng.integers(len(signal), size=N_SURROGATES))
    )
    return (n_hits + 1) / (N_SURROGATES + 2)


def _r2(
    outputs: Sequence[str], rules: CursorRules, trials: Sequence[ControlTrial]
) -> dict[str, dict[str, float]] | None:
    """Of each trial's mean signal with its target's place on each axis."""
    if len(trials) < 3:
        return None
    means = np.array([trial.signal.mean(axis=0) for trial in trials])
    levels = np.array([rules.targets[trial.target].level for trial in trials], float)
    table = np.square([correlations(means, level[:, None]) for level in levels.T]).T.tolist()
    return {o: dict(zip(outputs, row, strict=True)) for o, row in zip(outputs, table, strict=True)}


def _both_axes(rules: CursorRules, trials: Sequence[ControlTrial]) -> float | None:
    """How often an update goes the right way on both axes, over the product of each one's share."""
    ways = (trial.signal * rules.targets[trial.target].level for trial in trials)
    right = np.vstack([np.empty((0, 2)), *(way[way.all(axis=1)] for way in ways)]) > 0
    if not right.any(axis=0).all():
        return None
    return float(right.all(axis=1).mean() / right.mean(axis=0).prod())


def _resampled(path: Floats) -> Floats:
    """From the centre to its end, at even shares of its time."""
    points = np.vstack([np.zeros(path.shape[1]), path])
    return np.asarray(points[np.linspace(0, len(path), N_POINTS).round().astype(int)])


def _r2_in_words(table: Mapping[str, Mapping[str, float]]) -> str:
    if len(table) != 2:
        return ", ".join(f"{name} {row[name]:.2f}" for name, row in table.items())
    return "; ".join(
        f"{name} signal " + " and ".join(f"{r2:.2f} with {axis}" for axis, r2 in row.items())
        for name, row in table.items()
    )
