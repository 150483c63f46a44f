"""A quick part of benchmarks/null.py, which measures each rate from 300 cases."""

import null_calibration
import null_online
import pytest
from null import KINDS
from scipy.stats import binom
from support import HAS_REPLICATIONS, mark_replications

from psybci.decoding.statistics import ALPHA

pytestmark = pytest.mark.slow
REPLICATIONS = (
    null_calibration.PROBES,
    "steering down a tree",
    "switch",
    "triage",
    "self-paced commands",
    "an index of errors",
    "an index of load",
    "a wheelchair",
    "tetris",
    "a learnt route",
)
# Wald's sequential test. A task that makes this share of false claims passes at most one time in
# ten, and an honest one fails at most one time in a thousand.
TOO_OFTEN = 0.3
PASS_ODDS, FAIL_ODDS = 0.1, 1000


def play_until_decided(claims, name):
    """Return whether a task is honest, and what it claimed in each case until that was clear."""
    odds, claimed = 1.0, []
    while PASS_ODDS < odds < FAIL_ODDS:
        seed, kind = divmod(len(claimed), len(KINDS))
        claimed.append(claims(name, KINDS[kind], seed))
        odds *= TOO_OFTEN / ALPHA if claimed[-1] else (1 - TOO_OFTEN) / (1 - ALPHA)
    return odds <= PASS_ODDS, claimed


@pytest.mark.parametrize(
    ("cases", "names"),
    [(null_calibration, null_calibration.CASES), (null_online, null_online.TASKS)],
    ids=["calibration", "online"],
)
def test_no_response_is_seldom_said_to_beat_chance(cases, names):
    claimed = []
    for name in names:
        if HAS_REPLICATIONS or name not in REPLICATIONS:
            is_honest, own = play_until_decided(cases.claims, name)
            assert is_honest, f"{name}: {sum(own)} false claims in {len(own)}"
            claimed += own
    # All together show a smaller excess.
    assert sum(claimed) <= binom.ppf(0.975, len(claimed), ALPHA)


@pytest.mark.parametrize(
    "task", mark_replications(["typing, with backspace", "steering down a tree"], REPLICATIONS)
)
def test_a_strongly_biased_decoder_earns_nothing(task):
    assert sum(null_online.claims(task, "biased", seed) for seed in range(10, 22)) <= 2


@pytest.mark.parametrize(
    "task", ["typing, with a language prior", "typing, coded flicker and a prior"]
)
def test_a_backspace_that_follows_doubt_is_no_response(task):
    assert sum(null_online.claims(task, "plain", seed) for seed in range(8)) <= 1
