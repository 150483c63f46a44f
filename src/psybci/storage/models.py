"""Opening, storing and copying models, so that what they hold goes only where it may."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from psybci.core.textfiles import write_text
from psybci.errors import PsybciError, log_warnings
from psybci.storage.dataset import Dataset
from psybci.storage.manifest import FILE, read_manifest
from psybci.storage.register.owners import note_model
from psybci.storage.register.person import encode_id, is_persons_name, parse_folder_id
from psybci.storage.register.runs import Withheld
from psybci.storage.run import ADAPTED_FILE, MODEL_FILE, START_FILE, UNDO_FILE, restore_origins
from psybci.storage.tracing import Tracer
from psybci.storage.withdrawal import read_model_origins

if TYPE_CHECKING:
    from psybci.calibration.model import Model


def find_latest_model(path: Path) -> Path:
    """Return a model's file, or for a run folder that of the model as the run left it."""
    if not path.is_dir():
        return path
    return path / (ADAPTED_FILE if (path / ADAPTED_FILE).exists() else MODEL_FILE)


def open_model(path: Path, out: Path | None = None, tracer: Tracer | None = None) -> "Model":
    """Load a model from a file or a run folder, unless it holds a withdrawn person.

    `out` is the study in which it is to be used, whose register is asked too. A caller that
    opens many gives one `tracer`, which then reads each register once.
    """
    # A score needs no model, and scikit-learn takes seconds to import.
    from psybci.calibration.model_file import load_model

    file = find_latest_model(path)
    model = restore_origins(load_model(file), file)
    near = [file.parent, out] if out else [file.parent]
    if (tracer or Tracer()).holds_withdrawn(model.list_origins(), near, file):
        raise Withheld(
            f"The model {path} holds the EEG of a participant who has withdrawn consent, so it is "
            "not used again. Pool or calibrate anew, without it."
        )
    return model


def open_runs_model(run: Path, tracer: Tracer) -> "Model | None":
    """Return the model that an online run began with, or None if it may no longer be used.

    Such a file holds someone else who has withdrawn, so the lab may have deleted it. The run's own
    scores stand.
    """
    try:
        return open_model(run / MODEL_FILE, tracer=tracer) if (run / MODEL_FILE).exists() else None
    except Withheld:
        return None


def read_decoder_name(path: Path) -> str:
    """Return the name of a model's decoder, or nothing if the file has been deleted."""
    from psybci.calibration.model_file import load_model

    return load_model(path).decoder if path.exists() else ""


def export_model(source: Path, destination: Path, tracer: Tracer) -> None:
    """Copy a model without the names of this computer's folders, unless it may not be used."""
    origins = read_model_origins(source)
    if origins is None or tracer.holds_withdrawn(origins, [source.parent], source):
        why = "cannot be read" if origins is None else "holds someone who has withdrawn consent"
        log_warnings([f"The model of {source.parent.name} is left out: it {why}."])
        return
    content = json.loads(source.read_bytes())
    for model in filter(None, [content, content.get("base")]):
        for origin in model.get("origins", ()):
            origin.pop("studies", None)
    write_text(destination, json.dumps(content) + "\n")


def store_model(model: "Model", path: Path) -> None:
    """Save a model where the user asks, and note that in the studies whose people it holds."""
    from psybci.calibration.model_file import save_model

    folders = (folder.name for folder in path.resolve().parents[:2] if is_persons_name(folder.name))
    own = {encode_id(parse_folder_id(name)) for name in folders}
    if any(origin.is_free_writing and origin.person not in own for origin in model.origins):
        raise PsybciError(
            "This model has learnt from free writing, and can tell which keys were chosen. Write "
            "it into that participant's folder."
        )
    save_model(model, path)
    note_model(path, model.origins)


def find_last_model(out: Path, subject: str, protocol: str, simulated: bool) -> Path:
    """Return a person's latest model of a protocol that counts and worked."""
    dataset = Dataset.of_person(out, subject)
    runs = [run for run in dataset.all_runs if run.task == protocol and not run.is_blind]
    passed_over: list[str] = []
    for run in sorted(runs, key=lambda run: run.began, reverse=True):
        for path in reversed(run.list_models()):
            if run.simulated != simulated:
                fault = "is simulated" if run.simulated else "is real, and this is a rehearsal"
            elif run.exclusion:
                fault = "is of an excluded run"
            else:
                fault = _find_fault(path, dataset)
            if not fault:
                log_warnings(passed_over)
                return path
            passed_over.append(f"{path.name} is passed over: it {fault}.")
    causes = " ".join(passed_over[:3])
    raise PsybciError(
        f"Participant {subject} has no earlier model of {protocol} that counts and worked. "
        f"Calibrate without --start-from. {causes}".strip()
    )


def check_not_a_record(path: Path) -> None:
    """Refuse to replace a model that says what decided in a run, or what that started from."""
    folder, name = path.resolve().parent, path.resolve().name.casefold()
    if not (folder / FILE).is_file():
        return
    is_online = bool(read_manifest(folder).model)
    if name in (START_FILE, UNDO_FILE) or (is_online and name in (MODEL_FILE, ADAPTED_FILE)):
        raise PsybciError(f"{path} is part of that run's record. Choose another name.")


def _find_fault(path: Path, dataset: Dataset) -> str:
    """Return why a person's own model is none to start from, if there is a reason."""
    try:
        model = open_model(path)
    except Withheld:
        return "holds a participant who has withdrawn"
    except PsybciError as error:
        return f"cannot be opened ({error})"
    if dataset.holds_excluded(model.origins):
        return "was trained on an excluded run"
    return "" if model.diagnostics.has_worked else "was not shown to beat chance"
