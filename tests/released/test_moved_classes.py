"""Models that e04d22a stored, in which a lab's pipeline holds one of psybci's estimators.

They name its class by a module that is gone. Their participant is simulated.
"""

import json
from pathlib import Path

import pytest
from support import close_to

from psybci.calibration.model_file import load_model, make_probe
from psybci.errors import PsybciError

STORED = Path(__file__).with_name("e04d22a")
XDAWN = "psybci.decoding.erp.xdawn.XdawnLda"


@pytest.mark.parametrize(
    ("name", "old_class"), [("xdawn", XDAWN), ("cca", "psybci.decoding.ssvep.cca.Cca")]
)
def test_a_model_opens_after_its_class_has_moved(name, old_class):
    text = (STORED / f"{name}.json").read_text(encoding="utf-8")
    assert old_class in text
    now = make_probe(load_model(STORED / f"{name}.json"))
    assert now["scores"] == close_to(json.loads(text)["probe"]["scores"])


@pytest.mark.parametrize(
    "name",
    [
        "psybci.decoding.epochs.Epoching",
        "psybci.decoding.erp.linear.LinearDiscriminantAnalysis",
        "psybci.decoding.erp.linear.BaseEstimator",
        "elsewhere.XdawnLda",
    ],
)
def test_only_psybcis_own_estimators_are_found_by_name(name, tmp_path):
    text = (STORED / "xdawn.json").read_text(encoding="utf-8")
    (tmp_path / "model.json").write_text(text.replace(XDAWN, name), encoding="utf-8")
    with pytest.raises(PsybciError, match="needs the decoder"):
        load_model(tmp_path / "model.json")
