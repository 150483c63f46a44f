"""What the operator fills in to start a visit."""

from pathlib import Path

from pydantic import BaseModel

from psybci.sessions.options import RunOptions


class Form(BaseModel):
    """The console's form that starts a visit.

    With a `design`, it is that participant's next visit, and `protocol` is not used. With
    `simulated`, it is practice, which takes only simulated EEG. Otherwise it takes only real EEG.
    With `answers_by_hand`, the operator answers a simulated participant's questions. `resumes` is
    the id of the unfinished visit to go on with.
    """

    subject: str
    simulated: bool
    protocol: str = ""
    design: str = ""
    model: str = ""
    earlier: tuple[str, ...] = ()
    undo: str = ""
    no_calibration: bool = False
    start_from: str = ""
    recheck: bool = False
    source: str = ""
    display: str = "window"
    text: str = ""
    settings: str = ""
    accept_flicker: bool = False
    resumes: str = ""
    answers_by_hand: bool = True

    def _start(self, out: Path) -> Path | None:
        """A run's model is named from the study's folder, and a lab model as it was typed."""
        if not self.start_from:
            return None
        return out / self.start_from if (out / self.start_from).exists() else Path(self.start_from)

    def options(self, out: Path, rig: Path | None) -> RunOptions:
        return RunOptions(
            subject=self.subject,
            source=self.source,
            rig=rig,
            out=out,
            display=self.display,
            text=self.text or None,
            model=out / self.model if self.model else None,
            earlier=[out / run for run in self.earlier],
            undo=out / self.undo if self.undo else None,
            no_calibration=self.no_calibration,
            start_from=self._start(out),
            recheck=self.recheck,
            settings=[line for line in self.settings.splitlines() if line.strip()],
            accept_flicker=self.accept_flicker,
            accepted_by="ticked in the console",
        )
