"""Cluster permutation tests of the waves: between classes, and between conditions or groups."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.stats import (
    spatio_temporal_cluster_1samp_test,
    spatio_temporal_cluster_test,
    ttest_ind_no_p,
)
from scipy import sparse, stats

from psybci.calibration.responses.base import Cell, Difference
from psybci.core.channels import list_placed, make_info
from psybci.core.recording import Floats
from psybci.decoding.statistics import ALPHA
from psybci.studies.paper.eeg import Eeg
from psybci.studies.paper.statistics import are_paired
from psybci.studies.statistics import Rows

# With fewer, no arrangement of signs is as rare as 5%.
MIN_PEOPLE, MIN_IN_GROUP = 6, 4
N_PERMUTATIONS = 2048
# The waves are tested at about this rate, or at their own if that is lower.
TESTED_HZ = 125
# Of each test, the strongest cluster is listed, and any other with a lower p than this.
LISTED_P = 0.1
People = dict[str, Difference]


class ClusterTest(NamedTuple):
    """One test: of the `classes`' difference in one cell, or of that between two `sides`."""

    name: str
    classes: str
    sides: list[People]
    cell: Cell | None = None


def find_clusters(results: Sequence[Eeg]) -> tuple[Rows, list[str]]:
    """Return the clusters of every test, and warnings. Each cell is given its own too."""
    tests = [test for eeg in results for test in _list_tests(eeg)]
    samples = {test.name: _stack(test.sides) for test in tests}
    untested = [name for name, own in samples.items() if _is_too_small(own)]
    tests = [test for test in tests if test.name not in untested]
    rows = []
    for test in tests:
        own = [
            {"contrast": test.name} | row | {"p_value": min(len(tests) * row["p_within_test"], 1.0)}
            for row in _permute(samples[test.name], next(iter(test.sides[0].values())))
        ]
        rows += own
        if test.cell:
            test.cell.clusters += [row | {"classes": test.classes} for row in own]

    warnings = []
    if untested:
        warnings.append(
            f"No cluster test, which needs {MIN_PEOPLE} people, or {MIN_IN_GROUP} in each of two "
            f"groups: {'; '.join(untested)}."
        )
    if weak := [t.name for t in tests if len(tests) * _find_least_p(samples[t.name]) >= ALPHA]:
        warnings.append(
            "Too few people for any cluster to be significant after the correction for "
            f"{len(tests)} tests, however large the effect: {'; '.join(weak)}."
        )
    return rows, warnings


def _list_tests(eeg: Eeg) -> list[ClusterTest]:
    response, recipe = eeg.analysis.response, eeg.analysis.recipe
    tests, cells = [], []
    for cell in eeg.cells:
        own: dict[str, People] = {}
        for subject, person in cell.pool_visits(whole_cap=True).items():
            for classes, difference in response.subtract_classes(person, recipe).items():
                own.setdefault(classes, {})[subject] = difference
        for classes, people in own.items():
            tests.append(ClusterTest(f"{cell.name}: {classes}", classes, [people], cell))
        cells.append((cell, own))
    for (one, its), (other, others) in combinations(cells, 2):
        classes = next(iter(its), "")
        if classes in others and (one.group == other.group or one.condition == other.condition):
            name = f"{classes}: {one.name} − {other.name}"
            tests.append(ClusterTest(name, classes, [its[classes], others[classes]]))
    return tests


def _choose_times(wave: Any) -> np.ndarray:
    """Return the samples that are tested: those after the event, or after an earlier baseline."""
    start = wave.baseline[1] if wave.baseline else 0.0
    after = np.flatnonzero(wave.times >= min(start, 0.0))
    return after[:: max(round(wave.info["sfreq"] / TESTED_HZ), 1)]


def _stack(sides: Sequence[People]) -> list[Floats]:
    """Return one sample, or two of different people, each as (n_people, n_times, n_channels)."""
    samples = [
        {subject: wave.data[:, _choose_times(wave)].T for subject, (wave, _) in side.items()}
        for side in sides
    ]
    if len(samples) == 2:
        a, b = samples
        if are_paired(set(a), set(b)):
            samples = [{subject: a[subject] - b[subject] for subject in a if subject in b}]
        else:
            samples = [{s: a[s] for s in a if s not in b}, {s: b[s] for s in b if s not in a}]
    return [np.array(list(sample.values())) for sample in samples]


def _is_too_small(samples: Sequence[Floats]) -> bool:
    return min(map(len, samples)) < (MIN_PEOPLE if len(samples) == 1 else MIN_IN_GROUP)


def _permute(samples: Sequence[Floats], example: Difference) -> Rows:
    n_people = sum(map(len, samples))
    times = example.evoked.times[_choose_times(example.evoked)]
    adjacency, n_channels = _find_adjacency(example.evoked.ch_names), len(example.electrodes)
    threshold = stats.t.ppf(0.975, n_people - len(samples))
    options = {"threshold": threshold, "n_permutations": N_PERMUTATIONS, "rng": 0}
    with np.errstate(invalid="ignore", divide="ignore"):
        if len(samples) == 1:
            found = spatio_temporal_cluster_1samp_test(samples[0], adjacency=adjacency, **options)
        else:
            # Between groups MNE keeps each permutation's largest positive cluster, which makes a
            # two-sided p half of what it is. So every channel is there again, with its sign turned.
            found = spatio_temporal_cluster_test(
                [np.concatenate([sample, -sample], axis=2) for sample in samples],
                tail=1,
                stat_fun=ttest_ind_no_p,
                buffer_size=None,
                adjacency=sparse.block_diag([adjacency, adjacency]),
                **options,
            )
    t, clusters, p_values, _ = found
    rows = []
    for rank, number in enumerate(np.argsort(p_values, kind="stable")):
        if rank and p_values[number] >= LISTED_P:
            break
        at, channels = clusters[number][0], clusters[number][1] % n_channels
        rows.append(
            {
                "tmin": round(float(times[at.min()]), 3),
                "tmax": round(float(times[at.max()]), 3),
                "channels": [name for n in np.unique(channels) for name in example.electrodes[n]],
                "sum_of_t": float(t[at, channels].sum()),
                "n": n_people,
                # Random permutations can miss the few that are as extreme.
                "p_within_test": max(float(p_values[number]), _find_least_p(samples)),
            }
        )
    return rows


def _find_least_p(samples: Sequence[Floats]) -> float:
    """Return the least two-sided p, from flipping signs in one sample or swapping between two."""
    sizes = [len(sample) for sample in samples]
    n_orders = 2 ** sizes[0] if len(sizes) == 1 else math.comb(sum(sizes), sizes[0])
    # Swapping groups of one size gives the same statistic, as flipping every sign does.
    return 1 / min(int(n_orders) // (2 if len(set(sizes)) == 1 else 1), N_PERMUTATIONS)


def _find_adjacency(ch_names: Sequence[str]) -> Any:
    """Return MNE's neighbours of the channels that have a place. Up to three all touch."""
    placed = list_placed(ch_names)
    rows, adjacency = [list(ch_names).index(name) for name in placed], np.eye(len(ch_names))
    adjacency[np.ix_(rows, rows)] = 1
    if len(placed) > 3:
        neighbours, _ = mne.channels.find_ch_adjacency(make_info(placed), "eeg")
        adjacency[np.ix_(rows, rows)] = neighbours.toarray()
    return sparse.coo_array(adjacency)
