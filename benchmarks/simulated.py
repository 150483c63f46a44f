"""Whole sessions in virtual time, as a user runs them, over several simulated people."""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np

PEOPLE = {"sim:strong": 5, "sim": 10, "sim:weak": 5, "sim:none": 10}


def session(source: str, person: int, out: str) -> tuple[dict, float]:
    command = [sys.executable, "-m", "psybci", "session", "p300-rowcol", "--display", "none"]
    command += ["--source", source, "--subject", f"b{person}", "--seed", str(person)]
    start = time.perf_counter()
    done = subprocess.run([*command, "--out", out, "--json"], capture_output=True, check=True)
    return json.loads(done.stdout), time.perf_counter() - start


def main() -> None:
    print("All simulated. Chance is 2.8%.")
    for source, n_people in PEOPLE.items():
        with tempfile.TemporaryDirectory() as out:
            results, seconds = zip(*(session(source, i, out) for i in range(n_people)), strict=True)
        areas = [result["diagnostics"]["auc"] for result in results]
        passed = sum(result["diagnostics"]["above_chance"] for result in results)
        right, made, accuracy, itr = (
            [result["score"][key] for result in results]
            for key in ("n_correct", "n_selections", "accuracy", "itr_bits_per_min")
        )
        print(
            f"{source:11} AUC {min(areas):.2f}-{max(areas):.2f}; {passed} of {n_people} above "
            f"chance; {sum(right)} of {sum(made)} right (lowest {min(accuracy):.0%}); "
            f"{np.mean(itr):.1f} bit/min; {np.median(seconds):.1f} s (longest {max(seconds):.1f})"
        )


if __name__ == "__main__":
    main()
