from itertools import groupby, islice

import numpy as np
import pytest
from support import psybci_json

from psybci.acquisition.files import read_eeg_file
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.training import train
from psybci.paradigms.imagery.decoder_settings import ImagerySettings
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.paradigms.ssvep.decoder_settings import SsvepSettings


def leave_one_run_out(folder, settings):
    files = sorted(folder.glob("*_eeg.*"))
    for _, paths in groupby(files, key=lambda path: path.name.split("_")[0]):
        runs = [read_eeg_file(path) for path in paths]
        for test in runs:
            yield evaluate_model(train([run for run in runs if run is not test], settings), [test])


@pytest.mark.parametrize(
    ("name", "auc", "right", "total"),
    [("p300-guger", 0.82, 20, 30), ("p300-wadsworth", 0.90, 16, 18)],
)
def test_p300(data, name, auc, right, total):
    results = list(leave_one_run_out(data / name, ErpSettings(folds=2)))
    assert np.mean([result["auc"] for result in results]) >= auc
    assert sum(result["n_selections"] for result in results) == total
    assert sum(result["correct_by_repetition"][14] for result in results) >= right


@pytest.mark.parametrize(
    ("name", "window", "accuracy", "total"),
    [("ssvep-exo", (2, 4), 0.89, 288), ("ssvep-openvep", (0.14, 1.14), 0.5, 64)],
)
def test_ssvep(data, name, window, accuracy, total):
    # Each fold of the 32 keys takes long. The benchmark has them all.
    folds = leave_one_run_out(data / name, SsvepSettings(window=window))
    results = list(islice(folds, 1) if name == "ssvep-openvep" else folds)
    assert sum(result["n_trials"] - result["n_unscored"] for result in results) == total
    assert sum(result["accuracy"] * result["n_trials"] for result in results) / total >= accuracy


@pytest.mark.parametrize(
    ("name", "decoder", "accuracy"),
    [
        ("imagery-left-right", "auto", 0.75),
        ("imagery-hands-feet", "auto", 0.95),
        ("imagery-left-right", "csp-lda", 0.528),
        ("imagery-hands-feet", "csp-lda", 0.906),
    ],
)
def test_imagery(data, name, decoder, accuracy):
    results = list(leave_one_run_out(data / name, ImagerySettings(name=decoder)))
    assert [result["n_trials"] for result in results] == [15] * 3
    assert np.mean([result["accuracy"] for result in results]) >= accuracy


def test_cvep_of_one_person_with_and_without_calibration(data, tmp_path):
    *known, new = sorted((data / "cvep-thielen").glob("sub-03*_eeg.fif"))
    psybci_json("calibrate", *known, "--family", "cvep", "--window", 0, 1.05, "-o", tmp_path / "m")
    assert psybci_json("evaluate", tmp_path / "m", new)["accuracy"] >= 0.85
    found = psybci_json("evaluate", "--no-calibration", *known[:2], "--family", "cvep")
    assert found["predicted"][20:] == found["targets"][20:]


def test_p300_with_no_calibration(data):
    files = sorted((data / "p300-guger").glob("*_eeg.fif"))
    found = (psybci_json("evaluate", "--no-calibration", *files[n : n + 2]) for n in (0, 2, 4))
    assert sum(each["n_correct"] for each in found) >= 26
