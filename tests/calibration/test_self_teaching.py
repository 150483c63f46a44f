from dataclasses import replace

import numpy as np
import pytest
from support import plan_for, psybci, psybci_json, scores, session

from psybci.analysis.replay import decode_again
from psybci.calibration.evaluation import evaluate_unsupervised
from psybci.calibration.model_file import load_model
from psybci.core.events import Decision
from psybci.decoding.unsupervised import Sums, revise_weights
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.sessions.running import perform_run
from psybci.storage.run import Run


def unlabelled(markers):
    hidden = ("target", "trial_type", "code")
    return [replace(m, data={k: v for k, v in m.data.items() if k not in hidden}) for m in markers]


@pytest.mark.parametrize("protocol", ["p300-rowcol", "p300-fast", "wang2012", "thielen2021"])
@pytest.mark.slow
def test_it_types_with_no_calibration_and_never_sees_the_cue(protocol, tmp_path):
    more = ("--no-calibration", "--text", "hi")
    result = session(tmp_path, protocol, "refresh_hz=60", source="sim:strong", more=more)
    assert result["score"]["typed"] == "HI" and not result["calibration"]
    run = Run(tmp_path / result["online"][0])
    run.markers = unlabelled(run.markers)
    again = decode_again(run, load_model(run.folder / "model.json"))
    assert run.concluded(o for o in again if isinstance(o, Decision)) == run.decisions


def test_recordings_are_played_without_their_labels(
    calibration_run, recording, online_run, tmp_path
):
    found = psybci_json(
        "evaluate", "--no-calibration", calibration_run.folder, "-o", tmp_path / "m"
    )
    assert found["selected"] == found["targets"] == [*"QUICKLY"]
    blind = replace(recording, markers=tuple(unlabelled(recording.markers)))
    assert evaluate_unsupervised([blind], ErpSettings())[1]["selected"] == found["selected"]
    assert psybci_json("evaluate", tmp_path / "m", online_run.folder)["auc"] > 0.9


@pytest.mark.slow
def test_no_response_types_nothing_and_other_tasks_need_calibration(tmp_path):
    plan = plan_for(tmp_path, "max_timeouts=3", source="sim:none", no_calibration=True)
    assert scores(perform_run(plan))["n_selections"] == 0
    done = psybci(
        "run", "buttfield2006", "--no-calibration", "--display", "none", "--out", tmp_path
    )
    assert done.returncode == 2 and "needs calibration" in done.stderr


def test_a_lock_in_is_found_and_undone():
    # In every trial, key 0 shows a weak response, and key 1 a strong one of another shape.
    trial = Sums(np.array([[3.0, 0], [0, 4.0], [0, 0]]), np.ones(3))

    def evidence(sums):
        return 0.5 * (sums.cross**2).sum(axis=-1) / (sums.gram + 1)

    weights, locked_in = revise_weights(
        [trial] * 8, [np.eye(3)[0]] * 8, Sums(np.zeros(2), np.zeros(())), evidence
    )
    assert locked_in and [w.argmax() for w in weights] == [1] * 8
