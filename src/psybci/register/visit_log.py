"""The log of one participant's visit: its steps, those that are done, and the answers given."""

from typing import Literal

from pydantic import BaseModel

from psybci.paradigms.framework.questionnaire import Answer

FORMAT = "psybci-visit"


class Step(BaseModel, frozen=True):
    """One step of a visit.

    `name` is a condition's or a questionnaire's. `about` is the condition that it follows.
    """

    kind: Literal["rest", "questionnaire", "calibration", "online"]
    name: str
    about: str = ""
    position: int = 0


class Response(BaseModel):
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
    responses: list[Response] = []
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
        """What the runs of a step are known by, within the visit."""
        step = self.steps[index]
        return f"rest-{index}" if step.kind == "rest" else step.name
