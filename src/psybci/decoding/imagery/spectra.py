"""Spectra and autoregressive models of short windows, with time last, and screening them by r2."""

import functools
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import fft
from scipy.signal.windows import tukey

from psybci.core.recording import Floats
from psybci.errors import PsybciError

Band = Sequence[float]

TINY = 1e-40
_BLOCK = 2048
OTHER_TASK_R2 = 0.1


def bins(low: float, high: float, width: float = 2.0) -> list[tuple[float, float]]:
    return [(edge, edge + width) for edge in np.arange(low, high - width / 2, width).tolist()]


def burg(signals: Floats, order: int) -> tuple[Floats, Floats]:
    """Return a (..., order) and the variance (...) of e, in x[t] = sum a[k] x[t-k-1] + e[t]."""
    _check_order(order, signals.shape[-1])
    series = signals.reshape(-1, signals.shape[-1])
    # Blocks that fit the processor's cache are several times faster than one pass over all.
    parts = [_burg(series[i : i + _BLOCK], order) for i in range(0, len(series), _BLOCK)]
    coefficients, variances = (np.concatenate(part) for part in zip(*parts, strict=True))
    return coefficients.reshape(*signals.shape[:-1], order), variances.reshape(signals.shape[:-1])


def _burg(series: Floats, order: int) -> tuple[Floats, Floats]:
    forward = backward = series - series.mean(axis=1, keepdims=True)
    variance = np.mean(forward**2, axis=1)
    a = np.zeros((len(series), order))
    for m in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = np.vecdot(forward, forward) + np.vecdot(backward, backward)
        k = (2 * np.vecdot(forward, backward) / (energy + TINY))[:, None]
        forward, backward = forward - k * backward, backward - k * forward
        a[:, :m] -= k * a[:, :m][:, ::-1]
        a[:, m : m + 1] = k
        variance *= 1 - k[:, 0] ** 2
    return a, variance


def compute_burg_spectrum(signals: Floats, sfreq: float, order: int, frequencies: Floats) -> Floats:
    """Return (..., n_frequencies): the one-sided power density."""
    a, variance = burg(signals, order)
    angles = 2 * np.pi * np.outer(np.arange(1, order + 1), frequencies) / sfreq
    gain = (1 - a @ np.cos(angles)) ** 2 + (a @ np.sin(angles)) ** 2
    return np.asarray(2 * np.maximum(variance, 0)[..., None] / (sfreq * (gain + TINY)))


def compute_burg_power(signals: Floats, sfreq: float, order: int, bands: Sequence[Band]) -> Floats:
    """Return (..., n_bands) power. The spectrum has narrow peaks, so is sampled every 0.5 Hz."""
    low, high = min(band[0] for band in bands), max(band[1] for band in bands)
    frequencies = np.arange(low + 0.25, high, 0.5, dtype=np.float64)
    members = _mask_bands(frequencies, bands)
    return np.asarray(compute_burg_spectrum(signals, sfreq, order, frequencies) @ members.T / 2)


def fit_adaptive_ar(signals: Floats, order: int, forgetting: float) -> Floats:
    """Return the (..., order) coefficients that recursive least squares ends with, in one step."""
    _check_order(order, signals.shape[-1])
    scaled = signals / (signals.std(axis=-1, keepdims=True) + TINY)
    lagged = np.lib.stride_tricks.sliding_window_view(scaled, order + 1, axis=-1)[..., ::-1]
    weights = forgetting ** np.arange(lagged.shape[-2])[::-1]
    moments = (lagged * weights[:, None]).swapaxes(-1, -2) @ lagged
    start = 1e-3 * forgetting ** len(weights) * np.eye(order)
    return np.asarray(np.linalg.solve(moments[..., 1:, 1:] + start, moments[..., 1:, :1])[..., 0])


def compute_band_power(signals: Floats, sfreq: float, bands: Sequence[Band]) -> Floats:
    """Return (..., n_bands): the variance within each band, from one tapered FFT."""
    frequencies, spectrum = _fourier(signals, sfreq)
    return np.asarray(np.abs(spectrum) ** 2 @ _mask_bands(frequencies, bands).T)


def compute_band_covariances(epochs: Floats, sfreq: float, bands: Sequence[Band]) -> Floats:
    """Return (n_epochs, n_bands, n_channels, n_channels) covariances."""
    frequencies, spectrum = _fourier(epochs, sfreq)
    covariances = np.empty((len(epochs), len(bands), epochs.shape[1], epochs.shape[1]))
    for band, (first, stop) in enumerate(np.searchsorted(frequencies + 1e-9, bands)):
        parts = np.ascontiguousarray(spectrum[..., first:stop]).view(float)
        covariances[:, band] = parts @ parts.swapaxes(1, 2)
    return covariances


def _fourier(signals: Floats, sfreq: float) -> tuple[Floats, np.ndarray]:
    """Return a spectrum, padded to whole seconds so that any window has the same frequencies."""
    n_times = signals.shape[-1]
    length = round(np.ceil(n_times / sfreq - 1e-9) * sfreq)
    taper = _taper(n_times) * np.sqrt(2 / length)
    centred = signals - signals.mean(axis=-1, keepdims=True)
    return fft.rfftfreq(length, 1 / sfreq), fft.rfft(centred * taper, length)


@functools.lru_cache(maxsize=8)
def _taper(n_times: int) -> Floats:
    taper = tukey(n_times, 0.25, sym=False)
    return np.asarray(taper / np.linalg.norm(taper))


def _mask_bands(frequencies: Floats, bands: Sequence[Band]) -> Floats:
    low, high = np.array(bands).T[..., None] - 1e-9
    return np.asarray((frequencies >= low) & (frequencies < high), float)


def _check_order(order: int, n_times: int) -> None:
    if not 0 < 2 * order < n_times:
        raise PsybciError(
            f"An autoregressive model of order {order} needs over {2 * order} samples, and the "
            f"window has {n_times}. Lower decoder.order, or lengthen the window."
        )


def average_groups(values: Floats, groups: np.ndarray) -> Floats:
    """Return the mean of each trial's segments, in the order of the trials' numbers."""
    _, trial, counts = np.unique(groups, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), *values.shape[1:]))
    np.add.at(sums, trial, values)
    return np.asarray(sums / counts.reshape(-1, *[1] * (values.ndim - 1)))


def label_trials(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.asarray(labels[np.unique(groups, return_index=True)[1]])


def compute_signed_r2(features: Floats, levels: np.ndarray) -> Floats:
    """Return the squared correlation of (n_trials, ...) with (n_trials,), with its sign."""
    x, y = features - features.mean(axis=0), levels - levels.mean()
    r = np.tensordot(y, x, 1) / (np.sqrt((x**2).sum(axis=0) * (y @ y)) + 1e-300)
    return np.asarray(r * np.abs(r))


def compute_class_r2(features: Floats, labels: np.ndarray) -> Floats:
    """Return each feature's variance between classes, over all its variance."""
    x = features - features.mean(axis=0)
    between = (average_groups(x, labels)[np.unique(labels, return_inverse=True)[1]] ** 2).sum(
        axis=0
    )
    return np.asarray(between / ((x**2).sum(axis=0) + 1e-300))


def pick_best_pair(
    features: Floats, labels: np.ndarray, pairs: Sequence[tuple[int, int]]
) -> tuple[int, int]:
    """Return the two classes with the highest r2, averaged over their three best features."""

    def strength(pair: tuple[int, int]) -> float:
        rows = np.isin(labels, pair)
        return float(np.sort(compute_class_r2(features[rows], labels[rows]).ravel())[-3:].mean())

    return max(pairs, key=strength)


def compute_own_r2(
    features: Floats, labels: np.ndarray, rest: int, task: int, other: int
) -> Floats:
    """Return a task's r2 against rest. Features that the other task changes too come last."""
    own, others = (
        compute_class_r2(features[rows], labels[rows])
        for rows in (np.isin(labels, (rest, task)), np.isin(labels, (rest, other)))
    )
    return np.where(others < OTHER_TASK_R2, own, 1e-3 * own)


def pick_best_axes(features: Floats, labels: np.ndarray, rest: int) -> tuple[int, int]:
    """Return the two tasks whose own best features have the highest sum of r2."""

    def strength(pair: tuple[int, int]) -> float:
        return sum(
            float(compute_own_r2(features, labels, rest, *order).max())
            for order in (pair, pair[::-1])
        )

    return max(combinations(sorted(set(labels.tolist()) - {rest}), 2), key=strength)


def pick_best_band(r2: Floats) -> slice:
    """Return the best bin of (n_sites, n_bins), widened while neighbours keep a third of its r2."""
    profile = np.sort(r2, axis=0)[-2:].mean(axis=0)
    first = last = int(profile.argmax())
    enough = profile >= profile.max() / 3
    while first > 0 and enough[first - 1]:
        first -= 1
    while last + 1 < len(profile) and enough[last + 1]:
        last += 1
    return slice(first, last + 1)
