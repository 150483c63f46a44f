from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from forking import children_forked
from support import (
    QUICK,
    SMALL,
    calibrated,
    keypad_plan,
    plan_for,
    press,
    psybci_attended,
    psybci_json,
    scores,
    session,
    sets,
)

from psybci.analysis.replay import replay_run
from psybci.analysis.summaries import summarise_calibration
from psybci.calibration.model_file import save_model
from psybci.calibration.training import train
from psybci.errors import PsybciError
from psybci.paradigms.errp.model import choose_threshold, forecast_gain
from psybci.sessions.running import perform_run
from psybci.storage.run import Run


@pytest.fixture(scope="module")
def robot(build_once, tmp_path_factory):
    plan = plan_for(tmp_path_factory.mktemp("runs"), *QUICK, protocol="buttfield2006", source="sim")
    run = build_once("robot", lambda out: perform_run(replace(plan, out=out)))
    model = build_once("robot-model", lambda _: train([run.recording()], plan.protocol.decoder))
    return run, plan.online(model)


def test_errors_are_balanced_and_wrong_keys_kept_apart(robot):
    steps = [marker.data for marker in robot[0].named("step")]
    pressed = [marker.data["direction"] for marker in robot[0].named("key")]
    for step, key in zip(steps, pressed, strict=True):
        assert (step["trial_type"] == "error") == (step["direction"] != key)
        assert (step["trial_type"] == "wrong-key") == ((key == "right") != (step["goal"] > 0))
    for key, values in (("direction", ("left", "right")), ("goal", (-3, -2, -1, 1, 2, 3))):
        for value in values:
            assert (
                0.15
                < np.mean([s["trial_type"] == "error" for s in steps if s[key] == value])
                < 0.25
            )


@pytest.mark.slow
def test_error_potentials_are_recognised_and_undo_the_step(robot):
    run = perform_run(robot[1])
    score = scores(run)
    assert all(
        0.7 <= rate <= 0.9
        for rate in (*score["recognition"].values(), *robot[1].model.diagnostics.recognition)
    )
    assert score["steps_right_with_undo"] > score["steps_right"] and replay_run(run)["identical"]
    goals = [marker.data["goal"] for marker in run.named("step")]
    for before, after, verdict in zip(goals, goals[1:], run.named("feedback"), strict=False):
        assert (before == after) == (verdict.data["symbol"] == "error")


@pytest.mark.slow
def test_watching_with_no_response_is_at_chance(tmp_path):
    watching = ("control=watch", "online.steps=500", "simulator.sfreq=100")
    result = session(tmp_path, "buttfield2006", *watching, source="sim:none")
    assert (
        abs(result["diagnostics"]["auc"] - 0.5) < 0.1 and abs(result["score"]["auc"] - 0.5) < 0.15
    )


@children_forked()
def test_the_robot_is_steered_by_real_keys(screen, tmp_path):
    brief = sets("control=keys", "calibration.steps=2", *QUICK, SMALL)

    def steer(listener):
        for key in ("Left", "Right"):
            listener.wait_for("cue")
            press(key)
            assert listener.wait_for("key")[0]["direction"] == key.lower()

    psybci_attended(steer, "run", "buttfield2006", "--display", "paced", "--out", tmp_path, *brief)
    assert len(Run(*tmp_path.glob("*/*")).named("step")) == 2


@pytest.mark.parametrize("action", ["withdraw", "runner-up"])
@pytest.mark.slow
def test_undo_learnt_from_copy_spelling(action, model, build_once, tmp_path):
    brief = (*QUICK, "online.repetitions=2", "correct_errors=false", "undo.accuracy=0.7")

    def learn_from_copying(out):
        run = perform_run(plan_for(out, *brief, text="a quick brown fox " * 4).online(model))
        trained = psybci_json(
            "calibrate", run.folder, "--classes", "error,correct", "-o", out / "e"
        )
        return Path(trained["model"])

    undo = build_once("undo", learn_from_copying)
    text = "jumps over the lazy dog " * 2
    plan = plan_for(tmp_path, *brief, f"action={action}", text=text, undo=undo, seed=2)
    run = perform_run(plan.online(model))
    score = scores(run)
    assert (
        score["undo"]["errors_caught"]
        > 0.6 * score["undo"]["n_errors"]
        > score["undo"]["false_alarms"]
    )
    assert score["n_correct_chars"] > 0.85 * 47 and replay_run(run)["identical"]
    assert any(marker.data["symbol"] for marker in run.named("undo")) == (action == "runner-up")


@pytest.mark.slow
def test_undo_in_a_keypad_with_the_robots_model(robot, tmp_path):
    save_model(robot[1].model, tmp_path / "e")
    channels = "simulator.ch_names=Fz,Cz,POz,O1,Oz,O2"
    brief = (
        channels,
        "calibration.repetitions=2",
        "rest_trials=0",
        "stopping=fixed",
        "idle_s=0",
        "undo.accuracy=0.6",
        "break_s=0.1",
    )
    plan = calibrated(keypad_plan(tmp_path, *brief, source="sim", undo=tmp_path / "e"))
    run = perform_run(replace(plan, seed=3))
    assert run.named("undo") and replay_run(run)["identical"] and run.complete


def test_undo_weighs_its_costs_and_says_when_it_would_slow():
    assert choose_threshold(0.9) > choose_threshold(0.9, miss_cost=3) > choose_threshold(0.5) == 0
    quantiles = [np.linspace(-2, 5, 50), np.linspace(-5, 2, 50)]
    assert "should help" in forecast_gain(quantiles, 0.7, choose_threshold(0.7), 10, 0, 0.3)
    assert "would slow" in forecast_gain(quantiles, 0.98, choose_threshold(0.98), 1, 0.7, 0.3)


@pytest.mark.slow
def test_a_model_of_ones_own_slips_is_not_offered_for_undo(tmp_path):
    plan = plan_for(tmp_path, *QUICK, "calibration.blocks=3", protocol="speeded-choice")
    slips = calibrated(plan).model
    assert slips.diagnostics.above_chance and "undone" not in summarise_calibration(slips)
    save_model(slips, tmp_path / "slips.json")
    with pytest.raises(PsybciError, match="own key presses"):
        plan_for(tmp_path, undo=tmp_path / "slips.json")
