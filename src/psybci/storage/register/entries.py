"""The entries of a register. Each says what happened, when, and why."""

import uuid
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter, field_validator

from psybci.core.settings import Section, setting
from psybci.core.textfiles import format_now, normalise_spaces
from psybci.errors import PsybciError
from psybci.framework.questionnaire import Answer

FORMAT = "psybci-visit"
# The latest that can be read. An entry has the earliest version that would not misread it.
VERSION = 2
MAX_REASON = 2000


class ParticipantRecord(Section):
    age: int | None = setting(None, "The participant's age, in years.", ge=0, le=120)
    sex: Literal["", "female", "male", "other"] = setting(
        "", "The participant's sex, as they give it."
    )
    handedness: Literal["", "right", "left", "ambidextrous"] = setting("", "The preferred hand.")
    consent: Literal["", "given", "withdrawn"] = setting(
        "", "Once it is withdrawn, no run starts, and the person is in no score, report or export."
    )
    screening: Literal["", "passed", "failed"] = setting(
        "",
        "The result of screening for photosensitivity. After `failed`, nothing that flickers or "
        "flashes is shown.",
    )

    def in_words(self) -> str:
        """Return a sentence for a methods text, if anything is known."""
        age = "" if self.age is None else f"aged {self.age}"
        sex = self.sex.replace("other", "of another sex")
        hand = self.handedness
        handed = f"{hand}-handed" if hand in ("right", "left") else hand
        about = ", ".join(filter(None, (age, sex, handed)))
        done = [f"was {about}"] if about else []
        if self.consent == "given":
            done.append("gave informed consent")
        if self.screening == "passed":
            done.append("passed a screening for photosensitivity")
        return f"The participant {', and '.join(done)}." if done else ""


class Step(BaseModel, frozen=True):
    """One step of a visit.

    `name` is a condition's or a questionnaire's. `about` is the condition that it follows.
    """

    kind: Literal["rest", "questionnaire", "calibration", "online"]
    name: str
    about: str = ""
    position: int = 0


class GivenAnswer(BaseModel):
    """One answer to a question.

    `step` is an index into the log's steps. `measure` is what a scale is compared as.
    `excluded` is the reason why it was asked again, if it was.
    """

    step: int
    questionnaire: str
    question: str
    condition: str
    answer: Answer
    measure: str
    simulated: bool
    excluded: str = ""


class VisitLog(BaseModel):
    """The log of one visit.

    `settings` is the design with its protocols, by whole keys. `models` are by condition.
    `again` are the finished steps that are to be repeated. `excluded` is the reason why the whole
    visit is repeated, if it is, and `closed` the reason why it is left unfinished.
    """

    format: str = FORMAT
    format_version: int = 1
    design: str
    subject: str
    visit: int
    group: str
    started: str
    seed: int
    simulated: bool
    steps: list[Step]
    n_done: int = 0
    models: dict[str, str] = {}
    responses: list[GivenAnswer] = []
    warnings: list[str] = []
    settings: dict[str, str]
    again: list[int] = []
    excluded: str = ""
    closed: str = ""

    @property
    def id(self) -> str:
        """The `visit` in each of its runs' manifests is this, a space, and the step's name."""
        return f"{self.started} {self.design} {self.visit}"

    @property
    def blind(self) -> bool:
        return self.settings.get("blind") == "true"

    @property
    def next_step(self) -> int:
        return min(self.again, default=self.n_done)

    @property
    def complete(self) -> bool:
        return self.next_step == len(self.steps)

    @property
    def is_over(self) -> bool:
        """Whether the participant's next visit is a new one."""
        return self.complete or bool(self.closed)

    def run_name(self, index: int) -> str:
        """Return the name by which the runs of a step are known within the visit."""
        step = self.steps[index]
        return f"rest-{index}" if step.kind == "rest" else step.name


def validate_reason(text: str) -> str:
    text = normalise_spaces(text)
    if not 0 < len(text) <= MAX_REASON:
        raise PsybciError(f"Give a reason or a note, of up to {MAX_REASON} characters.")
    return text


class Entry(BaseModel, frozen=True):
    """One line of a register.

    Entries apply by rising `order`. That is the time in microseconds, or one more than the last
    entry's if the clock has been set back.
    """

    format_version: int = 1
    id: str = Field(default_factory=lambda: uuid.uuid4().hex[:16])
    order: int = 0
    when: str = Field(default_factory=format_now)
    reason: str = ""

    def in_words(self) -> str:
        """Describe the entry for the history, which never tells a group. A routine one is empty."""
        return ""


class RecordChanged(Entry, frozen=True):
    kind: Literal["record"] = "record"
    values: dict[str, Any]

    @field_validator("values")
    @classmethod
    def _fit_a_record(cls, values: dict[str, Any]) -> dict[str, Any]:
        ParticipantRecord.model_validate(values)
        return values

    def applied(self, record: ParticipantRecord) -> ParticipantRecord:
        return ParticipantRecord.model_validate(dict(record) | self.values)

    def in_words(self) -> str:
        return ", ".join(
            f"{key} {'cleared' if value in (None, '') else value}"
            for key, value in self.values.items()
        )


class Remark(Entry, frozen=True):
    """A note on a participant or a run, or a run's exclusion or restoration."""

    kind: Literal["note", "excluded", "restored"]

    def in_words(self) -> str:
        return self.kind


class NoteMoved(Entry, frozen=True):
    """The move of a note to another participant, among whose entries it is `arrived_as`."""

    format_version: int = 2
    kind: Literal["move"] = "move"
    note: str
    to: str
    arrived_as: str

    def in_words(self) -> str:
        return f"a note was moved to {self.to}"


class VisitBegan(Entry, frozen=True):
    kind: Literal["visit"] = "visit"
    log: VisitLog

    def in_words(self) -> str:
        what = "rehearsal of visit" if self.log.simulated else "visit"
        return f"{what} {self.log.visit} of {self.log.design} began"


class VisitEntry(Entry, frozen=True):
    """A change to the log whose id is `visit`."""

    visit: str

    def changes(self, log: VisitLog) -> dict[str, Any]:
        raise NotImplementedError

    def applied(self, log: VisitLog) -> VisitLog:
        return log.model_copy(update=self.changes(log))


class StepDone(VisitEntry, frozen=True):
    kind: Literal["step"] = "step"
    step: int
    models: dict[str, str] = {}

    def changes(self, log: VisitLog) -> dict[str, Any]:
        return {
            "n_done": max(log.n_done, self.step + 1),
            "again": [step for step in log.again if step != self.step],
            "models": log.models | self.models,
        }


class Answered(VisitEntry, frozen=True):
    """An answer. A second one to the same question corrects the first."""

    kind: Literal["answer"] = "answer"
    response: GivenAnswer

    def changes(self, log: VisitLog) -> dict[str, Any]:
        new = self.response
        kept = [
            each
            for each in log.responses
            if each.excluded or (each.step, each.question) != (new.step, new.question)
        ]
        return {"responses": [*kept, new]}

    def in_words(self) -> str:
        answer = f"{self.response.questionnaire}.{self.response.question}"
        return f"the answer to {answer} was changed" if self.reason else ""


class Closed(VisitEntry, frozen=True):
    """The decision to leave a visit unfinished for good, or with `undone` to take that back.

    For a session without a design, `visit` is that of its runs' manifests.
    """

    format_version: int = 2
    kind: Literal["close"] = "close"
    undone: bool = False

    def changes(self, log: VisitLog) -> dict[str, Any]:
        return {"closed": "" if self.undone else self.reason}

    def in_words(self) -> str:
        _, has_design, number = self.visit.rpartition(" ")
        what = f"visit {number}" if has_design else "a visit"
        return f"{what} was {'opened again' if self.undone else 'closed unfinished'}"


class DesignChanged(VisitEntry, frozen=True):
    """The settings with which an unfinished visit went on."""

    kind: Literal["settings"] = "settings"
    settings: dict[str, str]
    warnings: list[str]

    def changes(self, log: VisitLog) -> dict[str, Any]:
        return {"settings": self.settings, "warnings": self.warnings}

    def in_words(self) -> str:
        return "a visit went on with a changed design"


class Repeated(VisitEntry, frozen=True):
    """The decision to do some steps again, or with no `steps` the whole visit."""

    kind: Literal["repeat"] = "repeat"
    steps: list[int] = []

    def changes(self, log: VisitLog) -> dict[str, Any]:
        if not self.steps:
            return {"excluded": self.reason}
        return {
            "closed": "",
            "again": sorted({*log.again, *(step for step in self.steps if step < log.n_done)}),
            "responses": [
                each.model_copy(update={"excluded": each.excluded or self.reason})
                if each.step in self.steps
                else each
                for each in log.responses
            ],
        }

    def in_words(self) -> str:
        what = "a run of visit" if self.steps else "visit"
        return f"{what} {self.visit.split()[-1]} is to be repeated"


class Allocation(BaseModel, frozen=True):
    """A participant's place in a design.

    `slot` is the id of whoever had the place first. `row` picks the order within the group, and
    `drawn` tells that the group was drawn at random. A `concealed` place comes from the register's
    secret, and has a `seed` of its own. The rest is as the design was then.
    """

    subject: str
    slot: str
    group: str
    row: int
    drawn: bool
    order: str
    seed: int
    conditions: tuple[str, ...]
    concealed: bool = False


class DesignEntry(Entry, frozen=True):
    """An entry about a design. Its rehearsal and its real study are kept apart."""

    design: str
    simulated: bool

    @property
    def title(self) -> str:
        return f"the rehearsal of {self.design}" if self.simulated else self.design


class SecretDrawn(DesignEntry, frozen=True):
    """The secret from which a blind design's places are dealt. The first that is stored holds."""

    format_version: int = 2
    kind: Literal["secret"] = "secret"
    secret: str = Field(repr=False)


class Enrolled(DesignEntry, frozen=True):
    kind: Literal["enrol"] = "enrol"
    blind: bool
    allocations: list[Allocation]

    def in_words(self) -> str:
        blind = ", blind" if self.blind else ""
        return f"{len(self.allocations)} enrolled in {self.title}{blind}"


class Replaced(DesignEntry, frozen=True):
    """A drop-out's place, given to someone new."""

    kind: Literal["replace"] = "replace"
    subject: str
    allocation: Allocation

    def in_words(self) -> str:
        return f"{self.subject} replaced by {self.allocation.subject} in {self.title}"


class Unblinded(DesignEntry, frozen=True):
    """The unblinding of one participant, or with no `subject` of everyone."""

    kind: Literal["unblind"] = "unblind"
    subject: str = ""

    def in_words(self) -> str:
        return f"{self.subject or 'everyone'} unblinded in {self.title}"


class ScheduleShown(DesignEntry, frozen=True):
    """A look at a blind design's groups, after which the operator is still blind."""

    kind: Literal["shown"] = "shown"

    def in_words(self) -> str:
        return f"the groups and conditions of {self.title} were shown"


class OutputWritten(Entry, frozen=True):
    """Files or a folder that hold these participants' data.

    `files` has each one's SHA-256, by its path. That leads from the study's folder if it is inside.
    With no `subjects`, it is a model or a folder of models, which say themselves whom they hold.
    """

    kind: Literal["output"] = "output"
    subjects: list[str]
    files: dict[str, str]

    def in_words(self) -> str:
        what = "wrote" if self.subjects else "stored a model in"
        first, n_more = ", ".join([*self.files][:3]), len(self.files) - 3
        more = f", and {n_more} more files" if n_more > 0 else ""
        return f"{what} {first}{more}"


class Erased(Entry, frozen=True):
    """The erasure of a withdrawn participant's data. Their id stays withdrawn.

    `eeg` has the ids and fingerprints of their runs, by which copies and models are still known.
    """

    kind: Literal["erase"] = "erase"
    subject: str
    eeg: list[str] = []

    def in_words(self) -> str:
        return f"{self.subject} erased"


ANY_ENTRY: TypeAdapter[Entry] = TypeAdapter(
    Annotated[
        RecordChanged
        | Remark
        | NoteMoved
        | VisitBegan
        | StepDone
        | Answered
        | Closed
        | DesignChanged
        | Repeated
        | SecretDrawn
        | Enrolled
        | Replaced
        | Unblinded
        | ScheduleShown
        | OutputWritten
        | Erased,
        Field(discriminator="kind"),
    ]
)
