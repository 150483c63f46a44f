"""Whole runs in real time, over real LSL."""

import contextlib
import json
import os
import signal
import sys

import numpy as np
import psutil
import pylsl
import pytest
from forking import children_forked
from support import (
    BRISK,
    CHANNELS,
    SMALL,
    Amplifier,
    press,
    psybci,
    psybci_attended,
    psybci_json,
    read_tsv,
    running,
    scores,
    sets,
)

from psybci.analysis.replay import replay_run
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.model_file import save_model
from psybci.storage.run import Run

pytestmark = pytest.mark.live
RUN = ("run", "p300-rowcol", "--subject", "s1", "--seed", 2, *sets(*BRISK))


def only_run(out):
    (folder,) = out.glob("*/*")
    return Run(folder)


def test_spelling_in_the_window_with_a_pause_then_esc(screen, model, model_path, tmp_path):
    options = ("--source", "sim:strong", "--display", "paced", "--text", "okay", "--json")
    more = ("--model", model_path, "--out", tmp_path, *sets("online.repetitions=4"))
    with running(*RUN, *options, *more) as (process, listener):
        listener.wait_for("flash")
        press("p")
        listener.wait_for("pause")
        press("p")
        listener.wait_for("feedback")
        listener.wait_for("feedback")
        last, stamp = listener.wait_for("flash")
        press("Escape")
        output, errors = process.communicate(timeout=60)
    assert process.returncode == 0 and errors.strip() == "Online run...", errors
    result, run = json.loads(output), only_run(tmp_path)
    assert result["run"] == str(run.folder) and run.manifest.ending == "stopped"
    assert (result["score"]["typed"], result["score"]["complete"]) == ("OK", False)
    assert [m.time for m in run.markers if m.frame == last["frame"]] == [stamp]
    assert run.frames.tolist() == list(range(run.markers[-1].frame + 1))
    flashes = [row for row in read_tsv(run.folder / "events.tsv") if row["event"] == "flash"]
    assert {row["selection"] for row in flashes if row["unfinished"] == "1"} == {"0", "3"}

    replayed = replay_run(run)
    assert replayed["identical"] and replayed["max_evidence_difference"] == 0
    assert (
        replayed["decisions"] == evaluate_model(model, [run.recording()])["selected"] == ["O", "K"]
    )


@children_forked()
def test_dialling_in_the_window_with_a_pause(screen, keypad_model, tmp_path):
    save_model(keypad_model, tmp_path / "model.json")
    options = ("--source", "sim:strong", "--display", "paced", "--text", "911", "--subject", "s1")
    more = ("--model", tmp_path / "model.json", "--out", tmp_path, "--json", "--seed", 2)
    brief = sets("instructions_s=0.1", "countdown_s=0", "idle_s=3", "cue_s=0.3", SMALL)

    def pause(listener):
        listener.wait_for("trial")
        press("p")
        listener.wait_for("pause")
        press("p")

    done = psybci_attended(pause, "run", "ssvep-keypad", *options, *more, *brief)
    score, replayed = json.loads(done.stdout)["score"], replay_run(only_run(tmp_path))
    assert score["typed"] == "911" and score["complete"] and score["idle_s"] >= 2.9
    assert replayed["identical"] and replayed["max_evidence_difference"] == 0


@children_forked()
def test_flicker_needs_a_confirmation_which_is_recorded(tmp_path):
    brief = sets(
        "instructions_s=0.1", "countdown_s=0", "idle_s=0", "max_selections=1", "max_timeouts=1"
    )
    with Amplifier() as amplifier:
        options = ("--source", f"lsl:{amplifier.name}", "--display", "none", "--out", tmp_path)
        command = ("run", "ssvep-keypad", "--no-calibration", *options, *brief)
        refused = psybci(*command)
        assert refused.returncode == 2 and not list(tmp_path.iterdir())
        assert "photosensitive" in refused.stderr and "--accept-flicker" in refused.stderr
        psybci_json(*command, "--accept-flicker")
    assert only_run(tmp_path).manifest.flicker_confirmation.startswith("--accept-flicker at 20")


@children_forked()
def test_any_amplifier_is_recorded_sample_for_sample(model_path, tmp_path):
    labels = ["TRIGGER", *(f"EEG {name}-REF" for name in reversed(CHANNELS))]
    free = sets("mode=free", "max_selections=2", "online.repetitions=1")
    with Amplifier(labels) as amplifier:
        source = ("--source", f"lsl:{amplifier.name}", "--display", "none")
        score = psybci_json(*RUN, *source, *free, "--model", model_path, "--out", tmp_path)["score"]
    assert score["n_selections"] == 2 and score["complete"] and not score["simulated"]
    assert score["accuracy"] is None and score["itr_bits_per_min"] is None
    run, sent = only_run(tmp_path), np.vstack(amplifier.sent)
    first = np.flatnonzero((sent == run.eeg.samples[0]).all(axis=1))[0]
    np.testing.assert_array_equal(run.eeg.samples, sent[first : first + len(run.eeg.samples)])
    assert run.recording().ch_names == CHANNELS[::-1] and replay_run(run)["identical"]
    assert run.eeg.stamps[0] < run.flip_times[0] < run.flip_times[-1] < run.eeg.stamps[-1]


@children_forked()
def test_a_stream_that_does_not_suit_is_refused_before_the_run(model_path, tmp_path):
    with Amplifier(CHANNELS[:3]) as amplifier:
        options = ("--source", f"lsl:{amplifier.name}", "--out", tmp_path)
        online = psybci(*RUN, *options, "--model", model_path)
        calibration = psybci("run", "farwell1988", *options)
        missing = psybci(*RUN, "--source", "lsl:Nonesuch", "--out", tmp_path)
    assert online.returncode == calibration.returncode == missing.returncode == 2
    assert "lacks the channels Pz, P4" in online.stderr and "channels Pz." in calibration.stderr
    assert "named 'Nonesuch'" in missing.stderr and amplifier.name in missing.stderr
    assert not list(tmp_path.iterdir())


@children_forked()
def test_a_stall_or_a_lost_stream_pauses_the_run_and_the_selection_is_repeated(
    model_path, tmp_path
):
    brief = sets("online.repetitions=2", "online.text=a", "correct_errors=false", "patience_s=20")

    def stall_then_unplug(listener):
        listener.wait_for("flash")
        amplifier.stalled = True
        assert listener.wait_for("pause")[0]["stalled"]
        amplifier.stalled = False
        listener.wait_for("flash")
        amplifier.unplug()
        listener.wait_for("pause")
        stack.enter_context(Amplifier(name=amplifier.name))

    with Amplifier() as amplifier, contextlib.ExitStack() as stack:
        source = ("--source", f"lsl:{amplifier.name}", "--display", "none", "--out", tmp_path)
        done = psybci_attended(stall_then_unplug, *RUN, *source, *brief, "--model", model_path)
    run, errors = only_run(tmp_path), done.stderr
    assert errors.count("The EEG is back") == 2 and "was lost" in errors
    assert [m.data["selection"] for m in run.named("feedback")] == [2] and replay_run(run)[
        "identical"
    ]
    assert run.decisions[-1].n_scored == 24 and (np.diff(run.eeg.stamps) > 0).all()


def test_a_stream_that_stays_away_stops_the_run_and_keeps_it(tmp_path):
    with Amplifier() as amplifier:
        source = ("--source", f"lsl:{amplifier.name}", "--display", "none", "--out", tmp_path)
        with running(*RUN, *source, *sets("patience_s=0.5")) as (process, listener):
            listener.wait_for("flash")
            amplifier.unplug()
            _, errors = process.communicate(timeout=60)
    run = only_run(tmp_path)
    assert process.returncode == 2 and "Traceback" not in errors
    assert "did not come back" in errors and str(run.folder) in errors
    assert run.manifest.ending.startswith("fault") and run.markers[-1].name == "run_end"
    assert not run.complete and (run.folder / "events.tsv").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["ctrl-c", "parent", "all", "source", "recorder"])
def test_however_it_ends_the_data_is_kept_and_no_process_stays(how, tmp_path):
    with running(
        *RUN, "--source", "brainflow:synthetic", "--display", "none", "--out", tmp_path
    ) as (process, listener):
        seen = [listener.wait_for("flash") for _ in range(10)]
        children = psutil.Process(process.pid).children()
        source, recorder = (
            child for child in children if "spawn_main" in " ".join(child.cmdline())
        )
        killed = pylsl.local_clock()
        if how in ("ctrl-c", "all"):
            os.killpg(process.pid, signal.SIGINT if how == "ctrl-c" else signal.SIGKILL)
        else:
            {"parent": process, "source": source, "recorder": recorder}[how].kill()
        if how in ("source", "recorder"):
            assert listener.wait_for("run_end")[1] - killed < 2
        # The pipes close only when every child has gone too.
        _, errors = process.communicate(timeout=30)
    assert "Traceback" not in errors and (f"{how} process has died" in errors) == (
        process.returncode == 2
    )
    run, safe = (
        only_run(tmp_path),
        [marker["frame"] for marker, stamp in seen if stamp < killed - 1],
    )
    assert [marker.frame for marker in run.named("flash")][: len(safe)] == safe
    assert run.eeg.stamps[-1] > killed - 1 and scores(run)["complete"] is False
    assert (process.returncode == 0) == (how == "ctrl-c")
