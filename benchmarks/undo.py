"""Correct characters a minute with and without undo, as the speller's accuracy rises."""

import tempfile
from collections import defaultdict
from dataclasses import replace

import numpy as np
from tables import show
from visits import calibrated, online_score, plan_of

from psybci.paradigms.errp.undo import UndoModel

TEXT = "the quick brown fox jumps over the lazy dog " * 3
N_PEOPLE = 3


def main() -> None:
    results = defaultdict(list)
    for person in range(N_PEOPLE):
        with tempfile.TemporaryDirectory() as out:
            speller = calibrated(plan_of("p300-rowcol", person, out))
            errors = calibrated(
                plan_of("buttfield2006", person, out, "channels=", "decoder.name=ensemble")
            ).model
            for repetitions in (2, 3, 4, 8):
                # Feedback this brief makes undo wait for its verdict.
                brief = (
                    f"online.repetitions={repetitions}",
                    "feedback_s=0.3",
                    "max_selections=100",
                )
                plan = plan_of("p300-rowcol", person, out, *brief, text=TEXT)
                plain, undone = (
                    online_score(replace(plan, undo=model), speller)
                    for model in (None, UndoModel(errors, plan.protocol))
                )
                results[repetitions].append(
                    [
                        plain["accuracy"],
                        plain["correct_chars_per_min"],
                        undone["correct_chars_per_min"],
                    ]
                )
    means = {count: np.mean(values, axis=0) for count, values in results.items()}
    show(
        [
            f"Simulated, {N_PEOPLE} people with 100 selections each",
            "Accuracy",
            "Right characters a minute",
            "With undo",
        ],
        (
            [f"{count} repetitions", f"{a:.0%}", f"{b:.2f}", f"{c:.2f}"]
            for count, (a, b, c) in means.items()
        ),
    )


if __name__ == "__main__":
    main()
