from pathlib import Path

import pytest
from support import (
    calibrated,
    plan_for,
    psybci_json,
    session,
)

from psybci.sessions.running import perform_run
from psybci.storage.run import Run

pytestmark = pytest.mark.slow


def test_the_fast_speller_completes_words_and_types_nothing_when_idle(tmp_path):
    result = session(tmp_path, "p300-fast", "online.text=thank you for the water", "idle_s=120")
    score, calibration = result["score"], Run(Path(result["calibration"][0]))
    assert score["typed"] == "THANK YOU FOR THE WATER" and score["n_selections"] < 16
    assert score["false_activations"] == 0 and "language model" in score["itr_caveat"]
    assert psybci_json("replay", *result["online"])["max_evidence_difference"] == 0
    n_first = len(calibration.named("trial_end"))
    assert n_first < calibration.task_data["n_planned"] and calibration.complete
    again = session(
        tmp_path, "p300-fast", "online.text=a", more=("--earlier", calibration.folder, "--seed", 2)
    )
    n_second = len(Run(Path(again["calibration"][0])).named("trial_end"))
    assert n_second < n_first and again["diagnostics"]["n_selections"] == n_first + n_second


def test_no_response_never_ends_calibration_early_and_types_nothing(tmp_path):
    brief = ("calibration.text=abcdefgh", "calibration.repetitions=6", "max_timeouts=5")
    result = session(tmp_path, "p300-fast", *brief, source="sim:none")
    assert result["diagnostics"]["n_selections"] == 8 and result["score"]["n_selections"] == 0


@pytest.mark.parametrize(
    ("protocol", "overrides"),
    [
        ("wang2012", ("online.text=THE*",)),
        ("townsend2010", ("online.text=£5", "calibration.text=quick")),
        ("sellers2006", ("look=none", "sound=true", "online.text=no end")),
        (
            "p300-rowcol",
            ("kind=frequency", "code=de", "stopping=evidence", "decoder.name=bilinear"),
        ),
    ],
)
def test_spellers(protocol, overrides, tmp_path):
    result = session(tmp_path, protocol, *overrides, source="sim:strong")
    assert result["score"]["typed"] == result["score"]["text"]
    assert psybci_json("replay", *result["online"])["identical"]


@pytest.mark.parametrize(("source", "warned"), [("sim:none", True), ("sim:strong", False)])
def test_single_trial_decisions_warn_of_a_weak_response(source, warned, tmp_path, caplog):
    brief = ("calibration.text=AGYD", "online.text=A", "max_timeouts=1", "max_selections=1")
    perform_run(calibrated(plan_for(tmp_path, *brief, protocol="wang2012", source=source)))
    assert ("online.stopping=evidence" in caplog.text) == warned
