"""Driving by self-paced commands. Each is a selection, and right if it brings a coin nearer."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from psybci.analysis.chance import Chance, Pairs
from psybci.analysis.control import ControlTask, Outcomes
from psybci.analysis.score import Score, Spans, group_by_person
from psybci.core.charts import BLUE, GREEN, ORANGE, Chart, chart, panels
from psybci.core.events import Control, Marker
from psybci.framework.gate import Gate
from psybci.paradigms.imagery.world import MOVES, World
from psybci.replications.driving.paradigm import DrivingSpec
from psybci.storage.run import Run

N_SURROGATES = 999


class DrivingScore(Score):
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
    def score(self, runs: Sequence[Run]) -> DrivingScore:
        pairs = [(m.data["target"], m.data["symbol"]) for run in runs for m in self.selections(run)]
        gathering_s = sum(self.of(run).count_gathering(run) for run in runs) * self.rule["step_s"]
        idle_s = sum(len(run.named("update")) for run in runs) * self.rule["step_s"] - gathering_s
        n_false = sum(len(run.named("idle_result")) for run in runs)
        rested = idle_s > 1e-6
        continued = {name for run in runs for name in run.manifest.continues}
        ends = [
            self.of(run).trace_path(run)[-1] for run in runs if run.folder.name not in continued
        ]
        chance = self._measure_chance(runs, pairs) if pairs else None
        score = DrivingScore.of(len(self.moves), pairs, Spans(gathering_s, gathering_s), chance)
        return score.changed(
            n_coins=self.n_planned * len(ends),
            coins_gathered=sum(self.n_planned - len(world.coins) for world in ends),
            commands_per_min=60 * len(pairs) / gathering_s if gathering_s else None,
            idle_s=idle_s if rested else 0.0,
            false_activations=n_false if rested else None,
            false_activations_per_min=60 * n_false / idle_s if rested else None,
        )

    def selections(self, run: Run) -> list[Marker]:
        return run.named("command")

    def trace_path(self, run: Run) -> list[World]:
        moves = (marker.data["command"] for marker in run.named("command"))
        return list(accumulate(moves, World.after, initial=self.world))

    def count_gathering(self, run: Run) -> int:
        """Count the updates up to the last coin, or to the limit."""
        updates, commands = run.named("update"), run.named("command")
        if self.trace_path(run)[-1].coins:
            return min(len(updates), self.n_updates)
        return sum(update.time <= commands[-1].time for update in updates) if commands else 0

    def replay_outcomes(self, run: Run, updates: list[Control]) -> tuple[Outcomes, Outcomes]:
        gate = Gate(self.gate)
        again = filter(None, (gate.step(update.index, update.values) for update in updates))
        return [*again], [marker.data["symbol"] for marker in run.named("command", "idle_result")]

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        yield from super().charts(runs, score)
        task = self.of(runs[-1])
        world = task.world
        path = np.array([each.pose[:2] for each in task.trace_path(runs[-1])])
        figure, (ax,) = panels(1, 3.4)
        ax.plot(*path.T, color=BLUE, label="path")
        for cells, mark, color, name in (
            ((world.pose[:2],), "s", BLUE, "start"),
            (world.trees, "^", GREEN, "trees"),
            (world.coins, "o", ORANGE, "coins"),
        ):
            ax.plot(*np.reshape(cells, (-1, 2)).T, mark, color=color, ms=10, label=name)
        ax.set(xlim=(-0.5, world.columns - 0.5), ylim=(-0.5, world.rows - 0.5))
        ax.set(aspect="equal", xticks=[], yticks=[])
        ax.spines[:].set_visible(True)
        figure.legend(loc="outside upper center", ncols=4)
        yield chart(figure, "The way through the field", "In the last run.")

    def _measure_chance(self, runs: Sequence[Run], pairs: Pairs) -> Chance:
        """Return what the same commands earn in the same field, in a random order."""
        rng = np.random.default_rng(0)
        right, made = np.zeros((2, N_SURROGATES))
        for own in group_by_person(runs):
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
