"""A model that turns the last moment of EEG into a control signal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import log_softmax, softmax

from psybci.calibration.model import Diagnostics, Model
from psybci.calibration.stored import Estimator
from psybci.calibration.trials import Trials, auc
from psybci.core.events import Marker, MarkerData, class_levels
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.epochs import Epoching, limit_band
from psybci.decoding.imagery.spectra import average_groups, label_trials
from psybci.decoding.imagery.translation import Thresholds
from psybci.errors import PsybciError
from psybci.paradigms.imagery.decoder_settings import ImagerySettings
from psybci.paradigms.imagery.task_spec import ControlModelInfo

MAX_SEGMENTS = 1000
USABLE_KAPPA = 0.4
USABLE_R2 = 0.2


def make_imagery_epoching(settings: ImagerySettings, sfreq: float) -> Epoching:
    """Return the epoching of one segment."""
    first, last = settings.window
    if not (-5 <= first < last <= 600 and 0 < settings.train_s <= min(last - first + 1e-6, 10)):
        raise PsybciError(
            f"The window {first:g} to {last:g} s must be in seconds and hold a segment of "
            f"{settings.train_s:g} s. A segment lasts 10 s at most: cut a longer window with "
            "decoder.segment_s."
        )
    window = (0.0, settings.train_s)
    return limit_band(Epoching(settings.band, window, settings.rate, settings.mains_hz), sfreq)


@dataclass(frozen=True)
class Segmentation:
    """How trials are cut into segments.

    Segments follow each other through `span` after each onset, as far as the trial lasted.

    With `baseline`, the mean of the segment before the onset is taken from them.
    """

    span: tuple[float, float]
    baseline: bool

    def markers(self, recording: Recording, length: float) -> Recording:
        """Return the recording with a marker for each segment. A trial's share one `selection`."""
        markers = []
        for number, marker in enumerate(recording.markers):
            if "trial_type" in marker.data and not marker.data.get("for_thresholds"):
                for offset, more in self._offsets(marker, length):
                    data: MarkerData = {**marker.data, "selection": number, **more}
                    markers.append(replace(marker, time=marker.time + offset, data=data))
        return replace(recording, markers=tuple(sorted(markers, key=lambda marker: marker.time)))

    def _offsets(self, marker: Marker, length: float) -> Iterator[tuple[float, MarkerData]]:
        first, last = self.span
        if marker.name == "trial":
            last = min(last, marker.data.get("duration", -np.inf) + 0.02)
        if self.baseline:
            yield -length, {"baseline": True}
        n_segments = int(np.clip((last - first) / length + 1e-6, 0, MAX_SEGMENTS))
        yield from ((first + n * length, MarkerData()) for n in range(n_segments))
        if not n_segments:
            yield first, {"too_short": True}

    def settle(self, trials: Trials) -> tuple[Trials, np.ndarray]:
        """Subtract and drop the baselines, and return the segments and each one's trial number."""
        trial = np.zeros(len(trials.labels), int)
        for number, rows in enumerate(trials.selections()):
            trial[rows] = number
            if self.baseline:
                trials.epochs[rows] -= trials.epochs[rows[0]].mean(axis=1, keepdims=True)
        trials.epochs[["too_short" in marker.data for marker in trials.markers]] = np.nan
        if not self.baseline:
            return trials, trial
        rows = np.flatnonzero(["baseline" not in marker.data for marker in trials.markers])
        return trials.only(rows), trial[rows]


class ImageryDiagnostics(Diagnostics):
    """The cross-validation results of an imagery model.

    `r2` is the screening's, by site and band. `histograms` are a switch's, in tenths.
    """

    accuracies = ("accuracy", "segment_accuracy", "r2_by_axis")

    accuracy: float | None = None
    segment_accuracy: float | None = None
    chance: float
    classes: list[str]
    chosen: str = ""
    r2_by_axis: list[float] = []
    r2_sites: list[str] = []
    r2_bands: list[tuple[float, float]] = []
    r2: list[list[float]] = []
    thresholds: tuple[float, float] | None = None
    histograms: dict[str, list[int]] = {}

    @property
    def is_weak(self) -> bool:
        if self.accuracy is None:
            return False
        if len(self.r2_by_axis) > 1:
            return min(self.r2_by_axis) < USABLE_R2
        return (self.accuracy - self.chance) / (1 - self.chance) < USABLE_KAPPA

    def tested_verdict(self) -> str:
        if self.accuracy is None:
            return "This is a generic model. It adapts to the participant during the run."
        found = f"{self.accuracy:.0%} of held-out trials right, chance {self.chance:.0%}"
        if len(self.r2_by_axis) > 1:
            found = "R2 {:.2f} across and {:.2f} up".format(*self.r2_by_axis)
        return self.word_verdict(
            found, "the participant knows the tasks", ", or allow for practice"
        )

    def rows(self) -> dict[str, str]:
        rows = {"Classes": ", ".join(self.classes)}
        if self.accuracy is not None:
            held_out = "people" if self.n_people else "trials or blocks"
            rows["Accuracy"] = (
                f"{self.accuracy:.1%} of trials, {self.segment_accuracy:.1%} of single segments "
                f"({self.n_folds} folds of whole {held_out})"
            )
            rows["Trials"] = str(self.n_trials)
        if self.chosen:
            rows["Chosen"] = self.chosen
        if self.thresholds:
            rows["Thresholds"] = "stop under {:.2f}, start over {:.2f}".format(*self.thresholds)
        return rows

    def table(self) -> list[str]:
        if self.histograms:
            head = "Probability" + "".join(f"{name:>8.7}" for name in self.histograms)
            counts = enumerate(zip(*self.histograms.values(), strict=True))
            lines = (f"{n / 10:7.1f}-{(n + 1) / 10:.1f}{a:8}{b:8}" for n, (a, b) in counts)
            return [head, *lines]
        pairs = zip(self.r2_sites, self.r2, strict=True)
        best = sorted(((max(row), site, row.index(max(row))) for site, row in pairs), reverse=True)
        lines = (
            "{:9}{:>12}{:6.2f}".format(site, "{:g}-{:g} Hz".format(*self.r2_bands[band]), r2)
            for r2, site, band in best[:5]
        )
        return [f"{'Best site':9}{'Band':>12}{'r2':>6}", *lines] if best else []


class ImageryModel(Model):
    """A model that turns a window of EEG into a control signal.

    With a `translation` it drives axes, and with `thresholds` a switch. With neither, its signal is
    each class's probability. If it is `flipped`, its two `classes` are in the other order than its
    estimator's. It is `adapted` once a run has changed its translation.
    """

    classes: tuple[str, ...] = Field(min_length=2)
    diagnostics: ImageryDiagnostics
    segmenting: Segmentation
    translation: Estimator | None = None
    thresholds: Thresholds | None = None
    average_s: float = Field(default=0.0, ge=0, le=30)
    flipped: bool = False
    adapted: bool = False

    def outputs(self) -> tuple[str, ...]:
        if self.thresholds:
            return ("probability", "state")
        if self.translation:
            return ("x", "y") if len(self.translation.weights_) == 2 else ("control",)
        return self.classes

    def score(self, epochs: Floats) -> Floats:
        scores = np.full((len(epochs), len(self.classes)), np.nan)
        if (rows := usable(epochs)).any():
            scores[rows] = self._score_clean(self.clean(epochs[rows]))
        return scores[:, ::-1] if self.flipped else scores

    def _score_clean(self, epochs: Floats) -> Floats:
        """Score epochs. What adaptation has learnt is in the translation, and not the estimator."""
        translation = self.translation
        if not translation or not (
            self.adapted
            # psybci 0.1 did not mark it.
            or translation.n_refits
            or translation.counts_[0] > self.diagnostics.n_trials
        ):
            return np.asarray(self.estimator.scores_of(epochs))
        features = self.estimator.control_features_of(epochs)
        signal = np.array([translation.control(row) for row in features])
        levels = np.array(self.estimator.levels if signal.shape[1] > 1 else class_levels(2))
        return np.asarray(signal @ (levels / np.linalg.norm(levels, axis=1, keepdims=True)).T)

    @property
    def sign(self) -> float:
        """Turns the translation's signal toward the second of `classes`."""
        return -1.0 if self.flipped else 1.0

    def reversed(self) -> Self:
        """Return the same model with its two classes the other way round."""
        old, found = self.thresholds, self.diagnostics
        thresholds = old and Thresholds(1 - old.on, 1 - old.off)
        turned = {
            "classes": found.classes[::-1],
            "thresholds": thresholds and (thresholds.off, thresholds.on),
            "histograms": {name: n[::-1] for name, n in list(found.histograms.items())[::-1]},
        }
        return self.model_copy(
            update={
                "classes": self.classes[::-1],
                "flipped": not self.flipped,
                "thresholds": thresholds,
                "diagnostics": found.model_copy(update=turned),
            }
        )

    def span(self) -> tuple[float, float]:
        return self.segmenting.span

    def model_info(self) -> ControlModelInfo:
        found = self.diagnostics
        return ControlModelInfo(
            self.classes, self.outputs(), found.accuracy is None, found.thresholds
        )

    def as_events(self, recording: Recording) -> Recording:
        return self.segmenting.markers(recording, self.epoching.window[1])

    def assess(self, trials: Trials, error_rate: float) -> dict[str, Any]:
        segments, trial = self.segmenting.settle(trials)
        scores = self.score(segments.epochs)
        labels, evidence = label_trials(segments.labels, trial), average_evidence(scores, trial)
        scored, seen = np.isfinite(evidence[:, 0]), np.isfinite(scores[:, 0])
        chosen = np.nan_to_num(evidence).argmax(axis=1)
        two = len(self.classes) == 2
        right = scores[seen].argmax(axis=1) == segments.labels[seen]
        return {
            "n_trials": len(labels),
            "n_unscored": int(np.sum(~scored)),
            "accuracy": float(np.mean((chosen == labels)[scored])) if scored.any() else None,
            "segment_accuracy": float(right.mean()) if seen.any() else None,
            "chance": float(np.bincount(labels).max() / len(labels)),
            "auc": auc(labels == 1, evidence[:, 1] - evidence[:, 0]) if two else None,
            "predicted": [
                self.classes[i] if ok else None for i, ok in zip(chosen, scored, strict=True)
            ],
        }

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.translation:
            shape = 1, len(self.ch_names), self.epoching.n_bins(self.sfreq)
            blank = np.random.default_rng(0).normal(0, 1e-5, shape)
            trial = self.estimator.control_features_of(blank)
            # A copy: adapting replaces its arrays, and so tries every one of them.
            copy = type(self.translation)()
            copy.__dict__.update(vars(self.translation))
            copy.adapt(trial, np.ones(len(copy.control(trial[0]))), 2, 2)
        return self


def average_evidence(scores: Floats, trial: np.ndarray) -> Floats:
    """Return the (n_trials, n_classes) mean log probabilities of each trial's scored segments."""
    scored = np.isfinite(scores[:, :1])
    sums = average_groups(log_softmax(np.nan_to_num(scores), axis=1) * scored, trial)
    shares = average_groups(scored.astype(float), trial)
    return np.asarray(sums / np.where(shares > 0, shares, np.nan))


def probabilities(scores: Floats) -> Floats:
    """Return the softmax of scores, in which NaN stays NaN."""
    return np.where(np.isfinite(scores), softmax(np.nan_to_num(scores), axis=-1), np.nan)
