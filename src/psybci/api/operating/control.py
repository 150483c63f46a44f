"""The control of visits and equipment: each gets a process, which is followed to its end."""

import contextlib
import functools
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, Literal

from pydantic import BaseModel, Field

from psybci.acquisition.rig.settings import RigFile
from psybci.api.operating.messages import Messages
from psybci.api.operating.people import PersonFiles, parse_answer
from psybci.api.operating.relay import conduct_visit
from psybci.api.operating.starting import check_start
from psybci.api.operating.store import DataStore
from psybci.api.operating.traces import Traces
from psybci.api.operating.views import Form, ParticipantQuestion, Step, Verdict, VisitState, Worded
from psybci.errors import PsybciError
from psybci.framework.questionnaire import Answer
from psybci.sessions.equipment.children import Child, Parent
from psybci.sessions.equipment.discovery import Discovered, Prompts, find_sources, survey
from psybci.sessions.equipment.monitoring import Monitor, make_resting_feed, monitoring
from psybci.sessions.equipment.source_process import Address
from psybci.sessions.sources import Source
from psybci.storage.register.entries import validate_reason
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


class VisitControl:
    """The one visit that may run at a time, and the source's traces during and between visits."""

    def __init__(self, store: DataStore, messages: Messages) -> None:
        self._store, self._messages = store, messages
        self._busy = threading.RLock()
        self._child: Child | None = None
        self._follower: threading.Thread | None = None
        self._traces: Traces | None = None
        self._source: Source | None = None
        self._state = VisitState()
        self._stopping = False
        self._decided: dict[str, str] = {}
        self._replies: dict[str, tuple[ParticipantQuestion, Answer]] = {}
        # Its pictures are too large to go with every state.
        self.verdict: Verdict | None = None

    def describe(self) -> VisitState:
        state, traces = self._state.model_copy(), self._traces
        if state.active:
            state.step = self._find_step(state)
        state.signal = traces.view if traces else None
        return state

    def _find_step(self, state: VisitState) -> Step:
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

    def start(self, form: Form) -> None:
        """Start a visit. One that is refused leaves the state as it was."""
        with self._busy:
            self.refuse_if_active()
            # A board can have only one program, and our own simulator is on LSL while it is shown.
            self._watch(None)
            # The visit's own process gives its warnings.
            with self._messages.quiet():
                checked = check_start(self._store, form)
            self._source = None if checked.plan.virtual else checked.plan.source
            self.verdict, self._stopping, self._replies = None, False, {}
            self.spawn(checked.form, checked.blind, conduct_visit, checked.form, checked.options)

    def spawn(
        self, form: Form, blind: bool, work: Callable[..., None], *arguments: object
    ) -> threading.Thread:
        """Give a visit its process, and return the thread that follows it to its end."""
        with self._busy:
            self._child = Child("visit", work, *arguments, daemon=False)
            self._state = VisitState(visit=uuid.uuid4().hex, active=True, form=form, blind=blind)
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
            self._watch_at_rest()

    def command(self, given: Command) -> None:
        """Act on the visit, and return once it has done that."""
        with self._busy:
            form = self._state.form
            if not form or given.visit != self._state.visit:
                raise PsybciError("That was meant for an earlier visit, so nothing was done.")
            with self._messages.about(form.simulated, form.subject):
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
        child = self._require_child()
        if not self._state.status.running:
            raise PsybciError("No run is under way.")
        if given.kind == "next":
            child.tell("key", ("space", f"page {given.page}"))
            return
        child.tell("pause", ("on" if given.on else "off", ""))
        self._wait_until(
            lambda: self._state.status.pause == given.on or not self._state.status.running
        )

    def _answer(self, given: Command) -> None:
        question = self._state.question
        if earlier := self._decided.get(given.question):
            if earlier != given.text:
                raise PsybciError(f"That question has been answered already, with {earlier!r}.")
            return
        if not question or given.question != question.id or given.text not in question.answers:
            raise PsybciError("That is not an answer to any question.")
        self._decided[question.id], self._state.question = given.text, None
        self._messages.say(f"You chose: {given.text}.")
        self._require_child().tell("answer", given.text)

    def _reply(self, given: Command) -> None:
        item, key = self._state.status.form, given.question
        if key not in self._replies:
            if not item or item.key != key:
                raise PsybciError("The participant is not being asked that.")
            parse_answer(item, given.text)
            self._require_child().tell("reply", (given.text, key))
            self._wait_until(lambda: key in self._replies)
        asked, answer = self._replies[key]
        if answer != parse_answer(asked, given.text):
            raise PsybciError("That question has another answer already. You can change it.")

    def add_note(self, subject: str, simulated: bool, text: str, visit: str) -> str:
        """Store a note with that visit's last run, or else with the person. Return their id."""
        text = validate_reason(text)
        with self._busy:
            form, status = self._state.form, self._state.status
            owner = form and (self._state.visit, id_key(form.subject), form.simulated)
            is_of_visit = owner == (visit, id_key(subject), simulated)
            run = status.folder if is_of_visit else ""
            known = PersonFiles(self._store).add_note(subject, simulated, text, run)
            if is_of_visit and self._child and status.running:
                self._child.tell("note", (text, ""))
        return known

    def drop_if_withdrawn(self) -> None:
        """Stop the visit of someone who has withdrawn, and forget it once it is over."""
        form = self._state.form
        if form and self._store.has_withdrawn(form.subject, form.simulated):
            self._stop()
            if not self._state.active:
                self._state, self.verdict = VisitState(), None
                self._messages.forget(form.simulated, form.subject)

    def find_equipment(self, source: str) -> dict[str, Any]:
        """Look for amplifiers, in a process of its own, because that opens a window."""
        with self._busy:
            self.refuse_if_active()
            self._watch(None)
            child = Child("search", _search, self._store.forms.rig, source, daemon=False)
            try:
                return dict(child.expect("found"))
            finally:
                child.stop(10)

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

    def _require_child(self) -> Child:
        if not (child := self._child):
            raise PsybciError("No visit is running.")
        return child

    def _wait_until(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + ACKNOWLEDGE_S
        while not done():
            if time.monotonic() > deadline or not (self._child or done()):
                raise PsybciError("The visit did not confirm that. See whether it was done.")
            time.sleep(0.02)

    def _watch(self, connect: Any) -> None:
        if self._traces:
            self._traces.close(0 if self._child else 15)
        self._traces = Traces(connect) if connect else None

    def _watch_at_rest(self) -> None:
        amplifier = self._store.forms.rig.amplifier
        feed = self._source and make_resting_feed(self._source, amplifier)
        self._watch(feed and functools.partial(monitoring, feed))

    def _follow(self, child: Child, form: Form) -> None:
        ending: dict[str, Any] = {"step": "failed"}
        with self._messages.about(form.simulated, form.subject):
            started = f"Started {form.design or form.protocol} with participant {form.subject}."
            self._messages.say_done(started, form.simulated, form.subject)
            try:
                kind, value = child.poll(1.0)
                while kind != "done":
                    self._take(kind, value)
                    kind, value = child.poll(1.0)
                ending["step"] = "finished" if value else "stopped"
            except PsybciError as error:
                self._messages.say(str(error), "error")
                ending["failure"] = str(error)
            finally:
                child.stop(10)
                # The traces are only an aid, and the next run tells what is wrong with the rig.
                with contextlib.suppress(PsybciError):
                    self._watch_at_rest()
                over = {"running": False, "form": None, "paused": False, "stalled": False}
                ending |= {"status": self._state.status.model_copy(update=over), "question": None}
                self._state = self._state.model_copy(update=ending | {"active": False})
                self._child = None
            with contextlib.suppress(PsybciError):
                self.drop_if_withdrawn()

    def _take(self, kind: str, value: Any) -> None:
        state = self._state
        if kind == "said":
            self._messages.say(value)
        elif kind == "address":
            self._watch(value and functools.partial(_tap, value))
        elif kind == "verdict":
            self.verdict, state.verdict = value, value.id
        elif kind == "answered":
            self._replies[value[0].key] = value
            state.n_answers += 1
        elif kind in ("status", "question", "steps"):
            setattr(state, kind, value)


def _tap(address: Address) -> contextlib.closing[Monitor]:
    return contextlib.closing(Monitor(address.connect(), address.corrections.mains_hz))


def _search(parent: Parent, rig: RigFile, source: str) -> None:
    """Tell the amplifiers that answer, and for the chosen or only one what the rig file needs."""
    sources = [asdict(each) for each in find_sources()]
    try:
        found = survey(rig, source or None, Prompts())
    except PsybciError as error:
        found = Discovered(notes=[str(error)])
    notes = [Worded(note) for note in found.notes]
    parent.tell("found", {"sources": sources, "values": found.values, "notes": notes})
