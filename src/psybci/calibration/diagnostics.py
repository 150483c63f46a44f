"""What calibration found, and how to tell the operator."""

import math

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.stats import mannwhitneyu, norm

from psybci.recording import Floats

CHANCE_P = 0.01
USABLE_ACCURACY = 0.7


class Diagnostics(BaseModel):
    """All from cross-validation. The speller's lists have one entry per repetition count."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    auc: float
    p_value: float
    above_chance: bool
    n_folds: int
    n_trials: int
    n_targets: int
    n_artefacts: int
    n_unusable: int
    bad_channels: dict[str, str]
    n_selections: int
    expected_accuracy: list[float]
    correct_by_repetition: list[int]
    repetitions: int | None
    simulated: bool

    def verdict(self) -> str:
        if not self.above_chance:
            return (
                f"This model is no better than chance (AUC {self.auc:.2f}). Do not rely on it. "
                "Check the electrodes and that the participant counts the flashes, then "
                "calibrate again."
            )
        if self.repetitions is None:
            return f"The model is better than chance (AUC {self.auc:.2f})."
        accuracy = self.expected_accuracy[self.repetitions - 1]
        advice = f"Use {self.repetitions} repetitions, for about {accuracy:.0%} right selections."
        if accuracy < USABLE_ACCURACY:
            return (
                f"The model is weak (AUC {self.auc:.2f}): collect more calibration data. {advice}"
            )
        return f"The model works (AUC {self.auc:.2f}). {advice}"


def auc(evoked: np.ndarray, scores: Floats) -> float | None:
    """Over the trials that have a score. None unless both classes are among them."""
    scored = np.isfinite(scores)
    positive, negative = scores[scored & evoked], scores[scored & ~evoked]
    if not len(positive) or not len(negative):
        return None
    wins = mannwhitneyu(positive, negative, method="asymptotic").statistic
    return float(wins / (len(positive) * len(negative)))


def chance_p_value(area: float, n_positive: int, n_negative: int) -> float:
    """How often cross-validation would give this AUC or more on labels that mean nothing."""
    variance = (n_positive + n_negative + 1) / (12 * n_positive * n_negative)
    # Each fold both trains and tests the others, which about doubles the Mann-Whitney variance.
    return float(norm.sf((area - 0.5) / math.sqrt(2 * variance)))
