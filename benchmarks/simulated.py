"""Whole sessions in virtual time, as a user runs them, over several simulated people."""

import json
import subprocess
import sys
import tempfile
import time

import numpy as np

PEOPLE = {
    "p300-rowcol --source sim:strong": 5,
    "p300-rowcol": 10,
    "p300-rowcol --source sim:weak": 5,
    "p300-rowcol --source sim:none": 10,
    "ssvep-keypad": 5,
    "ssvep-keypad --source sim:weak": 5,
    "ssvep-keypad --source sim:none": 5,
    "ssvep-keypad --no-calibration": 5,
    "chen2015": 3,
    "cheng2002": 5,
    "middendorf2000": 5,
}


def session(arguments: str, person: int, out: str) -> tuple[dict, float]:
    command = [sys.executable, "-m", "psybci", "session", *arguments.split(), "--display", "none"]
    command += ["--subject", f"b{person}", "--seed", str(person), "--out", out, "--json"]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, check=True)
    return json.loads(done.stdout), time.perf_counter() - start


def main() -> None:
    print("All simulated.")
    for arguments, n_people in PEOPLE.items():
        with tempfile.TemporaryDirectory() as out:
            results, seconds = zip(
                *(session(arguments, i, out) for i in range(n_people)), strict=True
            )
        right, made, timeouts, itr, false, idle_s = (
            sum(result["score"][key] or 0 for result in results)
            for key in (
                "n_correct",
                "n_selections",
                "n_timeouts",
                "itr_bits_per_min",
                "false_activations",
                "idle_s",
            )
        )
        found = [result["diagnostics"] or {} for result in results]
        parts = [
            f"{right} of {made} right",
            f"{timeouts} timeouts",
            f"{itr / n_people:.1f} bit/min",
        ]
        if areas := [each["auc"] for each in found if "auc" in each]:
            parts.append(f"AUC {min(areas):.2f}-{max(areas):.2f}")
        if idle_s:
            parts.append(f"{60 * false / idle_s:.1f} false activations a minute")
        parts.append(f"{sum(each.get('above_chance') is False for each in found)} called chance")
        parts.append(f"{np.median(seconds):.1f} s to run (longest {max(seconds):.1f})")
        print(f"{arguments}, {n_people} people: {'; '.join(parts)}", flush=True)


if __name__ == "__main__":
    main()
