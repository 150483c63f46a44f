"""A model as one JSON file, whose opening runs no code, and probing a model with noise."""

import base64
import contextlib
import functools
import json
import time
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from psybci import __version__
from psybci.calibration.model import Model
from psybci.calibration.registry import (
    FAMILIES,
    choose_family,
    find_family,
    list_decoders,
    list_families,
)
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.stored import UnknownDecoder
from psybci.core.events import Marker
from psybci.core.textfiles import PATIENCE_S, read_json, write_text
from psybci.decoding.artefacts import ArtifactHandler
from psybci.decoding.classwise import ClasswisePca
from psybci.decoding.external import External
from psybci.decoding.transfer import Transfer
from psybci.errors import PsybciError

N_EPOCHS = 2
# Another computer rounds otherwise, and networks work in 32 bits.
TOLERANCE = 1e-3
_STEPS = 25
_LIBRARIES = ("numpy", "scikit-learn", "pyriemann", "torch")
FORMAT = "psybci-model"
VERSION = 2
MAX_MB = 256
# The keys of format 1 that format 2 has under other names.
_FORMAT_1_KEYS = {"guard": "artifact_handler", "looks": "checkpoints"}
_DAMAGE = (
    ValueError,
    TypeError,
    AttributeError,
    LookupError,
    RuntimeError,
    ArithmeticError,
    MemoryError,
    PsybciError,
)


class ProbeDiffers(Exception):
    """The error for a model that does not give the scores that were stored with it."""


def make_noise_epochs(model: Model, n_epochs: int) -> tuple[np.ndarray, float]:
    """Return bytes of noise as large as the model's EEG, and the volts in one step."""
    shape = n_epochs, len(model.ch_names), model.epoching.n_bins(model.sfreq)
    size = np.median(model.artifact_handler.scale_) if model.artifact_handler else 1e-5
    noise = np.random.default_rng(0).normal(0, _STEPS, shape)
    return noise.clip(-127, 127).astype(np.int8), float(size) / _STEPS


def make_probe(model: Model) -> dict[str, Any]:
    steps, volts = make_noise_epochs(model, N_EPOCHS)
    scores = np.ravel(model.score(steps * volts))
    return {
        "epochs": base64.b64encode(steps.tobytes()).decode(),
        "volts": volts,
        "scores": [float(score) if np.isfinite(score) else None for score in scores],
        "versions": _read_versions(),
    }


def check_probe(model: Model, probe: Mapping[str, Any]) -> None:
    steps = np.frombuffer(base64.b64decode(probe["epochs"]), np.int8)
    shape = -1, len(model.ch_names), model.epoching.n_bins(model.sfreq)
    now = np.ravel(model.score(steps.reshape(shape) * probe["volts"]))
    then = np.array(probe["scores"], float)
    scale = np.abs(np.nan_to_num(then)).max() + 1e-12
    if now.shape == then.shape and np.allclose(now, then, 0, TOLERANCE * scale, equal_nan=True):
        return
    changed = [
        f"{name} was {probe['versions'][name]} and is {version}"
        for name, version in _read_versions().items()
        if probe["versions"].get(name, version) != version
    ]
    cause = "It is damaged, its plugin has changed, or its decoder gives random scores."
    if changed:
        cause = f"A library has changed: {'; '.join(changed)}."
    raise ProbeDiffers(f"no longer gives the scores that were stored with it. {cause}")


@functools.cache
def _read_versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def measure_decision_time(model: Model) -> float:
    steps, volts = make_noise_epochs(model, 7)
    times = []
    for epoch in steps * volts:
        start = time.perf_counter()
        model.score(epoch[None])
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def list_decoder_warnings(
    model: Model, settings: DecoderSettings, markers: Sequence[Marker]
) -> list[str]:
    """Return why a lab's decoder is of no use online: its scores are constant, or it is slow.

    Slow is over half of the time from one epoch to the next.
    """
    if not isinstance(model.estimator, External):
        return []
    if not model.estimator.varies_:
        return [
            f"The decoder {model.decoder} has learnt nothing: its scores do not vary, so the "
            "result says nothing of the participant. Its input is in volts, and probably needs "
            "scaling: put sklearn.preprocessing.StandardScaler() before its last step, or "
            "lessen its penalty."
        ]
    needed_s, pace_s = measure_decision_time(model), settings.pace_s(markers, model.classes)
    if not 0 < pace_s < 2 * needed_s:
        return []
    return [
        f"The decoder {model.decoder} is too slow for online use: it takes {1e3 * needed_s:.0f} ms "
        f"for an epoch, and one comes every {1e3 * pace_s:.0f} ms. Make it smaller, or slow the "
        "protocol."
    ]


def collect_estimator_classes() -> dict[str, Any]:
    """Return the only classes that a model file can hold, by their names in it."""
    classes = {
        f"{family}/{name}": kind
        for family, decoders in list_decoders().items()
        for name, kind in decoders.items()
    }
    for family in list_families().values():
        classes |= family.parts
    return classes | {"guard": ArtifactHandler, "classwise-pca": ClasswisePca, "transfer": Transfer}


def save_model(model: Model, path: Path, patience_s: float = PATIENCE_S) -> None:
    head = {"format": FORMAT, "format_version": VERSION, "psybci_version": __version__}
    try:
        text = json.dumps(head | _dump_model(model)) + "\n"
    except (ValueError, TypeError) as error:
        cause = str(error).rpartition("Error: ")[2]
        raise PsybciError(f"The model cannot be stored: {cause}") from error
    if len(text) > MAX_MB * 2**20:
        raise PsybciError(
            f"The model would be over {MAX_MB} MB. Use fewer channels, or a shorter window."
        )
    # A model that adapts is saved during the run, which has no time for this.
    if patience_s:
        try:
            _build_model(json.loads(text), path)
        except PsybciError as error:
            raise PsybciError(
                f"The model was not stored, as it would not open again. {error}"
            ) from error
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text, patience_s)


def _dump_model(model: Model) -> dict[str, Any]:
    content: dict[str, Any] = {"paradigm": find_family(model).name}
    content |= model.model_dump(mode="json", context=collect_estimator_classes())
    # Another library's estimator may load and yet score otherwise. psybci's own cannot.
    if "state" in content["estimator"]:
        content["probe"] = make_probe(model)
    if model.base:
        content["base"] = _dump_model(model.base)
    return content


def check_destination(path: Path) -> None:
    """Refuse to replace anything but a model: a typo in `-o` must not cost a recording."""
    if path.exists() and (path.is_dir() or path.stat().st_size):
        try:
            read_json(path, FORMAT, VERSION, MAX_MB)
        except PsybciError as error:
            raise PsybciError(f"{path} exists and is not a model. Choose another name.") from error


def load_model(path: Path) -> Model:
    return _build_model(read_json(path, FORMAT, VERSION, MAX_MB), path)


def _build_model(content: dict[str, Any], path: Path) -> Model:
    if (name := str(content.get("paradigm"))) not in FAMILIES:
        raise PsybciError(
            f"The model {path} is damaged, or needs a plugin: its paradigm is {name!r:.40}. "
            "If a plugin has that family, add --plugin FILE."
        )
    content = {_FORMAT_1_KEYS.get(key, key): value for key, value in content.items()}
    classes = collect_estimator_classes()
    try:
        # In format 1, a model of error potentials is called `erp`.
        family = choose_family(name, content.get("classes", ()))
        model: Model = family.model_type.model_validate(content | {"base": None}, context=classes)
        n, handler = len(model.ch_names), model.artifact_handler
        if handler and (handler.scale_.shape != (n,) or handler.covariance_.shape != (n, n)):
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
    except _DAMAGE as error:
        raise PsybciError(f"The model {path} is damaged: {error}") from error
    base = content.get("base")
    if not isinstance(base, dict):
        return model
    return model.model_copy(update={"base": _build_model(base | {"base": None}, path)})
