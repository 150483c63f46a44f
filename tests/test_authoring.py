"""What every registered family and task must do, those of a plugin among them."""

import html
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import RELEASED, charts_drawn, close_to, mark_replications, released_visit

from psybci import api, authoring
from psybci.analysis.task import TASKS, read_task
from psybci.calibration.model_file import load_model, save_model
from psybci.calibration.registry import find_family, get_settings_type, list_decoders, list_families
from psybci.core.plugins import VARIABLE
from psybci.errors import PsybciError
from psybci.storage.run import Run

EYES = Path(__file__).parents[1] / "examples" / "eyes.toml"
# A stored visit of each family and task.
CASES = [path.stem for path in sorted(RELEASED.glob("*_*.json")) if "plugin" not in path.stem]
REPLICATED = ("erp_concealed", "erp_triage", "imagery_driving", "imagery_switch")


@pytest.fixture(params=mark_replications(CASES, REPLICATED))
def visit(request, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(EYES.with_suffix(".py")))
    monkeypatch.chdir(RELEASED)
    family, task = request.param.split("_")
    return released_visit(request.param)["result"] | {"family": family, "task": task}


@pytest.mark.replication
def test_every_family_and_task_has_a_case(monkeypatch):
    monkeypatch.setenv(VARIABLE, str(EYES.with_suffix(".py")))
    assert set(list_families()) == {case.split("_")[0] for case in CASES}
    # Every calibration of imagery is one of cues, and a design has the rest.
    # No release has stored the others yet, and tests/paradigms/test_every_protocol.py runs them.
    others = {"cues", "rest", "state", "route", "search"}
    assert set(TASKS.all()) == {case.split("_")[1] for case in CASES} | others


def test_settings_name_their_familys_decoders():
    for name, decoders in list_decoders().items():
        assert set(get_settings_type(name).names) <= set(decoders)


def test_a_familys_model_is_stored_whole(visit, tmp_path):
    model = load_model(Path(visit["model"]))
    assert find_family(model).name == visit["family"]
    # A baseline predicts nothing.
    assert model.diagnostics.above_chance is (None if visit["family"] == "baseline" else True)
    save_model(model, tmp_path / "again.json")
    save_model(load_model(tmp_path / "again.json"), tmp_path / "third.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "third.json").read_bytes()
    then, now = (
        json.loads(Path(path).read_bytes()) for path in (visit["model"], tmp_path / "again.json")
    )
    assert now["artifact_handler"] == then["guard"]
    again = load_model(tmp_path / "third.json").estimator
    for name, values in then["estimator"]["arrays"].items():
        np.testing.assert_array_equal(getattr(again, name), values)
    assert model.model_info().classes == model.classes and model.diagnostics.rows()
    lost = np.full((1, len(model.ch_names), model.epoching.n_bins(model.sfreq)), np.nan)
    assert np.isnan(model.score(lost)).all()


@pytest.mark.slow
def test_a_family_calibrates_and_evaluates_stored_runs(visit, tmp_path, monkeypatch):
    # A model is noted in its study's register, and the released files must stay as they are.
    shutil.copytree(study := Path(visit["calibration"][0]).parents[1], tmp_path / study)
    monkeypatch.chdir(tmp_path)
    again = api.calibrate(visit["calibration"], tmp_path / "m")
    assert {key: again[key] for key in visit["diagnostics"]} == close_to(visit["diagnostics"])
    found = api.evaluate(tmp_path / "m", visit["calibration"])
    least = 0.55 if visit["family"] == "baseline" else 0.7
    assert (
        found["seen_in_training"] and found[find_family(load_model(tmp_path / "m")).measure] > least
    )


def test_a_familys_model_is_refused_by_another_family(visit, tmp_path):
    other = "graz2000" if visit["family"] == "ssvep" else "ssvep-keypad"
    with pytest.raises(PsybciError, match="needs one for"):
        api.run(other, model=visit["model"], display="none", out=tmp_path)


def test_a_task_is_stored_scored_and_replayed(visit):
    run = Run(Path(visit["online"][0]))
    task = read_task(run)
    assert task.kind == visit["task"] and task.to_data() == run.task_data
    score = api.score(visit["online"])
    assert score == json.loads(json.dumps(score, allow_nan=False))
    assert score["p_value"] < 0.05 if "effect" in score else 0 < score["chance"] < score["accuracy"]
    assert api.replay(run.folder)["identical"]
    assert api.score(visit["calibration"])["accuracy"] is None


@pytest.mark.slow
def test_a_report_has_the_familys_and_the_tasks_parts(visit, tmp_path):
    run = Run(Path(visit["online"][0]))
    # A report is noted in its study's register, and the released files must stay as they are.
    shutil.copytree(study := run.folder.parents[1], tmp_path / study)
    with charts_drawn():
        api.report(tmp_path / run.folder.parent, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    model, score = load_model(Path(visit["model"])), read_task(run).score([run])
    recording = Run(Path(visit["calibration"][0])).recording()
    of_family = list(find_family(model).charts(model, [recording]))
    of_task = list(read_task(run).charts([run], score))
    assert page.count("data:image/png;base64,iVBOR") >= len(of_family) + len(of_task)
    assert of_family and of_task
    assert all(chart.title in html.unescape(page) for chart in (*of_family, *of_task))
    assert find_family(model).methods(model) in page and all(
        label in page for label in score.rows()
    )


def test_a_plugins_run_names_what_is_missing_without_it():
    for call in (api.score, api.replay):
        with pytest.raises(PsybciError, match="add --plugin FILE"):
            call(RELEASED / released_visit("alpha_answering")["result"]["online"][0])


def test_the_public_names_are_listed():
    manual = (EYES.parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")
    assert [name for name in authoring.__all__ if f"`{name}" not in manual] == []
