"""Evaluating a model, or an unsupervised decoder, on recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from psybci.calibration.model import Model
from psybci.calibration.registry import find_family
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.training import choose_channels, list_adaptations
from psybci.calibration.trials import bad_channels, check_rate, cut_trials, identify_origins
from psybci.core.progress import Progress, silent
from psybci.core.recording import Recording, find_mismatches_among, mismatches
from psybci.decoding.artefacts import usable
from psybci.errors import PsybciError, log_warnings


def evaluate_model(
    model: Model,
    recordings: Sequence[Recording],
    progress: Progress = silent,
    error_rate: float = 0.05,
) -> dict[str, Any]:
    """Score a model on recordings. The keys of the result are listed in docs/json.md."""
    seen = [recording.name for recording in recordings if model.has_seen(recording)]
    biased = [
        f"The model was trained on {name}, so these figures are too optimistic." for name in seen
    ]
    differences, adapted = [], []
    for each in recordings:
        differences += mismatches(model.origins, each.origin, "the model", each.name)
        adapted += list_adaptations(model, each.ch_names, each.sfreq, each.name)
    warnings = [warning for recording in recordings for warning in recording.warnings]
    warnings += log_warnings([*biased, *dict.fromkeys(differences + adapted)])
    events = [model.as_events(recording) for recording in recordings]
    trials = cut_trials(
        events, model.ch_names, model.epoching, model.event_types(), progress, model.sfreq
    )
    counted = trials.labels < len(model.classes)
    epochs = trials.epochs[counted & usable(trials.epochs)]
    if not len(epochs):
        raise PsybciError(
            "No event of the model's classes could be scored: there is none, or most channels are "
            "flat, railed or non-finite at each, or the window runs past the recording."
        )
    family, handler = find_family(model), model.artifact_handler
    return {
        "paradigm": family.general_name,
        "family": family.name,
        "classes": list(model.classes),
        "n_trials": int(counted.sum()),
        "n_unscored": int(counted.sum()) - len(epochs),
        "n_artefacts": int(np.sum(handler.excess(epochs) > 1)) if handler else None,
        "bad_channels": bad_channels(trials.epochs, model.ch_names, recordings),
        "simulated": any(recording.simulated for recording in recordings),
        "seen_in_training": bool(seen),
        "warnings": warnings,
        **model.assess(trials, error_rate),
    }


def evaluate_unsupervised(
    recordings: Sequence[Recording], settings: DecoderSettings, progress: Progress = silent
) -> tuple[Model, dict[str, Any]]:
    """Play recordings to an untrained decoder. Labels are read only afterwards, for the score."""
    family, first = find_family(settings), recordings[0]
    origins = identify_origins(recordings)
    for recording in recordings:
        check_rate(recording.sfreq, first.sfreq, recording.name, first.name)
    ch_names = choose_channels(settings, first.ch_names, first.sfreq, first.name)
    with threadpool_limits(1):
        run = family.fit_unsupervised(recordings, settings, ch_names, progress)
    pairs = zip(run.selected, run.targets, strict=True)
    right = [chosen == intended for chosen, intended in pairs if intended is not None]
    warnings = [warning for recording in recordings for warning in recording.warnings]
    warnings += log_warnings(find_mismatches_among({each.name: each.origin for each in recordings}))
    return run.model.model_copy(update={"origins": origins}), {
        "paradigm": family.general_name,
        "family": family.name,
        "selected": run.selected,
        "predicted": run.selected,
        "targets": run.targets,
        "n_selections": len(run.selected),
        "n_correct": sum(right) if right else None,
        "accuracy": sum(right) / len(right) if right else None,
        "chance": 1 / run.n_choices,
        "n_restarts": run.n_restarts,
        "simulated": any(recording.simulated for recording in recordings),
        "warnings": warnings,
    }
