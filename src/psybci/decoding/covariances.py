"""Covariance matrices: as vectors in the tangent space, and whitened to align people.

pyRiemann 0.12 would change the scores: its mean, even after two steps, moves the vectors by 0.2% of
their spread. It also takes 1.9 s to import with PyTorch installed, 24 ms for 5 to fit 120 matrices
of 16 channels, and 0.10 ms for 0.03 to map one.
"""

import functools

import numpy as np

from psybci.core.recording import Floats

MEAN_STEPS = 2


def shrink_covariances(covariances: Floats, shrinkage: float) -> Floats:
    size = covariances.shape[-1]
    level = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    return np.asarray((1 - shrinkage) * covariances + (shrinkage * level + 1e-40) * np.eye(size))


def fit_reference_whitener(covariances: Floats) -> Floats:
    """Return the inverse square root of the Riemannian mean, after a few steps toward it."""
    mean = covariances.mean(axis=0)
    for _ in range(MEAN_STEPS):
        root, whitener = _power(mean, 0.5), _power(mean, -0.5)
        values, vectors = np.linalg.eigh(_log(whitener @ covariances @ whitener).mean(axis=0))
        mean = root @ (vectors * np.exp(values) @ vectors.T) @ root
    return _power(mean, -0.5)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values**exponent @ vectors.T)


def map_to_tangent_space(covariances: Floats, whitener: Floats) -> Floats:
    """Return (n, size (size + 1) / 2) vectors, with the lengths of the Riemannian metric."""
    rows, columns, weights = _upper(len(whitener))
    return np.asarray(_log(whitener @ covariances @ whitener)[:, rows, columns] * weights)


def _log(matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    logs = np.log(np.maximum(values, 1e-300))
    return np.asarray(vectors * logs[:, None] @ vectors.swapaxes(1, 2))


@functools.lru_cache(maxsize=8)
def _upper(size: int) -> tuple[np.ndarray, np.ndarray, Floats]:
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))


BLOCK_S = 1.0
N_BLOCKS = 120
# Directions with hardly any signal are not blown up.
SHRINKAGE = 0.01
# Aligned EEG is about as large as real EEG, in volts.
SIZE = 1e-5


def whitener(covariance: Floats) -> Floats:
    """Return the symmetric whitener, which keeps each channel nearest to itself."""
    values, vectors = np.linalg.eigh(shrink_covariances(covariance, SHRINKAGE))
    return np.asarray(SIZE * vectors / np.sqrt(values) @ vectors.T)


def average_covariances(covariances: Floats) -> Floats:
    """Return a mean in which blinks and movements count for no more than twice the usual."""
    sizes = np.trace(covariances, axis1=1, axis2=2) + 1e-300
    weights = np.minimum(2 * np.median(sizes) / sizes, 1)
    return np.asarray(np.tensordot(weights, covariances, 1) / len(weights))


class RunningAlignment:
    """The whitening of a stream by its last two minutes, whatever its chunks."""

    def __init__(self, sfreq: float, n_channels: int) -> None:
        self._size = max(round(BLOCK_S * sfreq), 2)
        self._rest = np.empty((n_channels, 0))
        self._blocks: dict[int, Floats] = {}
        self._n_blocks = 0
        self._latest: tuple[tuple[int, bytes], Floats] | None = None

    def push(self, filtered: Floats) -> None:
        rest = np.hstack([self._rest, filtered])
        while rest.shape[1] >= self._size:
            block, rest = np.ascontiguousarray(rest[:, : self._size]), rest[:, self._size :]
            self._blocks[self._n_blocks] = block @ block.T / self._size
            # An epoch may be asked for well after its samples came.
            self._blocks.pop(self._n_blocks - 2 * N_BLOCKS, None)
            self._n_blocks += 1
        self._rest = rest

    def apply(self, epoch: Floats, n_samples: int) -> Floats:
        """Whiten an epoch by the stream's first `n_samples` alone. A dead channel becomes 0."""
        live, stop = np.isfinite(epoch[:, 0]), n_samples // self._size
        if live.mean() < 0.5:
            return np.full_like(epoch, np.nan)
        key, n_live = (stop, live.tobytes()), live.sum()
        if not self._latest or self._latest[0] != key or not stop:
            recent = range(max(stop - N_BLOCKS, 0), stop)
            past = [self._blocks[n] for n in recent if n in self._blocks]
            blocks = np.array(past)[:, live][:, :, live] if past else np.cov(epoch[live])
            self._latest = key, whitener(average_covariances(blocks.reshape(-1, n_live, n_live)))
        aligned = np.zeros_like(epoch)
        aligned[live] = self._latest[1] @ epoch[live]
        return aligned
