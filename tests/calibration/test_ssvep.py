from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import keypad_plan, plan_for, scores

from psybci.acquisition.simulator.settings import Traits
from psybci.analysis.scoring import score_runs
from psybci.analysis.summaries import summarise_calibration, summarise_score
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.model_file import load_model, save_model
from psybci.calibration.training import online_decoder, train
from psybci.errors import PsybciError
from psybci.paradigms.ssvep.decoder_settings import SsvepSettings
from psybci.sessions.running import perform_run


def dial(model, out, text, idle_s):
    return perform_run(keypad_plan(out, f"idle_s={idle_s}", text=text).online(model))


@pytest.fixture(scope="module")
def dialled(keypad_model, tmp_path_factory):
    return dial(keypad_model, tmp_path_factory.mktemp("runs"), "0159", idle_s=5)


@pytest.mark.slow
def test_it_stops_early_and_looking_away_types_nothing(keypad_model, tmp_path):
    dialled = dial(keypad_model, tmp_path, "0123456789", idle_s=60)
    score = scores(dialled)
    assert (
        score["typed"] == "0123456789" and score["duration_s_no_pauses"] / score["n_selections"] < 1
    )
    assert score["idle_s"] > 59 and score["false_activations"] <= 1
    assert "False activations" in summarise_score(
        score_runs([dialled])
    ) and "At rest" in summarise_calibration(keypad_model)


@pytest.mark.slow
def test_the_idle_state_can_be_learnt_without_rest_trials(keypad_recording, tmp_path):
    markers = tuple(m for m in keypad_recording.markers if m.data.get("trial_type") != "rest")
    model = train([replace(keypad_recording, markers=markers)], SsvepSettings(name="trca"))
    score = scores(perform_run(keypad_plan(tmp_path, text="159").online(model)))
    assert (
        model.diagnostics.n_rest == 0
        and score["typed"] == "159"
        and score["false_activations"] <= 2
    )


@pytest.mark.slow
def test_no_response_selects_nothing(tmp_path):
    plan = keypad_plan(tmp_path, "repetitions=3", source="sim:none")
    model = train([perform_run(plan).recording()], plan.protocol.decoder)
    score = scores(perform_run(plan.online(model)))
    assert "not shown to beat chance" in model.diagnostics.verdict()
    assert (score["n_selections"], score["n_timeouts"], score["itr_bits_per_min"]) == (0, 30, 0)


@settings(max_examples=6)
@given(st.lists(st.integers(0, 3000), min_size=1, max_size=5).filter(lambda s: np.mean(s) > 5))
def test_chunk_sizes_and_targets_never_change_a_decision(keypad_model, dialled, sizes):
    decoder, decisions, start = online_decoder(keypad_model, dialled.manifest.rig.eeg), [], 0
    shown = ("choices", "rule", "selection", "symbols", "limit_s")
    for marker in dialled.markers:
        decoder.on_marker(
            replace(marker, data={k: v for k, v in marker.data.items() if k in shown})
        )
    for size in cycle(sizes):
        chunk = slice(start, start := start + size)
        decisions += decoder.push(dialled.eeg.samples[chunk], dialled.eeg.stamps[chunk])
        if start >= len(dialled.eeg.stamps):
            break
    assert dialled.concluded(decisions) == dialled.decisions


def test_a_saved_model_decides_the_same(keypad_model, keypad_recording, tmp_path):
    save_model(keypad_model, tmp_path / "m")
    result = evaluate_model(load_model(tmp_path / "m"), [keypad_recording])
    assert result == evaluate_model(keypad_model, [keypad_recording])
    assert result["n_trials"] == len(result["predicted"]) == 48 and result["idle"]["n_rest"] == 16


def test_a_125_hz_headset_with_a_dead_channel(tmp_path):
    plan = keypad_plan(tmp_path, "repetitions=3", "simulator.sfreq=125")
    recording = perform_run(plan).recording()
    recording.data[0] = 0
    found = train([recording], plan.protocol.decoder).diagnostics
    assert found.accuracy > 0.9 and found.bad_channels == {"PO7": "flat"}


def test_screening_drops_the_alpha_frequencies(tmp_path):
    plan = plan_for(tmp_path, protocol="cheng2002")
    model = train([perform_run(plan).recording()], plan.protocol.decoder)
    alpha, used = Traits.named("s1", "strong").alpha_hz, [code.frequency for code in model.codes]
    assert len(set(used)) == 13 and min(abs(hz - alpha) for hz in used) > 0.5
    assert max(abs(hz - alpha) for hz in model.diagnostics.screened_out) < 2
    shown = perform_run(plan.online(model)).named("flicker")[1].data["frequencies"]
    assert shown == used


def test_what_does_not_fit_is_refused(keypad_model, keypad_recording, model, tmp_path):
    with pytest.raises(PsybciError, match="is for erp, but ssvep-keypad needs one for ssvep"):
        keypad_plan(tmp_path).online(model)
    faster = [
        replace(m, data={**m.data, "frequency": 20.0}) if m.data.get("trial_type") == "1" else m
        for m in keypad_recording.markers
    ]
    other = replace(keypad_recording, data=2 * keypad_recording.data, markers=tuple(faster))
    with pytest.raises(PsybciError, match=r"trained with 1 at 9.25 Hz.*has 1 at 20 Hz"):
        evaluate_model(keypad_model, [other])
    with pytest.raises(PsybciError, match=r"has 1 at 20 Hz.*but earlier 1 at 9.25 Hz"):
        train([keypad_recording, other], SsvepSettings())
    with pytest.raises(PsybciError, match="No event of 'X' has a frequency"):
        train([keypad_recording], SsvepSettings(), classes=["1", "X"])
    with pytest.raises(PsybciError, match="Each class needs 2 usable trials"):
        train([replace(other, markers=other.markers[:120])], SsvepSettings())


def test_the_operator_is_told_when_most_trials_would_time_out(keypad_model):
    found = keypad_model.diagnostics
    hesitant = found.model_copy(update={"stopping": {**found.stopping, "selected": 0.2}})
    assert "online.confidence" in hesitant.verdict() and "online.confidence" not in found.verdict()
