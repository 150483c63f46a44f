"""A day of talking: mend the electrodes, check or calibrate, and then talk."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from psybci.calibration.model import Grade, Model
from psybci.core.options import RunOptions
from psybci.core.progress import Progress
from psybci.core.settings import parse_overrides
from psybci.errors import PsybciError, SourceDown, quietly
from psybci.paradigms.typing.language.process import find_model_folder, is_installed
from psybci.paradigms.typing.protocol import KeyboardProtocol
from psybci.paradigms.typing.sending.other_programs import check_sending
from psybci.paradigms.typing.talking.process import drop_causal_model, keep_talking
from psybci.paradigms.typing.talking.talker import Talker, remember_talker, require_keyboard
from psybci.sessions.equipment.monitoring import describe_electrodes
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.questions import GO_ON, STOP, Ask, Stopped
from psybci.sessions.running import require_confirmation
from psybci.sessions.session import Session
from psybci.sessions.windows import WindowManager
from psybci.storage.models import find_last_model
from psybci.storage.protocols import load_protocol
from psybci.storage.register.study import Register

AGAIN = "try again"
VERDICTS: dict[Grade, str] = {
    "works": "Talking should work today.",
    "untested": "Nothing shows yet whether talking will work today.",
    "weak": "Talking may not work today: expect it to be slow, with many mistakes.",
    "failed": "Talking is unlikely to work today.",
}


@dataclass
class TalkingDay:
    """What a carer starts. Without `ask`, nobody is there to answer."""

    talker: Talker
    given: RunOptions
    progress: Progress
    tell: Callable[[str], None]
    ask: Ask | None = None
    calibration: list[Path] = field(default_factory=list)
    online: list[Path] = field(default_factory=list)
    model: Path | None = None
    grade: Grade | None = None

    def plan(self, **changes: Any) -> Plan:
        """Return the plan of a calibration, which loads no language model and sends nothing."""
        options = self.talker.options(self.given)
        options = options.with_settings("language.model=", "talk.send_to=nowhere")
        plan = make_plan(self.talker.protocol, replace(options, **changes))
        require_keyboard(plan.protocol)
        return plan

    def conduct(self, plan: Plan) -> None:
        """Go through the day, from its first `plan`, until the carer stops it."""
        require_confirmation(plan)
        self.given = replace(self.given, subject=plan.subject)
        with Register(plan.out).visiting(plan.subject), contextlib.suppress(Stopped):
            confirmed = self.talker.flicker_confirmed or plan.flicker_confirmation or ""
            self.talker = self.talker.model_copy(update={"flicker_confirmed": confirmed})
            remember_talker(self.talker, plan.out, plan.subject, plan.simulated)
            self.tell(_describe(plan))
            options = self.talker.options(self.given)
            own = require_keyboard(load_protocol(self.talker.protocol, options.overrides()))
            options = self._add_causal_model(options, own)
            # Only now, since its try of F9 would stop the sending of a talk that is running.
            check_sending(own.talk.send_to)
            with contextlib.closing(WindowManager()) as windows:
                self._prepare(plan, windows)
            self.progress("Starting the keyboard", 0, 1)
            options = replace(options, model=self.model)
            self.online = keep_talking(self.talker.protocol, options, self.tell)
            folder = plan.text_folder
            self.tell(f"Talking has ended. What was written is kept in {folder.resolve()}")

    def to_json(self) -> dict[str, Any]:
        return {
            "grade": self.grade,
            "verdict": self.grade and VERDICTS[self.grade],
            "calibration": [str(folder) for folder in self.calibration],
            "model": self.model and str(self.model),
            "online": [str(folder) for folder in self.online],
        }

    def _add_causal_model(self, options: RunOptions, own: KeyboardProtocol) -> RunOptions:
        """Return the options with a causal language model, if one is installed and can be had."""
        # An empty `language.model` of the person's own turns it off.
        is_chosen = "language.model" in parse_overrides(options.overrides(), type(own))
        name = own.language.model
        if not name:
            if is_chosen or not (is_installed() and own.lexicon()):
                return options
            name = "default"
        self.progress("Getting the language model", 0, 1)
        try:
            find_model_folder(name)
        except PsybciError as error:
            return drop_causal_model(options, error)
        return options if own.language.model else options.with_settings("language.model=default")

    def _prepare(self, plan: Plan, windows: WindowManager) -> None:
        """Get a model for today, and say whether it will do."""
        self._mend_electrodes(plan, windows)
        self._make_session(windows).check_computer(plan)
        model = self._recheck(plan, windows)
        while True:
            if not model:
                self.tell("A full calibration comes first. It takes a few minutes.")
                model = self._calibrate(self._plan_quietly(), windows)
            self.grade = _grade(model, plan)
            self.tell(VERDICTS[self.grade])
            if self.grade not in ("weak", "failed"):
                return
            advice = f"Check the cap, and that {plan.subject} is awake and can see the screen well."
            unattended = GO_ON if self.grade == "weak" else STOP
            if self._choose(advice, unattended, windows) == GO_ON:
                return
            self._mend_electrodes(plan, windows)
            model = None

    def _mend_electrodes(self, plan: Plan, windows: WindowManager) -> None:
        while True:
            try:
                quality = self._make_session(windows).measure_signal(plan)
            except SourceDown as error:
                if not self.ask:
                    raise
                question = f"There is no signal. Switch on the amplifier and its program.\n{error}"
                if windows.wrap_ask(self.ask)(question, (AGAIN, STOP)) == STOP:
                    raise Stopped from error
                continue
            self.progress("Checking the rig", 1, 1)
            if not quality:
                return
            self.tell(describe_electrodes(quality))
            if not quality.faults() or self._choose("Mend them.", GO_ON, windows) == GO_ON:
                return

    def _recheck(self, plan: Plan, windows: WindowManager) -> Model | None:
        """Return the last model as a short check has topped it up, if there is one that fits."""
        with quietly():
            try:
                last = find_last_model(plan.out, plan.subject, plan.protocol.name, plan.simulated)
            except PsybciError:
                return None
        self.tell("A short check comes first. It takes about a minute.")
        try:
            model = self._calibrate(self._plan_quietly(start_from=last, recheck=True), windows)
        # As with another cap. A fault of the equipment comes again in the full calibration.
        except PsybciError as error:
            if windows.escaped:
                raise
            self.tell(f"The last calibration cannot be used. {error}")
            return None
        if model.diagnostics.needs_more:
            self.tell("The last calibration does not fit today.")
            return None
        return model

    def _calibrate(self, plan: Plan, windows: WindowManager) -> Model:
        visit = self._make_session(windows)
        model = visit.calibrate(plan)
        self.calibration += [run.folder for run in visit.calibration]
        if not model:
            self.tell("It was stopped before talking began.")
            raise Stopped
        self.model = visit.model
        return model

    def _plan_quietly(self, **changes: Any) -> Plan:
        """Plan without the warnings that the first plan has given."""
        with quietly():
            return self.plan(**changes)

    def _make_session(self, windows: WindowManager) -> Session:
        """Return a session that tells nothing, since its figures are not for a carer."""
        return Session(self.progress, lambda text: None, windows=windows)

    def _choose(self, question: str, unattended: str, windows: WindowManager) -> str:
        """Return whether to try again or go on. To stop, it raises."""
        answer = unattended
        if self.ask:
            answer = windows.wrap_ask(self.ask)(question, (AGAIN, GO_ON, STOP))
        if answer == STOP:
            raise Stopped
        return answer


def _grade(model: Model, plan: Plan) -> Grade:
    """Grade a model. A keyboard that seldom gets sure is slow, however right its guess is."""
    found = model.diagnostics
    waits = getattr(require_keyboard(plan.protocol).online, "stopping", "") == "evidence"
    return "weak" if found.grade == "works" and waits and found.would_time_out else found.grade


def _describe(plan: Plan) -> str:
    protocol = require_keyboard(plan.protocol)
    language = f" in the language {protocol.language.code}" if protocol.language.code else ""
    told = f"{plan.subject} talks with {protocol.name}{language}. The source is {plan.source}."
    return f"{told}\nThis is practice: the EEG is not {plan.subject}'s." if plan.simulated else told
