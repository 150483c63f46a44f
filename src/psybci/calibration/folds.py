"""Cross-validation for every family: which epochs are held out together, and what that can show."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc

from psybci.calibration.trials import Trials
from psybci.core.recording import Floats
from psybci.decoding.statistics import ALPHA
from psybci.errors import PsybciError
from psybci.framework.orders import comes_in_blocks, follows_time

N_FOLDS = 5
MARGIN_S = 0.5
MAX_PEOPLE_FOLDS = 12
# Any two folds train each other, so each pair of trials counts twice.
SHARED_TRAINING = 2

Fold = tuple[np.ndarray, np.ndarray]
"""The rows to train on, and those to test."""


@dataclass(frozen=True)
class Split:
    """The folds of a cross-validation.

    Epochs with one number in `units` share a class and their noise, and so count once.

    `leak` says why held-out epochs are not independent of the others, if they are not.

    `people` numbers each epoch's person, if the folds hold out whole people.
    """

    folds: list[Fold]
    units: np.ndarray
    leak: str
    by_class: bool = True
    people: np.ndarray | None = None

    def findings(
        self,
        said: Floats,
        labels: np.ndarray,
        rows: np.ndarray,
        score_person: Callable[[np.ndarray], dict[str, Any]] | None = None,
    ) -> dict[str, Any]:
        """Test predictions against chance, and return the fields of the diagnostics.

        `said` has, for each of `rows`, a share for each class.

        For a lab model, `score_person` is given a mask of one person among `rows`, and returns the
        fields of their result. Without it, each row counts as a trial.
        """
        means, wanted = self._average_units(said, labels, rows)
        reason = self.leak
        if (
            not reason
            and _compute_p_value(np.eye(said.shape[1])[wanted], wanted, self.by_class) >= ALPHA
        ):
            reason = f"there are only {len(wanted)} independent trials or blocks"
        p_value = None if reason else _compute_p_value(means, wanted, self.by_class)
        found = {
            "n_folds": len(self.folds),
            "n_independent": len(wanted),
            "held_out": not self.leak,
            "untestable": reason,
            "p_value": p_value,
            "above_chance": p_value is not None and p_value < ALPHA,
        }
        if self.people is None:
            return found
        results = []
        for person in np.unique(self.people[rows]):
            own = self.people[rows] == person
            result = score_person(own) if score_person else _count_right(said[own], labels[own])
            means, wanted = self._average_units(said[own], labels[own], rows[own])
            results.append(result | {"p_value": _compute_p_value(means, wanted, self.by_class)})
        return found | {
            "n_people": len(results),
            "n_independent": len(results),
            "by_person": results,
        }

    def _average_units(
        self, said: Floats, labels: np.ndarray, rows: np.ndarray
    ) -> tuple[Floats, np.ndarray]:
        """Return what was said of each unit on average, and its label."""
        _, first, unit = np.unique(
            np.column_stack([self.units[rows], labels]),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        means = np.zeros((len(first), said.shape[1]))
        np.add.at(means, unit, said / np.bincount(unit)[unit, None])
        return means, labels[first]


def _count_right(said: Floats, labels: np.ndarray) -> dict[str, Any]:
    n_correct = int(np.sum(said.argmax(axis=1) == labels))
    return {
        "n_tested": len(labels),
        "n_correct": n_correct,
        "accuracy": n_correct / len(labels),
        "chance": 1 / said.shape[1],
    }


def split_trials(
    trials: Trials, window: tuple[float, float], n_folds: int = N_FOLDS, by_class: bool = True
) -> Split:
    """Split trials into folds for a cross-validation that drift and overlap cannot bias.

    A selection, a trial's segments, or a block of one class stays in one fold. Each fold has a
    consecutive part of every class. It does not train on epochs that come within `MARGIN_S` of
    those that it tests.

    Parameters
    ----------
    trials : Trials
        As `prepare` gives them.
    window : (float, float)
        The span of an epoch, in seconds after its onset.
    n_folds : int, default 5
        The most folds.
    by_class : bool, default True
        Whether the decoder learns each class. If not, any class may be missing from a fold.

    Returns
    -------
    Split
        Its `folds` are pairs of training and test indices. Its `findings` tests held-out
        predictions against chance.

    Examples
    --------
    >>> split_trials(trials, (0, 0.8)).folds  # doctest: +SKIP
    """
    labels, trial = trials.labels, np.arange(len(trials.labels))
    for number, rows in enumerate(trials.selections()):
        trial[rows] = number
    groups, strata, units, leak = _group_epochs(trials, trial)
    if trials.person is not None:
        fold = np.unique(trials.person, return_inverse=True)[1] % MAX_PEOPLE_FOLDS
        by_person = [
            (np.flatnonzero(fold != n), np.flatnonzero(fold == n)) for n in np.unique(fold)
        ]
        return Split(by_person, units, "", by_class, trials.person)
    onsets = _list_onsets(trials)
    reach = window[1] - window[0] + MARGIN_S
    attempts: tuple[tuple[np.ndarray, np.ndarray, float, str], ...] = (
        (groups, strata, reach, leak),
        (trial, labels, reach, "a class has only one block"),
        (np.arange(len(labels)), labels, 0.0, "all the trials of a class overlap"),
    )
    if not by_class:
        labels = np.zeros_like(labels)
        attempts = ((groups, labels, reach, ""), (trial, labels, 0.0, "all the trials overlap"))
    for together, by, apart_s, cause in attempts:
        folds = [
            (_find_rows_beyond(onsets, test, apart_s), test)
            for test in _deal_folds(together, by, n_folds)
        ]
        if all(len(set(labels[train])) == len(set(labels)) for train, _ in folds):
            return Split(folds, units, cause, by_class)
    raise PsybciError("Each class needs 2 usable trials, to test each on the other. Record more.")


def split_time(trials: Trials, window: tuple[float, float], n_folds: int = N_FOLDS) -> list[Fold]:
    """Split epochs that follow each other without trials into stretches of unbroken time."""
    onsets, reach = _list_onsets(trials), window[1] - window[0] + MARGIN_S
    return [
        (_find_rows_beyond(onsets, test, reach), test)
        for test in np.array_split(np.arange(len(onsets)), n_folds)
    ]


def _list_onsets(trials: Trials) -> Floats:
    """Return the epochs' onsets, with a day between one recording and the next."""
    onsets = np.array([marker.time for marker in trials.markers])
    return np.asarray(onsets + trials.recording * (np.ptp(onsets) + 86_400))


def _group_epochs(
    trials: Trials, trial: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """Return each epoch's group, the class that it is dealt by and its unit, and any leak.

    A group stays in one fold.
    """
    labels, recording = trials.labels, trials.recording
    if len(set(zip(trial, labels, strict=True))) > len(set(trial)):
        # The flashes of a selection are of both classes.
        units = _number_runs(labels, trial) if comes_in_blocks(labels) else np.arange(len(labels))
        return trial, np.zeros_like(labels), units, ""
    _, first, trial = np.unique(trial, return_index=True, return_inverse=True)
    labels, recording = labels[first], recording[first]
    groups, strata = np.arange(len(labels)), labels
    # Rest between the trials hides the blocks of the other classes.
    tasks = np.flatnonzero(labels != np.bincount(labels).argmax())
    if comes_in_blocks(labels):
        groups = _number_runs(labels, recording)
    elif len(tasks) <= (len(labels) + 1) / 2 and comes_in_blocks(labels[tasks]):
        before = np.maximum(np.searchsorted(tasks, groups, "right") - 1, 0)
        groups, strata = (
            _number_runs(labels[tasks], recording[tasks])[before],
            labels[tasks][before],
        )
    order = strata[np.unique(groups, return_index=True)[1]]
    leak = "one class came earlier than the others" if follows_time(order) else ""
    return groups[trial], strata[trial], groups[trial], leak


def _number_runs(*columns: np.ndarray) -> np.ndarray:
    """Number the stretches in which none of the columns changes."""
    return np.asarray(np.r_[0, np.cumsum(np.diff(columns).any(axis=0))])


def _deal_folds(groups: np.ndarray, strata: np.ndarray, n_folds: int) -> list[np.ndarray]:
    """Return the test rows of each fold, which gets a consecutive part of every stratum."""
    ranks = {s: np.unique(groups[strata == s], return_inverse=True)[1] for s in np.unique(strata)}
    n_folds = min(n_folds, max(rank.max() + 1 for rank in ranks.values()))
    fold = np.zeros(len(groups), int)
    for stratum, rank in ranks.items():
        fold[strata == stratum] = rank * n_folds // (rank.max() + 1)
    return [np.flatnonzero(fold == number) for number in np.unique(fold)]


def _find_rows_beyond(onsets: Floats, test: np.ndarray, reach: float) -> np.ndarray:
    """Return the other rows whose onsets are at least `reach` from every tested one."""
    tested = np.sort(onsets[test])
    first_near = np.searchsorted(tested, onsets - reach, "right")
    first_later = np.searchsorted(tested, onsets + reach)
    return np.setdiff1d(np.flatnonzero(first_later <= first_near), test)


def _compute_p_value(said: Floats, labels: np.ndarray, by_class: bool = True) -> float:
    """Return how often shuffled labels would earn as much, with each class weighing the same.

    The mean and variance over all shuffles are exact (Hoeffding 1951). The tail is that of a
    binomial with the same mean, and with the variance widened for shared training.
    """
    present, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    n, worth = len(labels), said[:, present] / (counts * len(counts))
    earned, chance = worth[np.arange(n), labels].sum(), worth.mean(axis=0) @ counts
    centred = worth - worth.mean(axis=0)
    centred -= (centred @ counts / n)[:, None]
    variance = SHARED_TRAINING * (centred**2).sum(axis=0) @ counts / max(n - 1, 1)
    if variance < 1e-12 or not earned:
        return 1.0
    # A decoder learns a grouping as well under any names, so few blocks allow few outcomes.
    interchangeable = [*counts, *Counter(counts).values()] if by_class else counts
    ways = math.lgamma(n + 1) - sum(math.lgamma(k + 1) for k in interchangeable)
    n_binomial = chance * (1 - chance) / variance
    tail = betainc(n_binomial * earned, n_binomial * (1 - earned) + 1, chance)
    return max(float(tail), math.exp(-ways))
