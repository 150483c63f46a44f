"""Following recorded behaviour: how well the decoder's signal goes with the pointer."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from psybci.acquisition.streams.behaviour import read_pointer_axes
from psybci.analysis.control import BlocksTask
from psybci.analysis.score import EffectScore, Score
from psybci.core.charts import BLUE, GREY, Chart, chart, panels
from psybci.core.recording import Floats
from psybci.decoding.statistics import compute_shifted_p, correlate_columns
from psybci.paradigms.regression.reaching import TrackingSpec
from psybci.storage.run import Run

MIN_UPDATES = 20
SHOWN_S = 40


class TrackingScore(EffectScore):
    """The score of predicting a pointer's position. `effect` is the mean of the axes' r."""

    r_x: float | None = None
    r_y: float | None = None
    r2_x: float | None = None
    r2_y: float | None = None
    rms_error: float | None = None

    def extra_rows(self) -> dict[str, str]:
        return (
            super().extra_rows()
            | self.row("r_x", "Across", "r = {r_x:.2f}, r² = {r2_x:.2f}")
            | self.row("r_y", "Up and down", "r = {r_y:.2f}, r² = {r2_y:.2f}")
            | self.row("rms_error", "RMS error", "{rms_error:.2f}, where the field's edge is at 1")
        )


class TrackingTask(TrackingSpec, BlocksTask):
    def score(self, runs: Sequence[Run]) -> TrackingScore:
        name = "the correlation of the predicted with the true position"
        pairs = list(self._pair_with_pointer(runs))
        if not pairs:
            return TrackingScore.found(runs, name, None, None)
        _, predicted, true = zip(*pairs, strict=True)
        x, y = correlate_columns(np.vstack(predicted), np.vstack(true))
        error = float(np.sqrt(np.mean((np.vstack(predicted) - np.vstack(true)) ** 2)))
        # A prediction that goes the wrong way explains nothing.
        return TrackingScore.found(
            runs,
            name,
            (x + y) / 2,
            compute_shifted_p(predicted, true),
            r_x=x,
            r_y=y,
            r2_x=max(x, 0) ** 2,
            r2_y=max(y, 0) ** 2,
            rms_error=error,
        )

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        for seconds, predicted, true in islice(self._pair_with_pointer(runs), 1):
            figure, axes = panels(2, 2.3, sharey=True)
            shown = seconds < SHOWN_S
            for axis, (ax, name) in enumerate(zip(axes, ("Across", "Up and down"), strict=True)):
                ax.plot(seconds[shown], true[shown, axis], color=GREY, label="pointer")
                ax.plot(
                    seconds[shown], predicted[shown, axis], color=BLUE, lw=0.8, label="predicted"
                )
                ax.set(title=name, xlabel="s")
            figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
            yield chart(
                figure, "Predicted and true position", f"The first {SHOWN_S} s of the first block."
            )

    def _pair_with_pointer(self, runs: Sequence[Run]) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield, for each block, the seconds into it, the predictions and the true places."""
        for block in self.blocks(runs):
            if axes := read_pointer_axes(block.run.markers):
                true = np.column_stack([series.at(block.times) for series in axes.values()])
                known = np.isfinite(true).all(axis=1)
                if known.sum() >= MIN_UPDATES:
                    yield block.times[known] - block.cue.time, block.signal[known], true[known]
