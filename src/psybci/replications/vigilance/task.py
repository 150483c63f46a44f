"""An index of mental state: how well it goes with the errors or the load."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.signal import lfilter

from psybci.analysis.control import BlocksTask
from psybci.analysis.score import EffectScore, Score
from psybci.core.charts import BLUE, GREY, Chart, chart, panels
from psybci.core.recording import Floats, read_state_series
from psybci.decoding.statistics import compute_shifted_p, correlate_columns
from psybci.replications.vigilance.paradigm import SMOOTHING_S, StateSpec
from psybci.storage.run import Run

# A shift cuts a slow signal at its join, so shifted copies agree a little less than unrelated ones.
ALLOWANCE = 0.94
MIN_UPDATES = 20


class StateScore(EffectScore):
    """The score of an index. `state_accuracy` is how often it had the load right."""

    rms_error: float | None = None
    state_accuracy: float | None = None
    high_share: float | None = None
    mean_rt_s: float | None = None

    def extra_rows(self) -> dict[str, str]:
        return (
            super().extra_rows()
            | self.row("rms_error", "RMS error", "{rms_error:.3f}")
            | self.row("state_accuracy", "Load told rightly", "{state_accuracy:.0%} of the time")
            | self.row("high_share", "The index was high", "{high_share:.0%} of the time")
            | self.row("mean_rt_s", "Response time", "{mean_rt_s:.2f} s")
        )


class StateTask(StateSpec, BlocksTask):
    def score(self, runs: Sequence[Run]) -> StateScore:
        name = f"the correlation of the index with the {self.follows}"
        pairs = list(self._pair_with_state(runs))
        if not pairs:
            return StateScore.found(runs, name, None, None)
        _, index, true = zip(*pairs, strict=True)
        ours, theirs = np.vstack(index), np.vstack(true)
        answers = [marker.data for run in runs for marker in run.named("answered")]
        times = list(filter(None, (answer.get("rt_s") for answer in answers)))
        agrees = (ours > 0.5) == (theirs > 0.5)
        return StateScore.found(
            runs,
            name,
            correlate_columns(ours, theirs)[0],
            compute_shifted_p(index, true, ALLOWANCE) if np.ptp(theirs) else 1.0,
            rms_error=np.sqrt(np.mean((ours - theirs) ** 2)),
            state_accuracy=np.mean(agrees) if self.follows == "load" else None,
            high_share=np.mean([m.data["high"] for run in runs for m in run.named("update")]),
            mean_rt_s=np.mean(times) if times else None,
        )

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        for seconds, index, true in islice(self._pair_with_state(runs), 1):
            figure, (ax,) = panels(1, 2.3)
            ax.plot(seconds / 60, true, color=GREY, label=self.follows)
            ax.plot(seconds / 60, index, color=BLUE, lw=0.8, label="index")
            ax.set(xlabel="Minutes")
            figure.legend(loc="outside upper center", ncols=2)
            yield chart(figure, f"The index and the {self.follows}", "In the first block.")

    def _pair_with_state(self, runs: Sequence[Run]) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield, for each block, the seconds into it, the smoothed index and the true state."""
        speed = min(self.rule["step_s"] / SMOOTHING_S, 1)
        for block in self.blocks(runs):
            true = read_state_series(block.run.markers)["state"].at(block.times)
            start = (1 - speed) * block.signal[:1]
            index = lfilter([speed], [1, speed - 1], block.signal, axis=0, zi=start)[0]
            known = np.isfinite(true)
            if known.sum() >= MIN_UPDATES:
                yield block.times[known] - block.cue.time, index[known], true[known, None]
