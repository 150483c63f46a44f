"""Aligning people without labels, by whitening their channels (He and Wu 2020)."""

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.tangent import shrink_covariances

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
