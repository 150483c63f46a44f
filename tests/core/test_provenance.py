import json
import shutil
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from support import QUICK, plan_for, psybci

from psybci import api
from psybci.acquisition.files import read_eeg_file
from psybci.core.recording import UNKNOWN
from psybci.sessions.running import perform_run


@pytest.fixture(scope="module")
def exported(calibration_run, tmp_path_factory):
    bids = tmp_path_factory.mktemp("bids")
    return Path(api.export_bids(calibration_run.folder, bids)["files"][0])


def test_an_export_and_its_import_are_known_as_their_run(
    calibration_run, exported, model_path, tmp_path
):
    imported = api.import_recording(exported, tmp_path)["recording"]
    for copy in (exported, imported):
        assert api.evaluate(model_path, copy)["seen_in_training"]
        done = psybci("calibrate", calibration_run.folder, copy, "-o", tmp_path / "m")
        assert done.returncode == 2 and "same EEG" in done.stderr
    assert read_eeg_file(Path(imported)).origin.subject == "s1"


def test_another_programs_copy_is_known_by_its_samples(exported, model_path, tmp_path):
    raw = mne.io.read_raw(exported, preload=True, verbose="error")
    raw.reorder_channels(raw.ch_names[::-1]).crop(0, 150)
    raw.export(tmp_path / "copy_eeg.edf", physical_range="channelwise", verbose="error")
    shutil.copy(next(exported.parent.glob("*events.tsv")), tmp_path / "copy_events.tsv")
    assert api.evaluate(model_path, tmp_path / "copy_eeg.edf")["seen_in_training"]


def test_other_eeg_is_not_taken_for_it(model, online_run, recording):
    assert not model.has_seen(replace(online_run.recording(), origin=UNKNOWN))
    flat = replace(recording, data=np.zeros_like(recording.data), origin=UNKNOWN)
    assert not replace(flat, data=flat.data + 1e-3).is_from(flat.identified())


def test_a_part_of_a_run_keeps_its_person_and_not_its_identity(exported, tmp_path):
    raw = mne.io.read_raw(api.import_recording(exported, tmp_path)["recording"], verbose="error")
    raw.crop(60).save(tmp_path / "part_raw.fif", verbose="error")
    part = read_eeg_file(tmp_path / "part_raw.fif")
    assert part.origin.subject == "s1" and not part.is_from(read_eeg_file(exported).identified())


@pytest.mark.parametrize("protocol", ["graz2000", "wolpaw1994"])
def test_an_imagery_export_calibrates_as_its_run_does(protocol, tmp_path):
    run = perform_run(plan_for(tmp_path, *QUICK, "calibration.trials=5", protocol=protocol))
    (file,) = api.export_bids(run.folder, tmp_path / "bids")["files"]
    ours, theirs = (api.calibrate(each, tmp_path / "m") for each in (run.folder, file))
    assert all(ours[key] == theirs[key] for key in ("classes", "decoder", "n_trials"))
    # psybci 0.1 exported no origin.
    sidecar = Path(file).with_suffix(".json")
    sidecar.write_text(json.dumps({"TaskName": protocol}))
    plain = api.calibrate(file, tmp_path / "m", family="imagery")
    assert plain["classes"] == sorted(ours["classes"])
