import numpy as np
import pytest
from support import QUICK, plan_for, psybci_json

from psybci.calibration.folds import split_trials
from psybci.calibration.training import train
from psybci.calibration.trials import Trials
from psybci.core.events import Marker
from psybci.sessions.running import perform_run


def trials(labels, step_s):
    markers = [Marker("event", n * step_s) for n in range(len(labels))]
    return Trials(
        np.zeros((len(labels), 1, 2)), np.array(labels), markers, np.zeros(len(labels), int)
    )


def test_no_fold_trains_on_samples_near_those_that_it_tests():
    split = split_trials(trials(np.random.default_rng(0).integers(2, size=200), 0.33), (0, 1.4))
    assert not split.leak and sorted(np.concatenate([t for _, t in split.folds])) == [*range(200)]
    for train_rows, test in split.folds:
        assert 0.33 * np.abs(train_rows[:, None] - test).min() >= 1.4 + 0.5


def test_a_block_stays_in_one_fold_and_few_blocks_claim_nothing():
    labels = np.repeat([0, 1, 1, 0], 10)
    labels = np.r_[labels, 1 - labels[:10]]
    split = split_trials(trials(labels, 5), (0, 3))
    assert all(len(test) % 10 == 0 for _, test in split.folds)
    found = split.findings(np.eye(2)[labels], labels, np.arange(50))
    assert not found["above_chance"] and "only 4 independent" in found["untestable"]


@pytest.mark.slow
def test_drift_between_two_blocks_is_not_a_response(tmp_path):
    blocks = ("simulator.drift=0.1", "calibration.order=blocks", "calibration.trials=20")
    plan = plan_for(tmp_path, *QUICK, *blocks, protocol="graz2000", source="sim:none")
    found = train([perform_run(plan).recording()], plan.protocol.decoder).diagnostics
    assert found.verdict().startswith("Nothing can be claimed")
    assert found.to_json()["accuracy"] is None


def test_overlapping_windows_of_noise_do_not_work(data, tmp_path):
    if not (case := data.parent / "cases" / "overlap-leak-ssvep").is_dir():
        pytest.skip("the case is not beside the recordings")
    found = psybci_json("calibrate", case / "noise1_eeg.edf", "-o", tmp_path / "m")
    assert not found["above_chance"] and "works" not in found["verdict"]
