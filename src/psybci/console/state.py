"""The console's state and actions. They live in the server, so the browser can come and go."""

import contextlib
import functools
import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from psybci.acquisition.rig.settings import RigFile
from psybci.acquisition.sources import Source
from psybci.console.data_store import DataStore, tell_where
from psybci.console.form import Form
from psybci.console.schema import Item, Message, State, Step, StoredAnswer
from psybci.console.traces import Traces
from psybci.console.visit_process import conduct
from psybci.equipment.children import Child, Parent
from psybci.equipment.discovery import Discovered, Prompts, find_sources, survey
from psybci.equipment.monitoring import Monitor, monitoring, resting_feed
from psybci.equipment.simulation import gives_simulated_eeg
from psybci.equipment.source_process import Address
from psybci.errors import PsybciError
from psybci.io.stored import now_in_words
from psybci.paradigms.framework.questionnaire import MAX_TEXT, Answer
from psybci.register.entries import Answered, checked_reason
from psybci.register.practice import list_obeyed, read_refusals
from psybci.register.runs import RunRecord
from psybci.register.study import Register
from psybci.register.visit_log import Response, VisitLog
from psybci.sessions.plan import make_plan
from psybci.sessions.running import require_confirmation
from psybci.studies.design import load_design
from psybci.studies.runner import StudyVisit

CLOSE_S = 60.0
ACKNOWLEDGE_S = 10.0
MAX_MESSAGES = 500


class Command(BaseModel):
    """A request to act on the visit.

    `on` is what a pause is to be. `visit`, `question` and `page` say what the page was showing, so
    a request that comes late does nothing else. Without them, it is for whatever is there.
    `simulated` tells that a note between visits is for the rehearsal.
    """

    kind: Literal["preview", "pause", "next", "stop", "note", "answer", "reply", "correct"]
    text: str = Field(default="", max_length=2000)
    on: bool | None = None
    visit: str = ""
    question: str = ""
    page: int | None = None
    subject: str = ""
    simulated: bool = False


class ConsoleState(logging.Handler):
    """The state of the console: the source, the running visit and its messages."""

    def __init__(self, out: Path, rig: Path | None) -> None:
        super().__init__()
        self.store = DataStore(out, rig)
        self._busy, self._reporting, self._quiet = (
            threading.RLock(),
            threading.Lock(),
            threading.local(),
        )
        self._child: Child | None = None
        self._follower: threading.Thread | None = None
        self._traces: Traces | None = None
        self._source: Source | None = None
        # The folder that takes the present visit.
        self._out = self.store.out
        self._state, self._stopping, self._n_changes = State(), False, 0
        self._verdict: dict[str, Any] | None = None
        self._decided: dict[str, str] = {}
        self._responses: dict[str, tuple[VisitLog, Response]] = {}

    def state(self) -> State:
        state = self._state
        listed = self._n_changes, self.store.stamp(), bool(self._child), bool(state.question)
        now = {"active": bool(self._child), "signal": self._traces and self._traces.view}
        return state.model_copy(update=now | {"step": self._step(), "revision": str(listed)})

    def _step(self) -> Step:
        state, status = self._state, self._state.status
        if not self._child:
            if state.failed:
                return "failed" if state.steps else "refused"
            return (
                "idle"
                if not state.result
                else "finished"
                if state.result["complete"]
                else "stopped"
            )
        steps: dict[Step, object] = {
            "stopping": self._stopping,
            "deciding": state.question,
            "asking": status.form,
            "no_signal": status.stalled or status.source_down,
            "paused": status.paused,
            "running": status.running,
        }
        return next((step for step, applies in steps.items() if applies), "working")

    def verdict(self) -> dict[str, Any] | None:
        """The last one. Its pictures are too large to go with every state."""
        return self._verdict

    def start(self, form: Form) -> None:
        with self._busy:
            self.refuse_if_active()
            self._state = State(visit=uuid.uuid4().hex, form=form, failed=True, log=self._state.log)
            self._verdict, self._stopping, self._responses = None, False, {}
            simulated = self.is_simulated(form.source) or form.simulated
            form = form.model_copy(update={"simulated": simulated})
            self._out = self.store.visits_register(simulated, form.resume).root
            options = form.options(self.store.out, self.store.forms.rig_path)
            options = replace(options, out=self._out)
            # The visit's own process gives its warnings.
            with self.quiet():
                study = None
                if form.design:
                    study = StudyVisit(load_design(form.design), options, simulated)
                    plans = study.plans
                else:
                    plans = [make_plan(form.protocol, options, simulated=simulated)]
            for plan in plans:
                require_confirmation(plan)
            self._source = None if plan.virtual else plan.source
            state, state.form = self._state, form.model_copy(update={"subject": plan.subject})
            state.simulated, state.blind = simulated, bool(study and study.blind)
            started = f"Started {form.design or form.protocol} with participant {plan.subject}."
            self.log("said", tell_where(started, simulated))
            # A board can have only one program at a time.
            self._watch(None)
            self._child, state.failed = Child("visit", conduct, form, options, daemon=False), False
            self._follower = threading.Thread(target=self._follow, args=(self._child,), daemon=True)
            self._follower.start()

    def is_simulated(self, source: str = "") -> bool:
        """Return whether a visit with this source would be a rehearsal, if it were started now."""
        chosen = Source.parse(source or self.store.forms.rig.source or "sim")
        with self._busy:
            # The traces of our own simulator are on LSL too, and would be taken for the source.
            own = self._source and self._source.kind in ("sim", "file")
            if chosen.kind == "lsl" and own and not self._child:
                self._source = None
                self._watch(None)
        return gives_simulated_eeg(chosen)

    def command(self, given: Command) -> None:
        """It returns once the visit has done it."""
        with self._busy:
            if given.kind == "preview":
                self.refuse_if_active()
                self._source = Source.parse(given.text or self.store.forms.rig.source or "sim")
                self._watch_at_rest()
            elif given.kind == "note":
                self._note(given)
            elif given.visit not in ("", self._state.visit):
                raise PsybciError("That was meant for an earlier visit, so nothing was done.")
            elif given.kind == "correct":
                self._correct(given)
            elif given.kind == "answer":
                self._answer(given)
            elif given.kind == "reply":
                self._reply(given)
            elif given.kind != "stop" or self._child or not given.visit:
                self._steer(given)

    def _steer(self, given: Command) -> None:
        child, status = self._running_child(), self._state.status
        if given.kind == "stop":
            self._stopping, self._state.question = True, None
            child.tell("stop")
        elif not status.running:
            raise PsybciError("No run is under way.")
        elif given.kind == "next":
            child.tell("key", ("space", "" if given.page is None else f"page {given.page}"))
        else:
            on = not status.pause if given.on is None else given.on
            child.tell("pause", ("on" if on else "off", ""))
            self._until(lambda: self._state.status.pause == on or not self._state.status.running)

    def _answer(self, given: Command) -> None:
        question = self._state.question
        if earlier := self._decided.get(given.question):
            if earlier != given.text:
                raise PsybciError(f"That question has been answered already, with {earlier!r}.")
            return
        if (
            not question
            or given.question not in ("", question.id)
            or given.text not in question.answers
        ):
            raise PsybciError("That is not an answer to any question.")
        self._decided[question.id], self._state.question = given.text, None
        if self._source and self._source.kind != "lsl":
            self._watch(None, wait_s=15)
        self.log("said", f"You chose: {given.text}.")
        self._running_child().tell("answer", given.text)

    def _reply(self, given: Command) -> None:
        item = self._state.status.form
        key = given.question or (item.key if item else "")
        if key not in self._responses:
            if not item or item.key != key:
                raise PsybciError("The participant is not being asked that.")
            _parsed(item, given.text)
            self._running_child().tell("reply", (given.text, key))
            self._until(lambda: key in self._responses)
        stored = next(each for each in self._state.answers if each.item.key == key)
        if self._responses[key][1].answer != _parsed(stored.item, given.text):
            raise PsybciError("That question has another answer already. You can change it.")

    def _correct(self, given: Command) -> None:
        if given.question not in self._responses:
            raise PsybciError("There is no such answer in this visit.")
        item = next(each.item for each in self._state.answers if each.item.key == given.question)
        log, response = self._responses[given.question]
        response = response.model_copy(update={"answer": _parsed(item, given.text)})
        entry = Answered(visit=log.id, response=response, reason="The operator corrected it.")
        self._answered(item, Register(self._out).log_visit(log, entry), response)
        self.log("said", tell_where("The answer is changed.", log.simulated))

    def _note(self, given: Command) -> None:
        """It is kept with the visit's last run, or else with the participant."""
        text, state = checked_reason(given.text), self._state
        own = (
            state.form.subject
            if (state.form and state.steps) or (self._child and state.form)
            else ""
        )
        subject = own if self._child else given.subject or own
        if not subject:
            raise PsybciError("Choose a participant, so that the note has somewhere to go.")
        simulated = state.simulated if self._child else given.simulated
        if subject == own and simulated == state.simulated and state.status.folder:
            RunRecord(Path(state.status.folder)).add_remark("note", text)
        else:
            self.store.records_register(simulated).note(subject, text)
        if self._child and state.status.running:
            self._child.tell("note", (text, ""))
        self.log("note", tell_where(f"Note on participant {subject}: {text}", simulated))
        self.changed()

    def changed(self) -> None:
        """The study's folder has changed. A visit of someone who has withdrawn stops."""
        self._n_changes += 1
        form, child = self._state.form, self._child
        if not (child and form):
            return
        obeyed = list_obeyed(Register(self._out), form.simulated)
        if read_refusals(obeyed, form.subject).consent == "withdrawn":
            self._stopping, self._state.question = True, None
            child.tell("stop")

    def find_equipment(self, source: str) -> dict[str, Any]:
        """In a process of its own, because it opens a window."""
        with self._busy:
            self.refuse_if_active()
            self._watch(None)
            child = Child("search", search, self.store.forms.rig, source, daemon=False)
            try:
                return dict(child.expect("found"))
            finally:
                child.stop(10)

    def report(self, run: str) -> Path:
        with self._reporting:
            return self.store.report(run, self.refuse_if_running)

    def study_report(self, design: str = "", simulated: bool = False, paper: bool = False) -> Path:
        with self._reporting, self.quiet():
            self.refuse_if_active()
            return self.store.study_report(design, simulated, paper)

    def shut(self) -> None:
        self._source = None
        if self._child and self._follower:
            self._child.tell("stop")
            self._follower.join(CLOSE_S)
        self._watch(None)

    @contextlib.contextmanager
    def quiet(self) -> Iterator[None]:
        """This thread's warnings stay out of the log, as the page shows them where they belong."""
        self._quiet.on = True
        try:
            yield
        finally:
            self._quiet.on = False

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(self._quiet, "on", False):
            self.log("warning", record.getMessage())

    def log(self, kind: Literal["said", "note", "warning", "error"], text: str) -> None:
        """A warning that comes again at once only gets a new time."""
        log = self._state.log
        again = kind == "warning" and bool(log) and log[-1].text == text
        new = Message(time=now_in_words(), kind=kind, text=text)
        self._state.log = [*log[-MAX_MESSAGES : len(log) - again], new]

    def refuse_if_active(self) -> None:
        if self._child:
            raise PsybciError(
                "A visit is running, and its screen must not be disturbed. Wait, or stop it."
            )

    def refuse_if_running(self) -> None:
        if not self._state.question:
            self.refuse_if_active()

    def _running_child(self) -> Child:
        if not (child := self._child):
            raise PsybciError("No visit is running.")
        return child

    def _until(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + ACKNOWLEDGE_S
        while not done():
            if time.monotonic() > deadline or not (self._child or done()):
                raise PsybciError("The visit did not confirm that. See whether it was done.")
            time.sleep(0.02)

    def _watch(self, connect: Any, wait_s: float = 0.0) -> None:
        if self._traces:
            self._traces.close(wait_s if self._child else 15)
        self._traces = Traces(connect) if connect else None

    def _watch_at_rest(self) -> None:
        with contextlib.suppress(PsybciError):
            feed = self._source and resting_feed(self._source, self.store.forms.rig.amplifier)
            self._watch(feed and functools.partial(monitoring, feed))

    def _follow(self, child: Child) -> None:
        try:
            while (message := child.poll(1.0))[0] != "done":
                self._take(*message)
            self._state.result = message[1]
        except PsybciError as error:
            self.log("error", str(error).partition("\nAdd --resume")[0])
            self._state.failed = True
        finally:
            child.stop(10)
            self._watch_at_rest()
            over = {"running": False, "form": None, "paused": False, "stalled": False}
            self._state.status = self._state.status.model_copy(update=over)
            self._child, self._state.question = None, None

    def _take(self, kind: str, value: Any) -> None:
        if kind == "said":
            self.log("said", value)
        elif kind == "address":
            self._watch(value and functools.partial(self._tapping, value))
        elif kind == "verdict":
            self._verdict, self._state.n_verdicts = value, self._state.n_verdicts + 1
        elif kind == "answered":
            self._answered(*value)
        elif kind in ("status", "question", "steps"):
            if kind == "question":
                self._watch_at_rest()
            setattr(self._state, kind, value)

    def _answered(self, item: Item, log: VisitLog, response: Response) -> None:
        shown = "skipped" if response.answer is None else str(response.answer)
        new = StoredAnswer(item=item, shown="stored" if self._state.blind else shown)
        answers = {each.item.key: each for each in (*self._state.answers, new)}
        self._state.answers = list(answers.values())
        self._responses[item.key] = log, response

    def _tapping(self, address: Address) -> contextlib.closing[Monitor]:
        return contextlib.closing(Monitor(address.connect(), address.corrections.mains_hz))


def _parsed(item: Item, text: str) -> Answer:
    """An empty text skips the question."""
    if item.kind == "text" or not text:
        return text[:MAX_TEXT].strip() or None
    if not (fitting := [value for value in item.values if str(value) == text]):
        raise PsybciError(f"{text!r:.40} is not one of that question's answers.")
    return fitting[0]


def search(parent: Parent, rig: RigFile, source: str) -> None:
    """The amplifiers that answer, and for the chosen or only one what the rig file should say."""
    sources, found = [asdict(each) for each in find_sources()], Discovered()
    try:
        found = survey(rig, source or None, Prompts())
    except PsybciError as error:
        found.notes.append(str(error))
    parent.tell("found", {"sources": sources, **asdict(found)})
