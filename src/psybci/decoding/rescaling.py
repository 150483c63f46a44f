"""Bringing the outputs of a lab's estimator to a known scale.

An estimator's scores mean nothing but their order. A penalised one that is fitted to volts gives
its intercept, plus a billionth that depends on the epoch. Such scores cannot be pooled over folds,
compared between classes or taken for log probabilities as they are.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from psybci.data.recording import Floats

# Scores that tell nothing still keep their order. This is their spread, in log odds.
MIN_SPREAD = 0.01


def fit_class_scale(scores: Floats, labels: np.ndarray) -> tuple[float, Floats]:
    """Return the gain and offsets that make log probabilities of (n_epochs, n_classes) scores.

    This is Platt's scaling with one gain for all classes, each of which is taken to be as likely.
    """
    centre = scores.mean(axis=0)
    spread = _measure_spread(scores - centre)
    slope, offsets = _fit_logits((scores - centre) / spread, labels, with_offsets=True)
    gain = slope / spread
    return gain, offsets - gain * centre


def fit_temperature(scores: Floats, labels: np.ndarray) -> float:
    """Return the factor that makes log probabilities of the scores, and changes no decision."""
    spread = _measure_spread(scores)
    if not spread:
        return 1.0
    return _fit_logits(scores / spread, labels, with_offsets=False)[0] / spread


def fit_output_scale(predicted: Floats, values: Floats) -> tuple[float, float]:
    """Return the gain and offset for a regressor's predictions of one output.

    Predictions have a unit, and may be shrunk on purpose. So they are left alone, unless they
    explain less than half of what the best line through them does.
    """
    deviations = predicted - predicted.mean()
    gain = deviations @ (values - values.mean()) / (deviations @ deviations)
    explained = values.var() - np.mean((values - predicted) ** 2)
    if gain <= 0 or explained > np.var(gain * deviations) / 2:
        return 1.0, 0.0
    return float(gain), float(values.mean() - gain * predicted.mean())


def _measure_spread(scores: Floats) -> float:
    """What all classes share in an epoch says nothing of which it is."""
    return float((scores - scores.mean(axis=1, keepdims=True)).std())


def _fit_logits(scores: Floats, labels: np.ndarray, with_offsets: bool) -> tuple[float, Floats]:
    n_epochs, n_classes = scores.shape
    # As in Platt's method, no label is quite certain, so a perfect split has a finite slope.
    doubt = 2 / (n_epochs + 2)
    truth = (1 - doubt) * np.eye(n_classes)[labels] + doubt / n_classes
    weights = 1 / np.bincount(labels)[labels, None]

    def loss(params: Floats) -> tuple[float, Floats]:
        log_p = log_softmax(params[0] * scores + params[1:], axis=1)
        errors = weights * (np.exp(log_p) - truth)
        gradient = np.r_[np.sum(errors * scores), errors.sum(axis=0)]
        return -float(np.sum(weights * truth * log_p)), gradient

    offset_bounds = (None, None) if with_offsets else (0, 0)
    bounds = [(MIN_SPREAD, None), *[offset_bounds] * n_classes]
    start = np.r_[1.0, np.zeros(n_classes)]
    params = minimize(loss, start, jac=True, bounds=bounds, tol=1e-12).x
    return float(params[0]), params[1:]
