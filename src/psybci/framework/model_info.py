"""What a run gives its paradigm: facts of the model, a language model, undo and a text outlet."""

from dataclasses import dataclass, field
from typing import Protocol, Self, runtime_checkable

from psybci.errors import PsybciError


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
