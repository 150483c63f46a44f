"""A c-VEP decoder that learns from the trials that it decides."""

import copy
from dataclasses import dataclass

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.cvep.reconvolution import Reconvolution, compute_evidence
from psybci.decoding.unsupervised import (
    N_REVISED,
    Sums,
    compute_log_ratios,
    revise_weights,
    weigh_keys,
)

CLIP = 4.0


@dataclass
class _Trial:
    epoch: Floats
    designs: Floats
    grams: Floats
    weights: Floats


class CodeLearner:
    """An unsupervised learner of the c-VEP response.

    It goes on from whatever `estimator` has learnt, which may be nothing.
    """

    def __init__(self, estimator: Reconvolution) -> None:
        self.estimator = copy.deepcopy(estimator)
        self._settled = getattr(estimator, "products_", None)
        self._n_times = float(getattr(estimator, "n_times_", 0))
        self._trials: list[_Trial] = []

    def grams(self, designs: Floats, n_times: int) -> Floats:
        own = designs[..., self.estimator.order : n_times]
        return np.asarray(own @ own.swapaxes(1, 2))

    def ratios(self, epoch: Floats, designs: Floats, grams: Floats) -> Floats:
        """Return each key's log odds against looking away, allowing for how little is known."""
        estimator, epoch = self.estimator, _clip_blinks(epoch)
        if not estimator.has_learnt:
            own = estimator.products(epoch, 0 * designs[0])
            estimator = copy.copy(estimator).solve(own, epoch.shape[1] - estimator.order)
        trial = _compute_sums(estimator, epoch, designs, grams)
        return compute_log_ratios(trial, estimator.whitened(estimator.products_), compute_evidence)

    def partial_fit(self, epoch: Floats, designs: Floats) -> bool:
        """Learn from a trial, and tell whether it restarted after locking onto a wrong response."""
        grams = self.grams(designs, epoch.shape[1])
        weights = weigh_keys(self.ratios(epoch, designs, grams))
        self._trials.append(_Trial(_clip_blinks(epoch), designs, grams, weights))
        self._n_times += epoch.shape[1] - self.estimator.order
        if len(self._trials) > N_REVISED:
            self._settled = self._total([self._trials.pop(0)])
        estimator = self.estimator.solve(self._total(self._trials), self._n_times)
        settled = estimator.whitened(0 * estimator.products_ + self._total([]))
        sums = [
            _compute_sums(estimator, each.epoch, each.designs, each.grams) for each in self._trials
        ]
        anew, locked_in = revise_weights(
            sums, [each.weights for each in self._trials], settled, compute_evidence
        )
        for trial, weights in zip(self._trials, anew, strict=True):
            trial.weights = weights
        estimator.solve(self._total(self._trials), self._n_times)
        return locked_in

    def _total(self, trials: list[_Trial]) -> Floats:
        total = np.zeros(1) if self._settled is None else self._settled
        for trial in trials:
            likely = np.flatnonzero(trial.weights > 1e-4)
            light = np.einsum("k,krt->rt", trial.weights[likely], trial.designs[likely])
            products = self.estimator.products(trial.epoch, light)
            products[: len(light), : len(light)] = np.tensordot(trial.weights, trial.grams, 1)
            total = total + products
        return total


def _compute_sums(estimator: Reconvolution, epoch: Floats, designs: Floats, grams: Floats) -> Sums:
    light = designs[..., estimator.order : epoch.shape[1]]
    return Sums(light @ estimator.residual(epoch).T, grams)


def _clip_blinks(epoch: Floats) -> Floats:
    """Clip blinks by the epoch's own size, as there is no calibration. A dead channel is 0."""
    epoch = np.nan_to_num(epoch)
    limit = CLIP * 1.4826 * np.median(np.abs(epoch), axis=1, keepdims=True)
    return np.asarray(epoch.clip(-limit, limit))
