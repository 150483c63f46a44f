from pathlib import Path

import pytest

from psybci import api
from psybci.calibration.model_file import load_model
from psybci.storage.models import latest_model

pytestmark = pytest.mark.slow
TRIALS = {"calibration.trials": 10, "online.trials": 20, "online.runs": 1}
BLOCKS = {"calibration.blocks": 1, "calibration.block_s": 90, "online.block_s": 60}
GRID = {"simulator.ch_names": ["G4", "G10", "G11", "G12", "G18", "G20"]}
BRIEF = {
    "kubler1999-2d": TRIALS,
    "buttfield2006-adaptive": TRIALS,
    "cheung2012": TRIALS,
    "galan2008": TRIALS,
    "tetris": TRIALS | {"decoder.name": "bandpower-lda"},
    "chung2011": {"calibration.repetitions": 3, "route.trips": 2},
    "shenoy2008": TRIALS | GRID,
    "pistohl2008": BLOCKS | GRID,
    "acharya2010": BLOCKS | GRID | {"pointer.period_s": 4, "decoder.window": [-1, 0]},
    "blankertz2010": {"calibration.blocks": 2, "online.blocks": 3},
    "kohlmorgen2007": {"load_s": 15, "calibration.block_s": 150, "online.block_s": 150},
}


def visit(name, out, source="sim:strong"):
    settings = BRIEF[name] | {"screen.refresh_hz": 60 if name == "chung2011" else 30}
    return api.session(name, source=source, display="none", seed=1, out=out, settings=settings)


@pytest.mark.parametrize("name", BRIEF)
def test_it_beats_chance_and_replays(name, tmp_path):
    found = visit(name, tmp_path)
    score = found["score"]
    assert score["p_value"] < 0.05 and api.replay(found["online"][0])["identical"]
    if name == "chung2011":
        assert (
            score["tally"]["Selections in the last"]
            < score["tally"]["Selections in the first trip"]
        )
    if name == "buttfield2006-adaptive":
        before, after = (
            load_model(Path(p)) for p in (found["model"], latest_model(Path(found["online"][0])))
        )
        assert (before.estimator.means_ != after.estimator.means_).any()


@pytest.mark.parametrize("name", ["galan2008", "kohlmorgen2007"])
def test_it_claims_nothing_without_a_response(name, tmp_path):
    assert visit(name, tmp_path, "sim:none")["score"]["p_value"] > 0.05


def test_a_free_search_counts_its_targets(tmp_path):
    assert api.run("parra2008-search", display="none", out=tmp_path)["score"]["tally"] == {
        "Targets found": 5
    }


def test_simulated_people_are_told_apart_by_their_alpha(tmp_path):
    given = {"display": "none", "out": tmp_path, "settings": {"closed_s": 40, "open_s": 40}}
    for number in range(12):
        api.run("poulos1999", subject=f"P{number // 2}", seed=number, **given)
    found = api.identify(tmp_path, "poulos1999")
    assert found["n_people"] == 6 and found["accuracy"] > 1.5 * found["chance"]


def test_real_people_are_told_apart_with_a_warning(data):
    found = api.identify(data / "imagery-people")
    assert found["p_value"] < 0.01 and found["chance"] == pytest.approx(1 / 11, abs=0.02)
    assert "flatters" in found["warnings"][0]
