"""Making an SSVEP model: trained with its stopping rule, untrained, or from a screening."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import signal

from psybci.calibration.decoders import make_decoder
from psybci.calibration.folds import split_trials
from psybci.calibration.trials import join_start, prepare
from psybci.core.events import REST, Code, Marker
from psybci.core.progress import Progress
from psybci.core.recording import Recording
from psybci.decoding.artefacts import ArtifactHandler, usable
from psybci.decoding.ssvep import DECODERS, Blend
from psybci.decoding.ssvep.untrained import REFERENCE_HZ
from psybci.errors import PsybciError
from psybci.paradigms.flicker.checkpoints import (
    assess_held_out,
    cut_prefix,
    fit_checkpoint,
    list_checkpoint_lengths,
)
from psybci.paradigms.ssvep.decoder_settings import SsvepSettings
from psybci.paradigms.ssvep.model import (
    SsvepDiagnostics,
    SsvepModel,
    find_codes,
    find_whole_trials,
    make_ssvep_epoching,
)

log = logging.getLogger(__name__)
MAX_RATIO = 2.0
SEGMENT_S = 2.0


def make_estimator(
    settings: SsvepSettings, codes: Sequence[Code], ch_names: Sequence[str], sfreq: float
) -> Any:
    phases = [code.phase for code in codes]
    given: dict[str, Any] = {"frequencies": [code.frequency for code in codes], "sfreq": sfreq}
    given |= {"phases": None if None in phases else phases, "ch_names": list(ch_names)}

    def find_columns(start: SsvepModel) -> list[int]:
        columns = []
        for code in codes:
            alike = [n for n, known in enumerate(start.codes) if known.matches(code)]
            if not alike:
                raise PsybciError(f"The model to start from has no key that flickers as {code}.")
            columns.append(alike[0])
        return columns

    own = make_decoder("ssvep", DECODERS, settings, given)
    return join_start(own, settings, given, find_columns)


def make_untrained_estimator(
    settings: SsvepSettings, codes: Sequence[Code], ch_names: Sequence[str], sfreq: float
) -> tuple[str, Any]:
    """Return the name and the estimator of a decoder that needs no training, or raise."""
    # With no data to choose by, the default comes down to filter-bank CCA.
    name = "fbcca" if settings.name == "blend" else settings.name
    alone = settings.for_transfer(start=None).model_copy(update={"name": name})
    estimator = make_estimator(alone, codes, ch_names, sfreq)
    if estimator.needs_training:
        free = ", ".join(n for n, kind in DECODERS.items() if not kind.needs_training)
        raise PsybciError(f"The decoder {name} needs calibration trials. These do not: {free}.")
    return name, estimator


def make_untrained_model(
    settings: SsvepSettings,
    codes: Sequence[Code],
    ch_names: Sequence[str],
    sfreq: float,
    **found: Any,
) -> SsvepModel:
    """Return a model that has had no calibration. `found` goes into its diagnostics."""
    frequencies = [code.frequency for code in codes]
    epoching = make_ssvep_epoching(settings, sfreq, frequencies)
    free_running = [Code(code.symbol, code.frequency, None) for code in codes]
    rate = epoching.binned_rate(sfreq)
    name, estimator = make_untrained_estimator(settings, free_running, ch_names, rate)
    if len(set(frequencies)) < len(frequencies):
        raise PsybciError(
            "Keys that differ only in phase cannot be told apart without calibration."
        )
    return SsvepModel(
        decoder=name,
        classes=tuple(code.symbol for code in codes),
        codes=tuple(free_running),
        checkpoints=(),
        ch_names=tuple(ch_names),
        sfreq=sfreq,
        epoching=epoching,
        trained_on=(),
        diagnostics=SsvepDiagnostics(n_keys=len(codes), frequencies=frequencies, **found),
        artifact_handler=None,
        estimator=estimator,
    )


def train_ssvep(
    recordings: Sequence[Recording],
    settings: SsvepSettings,
    classes: Sequence[str],
    progress: Progress,
) -> SsvepModel:
    codes, sfreq = find_codes(recordings, classes), recordings[0].sfreq
    keys, frequencies = [code.symbol for code in codes], [code.frequency for code in codes]
    epoching = make_ssvep_epoching(settings, sfreq, frequencies)
    prepared = prepare(recordings, settings, epoching, [*keys, REST], progress)
    whole = find_whole_trials(prepared.trials, epoching)
    epochs, labels = prepared.trials.epochs[whole], prepared.trials.labels[whole]
    keyed, rest_is_class = labels < len(keys), REST in map(str.casefold, classes)
    counts = np.bincount(labels, minlength=len(keys) + 1)[: len(keys) + rest_is_class]
    if counts.min() < 2:
        raise PsybciError(
            f"Each class needs 2 usable trials, and {[*keys, REST][counts.argmin()]!r} has "
            f"{counts.min()}. Record more, or leave it out with --classes."
        )

    ch_names, rate = prepared.model_fields["ch_names"], epoching.binned_rate(sfreq)

    def fit(rows: np.ndarray) -> tuple[ArtifactHandler, Any]:
        handler = ArtifactHandler().fit(epochs[rows])
        estimator = make_estimator(settings, codes, ch_names, rate)
        return handler, estimator.fit(handler.transform(epochs[rows]), labels[rows])

    final = fit(keyed)
    lengths = list_checkpoint_lengths(epoching.window[1] - epoching.window[0], final[1])
    scores = np.zeros((len(lengths), len(labels), len(keys)))
    split = split_trials(prepared.trials.only(whole).only(keyed), epoching.window)
    folds, of_keys, resting = split.folds, np.flatnonzero(keyed), np.flatnonzero(~keyed)
    for number, (train, test) in enumerate(folds):
        progress("Training", number, len(folds) + 1)
        artifact_handler, estimator = fit(of_keys[train])
        # No fold trains on rest, so any can test it.
        test = np.r_[of_keys[test], np.array_split(resting, len(folds))[number]]
        clean = artifact_handler.transform(epochs[test])
        for checkpoint, seconds in enumerate(lengths):
            scores[checkpoint, test] = estimator.key_scores(
                cut_prefix(clean, seconds, epoching, sfreq)
            )
    artifact_handler, estimator = final
    # Stopping on agreement compares a lab's decoder's probabilities with a fixed threshold.
    scores *= estimator.temper(scores[-1, keyed], labels[keyed])
    checkpoints = [
        fit_checkpoint(*pair, labels, np.array(frequencies))
        for pair in zip(lengths, scores, strict=True)
    ]
    progress("Training", len(folds) + 1, len(folds) + 1)

    prepared.findings["n_unusable"] = int(np.sum(~whole))
    diagnostics = SsvepDiagnostics(
        frequencies=frequencies,
        blend=estimator.shares() if isinstance(estimator, Blend) else {},
        **assess_held_out(checkpoints, scores, labels, split),
        **prepared.findings,
    )
    return SsvepModel(
        classes=(*keys, REST) if rest_is_class else tuple(keys),
        codes=tuple(codes),
        checkpoints=tuple(checkpoints),
        diagnostics=diagnostics,
        artifact_handler=artifact_handler,
        estimator=estimator,
        **prepared.model_fields,
    )


def screen(
    recordings: Sequence[Recording], settings: SsvepSettings, progress: Progress
) -> SsvepModel:
    """Choose the keys' frequencies among those that are quiet while the eyes are closed."""
    asked = next(m.data for r in recordings for m in r.markers if m.name == "eyes_closed")
    candidates = np.array(asked["candidates"])
    symbols = asked["symbols"]
    sfreq = recordings[0].sfreq
    epoching = replace(
        make_ssvep_epoching(settings, sfreq, asked["candidates"]), window=(0.0, SEGMENT_S)
    )
    segmented = [replace(r, markers=_mark_segments(r)) for r in recordings]
    prepared = prepare(segmented, settings, epoching, ["closed"], progress)
    epochs = np.nan_to_num(prepared.trials.epochs[usable(prepared.trials.epochs)])
    hz, power = signal.periodogram(epochs, epoching.binned_rate(sfreq), "hann", 8 * epochs.shape[2])
    power = power.mean(axis=(0, 1))
    level = power[(hz >= REFERENCE_HZ[0]) & (hz <= REFERENCE_HZ[1])].mean()
    ratios = np.interp(candidates, hz, power) / level
    passed = np.flatnonzero(ratios <= MAX_RATIO)
    if len(passed) < len(symbols):
        log.warning(
            "Only %d frequencies pass the screening, so the quietest %d are used.",
            len(passed),
            len(symbols),
        )
        passed = np.sort(np.argsort(ratios)[: len(symbols)])
    chosen = candidates[passed[np.linspace(0, len(passed) - 1, len(symbols)).round().astype(int)]]
    codes = [Code(symbol, f, None) for symbol, f in zip(symbols, chosen.tolist(), strict=True)]
    dropped = np.delete(candidates, passed).tolist()
    ch_names = prepared.model_fields["ch_names"]
    model = make_untrained_model(
        settings, codes, ch_names, sfreq, screened_out=dropped, **prepared.findings
    )
    return model.model_copy(update={"origins": prepared.model_fields["origins"]})


def _mark_segments(recording: Recording) -> tuple[Marker, ...]:
    """Return markers of half-overlapping stretches of each finished closed-eye spell."""
    eyes = [marker for marker in recording.markers if marker.name in ("eyes_closed", "eyes_open")]
    spells = [(start.time, end.time) for start, end in pairwise(eyes) if end.name == "eyes_open"]
    if not spells:
        raise PsybciError(f"{recording.name} has no finished eyes-closed screening. Run it again.")
    starts = np.concatenate([np.arange(a, b - SEGMENT_S, SEGMENT_S / 2) for a, b in spells])
    return tuple(Marker("segment", time, {"trial_type": "closed"}) for time in starts.tolist())
