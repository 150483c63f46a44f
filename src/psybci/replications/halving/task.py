"""Spelling by halving: a cursor's trials, whose targets depend on the answers before."""

from collections.abc import Sequence

import numpy as np

from psybci.analysis.chance import Chance, estimate_output_rates
from psybci.analysis.score import Spans, group_by_person
from psybci.paradigms.imagery.task import SteeringScore, SteeringTask
from psybci.paradigms.typing.matrix import Matrix, TypedLine
from psybci.replications.halving.paradigm import Tree
from psybci.storage.run import Run

N_TREES = 399


class HalvingTask(SteeringTask):
    """Steering that types a `text`, with `n_keys` keys."""

    n_keys: int = 0

    def score(self, runs: Sequence[Run]) -> SteeringScore:
        return super().score(runs).with_characters(runs, self.n_keys, Spans.of(runs))

    def measure_chance(self, runs: Sequence[Run]) -> Chance:
        shown = [marker.data for run in runs for marker in run.named("feedback")]
        n_hits = sum(trial["symbol"] == trial["target"] for trial in shown)
        by_trees = Chance.of_surrogates(self._answer_at_random(runs), n_hits / len(shown))
        return Chance(*map(max, super().measure_chance(runs), by_trees))

    def _answer_at_random(self, runs: Sequence[Run]) -> np.ndarray:
        """Return each surrogate's accuracy. An answer changes the next offer, and its target."""
        rng = np.random.default_rng(0)
        right, made = np.zeros((2, N_TREES))
        for own in group_by_person(runs):
            shown = [marker.data for run in own for marker in run.named("feedback")]
            rates = estimate_output_rates(
                [(each["target"], each["symbol"]) for each in shown], self.choices
            )
            answers, shares = list(rates), list(rates.values())
            for run in own:
                n_trials = len(run.named("feedback"))
                matrix = run.manifest.protocol.section("matrix", Matrix)
                goal = matrix.spell(run.task_data["text"])[run.task_data["n_correct_before"] :]
                for surrogate in range(N_TREES if n_trials else 0):
                    tree = Tree(tuple(matrix.typeable()), TypedLine(goal, " "))
                    for index in rng.choice(len(answers), n_trials, p=shares).tolist():
                        if tree.line.done:
                            break
                        answer = answers[index]
                        made[surrogate] += 1
                        right[surrogate] += answer == self.choices[not tree.should_select]
                        if answer is not None:
                            tree.answer(selected=answer == self.choices[0])
        return np.asarray(right / np.maximum(made, 1))
