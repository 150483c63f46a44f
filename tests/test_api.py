from pathlib import Path

import pytest
from support import QUICK

from psybci import api
from psybci.errors import PsybciError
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
