import math

import pytest
from sklearn.metrics import cohen_kappa_score
from support import plan_for, scores

from psybci.analysis.scoring import score_runs
from psybci.analysis.summaries import summarise_score
from psybci.decoding.statistics import error_free_bits, kappa, practical_bits, wolpaw_bits
from psybci.errors import PsybciError
from psybci.sessions.running import perform_run


def test_published_figures():
    assert wolpaw_bits(36, 0.95) == pytest.approx(4.627, abs=5e-4)
    assert 60 * wolpaw_bits(40, 1.0) == pytest.approx(319.3, abs=0.05)
    assert wolpaw_bits(36, 1 / 36) == wolpaw_bits(36, 0.0) == 0
    assert error_free_bits(42, 44) / (206.8 - 43 * 3) == pytest.approx(3.05, abs=5e-3)
    assert error_free_bits(42, 44) / 206.8 == pytest.approx(1.15, abs=5e-3)
    assert (practical_bits(32, 0.75), practical_bits(32, 0.4)) == (2.5, 0)


def test_kappa():
    assert kappa("AABBC", "ABBBD") == pytest.approx(cohen_kappa_score([*"AABBC"], [*"ABBBD"]))
    assert kappa("AA", "AA") is None


def test_a_faultless_run(online_run):
    score = scores(online_run)
    assert (score["typed"], score["accuracy"], score["n_selections"]) == ("HI THERE", 1, 8)
    assert score["complete"] and score["simulated"] and not score["fit_for_timing"]
    # Each selection: 6 x 12 flashes of 11 frames, then what is left of the last 0.8 s epoch.
    assert score["duration_s_no_pauses"] / 8 == pytest.approx(71 * 11 / 60 + 0.8, abs=0.15)
    assert score["duration_s"] - score["duration_s_no_pauses"] == pytest.approx(8 * 3.5)
    assert score["itr_bits_per_min"] == pytest.approx(8 * math.log2(36) * 60 / score["duration_s"])
    assert score["accuracy_ci95"] == pytest.approx([0.025 ** (1 / 8), 1])


@pytest.mark.slow
def test_a_run_with_corrected_errors_and_pooling(model, online_run, tmp_path):
    plan = plan_for(tmp_path, "online.repetitions=1", "max_selections=99", text="HELLO WORLD")
    run = perform_run(plan.online(model))
    score = scores(run)
    assert score["typed"] == "HELLO WORLD" and score["n_selections"] > 11
    assert score["confusion"]["⌫"]["⌫"] > 0 and 0.5 < score["accuracy"] < 1
    minutes = score["duration_s"] / 60
    assert score["correct_chars_per_min"] == pytest.approx(11 / minutes)
    bits = wolpaw_bits(36, score["accuracy"]) * score["n_selections"]
    assert score["itr_bits_per_min"] == pytest.approx(bits / minutes)
    pooled = scores(run, online_run)
    assert pooled["n_correct"] == score["n_correct"] + 8 and pooled["runs"][0] == score
    with pytest.raises(PsybciError, match="named twice"):
        scores(run, run)


def test_a_calibration_run_claims_no_accuracy(calibration_run, online_run):
    score = scores(calibration_run)
    assert (score["n_selections"], score["accuracy"], score["itr_bits_per_min"]) == (0, None, None)
    assert set(score) == set(scores(online_run)) and "Accuracy" not in summarise_score(
        score_runs([calibration_run])
    )


def test_free_spelling_is_scored_against_what_was_meant(model, tmp_path):
    run = perform_run(plan_for(tmp_path, "mode=free", text="ok").online(model))
    assert scores(run)["typed"] == scores(run)["text"] == "OK"
