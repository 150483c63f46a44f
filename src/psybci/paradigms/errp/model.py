"""A model that tells whether feedback was seen as an error, and when to take a selection back."""

import math
from collections.abc import Sequence

import numpy as np

from psybci.paradigms.p300.model import ErpDiagnostics, ErpModel

Quantiles = Sequence[Sequence[float]]
"""Of the held-out log-likelihood ratios: those of errors, then those of correct trials."""
ACCURACIES = (0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
WORTHWHILE = 0.01


def choose_threshold(
    accuracy: float, miss_cost: float = 1.0, false_alarm_cost: float = 1.0
) -> float:
    """Return the log-likelihood ratio from which undoing costs less than keeping."""
    return math.log(accuracy * false_alarm_cost / ((1 - accuracy) * miss_cost))


def _measure_rates(quantiles: Quantiles, level: float) -> tuple[float, float]:
    """Return the shares of errors and of right selections that are withdrawn."""
    caught, false = (float(np.mean(np.array(scores) > level)) for scores in quantiles)
    return caught, false


def _share_useful(accuracy: float, caught: float = 0.0, false: float = 0.0) -> float:
    """Return the share of selections that are of use, where an error needs a backspace."""
    return max(accuracy * (1 - false) - (1 - accuracy) * (1 - caught), 0.0)


def forecast_gain(
    quantiles: Quantiles,
    accuracy: float,
    level: float,
    trial_s: float,
    wait_s: float,
    shown_s: float,
) -> str:
    """Say what undo gains. A verdict adds `wait_s` to each trial, and a withdrawal `shown_s`."""
    caught, false = _measure_rates(quantiles, level)
    longer = trial_s + wait_s + shown_s * (accuracy * false + (1 - accuracy) * caught)
    without = 60 * _share_useful(accuracy) / trial_s
    with_undo = 60 * _share_useful(accuracy, caught, false) / longer
    verdict = "Undo would make no real difference for this person"
    if abs(with_undo - without) > WORTHWHILE * without:
        verdict = "Undo should help" if with_undo > without else "Undo would slow this person down"
    return (
        f"{verdict}: {with_undo:.1f} useful selections a minute against {without:.1f}, at "
        f"{accuracy:.0%} right selections. It catches {caught:.0%} of errors and withdraws "
        f"{false:.0%} of right selections."
    )


def tabulate_gains(quantiles: Quantiles) -> list[str]:
    lines = ["Speller's accuracy  Errors undone  Right ones undone  Gain a selection"]
    for accuracy in ACCURACIES:
        caught, false = _measure_rates(quantiles, choose_threshold(accuracy))
        gain = _share_useful(accuracy, caught, false) / _share_useful(accuracy) - 1
        note = "  <- any wait for the verdict slows typing" if gain < WORTHWHILE else ""
        lines.append(f"{accuracy:18.0%}{caught:15.0%}{false:19.0%}{gain:+18.0%}{note}")
    return lines


class ErrpDiagnostics(ErpDiagnostics):
    def table(self) -> list[str]:
        # What undo gains rests on one person's scores, which a lab model does not have.
        return tabulate_gains(self.quantiles) if self.above_chance and not self.n_people else []


class ErrpModel(ErpModel):
    diagnostics: ErrpDiagnostics

    @property
    def follows_key_presses(self) -> bool:
        """Whether it was trained on one's own errors, whose wave is earlier than feedback's."""
        return any(origin.stimulus.get("epochs.lock") == "response" for origin in self.origins)

    def table(self) -> list[str]:
        return [] if self.follows_key_presses and not self.diagnostics.n_people else super().table()
