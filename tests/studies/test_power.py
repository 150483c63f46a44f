from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from small_study import Study, two_conditions
from statsmodels.stats.power import TTestIndPower, TTestPower
from support import psybci_json

from psybci import api
from psybci.errors import PsybciError
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.sessions.resampling import RESAMPLED, fit_likeness
from psybci.studies.paper.mixed_model import compute_f_tests
from psybci.studies.power.rehearsals import refit_models
from psybci.studies.power.simulation import compute_paired_p, compute_split_plot_p, compute_welch_p

BRIEF = {"calibration.text": "BCI", "calibration.repetitions": 6, "online.text": "AB"}


def test_simulated_t_tests_have_the_power_of_the_formulas():
    a, b = np.random.default_rng(0).normal(size=(2, 20_000, 12))
    paired, apart = (
        np.mean(p < 0.05) for p in (compute_paired_p(a + 0.7), compute_welch_p(a + 1, b))
    )
    assert paired == pytest.approx(TTestPower().power(0.7, 12, 0.05), abs=0.015)
    assert apart == pytest.approx(TTestIndPower().power(1, 12, 0.05), abs=0.015)


def test_the_simulated_interaction_is_the_test_that_the_paper_makes():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(2, 1, 5, 1, 3)) + 2 * rng.normal(size=(2, 1, 5, 1, 1))
    frame = pd.DataFrame(
        {
            "subject": f"{g}{s}",
            "group": "ab"[g],
            "condition": "c",
            "visit": v,
            "y": y[g, 0, s, 0, v],
        }
        for g, s, v in np.ndindex(2, 5, 3)
    )
    for row in compute_f_tests(frame):
        p_value = compute_split_plot_p(list(y), row["effect"].split(" × "))[0]
        assert p_value == pytest.approx(row["p_value"], abs=0.005)


def test_the_refits_of_few_rehearsals_hold_the_true_accuracy():
    rng, x, held = np.random.default_rng(0), np.linspace(-0.6, 0.4, 4), []
    about = {"n_selections": 20, "n_runs": 1, "n_choices": 36}
    for _ in range(60):
        right = rng.binomial(20, expit(0.5 + 2 * x))
        scores = [about | {"x": own, "n_correct": k} for own, k in zip(x, right, strict=True)]
        odds = [models["a"].line[0] for models in refit_models("accuracy", {"a": scores}, rng)]
        held.append(min(odds) < 0.5 < max(odds))
    assert np.mean(held) > 0.9


@pytest.mark.slow
def test_power_is_the_level_with_no_effect_and_grows_with_a_planted_one(tmp_path):
    design = Study(tmp_path, participants=12, conditions=two_conditions()).design
    options = ("-o", tmp_path / "power", "--jobs", 1, "--set", "online.repetitions=4")
    curve = psybci_json("power", design, *options)["curve"]
    assert np.mean([row["power"] for row in curve]) == pytest.approx(0.05, abs=0.012)
    curve = psybci_json("power", design, *options, "--plant", "B=2")["curve"]
    assert 0.1 < curve[0]["power"] < 0.8 < curve[-1]["power"]
    text = (tmp_path / "power" / "preregistration.md").read_text("utf-8")
    assert "2 times as large in B" in text and "Try --rehearsals 32" in text
    with pytest.raises(PsybciError, match="no condition or group 'c'"):
        api.power(design, plant={"c": 2})


@pytest.mark.slow
@pytest.mark.parametrize("source", ["sim:none", "sim:strong"])
def test_power_warns_of_a_pilot_with_no_response(source, tmp_path):
    given = {"display": "none", "seed": 1, "source": source, "settings": BRIEF}
    api.run("p300-rowcol", out=tmp_path / "pilot", **given)
    design = Study(tmp_path, participants=12, conditions=two_conditions()).design
    options = ("-o", tmp_path / "power", "--jobs", 1, "--rehearsals", 4)
    options += ("--set", "calibration.repetitions=6", "--set", "online.repetitions=6")
    found = psybci_json("power", design, *options, "--pilot", tmp_path / "pilot")
    warned = any("not shown to beat chance" in text for text in found["warnings"])
    assert warned == (source == "sim:none")


@pytest.mark.slow
def test_a_resampled_participant_spells_says_so_and_replays(calibration_run, tmp_path):
    given = {
        "display": "none",
        "out": tmp_path,
        "seed": 1,
        "source": f"like:{calibration_run.folder}",
    }
    found = api.session("p300-rowcol", settings=BRIEF | {"online.repetitions": 12}, **given)
    assert found["score"]["accuracy"] == 1 and found["score"]["simulated"]
    assert RESAMPLED in found["score"]["warnings"]
    assert api.replay(found["online"][0])["identical"]
    with pytest.raises(PsybciError, match="no calibration of ssvep"):
        api.run("ssvep-keypad", **given)


def test_with_shuffled_labels_a_resampled_participant_has_no_response(calibration_run):
    run = calibration_run.recording()
    flashes = [marker for marker in run.markers if marker.name == "flash"]
    order = np.random.default_rng(0).permutation(len(flashes))
    labels = [{"trial_type": flashes[n].data["trial_type"]} for n in order]
    markers = tuple(replace(m, data=own) for m, own in zip(flashes, labels, strict=True))
    assert fit_likeness([replace(run, markers=markers)], "erp", ErpSettings()).size == 0
