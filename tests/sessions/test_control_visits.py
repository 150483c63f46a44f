"""Closed loops with the simulated participant."""

import copy
from dataclasses import replace

import pylsl
import pytest
from scipy.stats import fisher_exact
from support import (
    QUICK,
    SMALL,
    calibrated,
    plan_for,
    press,
    psybci,
    psybci_json,
    read_tsv,
    running,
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
from psybci.storage.run import Run

pytestmark = pytest.mark.slow


def hits(run):
    return [trial.symbol == trial.target for trial in read_trials(run)]


def hit_more(these, those):
    """By Fisher's exact test, so that no bound depends on the seed."""
    table = [[sum(trials), len(trials) - sum(trials)] for trials in (these, those)]
    return fisher_exact(table, "greater").pvalue < ALPHA


@pytest.mark.parametrize(
    ("protocol", "overrides"),
    [
        ("berlin2008", ("runs=1", "online.trials=20", "calibration.trials=25")),
        ("wolpaw1991", ("runs=1",)),
        ("wolpaw1994", ("runs=1",)),
        ("wolpaw2004", ("runs=1", "run_s=100")),
        ("leuthardt2004", ("runs=1", "run_s=90", "calibration.trials=16", "block_trials=4")),
        ("kubler1999", ("runs=1", "online.trials=40")),
    ],
)
def test_each_protocol_gives_control_and_replays_exactly(protocol, overrides, tmp_path):
    """tests/released has visits of graz2000 and gait-switch."""
    result = session(tmp_path, protocol, *overrides, source="sim:strong")
    assert result["score"]["p_value"] < ALPHA and result["score"]["complete"]
    replayed = psybci_json("replay", result["online"][-1])
    assert replayed["identical"] and replayed["max_evidence_difference"] == 0


def test_five_tasks_are_told_apart(tmp_path):
    brief = ("online.trials=15",)
    result = session(tmp_path, "anderson1996", *brief, source="sim:strong")
    assert result["diagnostics"]["above_chance"] and result["score"]["p_value"] < 0.05


@pytest.mark.parametrize(
    ("protocol", "overrides"),
    [
        ("graz2000", ("calibration.trials=15",)),
        ("wolpaw2004", ("runs=1", "run_s=200")),
        ("gait-switch", ("limit_s=400", "calibration.trials=5", "thresholds_s=80")),
    ],
)
def test_no_response_is_at_chance(protocol, overrides, tmp_path):
    result = session(tmp_path, protocol, *overrides, source="sim:none")
    score = result["score"]
    # A true null is called significant at the rate of the level, so the level here is strict.
    assert result["diagnostics"]["p_value"] > 0.002 and score["p_value"] > 0.002
    assert score["chance_measured"]
    if protocol == "wolpaw2004":
        assert score["n_timeouts"] == score["n_selections"] - score["n_correct"] > 0
        assert score["chance"] != 1 / 8


@pytest.fixture(scope="module")
def cursor(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs")
    return calibrated(plan_for(out, *QUICK, "online.trials=6", protocol="wolpaw2004"))


def changed(plan, section, **values):
    return replace(plan, protocol=plan.protocol.changed(section, **values))


def test_adaptation_recovers_from_bad_weights_and_carries_over(cursor, tmp_path):
    translation = copy.deepcopy(cursor.model.translation)
    translation.start_ = translation.weights_ = -translation.start_
    bad = cursor.online(cursor.model.model_copy(update={"translation": translation}))
    fixed = perform_run(changed(bad, "adaptation", supervised_trials=0))
    learning = perform_run(changed(bad, "online", trials=40))
    assert hit_more(hits(learning)[-15:], hits(fixed))
    assert not (fixed.folder / "adapted.json").exists()
    options = (
        "--subject",
        "s1",
        "--display",
        "none",
        "--seed",
        3,
        "--out",
        tmp_path,
        "--source",
        "sim:strong",
    )
    kept = sets(*QUICK, "online.trials=12", "supervised_trials=0")
    later = psybci_json("run", "wolpaw2004", "--model", learning.folder, *options, *kept)
    assert later["score"]["p_value"] < ALPHA
    assert load_model(learning.folder / "adapted.json").translation.n_refits == 40


def test_tracking_follows_drift_without_the_targets(tmp_path):
    brief = ("calibration.trials=20", "online.trials=60", "online.fixation_s=0", "limit_s=2")
    plan = calibrated(plan_for(tmp_path, *QUICK, *brief, protocol="graz2000"))
    drifting = changed(plan, "simulator", drift=0.5)
    fixed = perform_run(drifting)
    tracked = perform_run(changed(drifting, "adaptation", track=True, track_trials=6))
    assert hit_more(hits(tracked)[-40:], hits(fixed)[-40:])
    assert load_model(tracked.folder / "adapted.json").translation.n_refits == 0


def test_a_generic_model_needs_no_calibration(tmp_path):
    result = session(
        tmp_path,
        "berlin2008",
        "runs=1",
        "online.trials=30",
        source="sim:strong",
        more=["--no-calibration"],
    )
    assert not result["calibration"] and result["score"]["p_value"] < ALPHA


def test_a_trials_updates_never_depend_on_its_own_target(cursor):
    run = perform_run(cursor)
    first_end, decoder = (
        run.named("trial_end")[0],
        online_decoder(cursor.model, run.manifest.rig.eeg),
    )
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
    with running("run", "wolpaw2004", "--subject", "s1", *options, *brief) as (process, listener):
        (info,) = pylsl.resolve_byprop("name", "psybci-control", timeout=60)
        inlet, sent = pylsl.StreamInlet(info, recover=False), []
        inlet.open_stream(10)
        assert inlet.info(10).get_channel_labels() == ["x", "y"]
        listener.wait_for("update")
        press("p")
        listener.wait_for("pause")
        press("p")
        listener.wait_for("farewell")
        sent = inlet.pull_chunk(0.5)[0]
        assert process.wait(60) == 0
    run = Run(*tmp_path.glob("sub-s1/*"))
    assert all(marker.data["control"] in sent for marker in run.named("update"))
    assert sent[-1] == [0, 0] and len(read_trials(run)) == 2 and replay_run(run)["identical"]
