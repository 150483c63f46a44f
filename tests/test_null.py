"""A quick part of benchmarks/null.py."""

import null_calibration
import null_online
import pytest
from null import KINDS
from scipy.stats import binom

from psybci.decoding.statistics import ALPHA

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("cases", "names", "n_seeds"),
    [(null_calibration, null_calibration.CASES, 2), (null_online, null_online.TASKS, 1)],
    ids=["calibration", "online"],
)
def test_no_response_is_seldom_said_to_beat_chance(cases, names, n_seeds):
    claimed = {
        name: [cases.claims(name, kind, seed) for kind in KINDS for seed in range(n_seeds)]
        for name in names
    }
    n_each = len(KINDS) * n_seeds
    assert max(map(sum, claimed.values())) <= binom.ppf(0.995, n_each, ALPHA)
    assert sum(map(sum, claimed.values())) <= binom.ppf(0.975, n_each * len(names), ALPHA)


@pytest.mark.parametrize("task", ["typing, with backspace", "steering down a tree"])
def test_a_strongly_biased_decoder_earns_nothing(task):
    assert sum(null_online.claims(task, "biased", seed) for seed in range(10, 22)) <= 2


@pytest.mark.parametrize(
    "task", ["typing, with a language prior", "typing, coded flicker and a prior"]
)
def test_a_backspace_that_follows_doubt_is_no_response(task):
    assert sum(null_online.claims(task, "plain", seed) for seed in range(8)) <= 1
