import json
import subprocess
import sys
from pathlib import Path

from support import close_to

STORED = Path(__file__).parents[1] / "released" / "e04d22a" / "sparse-svm.json"
# In a process of its own, where no test has imported the class.
SCORE = """
import json, pathlib, sys
from psybci.calibration.model_file import load_model, make_probe
print(json.dumps(make_probe(load_model(pathlib.Path(sys.argv[1])))["scores"]))
"""


def test_a_model_opens_after_its_class_has_moved_to_a_replication():
    text = STORED.read_text(encoding="utf-8")
    assert "psybci.decoding.imagery.features.SparseSvm" in text
    scores = json.loads(subprocess.check_output([sys.executable, "-c", SCORE, STORED]))
    assert scores == close_to(json.loads(text)["probe"]["scores"])
