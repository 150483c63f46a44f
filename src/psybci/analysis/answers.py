"""Key presses: how often they were right, and how fast, in any task that has them."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

from psybci.core.charts import COLORS, Chart, chart, panels
from psybci.storage.run import Run


class Answers(BaseModel):
    """The accuracy and reaction times of key presses.

    One condition's. Reaction times are those of its correct presses.
    """

    n_trials: int
    correct: float
    median_rt_s: float | None


def answers_in(runs: Sequence[Run]) -> dict[str, Answers]:
    return {
        condition: Answers(
            n_trials=len(trials),
            correct=statistics.fmean(trial["correct"] for trial in trials),
            median_rt_s=statistics.median(times) if (times := _reaction_times(trials)) else None,
        )
        for condition, trials in _by_condition(runs).items()
    }


def answer_rows(answers: Mapping[str, Answers]) -> dict[str, str]:
    return {
        f"Keys, {condition}": f"{found.correct:.0%} of {found.n_trials} right"
        + (f", in {1e3 * found.median_rt_s:.0f} ms (median)" if found.median_rt_s else "")
        for condition, found in answers.items()
    }


def answer_charts(runs: Sequence[Run]) -> Iterator[Chart]:
    groups = {
        name: t for name, trials in _by_condition(runs).items() if (t := _reaction_times(trials))
    }
    if not groups:
        return
    figure, (ax,) = panels(1, 2.3)
    edges = np.histogram_bin_edges(1e3 * np.concatenate(list(groups.values())), 25).tolist()
    for name, times in list(groups.items())[: len(COLORS)]:
        ax.hist(1e3 * np.array(times), edges, histtype="step", lw=1.5, label=name)
    ax.set(xlabel="Reaction time, ms", ylabel="Correct presses")
    ax.legend()
    timed = all(m.data["hardware_timed"] for run in runs for m in run.named("response"))
    rows = "; ".join(
        f"{name[6:]}: {words}" for name, words in answer_rows(answers_in(runs)).items()
    )
    yield chart(
        figure,
        "Reaction times",
        f"{rows}. "
        + ("The keyboard timed each press." if timed else "Presses are timed to one frame."),
    )


def _by_condition(runs: Sequence[Run]) -> dict[str, list[Mapping[str, Any]]]:
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for data in (marker.data for run in runs for marker in run.named("answer")):
        if data["correct"] is not None:
            groups.setdefault(data["condition"], []).append(data)
    return dict(sorted(groups.items()))


def _reaction_times(trials: Sequence[Mapping[str, Any]]) -> list[float]:
    return [trial["rt_s"] for trial in trials if trial["correct"] and trial["rt_s"]]
