"""One participant's notes and answers as the register holds them, and the changes to those."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from pydantic import BaseModel

from psybci.analysis.task import read_task
from psybci.api.operating.settings import list_files_with
from psybci.api.operating.store import DataStore
from psybci.api.operating.views import ParticipantQuestion, PersonFile, StoredAnswer, StoredNote
from psybci.errors import PsybciError
from psybci.framework.questionnaire import MAX_TEXT, Answer, Question
from psybci.storage.manifest import read_manifest
from psybci.storage.register.entries import Answered, VisitLog
from psybci.storage.register.person import id_key
from psybci.storage.register.runs import RunRecord, Withdrawn, list_notes, move_note
from psybci.storage.register.study import Register
from psybci.storage.run import Run
from psybci.storage.tables import write_tables
from psybci.storage.withdrawal import remove_reports
from psybci.studies.design import load_design

Questions = Mapping[tuple[str, str], Question]


class Move(BaseModel):
    """A request to move a note, by its id, from one participant to another."""

    subject: str
    simulated: bool
    note: str
    to: str


class Correction(BaseModel):
    """A request to change a stored answer. An empty `text` makes it a skipped question."""

    subject: str
    simulated: bool
    design: str
    visit: str
    step: int
    question: str
    text: str


class PersonFiles:
    """The notes and answers of a study's people. A change returns what was done, in words."""

    def __init__(self, store: DataStore) -> None:
        self._store = store

    def read(self, subject: str, simulated: bool, design: str = "") -> PersonFile:
        """Return a person's notes, and their answers in that design."""
        found = PersonFile(subject=subject, simulated=simulated, design=design)
        if self._store.has_withdrawn(subject, simulated):
            return found
        person = self._store.find_records_register(simulated).person(subject)
        found.notes = [
            StoredNote(id=entry.id, when=entry.when, text=entry.reason, run=run.name if run else "")
            for entry, run in list_notes(person)
            if not run or person.places[run].simulated == simulated
        ]
        # A mistake in the design is told with its schedule, and must not hide the notes.
        with contextlib.suppress(PsybciError):
            if design:
                register, logs, questions = self._open(subject, simulated, design)
                for log in logs:
                    found.answers += _list_answers(register, log, questions)
        return found

    def add_note(self, subject: str, simulated: bool, text: str, run: str = "") -> str:
        """Store a note with that run's folder, or else with the person. Return their id."""
        self._check_may_note(subject, simulated)
        register = self._store.find_records_register(simulated)
        if run and Path(run).resolve() in register.person(subject).places:
            RunRecord(Path(run)).add_remark("note", text)
        else:
            register.note(subject, text)
        return Register(register.root).person(subject).id

    def move_note(self, given: Move) -> str:
        register = self._store.find_records_register(given.simulated)
        self._check_may_note(given.to, given.simulated)
        known = [*(person.id for person in register.people), *_list_in_designs()]
        if id_key(given.to) not in map(id_key, known):
            raise PsybciError(
                f"There is no participant {given.to}, so nothing was moved. If they are new, save "
                "their record first."
            )
        notes = list_notes(register.person(given.subject))
        to = move_note(register, given.subject, given.note, given.to)
        # They would still show the note. Each is written again when it is asked for.
        remove_reports(register, register.person(given.subject))
        for entry, folder in notes:
            # A run that has not ended has no tables yet.
            if folder and entry.id == given.note and read_manifest(folder).ending != "unknown":
                run = Run(folder, conducting=True)
                write_tables(run, read_task(run).tables(run) if run.markers else ())
        return f"A note of participant {given.subject} is now on participant {to}."

    def correct(self, given: Correction) -> str:
        if self._store.has_withdrawn(given.subject, given.simulated):
            raise Withdrawn(given.subject)
        register, logs, questions = self._open(given.subject, given.simulated, given.design)
        responses = [(log, each) for log in logs if log.id == given.visit for each in log.responses]
        for log, response in responses:
            question = questions.get((response.questionnaire, response.question))
            is_meant = (response.step, response.question) == (given.step, given.question)
            if not question or not is_meant or response.excluded:
                continue
            answer = parse_answer(describe_question(question), given.text)
            if answer == response.answer and not register.is_blind(log):
                return f"The answer of participant {log.subject} stays as it was."
            changed = response.model_copy(update={"answer": answer})
            reason = "The operator corrected it."
            register.log_visit(log, Answered(visit=log.id, response=changed, reason=reason))
            return f"The answer of participant {log.subject} is changed."
        raise PsybciError(f"Participant {given.subject} has no such answer. Nothing was changed.")

    def _check_may_note(self, subject: str, simulated: bool) -> None:
        if self._store.has_withdrawn(subject, simulated):
            raise PsybciError(
                f"Participant {subject} has withdrawn, so a note on them could never be read. "
                "Nothing was changed."
            )

    def _open(
        self, subject: str, simulated: bool, file: str
    ) -> tuple[Register, list[VisitLog], Questions]:
        design, register = load_design(file), self._store.find_visits_register(simulated)
        logs = list(register.person(subject).visits(design.name, simulated).values())
        sheets = design.all_questionnaires().items()
        return register, logs, {(name, q.id): q for name, own in sheets for q in own.questions}


def _list_in_designs() -> Iterator[str]:
    """Yield the ids that this folder's designs name. One with a mistake names nobody."""
    for file in list_files_with("conditions"):
        with contextlib.suppress(PsybciError):
            yield from load_design(file).participants


def describe_question(question: Question, key: str = "") -> ParticipantQuestion:
    about = question.model_dump(include={"id", "text", "kind", "low", "high"})
    return ParticipantQuestion(key=key, values=list(question.values()), **about)


def parse_answer(item: ParticipantQuestion, text: str) -> Answer:
    """Return the answer that a text stands for. An empty one skips the question."""
    if item.kind == "text" or not text:
        return text[:MAX_TEXT].strip() or None
    if not (fitting := [value for value in item.values if str(value) == text]):
        raise PsybciError(f"{text!r:.40} is not one of that question's answers.")
    return fitting[0]


def _list_answers(
    register: Register, log: VisitLog, questions: Questions
) -> Iterator[StoredAnswer]:
    """Yield a visit's answers in the order in which they were asked."""
    blind = register.is_blind(log)
    order = {key: n for n, key in enumerate(questions)}
    counting = [each for each in log.responses if not each.excluded]
    counting.sort(key=lambda each: (each.step, order.get((each.questionnaire, each.question), 0)))
    for each in counting:
        question = questions.get((each.questionnaire, each.question))
        text = "" if each.answer is None else str(each.answer)
        yield StoredAnswer(
            visit=log.id,
            number=log.visit,
            step=each.step,
            question=each.question,
            condition="" if blind else each.condition,
            item=describe_question(question) if question else None,
            text=None if blind else text,
        )
