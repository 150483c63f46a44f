"""An XDF file with psybci's own markers, away from its run's folder."""

import shutil
from dataclasses import replace

import pytest
from eeg_files import xdf
from support import plan_for

from psybci import api
from psybci.acquisition.files import read_eeg_file
from psybci.sessions.running import perform_run
from psybci.storage.register.person import XDF_FILE


def record_as_labrecorder(path, run, *marker_streams, first_sample=0):
    """The run's EEG in a file of another writer, with those lists of markers as psybci's."""
    layout, eeg = run.manifest.rig.eeg, run.eeg
    stamps, samples = eeg.stamps[first_sample:], eeg.samples[first_sample:]
    streams = [(layout.stream, "EEG", layout.sfreq, layout.all_names, stamps, samples)]
    for markers in marker_streams:
        times, rows = [m.time for m in markers], [[m.to_json()] for m in markers]
        streams.append(("psybci-markers", "Markers", 0, [], times, rows))
    return xdf(path, *streams)


def without_setup(markers):
    return [replace(m, data={k: v for k, v in m.data.items() if k != "setup"}) for m in markers]


def assert_same_training(found, expected):
    for key in ("decoder", "channels", "n_trials", "n_targets", "n_selections"):
        assert found[key] == expected[key]
    assert found["auc"] == pytest.approx(expected["auc"], abs=0.005)


@pytest.fixture(scope="module")
def from_folder(calibration_run, tmp_path_factory):
    return api.calibrate(calibration_run.folder, tmp_path_factory.mktemp("own") / "model.json")


def test_a_copy_of_the_recording_trains_as_its_folder_does(calibration_run, from_folder, tmp_path):
    found = api.calibrate(shutil.copy(calibration_run.folder / XDF_FILE, tmp_path), tmp_path / "m")
    assert_same_training(found, from_folder)
    assert found["warnings"] == []


def test_a_later_run_whose_eeg_was_not_recorded_is_left_out(calibration_run, from_folder, tmp_path):
    markers = without_setup(calibration_run.markers)
    later = [replace(marker, time=marker.time + 1000) for marker in markers]
    file = record_as_labrecorder(tmp_path / "a.xdf", calibration_run, [*markers, *later])
    found = api.calibrate(file, tmp_path / "m")
    assert_same_training(found, from_folder)
    assert "do not tell their run's lag" in found["warnings"][0]


def test_the_first_marker_brings_the_runs_settings_and_names_nobody(tmp_path):
    own = (
        "lag_s=0.1",
        "amplifier.reference=average",
        "decoder.name=xdawn-lda",
        "window=[0.1, 0.6]",
    )
    run = perform_run(plan_for(tmp_path, "calibration.text=AB", *own, subject="ada"))
    expected = api.calibrate(run.folder, tmp_path / "m")
    copy = shutil.copy(run.folder / XDF_FILE, tmp_path)
    assert api.calibrate(copy, tmp_path / "m") == expected
    file = record_as_labrecorder(tmp_path / "a.xdf", run, run.markers)
    assert_same_training(api.calibrate(file, tmp_path / "m"), expected)
    assert run.manifest.id == read_eeg_file(file).origin.run
    assert '"ada"' not in run.markers[0].to_json() and "rowcol" not in run.markers[0].to_json()


def test_the_runs_of_two_processes_share_no_selection(calibration_run, tmp_path):
    first = [marker for marker in calibration_run.markers if marker.data.get("selection") == 0]
    second = [replace(marker, time=marker.time + 20) for marker in first]
    got = read_eeg_file(record_as_labrecorder(tmp_path / "a.xdf", calibration_run, first, second))
    assert len({marker.data["selection"] for marker in got.markers}) == 2
    assert "the trials of 2 runs" in " ".join(got.warnings)


def test_a_run_that_began_before_the_eeg_still_tells_its_task(calibration_run, tmp_path):
    markers = calibration_run.markers
    file = record_as_labrecorder(tmp_path / "a.xdf", calibration_run, markers, first_sample=5000)
    opening, *others = read_eeg_file(file).markers
    assert opening.name == "run_start" and opening.time < 0
    assert min(marker.time for marker in others) > -0.01
