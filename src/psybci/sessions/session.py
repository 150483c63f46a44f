"""A session with one protocol: check, calibrate, train, run online, score and report."""

import contextlib
import logging
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from psybci.acquisition.lsl.transport import use_local_lsl
from psybci.acquisition.streams.layout import EegLayout
from psybci.acquisition.streams.signal_quality import Quality
from psybci.analysis.score import Score
from psybci.analysis.scoring import list_stored_warnings, score_runs
from psybci.analysis.summaries import summarise_score
from psybci.calibration.lab_model import train_from
from psybci.calibration.model import Model
from psybci.calibration.model_file import list_decoder_warnings, load_model, save_model
from psybci.core.options import RunOptions
from psybci.core.progress import Progress
from psybci.errors import PsybciError, SourceDown, log_warnings
from psybci.framework.paradigm import PARADIGMS
from psybci.sessions.equipment.doctor import examine
from psybci.sessions.equipment.monitoring import make_resting_feed, measure_quality
from psybci.sessions.equipment.source_process import restrict_lsl_to_localhost
from psybci.sessions.frame_loop import NO_OPERATOR, RemoteOperator
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.questions import (
    COLLECT_MORE,
    GO_ON,
    REPEAT,
    STOP,
    Ask,
    Operator,
    Stopped,
    go_on,
)
from psybci.sessions.resuming import find_last_visit, load_progress
from psybci.sessions.running import perform_run, require_confirmation
from psybci.sessions.streams import VisitStreams
from psybci.sessions.windows import Result, WindowManager
from psybci.stimuli.display import NoVsync
from psybci.stimuli.opening import has_screen, start_xvfb
from psybci.storage.dataset import Dataset
from psybci.storage.models import find_latest_model, open_model
from psybci.storage.recordings import open_recordings
from psybci.storage.register.journal import locked
from psybci.storage.register.owners import note_model
from psybci.storage.register.runs import RunRecord
from psybci.storage.run import MODEL_FILE, Run, group_parts, name_model, name_report

log = logging.getLogger(__name__)

CHECK_S = 2.0
RETRY_S = 1.0
DISCARDED = "The operator discarded it, and repeated the run."


@dataclass
class Session:
    """One session: how to reach its operator, and its runs, model, score and report so far."""

    progress: Progress
    tell: Callable[[str], None]
    ask: Ask = go_on
    remote: RemoteOperator = NO_OPERATOR
    calibration: list[Run] = field(default_factory=list)
    online: list[Run] = field(default_factory=list)
    model: Path | None = None
    score: Score | None = None
    report: Path | None = None
    trained: Model | None = None
    operator: Operator = field(default_factory=Operator)
    windows: WindowManager | None = None
    streams: VisitStreams | None = None
    complete: bool = False

    def conduct(self, plan: Plan, resume: bool = False) -> None:
        """Conduct a whole session, or with `resume` what is left of the last one."""
        require_confirmation(plan)
        visit = find_last_visit(plan) if resume else datetime.now(UTC).isoformat()
        plan = replace(plan, visit=visit)
        busy = "That visit is still running in another window, so it cannot be resumed."
        # A visit that is refused leaves nothing in `out`.
        locks = Path(tempfile.gettempdir(), f"psybci-{Path.home().name}")
        with locked(locks, plan.visit, busy):
            if resume:
                found = load_progress(plan)
                plan = found.plan
                self.calibration, self.online = found.calibration, found.online
            with contextlib.closing(VisitStreams(plan)) as self.streams:
                self._conduct(plan)

    def _conduct(self, plan: Plan) -> None:
        if not self.check(plan):
            return
        with (
            contextlib.closing(WindowManager(self.remote.shown)) as self.windows,
            contextlib.suppress(Stopped),
        ):
            if not PARADIGMS[plan.protocol.paradigm].trains_model:
                self.complete = self._finish(plan, self.calibration)
            elif plan.phase == "calibration":
                model = self.calibrate_until_accepted(plan)
                if model:
                    plan = plan.online(model)
            if plan.phase == "online":
                self.run_online(plan)
        if self.calibration or self.online:
            self.write_report()

    def calibrate(self, plan: Plan, number: int = 0) -> Model | None:
        """Finish that calibration run and train on all so far, or return None if it is stopped."""
        if not self._finish(replace(plan, number=number), self.calibration):
            remedy = "Start the visit again" if plan.study else "Add --resume"
            self.tell(
                f"Calibration was stopped. Its data is kept in {self.calibration[-1].folder}\n"
                f"{remedy} to go on. "
                "`psybci calibrate` trains a model on what there is."
            )
            return None
        self.model, trained = self._keep_model(plan)
        self.trained = trained
        last = self.calibration[-1]
        log_warnings(list_decoder_warnings(trained, plan.protocol.decoder, last.markers))
        self.tell(plan.disclosure.summarise_model(trained, last.manifest.stand_in))
        if plan.disclosure.shows_figures:
            self._keep_window_alive(lambda: self.remote.judged(self.calibration, trained))
        return trained

    def run_online(self, plan: Plan, n_runs: int = 0) -> None:
        """Perform and score the online runs. Each starts from the model as the last left it."""
        n_runs = n_runs or plan.protocol.n_online_runs()
        for number in range(n_runs):
            before = [run for run in self.online if run.manifest.number <= number]
            if before:
                last = max(reversed(before), key=lambda run: run.manifest.number)
                plan = plan.online(open_model(last.folder))
            if not self._finish(replace(plan, number=number, n_runs=n_runs), self.online):
                break
        else:
            self.complete = True
        if plan.model is None or plan.model.model_info().learns:
            learnt = find_latest_model(self.online[-1].folder)
            self.model = learnt if load_model(learnt).model_info().learns else None
        self.model = self.model or self.online[0].folder / MODEL_FILE
        if plan.disclosure.shows_figures:
            score = self._keep_window_alive(lambda: score_runs(self.online))
            self.score = score
            self.tell(summarise_score(score, self.online[-1].manifest.stand_in))
            self._keep_window_alive(lambda: self.remote.judged(self.online, score))

    def ask_operator(self, question: str, answers: Sequence[str]) -> str:
        ask = self.windows.wrap_ask(self.ask) if self.windows else self.ask
        return ask(question, answers)

    def discard(self, runs: list[Run]) -> None:
        """Mark runs as excluded, and empty their list. They stay on the disk."""
        for first, *_ in group_parts(runs):
            RunRecord(first.folder).add_remark("excluded", DISCARDED)
        runs.clear()

    def to_json(self) -> dict[str, Any]:
        return {
            "calibration": [str(run.folder) for run in self.calibration],
            "online": [str(run.folder) for run in self.online],
            "complete": self.complete,
            "model": self.model and str(self.model),
            "diagnostics": self.trained and self.trained.diagnostics.to_json(),
            "score": self.score and self.score.to_json(),
            "report": self.report and str(self.report),
            "warnings": list_stored_warnings([*self.calibration, *self.online]),
        }

    def check(self, plan: Plan) -> bool:
        """Check the signal and the computer, open the streams, and return whether to go on."""
        try:
            quality = self.measure_signal(plan)
            self.check_computer(plan)
            faults = log_warnings(quality.faults() if quality else ())
            question = "\n".join(["The signal has faults.", *faults])
            if faults and self.ask(question, (STOP, GO_ON)) != GO_ON:
                return False
            if self.streams:
                self.streams.open_all(lambda: self.remote.stopping)
        except Stopped:
            return False
        return True

    def measure_signal(self, plan: Plan) -> Quality | None:
        """Return the quality of a few seconds, unless the source is our simulator."""
        self.progress("Checking the rig", 0, 1)
        if not plan.virtual:
            restrict_lsl_to_localhost(plan.source)
        if plan.source.is_simulator:
            return None
        measure = partial(self._measure_stream, plan)
        if self.remote is NO_OPERATOR:
            # At a terminal, a mistyped source should be told at once.
            quality, layout = self._keep_window_alive(measure)
        else:
            quality, layout = self._wait_for_source(plan, measure)
        plan.check_stream(layout)
        self.tell(layout.in_words())
        return quality

    def _measure_stream(self, plan: Plan) -> tuple[Quality, EegLayout]:
        feed = make_resting_feed(plan.source, plan.protocol.amplifier)
        if self.streams:
            feed = replace(feed, running=self.streams.open_source(plan))
        found = measure_quality(feed, CHECK_S)
        self.remote.streaming(feed.running)
        return found

    def check_computer(self, plan: Plan) -> None:
        """Make the doctor's checks that this plan needs. Sound is tried by the run."""
        names = ["Disk"]
        if not plan.virtual:
            names.append("LSL")
        names += plan.source.computer_checks
        if plan.display != "none":
            names.append("OpenGL")
        if plan.display == "window":
            names.append("Vsync")
        for finding in examine(plan.protocol.screen, plan.out, tuple(names)):
            if not finding.ok:
                raise PsybciError(finding.detail)

    def _keep_model(self, plan: Plan) -> tuple[Path, Model]:
        """Return the model of the calibration so far. One that is stored is never replaced."""
        last = self.calibration[-1].folder
        own = {run.manifest.id for run in self._list_usable(plan)}
        for number in count(1):
            path = name_model(last, number)
            if not path.exists():
                break
            # The visit is resumed after its verdict. A run may have been excluded since.
            stored = open_model(path)
            is_whole = own <= {origin.run for origin in stored.origins}
            dataset = Dataset.of_person(plan.out, plan.subject)
            if is_whole and not dataset.holds_excluded(stored.origins):
                return path, stored
        try:
            trained = self._keep_window_alive(lambda: self._train(plan))
        except PsybciError as error:
            raise PsybciError(f"{error} The run is kept in {last}") from error
        save_model(trained, path)
        note_model(plan.out, trained.origins)
        return path, trained

    def _list_usable(self, plan: Plan) -> list[Run]:
        ending = "trial_end" if plan.protocol.has_trials() else "eyes_open"
        return [run for run in self.calibration if run.named(ending)]

    def _train(self, plan: Plan) -> Model:
        """Train on today's runs, with the earlier ones unless they will not pool."""
        own = [run.recording() for run in self._list_usable(plan)]
        if not (own or plan.earlier):
            raise PsybciError(f"This run of {plan.protocol.name} has no trials to train on.")
        if plan.earlier:
            try:
                earlier = open_recordings(plan.earlier, self.progress)
                return train_from(
                    plan.start, [*own, *earlier], plan.protocol.decoder, progress=self.progress
                )
            except PsybciError as error:
                log.warning("The earlier runs are left out. %s", error)
        return train_from(plan.start, own, plan.protocol.decoder, progress=self.progress)

    def calibrate_until_accepted(self, plan: Plan) -> Model | None:
        """Calibrate until the operator goes on with a model, or return None if they stop."""
        number = self.calibration[-1].manifest.number if self.calibration else 0
        while model := self.calibrate(plan, number):
            # A session that is resumed after it went online has had its answer.
            answer = GO_ON if self.online else self._ask_about_model(plan, model)
            if answer == GO_ON:
                return model
            if answer == STOP:
                return None
            if answer == REPEAT:
                last = [run for run in self.calibration if run.manifest.number == number]
                self.calibration = [run for run in self.calibration if run not in last]
                self.discard(last)
            number += 1
        return None

    def _ask_about_model(self, plan: Plan, model: Model) -> str:
        first = (COLLECT_MORE, GO_ON) if model.diagnostics.needs_more else (GO_ON, COLLECT_MORE)
        return self.ask_operator(plan.disclosure.judge_model(model), (*first, REPEAT, STOP))

    def _keep_window_alive(self, work: Callable[[], Result]) -> Result:
        return self.windows.keep_alive_during(work) if self.windows else work()

    def _finish(self, plan: Plan, runs: list[Run]) -> bool:
        """Do what is left of a run, and return whether the session should go on."""
        parts = tuple(run for run in runs if run.manifest.number == plan.number)
        if parts and parts[-1].complete:
            return True
        runs.append(self.perform(replace(plan, continues=parts)))
        return runs[-1].complete

    def perform(self, plan: Plan) -> Run:
        run = partial(
            perform_run, plan, self.progress, self.remote, self.operator, self.windows, self.streams
        )
        return self._wait_for_source(plan, run)

    def _wait_for_source(self, plan: Plan, work: Callable[[], Result]) -> Result:
        """Try again while the amplifier is down, for as long as a run would wait for it."""
        patience_s = plan.protocol.amplifier.patience_s
        since = None
        try:
            while not self.remote.stopping:
                try:
                    return work()
                except SourceDown as error:
                    if since is None and patience_s:
                        log.warning("%s The visit waits for up to %g s.", error, patience_s)
                    since = since or time.monotonic()
                    if time.monotonic() - since >= patience_s:
                        raise
                    self.remote.source_down(str(error))
                    self._keep_window_alive(partial(time.sleep, RETRY_S))
        finally:
            self.remote.source_down("")
        raise Stopped

    def write_report(self) -> None:
        # Plotting takes a second to import, which a run should not wait for.
        from psybci.analysis.report.pages import write_report

        runs = [*self.calibration, *self.online]
        self.progress("Writing the report", 0, 1)
        self.report = write_report(runs, name_report(runs[0].folder), self.trained)
        self.tell(f"Runs and model: {runs[0].folder.parent}\nReport: {self.report}")


def run_demo(protocol: str, out: Path, session: Session) -> None:
    """Calibrate a simulated participant in virtual time, and show their online run."""
    # A strong responder needs few repetitions, which keeps the live part short.
    options = RunOptions(subject="demo", source="sim:strong", out=out, display="paced", seed=0)
    plan = make_plan(protocol, options)
    plan = replace(plan, protocol=plan.protocol.for_demo(), display="none")
    use_local_lsl()
    real_screen = has_screen()
    if not real_screen:
        start_xvfb(*plan.protocol.screen.size)
    model = session.calibrate(plan)
    if not model:
        return
    plan = plan.online(model)
    if real_screen:
        try:
            session.run_online(replace(plan, display="window"))
        except NoVsync:
            session.tell("This screen has no steady vsync, so the window is paced by the clock.")
    else:
        session.tell("There is no screen, so the window opens on a virtual one (Xvfb).")
    if not session.online:
        session.run_online(replace(plan, display="paced"))
    session.write_report()
