"""Telling people apart by their EEG (Poulos et al. 1999; Marcel and Millán 2007)."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from scipy.signal import welch
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture
from statsmodels.regression.linear_model import burg

from psybci.authoring import Chance, Recording

N_SHUFFLES = 999
CAUTION = "This is no security measure."
ONE_DAY = "Some people were tested on the day of their training, which flatters identification."


def alpha_coefficients(recording: Recording, ch_names: list[str]) -> np.ndarray:
    """Order-8 autoregressive coefficients of each 8 s, at O2 less Cz, or the last two sites."""
    pair = ["o2", "cz"] if {"o2", "cz"} <= set(ch_names) else ch_names[-2:]
    wave = -np.diff(_rows(recording, pair), axis=0)
    wave = mne.filter.filter_data(wave, recording.sfreq, 7.5, 12.5, verbose="error")
    wave = mne.filter.resample(wave, 32, recording.sfreq, verbose="error")
    # A little noise keeps the fit to so narrow a band stable.
    wave += np.random.default_rng(0).normal(0, 0.03 * wave.std(), wave.shape)
    return np.array([burg(part[0], 8)[0] for part in _segments(wave, 8 * 32)])


def spectra(recording: Recording, ch_names: list[str]) -> np.ndarray:
    """The log share of each 2 Hz from 8 to 32 Hz, at each site, in each 2 s."""
    data, sfreq = _rows(recording, ch_names), recording.sfreq
    parts = _segments(data - data.mean(axis=0), round(2 * sfreq))
    hz, power = welch(parts, sfreq, nperseg=round(sfreq / 2))
    power = power[..., (hz > 7) & (hz < 33)] + 1e-12
    return np.asarray(np.log(power / power.sum(axis=2, keepdims=True)).reshape(len(parts), -1))


METHODS = {"poulos1999": alpha_coefficients, "marcel2007": spectra}


def identify(method: str, people: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> dict[str, Any]:
    """`people` has each one's features to train on, and to test on."""
    training, tests = zip(*people.values(), strict=True)
    centre, scale = np.vstack(training).mean(axis=0), np.vstack(training).std(axis=0) + 1e-12
    own, tested = ([(each - centre) / scale for each in part] for part in (training, tests))
    if method == "poulos1999":
        # The coefficients are almost collinear, so distances are in a person's own variation.
        within = np.cov(np.vstack([each - each.mean(axis=0) for each in own]).T)
        whiten = np.linalg.inv(np.linalg.cholesky(within + 1e-6 * np.eye(len(within)))).T
        own, tested = ([each @ whiten for each in part] for part in (own, tested))
        prototypes = [KMeans(min(3, len(each)), random_state=0).fit(each) for each in own]
        scores = [np.array([-k.transform(x).min(axis=1) for k in prototypes]) for x in tested]
    else:
        world, *models = (
            GaussianMixture(
                min(4, len(each)), covariance_type="diag", reg_covar=0.05, random_state=0
            ).fit(each)
            for each in (np.vstack(own), *own)
        )
        scores = [
            np.array([m.score_samples(x) for m in models]) - world.score_samples(x) for x in tested
        ]
    n, rng = len(own), np.random.default_rng(0)
    named = np.array(
        [np.bincount(each.argmax(axis=0), minlength=n) / each.shape[1] for each in scores]
    )
    # Whole people are shuffled, since one person's segments are alike.
    shuffled = np.array([named[rng.permutation(n)].trace() / n for _ in range(N_SHUFFLES)])
    chance = Chance.of_surrogates(shuffled, accuracy := float(named.trace() / n))
    found = {"accuracy": accuracy, "chance": chance.level, "p_value": chance.p_value, "n_people": n}
    if method == "poulos1999":
        return found | {"half_total_error": None}
    accepted = np.array([(each > 0).mean(axis=1) for each in scores])
    errors = 1 - accepted.diagonal().mean(), accepted[~np.eye(n, dtype=bool)].mean()
    return found | {"half_total_error": float(np.mean(errors))}


def _rows(recording: Recording, ch_names: list[str]) -> np.ndarray:
    own = [name.casefold() for name in recording.ch_names]
    return 1e6 * np.nan_to_num(recording.data[[own.index(name) for name in ch_names]])


def _segments(data: np.ndarray, size: int) -> np.ndarray:
    count = data.shape[1] // size
    return data[:, : count * size].reshape(len(data), count, size).swapaxes(0, 1)
