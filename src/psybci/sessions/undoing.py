"""A second model, which takes back the first one's wrong selections."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from psybci.calibration.model import Model
from psybci.core.plugins import Registry
from psybci.errors import PsybciError
from psybci.framework.protocol import ParadigmProtocol
from psybci.framework.task import UndoRule
from psybci.storage.models import open_model


@dataclass(frozen=True)
class Undoer(ABC):
    """A model of `errors`, at work on the selections of a protocol."""

    errors: Model
    protocol: Any

    model_type: ClassVar[type[Model]]
    how_to_train: ClassVar[str]

    @abstractmethod
    def check(self, path: Path) -> None:
        """Refuse a model, from the file at `path`, that has the right type but will not do."""

    @abstractmethod
    def rule(self, model: Model) -> UndoRule:
        """Return when to take back a selection that `model` has made."""


UNDOERS: Registry[type[Undoer]] = Registry("kind of undo", "UNDOERS")


def open_undoer(path: Path, protocol: ParadigmProtocol, out: Path) -> Undoer:
    protocol.check_undo()
    errors = open_model(path, out)
    kinds = UNDOERS.all().values()
    for kind in kinds:
        if isinstance(errors, kind.model_type):
            undoer = kind(errors, protocol)
            undoer.check(path)
            return undoer
    advice = " ".join(kind.how_to_train for kind in kinds)
    raise PsybciError(f"{path} is not a model of error potentials. {advice}")
