"""Predicting the response to any code from the responses to its flashes (Thielen et al. 2021)."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from sklearn.base import BaseEstimator

from psybci.core.recording import Floats
from psybci.decoding.unsupervised import (
    N_REVISED,
    Sums,
    compute_log_ratios,
    revise_weights,
    weigh_keys,
)

RESPONSE_S = 0.3
MEMORY_S = 0.05
MAX_PAST_VALUES = 256


@dataclass(frozen=True)
class Regressors:
    """The regressors of a c-VEP response.

    With few data, a response is better learnt without `detail`: half as finely, and with no part of
    its own for the flicker's onset.
    """

    sfreq: float
    detail: bool

    def edges(self, light: Floats, frame_rate: float, n_times: int) -> Floats:
        """Return the (n_keys, n_kinds, n_times) edges of (n_keys, n_frames) light of 0 and 1.

        Edges describe any flash: a short one, a long one, and one that a dropped frame drew out.
        """
        change = np.diff(light, prepend=0, append=0)
        onset = np.broadcast_to(np.arange(change.shape[1]) == 0, change.shape)
        kinds = np.stack([change > 0, change < 0, onset][: 2 + self.detail], axis=1)
        # An edge between two samples is shared between them.
        frames = np.arange(change.shape[1])
        sample, share = np.divmod(frames * self.sfreq / frame_rate, 1)
        places = np.r_[sample, sample + 1].clip(max=n_times).astype(int), np.r_[frames, frames]
        spread = sparse.csr_array((np.r_[1 - share, share], places), (n_times + 1, len(frames)))
        flat = (spread @ kinds.reshape(-1, len(frames)).T.astype(float))[:-1].T
        return np.asarray(flat.reshape(len(light), -1, n_times))

    def delayed(self, edges: Floats) -> Floats:
        """Return (n_keys, n_regressors, n_times) delayed bumps, which suit any sampling rate."""
        step = max(1 / 120 if self.detail else 1 / 60, 1 / self.sfreq)
        delays = np.arange(self.n_delays) / self.sfreq
        centres = np.arange(step, RESPONSE_S - step / 2, step)
        basis = np.maximum(1 - np.abs(delays[:, None] - centres) / step, 0)
        padded = np.pad(edges, ((0, 0), (0, 0), (len(basis) - 1, 0)))
        bumps = sliding_window_view(padded, len(basis), axis=2) @ basis[::-1]
        return np.ascontiguousarray(bumps.swapaxes(2, 3)).reshape(len(edges), -1, edges.shape[2])

    def change(self, before: Floats, after: Floats) -> tuple[slice, Floats]:
        """Return what other edges add to the regressors, and the few samples in which they do."""
        differing = np.flatnonzero((before != after).any(axis=(0, 1)))
        span = slice(differing[0], differing[-1] + self.n_delays) if len(differing) else slice(1)
        return span, self.delayed((after - before)[..., span])

    @property
    def n_delays(self) -> int:
        return round(RESPONSE_S * self.sfreq)


class Reconvolution(BaseEstimator):
    """A c-VEP decoder that predicts the response to any code.

    Each sample is regressed on the light of the last 0.3 s and on the samples before it.

    The second part whitens the background, so a key's score is the log likelihood of the residual.
    Epochs are (n_channels, n_times) from the flicker's onset, and designs come from `design`.
    `products_` holds all that is learnt: the sums of products of light, past and present.
    """

    learns_by_class = False
    products_: Floats
    n_times_: Floats
    whitener_: Floats
    response_: Floats
    # The last templates; the few sources that they have; their waves there; their running energy.
    _ready: tuple[Floats, ...] = ()

    def __init__(
        self, sfreq: float, n_channels: int, detail: bool = True, shrink: bool = False
    ) -> None:
        self.shrink = shrink
        self.sfreq = sfreq
        self.n_channels = n_channels
        self.detail = detail

    @property
    def design(self) -> Regressors:
        return Regressors(self.sfreq, self.detail)

    @property
    def has_learnt(self) -> bool:
        return hasattr(self, "products_")

    @property
    def order(self) -> int:
        return max(min(round(MEMORY_S * self.sfreq), MAX_PAST_VALUES // self.n_channels), 1)

    def products(self, epoch: Floats, design: Floats) -> Floats:
        rows = np.vstack([design[:, self.order : epoch.shape[1]], self._with_past(epoch)])
        return np.asarray(rows @ rows.T)

    def solve(self, products: Floats, n_times: float) -> Self:
        self.products_, self.n_times_ = products, np.array(n_times)
        n = len(products) - self.n_channels
        first = n - self.order * self.n_channels
        diagonal = np.diag(products).copy()
        diagonal[first:] += 1e-6 * diagonal[first:].mean() + 1e-100
        # The ridge matters only while there are few samples for each weight.
        ridge = np.r_[np.ones(first), (1e-7 + 1e-2 * (n / n_times) ** 2) * diagonal[first:n]]
        weights = np.linalg.solve(products[:n, :n] + np.diag(ridge), products[:n, n:])
        noise = (products[n:, n:] - products[n:, :n] @ weights) / max(n_times - n, n_times / 2)
        noise += np.diag(1e-6 * diagonal[n:] / n_times)
        root = np.linalg.inv(np.linalg.cholesky(noise))
        self.whitener_ = root @ np.hstack([-weights[first:].T, np.eye(self.n_channels)])
        learnt = self.whitened(products)
        response = np.linalg.solve(learnt.gram + np.eye(first), learnt.cross)
        power, sources = np.linalg.eigh(learnt.cross.T @ response)
        # Only sources that stand out from what noise would fit are kept, and always the first.
        shares = np.maximum(1 - _compute_noise_edge(learnt.cross) / np.maximum(power, 1e-100), 0)
        shares[-1] = max(shares[-1], 0.1)
        if self.shrink:
            response = _shrink_response(learnt.gram, learnt.cross @ sources) @ sources.T
        self.response_ = response @ (sources * shares) @ sources.T
        return self

    def whitened(self, products: Floats) -> Sums:
        first = len(products) - self.whitener_.shape[1]
        return Sums(products[:first, first:] @ self.whitener_.T, products[:first, :first])

    def residual(self, epoch: Floats) -> Floats:
        """Return what the past does not predict. An unusually noisy epoch counts for less."""
        residual = self.whitener_ @ self._with_past(epoch)
        return np.asarray(residual / max(float(np.mean(residual**2)), 1.0))

    def templates(self, designs: Floats) -> Floats:
        """Return (n_keys, n_times, n_channels) responses, as the residual would show them."""
        templates = np.asarray(designs.swapaxes(1, 2) @ self.response_)
        # Every decision needs these. A late frame's few samples must not displace them.
        if not self._ready or templates.size >= self._ready[0].size:
            _, sizes, sources = np.linalg.svd(self.response_, full_matrices=False)
            sources = sources[sizes > 1e-9 * sizes[0]].T
            own = templates[:, self.order :] @ sources
            self._ready = templates, sources, own, (own**2).sum(axis=2).cumsum(axis=1)
        return templates

    def key_scores(self, epoch: Floats, templates: Floats) -> Floats:
        """Return the log likelihood of each key, against that of no response."""
        residual = self.whitener_ @ self._with_past(epoch)
        n_times, noise = residual.shape[1], float(np.vdot(residual, residual)) / residual.size
        if self._ready and templates is self._ready[0]:
            _, sources, own, energies = self._ready
            own, seen = own[:, :n_times].reshape(len(own), -1), residual.T @ sources
            energy = energies[:, n_times - 1]
        else:
            own = templates[:, self.order : epoch.shape[1]].reshape(len(templates), -1)
            seen, energy = residual.T, np.vecdot(own, own)
        return np.asarray((own @ seen.ravel() - 0.5 * energy) / max(noise, 1.0))

    def _with_past(self, epoch: Floats) -> Floats:
        stop = epoch.shape[1] - self.order
        return np.concatenate([epoch[:, first : first + stop] for first in range(self.order + 1)])


def compute_evidence(sums: Sums) -> Floats:
    """Return the evidence that the light explains more of a few sources than it would of noise."""
    ridge = np.eye(sums.gram.shape[-1])
    explained = sums.cross.swapaxes(-1, -2) @ np.linalg.solve(sums.gram + ridge, sums.cross)
    power, edge = np.linalg.eigvalsh(explained), _compute_noise_edge(sums.cross)
    ratio = np.maximum(power / edge, 1)
    # Under the edge nothing is shown, but the keys still have an order.
    return np.asarray(0.5 * edge * (ratio - 1 - np.log(ratio)).sum(axis=-1) + 0.02 * power[..., -1])


def _shrink_response(gram: Floats, cross: Floats) -> Floats:
    """Return each source's response, with the ridge that its evidence favours (MacKay 1992).

    A short code repeats, so it cannot tell some delays from others. With little ridge they are
    fitted to noise, which cancels in later cycles but not in the first.
    """
    values, vectors = np.linalg.eigh(gram)
    values, along, ridge = values.clip(0)[:, None], vectors.T @ cross, np.ones(cross.shape[1])
    for _ in range(20):
        size = ((along / (values + ridge)) ** 2).sum(axis=0)
        ridge = np.clip((values / (values + ridge)).sum(axis=0) / (size + 1e-100), 1, 1e4)
    return np.asarray(vectors @ (along / (values + ridge)))


def _compute_noise_edge(cross: Floats) -> float:
    """Return the most that noise explains of any one source (Marchenko and Pastur)."""
    return float((np.sqrt(cross.shape[-2]) + np.sqrt(cross.shape[-1])) ** 2)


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
