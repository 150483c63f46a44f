"""Telling people apart by their EEG (Poulos et al. 1999; Marcel and Millán 2007)."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.signal import welch
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture
from statsmodels.regression.linear_model import burg

from psybci.authoring import Chance, Recording
from psybci.core.channels import find_channels
from psybci.core.options import ReadOptions
from psybci.core.progress import Progress, silent
from psybci.core.recording import Floats
from psybci.errors import PsybciError, log_warnings
from psybci.storage.dataset import Dataset
from psybci.storage.recordings import open_recordings, read_day

N_SHUFFLES = 999
CAUTION = "This is no security measure."
ONE_DAY = "Some people were tested on the day of their training, which flatters identification."


def fit_alpha_model(recording: Recording, ch_names: list[str]) -> np.ndarray:
    """Return 8 autoregressive coefficients for each 8 s, at O2 less Cz or the last two sites."""
    pair = ["o2", "cz"] if {"o2", "cz"} <= set(ch_names) else ch_names[-2:]
    wave = -np.diff(_pick_channels(recording, pair), axis=0)
    wave = mne.filter.filter_data(wave, recording.sfreq, 7.5, 12.5, verbose="error")
    wave = mne.filter.resample(wave, 32, recording.sfreq, verbose="error")
    # A little noise keeps the fit to so narrow a band stable.
    wave += np.random.default_rng(0).normal(0, 0.03 * wave.std(), wave.shape)
    return np.array([burg(part[0], 8)[0] for part in _cut_segments(wave, 8 * 32)])


def compute_spectra(recording: Recording, ch_names: list[str]) -> np.ndarray:
    """Return the log share of each 2 Hz from 8 to 32 Hz, at each site, in each 2 s."""
    data, sfreq = _pick_channels(recording, ch_names), recording.sfreq
    parts = _cut_segments(data - data.mean(axis=0), round(2 * sfreq))
    hz, power = welch(parts, sfreq, nperseg=round(sfreq / 2))
    power = power[..., (hz > 7) & (hz < 33)] + 1e-12
    return np.asarray(np.log(power / power.sum(axis=2, keepdims=True)).reshape(len(parts), -1))


METHODS = {"poulos1999": fit_alpha_model, "marcel2007": compute_spectra}


def identify(method: str, people: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> dict[str, Any]:
    """Tell people apart. `people` has each one's features to train on, and to test on."""
    training, tests = zip(*people.values(), strict=True)
    centre, scale = np.vstack(training).mean(axis=0), np.vstack(training).std(axis=0) + 1e-12
    own = [(each - centre) / scale for each in training]
    tested = [(each - centre) / scale for each in tests]
    match = _match_prototypes if method == "poulos1999" else _match_mixtures
    scores = match(own, tested)
    n, rng = len(own), np.random.default_rng(0)
    counts = np.array([np.bincount(each.argmax(axis=0), minlength=n) for each in scores])
    named = counts / counts.sum(axis=1, keepdims=True)
    # Whole people are shuffled, since one person's segments are alike.
    shuffled = np.array([named[rng.permutation(n)].trace() / n for _ in range(N_SHUFFLES)])
    accuracy = float(named.trace() / n)
    chance = Chance.of_surrogates(shuffled, accuracy)
    found = {"accuracy": accuracy, "chance": chance.level, "p_value": chance.p_value, "n_people": n}
    if method == "poulos1999":
        return found | {"half_total_error": None}
    accepted = np.array([(each > 0).mean(axis=1) for each in scores])
    errors = 1 - accepted.diagonal().mean(), accepted[~np.eye(n, dtype=bool)].mean()
    return found | {"half_total_error": float(np.mean(errors))}


def _match_prototypes(own: list[np.ndarray], tested: list[np.ndarray]) -> list[np.ndarray]:
    """Return, for each tested person, their segments' nearness to each person's prototypes."""
    # The coefficients are almost collinear, so distances are in a person's own variation.
    within = np.cov(np.vstack([each - each.mean(axis=0) for each in own]).T)
    whiten = np.linalg.inv(np.linalg.cholesky(within + 1e-6 * np.eye(len(within)))).T
    models = [KMeans(min(3, len(each)), random_state=0).fit(each @ whiten) for each in own]
    return [np.array([-m.transform(x @ whiten).min(axis=1) for m in models]) for x in tested]


def _match_mixtures(own: list[np.ndarray], tested: list[np.ndarray]) -> list[np.ndarray]:
    """Return, for each tested person, their segments' log odds of each person against all."""
    settings = {"covariance_type": "diag", "reg_covar": 0.05, "random_state": 0}
    everyone = np.vstack(own)
    world, *models = (GaussianMixture(min(4, len(x)), **settings).fit(x) for x in (everyone, *own))
    return [np.array([m.score_samples(x) for m in models]) - world.score_samples(x) for x in tested]


def _pick_channels(recording: Recording, ch_names: list[str]) -> np.ndarray:
    own = [name.casefold() for name in recording.ch_names]
    return 1e6 * np.nan_to_num(recording.data[[own.index(name) for name in ch_names]])


def _cut_segments(data: np.ndarray, size: int) -> np.ndarray:
    count = data.shape[1] // size
    return data[:, : count * size].reshape(len(data), count, size).swapaxes(0, 1)


def hold_out_features(
    dataset: Dataset, features: Callable[[Recording, list[str]], Floats], progress: Progress
) -> tuple[dict[str, tuple[Floats, Floats]], bool, list[str]]:
    """Each person's earlier recordings and their last day's; if any had but one day; warnings."""
    found: dict[str, list[tuple[str, Floats]]] = defaultdict(list)
    names: list[str] = []
    for number, item in enumerate(dataset.recordings):
        progress("Reading", number, len(dataset.recordings))
        with dataset.left_out.if_unusable(item.path):
            (recording,) = open_recordings([item.path], silent, ReadOptions(needs_events=False))
            if recording.duration_s < 16 or len(recording.ch_names) < 2:
                raise PsybciError(f"{recording.name} needs 16 s of two channels or more.")
            names = names or [name.casefold() for name in recording.ch_names]
            find_channels(names, recording.ch_names, recording.name)
            row = read_day(item.path), features(recording, names)
            found[item.subject].append(row)
    few = [subject for subject, own in found.items() if len(own) < 2]
    if len(found) - len(few) < 2:
        raise dataset.explain_lack("needs two recordings each of two people or more")
    people, one_day = dict[str, tuple[Floats, Floats]](), False
    for subject in (subject for subject in found if subject not in few):
        days, rows = zip(*found[subject], strict=True)
        n_before = sum(day != days[-1] for day in days)
        one_day, cut = one_day or not n_before, n_before or len(days) - 1
        people[subject] = np.vstack(rows[:cut]), np.vstack(rows[cut:])
    warnings = [f"Left out, with only one recording: {', '.join(few)}."] if few else []
    return people, one_day, warnings


def identify_people(folder: Path, method: str, progress: Progress) -> dict[str, Any]:
    """Return how well a method tells the people in a folder apart, with what limits that."""
    if method not in METHODS:
        raise PsybciError(f"There is no method {method!r}. Use {' or '.join(METHODS)}.")
    dataset = Dataset(folder)
    people, one_day, more = hold_out_features(dataset, METHODS[method], progress)
    warnings = dataset.left_out.list_warnings() + more
    if one_day:
        warnings.append(ONE_DAY)
    warnings.append(CAUTION)
    about = {"warnings": log_warnings(warnings), "left_out": dataset.left_out.to_json()}
    return identify(method, people) | about
