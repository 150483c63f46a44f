from dataclasses import replace
from pathlib import Path

import pytest
from support import QUICK

from psybci import api
from psybci.api.common import Dialogue
from psybci.api.conducting import confirm_flicker
from psybci.core.options import ReadOptions, RunOptions
from psybci.errors import PsybciError
from psybci.sessions.plan import FLICKER_WARNING, make_plan
from psybci.sessions.sources import Source
from psybci.storage.run import Run

BRIEF = {"online": {"text": "a", "repetitions": 2}, "matrix.labels": {"_": "space"}}


def test_the_rig_variable_holds_for_the_api_too(monkeypatch, tmp_path):
    (tmp_path / "rig.toml").write_text('source = "sim:none"')
    monkeypatch.setenv("PSYBCI_RIG", str(tmp_path / "rig.toml"))
    settings = (*QUICK, "calibration.text=a", "calibration.repetitions=1")
    done = api.run("p300-rowcol", out=tmp_path, display="none", settings=settings)
    assert Run(Path(done["run"])).manifest.rig.source == "sim:none"


@pytest.mark.slow
def test_a_session_with_a_model_goes_online_and_takes_a_dict_as_a_value(model_path, tmp_path):
    visit = api.session(
        "p300-rowcol", model=model_path, out=tmp_path, display="none", settings=BRIEF
    )
    assert visit["calibration"] == [] and visit["score"]["text"] == "A"


def test_one_text_names_a_channel_and_a_bad_rate_is_refused(calibration_run, model_path, tmp_path):
    found = api.calibrate(calibration_run.folder, tmp_path / "m", channels="Cz", decoder="hdca")
    assert found["channels"] == ["Cz"]
    with pytest.raises(PsybciError, match="error_rate is 5"):
        api.evaluate(model_path, calibration_run.folder, error_rate=5)


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        (api.session, {"subjct": None}),
        (api.run, {"accepted_by": "me"}),
        (api.visit, {"subject": "01", "model": "model.json"}),
        (api.read_raw, {"needs_events": False}),
        (api.evaluate_uncalibrated, {"sfrq": 100}),
    ],
)
def test_an_unknown_keyword_is_refused_before_anything_is_opened(function, keywords):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{[*keywords][-1]}'"):
        function("nothing", **keywords)


def test_reading_options_may_be_typed_as_on_the_command_line():
    typed = ReadOptions.of({"events": ", a,b = left,T2=right,", "ch_names": "C3, C4", "unit": None})
    assert typed == ReadOptions(events={"a,b": "left", "T2": "right"}, ch_names=("C3", "C4"))
    for wrong in ("T1", "T1=", "T1=left,T2"):
        with pytest.raises(PsybciError, match="needs the form"):
            ReadOptions.of({"events": wrong})


@pytest.mark.parametrize("answer", [True, False, None])
def test_flicker_is_confirmed_only_by_an_operator_who_says_yes(answer, tmp_path):
    plan = make_plan("ssvep-keypad", RunOptions(out=tmp_path, display="none"))
    plan = replace(plan, source=Source.parse("brainflow:cyton"))
    told = []
    dialogue = Dialogue(tell=told.append, confirm=None if answer is None else lambda _: answer)
    if answer is False:
        with pytest.raises(PsybciError, match="not confirmed"):
            confirm_flicker(plan, dialogue)
    else:
        assert confirm_flicker(plan, dialogue).needs_confirmation == (answer is None)
    assert told == ([] if answer is None else [FLICKER_WARNING])


def test_a_participant_may_be_given_by_number():
    assert RunOptions.of({"subject": 7}).subject == "7"
