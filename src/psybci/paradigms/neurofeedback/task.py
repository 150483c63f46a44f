"""Neurofeedback: the level with feedback, against that in the rest next to it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from psybci.analysis.chance import Chance
from psybci.analysis.control import Block, BlocksTask
from psybci.analysis.score import EffectScore, Score
from psybci.core.charts import BLUE, GREY, Chart, chart, panels
from psybci.core.events import REST
from psybci.paradigms.neurofeedback.bar import FeedbackSpec
from psybci.storage.run import Run, group_parts
from psybci.storage.tables import Table

N_FLIPS = 9999


class FeedbackScore(EffectScore):
    """The score of neurofeedback. `change_by_run` is the slope of the runs' effects."""

    n_pairs: int = 0
    past_with_feedback: float | None = None
    past_at_rest: float | None = None
    change_by_run: float | None = None

    def extra_rows(self) -> dict[str, str]:
        return (
            super().extra_rows()
            | self.row(
                "past_at_rest",
                "Past the threshold",
                "{past_with_feedback:.0%} of the time with feedback, {past_at_rest:.0%} at rest "
                "({n_pairs} pairs of blocks)",
            )
            | self.row("change_by_run", "Change by run", "{change_by_run:+.2f}")
        )

    def remarks(self) -> dict[str, str]:
        return {
            "What this shows": (
                "Trying, and looking at a bar, change the EEG by themselves. Only a comparison "
                "with a sham shows what the feedback adds."
            )
        }


class FeedbackTask(FeedbackSpec, BlocksTask):
    def score(self, runs: Sequence[Run]) -> FeedbackScore:
        name = "the level with feedback less that at rest, in standard deviations,"
        pairs = self._pair_blocks(runs)
        if not pairs:
            return FeedbackScore.found(runs, name, None, None)
        gains = np.array([fed.signal.mean() - rest.signal.mean() for rest, fed in pairs])
        # Each pair's order was drawn at random, so with no effect either sign is as likely.
        signs = np.random.default_rng(0).choice((-1, 1), (N_FLIPS, len(gains)))
        p_value = Chance.of_surrogates(signs @ gains, gains.sum()).p_value
        at_rest = np.vstack([rest.signal for rest, _ in pairs])
        with_feedback = np.vstack([fed.signal for _, fed in pairs])
        numbers = {part: n for n, parts in enumerate(group_parts(runs)) for part in parts}
        run = np.array([numbers[fed.run] for _, fed in pairs])
        return FeedbackScore.found(
            runs,
            name,
            float(gains.mean()),
            p_value,
            n_pairs=len(pairs),
            past_with_feedback=float(np.mean(with_feedback > 0)),
            past_at_rest=float(np.mean(at_rest > 0)),
            change_by_run=float(np.polyfit(run, gains, 1)[0]) if np.ptp(run) else None,
        )

    def tables(self, run: Run) -> list[Table]:
        shown = [marker.data.get("shown") for marker in run.named("update")]
        tables = []
        for table in super().tables(run):
            rows = [(*row, value) for row, value in zip(table.rows, shown, strict=True)]
            tables.append(Table(table.file, (*table.columns, "shown"), rows))
        return tables

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        if not (pairs := self._pair_blocks(runs)):
            return
        figure, (ax,) = panels(1, 2.3)
        numbers = range(1, len(pairs) + 1)
        for side, color in enumerate((GREY, BLUE)):
            levels = [pair[side].signal.mean() for pair in pairs]
            ax.plot(numbers, levels, "o-", ms=4, color=color, label=self.choices[side])
        ax.axhline(0, color="k", ls="dashed", lw=0.8, label="threshold")
        ax.set(
            xlabel="Pair of blocks", ylabel="Mean level", xticks=numbers[:: len(pairs) // 16 + 1]
        )
        figure.legend(loc="outside upper center", ncols=3)
        yield chart(figure, "The level in each block", "In standard deviations of the baseline.")

    def _pair_blocks(self, runs: Sequence[Run]) -> list[tuple[Block, Block]]:
        """Return each rest with its feedback, without the windows that could not be scored."""
        blocks = []
        for block in self.blocks(runs):
            scored = block.signal.any(axis=1)
            if scored.mean() >= 0.5:
                blocks.append(
                    block._replace(times=block.times[scored], signal=block.signal[scored])
                )
        pairs = []
        for first, second in pairwise(blocks):
            position = first.cue.data["position"]
            if position % 2 == 0 and second.cue.data["position"] == position + 1:
                rest_leads = first.cue.data["condition"] == REST
                pairs.append((first, second) if rest_leads else (second, first))
        return pairs
