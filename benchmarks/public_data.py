"""The public recordings that benchmarks read."""

import os
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from psybci.acquisition.files import read_eeg_file
from psybci.core.recording import Recording

DATA = Path(os.environ.get("PSYBCI_DATA", Path(__file__).parents[2] / "shared" / "data"))


def people_of(*names: str) -> list[list[Recording]]:
    """Each person's runs, in the sets of those names."""
    files = sorted(path for name in names for path in (DATA / name).glob("*_eeg.*"))
    if not files:
        raise SystemExit(f"No recordings in {DATA / names[0]}. Set PSYBCI_DATA.")
    by_person = groupby(files, key=lambda path: path.name.split("_")[0])
    return [[read_eeg_file(path) for path in paths] for _, paths in by_person]


def leave_one_run_out(name: str) -> Iterator[tuple[list[Recording], Recording]]:
    """For each run of a set: the same person's other runs, and that run."""
    for runs in people_of(name):
        for test in runs:
            yield [run for run in runs if run is not test], test
