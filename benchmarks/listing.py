"""Time to list a study of ever more people, beside only reading each of its manifests."""

import json
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from tables import show

from psybci import api
from psybci.storage.dataset import Dataset

SETTINGS = ["calibration.text=ab", "calibration.repetitions=2"]


def make_study(run: Path, folder: Path, n_people: int) -> None:
    """Give each person a record, and two runs that have only a manifest."""
    manifest = json.loads((run / "manifest.json").read_bytes())
    for number in range(n_people):
        api.participant(str(number), out=folder, consent="given")
        for name in "ab":
            own = folder / f"sub-{number}" / name
            own.mkdir()
            changed = {"subject": str(number), "id": f"{number}{name}"}
            (own / "manifest.json").write_text(json.dumps(manifest | changed))


def measure(work: Callable[[Path], object], folder: Path) -> float:
    start = time.perf_counter()
    work(folder)
    return time.perf_counter() - start


def read_manifests(folder: Path) -> list[object]:
    return [json.loads(file.read_bytes()) for file in folder.rglob("manifest.json")]


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        run = api.run("p300-rowcol", out=Path(scratch, "one"), display="none", settings=SETTINGS)
        for n_people in (100, 400, 1600):
            folder = Path(scratch, str(n_people))
            make_study(Path(run["run"]), folder, n_people)
            seconds = [measure(work, folder) for work in (Dataset, read_manifests)]
            rows.append((n_people, *(f"{1e3 * each / n_people:.2f}" for each in seconds)))
            shutil.rmtree(folder)
    show(["People", "Listing a study, ms a person", "`rglob` and `json.loads` (peer)"], rows)


if __name__ == "__main__":
    main()
