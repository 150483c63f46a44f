"""A trained model on other recordings."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.calibration import spelling
from psybci.calibration.diagnostics import auc
from psybci.calibration.model import Model
from psybci.calibration.quality import bad_channels
from psybci.calibration.trials import cut_trials
from psybci.errors import PsybciError
from psybci.progress import Progress, silent
from psybci.recording import Recording

log = logging.getLogger(__name__)


def evaluate_model(
    model: Model, recordings: Sequence[Recording], progress: Progress = silent
) -> dict[str, Any]:
    """The keys are listed in docs/commands.md."""
    for recording in recordings:
        model.picks(recording.ch_names, recording.sfreq, recording.name)
    seen = [r.name for r in recordings if r.fingerprint() in model.trained_on]
    if seen:
        log.warning("The model was trained on %s, so these figures flatter it.", ", ".join(seen))
    trials = cut_trials(recordings, model.ch_names, model.epoching, model.classes, progress)
    scores = model.scorer(trials.epochs)
    scored = np.isfinite(scores)
    if not scored.any():
        raise PsybciError(
            "No event could be scored: at each one, most of the model's channels are flat, "
            "railed or non-finite, or the window runs past the recording."
        )
    said_evoked = scores + model.scorer.prior_log_odds > 0
    evoked = trials.evoked[scored]
    result = {
        "n_trials": len(scores),
        "n_unscored": int(np.sum(~scored)),
        "n_artefacts": int(np.sum(model.scorer.guard.excess(trials.epochs[scored]) > 1)),
        "bad_channels": bad_channels(trials.epochs, model.ch_names, recordings),
        "auc": auc(trials.evoked, scores),
        "accuracy": float(np.mean(said_evoked[scored] == evoked)),
        "chance": float(max(evoked.mean(), 1 - evoked.mean())),
        "classes": list(model.classes),
        "simulated": any(recording.simulated for recording in recordings),
        "seen_in_training": bool(seen),
        "predicted": [
            model.classes[0 if yes else 1] if ok else None
            for yes, ok in zip(said_evoked, scored, strict=True)
        ],
        "scores": [float(s) if ok else None for s, ok in zip(scores, scored, strict=True)],
    }
    if selections := spelling.scored_selections(trials, scores):
        most = spelling.most_repetitions(selections)
        result |= {
            "n_selections": len(selections),
            "correct_by_repetition": spelling.correct_by_repetition(selections),
            "targets": [selection.target for selection in selections],
            "selected": [selection.choice(most) for selection in selections],
        }
    return result
