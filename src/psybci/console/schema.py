"""What the console's server tells its page. `page/types.d.ts` is made from these classes."""

from typing import Any, Literal

from pydantic import BaseModel

from psybci.console.form import Form

Step = Literal[
    "idle",
    "refused",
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


class Message(BaseModel):
    """One line of the log."""

    time: str
    kind: Literal["said", "note", "warning", "error"]
    text: str


class Decision(BaseModel):
    """A question to the operator. The first answer is the one to recommend."""

    id: str
    text: str
    answers: list[str]


class Item(BaseModel):
    """A question to the participant. `key` differs each time that one is asked."""

    key: str
    id: str
    text: str
    kind: str
    values: list[int | str]
    low: str
    high: str


class StoredAnswer(BaseModel):
    """An answer that the register has, in words."""

    item: Item
    shown: str


class Status(BaseModel):
    """How the visit is going.

    `pause` tells that someone has paused the run, and `paused` that it stands still for any
    reason. `page` counts the run's screens of text. `hits` is of the `scored` trials.
    """

    stage: str = "Starting"
    step: int = 0
    done: int = 0
    total: int = 0
    left_s: float = 0.0
    folder: str = ""
    running: bool = False
    pause: bool = False
    paused: bool = False
    stalled: bool = False
    source_down: str = ""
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
    form: Item | None = None


class State(BaseModel):
    """All that the page shows of the present visit.

    `visit` differs for each start, and `revision` whenever the files may have changed.
    """

    step: Step = "idle"
    visit: str = ""
    revision: str = ""
    active: bool = False
    failed: bool = False
    simulated: bool = False
    blind: bool = False
    form: Form | None = None
    steps: list[str] = []
    status: Status = Status()
    question: Decision | None = None
    answers: list[StoredAnswer] = []
    n_verdicts: int = 0
    result: dict[str, Any] | None = None
    signal: dict[str, Any] | None = None
    log: list[Message] = []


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
    meaning: str = ""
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
    simulated: bool
    model: str | None
    trains: bool
    study: str | None
    condition: str
    blind: bool
    excluded: str


class PersonRow(BaseModel):
    """One participant in the table of a study or of its rehearsal.

    `erasable` tells that they have withdrawn in this very register, and are not erased yet.
    """

    subject: str
    record: str
    consent: str
    screening: str
    notes: list[str]
    n_excluded: int
    erased: bool
    erasable: bool


class Unfinished(BaseModel):
    """A visit that can be resumed, with the form that does so."""

    title: str
    started: str
    flickers: bool
    form: Form


class Overview(BaseModel):
    """What the study's folder holds. `rehearsal_people` are the people as practice has them."""

    people: list[PersonRow]
    rehearsal_people: list[PersonRow]
    runs: list[PastRun]
    unfinished: list[Unfinished]
