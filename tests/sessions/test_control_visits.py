"""Closed loops with the simulated participant."""

import copy
from dataclasses import replace
from pathlib import Path

import pylsl
import pytest
from closed_loops import GRID, STRONG, TRIALS, check_control, check_no_control, run_loop
from forking import children_forked
from scipy.stats import fisher_exact
from support import (
    QUICK,
    SMALL,
    calibrated,
    plan_for,
    press,
    psybci,
    psybci_attended,
    psybci_json,
    read_tsv,
    scores,
    session,
    sets,
)

from psybci.analysis.replay import replay_run
from psybci.calibration.model_file import load_model, save_model
from psybci.calibration.training import online_decoder
from psybci.decoding.statistics import ALPHA
from psybci.paradigms.imagery.task import read_trials
from psybci.sessions.running import perform_run
from psybci.storage.models import find_latest_model
from psybci.storage.run import Run

pytestmark = pytest.mark.slow


def hits(run):
    return [trial.is_hit for trial in read_trials(run)]


def hit_more(these, those):
    """By Fisher's exact test, so that no bound depends on the seed."""
    table = [[sum(trials), len(trials) - sum(trials)] for trials in (these, those)]
    return fisher_exact(table, "greater").pvalue < ALPHA


OVERRIDES = {
    "berlin2008": (),
    "cheung2012": (),
    "kubler1999-cursor": ("calibration.fixation_s=2", "online.lead_s=2"),
    "kubler1999-2d": ("calibration.fixation_s=2", "online.lead_s=0", "online.trials=8"),
    "leuthardt2004": (
        GRID,
        "resting_s=0",
        "calibration.tasks=real hand,real tongue",
        "calibration.trials=12",
        "block_trials=4",
    ),
    "miller2010": (GRID,),
    "shenoy2007": (GRID, "online.trials=8"),
    "wolpaw1991": (),
    "wolpaw1994": ("calibration.trials=4", "online.trials=8"),
}


@pytest.mark.parametrize("protocol", OVERRIDES)
def test_each_protocol_gives_control_and_replays_exactly(protocol, tmp_path):
    """tests/released has a visit of graz2000."""
    _, run = run_loop(tmp_path, protocol, *TRIALS, *OVERRIDES[protocol])
    check_control(run)


def test_five_tasks_are_told_apart(tmp_path):
    plan, run = run_loop(tmp_path, "anderson1996", "response_size=1", "online.trials=15")
    assert plan.model.diagnostics.above_chance
    check_control(run)


def test_a_bar_is_at_chance_without_a_response(tmp_path):
    brief = (*TRIALS, "online.fixation_s=0", "online.trials=20", "limit_s=2")
    check_no_control(*run_loop(tmp_path, "graz2000", *brief, source="sim:none"))


def test_a_cursor_without_a_response_has_timeouts_and_its_own_chance(tmp_path):
    brief = (*TRIALS, "calibration.trials=3", "online.trials=8", "limit_s=5")
    score = check_no_control(*run_loop(tmp_path, "wolpaw2004", *brief, source="sim:none"))
    assert score["n_timeouts"] == score["n_selections"] - score["n_correct"] > 0
    assert score["chance"] != 1 / 8


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    """A whole visit of a cursor in two dimensions, with its report."""
    brief = (*STRONG, *TRIALS, "calibration.trials=3", "online.trials=8")
    return session(tmp_path_factory.mktemp("runs"), "wolpaw2004", *brief, source="sim:strong")


@pytest.fixture
def cursor(visit, tmp_path):
    plan = plan_for(tmp_path, *STRONG, *TRIALS, "limit_s=4", protocol="wolpaw2004")
    return plan.online(load_model(Path(visit["model"])))


def test_a_cursor_in_two_dimensions_gives_control_and_replays_exactly(visit):
    assert visit["score"]["p_value"] < ALPHA and visit["score"]["complete"]
    replayed = psybci_json("replay", *visit["online"])
    assert replayed["identical"] and replayed["max_evidence_difference"] == 0


def changed(plan, section, **values):
    return replace(plan, protocol=plan.protocol.changed(section, **values))


def test_adaptation_recovers_from_bad_weights_and_carries_over(cursor, tmp_path):
    translation = copy.deepcopy(cursor.model.translation)
    translation.start_ = translation.weights_ = -translation.start_
    bad = cursor.online(cursor.model.model_copy(update={"translation": translation}))
    fixed = perform_run(
        changed(changed(bad, "adaptation", supervised_trials=0), "online", trials=6)
    )
    learning = perform_run(changed(bad, "online", trials=24))
    assert hit_more(hits(learning)[-8:], hits(fixed))
    assert not (fixed.folder / "adapted.json").exists()
    options = ("--subject", "s1", "--display", "none", "--seed", 3, "--source", "sim:strong")
    kept = sets(*STRONG, *TRIALS, "online.trials=6", "supervised_trials=0")
    later = psybci_json(
        "run", "wolpaw2004", "--model", learning.folder, "--out", tmp_path, *options, *kept
    )
    assert later["score"]["p_value"] < ALPHA
    assert load_model(learning.folder / "adapted.json").translation.n_refits == 24


def test_tracking_follows_drift_without_the_targets(tmp_path):
    brief = (
        *TRIALS,
        "calibration.trials=10",
        "online.trials=40",
        "online.fixation_s=0",
        "limit_s=1.5",
    )
    plan = calibrated(plan_for(tmp_path, *QUICK, *brief, protocol="graz2000"))
    drifting = changed(plan, "simulator", drift=1.0)
    fixed = perform_run(drifting)
    tracked = perform_run(changed(drifting, "adaptation", track=True, track_trials=6))
    assert hit_more(hits(tracked)[-30:], hits(fixed)[-30:])
    assert load_model(tracked.folder / "adapted.json").translation.n_refits == 0


def test_a_generic_model_needs_no_calibration(tmp_path):
    brief = (*STRONG, *TRIALS)
    result = session(tmp_path, "berlin2008", *brief, source="sim:strong", more=["--no-calibration"])
    assert not result["calibration"] and result["score"]["p_value"] < ALPHA


def test_prototypes_adapt_online(tmp_path):
    plan, run = run_loop(tmp_path, "buttfield2006-adaptive", *TRIALS, "limit_s=2")
    check_control(run)
    adapted = load_model(find_latest_model(run.folder))
    assert (plan.model.estimator.means_ != adapted.estimator.means_).any()


def test_a_trials_updates_never_depend_on_its_own_target(visit):
    run = Run(Path(*visit["online"]))
    first_end = run.named("trial_end")[0]
    decoder = online_decoder(load_model(Path(visit["model"])), run.manifest.rig.eeg)
    for marker in run.markers:
        blind = {k: v for k, v in marker.data.items() if k not in ("target", "trial_type", "at")}
        wrong = {"level": [9.0, 9.0]} if "level" in blind else {}
        decoder.on_marker(replace(marker, data=blind | wrong))
    updates = decoder.push(run.eeg.samples, run.eeg.stamps)
    same = [
        [*u.values] == m.data["control"] for u, m in zip(updates, run.named("update"), strict=True)
    ]
    assert same == [marker.time <= first_end.time for marker in run.named("update")]
    rows = read_tsv(run.folder / "control.tsv")
    assert len(rows) == len(same) and float(rows[0]["y"]) == pytest.approx(
        updates[0].values[1], abs=1e-6
    )
    score = scores(run)
    assert all(len(path) == 11 and path[0] == [0, 0] for path in score["trajectories"].values())


def test_a_model_for_another_paradigm_is_refused(cursor, tmp_path):
    save_model(cursor.model, tmp_path / "m.json")
    channels = f"simulator.ch_names={','.join(cursor.model.ch_names)}"
    options = ("--display", "none", "--model", tmp_path / "m.json", *sets(channels, "sfreq=160"))
    assert "gives x, y" in psybci("run", "graz2000", *options, cwd=tmp_path).stderr


@children_forked()
def test_the_control_signal_goes_out_over_lsl(screen, cursor, tmp_path):
    save_model(cursor.model, tmp_path / "m.json")
    options = ("--display", "paced", "--model", tmp_path / "m.json", "--out", tmp_path)
    brief = sets(
        "instructions_s=2",
        "countdown_s=0",
        "online.trials=2",
        "limit_s=2",
        "online.pause_s=0",
        SMALL,
    )
    sent = []

    def receive_and_pause(listener):
        (info,) = pylsl.resolve_byprop("name", "psybci-control", timeout=60)
        inlet = pylsl.StreamInlet(info, recover=False)
        inlet.open_stream(10)
        assert inlet.info(10).get_channel_labels() == ["x", "y"]
        listener.wait_for("update")
        press("p")
        listener.wait_for("pause")
        press("p")
        listener.wait_for("farewell")
        sent.extend(inlet.pull_chunk(0.5)[0])

    psybci_attended(receive_and_pause, "run", "wolpaw2004", "--subject", "s1", *options, *brief)
    run = Run(*tmp_path.glob("sub-s1/*"))
    assert all(marker.data["control"] in sent for marker in run.named("update"))
    assert sent[-1] == [0, 0] and len(read_trials(run)) == 2 and replay_run(run)["identical"]
