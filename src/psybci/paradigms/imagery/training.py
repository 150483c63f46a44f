"""Making an imagery decoder, and training its model. Every choice is made again in each fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from psybci.calibration.decoders import make_decoder, make_decoder_registry
from psybci.calibration.folds import Split, split_trials
from psybci.calibration.trials import (
    check_total,
    class_index,
    cut_trials,
    find_start_classes,
    join_start,
    prepare,
    trial_types,
)
from psybci.core.events import REST, Marker, class_levels
from psybci.core.progress import Progress, silent
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import ArtifactHandler, usable
from psybci.decoding.imagery import DECODERS, Amplitudes, BandPowerLda
from psybci.decoding.imagery.features import MRP_DECODERS
from psybci.decoding.imagery.spatial import make_spatial_filter
from psybci.decoding.imagery.spectra import (
    average_groups,
    compute_class_r2,
    compute_signed_r2,
    label_trials,
    pick_best_axes,
    pick_best_pair,
)
from psybci.decoding.imagery.translation import Thresholds, Translation
from psybci.errors import PsybciError
from psybci.paradigms.imagery.decoder_settings import ImagerySettings
from psybci.paradigms.imagery.model import (
    ImageryDiagnostics,
    ImageryModel,
    Segmentation,
    average_evidence,
    make_imagery_epoching,
    probabilities,
)

REACTION_S = 1.0
# Imagining a movement weakens the rhythms over the part of the cortex that would make it.
_WEAKENS = {"left": "C4", "right": "C3", "foot": "Cz", "feet": "Cz"}
MIN_TRIALS = 3
MAX_CLASSES = 20


def add_thresholds(
    model: ImageryModel,
    recordings: Sequence[Recording],
    settings: ImagerySettings,
    held_out: Sequence[Floats],
) -> ImageryModel:
    """Give the model a switch's thresholds, from the blocks that were recorded for them.

    Without such blocks of both classes, each class's `held_out` probabilities stand in.
    """
    averages = _average_probabilities(model, recordings, settings)
    idle, active = averages if all(map(len, averages)) else held_out
    thresholds = Thresholds.between(idle, active)
    found = {
        "thresholds": (thresholds.off, thresholds.on),
        "histograms": {
            name: np.histogram(values, 10, (0, 1))[0].tolist()
            for name, values in zip(model.classes, (idle, active), strict=True)
        },
    }
    return model.model_copy(
        update={
            "thresholds": thresholds,
            "average_s": settings.average_s,
            "diagnostics": model.diagnostics.model_copy(update=found),
        }
    )


def _average_probabilities(
    model: ImageryModel, recordings: Sequence[Recording], settings: ImagerySettings
) -> list[Floats]:
    """Return each class's probabilities, worked out and averaged as they would be online."""
    n_averaged = max(round(settings.average_s / settings.step_s), 1)
    epoching = replace(model.epoching, window=(0.0, settings.update_s))
    averages: list[list[float]] = [[], []]
    for recording in recordings:
        markers = [
            Marker("update", block.time + start, {**block.data, "selection": number})
            for number, block in enumerate(recording.markers)
            if block.data.get("for_thresholds")
            and class_index(block.data["trial_type"], model.classes) >= 0
            for start in np.arange(
                REACTION_S, block.data.get("duration", 0) - settings.update_s, settings.step_s
            )
        ]
        if not markers:
            continue
        blocks = [replace(recording, markers=tuple(markers))]
        updates = cut_trials(blocks, model.ch_names, epoching, model.classes, silent)
        active = np.nan_to_num(probabilities(model.score(updates.epochs))[:, 1])
        for rows in updates.selections():
            smooth = np.convolve(active[rows], np.ones(n_averaged) / n_averaged, "valid")
            averages[updates.labels[rows[0]]] += np.clip(smooth, 0, 1).tolist()
    return [np.array(values) for values in averages]


def make_estimator(
    settings: ImagerySettings,
    ch_names: Sequence[str],
    sfreq: float,
    levels: Sequence[Any] = (),
    classes: Sequence[str] = (),
) -> Any:
    """Make the unfitted decoder, which takes the settings that it has a use for."""
    built_in = MRP_DECODERS if settings.family == "mrp" else DECODERS
    kind = make_decoder_registry(settings.family, built_in)[settings.name]
    given = settings.model_dump(mode="json") | {"sfreq": sfreq, "ch_names": list(ch_names)}
    if levels:
        given["levels"] = list(levels)
    if settings.spectrum == "fft" and isinstance(kind, type) and issubclass(kind, Amplitudes):
        given["order"] = 0
    elif not settings.order:
        del given["order"]
    for count in ("n_filters", "n_features", "n_sites"):
        if not given[count]:
            del given[count]
    own = make_decoder(settings.family, built_in, settings, given, "ExternalRhythms")

    def columns(start: ImageryModel) -> list[int]:
        return find_start_classes(classes, start.classes[:: -1 if start.flipped else 1])

    return join_start(own, settings, given, columns, any_length=True)


def check_settings(settings: ImagerySettings, ch_names: Sequence[str], sfreq: float) -> None:
    """Raise what the spatial filter, the bands or the order would, in training or online."""
    epoching = make_imagery_epoching(settings, sfreq)
    estimator = make_estimator(settings, ch_names, epoching.binned_rate(sfreq))
    if settings.pick != "all" and not estimator.can_pick_classes:
        raise PsybciError(
            "A lab's decoder or a starting model cannot pick classes. Set decoder.pick=all."
        )
    for seconds in (settings.train_s, settings.update_s):
        if (n_times := epoching.n_bins(sfreq, (0, seconds))) < 4:
            raise PsybciError(f"A window of {seconds:g} s is too short to decode. Lengthen it.")
        estimator.spectra(estimator.extract_features(np.zeros((1, len(ch_names), n_times))))


def make_generic_model(
    settings: ImagerySettings, tasks: Sequence[str], ch_names: Sequence[str], sfreq: float
) -> ImageryModel:
    """Make a model of mu and beta power at C3, Cz and C4, with no data (Vidaurre et al. 2011).

    It is for the first and the last of `tasks`.
    """
    pair, sites = (tasks[0], tasks[-1]), ["C3", "Cz", "C4"]
    low, high = (_WEAKENS.get(task.casefold()) for task in pair)
    if not low or not high or low == high or settings.average_s:
        raise PsybciError(
            f"There is no generic model for {' against '.join(pair)}, only for a bar or cursor "
            "with two of left, right and foot. Calibrate first."
        )
    spatial = settings.spatial if settings.spatial != "none" else "car"
    make_spatial_filter(spatial, ch_names, sites)
    epoching = make_imagery_epoching(settings, sfreq)
    estimator = BandPowerLda(epoching.binned_rate(sfreq), list(ch_names), spatial, sites)
    # A weight of exactly 0 could never be refitted.
    contrast = [{low: 1.0, high: -1.0}.get(site, 1e-3) for site in sites]
    weights = np.repeat(contrast, len(estimator.used_bands()))[None]
    estimator.coef_, estimator.intercept_ = weights * [[-0.5], [0.5]], np.zeros(2)
    return ImageryModel(
        decoder="bandpower-lda",
        classes=pair,
        ch_names=tuple(ch_names),
        sfreq=sfreq,
        epoching=epoching,
        trained_on=(),
        diagnostics=ImageryDiagnostics(chance=0.5, classes=list(pair), simulated=False),
        artifact_handler=None,
        estimator=estimator,
        segmenting=Segmentation(settings.window, baseline=False),
        translation=Translation.untrained(weights),
    )


@dataclass(frozen=True)
class _Data:
    """The training data of an imagery model.

    Each row is a usable segment. `levels` is given only for targets on two axes.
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
        """Return the classes that screening keeps, and an estimator for them."""
        kept = self._pick(rows)
        rows = rows & np.isin(self.labels, kept)
        levels = self.levels or class_levels(len(kept))
        estimator = make_estimator(self.settings, self.ch_names, self.rate, levels, self.classes)
        estimator.fit_features(self.summary[rows], self.among(kept, rows), self.trial[rows])
        return kept, estimator

    def among(self, kept: list[int], rows: np.ndarray) -> np.ndarray:
        return np.array([kept.index(label) for label in self.labels[rows]], int)

    def spectra(self, rows: np.ndarray) -> tuple[Floats, np.ndarray, Any] | None:
        """Return each trial's spectra and label, and the bands."""
        found = make_estimator(self.settings, self.ch_names, self.rate).spectra(self.summary[rows])
        if found is None:
            return None
        labels = label_trials(self.labels[rows], self.trial[rows])
        return average_groups(found[0], self.trial[rows]), labels, found[1]

    def _pick(self, rows: np.ndarray) -> list[int]:
        everything = list(range(len(self.classes)))
        if self.settings.pick == "all" or self.levels:
            return everything
        if self.settings.pick == "axes":
            return self._pick_axes(rows)
        pairs = list(combinations(everything, 2))
        rest = class_index(REST, self.classes)
        if self.settings.pick == "against-rest" and rest >= 0:
            pairs = [(rest, task) for task in everything if task != rest]
        if len(pairs) == 1:
            return list(pairs[0])
        spectra = self.spectra(rows)
        if not spectra:
            raise PsybciError(
                f"The decoder {self.settings.name} has no spectra to pick classes by."
            )
        return list(pick_best_pair(spectra[0], spectra[1], pairs))

    def _pick_axes(self, rows: np.ndarray) -> list[int]:
        rest, spectra = class_index(REST, self.classes), self.spectra(rows)
        has_classes = rest >= 0 and len(self.classes) >= 3
        if not (has_classes and spectra and self.settings.name == "axis-amplitudes"):
            raise PsybciError(
                "decoder.pick=axes needs axis-amplitudes, rest, and two tasks or more."
            )
        return [rest, *pick_best_axes(spectra[0], spectra[1], rest)]


def train_imagery(
    recordings: Sequence[Recording],
    settings: ImagerySettings,
    asked: Sequence[str],
    progress: Progress,
    steers: bool = True,
) -> ImageryModel:
    """Train a model. Unless it `steers`, two classes give probabilities, and not one axis."""
    classes, levels = _find_classes(recordings, asked)
    sfreq, segmenting = recordings[0].sfreq, Segmentation(settings.window, settings.baseline)
    epoching = make_imagery_epoching(settings, sfreq)
    events = [segmenting.markers(recording, settings.train_s) for recording in recordings]
    prepared = prepare(events, settings, epoching, classes, progress)
    ch_names = prepared.model_fields["ch_names"]
    check_settings(settings, ch_names, sfreq)
    segments, trial = segmenting.settle(prepared.trials)
    rows = usable(segments.epochs)
    labels, rate = segments.labels[rows], epoching.binned_rate(sfreq)
    _check_counts(classes, label_trials(labels, trial[rows]))
    # The handler sees no labels, so one serves all folds, and spectra are worked out once.
    artifact_handler = ArtifactHandler().fit(segments.epochs[rows])
    spoilt = artifact_handler.excess(segments.epochs[rows]) > 1
    summarise = make_estimator(settings, ch_names, rate).extract_features
    first = artifact_handler.transform(segments.epochs[[rows.argmax()]])
    check_total(int(rows.sum()), summarise(first).size)
    summary = summarise(artifact_handler.transform(segments.epochs[rows]))
    data = _Data(settings, classes, levels, ch_names, rate, summary, labels, trial[rows])

    # A baseline lies before the segments.
    reach = (-settings.window[0] - settings.train_s if settings.baseline else 0, settings.train_s)
    split = split_trials(segments.only(rows), reach, settings.folds)
    found, scores, tested = _cross_validate(data, split, progress)
    kept, estimator = data.fit(np.ones(len(labels), bool))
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
            **_describe_r2(data, used, estimator),
            **findings,
        ),
        artifact_handler=artifact_handler,
        estimator=estimator,
        segmenting=segmenting,
        translation=translation,
        **prepared.model_fields,
    )
    progress("Training", 1, 1)
    return add_thresholds(model, recordings, settings, held_out) if settings.average_s else model


def _cross_validate(
    data: _Data, split: Split, progress: Progress
) -> tuple[dict[str, Any], Floats, np.ndarray]:
    """Return the diagnostics, and the held-out scores with their labels."""
    tested = []
    for number, (train, test) in enumerate(split.folds):
        progress("Training", number, len(split.folds) + 1)
        kept, estimator = data.fit(np.isin(np.arange(len(data.labels)), train))
        test = test[np.isin(data.labels[test], kept)]
        if len(test):
            scores = estimator.score_features(data.summary[test])
            tested.append((scores, data.among(kept, test), test))
    scores, labels, rows = (np.concatenate(part) for part in zip(*tested, strict=True))
    trial, chosen = data.trial[rows], scores.argmax(axis=1)
    evidence, wanted = average_evidence(scores, trial), label_trials(labels, trial)
    decided = evidence.argmax(axis=1)[np.unique(trial, return_inverse=True)[1]]

    def score_person(own: np.ndarray) -> dict[str, Any]:
        theirs = np.isin(np.unique(trial), trial[own])
        right = evidence[theirs].argmax(axis=1) == wanted[theirs]
        return {
            "n_tested": len(right),
            "accuracy": _balance_accuracy(right, wanted[theirs]),
            "chance": 1 / scores.shape[1],
        }

    # Rest can outnumber a task many times over, so every class counts the same.
    found: dict[str, Any] = {
        "accuracy": _balance_accuracy(evidence.argmax(axis=1) == wanted, wanted),
        "segment_accuracy": _balance_accuracy(chosen == labels, labels),
        "chance": 1 / scores.shape[1],
        **split.findings(np.eye(scores.shape[1])[decided], labels, rows, score_person),
    }
    found["above_chance"] &= found["accuracy"] > found["chance"]
    if data.levels:
        levels = np.array(data.levels)
        axes = (evidence - evidence.mean(axis=1, keepdims=True)) @ levels
        pairs = zip(axes.T, levels[wanted].T, strict=True)
        found["r2_by_axis"] = [max(float(compute_signed_r2(*pair)), 0.0) for pair in pairs]
    return found, scores, labels


def _balance_accuracy(right: np.ndarray, labels: np.ndarray) -> float:
    return float(average_groups(right.astype(float), labels).mean())


def _describe_r2(data: _Data, used: np.ndarray, estimator: Any) -> dict[str, Any]:
    if not (spectra := data.spectra(used)):
        return {}
    return {
        "r2": compute_class_r2(spectra[0], spectra[1]).round(3).tolist(),
        "r2_sites": estimator.derivation(len(data.ch_names))[0],
        "r2_bands": spectra[2],
    }


def _find_classes(
    recordings: Sequence[Recording], asked: Sequence[str]
) -> tuple[list[str], list[list[float]]]:
    """Return the classes asked for, a run's own, or all but rest, and any levels on two axes."""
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
