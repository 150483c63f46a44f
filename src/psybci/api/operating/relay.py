"""A visit in a process of its own, steered through a pipe. The frame loop never waits for it."""

import queue
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from psybci.analysis.score import Score
from psybci.analysis.task import TASKS
from psybci.api.operating.people import describe_question
from psybci.api.operating.pictures import describe_verdict, sketch
from psybci.api.operating.views import Form, OperatorQuestion, ParticipantQuestion, Status
from psybci.calibration.model import Model
from psybci.core.events import Control, Marker, Posterior
from psybci.core.options import RunOptions
from psybci.framework.paradigm import Tick
from psybci.framework.questionnaire import Question
from psybci.framework.scene import BLANK, Color, Scene
from psybci.framework.task import KIND_KEY
from psybci.sessions.equipment.children import Parent
from psybci.sessions.equipment.source_process import Address
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.questions import STOP, Operator
from psybci.sessions.session import Session
from psybci.stimuli.display import LATE_PERIODS
from psybci.storage.register.entries import GivenAnswer, VisitLog
from psybci.storage.run import Run
from psybci.studies.design import load_design
from psybci.studies.visit import Visit

STATUS_S = 0.2


def conduct_visit(parent: Parent, form: Form, options: RunOptions) -> None:
    relay = Relay(parent)
    session = Session(relay.progress, relay.tell, relay.ask, relay, operator=Operator(relay.ask))
    if form.design:
        study = Visit(load_design(form.design), options, form.simulated)
        study.practice, relay.blind = form.answers_by_hand, study.blind
        relay.outline(study.outline())
        study.conduct(session, relay.at_step)
        complete = study.log.complete
    else:
        plan = make_plan(form.protocol, options, simulated=form.simulated)
        counts = {
            "calibration": int(plan.phase == "calibration"),
            "online": plan.protocol.n_online_runs(),
        }
        steps = [
            {"title": phase.capitalize(), "seconds": n * plan.protocol.expected_seconds(phase)}
            for phase, n in counts.items()
            if n
        ]
        relay.outline(steps)
        session.conduct(plan, bool(form.resumes))
        complete = session.complete
    relay.finish(complete)


class Relay(RemoteOperator):
    """The console as a visit's operator, at the other end of a pipe."""

    def __init__(self, parent: Parent) -> None:
        self.blind = False
        self._parent, self._status, self._tally = parent, Status(), Tally()
        # Each with the question or the page that it is for, if it is for one.
        self._commands: deque[tuple[str, str, str]] = deque()
        self._answers: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._tick, self._late_s = Tick(), 1.0
        self._scene, self._palette = BLANK, dict[str, Color]()
        self._seconds: list[float] = []
        self._conditions: list[str] = []
        self._began_s, self._run_s, self._runs_left = 0.0, 0.0, 1
        self._item: ParticipantQuestion | None = None
        threading.Thread(target=self._exchange, daemon=True).start()

    def finish(self, complete: bool) -> None:
        self._parent.tell("status", self._describe_status())
        self._parent.tell("done", complete)

    def progress(self, stage: str, done: int, total: int) -> None:
        self._set(stage=stage, done=done, total=total)

    def tell(self, text: str) -> None:
        """Pass a message on, unless it is a table of figures, which `judged` shows."""
        if "\n" not in text or "  " not in text:
            self._parent.tell("said", text)

    def outline(self, steps: list[dict[str, Any]]) -> None:
        self._seconds = [step["seconds"] for step in steps]
        self._conditions = [step.get("condition", "") for step in steps]
        self._parent.tell("steps", [step["title"] for step in steps])

    def at_step(self, step: int) -> None:
        self._status.step, self._began_s = step, 0.0
        self._status.condition = self._conditions[step] if step < len(self._conditions) else ""

    def began(self, plan: Plan, folder: Path) -> None:
        if not plan.study and plan.phase == "online":
            self._status.step = len(self._seconds) - 1
        self._palette = dict(plan.protocol.appearance.palette())
        self._runs_left = plan.n_runs - plan.number if plan.phase == "online" else 1
        self._began_s, self._run_s = time.monotonic(), plan.protocol.expected_seconds(plan.phase)
        self._tally = Tally(marker for run in plan.continues for marker in run.markers)
        self._commands.clear()
        self._set(folder=str(folder), running=True)

    def shown(self, scene: Scene) -> None:
        self._scene = scene

    def judged(self, runs: Sequence[Run], result: Model | Score) -> None:
        about = {"id": uuid.uuid4().hex, "condition": self._status.condition}
        self._parent.tell("verdict", describe_verdict(runs, result).model_copy(update=about))

    def asked(self, question: Question | None) -> None:
        if question:
            self._item = describe_question(question, uuid.uuid4().hex)
        self._set(form=self._item if question else None, running=False)

    def answered(self, question: Question, log: VisitLog, response: GivenAnswer) -> None:
        asked, self._item = self._item, None
        if not asked or asked.id != question.id:
            asked = describe_question(question, uuid.uuid4().hex)
        self._parent.tell("answered", (asked, response.answer))

    def pause_is(self, on: bool) -> None:
        self._status.pause = on

    def source_down(self, cause: str) -> None:
        if self._status.source_down and not (cause or self.stopping):
            self.tell("The amplifier is back.")
        self._status.source_down = cause

    def ask(self, question: str, answers: Sequence[str]) -> str:
        self._status.running = False
        if self.stopping:
            return STOP
        decision = OperatorQuestion(id=uuid.uuid4().hex, text=question, answers=list(answers))
        self._parent.tell("question", decision)
        return self._answers.get()

    def streaming(self, address: Address | None) -> None:
        self._parent.tell("address", address)

    def connected(self, address: Address | None, refresh_hz: float) -> None:
        self._tick, self._late_s = Tick(), LATE_PERIODS / refresh_hz
        self._set(frames=0, dropped=0, pause=False)
        self.streaming(address)

    def commands(self) -> Sequence[tuple[str, str]]:
        new = [self._commands.popleft() for _ in range(len(self._commands))]
        current = ("", self._item and self._item.key, f"page {self._status.page}")
        due = [(kind, text) for kind, text, meant_for in new if meant_for in current]
        return [*due, ("key", "escape")] if self.stopping else due

    def observe(self, tick: Tick, markers: Sequence[Marker]) -> None:
        status = self._status
        status.dropped += bool(status.frames and tick.time - self._tick.time > self._late_s)
        status.frames += 1
        self._tick = tick
        for marker in markers:
            self._tally.add(marker)
            status.page += marker.name in ("instructions", "break", "countdown")
            # The operator's next note could come too late to be a marker.
            status.running &= marker.name != "farewell"

    def _describe_status(self) -> Status:
        tick, running = self._tick, self._status.running
        now: dict[str, Any] = {
            "paused": running and tick.paused,
            "stalled": running and tick.stalled,
            "left_s": self._estimate_left_s(),
        }
        if not self.blind:
            now |= self._tally.describe(tick) | {"screen": sketch(self._scene, self._palette)}
        return self._status.model_copy(update=now)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            setattr(self._status, name, value)

    def _estimate_left_s(self) -> float:
        """Go by the protocol's own estimate, and once a run is under way by its pace."""
        status = self._status
        if not self._began_s or self.blind:
            return sum(self._seconds[status.step :])
        later = sum(self._seconds[status.step + 1 :])
        if not status.running:
            return later + (self._runs_left - 1) * self._run_s
        elapsed, share = time.monotonic() - self._began_s, status.done / max(status.total, 1)
        whole = elapsed / share if share > 0.25 else max(self._run_s, elapsed)
        return later + self._runs_left * whole - elapsed

    def _exchange(self) -> None:
        """Take commands and send the status. If the console dies, the run ends as Esc ends it."""
        while True:
            kind, value = self._parent.listen(STATUS_S)
            if kind == "stop":
                self.stopping = True
                self._answers.put(STOP)
                time.sleep(STATUS_S)
            elif kind == "answer":
                self._answers.put(value)
            elif kind:
                self._commands.append((kind, value[0], value[1]))
            self._parent.tell("status", self._describe_status())


N_LEADING = 6
N_CHARACTERS = 70


class Tally:
    """The trials, hits, timeouts and typed line of a run so far. It resumes the markers `past`."""

    def __init__(self, past: Iterable[Marker] = ()) -> None:
        self._values: dict[str, Any] = dict.fromkeys(("trials", "scored", "hits", "timeouts"), 0)
        self._values["typed"] = ""
        self._outputs: tuple[str, ...] = ()
        self._can_time_out = False
        for marker in past:
            self.add(marker)

    def add(self, marker: Marker) -> None:
        name, data, values = marker.name, marker.data, self._values
        if name == "run_start":
            values["goal"] = data.get("text") or ""
            self._outputs = tuple(dict[str, Any](data).get("outputs", ()))
            kind = str(dict(data).get(KIND_KEY))
            self._can_time_out = kind in TASKS and TASKS[kind].can_time_out
        elif name == "cue":
            values["target"] = str(data.get("target") or data.get("condition") or "")
        values["trials"] += name in ("trial_end", "station")
        if self._can_time_out and name == "feedback":
            values["timeouts"] += data["symbol"] is None
        hit = _is_hit(marker)
        if hit is not None:
            values["scored"] += 1
            values["hits"] += hit
        if name in ("feedback", "undo", "station"):
            outcomes = f"{values['typed']} {data['symbol'] or '-'}"[-N_CHARACTERS:]
            values["typed"] = data.get("typed", outcomes)

    def describe(self, tick: Tick) -> dict[str, Any]:
        """Return these fields of a `Status`."""
        return self._values | {"evidence": self._list_evidence(tick)}

    def _list_evidence(self, tick: Tick) -> list[tuple[str, float]]:
        """Return the control signal, or else a decision's leading keys."""
        posterior, control = tick.latest.get(Posterior), tick.latest.get(Control)
        if isinstance(control, Control):
            return list(zip(self._outputs, control.values, strict=False))
        evidence = tick.decision.evidence if tick.decision else {}
        if isinstance(posterior, Posterior):
            evidence = posterior.probabilities
        finite = (item for item in evidence.items() if abs(item[1]) < 1e300)
        return sorted(finite, key=lambda item: -item[1])[:N_LEADING]


def _is_hit(marker: Marker) -> bool | None:
    """Return None if the marker ends no trial whose target is known."""
    if marker.name == "station":
        return bool(marker.data["symbol"] == "stop")
    if marker.name == "feedback" and marker.data.get("target") is not None:
        return bool(marker.data["symbol"] == marker.data["target"])
    return marker.data.get("correct") if marker.name == "answer" else None
