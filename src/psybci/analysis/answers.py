"""Key presses: how often they were right, and how fast, in any task that has them."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

from psybci.core.charts import COLORS, Chart, chart, panels
from psybci.storage.run import Run


class Answers(BaseModel):
    """The accuracy of one condition's key presses, and the reaction times of the right ones."""

    n_trials: int
    correct: float
    median_rt_s: float | None

    def describe(self) -> str:
        speed = f", in {1e3 * self.median_rt_s:.0f} ms (median)" if self.median_rt_s else ""
        return f"{self.correct:.0%} of {self.n_trials} right{speed}"


def score_answers(runs: Sequence[Run]) -> dict[str, Answers]:
    found = {}
    for condition, trials in _group_by_condition(runs).items():
        times = _list_reaction_times(trials)
        found[condition] = Answers(
            n_trials=len(trials),
            correct=statistics.fmean(trial["correct"] for trial in trials),
            median_rt_s=statistics.median(times) if times else None,
        )
    return found


def draw_reaction_times(runs: Sequence[Run]) -> Iterator[Chart]:
    groups = {
        name: _list_reaction_times(trials) for name, trials in _group_by_condition(runs).items()
    }
    groups = {name: times for name, times in groups.items() if times}
    if not groups:
        return
    figure, (ax,) = panels(1, 2.3)
    edges = np.histogram_bin_edges(1e3 * np.concatenate(list(groups.values())), 25).tolist()
    for name, times in list(groups.items())[: len(COLORS)]:
        ax.hist(1e3 * np.array(times), edges, histtype="step", lw=1.5, label=name)
    ax.set(xlabel="Reaction time, ms", ylabel="Correct presses")
    ax.legend()
    timed = all(m.data["hardware_timed"] for run in runs for m in run.named("response"))
    rows = "; ".join(f"{name}: {own.describe()}" for name, own in score_answers(runs).items())
    timing = "The keyboard timed each press." if timed else "Presses are timed to one frame."
    yield chart(figure, "Reaction times", f"{rows}. {timing}")


def _group_by_condition(runs: Sequence[Run]) -> dict[str, list[Mapping[str, Any]]]:
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for data in (marker.data for run in runs for marker in run.named("answer")):
        if data["correct"] is not None:
            groups.setdefault(data["condition"], []).append(data)
    return dict(sorted(groups.items()))


def _list_reaction_times(trials: Sequence[Mapping[str, Any]]) -> list[float]:
    return [trial["rt_s"] for trial in trials if trial["correct"] and trial["rt_s"]]
