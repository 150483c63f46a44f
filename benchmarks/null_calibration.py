"""Calibrations on EEG with no response in it, in the designs that have fooled cross-validation."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from psybci.calibration.registry import get_settings_type
from psybci.calibration.training import train
from psybci.core.events import Marker
from psybci.core.recording import Floats, Recording, Series
from psybci.paradigms.cvep.protocol import make_codes
from psybci.paradigms.movement.decoder_settings import MrpSettings
from psybci.paradigms.regression.decoder_settings import RegressionSettings

SFREQ, CHANNELS = 100, ("C3", "Cz", "C4", "Oz")
KEYS = {"a": 8.0, "b": 10.0, "c": 12.0, "d": 14.0}

CODES = dict(zip(KEYS, make_codes("gold", len(KEYS), True), strict=True))
# The classes, their usual and their skewed shares, the trials, the seconds between them, and
# the decoder's settings.
FAMILIES = {
    "erp": (
        ("target", "nontarget"),
        (1, 3),
        (1, 9),
        240,
        0.9,
        {"name": "toeplitz-lda", "rate": 20},
    ),
    "errp": (("error", "correct"), (1, 3), (1, 7), 160, 1.5, {"name": "toeplitz-lda", "rate": 20}),
    "ssvep": (
        tuple(KEYS),
        (1, 1, 1, 1),
        (1, 1, 1, 1),
        40,
        1.5,
        {"name": "trca", "window": (0.14, 0.64)},
    ),
    "cvep": (tuple(KEYS), (1, 1, 1, 1), (1, 1, 1, 1), 40, 1.5, {"window": (0, 0.6)}),
    "imagery": (("left", "right"), (1, 1), (3, 1), 48, 4.0, {"name": "csp-lda", "segment_s": 1}),
    "mrp": (("left", "right"), (1, 1), (3, 1), 80, 2.0, {}),
}
PRESSES, REGRESSION, PROBES = "mrp, against rest", "regression", "concealed information"
CASES = (*FAMILIES, PRESSES, REGRESSION, PROBES)


def claims(family: str, kind: str, seed: int) -> bool:
    """Whether calibration says that the model is better than chance."""
    rng = np.random.default_rng([seed, *kind.encode()])
    if family not in FAMILIES:
        return _claims_without_cues(family, kind, rng)
    classes, usual, skewed, n_trials, step_s, settings = FAMILIES[family]
    names = np.resize(np.repeat(classes, skewed if kind == "biased" else usual), n_trials)
    if kind == "blocked":
        names = rng.permutation(np.sort(names).reshape(rng.choice([4, 8]), -1)).ravel()
    else:
        names = rng.permutation(names)
    if kind == "overlapping":
        # Runs of three of a class, in which each window holds most of the one before.
        names, step_s = np.repeat(names[: n_trials // 2], 3), step_s / 10
    markers = [
        Marker("event", 2 + n * step_s, _about(family, name, n))
        for n, name in enumerate(names.tolist())
    ]
    times = np.arange(round((markers[-1].time + 6) * SFREQ)) / SFREQ
    recording = Recording("null", _noise(kind, times, rng), times, SFREQ, CHANNELS, tuple(markers))
    model = train([recording], get_settings_type(family)(**settings))
    return bool(model.diagnostics.above_chance)


def _claims_without_cues(case: str, kind: str, rng: np.random.Generator) -> bool:
    """The presses, the behaviour or the probes owe nothing to the noise."""
    times = np.arange((60 if case == REGRESSION else 200) * SFREQ) / SFREQ
    recording = Recording("null", _noise(kind, times, rng), times, SFREQ, CHANNELS, ())
    if case == PROBES:
        # The other cases are also run where there are no replications.
        from psybci.replications.concealed_information.task import classify_probes

        epochs = rng.permutation(recording.data[-1].reshape(-1, SFREQ)[:, ::4])
        return classify_probes(epochs[:33], epochs[66:], epochs[33:66])[2] != "undecided"
    if case == PRESSES:
        gaps = rng.uniform(0.5 if kind == "overlapping" else 3, 7, 100).cumsum()
        presses = tuple(
            Marker("press", t, {"trial_type": "press"}) for t in gaps[gaps < 195].tolist()
        )
        model = train(
            [replace(recording, markers=presses)], MrpSettings(name="means-lda"), ("rest", "press")
        )
        return bool(model.diagnostics.above_chance)
    pole = {"drifting": 1.0, "overlapping": 0.998}.get(kind, 0.98)
    force = lfilter([1], [1, -pole], rng.standard_normal(len(times)))
    if kind == "blocked":
        force = (times // 10 % 2) + 0.01 * force
    recording = replace(recording, read_behaviour={"force": Series(times, force)}.copy)
    return bool(train([recording], RegressionSettings(step_s=0.25)).diagnostics.above_chance)


def _about(family: str, name: str, number: int) -> dict[str, object]:
    flicker = {"frequency": KEYS[name], "phase": 0.0} if family == "ssvep" else {}
    if family == "cvep":
        flicker = {"code": CODES[name], "frame_rate": 30.0}
    return {"trial_type": name, **flicker} | (
        {"selection": number // 24} if family == "erp" else {}
    )


def _noise(kind: str, times: Floats, rng: np.random.Generator) -> Floats:
    shape = (len(CHANNELS), len(times))
    noise = lfilter([1], [1, -0.9], rng.standard_normal(shape))
    if kind in ("drifting", "blocked"):
        walk = np.cumsum(rng.standard_normal(shape), axis=1) / np.sqrt(len(times))
        noise *= np.exp(walk + np.outer(rng.standard_normal(len(CHANNELS)), times / times[-1]))
    if kind == "biased":
        noise[-1] += 6 * np.sin(2 * np.pi * 10 * times)
    return 1e-5 * noise
