"""One participant's next visit of a design, step by step, from wherever it was left."""

import contextlib
import secrets
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from psybci.core.options import SUBJECT, RunOptions
from psybci.core.progress import Progress, silent
from psybci.errors import PsybciError, log_warnings
from psybci.framework.protocol import translate_text
from psybci.sessions.frame_loop import NO_OPERATOR
from psybci.sessions.options import choose_folder, choose_source
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.questions import GO_ON, REPEAT, STOP, Blind, Disclosure, Operator, Stopped
from psybci.sessions.resuming import load_progress
from psybci.sessions.running import require_confirmation
from psybci.sessions.session import Session
from psybci.sessions.streams import VisitStreams
from psybci.sessions.windows import WindowManager, ask_participant, simulate_answer
from psybci.storage.dataset import Dataset
from psybci.storage.items import RunItem
from psybci.storage.manifest import StudyPlace
from psybci.storage.models import find_latest_model, open_model
from psybci.storage.register.entries import (
    Answered,
    DesignChanged,
    GivenAnswer,
    Step,
    StepDone,
    VisitEntry,
    VisitLog,
)
from psybci.storage.register.person import id_key
from psybci.storage.register.study import Register
from psybci.storage.run import open_if_usable
from psybci.studies.design import REST, Design
from psybci.studies.enrolment import Enrolment
from psybci.studies.planning import (
    OPEN,
    ConditionOptions,
    describe_design,
    estimate_seconds,
    find_changes,
    load_protocols,
    plan_study,
)
from psybci.studies.schedule import (
    find_model_source,
    list_visit_steps,
    make_blind_codes,
    make_seeded_rng,
    order_conditions,
)


class Visit:
    """One participant's visit of a design. Nothing is stored until it is conducted.

    A caller that gives `simulated` has chosen the folder too, as `choose_folder` does.
    """

    def __init__(self, design: Design, options: RunOptions, simulated: bool | None = None) -> None:
        if options.subject == SUBJECT and SUBJECT not in design.participants:
            raise PsybciError("Give --subject. `psybci plan` shows the ids, and who is next.")
        if simulated is None:
            options, simulated = choose_folder(options)
        study = Enrolment(design, Register(Path(options.out)), simulated)
        self._design, self._study, self._place = design, study, study.place_of(options.subject)
        self._protocols = load_protocols(design, options)
        self.blind = study.is_blind(self._place.subject)
        options = replace(options, subject=self._place.subject, out=study.register.root)
        # A blinded person's refusals, warnings and questions are those of every group.
        groups = list(self._protocols) if self.blind else [self._place.group]
        disclosure = Blind() if self.blind else Disclosure()
        self._plans: dict[tuple[str, str], Plan] = {}
        for group in groups:
            conditions = ConditionOptions(design, group, options)
            for name in (REST, *dict.fromkeys(_list_needed(design, group))):
                plan = make_plan(*conditions.of(name), simulated=simulated)
                self._plans[group, name] = replace(plan, disclosure=disclosure)
        self._seed = secrets.randbelow(2**31) if options.seed is None else options.seed
        self.log = self._find_next_log()
        self.reports = True
        # Whether someone answers a simulated participant's questions, which are else random.
        self.practice = False
        self._report: Path | None = None

    @property
    def plans(self) -> list[Plan]:
        return list(self._plans.values())

    @property
    def _folders(self) -> list[Path]:
        person = Register(self._study.register.root).person(self.log.subject)
        return [folder.resolve() for folder in person.all_folders]

    def _find_next_log(self) -> VisitLog:
        """Return the log of the first visit that is not done."""
        design, study, place = self._design, self._study, self._place
        if successor := study.replaced.get(id_key(place.subject)):
            raise PsybciError(f"Participant {place.subject} has been replaced by {successor}.")
        logs = study.visits.get(id_key(place.subject), {})
        visit = next(n for n in count(1) if n not in logs or not logs[n].is_over)
        if visit in logs:
            return logs[visit]
        if visit > design.visits:
            raise PsybciError(
                f"Participant {place.subject} has done all {design.visits} visits of "
                f"{design.name}. `psybci repeat` does a run or a visit again."
            )
        models = logs[visit - 1].models if visit > 1 and design.carry_model else {}
        # A visit that was closed may not have got as far as its calibrations.
        was_cut = visit > 1 and not logs[visit - 1].complete
        uncalibrated = design.conditions.keys() - models.keys() if was_cut else ()
        return VisitLog(
            design=design.name,
            subject=place.subject,
            visit=visit,
            group=place.group,
            started=datetime.now().astimezone().isoformat(timespec="milliseconds"),
            seed=self._seed,
            simulated=study.simulated,
            steps=list_visit_steps(
                design, order_conditions(design, place, visit), visit, uncalibrated
            ),
            models=models,
            settings={},
        )

    def confirm_flicker(self, confirm: Callable[[Plan], Plan]) -> None:
        """Have the flicker warning confirmed, once for the whole visit."""
        if asked := [plan for plan in self.plans if plan.needs_confirmation]:
            how = confirm(asked[0]).flicker_confirmation
            self._plans = {
                key: replace(plan, flicker_confirmation=how) for key, plan in self._plans.items()
            }

    def outline(self) -> list[dict[str, Any]]:
        """Return each step's title, its condition, and the seconds that it should take."""
        groups = self._protocols.values() if self.blind else [self._protocols[self.log.group]]

        def seconds(step: Step) -> float:
            hidden = self.blind and step.kind in ("calibration", "online")
            alike = [step.model_copy(update={"name": name}) for name in self._design.conditions]
            steps = alike if hidden else [step]
            return max(
                estimate_seconds(self._design, each, own) for each in steps for own in groups
            )

        def condition(step: Step) -> str:
            own = step.name if step.kind in ("calibration", "online") else step.about
            return "" if self.blind else own

        self._check_steps()
        return [
            {
                "title": self._make_title(step),
                "condition": condition(step),
                "seconds": seconds(step),
            }
            for step in self.log.steps
        ]

    def _make_title(self, step: Step) -> str:
        if step.kind in ("rest", "questionnaire"):
            return "Rest" if step.kind == "rest" else f"Questions: {step.name}"
        return f"{self._name_step(step)}: {step.kind}"

    def _name_step(self, step: Step) -> str:
        if not self.blind:
            return step.name
        hidden = self._design.groups or step.name not in self._design.conditions
        if hidden:
            return f"Condition {step.position}"
        return make_blind_codes(self._design, self._place)[step.name]

    def conduct(self, blank: Session, at_step: Callable[[int], None] = lambda _: None) -> None:
        """Take the steps that are left. `blank` has no runs, and says how to reach the operator."""
        for plan in self.plans:
            require_confirmation(plan)
        names = {step.name for step in self.log.steps}
        # A blinded person's streams are those of every group.
        plans = [plan for (_, name), plan in self._plans.items() if self.blind or name in names]
        with (
            self._study.register.visiting(self.log.subject),
            contextlib.closing(VisitStreams(*plans)) as streams,
        ):
            blank = replace(blank, streams=streams)
            if self._begin(blank):
                self._take_steps(blank, at_step)

    def _begin(self, blank: Session) -> bool:
        """Check the design and the signal, and only then enrol and store the visit."""
        self._refresh(self._study.reread())
        self._check_steps()
        known = self.log in self._study.logs
        changed = self._confirm_changes(blank.operator, known)
        first = next(step.name for step in self.log.steps if step.kind == "online")
        if not blank.check(self._plans[self.log.group, first]):
            return False
        self._refresh(self._study.enrol())
        if not known:
            self.log = changed.applied(self.log)
        self._store(changed if known and changed.applied(self.log) != self.log else None)
        subject = self.log.subject
        if not (self.log.simulated or self._study.register.person(subject).record.consent):
            remedy = f"Add it with `psybci participant {subject} --consent given`."
            log_warnings([f"No consent is on record. {remedy}"])
        return True

    def _refresh(self, study: Enrolment) -> None:
        """Take up the register anew, unless another process has changed this visit's place."""
        planned = self._place, self.log.visit
        self._study = study
        self._place = study.place_of(self.log.subject)
        self.log = self._find_next_log()
        if (self._place, self.log.visit) != planned:
            raise PsybciError("The study has changed in another window. Start the visit again.")

    def _check_steps(self) -> None:
        known = {name for group, name in self._plans if group == self.log.group}
        known.update(self._design.all_questionnaires())
        gone = {step.name for step in self.log.steps} - known
        if gone:
            raise PsybciError(
                f"This visit was begun with {'a step' if self.blind else ', '.join(sorted(gone))}, "
                "which the design no longer has. Put it back."
            )

    def _confirm_changes(self, operator: Operator, known: bool) -> DesignChanged:
        """Have the design's changes confirmed: since this visit began, or else since anyone's."""
        log = self.log
        design = self._design.model_copy(update={"blind": self._study.blind})
        now = describe_design(design, self._protocols)
        before = [log] if known else self._study.logs[-1:]
        found = find_changes(before[0].settings, now) if before else []
        operator.confirm(found)
        warnings = list(dict.fromkeys([*log.warnings, *map(str, found)]))
        return DesignChanged(visit=log.id, settings=now, warnings=warnings)

    def _take_steps(self, blank: Session, at_step: Callable[[int], None]) -> None:
        with (
            contextlib.closing(WindowManager(blank.remote.shown)) as windows,
            contextlib.suppress(Stopped),
        ):
            self._blank = replace(blank, windows=windows)
            while not self.log.complete:
                log = self.log
                step = log.steps[log.next_step]
                self._models: dict[str, str] = {}
                at_step(log.next_step)
                blank.tell(
                    f"Participant {log.subject}, visit {log.visit}, step {log.next_step + 1} of "
                    f"{len(log.steps)}. {self._make_title(step)}"
                )
                self._take(step, windows)
                self._store(StepDone(visit=log.id, step=log.next_step, models=self._models))
        at_step(self.log.next_step)
        self._write_report(blank)
        blank.tell(
            "The visit is complete."
            if self.log.complete
            else "The visit was stopped. Start it again to go on from here."
        )

    def _take(self, step: Step, windows: WindowManager) -> None:
        if step.kind == "questionnaire":
            self._ask(step, windows)
        elif step.kind == "rest":
            plan = self._plan_step(step)
            done = load_progress(plan).calibration
            if not (any(run.complete for run in done) or self._blank.perform(plan).complete):
                raise Stopped
        elif step.kind == "calibration":
            self._calibrate(step, *self._load_session(step))
        else:
            self._run_online(step, *self._load_session(step))

    def _plan_step(self, step: Step) -> Plan:
        log, name = self.log, self.log.run_name(self.log.next_step)
        place = StudyPlace(
            design=log.design,
            visit=log.visit,
            condition=step.name,
            position=0 if step.kind == "rest" else step.position,
            group=log.group,
        )
        seed = int(2**31 * make_seeded_rng(log.seed, log.subject, log.visit, name).random())
        plan = self._plans[log.group, step.name]
        shown = REST if step.kind == "rest" else self._name_step(step)
        return replace(
            plan,
            visit=f"{log.id} {name}",
            study=place,
            seed=seed,
            given=(),
            disclosure=Blind(shown) if self.blind else Disclosure(),
        )

    def _load_session(self, step: Step) -> tuple[Plan, Session]:
        """Return a condition's plan and runs so far. Once begun, it keeps its protocol."""
        found = load_progress(self._plan_step(step))
        intended = []
        if find_model_source(self._design, step.name) != step.name:
            keys = type(found.plan.protocol).dotted_keys()
            intended = [key for key in keys if not key.startswith("amplifier.")]
            intended += ["The protocol", "The stimulus files' hash"]
        self._blank.operator.intended = intended
        visit = replace(self._blank, calibration=found.calibration, online=found.online)
        return found.plan, visit

    def _calibrate(self, step: Step, plan: Plan, visit: Session) -> None:
        if not visit.calibrate_until_accepted(plan):
            raise Stopped
        self._keep_model(step.name, visit.model)

    def _run_online(self, step: Step, plan: Plan, visit: Session) -> None:
        models, source = self.log.models, find_model_source(self._design, step.name)
        carried = f"{step.name} online" if self._design.carry_model else ""
        if self.log.again:
            # What is repeated starts as it did the first time, and not from what it then learnt.
            before = self._study.visits[id_key(self.log.subject)].get(self.log.visit - 1)
            models = models | {carried: before.models.get(carried, "") if before else ""}
        if stored := models.get(carried) or models.get(source):
            # Every copy of the person's folder is tried, as a visit may be from another computer.
            paths = [folder / stored for folder in self._folders]
            model = open_model(next(filter(Path.exists, paths), paths[0]))
            plan = replace(plan, uncalibrated=False).online(model)
        elif not plan.uncalibrated:
            raise PsybciError(
                f"No earlier visit has left a model for {self._name_step(step)}. Set "
                "carry_model = false."
            )
        while True:
            visit.run_online(plan, self._design.conditions[step.name].runs)
            if not visit.online[-1].complete:
                raise Stopped
            verdict = visit.score.verdict() if visit.score else "The run is over."
            answer = visit.ask_operator(verdict, (GO_ON, REPEAT, STOP))
            if answer == STOP:
                raise Stopped
            if answer == GO_ON:
                break
            plan = replace(plan, repeats=plan.repeats + len(visit.online))
            visit.discard(visit.online)
        self._keep_model(f"{step.name} online", find_latest_model(visit.online[-1].folder))

    def _keep_model(self, name: str, path: Path | None) -> None:
        assert path
        (home,) = (folder for folder in self._folders if path.resolve().is_relative_to(folder))
        self._models[name] = path.resolve().relative_to(home).as_posix()

    def _ask(self, step: Step, windows: WindowManager) -> None:
        log = self.log
        sheet = self._design.all_questionnaires()[step.name]
        plan, index = self._plans[log.group, step.about or REST], log.next_step
        answered = {r.question for r in log.responses if r.step == index and not r.excluded}
        for number, question in enumerate(sheet.questions, 1):
            if question.id in answered:
                continue
            plan.check_participant()
            if log.simulated and not self.practice:
                answer = simulate_answer(
                    question, make_seeded_rng(log.seed, log.subject, log.visit, index, number)
                )
            elif plan.display == "none" and self._blank.remote is NO_OPERATOR:
                answer = None
                log_warnings([f"With --display none, nobody can answer {step.name}."])
            else:
                title = (
                    f"{translate_text(sheet.title, plan.protocol.words.language)}  "
                    f"{number}/{len(sheet.questions)}"
                )
                answer = ask_participant(question, title.strip(), plan, windows, self._blank.remote)
            measure = step.name if sheet.mean else f"{step.name}.{question.id}"
            response = GivenAnswer(
                step=index,
                questionnaire=step.name,
                question=question.id,
                condition=step.about,
                answer=answer,
                measure=measure if question.kind == "scale" else "",
                simulated=log.simulated,
            )
            self._store(Answered(visit=log.id, response=response))
            self._blank.remote.answered(question, self.log, response)

    def _store(self, entry: VisitEntry | None) -> None:
        self.log = self._study.register.log_visit(self.log, entry)

    def _list_runs(self) -> list[RunItem]:
        runs = Dataset.of_person(self._study.register.root, self.log.subject).all_runs
        return [run for run in runs if run.manifest.visit.startswith(f"{self.log.id} ")]

    def _write_report(self, blank: Session) -> None:
        from psybci.analysis.report.pages import write_report

        if self.blind or not self.reports:
            return
        blank.progress("Writing the report", 0, 1)
        if runs := [run for item in self._list_runs() for run in open_if_usable(item.path)]:
            path = self._study.register.log_file(self.log).with_suffix(".html")
            self._report = write_report(runs, path)
            blank.tell(f"Report: {self._report}")

    def to_json(self) -> dict[str, Any]:
        log, every = self.log, self._list_runs()
        manifests = {run.path: run.manifest for run in every if not run.exclusion}
        of_runs = [] if self.blind else [text for m in manifests.values() for text in m.warnings]
        return {
            "design": log.design,
            "subject": log.subject,
            "visit": log.visit,
            "conditions": [self._name_step(step) for step in log.steps if step.kind == "online"],
            "complete": log.complete,
            "runs": [str(run.path) for run in every],
            "calibration": [str(folder) for folder, m in manifests.items() if m.is_for_training],
            "online": [str(folder) for folder, m in manifests.items() if m.phase == "online"],
            "answers": [
                each.model_dump(exclude={"step", "measure", "excluded"})
                for each in log.responses
                if not (self.blind or each.excluded)
            ],
            "log": str(self._study.register.log_file(log)),
            "report": self._report and str(self._report),
            "simulated": log.simulated,
            "warnings": list(dict.fromkeys([*log.warnings, *of_runs])),
        }


def _list_needed(design: Design, group: str) -> Iterator[str]:
    """Yield a group's conditions, and those whose calibration they share."""
    for name in design.conditions_of(group):
        yield from (find_model_source(design, name), name)


def rehearse(design: Design, options: RunOptions, progress: Progress) -> list[dict[str, Any]]:
    """Conduct every visit that is left, with simulated participants in virtual time."""
    options = replace(options, source=options.source or "sim", display="none")
    if not choose_source(options).is_simulator:
        raise PsybciError("Only the simulator can rehearse a whole study. Give --source sim.")
    options, _ = choose_folder(options)
    left = [row for row in plan_study(design, options)["schedule"] if row["state"] in OPEN]
    done = list[dict[str, Any]]()
    for row in left:
        progress("Rehearsing visits", len(done), len(left))
        visit = Visit(design, replace(options, subject=row["subject"]), simulated=True)
        visit.reports = False
        visit.conduct(Session(silent, lambda text: None))
        done.append(visit.to_json())
    return done
