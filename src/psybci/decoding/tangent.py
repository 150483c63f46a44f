"""Covariance matrices as vectors in a tangent space.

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
