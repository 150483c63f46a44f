"""The models in a study's folder: opening and storing them."""

from pathlib import Path
from typing import TYPE_CHECKING

from psybci.errors import PsybciError
from psybci.register.runs import Withdrawn, owner_of
from psybci.runs.folder import ADAPTED_FILE, MODEL_FILE, UNDO_FILE
from psybci.runs.manifest import FILE, read_manifest
from psybci.runs.provenance import with_origins

if TYPE_CHECKING:
    from psybci.calibration.base.model import Model


def latest_model(path: Path) -> Path:
    """A model file, or for a run folder the model as that run left it."""
    if not path.is_dir():
        return path
    return path / (ADAPTED_FILE if (path / ADAPTED_FILE).exists() else MODEL_FILE)


def open_model(path: Path) -> "Model":
    """From a file or a run folder."""
    # A score needs no model, and scikit-learn takes seconds to import.
    from psybci.calibration.model_file import load_model

    home = (file := latest_model(path)).resolve().parent
    if (person := owner_of(home.parent if (home / FILE).exists() else home)[1]).withdrawn:
        raise Withdrawn(person.id)
    return with_origins(load_model(file), file)


def check_not_a_record(path: Path) -> None:
    """An online run's models say what decided in it, so nothing may replace or add one."""
    folder, name = path.resolve().parent, path.resolve().name.casefold()
    if (
        name in (MODEL_FILE, ADAPTED_FILE, UNDO_FILE)
        and (folder / FILE).is_file()
        and read_manifest(folder).model
    ):
        raise PsybciError(f"{path} is part of that run's record. Choose another name.")
