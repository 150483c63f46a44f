"""The interface of a task: how one kind of run is scored, charted and replayed."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, NamedTuple, Self

from psybci.analysis.score import Score
from psybci.analysis.score_charts import accuracy_over_time, confusion_chart
from psybci.data.events import Decision, Marker, Output
from psybci.paradigms.framework.task import TaskSpec
from psybci.renamed import renamed_methods
from psybci.runs.folder import Run
from psybci.runs.tables import Table
from psybci.viz.charts import Chart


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


@renamed_methods(stands_alone="scored_without_model")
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

    stands_alone: ClassVar[bool]
    scored_without_model: ClassVar[bool] = False
    """Whether its runs are scored though they have no model."""
    can_time_out: ClassVar[bool] = False

    @classmethod
    def of(cls, run: Run) -> Self:
        return cls.model_validate(run.task_data)

    @abstractmethod
    def score(self, runs: Sequence[Run]) -> Score:
        """Over all the runs, against this task's own chance level."""

    def selections(self, run: Run) -> list[Marker]:
        """The feedback that counts as a selection."""
        return [marker for marker in run.named("feedback") if marker.data["symbol"] is not None]

    def count_timeouts(self, runs: Sequence[Run]) -> int:
        """Count the trials that selected nothing, for a score's `n_timeouts`."""
        return sum(
            marker.data["symbol"] is None for run in runs for marker in run.named("feedback")
        )

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        if score.confusion:
            yield accuracy_over_time([(run, self.selections(run)) for run in runs], score)
            yield confusion_chart(score.confusion)

    def warnings(self, run: Run) -> list[str]:
        """What a run's record shows to be wrong with it. The manifest and the score keep these."""
        return []

    def tables(self, run: Run) -> list[Table]:
        """For the run's folder, beside its events and frames."""
        return []

    def compare(self, run: Run, decoded: DecodedOutputs) -> ReplayComparison:
        decisions = run.concluded(o for o in decoded.outputs if isinstance(o, Decision))
        differences = [
            abs(again.evidence[symbol] - value)
            for again, live in zip(decisions, run.decisions, strict=False)
            for symbol, value in live.evidence.items()
            if symbol in again.evidence
        ]
        again, live = ({d.selection: d.symbol for d in made} for made in (decisions, run.decisions))
        return ReplayComparison(
            list(again.values()), list(live.values()), differences, again == live
        )
