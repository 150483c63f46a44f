"""Finding self-paced movements: hits against false alarms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psybci.analysis.chance import Chance
from psybci.analysis.control import Block, BlocksTask
from psybci.analysis.score import EffectScore, Score
from psybci.core.charts import ORANGE, Chart, chart, panels
from psybci.core.events import REST
from psybci.framework.gate import Gate
from psybci.paradigms.movement.pressing import PressingSpec
from psybci.storage.run import Run

N_SURROGATES = 999
THRESHOLDS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


class PressingScore(EffectScore):
    """The score of detecting self-paced presses.

    `effect` is the share of presses that were hit. `chance` is that for shifted clicks.
    """

    n_presses: int = 0
    n_hits: int = 0
    n_right_key: int | None = None
    false_activations: int = 0
    false_activations_per_min: float | None = None
    false_positive_share: float | None = None

    def verdict(self) -> str:
        if self.effect is None:
            return "No key was pressed, so there was nothing to find."
        lead = "Better than chance" if self.beats_chance else "Not shown to beat chance"
        return f"{lead}: {self.headline()}."

    def headline(self) -> str:
        return (
            f"{self.effect:.0%} of {self.n_presses} presses were found, where chance is "
            f"{self.chance:.0%}, with {self.false_activations_per_min:.1f} false alarms a minute"
        )

    def extra_rows(self) -> dict[str, str]:
        return (
            self.row(
                "effect", "Hits", "{n_hits} of {n_presses} ({effect:.1%}; chance {chance:.1%})"
            )
            | self.row("n_right_key", "Right key", "{n_right_key} of the hits")
            | self.row(
                "false_activations_per_min",
                "False alarms",
                "{false_activations_per_min:.1f} a minute ({false_activations})",
            )
            | self.row(
                "false_positive_share",
                "False positives",
                "{false_positive_share:.1%} of the updates at rest",
            )
        )


class _Tally(NamedTuple):
    """The presses and detections of one block.

    `near` is (n_presses, n_updates). `clicks` has a class or "" at each update.
    """

    pressed: list[str]
    near: np.ndarray
    clicks: np.ndarray

    def count_hits(self, shift: int = 0) -> int:
        clicked = (np.flatnonzero(self.clicks != "") + shift) % len(self.clicks)
        return int(self.near[:, clicked].any(axis=1).sum())

    def count_false_alarms(self) -> int:
        return int(np.sum((self.clicks != "") & ~self.near.any(axis=0)))

    def count_right_keys(self) -> int:
        return sum(
            name in self.clicks[near] for name, near in zip(self.pressed, self.near, strict=True)
        )


class PressingTask(PressingSpec, BlocksTask):
    def score(self, runs: Sequence[Run]) -> PressingScore:
        name = "the share of presses that were found"
        blocks = list(self.blocks(runs))
        tallies = [self._tally(block) for block in blocks]
        n_presses, n_hits, n_false, minutes = self._add_up(tallies)
        alarms = {
            "false_activations": n_false,
            "false_activations_per_min": n_false / minutes if minutes else None,
        }
        if not n_presses:
            return PressingScore.found(runs, name, None, None, **alarms)
        rng = np.random.default_rng(0)
        shifted = np.zeros(N_SURROGATES)
        resting = []
        for block, tally in zip(blocks, tallies, strict=True):
            shifts = rng.integers(len(tally.clicks), size=N_SURROGATES)
            shifted += [tally.count_hits(shift) for shift in shifts]
            resting.append(self._find_active(block)[~tally.near.any(axis=0)])
        chance = Chance.of_surrogates(shifted / n_presses, n_hits / n_presses)
        at_rest = np.concatenate(resting)
        n_right_key = sum(tally.count_right_keys() for tally in tallies)
        return PressingScore.found(
            runs,
            name,
            n_hits / n_presses,
            chance.p_value,
            chance=chance.level,
            n_presses=n_presses,
            n_hits=n_hits,
            n_right_key=n_right_key if len(self.choices) > 2 else None,
            false_positive_share=float(at_rest.mean()) if len(at_rest) else None,
            **alarms,
        )

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        blocks, points = list(self.blocks(runs)), {}
        for threshold in sorted({*THRESHOLDS, self.gate.threshold}):
            tallies = [self._tally(block, threshold) for block in blocks]
            n_presses, n_hits, n_false, minutes = self._add_up(tallies)
            if not n_presses:
                return
            points[threshold] = n_false / minutes, 100 * n_hits / n_presses
        figure, (ax,) = panels(1, 2.6)
        ax.plot(*zip(*points.values(), strict=True), "o-", ms=3, label="other thresholds")
        label = f"as run ({self.gate.threshold:g})"
        ax.plot(*points[self.gate.threshold], "o", color=ORANGE, ms=8, label=label)
        ax.set(xlabel="False alarms a minute", xlim=(0, None))
        ax.set(ylabel="Presses found, %", ylim=(0, 103))
        ax.legend()
        yield chart(
            figure,
            "Hits against false alarms",
            f"For thresholds from {THRESHOLDS[0]} to {THRESHOLDS[-1]}. A threshold that is picked "
            f"from this chart needs a new run to test it.",
        )

    def _tally(self, block: Block, threshold: float | None = None) -> _Tally:
        task = self.of(block.run)
        gate = Gate(replace(task.gate, threshold=threshold or task.gate.threshold))
        clicks = [gate.step(index, row) or "" for index, row in enumerate(block.signal.tolist())]
        selection = block.cue.data["selection"]
        presses = [m for m in block.run.named("press") if m.data["selection"] == selection]
        near = np.abs(np.subtract.outer([m.time for m in presses], block.times)) <= task.hit_s
        return _Tally([m.data["trial_type"] for m in presses], near, np.array(clicks))

    def _add_up(self, tallies: Sequence[_Tally]) -> tuple[int, int, int, float]:
        """Return the presses, the hits, the false alarms and the minutes."""
        return (
            sum(len(tally.pressed) for tally in tallies),
            sum(tally.count_hits() for tally in tallies),
            sum(tally.count_false_alarms() for tally in tallies),
            sum(len(tally.clicks) for tally in tallies) * self.rule["step_s"] / 60,
        )

    def _find_active(self, block: Block) -> np.ndarray:
        """Return whether each update was over the threshold, whatever the dead time."""
        gate = self.of(block.run).gate
        moving = block.signal[:, [name.casefold() != REST for name in gate.classes]].sum(axis=1)
        averaged = np.convolve(moving, np.ones(gate.n_averaged))[: len(moving)] / gate.n_averaged
        return np.asarray(averaged > gate.threshold)
