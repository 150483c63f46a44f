import json
from pathlib import Path

from support import close_to

from psybci.calibration.model_file import load_model, make_probe

STORED = Path(__file__).parents[1] / "released" / "e04d22a" / "sparse-svm.json"


def test_a_model_opens_after_its_class_has_moved_to_a_replication():
    text = STORED.read_text(encoding="utf-8")
    assert "psybci.decoding.imagery.features.SparseSvm" in text
    assert make_probe(load_model(STORED))["scores"] == close_to(json.loads(text)["probe"]["scores"])
