"""What a paradigm says of its task, and what it is given of the model, the language and undo."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

from pydantic import BaseModel, ConfigDict

from psybci.errors import PsybciError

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


@dataclass(frozen=True)
class ModelInfo:
    """What a paradigm is told of its model. One that needs more than the classes subclasses it."""

    classes: tuple[str, ...]
    learns: bool = field(default=False, kw_only=True)
    """Whether it learns from its own selections, having had no calibration."""

    @classmethod
    def of(cls, model_info: "ModelInfo | None") -> Self:
        if not isinstance(model_info, cls):
            raise PsybciError("The model is not one for this protocol. Calibrate with it.")
        return model_info


@dataclass(frozen=True)
class UndoRule:
    """The rule by which an error potential takes a selection back.

    Feedback that scores above `threshold` is taken back. That rests on `accuracy`.
    """

    threshold: float
    accuracy: float
    action: str
    advice: str
    """A forecast of what undo gains, under the name that it has in a run's first marker."""


class LanguageModel(Protocol):
    """What a keyboard needs of a language model.

    Letters are in lower case, and " " ends a word.
    """

    def frequencies(self) -> dict[str, float]: ...

    def predict(
        self, start: str, n_words: int, longest: int
    ) -> tuple[dict[str, float], dict[str, float]]: ...


@runtime_checkable
class TextModel(Protocol):
    """A language model that reads the whole text. `prepare` starts it on a text, and returns."""

    was_late: bool

    def prepare(self, text: str) -> None: ...

    def after(self, text: str) -> tuple[dict[str, float], dict[str, float]]: ...


class TextOutlet(Protocol):
    """Where a user's free text goes. Its methods return at once."""

    draft: str
    """The text that an earlier run left unfinished."""
    shown_draft: str
    """The same, with a mark for each character that no font has."""

    def keep(self, text: str) -> None:
        """Store the text as it stands."""

    def send(self, before: str, after: str, elsewhere: bool) -> None:
        """Give other programs what a selection has left as it was.

        `elsewhere` tells that another window has the focus.
        """

    def finish(self, text: str, rest: str, elsewhere: bool) -> None:
        """Send and learn a part that is over. The text is now the `rest`."""

    def close(self) -> None:
        """Wait until everything is stored and sent."""
