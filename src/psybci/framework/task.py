"""The specification of a task, as a run's first marker stores it."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

KIND_KEY = "task_kind"


class TaskSpec(BaseModel):
    """The specification of a task, which the registered task of its `kind` scores.

    `rule` is for the online decoder, and `outputs` are the channels of its control signal.
    """

    model_config = ConfigDict(frozen=True, extra="allow", coerce_numbers_to_str=True)

    kind: ClassVar[str]

    mode: str = "copy"
    choices: tuple[str, ...]
    n_planned: int
    text: str | None = None
    rule: dict[str, Any] = {}
    outputs: tuple[str, ...] = ()

    def to_data(self) -> dict[str, Any]:
        return {KIND_KEY: self.kind} | self.model_dump(mode="json", exclude_unset=True)


class CuesSpec(TaskSpec):
    """Following cues, with nothing selected."""

    kind = "cues"
