"""A model that scores single flashes."""

from typing import Any, Literal

import numpy as np

from psybci.calibration.erp import spelling
from psybci.calibration.erp.diagnostics import ErpDiagnostics
from psybci.calibration.model import Model
from psybci.calibration.stored import Estimator
from psybci.calibration.trials import Trials, auc
from psybci.decoding.artefacts import usable
from psybci.recording import Floats


def likelihood_ratios(epochs: Floats, guard: Any, estimator: Any, prior_log_odds: float) -> Floats:
    """In logs, and higher for an evoked response. NaN for an unusable epoch."""
    scores = np.full(len(epochs), np.nan)
    if (rows := usable(epochs)).any():
        scores[rows] = estimator.decision_function(guard.transform(epochs[rows])) - prior_log_odds
    return scores


class ErpModel(Model):
    """`classes` has the one that evokes the response first."""

    paradigm: Literal["erp"] = "erp"
    classes: tuple[str, str]
    diagnostics: ErpDiagnostics
    guard: Estimator
    prior_log_odds: float

    def score(self, epochs: Floats) -> Floats:
        return likelihood_ratios(epochs, self.guard, self.estimator, self.prior_log_odds)

    def advice(self) -> dict[str, Any]:
        return {"repetitions": self.diagnostics.repetitions}

    def assess(self, trials: Trials) -> dict[str, Any]:
        scores = self.score(trials.epochs)
        scored = np.isfinite(scores)
        said = np.where(scores + self.prior_log_odds > 0, 0, 1)
        labels = trials.labels[scored]
        result: dict[str, Any] = {
            "auc": auc(trials.labels == 0, scores),
            "accuracy": float(np.mean(said[scored] == labels)),
            "chance": float(np.bincount(labels).max() / len(labels)),
            "predicted": [
                self.classes[i] if ok else None for i, ok in zip(said, scored, strict=True)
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
