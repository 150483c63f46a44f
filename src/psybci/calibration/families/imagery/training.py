"""Training an imagery model. Every choice is made again inside each fold."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from psybci.calibration.base.preparation import prepare
from psybci.calibration.epochs.folds import Split, split_trials
from psybci.calibration.epochs.sizes import check_total
from psybci.calibration.epochs.trials import class_index, trial_types
from psybci.calibration.families.imagery.diagnostics import ImageryDiagnostics
from psybci.calibration.families.imagery.estimators import check_settings, make_estimator
from psybci.calibration.families.imagery.model import ImageryModel, probabilities, trial_evidence
from psybci.calibration.families.imagery.segments import Segmentation, imagery_epoching
from psybci.calibration.families.imagery.settings import ImagerySettings
from psybci.calibration.families.imagery.thresholds import with_thresholds
from psybci.data.events import REST, class_levels
from psybci.data.recording import Floats, Recording
from psybci.decoding.artefacts import ArtifactHandler, usable
from psybci.decoding.external import External
from psybci.decoding.imagery import screening
from psybci.decoding.imagery.translation import Translation
from psybci.errors import PsybciError
from psybci.progress import Progress

MIN_TRIALS = 3
MAX_CLASSES = 20


@dataclass(frozen=True)
class _Data:
    """The training data of an imagery model.

    One row a usable segment. `levels` is given only for targets on two axes.
    """

    settings: ImagerySettings
    classes: list[str]
    levels: list[list[float]]
    ch_names: list[str]
    rate: float
    summary: Floats
    labels: np.ndarray
    trial: np.ndarray

    def fit(self, rows: np.ndarray) -> tuple[list[int], Any]:
        """The classes that screening keeps, and an estimator for them."""
        kept = self._pick(rows)
        rows = rows & np.isin(self.labels, kept)
        levels = self.levels or class_levels(len(kept))
        estimator = make_estimator(self.settings, self.ch_names, self.rate, levels, self.classes)
        return kept, estimator.fit_features(
            self.summary[rows], self.among(kept, rows), self.trial[rows]
        )

    def among(self, kept: list[int], rows: np.ndarray) -> np.ndarray:
        return np.array([kept.index(label) for label in self.labels[rows]], int)

    def spectra(self, rows: np.ndarray) -> tuple[Floats, np.ndarray, Any] | None:
        """Each trial's spectra and label, and the bands."""
        found = make_estimator(self.settings, self.ch_names, self.rate).spectra(self.summary[rows])
        if found is None:
            return None
        labels = screening.trial_labels(self.labels[rows], self.trial[rows])
        return screening.by_trial(found[0], self.trial[rows]), labels, found[1]

    def _pick(self, rows: np.ndarray) -> list[int]:
        everything = list(range(len(self.classes)))
        if self.settings.pick == "all" or self.levels:
            return everything
        if self.settings.pick == "axes":
            return self._pick_axes(rows)
        pairs = list(combinations(everything, 2))
        if self.settings.pick == "against-rest" and (rest := class_index(REST, self.classes)) >= 0:
            pairs = [(rest, task) for task in everything if task != rest]
        if len(pairs) == 1:
            return list(pairs[0])
        if not (spectra := self.spectra(rows)):
            raise PsybciError(
                f"The decoder {self.settings.name} has no spectra to pick classes by."
            )
        return list(screening.best_pair(spectra[0], spectra[1], pairs))

    def _pick_axes(self, rows: np.ndarray) -> list[int]:
        rest, spectra = class_index(REST, self.classes), self.spectra(rows)
        if (
            rest < 0
            or len(self.classes) < 3
            or not spectra
            or self.settings.name != "axis-amplitudes"
        ):
            raise PsybciError(
                "decoder.pick=axes needs axis-amplitudes, rest, and two tasks or more."
            )
        return [rest, *screening.best_axes(spectra[0], spectra[1], rest)]


def train_imagery(
    recordings: Sequence[Recording],
    settings: ImagerySettings,
    asked: Sequence[str],
    progress: Progress,
    steers: bool = True,
) -> ImageryModel:
    """Unless it `steers`, the signal of two classes is their probabilities, and not one axis."""
    classes, levels = _classes(recordings, asked)
    sfreq, segmenting = recordings[0].sfreq, Segmentation(settings.window, settings.baseline)
    epoching = imagery_epoching(settings, sfreq)
    events = [segmenting.markers(recording, settings.train_s) for recording in recordings]
    prepared = prepare(events, settings, epoching, classes, progress)
    ch_names = prepared.model_fields["ch_names"]
    check_settings(settings, ch_names, sfreq)
    segments, trial = segmenting.settle(prepared.trials)
    rows = usable(segments.epochs)
    labels, rate = segments.labels[rows], epoching.binned_rate(sfreq)
    _check_counts(classes, screening.trial_labels(labels, trial[rows]))
    # The guard sees no labels, so one serves all folds, and spectra are worked out once.
    artifact_handler = ArtifactHandler().fit(segments.epochs[rows])
    spoilt = artifact_handler.excess(segments.epochs[rows]) > 1
    summarise = make_estimator(settings, ch_names, rate).extract_features
    check_total(
        int(rows.sum()),
        summarise(artifact_handler.transform(segments.epochs[[rows.argmax()]])).size,
    )
    summary = summarise(artifact_handler.transform(segments.epochs[rows]))
    data = _Data(settings, classes, levels, ch_names, rate, summary, labels, trial[rows])

    # A baseline lies before the segments.
    reach = (-settings.window[0] - settings.train_s if settings.baseline else 0, settings.train_s)
    split = split_trials(segments.only(rows), reach, settings.folds)
    found, scores, tested = _cross_validate(data, split, progress)
    kept, estimator = data.fit(np.ones(len(labels), bool))
    if isinstance(estimator, External):
        scores = scores * estimator.temper(scores, tested)
    held_out = [probabilities(scores[tested == label])[:, 1] for label in (0, 1)]
    used = np.isin(labels, kept)
    n_trials = int(trial.max()) + 1
    findings: dict[str, Any] = prepared.findings | {
        "n_trials": n_trials,
        "n_unusable": n_trials - len(set(data.trial)),
        "n_artefacts": len(set(data.trial[spoilt])),
    }
    names = [classes[index] for index in kept]
    translation = None
    if steers and (levels or len(kept) == 2 or settings.pick == "axes") and not settings.average_s:
        # Each task is rest for the other's axis, so the centre lies between the two.
        centred = np.isin(labels, kept[1:]) if settings.pick == "axes" else used
        translation = Translation.calibrated(
            estimator.starting_weights(),
            estimator.control_features(summary[centred]),
            labels[centred],
            n_trials=len(set(data.trial[used])),
        )
    model = ImageryModel(
        classes=tuple(names),
        diagnostics=ImageryDiagnostics(
            classes=names,
            chosen=estimator.choices(),
            **found,
            **_r2(data, used, estimator),
            **findings,
        ),
        artifact_handler=artifact_handler,
        estimator=estimator,
        segmenting=segmenting,
        translation=translation,
        **prepared.model_fields,
    )
    progress("Training", 1, 1)
    return with_thresholds(model, recordings, settings, held_out) if settings.average_s else model


def _cross_validate(
    data: _Data, split: Split, progress: Progress
) -> tuple[dict[str, Any], Floats, np.ndarray]:
    """Return the diagnostics, and the held-out scores with their labels."""
    tested = []
    for number, (train, test) in enumerate(split.folds):
        progress("Training", number, len(split.folds) + 1)
        kept, estimator = data.fit(np.isin(np.arange(len(data.labels)), train))
        if len(test := test[np.isin(data.labels[test], kept)]):
            tested.append(
                (estimator.score_features(data.summary[test]), data.among(kept, test), test)
            )
    scores, labels, rows = (np.concatenate(part) for part in zip(*tested, strict=True))
    trial, chosen = data.trial[rows], scores.argmax(axis=1)
    evidence, wanted = trial_evidence(scores, trial), screening.trial_labels(labels, trial)
    decided = evidence.argmax(axis=1)[np.unique(trial, return_inverse=True)[1]]

    def score_person(own: np.ndarray) -> dict[str, Any]:
        theirs = np.isin(np.unique(trial), trial[own])
        right = evidence[theirs].argmax(axis=1) == wanted[theirs]
        return {
            "n_tested": len(right),
            "accuracy": _balanced(right, wanted[theirs]),
            "chance": 1 / scores.shape[1],
        }

    # Rest can outnumber a task many times over, so every class counts the same.
    found: dict[str, Any] = {
        "accuracy": _balanced(evidence.argmax(axis=1) == wanted, wanted),
        "segment_accuracy": _balanced(chosen == labels, labels),
        "chance": 1 / scores.shape[1],
        **split.findings(np.eye(scores.shape[1])[decided], labels, rows, score_person),
    }
    found["above_chance"] &= found["accuracy"] > found["chance"]
    if data.levels:
        levels = np.array(data.levels)
        axes = (evidence - evidence.mean(axis=1, keepdims=True)) @ levels
        pairs = zip(axes.T, levels[wanted].T, strict=True)
        found["r2_by_axis"] = [max(float(screening.signed_r2(*pair)), 0.0) for pair in pairs]
    return found, scores, labels


def _balanced(right: np.ndarray, labels: np.ndarray) -> float:
    return float(screening.by_trial(right.astype(float), labels).mean())


def _r2(data: _Data, used: np.ndarray, estimator: Any) -> dict[str, Any]:
    if not (spectra := data.spectra(used)):
        return {}
    return {
        "r2": screening.class_r2(spectra[0], spectra[1]).round(3).tolist(),
        "r2_sites": estimator.derivation(len(data.ch_names))[0],
        "r2_bands": spectra[2],
    }


def _classes(
    recordings: Sequence[Recording], asked: Sequence[str]
) -> tuple[list[str], list[list[float]]]:
    """Those asked for, or a run's own, or all but rest. Targets on two axes come with levels."""
    present = trial_types(recordings)
    origin = recordings[0].origin
    task = next((m.data for m in recordings[0].markers if "choices" in m.data), None)
    task = task or {"choices": origin.classes, "levels": origin.levels}
    distinct = {name.casefold(): name for name in reversed(present) if name.casefold() != REST}
    classes = list(asked or task.get("choices") or sorted(distinct.values(), key=str.casefold))
    if missing := [name for name in classes if class_index(name, present) < 0]:
        raise PsybciError(
            f"No event is {missing[0]!r}. The events have: {', '.join(present[:20])}."
        )
    if not 2 <= len({name.casefold() for name in classes}) == len(classes) <= MAX_CLASSES:
        raise PsybciError(
            f"The model needs 2 to {MAX_CLASSES} different classes, and has "
            f"{', '.join(classes[:20]) or 'none'}. Name them, rest included, with --classes."
        )
    levels = [task.get("levels", {}).get(name, []) for name in classes]
    steered = all(len(level) == 2 for level in levels)
    return classes, levels if steered else []


def _check_counts(classes: list[str], labels: np.ndarray) -> None:
    counts = np.bincount(labels, minlength=len(classes))
    if counts.min() < MIN_TRIALS:
        raise PsybciError(
            f"Each class needs {MIN_TRIALS} usable trials, and {classes[counts.argmin()]!r} has "
            f"{counts.min()}. Record more, or leave it out with --classes."
        )
