"""Made-up epochs with a model's scores of them, which show whether it still scores the same."""

import base64
import contextlib
import functools
import time
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

import numpy as np

from psybci.calibration.base.model import Model
from psybci.calibration.base.settings import DecoderSettings
from psybci.data.events import Marker
from psybci.decoding.external import External

N_EPOCHS = 2
# Another computer rounds otherwise, and networks work in 32 bits.
TOLERANCE = 1e-3
_STEPS = 25
_LIBRARIES = ("numpy", "scikit-learn", "pyriemann", "torch")


class ProbeDiffers(Exception):
    """The error for a model that does not give the scores that were stored with it."""


def noise_epochs(model: Model, n_epochs: int) -> tuple[np.ndarray, float]:
    """Bytes of noise as large as the model's EEG, and the volts in one step. They are nobody's."""
    shape = n_epochs, len(model.ch_names), model.epoching.n_bins(model.sfreq)
    size = np.median(model.artifact_handler.scale_) if model.artifact_handler else 1e-5
    noise = np.random.default_rng(0).normal(0, _STEPS, shape)
    return noise.clip(-127, 127).astype(np.int8), float(size) / _STEPS


def make_probe(model: Model) -> dict[str, Any]:
    steps, volts = noise_epochs(model, N_EPOCHS)
    scores = np.ravel(model.score(steps * volts))
    return {
        "epochs": base64.b64encode(steps.tobytes()).decode(),
        "volts": volts,
        "scores": [float(score) if np.isfinite(score) else None for score in scores],
        "versions": _versions(),
    }


def check_probe(model: Model, probe: Mapping[str, Any]) -> None:
    steps = np.frombuffer(base64.b64decode(probe["epochs"]), np.int8)
    shape = -1, len(model.ch_names), model.epoching.n_bins(model.sfreq)
    now, then = (
        np.ravel(model.score(steps.reshape(shape) * probe["volts"])),
        np.array(probe["scores"], float),
    )
    scale = np.abs(np.nan_to_num(then)).max() + 1e-12
    if now.shape == then.shape and np.allclose(now, then, 0, TOLERANCE * scale, equal_nan=True):
        return
    changed = [
        f"{name} was {probe['versions'][name]} and is {version}"
        for name, version in _versions().items()
        if probe["versions"].get(name, version) != version
    ]
    raise ProbeDiffers(
        "no longer gives the scores that were stored with it. "
        + (
            f"A library has changed: {'; '.join(changed)}."
            if changed
            else "It is damaged, its plugin has changed, or its decoder gives random scores."
        )
    )


@functools.cache
def _versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def seconds_to_decide(model: Model) -> float:
    """The median time to score one epoch, on this computer."""
    steps, volts = noise_epochs(model, 7)
    times = []
    for epoch in steps * volts:
        start = time.perf_counter()
        model.score(epoch[None])
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def decoder_warnings(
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
    needed_s, pace_s = seconds_to_decide(model), settings.pace_s(markers, model.classes)
    if not 0 < pace_s < 2 * needed_s:
        return []
    return [
        f"The decoder {model.decoder} is too slow for online use: it takes {1e3 * needed_s:.0f} ms "
        f"for an epoch, and one comes every {1e3 * pace_s:.0f} ms. Make it smaller, or slow the "
        "protocol."
    ]
