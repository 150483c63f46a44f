"""The interface of a task: how one kind of run is scored, charted and replayed."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from psybci.analysis.score import Score, Spans
from psybci.core.charts import GREY, ORANGE, Chart, chart, panels
from psybci.core.events import STIMULI, Decision, Marker, Output
from psybci.core.plugins import Registry
from psybci.decoding.statistics import wolpaw_bits
from psybci.errors import PsybciError
from psybci.framework.task import KIND_KEY, TaskSpec
from psybci.storage.run import Run
from psybci.storage.tables import Table

MAX_CONFUSED = 45


def measure_seconds_through(run: Run, feedback: Sequence[Marker]) -> list[float]:
    """Return the time from the first trial to the one after each feedback, or to the end."""
    starts = [marker.time for marker in run.named("fixation", "cue", *STIMULI)]
    if not run.named("feedback"):  # Self-paced commands fall inside one long trial.
        return [marker.time - starts[0] for marker in feedback]
    whole = Spans.of([run]).whole
    following = np.searchsorted(starts, [marker.time for marker in feedback], "right")
    return [min(starts[n] - starts[0], whole) if n < len(starts) else whole for n in following]


def draw_accuracy_over_time(selections: Sequence[tuple[Run, list[Marker]]], score: Score) -> Chart:
    minutes, right, before = [], [], 0.0
    for run, shown in selections:
        minutes += [before + seconds / 60 for seconds in measure_seconds_through(run, shown)]
        right += [marker.data["symbol"] == marker.data["target"] for marker in shown]
        before = minutes[-1] if minutes else 0
    counts = np.arange(1, len(right) + 1)
    accuracy = np.cumsum(right) / counts
    figure, (left, other) = panels(2, 2.3)
    left.plot(minutes, 100 * accuracy)
    left.axhline(100 * score.chance, color=GREY, ls=":", label="chance")
    left.set(ylim=(0, 103), xlabel="Minutes", ylabel="Accuracy so far, %")
    left.legend(loc="best")
    bits = [wolpaw_bits(score.n_choices, p) for p in accuracy]
    other.plot(minutes, counts / np.array(minutes) * bits, color=ORANGE)
    other.set(ylim=(0, 1.1 * other.get_ylim()[1]), xlabel="Minutes", ylabel="ITR so far, bit/min")
    caption = "Over all selections up to each moment, pauses included."
    return chart(figure, "Accuracy and ITR against time", caption)


def draw_confusion(confusion: Mapping[str, Mapping[str, int]]) -> Chart:
    intended = list(confusion)[:MAX_CONFUSED]
    selected = (name for row in confusion.values() for name in row)
    got = list(dict.fromkeys([*intended, *selected]))[:MAX_CONFUSED]
    counts = np.array([[confusion[a].get(b, 0) for b in got] for a in intended])
    figure, (ax,) = panels(1, min(1.6 + 0.2 * len(intended), 6.5))
    ax.imshow(counts, "Blues", vmin=0)
    for row, column in np.argwhere(counts):
        color = "white" if counts[row, column] > 0.6 * counts.max() else "black"
        ax.text(column, row, counts[row, column], ha="center", va="center", color=color, size=8)
    ax.set(xticks=range(len(got)), xticklabels=got, xlabel="Selected")
    ax.set(yticks=range(len(intended)), yticklabels=intended, ylabel="Target")
    ax.tick_params("x", labelrotation=45 if max(map(len, got)) > 2 else 0)
    return chart(figure, "Confusions", "Counts of what was selected for each target.")


class ReplayComparison(NamedTuple):
    """The outcomes now and live, how far the numbers behind them differ, and if they agree."""

    again: list[str | None]
    live: list[str | None]
    differences: list[float]
    identical: bool


class DecodedOutputs(NamedTuple):
    """A run's outputs, worked out again. `with_undo_model` gives those of its second model."""

    outputs: list[Output]
    with_undo_model: Callable[[], list[Output]]


class Task(TaskSpec):
    """What the participant tries to do, and how that is scored. Its fields are stored in the run.

    Where a method takes several `runs`, this is the task of the first.

    Attributes
    ----------
    kind : str
        The name under which it is registered.
    choices : sequence of str
        What can be selected.
    n_planned : int
        How many selections are planned.
    scored_without_model : bool, default False
        Whether runs that have no model are scored too.
    can_time_out : bool, default False
        Whether feedback without a symbol is a timeout, which the console counts during a run.
    """

    scored_without_model: ClassVar[bool] = False
    can_time_out: ClassVar[bool] = False
    needed_section: ClassVar[str] = ""
    """A section of the protocol without which its runs cannot be scored."""

    @classmethod
    def of(cls, run: Run) -> Self:
        return cls.model_validate(run.task_data)

    @abstractmethod
    def score(self, runs: Sequence[Run]) -> Score:
        """Score all the runs together, against this task's own chance level."""

    def selections(self, run: Run) -> list[Marker]:
        """Return the feedback that counts as a selection."""
        return [marker for marker in run.named("feedback") if marker.data["symbol"] is not None]

    def count_timeouts(self, runs: Sequence[Run]) -> int:
        """Count the trials that selected nothing, for a score's `n_timeouts`."""
        return sum(
            marker.data["symbol"] is None for run in runs for marker in run.named("feedback")
        )

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        if score.confusion:
            yield draw_accuracy_over_time([(run, self.selections(run)) for run in runs], score)
            yield draw_confusion(score.confusion)

    def warnings(self, run: Run) -> list[str]:
        """Return what a run's record shows to be wrong. The manifest and the score keep these."""
        return []

    def tables(self, run: Run) -> list[Table]:
        """Return tables for the run's folder, beside its events and frames."""
        return []

    def compare(self, run: Run, decoded: DecodedOutputs) -> ReplayComparison:
        decisions = run.concluded(o for o in decoded.outputs if isinstance(o, Decision))
        differences = [
            abs(new.evidence[symbol] - value)
            for new, old in zip(decisions, run.decisions, strict=False)
            for symbol, value in old.evidence.items()
            if symbol in new.evidence
        ]
        again = {decision.selection: decision.symbol for decision in decisions}
        live = {decision.selection: decision.symbol for decision in run.decisions}
        return ReplayComparison(
            list(again.values()), list(live.values()), differences, again == live
        )


TASKS: Registry[type[Task]] = Registry("task", "TASKS")
# Format 1 may store only a mode, and a lab's paradigm may give just that. These are their kinds.
_KINDS_BY_MODE = {"control": "steering", "steps": "error-detection", "triage": "triage"}


def read_task(run: Run) -> Task:
    with run.reading():
        kind = run.task_data.get(KIND_KEY) or _infer_kind(run.task_data)
        if kind not in TASKS:
            raise PsybciError(
                f"{run.folder} is a run of the task {kind!r:.40}. If a plugin "
                "has it, add --plugin FILE."
            )
        return TASKS[kind].of(run)


def _infer_kind(data: Mapping[str, Any]) -> str:
    if data["mode"] == "control" and "course" in data:
        return "switch"
    return _KINDS_BY_MODE.get(data["mode"], "typing")
