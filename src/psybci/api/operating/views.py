"""What an operator fills in and is shown. The types of the console's page are made from these."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, PlainSerializer, RootModel, SerializationInfo, create_model

from psybci.calibration.model import Grade
from psybci.core.options import RunOptions


def _reword(text: str, info: SerializationInfo) -> str:
    return str(info.context["reword"](text)) if info.context else text


Words = Annotated[str, PlainSerializer(_reword)]
"""A message of psybci's own, which may name a flag. A user's text is a plain `str`.

It is serialised through the function `reword` of pydantic's context, if there is one.
"""

FORM_OPTIONS = {
    *("subject", "source", "display", "text", "settings", "accept_flicker"),
    *("model", "no_calibration", "start_from", "recheck", "undo", "earlier"),
}
"""The fields of `RunOptions` that an operator may set."""

Step = Literal[
    "idle",
    "working",
    "running",
    "paused",
    "no_signal",
    "deciding",
    "asking",
    "stopping",
    "finished",
    "stopped",
    "failed",
]


class Worded(RootModel[Words]):
    """`Words` for a dict's value, which has no annotation to say so."""


def _derive_field(option: str) -> Any:
    """Return an option's type and default in a form, where an empty text stands for None."""
    default = getattr(RunOptions(), option)
    if default is None:
        return str, ""
    return tuple[str, ...] if isinstance(default, tuple) else type(default), default


_Options: Any = create_model("Options", **{o: _derive_field(o) for o in sorted(FORM_OPTIONS)})


class Form(_Options):  # type: ignore[misc]
    """The form that starts a session or a design's visit. It has the `FORM_OPTIONS` too.

    With a `design`, it is that participant's next visit, and `protocol` is not used. With
    `simulated`, it is practice, which takes only simulated EEG. Otherwise it takes only real EEG.
    With `answers_by_hand`, the operator answers a simulated participant's questions. `resumes` is
    the id of the unfinished visit to go on with.
    """

    # A form must name its participant, though a command need not.
    subject: str
    simulated: bool
    protocol: str = ""
    design: str = ""
    resumes: str = ""
    answers_by_hand: bool = True


class Message(BaseModel):
    """One line of the log, with the study and the person that it belongs to, if it does."""

    time: str
    kind: Literal["said", "warning", "error"]
    text: Words
    simulated: bool | None
    subject: str


class OperatorQuestion(BaseModel):
    """A question to the operator. The first answer is the one to recommend."""

    id: str
    text: Words
    answers: list[str]


class ParticipantQuestion(BaseModel):
    """A question to the participant. `key` differs each time that one is asked."""

    key: str
    id: str
    text: str
    kind: str
    values: list[int | str]
    low: str
    high: str


class StoredAnswer(BaseModel):
    """An answer that the register has, in the visit with the id `visit` and that `number`.

    `text` is empty for a skipped question, and None while the person is blinded. There is no `item`
    if the design no longer has the question.
    """

    visit: str
    number: int
    step: int
    question: str
    condition: str
    item: ParticipantQuestion | None
    text: str | None


class StoredNote(BaseModel):
    """A note that the register has. `run` names the run that it is on, if it is on one."""

    id: str
    when: str
    text: str
    run: str


class PersonFile(BaseModel):
    """One participant's notes, and their answers in one design."""

    subject: str
    simulated: bool
    design: str
    notes: list[StoredNote] = []
    answers: list[StoredAnswer] = []


class Verdict(BaseModel):
    """A model's or a score's verdict, with its figures. `grade` gives its colour."""

    id: str = ""
    condition: str = ""
    title: str
    text: Words
    grade: Grade
    figures: list[tuple[str, str]]
    rows: list[tuple[str, Words]]
    charts: list[dict[str, Any]]


class Status(BaseModel):
    """How the visit is going.

    `pause` tells that someone has paused the run, and `paused` that it stands still for any
    reason. `page` counts the run's screens of text. `hits` is of the `scored` trials.
    """

    stage: str = "Starting"
    step: int = 0
    condition: str = ""
    done: int = 0
    total: int = 0
    left_s: float = 0.0
    folder: str = ""
    running: bool = False
    pause: bool = False
    paused: bool = False
    stalled: bool = False
    source_down: Words = ""
    page: int = 0
    frames: int = 0
    dropped: int = 0
    goal: str = ""
    typed: str = ""
    target: str = ""
    trials: int = 0
    scored: int = 0
    hits: int = 0
    timeouts: int = 0
    evidence: list[tuple[str, float]] = []
    screen: dict[str, Any] | None = None
    form: ParticipantQuestion | None = None


class VisitState(BaseModel):
    """The present or the last visit.

    `form` says whose it is. `visit` differs for each start, and `verdict` for each verdict.
    """

    step: Step = "idle"
    visit: str = ""
    active: bool = False
    failure: Words = ""
    blind: bool = False
    form: Form | None = None
    steps: list[str] = []
    status: Status = Status()
    question: OperatorQuestion | None = None
    n_answers: int = 0
    verdict: str = ""
    signal: dict[str, Any] | None = None


class Field(BaseModel):
    """One setting in a form, with its `text` now and the `usual` text without any change."""

    name: str
    kind: str
    choices: tuple[str, ...] = ()
    required: bool = False
    value: Any = None
    low: float | None = None
    high: float | None = None
    unit: str = ""
    meaning: Words = ""
    text: str = ""
    usual: str = ""


class PastRun(BaseModel):
    """One run in the list of past runs. `run` and `model` lead from the study's folder."""

    run: str
    subject: str
    started: str
    protocol: str
    family: str
    phase: str
    ending: str
    stand_in: str
    model: str | None
    trains: bool
    study: str | None
    condition: str
    blind: bool
    excluded: str


class PersonRow(BaseModel):
    """One participant in the table of the real study or of practice.

    `erasable` tells that they have withdrawn in this very register, and are not erased yet.
    """

    subject: str
    record: str
    consent: str
    screening: str
    n_excluded: int
    erased: bool
    erasable: bool


class Unfinished(BaseModel):
    """A visit that can be resumed, with the form that does so, unless it is `closed`.

    The form has no source and no display if the visit has no run yet.
    """

    title: str
    started: str
    flickers: bool
    closed: str
    form: Form


class RigForm(BaseModel):
    """The rig's form. If its file has a `mistake`, there are no fields, but the file's `text`."""

    file: str
    fields: list[Field] = []
    mistake: Words = ""
    text: str = ""


class Overview(BaseModel):
    """What the folder holds of the real study, or of practice."""

    simulated: bool
    people: list[PersonRow]
    runs: list[PastRun]
    unfinished: list[Unfinished]
    files: list[str]
