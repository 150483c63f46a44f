"""Closed loops of the replications, with the simulated participant."""

import pytest
from closed_loops import GRID, STRONG, TRIALS, check_control, check_no_control, run_loop
from support import scores, session

from psybci import api
from psybci.decoding.statistics import ALPHA

pytestmark = pytest.mark.slow
BLOCKS = ("calibration.blocks=1", "calibration.block_s=45", "online.block_s=30", GRID)
OVERRIDES = {
    "galan2008": TRIALS,
    "tetris": (*TRIALS, "decoder.name=bandpower-lda", "limit_s=2"),
    "shenoy2008": (*TRIALS, GRID),
    "pistohl2008": BLOCKS,
    "acharya2010": (*BLOCKS, "pointer.period_s=4", "decoder.window=-1,0"),
    "kohlmorgen2007": (
        "load_s=15",
        "calibration.block_s=150",
        "online.block_s=150",
        "response_size=1",
    ),
    "blankertz2010": ("calibration.blocks=1", "online.blocks=2", "refresh_hz=24"),
}


@pytest.mark.parametrize("name", OVERRIDES)
def test_it_beats_chance_and_replays(name, tmp_path):
    _, run = run_loop(tmp_path, name, *OVERRIDES[name])
    check_control(run)


@pytest.mark.parametrize("name", ["galan2008", "kohlmorgen2007"])
def test_it_claims_nothing_without_a_response(name, tmp_path):
    _, run = run_loop(tmp_path, name, *OVERRIDES[name], source="sim:none")
    assert scores(run)["p_value"] > ALPHA


def test_a_switch_is_at_chance_without_a_response(tmp_path):
    brief = ("calibration.trials=5", "task_s=16", "thresholds_s=40", "stations=4", "limit_s=100")
    check_no_control(*run_loop(tmp_path, "gait-switch", *brief, source="sim:none"))


def test_halving_spells_and_replays(tmp_path):
    brief = (*STRONG, "calibration.trials=8", "runs=1", "online.trials=20")
    result = session(tmp_path, "kubler1999", *brief, source="sim:strong")
    score = result["score"]
    assert score["p_value"] < ALPHA and score["complete"] and score["n_correct_chars"] > 0
    replayed = api.replay(*result["online"])
    assert replayed["identical"] and replayed["max_evidence_difference"] == 0


def test_a_learnt_route_saves_selections(tmp_path):
    brief = ("calibration.repetitions=2", "route.trips=2", "refresh_hz=60")
    _, run = run_loop(tmp_path, "chung2011", *brief)
    tally = check_control(run)["tally"]
    assert tally["Selections in the last"] < tally["Selections in the first trip"]


def test_a_free_search_counts_its_targets(tmp_path):
    score = api.run("parra2008-search", display="none", out=tmp_path)["score"]
    assert score["tally"] == {"Targets found": 5}
