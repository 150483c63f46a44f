"""Visits, a study, a rig file and plugins that 8b14725 stored, with a simulated participant."""

import shutil
from pathlib import Path

import pytest
from support import RELEASED, close_to, released_visit

from psybci import api
from psybci.analysis.registry import task_of
from psybci.core.plugins import use_plugin
from psybci.storage.run import Run

VISITS = sorted(path.stem for path in RELEASED.glob("*_*.json"))
# Wording, the names of folders, and chance, which right answers raised in that release.
NOT_COMPARED = ("itr_caveat", "run", "runs", "chance", "p_value", "chance_measured")
# That release counted a window with no signal as a level, and yes or no as no characters.
CORRECTED = {
    "baseline_feedback": ("effect", "past_with_feedback"),
    "erp_plugin": ("n_correct_chars", "correct_chars", "error_free"),
}


def figures(score, like=None):
    return {key: score[key] for key in like or score if key not in NOT_COMPARED}


def released_score(name):
    score = released_visit(name)["result"]["score"]
    return {key: score[key] for key in score if not key.startswith(CORRECTED.get(name, ()))}


@pytest.fixture(autouse=True)
def in_the_released_folder(monkeypatch):
    monkeypatch.chdir(RELEASED)


@pytest.mark.parametrize("name", VISITS)
def test_a_released_visit_scores_and_replays_as_it_did(name):
    for plugin in ("eyes", "yes_no", "ridge"):
        use_plugin(RELEASED / "plugins" / f"{plugin}.py")
    then = released_visit(name)
    online, score = then["result"]["online"], released_score(name)
    assert figures(api.score(online), score) == close_to(figures(score))
    assert [api.replay(run)["decisions"] for run in online] == then["decisions"]


@pytest.mark.slow
@pytest.mark.parametrize("name", VISITS)
def test_the_same_seed_gives_the_same_visit(name, tmp_path):
    then = released_visit(name)
    now = api.session(then["protocol"], out=tmp_path, **then["options"])
    score = released_score(name)
    assert figures(now["score"], score) == close_to(figures(score))
    assert [api.replay(run)["decisions"] for run in now["online"]] == then["decisions"]
    run = Run(Path(now["online"][0]))
    assert all((run.folder / table.file).exists() for table in task_of(run).tables(run))


@pytest.mark.slow
def test_a_released_study_opens_whole_and_goes_on(tmp_path, monkeypatch):
    then = released_visit("study")
    shutil.copytree(RELEASED / "study", tmp_path / "study")
    for file in ("pilot.toml", "rig.toml"):
        shutil.copy(RELEASED / file, tmp_path)
    monkeypatch.chdir(tmp_path)
    schedule = api.plan("pilot.toml", out="study", rig="rig.toml")["schedule"]
    kept = ("subject", "visit", "conditions", "group")
    assert [figures(row, kept) for row in schedule] == [
        figures(row, kept) for row in then["plan"]["schedule"]
    ]
    now = api.study("study", jobs=1)
    for table in ("answers", "means", "comparisons"):
        kept = then["result"][table][0].keys() - {"ci95"}
        assert [figures(row, kept) for row in now[table]] == close_to(
            [figures(row, kept) for row in then["result"][table]]
        )
    excluded = [row for row in then["result"]["broken"] if "withdrawn" not in row["cause"]]
    assert [row["cause"] for row in now["broken"]] == [row["cause"] for row in excluded]
    assert api.participant("02", out="study")["age"] == 21
    given = {"out": "study", "rig": "rig.toml", "display": "none", "seed": 1}
    visit = api.visit("pilot.toml", subject="02", **given)
    assert (visit["visit"], visit["conditions"], visit["complete"]) == (2, ["many", "few"], True)
    assert visit["warnings"] == [] and visit["calibration"] == []
