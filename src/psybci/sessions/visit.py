"""A participant's visit: calibrate, train, spell online, score, report."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from psybci.calibration.model import Model
from psybci.calibration.model_file import load_model, save_model
from psybci.calibration.training import train
from psybci.errors import PsybciError
from psybci.progress import Progress
from psybci.sessions.plan import Plan
from psybci.sessions.recordings import open_recordings
from psybci.sessions.run_folder import MODEL_FILE, latest_model
from psybci.sessions.running import perform_run
from psybci.sessions.scoring import score_runs
from psybci.sessions.summaries import calibration_summary, score_summary
from psybci.textfiles import write_text


@dataclass
class Visit:
    """Its steps are taken one by one, so that the operator can stop between them."""

    progress: Progress
    tell: Callable[[str], None]
    calibration: list[Path] = field(default_factory=list)
    online: list[Path] = field(default_factory=list)
    model: Path | None = None
    score: dict[str, Any] | None = None
    report: Path | None = None
    _trained: Model | None = None

    def calibrate(self, plan: Plan) -> Model | None:
        """None if the run was stopped."""
        run = perform_run(plan, self.progress)
        self.calibration.append(run.folder)
        if not run.complete:
            self.tell(
                f"Calibration was stopped. Its data is kept in {run.folder}\n"
                "`psybci calibrate` trains a model on what there is."
            )
            return None
        try:
            self._trained = train(
                [run.recording(), *open_recordings(plan.earlier, self.progress)],
                plan.protocol.decoder,
                progress=self.progress,
            )
        except PsybciError as error:
            raise PsybciError(f"{error} The run is kept in {run.folder}") from error
        self.model = run.folder.with_name(f"{run.folder.name}_model.json")
        save_model(self._trained, self.model)
        self.tell(calibration_summary(self._trained))
        self._write_report(plan)
        return self._trained

    def spell(self, plan: Plan) -> None:
        """Each online run starts from the model as the run before left it."""
        runs, n_runs = [], plan.protocol.n_online_runs()
        for number in range(n_runs):
            run = perform_run(replace(plan, number=number, n_runs=n_runs), self.progress)
            runs.append(run)
            self.online.append(run.folder)
            self.model = self.model or run.folder / MODEL_FILE
            plan = plan.online(load_model(latest_model(run.folder)))
            if run.manifest.ending != "finished":
                break
        self.score = score_runs(runs)
        self._write_report(plan)
        self.tell(f"{score_summary(self.score)}\n\nRuns, model and report: {run.folder.parent}")

    def to_json(self) -> dict[str, Any]:
        return {
            "calibration": [str(folder) for folder in self.calibration],
            "online": [str(folder) for folder in self.online],
            "model": self.model and str(self.model),
            "diagnostics": self._trained and self._trained.diagnostics.model_dump(),
            "score": self.score,
            "report": self.report and str(self.report),
        }

    def _write_report(self, plan: Plan) -> None:
        first = [*self.calibration, *self.online][0]
        parts = [f"Subject {plan.subject}, protocol {plan.protocol.name}, source {plan.source}"]
        if self._trained:
            parts.append(f"CALIBRATION  {first.name}\n\n{calibration_summary(self._trained)}")
        if self.score:
            parts.append(f"ONLINE  {self.online[0].name}\n\n{score_summary(self.score)}")
        self.report = first.with_name(f"{first.name}_report.txt")
        write_text(self.report, "\n\n\n".join(parts) + "\n")
