"""Spelling by halving: a cursor's trials, whose targets depend on the answers before."""

from collections.abc import Sequence

import numpy as np

from psybci.analysis.chance import Chance, output_rates
from psybci.analysis.score import by_person
from psybci.paradigms.typing.matrix import Matrix, TypedLine
from psybci.replications.halving.paradigm import Tree
from psybci.storage.run import Run

N_TREES = 399


def tree_chance(runs: Sequence[Run], classes: Sequence[str], accuracy: float) -> Chance:
    """Each answer changes what is offered next, and with it the answer that is the target."""
    rng, (right, made) = np.random.default_rng(0), np.zeros((2, N_TREES))
    for own in by_person(runs):
        shown = [marker.data for run in own for marker in run.named("feedback")]
        rates = output_rates([(each["target"], each["symbol"]) for each in shown], classes)
        answers, shares = list(rates), list(rates.values())
        for run in own:
            matrix, n = run.manifest.protocol.section("matrix", Matrix), len(run.named("feedback"))
            goal = matrix.spell(run.task_data["text"])[run.task_data["n_correct_before"] :]
            for surrogate in range(N_TREES if n else 0):
                tree = Tree(tuple(matrix.typeable()), TypedLine(goal, " "))
                for index in rng.choice(len(answers), n, p=shares).tolist():
                    if tree.line.done:
                        break
                    made[surrogate] += 1
                    right[surrogate] += answers[index] == classes[not tree.should_select]
                    if answers[index] is not None:
                        tree.answer(selected=answers[index] == classes[0])
    return Chance.of_surrogates(right / np.maximum(made, 1), accuracy)
