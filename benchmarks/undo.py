"""Correct characters a minute with and without undo, as the speller's accuracy rises."""

import tempfile
from collections import defaultdict
from dataclasses import replace

import numpy as np
from visits import calibrated, online_score, plan_of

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
                    online_score(replace(plan, undo=model), speller) for model in (None, errors)
                )
                results[repetitions].append(
                    [
                        plain["accuracy"],
                        plain["correct_chars_per_min"],
                        undone["correct_chars_per_min"],
                    ]
                )
    print(f"Simulated; {N_PEOPLE} people, 100 selections each. Correct characters a minute")
    for repetitions, values in results.items():
        print(
            "  {} repetitions, {:.0%} right: {:.2f} without undo, {:.2f} with".format(
                repetitions, *np.mean(values, axis=0)
            )
        )


if __name__ == "__main__":
    main()
