"""Driving by self-paced commands. Each is a selection, and right if it brings a coin nearer."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from psybci.analysis.chance import Chance, Pairs
from psybci.analysis.control import ControlTask
from psybci.analysis.score import Score, Spans, by_person
from psybci.core.charts import BLUE, GREEN, ORANGE, Chart, chart, panels
from psybci.core.events import Control, Marker
from psybci.framework.gate import Gate
from psybci.paradigms.imagery.world import MOVES, World
from psybci.replications.driving.paradigm import DrivingSpec
from psybci.storage.run import Run

N_SURROGATES = 999


class DrivingScore(Score):
    """The score of driving by self-paced commands."""

    n_coins: int = 0
    coins_gathered: int = 0
    commands_per_min: float | None = None
    idle_s: float = 0.0
    false_activations: int | None = None
    false_activations_per_min: float | None = None

    def extra_rows(self) -> dict[str, str]:
        return (
            {"Coins": f"{self.coins_gathered} of {self.n_coins}"}
            | self.row("commands_per_min", "Commands", "{commands_per_min:.1f} a minute")
            | self.row(
                "false_activations",
                "False commands",
                "{false_activations_per_min:.1f} a minute ({false_activations} in {idle_s:.0f} s "
                "of rest)",
            )
        )


class DrivingTask(DrivingSpec, ControlTask):
    """The task of gathering coins by self-paced commands."""

    def score(self, runs: Sequence[Run]) -> DrivingScore:
        pairs = [(m.data["target"], m.data["symbol"]) for run in runs for m in self.selections(run)]
        gathering_s = sum(self.of(run).n_gathering(run) for run in runs) * self.rule["step_s"]
        idle_s = sum(len(run.named("update")) for run in runs) * self.rule["step_s"] - gathering_s
        false, rested = sum(len(run.named("idle_result")) for run in runs), idle_s > 1e-6
        continued = {name for run in runs for name in run.manifest.continues}
        ends = [self.of(run).path(run)[-1] for run in runs if run.folder.name not in continued]
        chance = self._chance(runs, pairs) if pairs else None
        score = DrivingScore.of(len(self.moves), pairs, Spans(gathering_s, gathering_s), chance)
        return score.changed(
            n_coins=self.n_planned * len(ends),
            coins_gathered=sum(self.n_planned - len(world.coins) for world in ends),
            commands_per_min=60 * len(pairs) / gathering_s if gathering_s else None,
            idle_s=idle_s * rested,
            false_activations=false if rested else None,
            false_activations_per_min=60 * false / idle_s if rested else None,
        )

    def selections(self, run: Run) -> list[Marker]:
        return run.named("command")

    def path(self, run: Run) -> list[World]:
        moves = (marker.data["command"] for marker in run.named("command"))
        return list(accumulate(moves, World.after, initial=self.world))

    def n_gathering(self, run: Run) -> int:
        """The updates up to the last coin, or to the limit."""
        updates, commands = run.named("update"), run.named("command")
        if self.path(run)[-1].coins:
            return min(len(updates), self.n_updates)
        return sum(update.time <= commands[-1].time for update in updates) if commands else 0

    def outcomes(
        self, run: Run, updates: list[Control]
    ) -> tuple[list[str | None], list[str | None]]:
        gate = Gate(self.gate)
        again = [given for update in updates if (given := gate.step(update.index, update.values))]
        return [*again], [marker.data["symbol"] for marker in run.named("command", "idle_result")]

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        yield from super().charts(runs, score)
        task = self.of(runs[-1])
        world, (figure, (ax,)) = task.world, panels(1, 3.4)
        ax.plot(
            *np.array([each.pose[:2] for each in task.path(runs[-1])]).T, color=BLUE, label="path"
        )
        for cells, mark, color, name in (
            ((world.pose[:2],), "s", BLUE, "start"),
            (world.trees, "^", GREEN, "trees"),
            (world.coins, "o", ORANGE, "coins"),
        ):
            ax.plot(*np.reshape(cells, (-1, 2)).T, mark, color=color, ms=10, label=name)
        ax.set(
            xlim=(-0.5, world.columns - 0.5),
            ylim=(-0.5, world.rows - 0.5),
            aspect="equal",
            xticks=[],
            yticks=[],
        )
        ax.spines[:].set_visible(True)
        figure.legend(loc="outside upper center", ncols=4)
        yield chart(figure, "The way through the field", "In the last run.")

    def _chance(self, runs: Sequence[Run], pairs: Pairs) -> Chance:
        """What the same commands earn in the same field, in a random order."""
        rng, (right, made) = np.random.default_rng(0), np.zeros((2, N_SURROGATES))
        for own in by_person(runs):
            said = [marker.data["command"] for run in own for marker in run.named("command")]
            for run in (run for run in own if run.named("command")):
                start, n = self.of(run).world, len(run.named("command"))
                for surrogate in range(N_SURROGATES):
                    world = start
                    for move in (said[i] for i in rng.permutation(len(said))[:n]):
                        if not world.coins:
                            break
                        made[surrogate] += 1
                        right[surrogate] += move in world.useful()
                        world = world.after(move)
        n_right = sum(target == symbol for target, symbol in pairs)
        chance = Chance.of_surrogates(right / np.maximum(made, 1), n_right / len(pairs))
        return chance.at_least_guessing(len(MOVES), len(pairs), n_right)
