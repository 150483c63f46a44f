"""Decoders that match an epoch with each key's average. They need flicker locked to the onset."""

import numpy as np
from scipy import linalg

from psybci.core.recording import Floats
from psybci.decoding.ssvep.base import SsvepDecoder, add_ridge, combine_bands

N_DELAYS = 5
N_COMPONENTS = 8


class _Templates(SsvepDecoder):
    """The base of decoders that match each key's average.

    `means_` is (n_keys, n_channels, n_times). `filters_` has one matrix for each sub-band.
    """

    means_: Floats
    filters_: Floats

    def _fit(self, X: Floats, labels: np.ndarray) -> None:
        keys = [X[labels == key] for key in range(len(self.classes_))]
        self.means_ = np.array([epochs.mean(axis=0) for epochs in keys])
        bands = zip(*map(self._sub_bands, keys), strict=True)
        self.filters_ = np.array([self._learn(list(band)) for band in bands])

    def _learn(self, keys: list[Floats]) -> Floats:
        """Return one sub-band's filters, from each key's epochs."""
        raise NotImplementedError

    def _sources(self, X: Floats) -> Floats:
        """Return (n_bands, n_epochs, n_sources, n_times)."""
        return np.asarray(self.filters_[:, None] @ self._sub_bands(X))

    def _templates(self, n_times: int) -> Floats:
        """Cut before filtering, as a short epoch is, so that both have the same edges."""
        if n_times > self.means_.shape[2]:
            raise ValueError(f"X has {n_times} samples, but was trained on {self.means_.shape[2]}")
        means = self.means_[..., :n_times]
        return self._sources(means - means.mean(axis=2, keepdims=True))


class Trca(_Templates):
    """Ensemble task-related component analysis, with a filter bank (Nakanishi et al. 2018).

    Parameters
    ----------
    frequencies : sequence of float
        Each key's frequency, in Hz.
    sfreq : float
        The rate of the epochs, in Hz.
    phases : sequence of float, optional
        Each key's phase in radians, if the flicker is locked to the onset.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(12, 4, 250))  # epochs, channels, times
    >>> Trca([8, 10, 12], 250, [0, 0, 0]).fit(X, [0, 1, 2] * 4).decision_function(X).shape
    (12, 3)
    """

    def _learn(self, keys: list[Floats]) -> Floats:
        filters = []
        for epochs in keys:
            mean = epochs.mean(axis=0)
            _, vectors = linalg.eigh(mean @ mean.T, add_ridge(_scatter(epochs) / len(epochs)))
            filters.append(vectors[:, -1])
        # R gives the same correlations as the filters, with no more rows than channels.
        return np.asarray(np.linalg.qr(filters, mode="r"))

    def _unit_templates(self, n_times: int) -> Floats:
        return _normalise(self._templates(n_times)).swapaxes(1, 2)

    def _score(self, X: Floats) -> Floats:
        templates = self._cached(self._unit_templates, X.shape[2])
        return combine_bands(_normalise(self._sources(X)) @ templates)


class Tdca(_Templates):
    """Task-discriminant component analysis, with a filter bank (Liu et al. 2021).

    Each epoch is extended with delayed copies, and with its projection on a key's harmonics. One
    set of filters separates all keys.

    Parameters
    ----------
    frequencies : sequence of float
        Each key's frequency, in Hz.
    sfreq : float
        The rate of the epochs, in Hz.
    phases : sequence of float, optional
        Each key's phase in radians, if the flicker is locked to the onset.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(12, 4, 250))  # epochs, channels, times
    >>> Tdca([8, 10, 12], 250, [0, 0, 0]).fit(X, [0, 1, 2] * 4).decision_function(X).shape
    (12, 3)
    """

    def _learn(self, keys: list[Floats]) -> Floats:
        basis = self._cached(self._references, keys[0].shape[2])
        means, within = [], np.zeros((N_DELAYS * keys[0].shape[1],) * 2)
        for key, epochs in enumerate(keys):
            delayed, waves = _stack_delays(epochs), basis[:, key]
            mean = delayed.mean(axis=0)
            means.append(np.hstack([mean, mean @ waves @ waves.T]))
            # With one epoch a key there is no spread to see, so the whole epoch stands in for it.
            spread = delayed - mean if len(epochs) > 1 else delayed
            within += _scatter(spread) + _scatter(spread @ waves)
        between = _scatter(np.array(means) - np.mean(means, axis=0))
        _, vectors = linalg.eigh(between, add_ridge(within, 1e-3))
        return np.asarray(vectors[:, -N_COMPONENTS:].T)

    def _sources(self, X: Floats) -> Floats:
        return np.asarray(self.filters_[:, None] @ _stack_delays(self._sub_bands(X)))

    def _extended_templates(self, n_times: int) -> tuple[Floats, Floats]:
        """Return the templates plus their projections, and the norm of the two side by side."""
        templates = self._templates(n_times)
        basis = self._cached(self._references, n_times).swapaxes(0, 1)
        projected = templates @ basis @ basis.swapaxes(1, 2)
        norms = np.sqrt((templates**2 + projected**2).sum(axis=(2, 3)))
        return _flatten(templates + projected).swapaxes(1, 2), norms[:, None]

    def _score(self, X: Floats) -> Floats:
        templates, norms = self._cached(self._extended_templates, X.shape[2])
        sources = self._sources(X)
        projected = self._project(sources)
        energy = np.einsum("bnskh,bnskh->bnk", projected, projected)
        energy += (sources**2).sum(axis=(2, 3))[..., None]
        return combine_bands(_flatten(sources) @ templates / (np.sqrt(energy) * norms + 1e-100))


def _stack_delays(X: Floats) -> Floats:
    """Stack N_DELAYS delayed copies of (..., n_channels, n_times), padded with zeros."""
    padded = np.concatenate([X, np.zeros((*X.shape[:-1], N_DELAYS))], axis=-1)
    return np.concatenate([padded[..., d : d + X.shape[-1]] for d in range(N_DELAYS)], axis=-2)


def _scatter(epochs: Floats) -> Floats:
    rows = epochs.swapaxes(0, 1).reshape(epochs.shape[1], -1)
    return rows @ rows.T


def _flatten(sources: Floats) -> Floats:
    return sources.reshape(*sources.shape[:2], -1)


def _normalise(sources: Floats) -> Floats:
    flat = _flatten(sources)
    return np.asarray(flat / (np.linalg.norm(flat, axis=2, keepdims=True) + 1e-100))
