"""Control by a weighted sum of a few amplitudes, as at Wadsworth and Tuebingen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from psybci.core.recording import Floats
from psybci.decoding.imagery.base import LinearClassifier
from psybci.decoding.imagery.spectra import (
    TINY,
    Band,
    average_groups,
    bins,
    compute_band_power,
    compute_burg_power,
    compute_class_r2,
    compute_own_r2,
    compute_signed_r2,
    label_trials,
)
from psybci.errors import PsybciError


@dataclass(repr=False, eq=False)
class Amplitudes(LinearClassifier):
    """A weighted sum of the sites' amplitudes in one band, for each axis.

    Fitting chooses each axis's band by r2, and finds the sum's mean and spread. An `order` of 0
    takes the FFT, not Burg's spectrum.

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    order : int, default 16
        That of the autoregressive model.
    weights : array-like of shape (n_axes, n_sites), default ()
        Each site's weight on each axis.
    levels : array-like of shape (n_classes, n_axes), default ((-1,), (1,))
        Where each class lies in the control signal.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = Amplitudes(125, ["C3", "Cz", "C4"], weights=[[-1, 0, 1]])
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    default_bands: ClassVar[Sequence[Band]] = ((8, 12), (18, 26))

    order: int = 16
    weights: Sequence[Sequence[float]] = ()
    levels: Sequence[Sequence[float]] = ((-1,), (1,))
    chosen_: np.ndarray = field(init=False)

    def extract_features(self, epochs: Floats) -> Floats:
        signals, bands = self.at_sites(epochs), self.used_bands()
        self._check(signals.shape[1])
        if self.order:
            return np.sqrt(compute_burg_power(signals, self.sfreq, self.order, bands))
        return np.sqrt(compute_band_power(signals, self.sfreq, bands))

    def spectra(self, summary: Floats) -> tuple[Floats, Sequence[Band]] | None:
        return summary, self.used_bands()

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        weights, levels = np.array(self.weights, float), np.array(self.levels, float)
        if levels.shape != (labels.max() + 1, len(weights)):
            raise PsybciError(
                f"decoder.weights has {len(weights)} rows, one for each axis, which does not suit "
                f"these {labels.max() + 1} classes. For one axis, name two with --classes."
            )
        trials, wanted = average_groups(summary, groups), levels[label_trials(labels, groups)]
        r2 = [
            compute_signed_r2(row @ trials, level)
            for row, level in zip(weights, wanted.T, strict=True)
        ]
        self.chosen_ = np.abs(r2).argmax(axis=1)
        in_band = weights[:, :, None] * np.eye(summary.shape[2])[self.chosen_][:, None]
        unscaled, features = in_band.reshape(len(weights), -1), self.control_features(summary)
        self.coef_ = unscaled / ((features @ unscaled.T).std(axis=0)[:, None] + TINY)
        self.intercept_ = -average_groups(features, labels).mean(axis=0) @ self.coef_.T
        return self

    def score_features(self, summary: Floats) -> Floats:
        levels = np.array(self.levels, float)
        directions = levels / np.linalg.norm(levels, axis=1, keepdims=True)
        return np.asarray(super().score_features(summary) @ directions.T)

    def starting_weights(self) -> Floats:
        return self.coef_

    def choices(self) -> str:
        return " and ".join(_format_band(self.used_bands()[band]) for band in self.chosen_)

    def _check(self, n_sites: int) -> None:
        if not self.weights or any(len(row) != n_sites or not any(row) for row in self.weights):
            raise PsybciError(
                f"This decoder needs decoder.weights: for each axis, a row with a weight for each "
                f"of the {n_sites} in decoder.sites, not all 0."
            )


class SlowPotential(Amplitudes):
    """A weighted sum of the sites' mean voltages, which should have had a baseline subtracted.

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    order : int, default 16
        That of the autoregressive model.
    weights : array-like of shape (n_axes, n_sites), default ()
        Each site's weight on each axis.
    levels : array-like of shape (n_classes, n_axes), default ((-1,), (1,))
        Where each class lies in the control signal.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = SlowPotential(125, ["C3", "Cz", "C4"], weights=[[-1, 0, 1]])
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    def extract_features(self, epochs: Floats) -> Floats:
        signals = self.at_sites(epochs)
        self._check(signals.shape[1])
        return np.asarray(signals.mean(axis=2, keepdims=True))

    def spectra(self, summary: Floats) -> None:
        return None

    def choices(self) -> str:
        return ""


@dataclass(repr=False, eq=False)
class ScreenedAmplitudes(LinearClassifier):
    """Burg amplitudes at the sites and 2 Hz bins with the best r2 (Leuthardt et al. 2004).

    Parameters
    ----------
    sfreq : float
        The rate of the epochs, in Hz.
    ch_names : sequence of str, default ()
        The channels of the epochs. Sites and Laplacians need them.
    spatial : {"none", "car", "bipolar", "small-laplacian", "large-laplacian"}, default "car"
        The spatial filter.
    sites : sequence of str, default ()
        Where features are taken. Empty takes every channel.
    bands : sequence of (float, float), default ()
        In Hz. Empty takes the decoder's own.
    order : int, default 18
        That of the autoregressive model.
    n_sites : int, default 2
        How many sites are kept.
    n_bands : int, default 4
        The most bins that are kept.
    spacing_hz : float, default 8.0
        No two bins of a site are this close, in Hz.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 3, 125))  # epochs, channels, times
    >>> decoder = ScreenedAmplitudes(125)
    >>> decoder.fit(X, [0, 1] * 10).predict_proba(X).shape
    (20, 2)
    """

    default_bands: ClassVar[Sequence[Band]] = bins(0, 200)

    order: int = 18
    n_sites: int = 2
    n_bands: int = 4
    spacing_hz: float = 8.0
    chosen_: np.ndarray = field(init=False)

    def extract_features(self, epochs: Floats) -> Floats:
        # In pieces: the fine spectra of a whole screening would take gigabytes.
        pieces = np.array_split(epochs, len(epochs) // 256 + 1)
        return np.concatenate([self._amplitudes(self.at_sites(piece)) for piece in pieces])

    def spectra(self, summary: Floats) -> tuple[Floats, Sequence[Band]]:
        return summary, self.used_bands()

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        self.chosen_ = self._choose_features(
            compute_class_r2(average_groups(summary, groups), label_trials(labels, groups))
        )
        return super().fit_features(summary, labels, groups)

    def _choose_features(self, r2: Floats) -> np.ndarray:
        """Return the (n, 2) sites and bands with the best r2."""
        r2[np.argsort(-r2.max(axis=1))[self.n_sites :]] = 0
        chosen: list[tuple[np.intp, np.intp]] = []
        lows = np.array(self.used_bands())[:, 0]
        while len(chosen) < self.n_bands and r2.max() > 0:
            site, band = np.unravel_index(r2.argmax(), r2.shape)
            chosen.append((site, band))
            # Close bins lie under one peak of the spectrum, and add little.
            r2[site, np.abs(lows - lows[band]) <= self.spacing_hz] = 0
        return np.array(chosen)

    def control_features(self, summary: Floats) -> Floats:
        return summary[:, self.chosen_[:, 0], self.chosen_[:, 1]]

    def control_features_of(self, epochs: Floats) -> Floats:
        """Return the control features, from the spectra of the chosen sites alone."""
        filters = self.derivation(epochs.shape[1])[1][self.chosen_[:, 0]]
        bands = [self.used_bands()[band] for band in self.chosen_[:, 1]]
        power = compute_burg_power(filters @ epochs, self.sfreq, self.order, bands)
        return np.sqrt(power.diagonal(axis1=1, axis2=2))

    def choices(self) -> str:
        names, bands = self.derivation(len(self.ch_names))[0], self.used_bands()
        return ", ".join(
            f"{names[site]} {_format_band(bands[band])}" for site, band in self.chosen_
        )

    def _amplitudes(self, signals: Floats) -> Floats:
        return np.sqrt(compute_burg_power(signals, self.sfreq, self.order, self.used_bands()))


@dataclass(repr=False, eq=False)
class AxisAmplitudes(ScreenedAmplitudes):
    """A classifier of rest and a task for each axis (Schalk et al. 2008).

    An axis sums the amplitudes that its own task changes and the other's does not.
    """

    levels: ClassVar[Sequence[Sequence[float]]] = ((-1, -1), (1, -1), (-1, 1))

    axis_: np.ndarray = field(init=False)
    weights_: Floats = field(init=False)

    def fit_features(self, summary: Floats, labels: np.ndarray, groups: np.ndarray) -> Self:
        if labels.max() != 2:
            raise PsybciError("This decoder needs rest and two tasks. Set decoder.pick=axes.")
        trials, of_trials = average_groups(summary, groups), label_trials(labels, groups)
        across, up = (
            self._choose_features(compute_own_r2(trials, of_trials, 0, *pair))
            for pair in ((1, 2), (2, 1))
        )
        self.chosen_ = np.vstack([across, up])
        self.axis_ = np.repeat([0, 1], [len(across), len(up)])
        features = self.control_features(summary)
        rest, *tasks = average_groups(features, labels)
        on_axis = self.axis_ == [[0], [1]]
        self.weights_ = np.sign(tasks - rest) * on_axis / (features.std(axis=0) + TINY)
        return LinearClassifier.fit_features(self, summary, labels, groups)

    def starting_weights(self) -> Floats:
        return self.weights_

    def choices(self) -> str:
        words = np.array(super().choices().split(", "))
        across, up = (", ".join(words[self.axis_ == axis]) for axis in (0, 1))
        return f"across: {across}; up: {up}"


def _format_band(band: Band) -> str:
    return f"{band[0]:g}-{band[1]:g} Hz"
