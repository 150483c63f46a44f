"""A model that tells which code is being looked at, among any that it is given."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from psybci.calibration.model import SELF_TAUGHT, Model
from psybci.calibration.trials import Trials
from psybci.core.events import REST, Marker, MarkerData
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.cvep.reconvolution import Regressors
from psybci.decoding.epochs import MAX_WINDOW_S, Epoching, limit_band
from psybci.decoding.evidence import Checkpoint
from psybci.errors import PsybciError
from psybci.paradigms.cvep.decoder_settings import CvepSettings
from psybci.paradigms.cvep.protocol import render_codes
from psybci.paradigms.flicker.checkpoints import FlickerDiagnostics, cut_prefix, play_stopping
from psybci.paradigms.flicker.protocol import FlickerModelInfo

CODED = "coded"
MAX_KEYS, MAX_BITS = 400, 10_000
MIN_WINDOW_S = 0.1


class KeyCode(NamedTuple):
    bits: str
    frame_rate: float


def code_of(marker: Marker) -> KeyCode:
    bits, rate = str(marker.data["code"]), marker.data.get("frame_rate")
    if not re.fullmatch(f"[01]{{2,{MAX_BITS}}}", bits):
        raise PsybciError(
            f"An event's code is {bits!r:.40}, and must be a row of 0 and 1. If a spreadsheet made "
            "a number of it, import that column as text."
        )
    if not rate or not 5 <= rate <= 1000:
        raise PsybciError(
            f"An event with a code has the frame_rate {rate}. Give it in Hz, such as 60."
        )
    return KeyCode(bits, rate)


def as_trials(recording: Recording) -> Recording:
    """Give every trial with a code one type, with its name in `key`, and its late frames."""
    trials: list[Marker] = []
    rule = recording.markers[0].data.get("rule", {}) if recording.markers else {}
    each = rule.get("frames_a_bit", 1)
    for marker in recording.markers:
        name = str(marker.data.get("trial_type", ""))
        if marker.name == "late_frame" and trials:
            trials[-1].data["late"].append((marker.data["meant_for"], marker.data["shown_at"]))
        elif ("code" in marker.data or name.casefold() == REST) and "unfinished" not in marker.data:
            kind = CODED if "code" in marker.data else REST
            data: MarkerData = {
                **marker.data,
                "key": name,
                "trial_type": kind,
                "late": [],
                "each": each,
            }
            data.pop("symbols", None)
            trials.append(replace(marker, data=data))
        elif marker.name == "trial":
            # Its late frames must not go to the trial before it.
            trials.append(Marker("unused", marker.time, {"late": []}))
    if not any(marker.data.get("trial_type") == CODED for marker in trials):
        raise PsybciError(f"{recording.name} has no events with the columns code and frame_rate.")
    return replace(recording, markers=tuple(trials))


def find_keys(recordings: Sequence[Recording]) -> dict[str, KeyCode]:
    """Return the distinct codes, in an order that shows no label. An unclear name is the code."""
    names: dict[str, set[str]] = {}
    rates: dict[str, float] = {}
    for recording in recordings:
        rules = (marker.data.get("rule", {}) for marker in recording.markers)
        if rule := next((each for each in rules if "codes" in each), None):
            for name, bits in zip(recording.markers[0].data["choices"], rule["codes"], strict=True):
                names.setdefault(bits, set()).add(name)
                rates.setdefault(bits, rule["refresh_hz"] / rule["frames_a_bit"])
        for marker in (marker for marker in recording.markers if "code" in marker.data):
            bits, rate = code_of(marker)
            names.setdefault(bits, set()).add(str(marker.data.get("trial_type", "")))
            rates.setdefault(bits, rate)
    if not 2 <= len(names) <= MAX_KEYS:
        raise PsybciError(
            f"c-VEP needs 2 to {MAX_KEYS} distinct codes, and the events have {len(names)}."
        )
    every = [name for own in names.values() for name in own]
    named = len(every) == len(set(every)) == len(names) and all(every)
    return {
        (min(names[bits]) if named else bits): KeyCode(bits, rates[bits]) for bits in sorted(names)
    }


def measure_shortest_trial(recordings: Sequence[Recording]) -> float | None:
    lengths = [
        m.data.get("duration", 0.0)
        for r in recordings
        for m in r.markers
        if "code" in m.data and "unfinished" not in m.data
    ]
    return float(min(*lengths, MAX_WINDOW_S)) if lengths and all(lengths) else None


def make_cvep_epoching(settings: CvepSettings, sfreq: float) -> Epoching:
    """Return an epoching with no notch: regressing on past samples takes out mains hum."""
    if settings.window[0] or settings.window[1] < MIN_WINDOW_S:
        raise PsybciError(
            f"A c-VEP window starts at 0, where the code does, and lasts {MIN_WINDOW_S:g} s or "
            f"more."
        )
    return limit_band(Epoching(settings.band, settings.window, settings.rate), sfreq)


def make_designs(
    design: Regressors, codes: Sequence[KeyCode], n_times: int, trial: Marker | None = None
) -> Floats:
    """Return the codes' regressors: with a `trial`, as its frames really came."""
    late, each = (trial.data["late"], trial.data["each"]) if trial else ((), 1)
    edges = []
    for bits, rate in codes:
        n_frames = int(n_times / design.sfreq * rate * each) + 2
        edges.append(design.edges(render_codes([bits], n_frames, each, late), rate * each, n_times))
    return design.delayed(np.concatenate(edges))


class CvepDiagnostics(FlickerDiagnostics):
    def tested_verdict(self) -> str:
        return SELF_TAUGHT if self.accuracy is None else super().tested_verdict()


class CvepModel(Model):
    """A model of the response to coded flicker.

    `codes` are those of its `classes`. One that `learns` goes on doing so in every run.
    """

    diagnostics: CvepDiagnostics
    codes: tuple[KeyCode, ...]
    checkpoints: tuple[Checkpoint, ...]
    learns: bool = False

    def score(self, epochs: Floats) -> Floats:
        return np.asarray(self.score_codes(self.codes, epochs, [epochs.shape[2]])[0])

    def score_codes(
        self,
        codes: Sequence[KeyCode],
        epochs: Floats,
        lengths: Sequence[int],
        trials: Sequence[Marker] = (),
    ) -> Floats:
        """Return (n_lengths, n_epochs, n_codes) scores, from the first so many samples.

        With the epochs' `trials`, a decoder that predicts the response allows for late frames.
        """
        estimator, rows = self.estimator, np.flatnonzero(usable(epochs))
        scores = np.full((len(lengths), len(epochs), len(codes)), np.nan)
        if estimator.learns_by_class:
            places = self.locate_codes([code.bits for code in codes])
            if len(rows):
                clean = self.clean(epochs[rows])
                scores[:, rows] = [estimator.scores(clean[..., :n])[:, places] for n in lengths]
        elif estimator.has_learnt:
            on_time = estimator.templates(make_designs(estimator.design, codes, epochs.shape[2]))
            for row in rows:
                templates, epoch = on_time, self.clean(epochs[[row]])[0]
                if trials and trials[row].data["late"]:
                    designs = make_designs(estimator.design, codes, epochs.shape[2], trials[row])
                    templates = estimator.templates(designs)
                scores[:, row] = [estimator.key_scores(epoch[:, :n], templates) for n in lengths]
        return scores

    def locate_codes(self, shown: Sequence[str]) -> list[int]:
        """Return where codes are among its own, which are all that a lab's classifier knows."""
        own = [code.bits for code in self.codes]
        if set(shown) - set(own):
            raise PsybciError(f"The decoder {self.decoder} was trained on other codes.")
        return [own.index(bits) for bits in shown]

    def model_info(self) -> FlickerModelInfo:
        return FlickerModelInfo(self.classes, learns=self.learns, **self.diagnostics.summarise())

    def event_types(self) -> tuple[str, ...]:
        """Put rest after the classes, which is where `evaluate` does not count it."""
        return (*[CODED] * len(self.classes), REST)

    def as_events(self, recording: Recording) -> Recording:
        shown, trials = _choose_keys(self, recording), as_trials(recording)
        markers = (replace(m, data={**m.data, "among": shown}) for m in trials.markers)
        return replace(trials, markers=tuple(markers))

    def assess(self, trials: Trials, error_rate: float) -> dict[str, Any]:
        shown = {
            code.bits: (name, code)
            for m in trials.markers
            for name, code in m.data["among"].items()
        }
        names, codes = zip(*shown.values(), strict=True)
        place = {bits: n for n, bits in enumerate(shown)}
        labels = np.array([place.get(m.data.get("code", ""), len(codes)) for m in trials.markers])
        lengths = [
            cut_prefix(trials.epochs, c.seconds, self.epoching, self.sfreq).shape[2]
            for c in self.checkpoints
        ]
        scores = self.score_codes(codes, trials.epochs, lengths, trials.markers)
        scored, keyed = np.isfinite(scores[-1, :, 0]), labels < len(codes)
        chosen = np.nan_to_num(scores[-1]).argmax(axis=1)
        right, stopping = (chosen == labels)[scored & keyed], {}
        if scored.any():
            stopping = play_stopping(self.checkpoints, list(scores[:, scored]), labels[scored])
        return {
            "classes": list(names),
            "accuracy": float(right.mean()) if len(right) else None,
            "chance": 1 / len(codes),
            "auc": None,
            "predicted": [names[chosen[n]] if scored[n] else None for n in np.flatnonzero(keyed)],
            "stopping": stopping,
        }


def get_regressors(model: CvepModel) -> Regressors:
    """Return the regressors of its response. A lab's classifier has none of its own."""
    usual = Regressors(model.epoching.binned_rate(model.sfreq), detail=True)
    return getattr(model.estimator, "design", usual)


def _choose_keys(model: CvepModel, recording: Recording) -> dict[str, KeyCode]:
    """Return the model's keys, unless the recording has others. A few trials' would be biased."""
    known = {code.bits for code in model.codes}
    shown = {m.data["code"] for m in recording.markers if "code" in m.data}
    if shown <= known:
        rate = next((m.data.get("frame_rate") for m in recording.markers if "code" in m.data), None)
        return {
            n: KeyCode(c.bits, rate or c.frame_rate)
            for n, c in zip(model.classes, model.codes, strict=True)
        }
    return find_keys([recording])
