"""A model that tells which flickering key is being looked at, if any."""

import logging
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from psybci.calibration.model import Model
from psybci.calibration.trials import Trials, auc, class_index
from psybci.core.events import REST, Code, Marker
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.epochs import USABLE_SHARE, Epoching
from psybci.decoding.evidence import Checkpoint
from psybci.errors import PsybciError
from psybci.paradigms.flicker.checkpoints import FlickerDiagnostics, cut_prefix, play_stopping
from psybci.paradigms.ssvep.decoder_settings import SsvepSettings
from psybci.paradigms.ssvep.protocol import SsvepModelInfo

log = logging.getLogger(__name__)

LATENCY_S = 0.14
MIN_WINDOW_S = 0.2
MAX_KEYS = 400


def code_of(marker: Marker) -> Code:
    return Code(marker.data["trial_type"], marker.data["frequency"], marker.data.get("phase"))


def find_codes(recordings: Sequence[Recording], asked: Sequence[str]) -> list[Code]:
    """Return the keys that `asked` names, or else all that have a frequency."""
    found: dict[str, Code] = {}
    for recording in recordings:
        for marker in recording.markers:
            if not marker.data.get("frequency") or "trial_type" not in marker.data:
                continue
            code = code_of(marker)
            # Names that differ only in case are one key, unless they flicker differently.
            twins = (c for c in found.values() if c.symbol.casefold() == code.symbol.casefold())
            known = next((twin for twin in twins if twin.matches(code)), None)
            if not (known or found.setdefault(code.symbol, code)).matches(code):
                raise PsybciError(f"{recording.name} has {code}, but earlier {found[code.symbol]}.")
    names = sorted(name for name in found if name.casefold() != REST)
    wanted = [name for name in asked if name.casefold() != REST]
    if missing := [name for name in wanted if class_index(name, names) < 0]:
        raise PsybciError(
            f"No event of {missing[0]!r} has a frequency. These have: {', '.join(names)}."
        )
    names = list(dict.fromkeys(names[class_index(name, names)] for name in wanted)) or names
    if not 2 <= len(names) <= MAX_KEYS:
        raise PsybciError(
            f"An SSVEP model needs 2 to {MAX_KEYS} keys, and the events have {len(names)}. Each "
            "key's events need its name in trial_type, and its frequency in a column of that name."
        )
    return [found[name] for name in names]


def make_ssvep_epoching(
    settings: SsvepSettings, sfreq: float, frequencies: Sequence[float]
) -> Epoching:
    """Return an epoching whose band holds the lowest key, and suits the sampling rate."""
    rate = Epoching(settings.band, settings.window, settings.rate).binned_rate(sfreq)
    top = min(settings.band[1], USABLE_SHARE * rate)
    if not 0 < min(frequencies) <= max(frequencies) < top:
        raise PsybciError(
            f"Flicker from {min(frequencies):g} to {max(frequencies):g} Hz cannot be decoded: "
            f"the sampling rate of {sfreq:g} Hz and decoder.band allow 0 to {top:g} Hz."
        )
    band = (min(settings.band[0], 0.75 * min(frequencies)), top)
    epoching = Epoching(band, settings.window, settings.rate, settings.mains_hz)
    epoching.check(sfreq)
    if settings.window[1] - settings.window[0] < MIN_WINDOW_S:
        raise PsybciError(f"An SSVEP window must span at least {MIN_WINDOW_S:g} s.")
    return epoching


def find_whole_trials(trials: Trials, epoching: Epoching) -> np.ndarray:
    """Mark the trials that can be scored: those with a signal that no pause cut short."""
    whole = usable(trials.epochs) & ["unfinished" not in marker.data for marker in trials.markers]
    durations = np.array([marker.data.get("duration") or np.inf for marker in trials.markers])
    if n_short := np.sum(whole & (durations + LATENCY_S + 0.05 < epoching.window[1])):
        log.warning("In %d trials the flicker ends before the window does.", n_short)
    return np.asarray(whole)


class SsvepDiagnostics(FlickerDiagnostics):
    blend: dict[str, float] = Field(default_factory=dict)
    screened_out: list[float] | None = None
    frequencies: list[float]

    def tested_verdict(self) -> str:
        if self.screened_out is not None:
            return f"The screening is done: {len(self.screened_out)} frequencies are dropped."
        return super().tested_verdict()

    def rows(self) -> dict[str, str]:
        if self.screened_out is not None:
            return {
                "Dropped": _format_frequencies(self.screened_out),
                "Keys": _format_frequencies(self.frequencies),
            }
        shares = sorted(self.blend.items(), key=lambda item: -item[1])
        blend = ", ".join(f"{name} {share:.0%}" for name, share in shares if share >= 0.005)
        return super().rows() | ({"Blend": blend} if blend else {})


def _format_frequencies(frequencies: list[float]) -> str:
    return f"{', '.join(f'{hz:.2f}' for hz in frequencies)} Hz" if frequencies else "none"


class SsvepModel(Model):
    """A model that scores each flickering key.

    `classes` is its keys, then `rest` if that is a class. Training adds `checkpoints`.
    """

    diagnostics: SsvepDiagnostics
    codes: tuple[Code, ...]
    checkpoints: tuple[Checkpoint, ...]

    def score(self, epochs: Floats) -> Floats:
        scores = np.full((len(epochs), len(self.codes)), np.nan)
        if (rows := usable(epochs)).any():
            scores[rows] = self.estimator.key_scores(self.clean(epochs[rows]))
        return scores

    def model_info(self) -> SsvepModelInfo:
        return SsvepModelInfo(self.classes, self.codes, **self.diagnostics.summarise())

    def event_types(self) -> tuple[str, ...]:
        return (*self.classes[: len(self.codes)], REST)

    def assess(self, trials: Trials, error_rate: float) -> dict[str, Any]:
        self._check_codes(trials)
        n_keys, whole = len(self.codes), find_whole_trials(trials, self.epoching)
        epochs, labels = trials.epochs[whole], trials.labels[whole]
        scores = self.score(epochs)
        posterior = self.checkpoints[-1].posterior(scores) if self.checkpoints else None
        chosen = scores.argmax(axis=1)
        if posterior is not None and len(self.classes) > n_keys:
            chosen = posterior.argmax(axis=1)
        counted = labels < len(self.classes)
        right = chosen[counted] == labels[counted]
        predicted = np.full(len(whole), None)
        predicted[whole] = [self.classes[index] for index in chosen]
        result: dict[str, Any] = {
            "n_unscored": int(np.sum(~whole & (trials.labels < len(self.classes)))),
            "accuracy": float(right.mean()) if counted.any() else None,
            "chance": 1 / len(self.classes),
            "auc": None,
            "predicted": predicted[trials.labels < len(self.classes)].tolist(),
        }
        if len(self.classes) == 2:
            result["auc"] = auc(labels[counted] == 0, (scores[:, 0] - scores[:, 1])[counted])
        if posterior is None:
            return result
        by_length = [
            self.score(cut_prefix(epochs, checkpoint.seconds, self.epoching, self.sfreq))
            for checkpoint in self.checkpoints
        ]
        result["stopping"] = play_stopping(self.checkpoints, by_length, labels)
        resting = labels == n_keys
        if resting.any() and not resting.all():
            idle = posterior.argmax(axis=1) == n_keys
            result["idle"] = {
                "n_rest": int(resting.sum()),
                "auc": auc(resting, posterior[:, -1]),
                "rest_called_idle": float(idle[resting].mean()),
                "keys_called_idle": float(idle[~resting].mean()),
            }
        return result

    def _check_codes(self, trials: Trials) -> None:
        for marker, label in zip(trials.markers, trials.labels, strict=True):
            if label < len(self.codes) and marker.data.get("frequency"):
                trained, shown = self.codes[label], code_of(marker)
                # A table may leave a phase out without its having changed.
                phase = marker.data.get("phase", trained.phase)
                if not trained.matches(Code(shown.symbol, shown.frequency, phase)):
                    raise PsybciError(
                        f"The model was trained with {trained}, but an event has {shown}."
                    )

    @model_validator(mode="after")
    def _classes_are_its_keys(self) -> Self:
        keys = tuple(code.symbol for code in self.codes)
        if len(keys) < 2 or self.classes not in (keys, (*keys, REST)):
            raise ValueError("its classes are not its keys")
        return self
