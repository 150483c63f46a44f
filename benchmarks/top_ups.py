"""The size and the AUC of a simulated person's model, which is topped up every day for a year."""

import tempfile
from pathlib import Path

from tables import show
from visits import plan_of

from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.lab_model import train_from
from psybci.calibration.model_file import load_model, save_model
from psybci.calibration.training import train
from psybci.core.recording import Recording
from psybci.errors import quietly
from psybci.sessions.running import perform_run

CHECK = ("calibration.text=the", "calibration.repetitions=5")
SHOWN = (1, 2, 3, 30, 365)


def record(out: str, day: int, *overrides: str) -> Recording:
    plan = plan_of("p300-rowcol", 1, out, "refresh_hz=30", "sfreq=100", *overrides, seed=day)
    return perform_run(plan).recording()


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as out, quietly():
        file, unseen = Path(out, "model.json"), record(out, 0)
        settings = plan_of("p300-rowcol", 1, out).protocol.decoder
        model = train([record(out, 1)], settings)
        for day in range(1, SHOWN[-1] + 1):
            if day > 1:
                model = train_from(load_model(file), [record(out, day, *CHECK)], settings)
            save_model(model, file)
            if day in SHOWN:
                auc = evaluate_model(model, [unseen])["auc"]
                rows.append((day, f"{file.stat().st_size / 1e3:.1f}", f"{auc:.3f}"))
    show(["Day (simulated)", "The model's file, kB", "AUC on another calibration"], rows)


if __name__ == "__main__":
    main()
