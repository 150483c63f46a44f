"""A model as one JSON file. Opening one runs no code of its author's."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from psybci import __version__
from psybci.calibration.base.model import Model
from psybci.calibration.base.stored import UnknownDecoder
from psybci.calibration.probe import ProbeDiffers, check_probe, make_probe
from psybci.calibration.registry import FAMILIES, all_decoders, all_families, family_for, family_of
from psybci.decoding.artefacts import ArtifactHandler
from psybci.decoding.classwise import ClasswisePca
from psybci.decoding.transfer import Transfer
from psybci.errors import PsybciError
from psybci.io.textfiles import PATIENCE_S, read_json, write_text

FORMAT = "psybci-model"
VERSION = 2
MAX_MB = 256


def estimator_classes() -> dict[str, Any]:
    """The only classes that a model file can hold, by their names in it."""
    classes = {
        f"{family}/{name}": kind
        for family, decoders in all_decoders().items()
        for name, kind in decoders.items()
    }
    for family in all_families().values():
        classes |= family.parts
    return classes | {"guard": ArtifactHandler, "classwise-pca": ClasswisePca, "transfer": Transfer}


def save_model(model: Model, path: Path, patience_s: float = PATIENCE_S) -> None:
    head = {"format": FORMAT, "format_version": VERSION, "psybci_version": __version__}
    try:
        text = json.dumps(head | _dump_model(model)) + "\n"
    except (ValueError, TypeError) as error:
        raise PsybciError(
            f"The model cannot be stored: {str(error).rpartition('Error: ')[2]}"
        ) from error
    if len(text) > MAX_MB * 2**20:
        raise PsybciError(
            f"The model would be over {MAX_MB} MB. Use fewer channels, or a shorter window."
        )
    # A model that adapts is saved during the run, which has no time for this.
    if patience_s:
        try:
            _model_of(json.loads(text), path)
        except PsybciError as error:
            raise PsybciError(
                f"The model was not stored, as it would not open again. {error}"
            ) from error
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text, patience_s)


def _dump_model(model: Model) -> dict[str, Any]:
    content = {"paradigm": family_of(model).name}
    content |= model.model_dump(mode="json", context=estimator_classes())
    # Another library's estimator may load and yet score otherwise. psybci's own cannot.
    probe = {"probe": make_probe(model)} if "state" in content["estimator"] else {}
    base = {"base": _dump_model(model.base)} if model.base else {}
    return content | probe | base


def check_destination(path: Path) -> None:
    """A typo in `-o` must not cost a recording: only a model may be replaced."""
    if path.exists() and (path.is_dir() or path.stat().st_size):
        try:
            read_json(path, FORMAT, VERSION, MAX_MB)
        except PsybciError as error:
            raise PsybciError(f"{path} exists and is not a model. Choose another name.") from error


def load_model(path: Path) -> Model:
    return _model_of(read_json(path, FORMAT, VERSION, MAX_MB), path)


def _model_of(content: dict[str, Any], path: Path) -> Model:
    if (name := str(content.get("paradigm"))) not in FAMILIES:
        raise PsybciError(
            f"The model {path} is damaged, or needs a plugin: its paradigm is {name!r:.40}. "
            "If a plugin has that family, add --plugin FILE."
        )
    classes = estimator_classes()
    try:
        # In format 1, a model of error potentials is called `erp`.
        family = family_for(name, content.get("classes", ()))
        model: Model = family.model_type.model_validate(content | {"base": None}, context=classes)
        n_channels, artifact_handler = len(model.ch_names), model.artifact_handler
        if artifact_handler and (
            artifact_handler.scale_.shape,
            artifact_handler.covariance_.shape,
        ) != ((n_channels,), (n_channels,) * 2):
            raise ValueError("its arrays do not match its channels")
        # Arrays that do not fit each other fail here, not in front of the participant.
        check_probe(model, content.get("probe") or make_probe(model))
    except ProbeDiffers as error:
        raise PsybciError(f"The model {path} {error}") from error
    except UnknownDecoder as name:
        raise PsybciError(
            f"The model {path} needs the decoder {name}. If a plugin has it, add --plugin FILE."
        ) from name
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"]))
        raise PsybciError(f"The model {path} is damaged: {where}: {fault['msg']}.") from error
    except (
        ValueError,
        TypeError,
        AttributeError,
        LookupError,
        RuntimeError,
        RecursionError,
        ArithmeticError,
        MemoryError,
        PsybciError,
    ) as error:
        raise PsybciError(f"The model {path} is damaged: {error}") from error
    base = content.get("base")
    if not isinstance(base, dict):
        return model
    return model.model_copy(update={"base": _model_of(base | {"base": None}, path)})
