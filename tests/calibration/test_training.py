from dataclasses import replace

import numpy as np
import pytest
from support import plan_for

from psybci.analysis.summaries import summarise_calibration
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.folds import split_trials
from psybci.calibration.training import train
from psybci.calibration.trials import cut_trials
from psybci.core.progress import silent
from psybci.errors import PsybciError
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.paradigms.p300.model import Selection, expected_accuracy
from psybci.sessions.running import perform_run


@pytest.fixture(scope="module")
def later(online_run):
    return online_run.recording()


def with_markers(recording, change):
    return replace(
        recording, markers=tuple(replace(m, data=change(m.data)) for m in recording.markers)
    )


def test_folds_never_split_a_selection(model, recording, later):
    trials = cut_trials([recording, later], model.ch_names, model.epoching, model.classes, silent)
    folds = [test for _, test in split_trials(trials, model.epoching.window).folds]
    assert sorted(np.concatenate(folds)) == list(range(len(trials.labels)))
    held = [{(trials.recording[i], trials.markers[i].data["selection"]) for i in f} for f in folds]
    assert len(folds) == 5 and sum(map(len, held)) == len(set().union(*held)) == 7 + 8


def test_the_operator_is_told_what_to_use(model):
    found = model.diagnostics
    assert found.above_chance and found.auc > 0.88 and len(found.expected_accuracy) == 10
    count = found.repetitions
    assert found.expected_accuracy[count - 2] < 0.98 <= found.expected_accuracy[count - 1]
    assert f"Use {count} repetitions" in summarise_calibration(model)
    assert "SIMULATED" in summarise_calibration(model)


def test_symbols_that_tie_share_the_expected_accuracy():
    groups = [["A", "B"], ["C", "D"], ["A", "C"], ["B", "D"]]
    perfect = Selection("B", groups, np.array([0, 0, 1, 1]), np.array([1.0, -1, -1, 1]), [])
    assert expected_accuracy([perfect]) == [0.5, 1.0]


def test_no_response_is_called_chance(tmp_path):
    run = perform_run(plan_for(tmp_path, "calibration.text=QUICKLY", source="sim:none"))
    found = train([run.recording()], ErpSettings()).diagnostics
    assert abs(found.auc - 0.5) < 0.07 and found.expected_accuracy[-1] < 0.15
    assert "not shown to beat chance" in found.verdict()


def test_events_without_selections_still_train(recording):
    plain = with_markers(recording, lambda d: {"trial_type": d.get("trial_type", "").upper()})
    found = train([plain], ErpSettings()).diagnostics
    assert found.auc > 0.88 and found.repetitions is None and "repetitions" not in found.verdict()


def test_bad_channels_are_named_and_left_out(recording, later):
    data = recording.data.copy()
    data[0] = 0
    data[2] = (data[2] - data[2].mean()).clip(max=0) + 0.1875
    data[4, 1000:] = np.nan
    data[6] += 1e-3 * np.random.default_rng(0).standard_normal(data.shape[1])
    model = train([replace(recording, data=data)], ErpSettings())
    faults = {"Fz": "flat", "P3": "railed", "P4": "non-finite", "Oz": "noisy"}
    assert model.diagnostics.bad_channels == faults
    assert model.ch_names == ("Cz", "Pz", "PO7", "PO8")
    assert "P3 (railed)" in summarise_calibration(model)
    assert evaluate_model(model, [later])["auc"] > 0.85
    with pytest.raises(PsybciError, match="No channel has a usable signal"):
        train([replace(recording, data=0 * data)], ErpSettings())


def test_blinks_are_counted_and_do_little_harm(model, recording, later):
    data = recording.data.copy()
    for start in range(500, data.shape[1] - 100, 2500):
        data[:, start : start + 75] += 4e-4 * np.outer(0.5 ** np.arange(8), np.hanning(75))
    blinking = train([replace(recording, data=data)], ErpSettings())
    assert blinking.diagnostics.n_artefacts > model.diagnostics.n_artefacts + 50
    assert evaluate_model(blinking, [later])["auc"] > evaluate_model(model, [later])["auc"] - 0.02


def test_reordered_and_extra_channels_change_nothing(model, later):
    other = replace(
        later,
        data=np.vstack([later.data[::-1], later.data[:1]]),
        ch_names=(*(name.upper() for name in later.ch_names[::-1]), "T7"),
    )
    assert evaluate_model(model, [other])["scores"] == evaluate_model(model, [later])["scores"]


def test_missing_channels_are_named_with_their_cost_and_too_many_are_refused(model, later):
    def first(n):
        return [replace(later, data=later.data[:n], ch_names=later.ch_names[:n])]

    found = evaluate_model(model, first(6))
    assert any("Oz, PO8" in text and "expect an AUC" in text for text in found["warnings"])
    assert 0.6 < found["auc"] < evaluate_model(model, [later])["auc"] + 0.02
    with pytest.raises(PsybciError, match="lacks the channels Pz, P4"):
        evaluate_model(model, first(3))


def test_another_rate_is_resampled_and_named(model, later):
    halved = replace(later, data=later.data[:, ::2], times=later.times[::2], sfreq=125.0)
    found = evaluate_model(model, [halved])
    assert any("It resamples" in text for text in found["warnings"])
    assert found["auc"] == pytest.approx(evaluate_model(model, [later])["auc"], abs=0.05)


def test_a_channel_that_dies_later_is_reported_and_a_dropout_is_null(model, later):
    data = later.data.copy()
    data[3] = np.nan
    data[:, 10_000:10_100] = np.nan
    result = evaluate_model(model, [replace(later, data=data)])
    assert result["bad_channels"] == {"Pz": "non-finite"} and result["auc"] > 0.85
    assert (
        0 < result["n_unscored"] == result["scores"].count(None) == result["predicted"].count(None)
    )


def test_scores_do_not_depend_on_the_labels(model, later):
    swap = {"target": "nontarget", "nontarget": "target"}
    lied = with_markers(
        later, lambda d: {**d, "target": "Z", "trial_type": swap.get(d.get("trial_type"))}
    )
    true, false = evaluate_model(model, [later]), evaluate_model(model, [lied])
    assert true["scores"] == false["scores"] and true["auc"] == pytest.approx(1 - false["auc"])


def test_leaks_are_refused_or_flagged(model, recording, later):
    with pytest.raises(PsybciError, match="same EEG"):
        train([recording, replace(recording, name="copy")], ErpSettings())
    assert evaluate_model(model, [recording])["seen_in_training"]
    assert not evaluate_model(model, [later])["seen_in_training"]


def test_too_little_data(recording):
    first = tuple(m for m in recording.markers if m.data.get("selection") == 0)
    with pytest.raises(PsybciError, match="at least 2 selections"):
        train([replace(recording, markers=first)], ErpSettings())
    with pytest.raises(PsybciError, match="has no left or right events"):
        train([recording], ErpSettings(), classes=["left", "right"])
