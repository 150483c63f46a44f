"""Training an SSVEP model and its stopping rule, both from held-out trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.calibration.base.checkpoints import (
    checkpoint_lengths,
    fit_checkpoint,
    play_stopping,
    prefix,
)
from psybci.calibration.base.preparation import prepare
from psybci.calibration.epochs.folds import split_trials
from psybci.calibration.families.ssvep.diagnostics import SsvepDiagnostics
from psybci.calibration.families.ssvep.keys import find_codes, ssvep_epoching, whole_trials
from psybci.calibration.families.ssvep.model import SsvepModel
from psybci.calibration.families.ssvep.settings import SsvepSettings
from psybci.calibration.families.ssvep.untrained import make_estimator
from psybci.data.events import REST
from psybci.data.recording import Recording
from psybci.decoding.artefacts import ArtifactHandler
from psybci.decoding.external import External
from psybci.decoding.ssvep import Blend
from psybci.errors import PsybciError
from psybci.progress import Progress


def train_ssvep(
    recordings: Sequence[Recording],
    settings: SsvepSettings,
    classes: Sequence[str],
    progress: Progress,
) -> SsvepModel:
    codes, sfreq = find_codes(recordings, classes), recordings[0].sfreq
    keys, frequencies = [code.symbol for code in codes], [code.frequency for code in codes]
    epoching = ssvep_epoching(settings, sfreq, frequencies)
    prepared = prepare(recordings, settings, epoching, [*keys, REST], progress)
    whole = whole_trials(prepared.trials, epoching)
    epochs, labels = prepared.trials.epochs[whole], prepared.trials.labels[whole]
    keyed, rest_is_class = labels < len(keys), REST in map(str.casefold, classes)
    counts = np.bincount(labels, minlength=len(keys) + 1)[: len(keys) + rest_is_class]
    if counts.min() < 2:
        raise PsybciError(
            f"Each class needs 2 usable trials, and {[*keys, REST][counts.argmin()]!r} has "
            f"{counts.min()}. Record more, or leave it out with --classes."
        )

    def fit(rows: np.ndarray) -> tuple[ArtifactHandler, Any]:
        artifact_handler = ArtifactHandler().fit(epochs[rows])
        estimator = make_estimator(
            settings, codes, prepared.model_fields["ch_names"], epoching.binned_rate(sfreq)
        )
        return artifact_handler, estimator.fit(
            artifact_handler.transform(epochs[rows]), labels[rows]
        )

    final = fit(keyed)
    lengths = checkpoint_lengths(epoching.window[1] - epoching.window[0], final[1])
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
            scores[checkpoint, test] = estimator.key_scores(prefix(clean, seconds, epoching, sfreq))
    artifact_handler, estimator = final
    if isinstance(estimator, External):
        # Stopping on agreement compares its probabilities with a fixed threshold.
        scores *= estimator.temper(scores[-1, keyed], labels[keyed])
    checkpoints = [
        fit_checkpoint(*pair, labels, np.array(frequencies))
        for pair in zip(lengths, scores, strict=True)
    ]
    progress("Training", len(folds) + 1, len(folds) + 1)

    prepared.findings["n_unusable"] = int(np.sum(~whole))
    right = (scores.argmax(axis=2) == labels)[:, keyed]
    chosen = np.eye(len(keys))[scores[-1, keyed].argmax(axis=1)]
    diagnostics = SsvepDiagnostics(
        n_keys=len(keys),
        n_rest=int(np.sum(~keyed)),
        frequencies=frequencies,
        accuracy=right[-1].mean(),
        accuracy_by_seconds=list(zip(lengths, right.mean(axis=1), strict=True)),
        blend=estimator.shares() if isinstance(estimator, Blend) else {},
        stopping=play_stopping(checkpoints, list(scores), labels),
        **split.findings(chosen, labels[keyed], np.arange(len(chosen))),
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
