import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import QUICK, Escaping, plan_for, psybci, psybci_json, read_tsv, scores, session, sets

from psybci import api
from psybci.calibration.model_file import load_model
from psybci.errors import PsybciError
from psybci.sessions.questions import GO_ON, STOP, Operator
from psybci.sessions.running import perform_run
from psybci.sessions.session import Session
from psybci.storage.run import Run

RELEASED = Path(__file__).parents[1] / "released" / "v1"
BRIEF = ("online.text=a", "online.repetitions=2", "max_selections=1")
SHORT = (*BRIEF, "calibration.text=abc", "calibration.repetitions=3")

pytestmark = pytest.mark.slow


def run(out, model, *more, protocol="p300-rowcol", subject="s1"):
    options = ("--display", "none", "--out", out, "--subject", subject, *sets(*BRIEF))
    return psybci_json("run", protocol, "--model", model, *options, *more)


def test_a_model_that_fits_gives_no_warning(model_path, tmp_path):
    assert run(tmp_path, model_path, "--decoder", "ensemble")["warnings"] == []


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (("--subject", "s2"), "The participant is s1 in the model, but s2 in this run."),
        (sets("flash_s=0.2"), "timing.flash_s is 0.1 in the model, but 0.2 in this run."),
        (sets("refresh_hz=120"), "The refresh rate is 60 Hz in the model, but 120 Hz in this run."),
        (sets("lag_s=0.04"), "amplifier.lag_s is 0 in the model, but 0.04 in this run."),
        (("--decoder", "hdca"), "decoder.name is ensemble in the model, but hdca in the options."),
    ],
)
def test_a_mismatch_is_named_with_both_values(model_path, tmp_path, more, words):
    result = run(tmp_path, model_path, *more)
    (warning,) = result["warnings"]
    assert warning.startswith(words) and Run(Path(result["run"])).manifest.warnings == [warning]
    assert psybci_json("score", result["run"])["warnings"] == [warning]


def test_another_protocol_is_named_in_the_report_and_when_pooling(model_path, online_run, tmp_path):
    result = run(tmp_path, model_path, protocol="farwell1988", subject="s2")
    page = Path(api.report(result["run"])["report"]).read_text(encoding="utf-8")
    assert "The protocol is p300-rowcol in the model, but farwell1988 in this run." in page
    pooled = psybci("score", online_run.folder, result["run"])
    assert (
        f"The participant is s2 in {result['run']}, but s1 in {online_run.folder}" in pooled.stderr
    )


def test_the_operator_is_asked_once_and_before_anything_is_shown(model, tmp_path):
    plan, asked = replace(plan_for(tmp_path, *BRIEF).online(model), subject="s2"), []
    with pytest.raises(PsybciError, match="nothing was shown"):
        perform_run(plan, operator=Operator(lambda question, answers: STOP))
    assert not any(tmp_path.iterdir())
    operator = Operator(lambda question, answers: asked.append(question) or GO_ON)
    runs = [perform_run(plan, operator=operator) for _ in range(2)]
    assert asked == runs[0].manifest.warnings == runs[1].manifest.warnings != []


def test_a_released_model_takes_its_participant_from_its_run(tmp_path):
    found = psybci_json("evaluate", RELEASED / "speller", RELEASED / "speller")
    assert found["warnings"] == []
    warnings = run(tmp_path, RELEASED / "speller", *sets("simulator.sfreq=100"), subject="other")[
        "warnings"
    ]
    assert any("but other in this run" in text for text in warnings)


def test_an_earlier_run_of_another_person_is_named(calibration_run, tmp_path):
    more = ("--earlier", calibration_run.folder, "--subject", "s2")
    result = session(tmp_path, "p300-rowcol", *SHORT, "refresh_hz=60", more=more)
    assert result["warnings"][0].startswith(f"The participant is s1 in {calibration_run.folder}")


def test_an_earlier_run_of_another_family_is_refused_at_once(calibration_run, tmp_path):
    options = ("--display", "none", "--out", tmp_path, "--earlier", calibration_run.folder)
    done = psybci("session", "buttfield2006", *options)
    assert done.returncode == 2 and "learns from error, correct" in done.stderr
    done = psybci("session", "ssvep-keypad", *options, *sets("simulator.ch_names=Oz,PO7"))
    assert "is a run of erp" in done.stderr and not any(tmp_path.rglob("*.xdf"))


def test_a_resume_keeps_the_visits_values_and_says_so(tmp_path):
    visit = Session(lambda *_: None, lambda _: None, remote=Escaping())
    visit.conduct(plan_for(tmp_path, *QUICK, *SHORT, "lag_s=0.04"))
    more = ("--resume", "--subject", "s1", "--text", "zz")
    result = session(tmp_path, "p300-rowcol", "gap_s=0.2", source="sim:strong", more=more)
    assert {text.partition(" in the visit")[0] for text in result["warnings"]} == {
        "timing.gap_s is 0.075",
        "online.text is a",
        "amplifier.lag_s is 0.04",
    }
    assert Run(Path(result["online"][0])).manifest.protocol.amplifier.lag_s == 0.04


@pytest.mark.replication
def test_a_switch_with_swapped_classes_walks_when_the_person_does(tmp_path):
    brief = (*QUICK, "calibration.trials=6", "task_s=16", "thresholds_s=40", "stations=3")
    calibration = perform_run(plan_for(tmp_path, *brief, protocol="gait-switch")).folder
    runs = []
    for classes in ("idle,walk", "walk,idle"):
        api.calibrate(calibration, tmp_path / "m", classes=classes)
        plan = plan_for(tmp_path, *brief, protocol="gait-switch", model=tmp_path / "m")
        runs.append(perform_run(plan))
    assert runs[0].manifest.warnings == [] and runs[1].task_data["choices"] == ["idle", "walk"]
    assert (
        "is walk, idle in the model, but idle, walk in the protocol" in runs[1].manifest.warnings[0]
    )
    signals = [[m.data["control"] for m in each.named("update")] for each in runs]
    assert np.allclose(*signals) and api.replay(runs[1].folder)["identical"]


def test_a_bar_with_swapped_classes_adapts_the_right_way_and_evaluate_sees_it(tmp_path):
    brief = (*QUICK, "calibration.trials=10", "online.trials=12", "supervised_trials=all")
    calibration = perform_run(plan_for(tmp_path, *brief, protocol="graz2000")).folder
    api.calibrate(calibration, tmp_path / "m", classes="right,left", decoder="bandpower-lda")
    online = perform_run(plan_for(tmp_path, *brief, protocol="graz2000", model=tmp_path / "m"))
    assert (
        online.task_data["levels"] == {"left": [-1], "right": [1]}
        and scores(online)["n_correct"] >= 10
    )
    models = [load_model(online.folder / name) for name in ("model.json", "adapted.json")]
    epochs = np.random.default_rng(0).normal(size=(4, 13, 125)) * 1e-5
    assert not np.allclose(*(np.diff(each.score(epochs)) for each in models))
    before, after = (
        api.evaluate(online.folder / name, online.folder) for name in ("model.json", "adapted.json")
    )
    assert (before["seen_in_training"], after["seen_in_training"]) == (False, True)
    assert after["accuracy"] > 0.8


def test_a_runs_model_cannot_be_replaced_and_replay_tells_if_it_was(
    online_run, calibration_run, tmp_path
):
    folder = shutil.copytree(online_run.folder, tmp_path / "run")
    done = psybci("calibrate", calibration_run.folder, "-o", folder / "model.json")
    assert done.returncode == 2 and "record" in done.stderr
    content = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(content | {"slope": 2 * content["slope"]}))
    found = api.replay(folder)
    assert found["same_decisions"] and not found["identical"]
    assert found["warnings"] == ["model.json has changed since the run ended."]


def test_a_run_keeps_its_picture_and_a_report_names_it(model, tmp_path):
    Image.new("RGB", (9, 9), "red").save(picture := tmp_path / "face.png")
    plan = plan_for(tmp_path, *BRIEF, "look=picture", f"picture={picture}")
    folder, content = perform_run(plan.online(model)).folder, picture.read_bytes()
    picture.unlink()
    (row,) = read_tsv(folder / "stimuli.tsv")
    assert row["sha256"] == hashlib.sha256(content).hexdigest()
    assert (folder / row["copy"]).read_bytes() == content
    assert "laid a picture (face.png)" in Path(api.report(folder)["report"]).read_text("utf-8")
