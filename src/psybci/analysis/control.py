"""What the tasks under continuous control share: the updates, and each block's signal."""

import pkgutil
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np

from psybci.analysis.task import DecodedOutputs, ReplayComparison, Task
from psybci.core.events import Control, Marker
from psybci.core.recording import Floats
from psybci.framework.paradigm import PARADIGMS
from psybci.storage.run import Run
from psybci.storage.tables import Table

MAX_BLANK = 0.2
Outcomes = list[str | None]
AnyTask = TypeVar("AnyTask", bound=Task)


def find_own_task(run: Run, usual: type[AnyTask]) -> type[AnyTask]:
    """Return the subclass of `usual` that the run's paradigm names in `own_task`, if it does."""
    name = getattr(PARADIGMS[run.manifest.protocol.paradigm], "own_task", "")
    return pkgutil.resolve_name(name) if name else usual


class ControlTask(Task):
    @abstractmethod
    def replay_outcomes(self, run: Run, updates: list[Control]) -> tuple[Outcomes, Outcomes]:
        """Return what these updates lead to, and what the run's own led to."""

    def warnings(self, run: Run) -> list[str]:
        # A window that could not be scored gave zeros.
        blank = [not any(marker.data["control"]) for marker in run.named("update")]
        if sum(blank) <= MAX_BLANK * len(blank):
            return []
        return [
            f"{np.mean(blank):.0%} of the updates had no usable signal: a channel that the "
            "decoder needs was flat, railed or lost."
        ]

    def tables(self, run: Run) -> list[Table]:
        rows = [
            (m.data["selection"], m.data["index"], m.frame, m.time, *m.data["control"])
            for m in run.named("update")
        ]
        columns = ("selection", "index", "frame", "lsl_time", *self.outputs)
        return [Table("control.tsv", columns, rows)] if rows else []

    def compare(self, run: Run, decoded: DecodedOutputs) -> ReplayComparison:
        updates = [output for output in decoded.outputs if isinstance(output, Control)]
        shown = run.named("update")
        differences = [
            float(np.abs(np.subtract(update.values, marker.data["control"])).max())
            for update, marker in zip(updates, shown, strict=False)
        ]
        again, live = self.replay_outcomes(run, updates)
        identical = len(updates) == len(shown) and again == live
        return ReplayComparison(again, live, differences, identical)


class Block(NamedTuple):
    """The decoder's signal during one block.

    `signal` is (n_updates, n_outputs). `times` are the moments that it tells of.
    """

    run: Run
    cue: Marker
    times: Floats
    signal: Floats


class BlocksTask(ControlTask):
    def blocks(self, runs: Sequence[Run]) -> Iterator[Block]:
        """Yield the blocks that were finished."""
        for run in runs:
            ended = {marker.data["selection"] for marker in run.named("trial_end")}
            rows = defaultdict(list)
            for marker in run.named("update"):
                rows[marker.data["selection"]].append(marker.data["control"])
            for cue in run.named("cue"):
                signal = rows[cue.data["selection"]]
                if signal and cue.data["selection"] in ended:
                    rule = self.of(run).rule
                    steps = rule["step_s"] * np.arange(1, len(signal) + 1)
                    yield Block(run, cue, cue.time + steps - rule["lag_s"], np.array(signal))

    def replay_outcomes(self, run: Run, updates: list[Control]) -> tuple[Outcomes, Outcomes]:
        # Nothing is selected, so each block's mean signal stands for it.
        again = [(update.selection, update.values) for update in updates]
        live = [(m.data["selection"], m.data["control"]) for m in run.named("update")]
        return _average_blocks(again), _average_blocks(live)


def _average_blocks(updates: Sequence[tuple[int, Sequence[float]]]) -> Outcomes:
    blocks = groupby(updates, key=lambda update: update[0])
    means = (np.mean([values for _, values in block], axis=0) for _, block in blocks)
    return ["/".join(f"{value:.3f}" for value in mean) for mean in means]
