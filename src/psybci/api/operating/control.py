"""The console's state and actions. They live in the server, so the browser can come and go."""

import contextlib
import functools
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from psybci.acquisition.rig.settings import RigFile
from psybci.acquisition.sources import Source
from psybci.api.operating.form import Form
from psybci.api.operating.messages import Messages
from psybci.api.operating.people import PersonFiles, parse_answer
from psybci.api.operating.relay import conduct
from psybci.api.operating.starting import check_start
from psybci.api.operating.store import DataStore
from psybci.api.operating.traces import Traces
from psybci.api.operating.views import ParticipantQuestion, State, Step, Verdict
from psybci.console.wording import for_page, tell_where
from psybci.errors import PsybciError
from psybci.framework.questionnaire import Answer
from psybci.sessions.equipment.children import Child, Parent
from psybci.sessions.equipment.discovery import Discovered, Prompts, find_sources, survey
from psybci.sessions.equipment.monitoring import Monitor, monitoring, resting_feed
from psybci.sessions.equipment.source_process import Address
from psybci.storage.register.entries import checked_reason
from psybci.storage.register.person import id_key

CLOSE_S = 60.0
ACKNOWLEDGE_S = 10.0


class Command(BaseModel):
    """A request to act on the visit.

    `on` is what a pause is to be. `visit`, `question` and `page` say what the page was showing, so
    a request that comes late does nothing else.
    """

    kind: Literal["pause", "next", "stop", "answer", "reply"]
    visit: str
    text: str = Field(default="", max_length=2000)
    on: bool = True
    question: str = ""
    page: int = 0


class NewNote(BaseModel):
    """A request to store a note, with the person, the study and the visit that it was begun in."""

    subject: str
    simulated: bool
    text: str
    visit: str = ""


class ConsoleState:
    """The state of the console: the source, the running visit and its messages."""

    def __init__(self, out: Path, rig: Path | None) -> None:
        self.store, self.messages = DataStore(out, rig), Messages()
        self.people = PersonFiles(self.store)
        self._busy, self._reporting = threading.RLock(), threading.Lock()
        self._child: Child | None = None
        self._follower: threading.Thread | None = None
        self._traces: Traces | None = None
        self._source: Source | None = None
        self._state, self._stopping, self._n_changes = State(), False, 0
        self._verdict: Verdict | None = None
        self._decided: dict[str, str] = {}
        self._replies: dict[str, tuple[ParticipantQuestion, Answer]] = {}

    def state(self) -> State:
        state = self._state.model_copy()
        listed = self._n_changes, self.store.stamp(), state.visit, state.active
        state.step, state.revision = self._step(state), str(listed)
        state.signal = traces.view if (traces := self._traces) else None
        state.log = self.messages.lines
        return state

    def _step(self, state: State) -> Step:
        if not state.active:
            return state.step
        status = state.status
        steps: dict[Step, object] = {
            "stopping": self._stopping,
            "deciding": state.question,
            "asking": status.form,
            "no_signal": status.stalled or status.source_down,
            "paused": status.paused,
            "running": status.running,
        }
        return next((step for step, applies in steps.items() if applies), "working")

    def verdict(self) -> Verdict | None:
        """Return the last one. Its pictures are too large to go with every state."""
        return self._verdict

    def start(self, form: Form) -> None:
        """Start a visit. One that is refused leaves the state as it was."""
        with self._busy:
            self.refuse_if_active()
            # A board can have only one program, and our own simulator is on LSL while it is shown.
            self._watch(None)
            # The visit's own process gives its warnings.
            with self.messages.quiet():
                checked = check_start(self.store, form)
            form, self._source = checked.form, None if checked.plan.virtual else checked.plan.source
            self._verdict, self._stopping, self._replies = None, False, {}
            self._begin(form, checked.blind, conduct, form, checked.options)

    def _begin(
        self, form: Form, blind: bool, work: Callable[..., None], *arguments: object
    ) -> threading.Thread:
        """Give a visit its process, and return the thread that follows it to its end."""
        self._child = Child("visit", work, *arguments, daemon=False)
        self._state = State(visit=uuid.uuid4().hex, active=True, form=form, blind=blind)
        self._follower = threading.Thread(
            target=self._follow, args=(self._child, form), daemon=True
        )
        self._follower.start()
        return self._follower

    def preview(self, source: str) -> None:
        """Show a source's traces between visits."""
        with self._busy:
            self.refuse_if_active()
            self._source = Source.parse(source)
            self._watch_at_rest(self.store.forms.rig)

    def command(self, given: Command) -> None:
        """Act on the visit, and return once it has done that."""
        with self._busy:
            if not (form := self._state.form) or given.visit != self._state.visit:
                raise PsybciError("That was meant for an earlier visit, so nothing was done.")
            with self.messages.about(form.simulated, form.subject):
                if given.kind == "answer":
                    self._answer(given)
                elif given.kind == "reply":
                    self._reply(given)
                elif given.kind == "stop":
                    self._stop()
                else:
                    self._steer(given)

    def _stop(self) -> None:
        if child := self._child:
            self._stopping, self._state.question = True, None
            child.tell("stop")

    def _steer(self, given: Command) -> None:
        child = self._running_child()
        if not self._state.status.running:
            raise PsybciError("No run is under way.")
        if given.kind == "next":
            child.tell("key", ("space", f"page {given.page}"))
            return
        child.tell("pause", ("on" if given.on else "off", ""))
        self._until(lambda: self._state.status.pause == given.on or not self._state.status.running)

    def _answer(self, given: Command) -> None:
        question = self._state.question
        if earlier := self._decided.get(given.question):
            if earlier != given.text:
                raise PsybciError(f"That question has been answered already, with {earlier!r}.")
            return
        if not question or given.question != question.id or given.text not in question.answers:
            raise PsybciError("That is not an answer to any question.")
        self._decided[question.id], self._state.question = given.text, None
        self.messages.say(f"You chose: {given.text}.")
        self._running_child().tell("answer", given.text)

    def _reply(self, given: Command) -> None:
        item, key = self._state.status.form, given.question
        if key not in self._replies:
            if not item or item.key != key:
                raise PsybciError("The participant is not being asked that.")
            parse_answer(item, given.text)
            self._running_child().tell("reply", (given.text, key))
            self._until(lambda: key in self._replies)
        asked, answer = self._replies[key]
        if answer != parse_answer(asked, given.text):
            raise PsybciError("That question has another answer already. You can change it.")

    def note(self, given: NewNote) -> None:
        """Store a note with the last run of the visit that it was begun in, or with the person."""
        text = checked_reason(given.text)
        with self._busy:
            form, status = self._state.form, self._state.status
            owner = form and (self._state.visit, id_key(form.subject), form.simulated)
            is_of_visit = owner == (given.visit, id_key(given.subject), given.simulated)
            run = status.folder if is_of_visit else ""
            subject = self.people.add_note(given.subject, given.simulated, text, run)
            if is_of_visit and self._child and status.running:
                self._child.tell("note", (text, ""))
        self.tell_change(f"A note is stored on participant {subject}.", given.simulated)

    def tell_change(self, done: str, simulated: bool) -> None:
        """Say what was changed in the real study or in practice, and have the page read it."""
        with self.messages.about(simulated):
            self.messages.say(tell_where(done, simulated))
        self.changed()

    def changed(self) -> None:
        """Note that the folder has changed. The visit of someone who has withdrawn is dropped."""
        self._n_changes += 1
        form = self._state.form
        if form and self.store.has_withdrawn(form.subject, form.simulated):
            self._stop()
            if not self._state.active:
                self._state, self._verdict = State(), None
                self.messages.forget(form.simulated, form.subject)

    def find_equipment(self, source: str) -> dict[str, Any]:
        """Look for amplifiers, in a process of its own, because that opens a window."""
        with self._busy:
            self.refuse_if_active()
            self._watch(None)
            child = Child("search", search, self.store.forms.rig, source, daemon=False)
            try:
                return dict(child.expect("found"))
            finally:
                child.stop(10)

    def report(self, run: str) -> Path:
        with self._reporting, self.messages.quiet():
            return self.store.report(run, self.refuse_if_running)

    def study_report(self, design: str, simulated: bool, paper: bool) -> Path:
        with self._reporting, self.messages.quiet():
            self.refuse_if_active()
            written = self.store.study_report(design, simulated, paper)
        self.changed()
        return written

    def shut(self) -> None:
        self._source = None
        if self._child and self._follower:
            self._child.tell("stop")
            self._follower.join(CLOSE_S)
        self._watch(None)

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

    def _watch(self, connect: Any) -> None:
        if self._traces:
            self._traces.close(0 if self._child else 15)
        self._traces = Traces(connect) if connect else None

    def _watch_at_rest(self, rig: RigFile) -> None:
        feed = self._source and resting_feed(self._source, rig.amplifier)
        self._watch(feed and functools.partial(monitoring, feed))

    def _watch_between_visits(self) -> None:
        # The traces are only an aid, and the next run tells what is wrong with the rig.
        with contextlib.suppress(PsybciError):
            self._watch_at_rest(self.store.forms.rig)

    def _follow(self, child: Child, form: Form) -> None:
        ending: dict[str, Any] = {"step": "failed"}
        with self.messages.about(form.simulated, form.subject):
            started = f"Started {form.design or form.protocol} with participant {form.subject}."
            self.messages.say(tell_where(started, form.simulated))
            try:
                while (message := child.poll(1.0))[0] != "done":
                    self._take(*message)
                ending["step"] = "finished" if message[1] else "stopped"
            except PsybciError as error:
                self.messages.say(str(error), "error")
                ending["failure"] = str(error)
            finally:
                child.stop(10)
                self._watch_between_visits()
                over = {"running": False, "form": None, "paused": False, "stalled": False}
                ending |= {"status": self._state.status.model_copy(update=over), "question": None}
                self._state = self._state.model_copy(update=ending | {"active": False})
                self._child = None
            with contextlib.suppress(PsybciError):
                self.changed()

    def _take(self, kind: str, value: Any) -> None:
        state = self._state
        if kind == "said":
            self.messages.say(value)
        elif kind == "address":
            self._watch(value and functools.partial(self._tapping, value))
        elif kind == "verdict":
            self._verdict, state.verdict = value, value.id
        elif kind == "answered":
            self._replies[value[0].key] = value
            state.n_answers += 1
        elif kind in ("status", "question", "steps"):
            setattr(state, kind, value)

    def _tapping(self, address: Address) -> contextlib.closing[Monitor]:
        return contextlib.closing(Monitor(address.connect(), address.corrections.mains_hz))


def search(parent: Parent, rig: RigFile, source: str) -> None:
    """Tell the amplifiers that answer, and for the chosen or only one what the rig file needs."""
    sources, found = [asdict(each) for each in find_sources()], Discovered()
    try:
        found = survey(rig, source or None, Prompts())
    except PsybciError as error:
        found.notes.append(str(error))
    notes = [for_page(note) for note in found.notes]
    parent.tell("found", {"sources": sources, "values": found.values, "notes": notes})
