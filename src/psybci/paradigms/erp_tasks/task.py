"""A list of stimuli: whether the decoder tells the contrast's two conditions apart."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from psybci.analysis.score import EffectScore, Score
from psybci.analysis.task import Task
from psybci.calibration.trials import auc
from psybci.core.charts import Chart, chart, panels
from psybci.core.events import CORRECT, ERROR
from psybci.paradigms.erp_tasks.protocol import ResponsesSpec
from psybci.storage.run import Run


class ResponsesScore(EffectScore):
    """The score of telling two conditions apart.

    With errors for a contrast, each answer that the decoder calls an error is reversed.
    """

    auc: float | None = None
    errors_before: float | None = None
    errors_after: float | None = None

    def extra_rows(self) -> dict[str, str]:
        reversal = "{errors_before:.1%} of answers, and {errors_after:.1%} after reversal"
        return super().extra_rows() | self.row("errors_after", "Errors", reversal)


class ResponsesTask(ResponsesSpec, Task):
    def score(self, runs: Sequence[Run]) -> ResponsesScore:
        name = "the AUC of {} against {}".format(*self.choices)
        judged = self._read_judged(runs)
        first = np.array([trial["target"] == self.choices[0] for trial in judged], bool)
        scores = np.array([trial["score"] for trial in judged])
        if first.all() or not first.any():
            return ResponsesScore.found(runs, name, None, None)
        test = scipy.stats.mannwhitneyu(scores[first], scores[~first], alternative="greater")
        area = auc(first, scores)
        score = ResponsesScore.found(runs, name, area, float(test.pvalue), auc=area)
        if self.choices != (ERROR, CORRECT):
            return score
        turned = np.array([trial["symbol"] == ERROR for trial in judged])
        return score.changed(errors_before=first.mean(), errors_after=np.mean(first != turned))

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        if not (judged := self._read_judged(runs)):
            return
        figure, (ax,) = panels(1, 2.2)
        edges = np.histogram_bin_edges([trial["score"] for trial in judged], 24)
        for name in self.choices:
            if own := [trial["score"] for trial in judged if trial["target"] == name]:
                shares = 100 * np.histogram(own, edges)[0] / len(own)
                ax.stairs(shares, edges, fill=True, alpha=0.55, label=f"{name} ({len(own)})")
        ax.set(xlabel=f"Evidence for {self.choices[0]}", ylabel="Trials, %")
        ax.legend()
        yield chart(figure, "The decoder's scores", "The less they overlap, the higher the AUC.")

    def _read_judged(self, runs: Sequence[Run]) -> list[Mapping[str, Any]]:
        results = (marker.data for run in runs for marker in run.named("feedback"))
        return [r for r in results if r["target"] in self.choices and r["score"] is not None]
