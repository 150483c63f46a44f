"""One check of each family on real EEG. benchmarks/real_*.py score every set and decoder."""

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


def leave_one_run_out(folder, settings, n_folds=None):
    """Return the evaluation of each run by its person's other runs, or of the first `n_folds`."""

    def evaluate_each():
        files = sorted(folder.glob("*_eeg.*"))
        for _, paths in groupby(files, key=lambda path: path.name.split("_")[0]):
            runs = [read_eeg_file(path) for path in paths]
            for test in runs:
                model = train([run for run in runs if run is not test], settings)
                yield evaluate_model(model, [test])

    return list(islice(evaluate_each(), n_folds))


def test_p300_is_level_with_pyriemann(data):
    """Its xDAWN and LDA get an AUC of 0.813 and 27 characters. Guessing gets one."""
    results = leave_one_run_out(data / "p300-guger", ErpSettings(folds=2))
    assert np.mean([result["auc"] for result in results]) >= 0.813
    assert sum(result["n_selections"] for result in results) == 30
    assert sum(result["correct_by_repetition"][14] for result in results) >= 26


def test_p300_of_64_channels(data):
    (result,) = leave_one_run_out(data / "p300-wadsworth", ErpSettings(folds=2), n_folds=1)
    assert result["auc"] >= 0.9
    assert result["correct_by_repetition"][14] == result["n_selections"] == 3


@pytest.mark.parametrize(
    ("name", "settings", "n_folds", "accuracy", "total"),
    [
        ("ssvep-exo", SsvepSettings(window=(2, 4)), 2, 0.85, 48),
        ("ssvep-openvep", SsvepSettings(), 1, 0.5, 64),
    ],
    ids=["3 free-running lights", "32 keys with phases"],
)
def test_ssvep(data, name, settings, n_folds, accuracy, total):
    results = leave_one_run_out(data / name, settings, n_folds)
    assert sum(result["n_trials"] - result["n_unscored"] for result in results) == total
    assert sum(result["accuracy"] * result["n_trials"] for result in results) / total >= accuracy


# A coin passes each of these less than three times in a thousand.
@pytest.mark.parametrize(
    ("name", "decoder", "n_folds", "accuracy"),
    [
        ("imagery-left-right", "auto", 3, 0.75),
        ("imagery-hands-feet", "auto", 1, 0.95),
        ("imagery-hands-feet", "csp-lda", 3, 0.95),
    ],
)
def test_imagery(data, name, decoder, n_folds, accuracy):
    results = leave_one_run_out(data / name, ImagerySettings(name=decoder), n_folds)
    assert [result["n_trials"] for result in results] == [15] * n_folds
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
