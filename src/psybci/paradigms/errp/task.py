"""Noticing errors. Errors are rare, so `accuracy` weighs both classes alike."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from psybci.analysis.chance import Chance
from psybci.analysis.score import Score, Spans, compute_binomial_interval, compute_information
from psybci.analysis.task import Task, draw_confusion
from psybci.calibration.trials import auc
from psybci.core.charts import Chart
from psybci.core.events import CORRECT, ERROR
from psybci.paradigms.errp.robot import ErrorDetectionSpec
from psybci.storage.run import Run


class DetectionScore(Score):
    n_wrong_keys: int = 0
    recognition: dict[str, float] | None = None
    auc: float | None = None
    steps_right: float | None = None
    steps_right_with_undo: float | None = None

    def headline(self) -> str:
        if not (shares := self.recognition):
            return super().headline()
        return (
            f"{shares[ERROR]:.0%} of errors and {shares[CORRECT]:.0%} of "
            "correct steps were recognised"
        )

    def extra_rows(self) -> dict[str, str]:
        recognised = (
            "{recognition[error]:.0%} of errors and {recognition[correct]:.0%} of correct steps"
        )
        right = "{steps_right:.0%}, and {steps_right_with_undo:.0%} of those left by undo"
        return {
            **self.row("recognition", "Recognised", recognised),
            **self.row("auc", "AUC", "{auc:.3f}"),
            **self.row("steps_right", "Steps right", right),
            "Wrong keys": f"{self.n_wrong_keys}, which are not scored",
        }


class ErrorDetectionTask(ErrorDetectionSpec, Task):
    def score(self, runs: Sequence[Run]) -> DetectionScore:
        steps = [marker.data for run in runs for marker in run.named("feedback")]
        spans = Spans.of(runs)
        judged = [step for step in steps if step["target"] in (ERROR, CORRECT) and step["symbol"]]
        erred = np.array([step["target"] == ERROR for step in judged], bool)
        undone = np.array([step["symbol"] == ERROR for step in judged], bool)
        # Fisher's exact test: of all the shuffles of the verdicts, those that catch as many errors.
        shuffles = scipy.stats.hypergeom(max(len(judged), 1), erred.sum(), undone.sum())
        chance = Chance(0.5, float(shuffles.sf(np.sum(erred & undone) - 1)))
        both = erred.any() and not erred.all()
        pairs = [(step["target"], step["symbol"]) for step in judged]
        score = DetectionScore.of(2, pairs, spans, chance if both else None).changed(
            n_wrong_keys=sum(step["target"] not in (ERROR, CORRECT) for step in steps)
        )
        if not both:
            return score.changed(
                recognition=None, auc=None, steps_right=None, steps_right_with_undo=None
            )
        recognition = {
            ERROR: float(undone[erred].mean()),
            CORRECT: float(1 - undone[~erred].mean()),
        }
        accuracy = sum(recognition.values()) / 2
        n_even = round(4 / (1 / erred.sum() + 1 / (~erred).sum()))
        n_right = round(accuracy * n_even)
        score = score.with_caveat(
            "Accuracy is the two rates' mean. Errors are rare, so the ITR is biased upward."
        )
        return score.changed(
            **compute_information(
                2, len(judged), accuracy, compute_binomial_interval(n_right, n_even), spans
            ),
            recognition=recognition,
            auc=auc(erred, np.array([step["score"] for step in judged])),
            steps_right=1 - erred.mean(),
            steps_right_with_undo=np.sum(~erred & ~undone) / max(np.sum(~undone), 1),
        )

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        if score.confusion:
            yield draw_confusion(score.confusion)
