"""Visits, a study, a rig file and plugins that 8b14725 stored, with a simulated participant."""

import shutil
from pathlib import Path

import pytest
from support import RELEASED, close_to, mark_replications, released_score, released_visit

from psybci import api
from psybci.analysis.task import read_task
from psybci.core.plugins import use_plugin
from psybci.storage.run import Run

VISITS = mark_replications(
    sorted(path.stem for path in RELEASED.glob("*_*.json")),
    ("erp_concealed", "erp_triage", "imagery_driving", "imagery_switch"),
)
# Wording, the names of folders, and chance, which right answers raised in that release.
NOT_AS_STORED = ("itr_caveat", "run", "runs", "chance", "p_value", "chance_measured")
# That release counted a window with no signal as a level, and yes or no as no characters.
CORRECTED = {
    "baseline_feedback": ("effect", "past_with_feedback"),
    "erp_plugin": ("n_correct_chars", "correct_chars", "error_free"),
}


def pick(row, keys):
    return {key: row[key] for key in keys}


def check_score(name, score):
    """Compare a score with the one that was stored, and with the last release's of that run."""
    stored = released_visit(name)["result"]["score"]
    corrected = CORRECTED.get(name, ())
    kept = [key for key in stored if key not in NOT_AS_STORED and not key.startswith(corrected)]
    assert pick(score, kept) == close_to(pick(stored, kept))
    latest = released_score(f"{RELEASED.name}/{name}")
    assert pick(score, latest) == close_to(latest)


@pytest.fixture(autouse=True)
def in_the_released_folder(monkeypatch):
    monkeypatch.chdir(RELEASED)


@pytest.mark.parametrize("name", VISITS)
def test_a_released_visit_scores_and_replays_as_it_did(name):
    for plugin in ("eyes", "yes_no", "ridge"):
        use_plugin(RELEASED / "plugins" / f"{plugin}.py")
    then = released_visit(name)
    online = then["result"]["online"]
    check_score(name, api.score(online))
    assert [api.replay(run)["decisions"] for run in online] == then["decisions"]


@pytest.mark.slow
@pytest.mark.parametrize("name", VISITS)
def test_the_same_seed_gives_the_same_visit(name, tmp_path):
    then = released_visit(name)
    now = api.session(then["protocol"], out=tmp_path, **then["options"])
    check_score(name, now["score"])
    assert [api.replay(run)["decisions"] for run in now["online"]] == then["decisions"]
    run = Run(Path(now["online"][0]))
    assert all((run.folder / table.file).exists() for table in read_task(run).tables(run))


@pytest.mark.slow
def test_a_released_study_opens_whole_and_goes_on(tmp_path, monkeypatch):
    then = released_visit("study")
    shutil.copytree(RELEASED / "study", tmp_path / "study")
    for file in ("pilot.toml", "rig.toml"):
        shutil.copy(RELEASED / file, tmp_path)
    monkeypatch.chdir(tmp_path)
    schedule = api.plan("pilot.toml", out="study", rig="rig.toml")["schedule"]
    kept = ("subject", "visit", "conditions", "group")
    assert [pick(row, kept) for row in schedule] == [
        pick(row, kept) for row in then["plan"]["schedule"]
    ]
    now = api.study("study", jobs=1)
    for table in ("answers", "means", "comparisons"):
        kept = then["result"][table][0].keys() - {"ci95"}
        assert [pick(row, kept) for row in now[table]] == close_to(
            [pick(row, kept) for row in then["result"][table]]
        )
    excluded = [row for row in then["result"]["broken"] if "withdrawn" not in row["cause"]]
    assert [row["cause"] for row in now["broken"]] == [row["cause"] for row in excluded]
    assert api.participant("02", out="study")["age"] == 21
    given = {"out": "study", "rig": "rig.toml", "display": "none", "seed": 1}
    visit = api.visit("pilot.toml", subject="02", **given)
    assert (visit["visit"], visit["conditions"], visit["complete"]) == (2, ["many", "few"], True)
    assert visit["warnings"] == [] and visit["calibration"] == []
