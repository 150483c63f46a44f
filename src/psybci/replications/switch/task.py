"""Walking under a self-paced switch. Each station is one selection."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from psybci.analysis.chance import Chance
from psybci.analysis.control import ControlTask, Outcomes
from psybci.analysis.score import Score, Spans
from psybci.core.charts import BLUE, GREEN, ORANGE, Chart, chart, panels
from psybci.core.events import Control
from psybci.replications.switch.protocol import PASS, STOP, SwitchSpec
from psybci.storage.run import Run

N_SURROGATES = 100


class SwitchScore(Score):
    stops_made: int = 0
    false_starts: int = 0
    false_stops: int = 0
    start_delay_s: float | None = None
    stop_delay_s: float | None = None

    def extra_rows(self) -> dict[str, str]:
        return {
            "Stops made": f"{self.stops_made} of {self.n_selections}",
            "False starts": f"{self.false_starts}, and {self.false_stops} false stops",
            **self.row("start_delay_s", "Delay to start", "{start_delay_s:.1f} s (median)"),
            **self.row("stop_delay_s", "Delay to stop", "{stop_delay_s:.1f} s (median)"),
        }


class SwitchTask(SwitchSpec, ControlTask):
    def score(self, runs: Sequence[Run]) -> SwitchScore:
        outcomes, odds = [], []
        seconds = walked_s = 0.0
        for run in runs:
            # A part that ended before a station has nothing to say of chance.
            if own := _read_outcomes(run):
                outcomes += own
                odds += [_measure_chance(run)] * len(own)
            if updates := run.named("update"):
                seconds += updates[-1].time - run.named("trial")[0].time
                walked_s += len(updates) * self.rule["step_s"]
        spans = Spans(seconds, walked_s)
        chance = Chance.of_trials(odds, outcomes.count(STOP)) if odds else None
        score = SwitchScore.of(2, [(STOP, outcome) for outcome in outcomes], spans, chance)
        delays = defaultdict(list)
        for run in runs:
            for kind, delay in _find_changes(run):
                delays[kind].append(delay)
        return score.with_corrected_itr(spans).changed(
            kappa=None,
            stops_made=outcomes.count(STOP),
            false_starts=len(delays["false start"]),
            false_stops=len(delays["false stop"]),
            start_delay_s=float(np.median(delays["start"])) if delays["start"] else None,
            stop_delay_s=float(np.median(delays["stop"])) if delays["stop"] else None,
        )

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        yield _plot_walk(runs[-1])

    def replay_outcomes(self, run: Run, updates: list[Control]) -> tuple[Outcomes, Outcomes]:
        again = self.walk(update.values for update in updates)
        return again, [marker.data["symbol"] for marker in run.named("station")]

    def walk(self, signal: Iterable[Sequence[float]]) -> Outcomes:
        """Return how each station goes under this signal."""
        course = replace(self.course)
        outcomes = (course.step(values) for values in signal if not course.done)
        return list(filter(None, outcomes))


def _read_outcomes(run: Run) -> list[str]:
    """Return how each station went. One that time ran out before is a miss."""
    reached = [marker.data["symbol"] for marker in run.named("station")]
    return reached + [PASS] * (_count_stations(run) - len(reached)) if run.complete else reached


def _count_stations(run: Run) -> int:
    course = SwitchTask.of(run).course
    return course.stations - course.station


def _read_signal(run: Run) -> list[list[float]]:
    return [marker.data["control"] for marker in run.named("update")]


def _find_changes(run: Run) -> Iterator[tuple[str, float]]:
    """Yield each change of state, and how long after the last change of the sign it came."""
    task, steps = SwitchTask.of(run), [(False, False)]
    course = replace(task.course)
    for values in _read_signal(run):
        steps.append((not course.stop_is_due, values[1] > 0))
        course.step(values)
    since: int | None = None
    for step, ((was_due, was_walking), (intended, walking)) in enumerate(pairwise(steps)):
        since = step if intended != was_due else since
        if walking != was_walking and walking != intended:
            yield "false start" if walking else "false stop", 0.0
        elif walking == intended and since is not None:
            yield "start" if intended else "stop", (step + 1 - since) * task.rule["step_s"]
            since = None


def _measure_chance(run: Run) -> float:
    """Return the share of stops that the same spells of walking make, in a random order."""
    states = np.array([values[1] for values in _read_signal(run)] or [0.0])
    spells = np.split(states, np.flatnonzero(np.diff(states)) + 1)
    rng = np.random.default_rng(0)
    task, n_stops = SwitchTask.of(run), 0
    for _ in range(N_SURROGATES):
        order = np.arange(len(spells))
        order[0::2], order[1::2] = rng.permutation(order[0::2]), rng.permutation(order[1::2])
        shuffled = np.roll(np.concatenate([spells[i] for i in order]), rng.integers(len(states)))
        signal = ((0.0, state) for state in np.resize(shuffled, task.course.n_updates).tolist())
        n_stops += task.walk(signal).count(STOP)
    return float((n_stops + 1) / (N_SURROGATES * _count_stations(run) + 2))


def _plot_walk(run: Run) -> Chart:
    updates = run.named("update")
    times = np.array([marker.time - updates[0].time for marker in updates])
    probability, state = np.array([marker.data["control"] for marker in updates]).reshape(-1, 2).T
    figure, (ax,) = panels(1)
    ax.fill_between(times, state, step="post", color=GREEN, alpha=0.15, lw=0, label="walking")
    ax.plot(times, probability, lw=0.8, color=BLUE, label="averaged probability")
    thresholds = SwitchTask.of(run).thresholds
    ax.hlines(thresholds, 0, times.max(initial=1), "k", "dashed", lw=0.7, label="thresholds")
    for outcome, mark, label in ((STOP, "v", "stop made"), (PASS, "x", "missed")):
        stations = [marker for marker in run.named("station") if marker.data["symbol"] == outcome]
        moments = [marker.time - updates[0].time for marker in stations]
        ax.plot(moments, [1.06] * len(moments), mark, color=ORANGE, label=label)
    ax.set(xlabel="s", ylim=(0, 1.12))
    figure.legend(loc="outside upper center", ncols=5)
    return chart(figure, "The walk", "The switch's input and state along the course.")
