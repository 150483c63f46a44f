"""A recorder outside psybci, started once, keeps a whole visit, and its file gives the runs."""

import contextlib
import json
import logging
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pylsl
import pytest
from forking import children_forked
from support import BRISK, QUICK, calibrated, plan_for, scores

from psybci import api
from psybci.acquisition.lsl.outlets import shared_outlets
from psybci.acquisition.lsl.transport import find_own
from psybci.acquisition.lsl.xdf import XdfWriter
from psybci.acquisition.simulator.stream import SimulatedFeed
from psybci.core.events import Control, Marker
from psybci.core.progress import silent
from psybci.errors import PsybciError
from psybci.sessions.equipment.control_process import ControlSender
from psybci.sessions.running import perform_run
from psybci.sessions.session import Session
from psybci.sessions.sources import Source
from psybci.sessions.streams import WAITING, VisitStreams
from psybci.storage.manifest import Manifest
from psybci.storage.run import Run
from psybci.storage.run_log import outline_manifest

WAIT = "lsl.wait_for_recorder=true"


class OutsideRecorder(logging.Handler):
    """Plain inlets that recover, as LabRecorder's do. They are opened once, when psybci asks."""

    def __init__(self):
        super().__init__()
        self.inlets = {}
        self.operator = threading.Thread(target=self._tick_all)

    def emit(self, record):
        if record.getMessage() == WAITING:
            self.operator.start()

    def _tick_all(self):
        own = shared_outlets().markers_id.rpartition("-")[2]
        found = pylsl.resolve_streams(1.0)
        # psybci goes on once the markers are read, so they come last.
        for info in sorted(found, key=lambda info: info.type() == "Markers"):
            if info.source_id().endswith(own) or info.name() == "psybci-brainflow":
                self.inlets[info.name()] = inlet = pylsl.StreamInlet(info, recover=True)
                inlet.info(10)
                inlet.open_stream(10)

    def streams(self):
        """By name: the header, the samples and their stamps."""
        return {
            name: (inlet.info().as_xml(), *inlet.pull_chunk(0.0, 100_000))
            for name, inlet in self.inlets.items()
        }


def write_xdf(path, streams):
    with contextlib.closing(XdfWriter(path)) as xdf:
        for number, (xml, rows, stamps) in enumerate(streams.values(), 1):
            xdf.add_stream(number, xml)
            if rows and isinstance(rows[0][0], str):
                for (text,), stamp in zip(rows, stamps, strict=True):
                    xdf.add_text(number, text, stamp)
            else:
                xdf.add_samples(number, np.array(rows), np.array(stamps))
    return path


def record_visit(out):
    """A visit's runs, and what the outside recorder got."""
    short = ("flash_s=0.034", "gap_s=0.034", "calibration.text=AB", "calibration.repetitions=2")
    short += ("online.repetitions=1", "correct_errors=false", "decoder.name=toeplitz-lda")
    plan = plan_for(
        out, *BRISK, *short, WAIT, source="brainflow:synthetic", text="A", subject="ada"
    )
    visit, outside = Session(silent, lambda text: None), OutsideRecorder()
    visit.write_report = lambda: None
    logging.getLogger("psybci").addHandler(outside)
    try:
        visit.conduct(plan)
    finally:
        logging.getLogger("psybci").removeHandler(outside)
    return [*visit.calibration, *visit.online], outside.streams()


def imported(folder, streams, **options):
    folder.mkdir(exist_ok=True)
    return api.import_recording(write_xdf(folder / "all.xdf", streams), folder / "runs", **options)


def without(result, *keys):
    return {key: value for key, value in result.items() if key not in keys}


def check_no_sample_of_any_run_is_lost(recorded):
    runs, streams = recorded
    names = ("brainflow", "markers", "flips", "commands", "log")
    assert set(streams) == {f"psybci-{name}" for name in names} and len(runs) == 2
    _, rows, stamps = streams["psybci-brainflow"]
    for run in runs:
        kept = np.isin(stamps, run.eeg.stamps)
        np.testing.assert_array_equal(np.array(rows)[kept], run.eeg.samples)
    assert streams["psybci-markers"][2] == [m.time for run in runs for m in run.markers]
    assert streams["psybci-flips"][2] == [time for run in runs for time in run.flip_times]


def check_the_log_names_neither_the_person_nor_the_protocol(recorded):
    told = " ".join(text for (text,) in recorded[1]["psybci-log"][1])
    assert recorded[0][1].manifest.id in told and '"ada"' not in told and "rowcol" not in told


def check_its_file_gives_the_results_of_the_run_folders(recorded, tmp_path):
    (calibration, online), streams = recorded
    found = imported(tmp_path, streams)
    assert found["warnings"] == [] and found["runs"] == found["calibration"] + found["online"]
    for run, made in zip(recorded[0], map(Path, found["runs"]), strict=True):
        assert (made / "events.tsv").read_text() == (run.folder / "events.tsv").read_text()
        np.testing.assert_array_equal(Run(made).recording().data, run.recording().data)
    expected = api.calibrate(calibration.folder, model := tmp_path / "model.json")
    assert api.calibrate(found["calibration"], model) == expected
    assert without(api.score(found["online"]), "run") == without(api.score(online.folder), "run")
    again = api.replay(found["online"][0], model)
    assert again["identical"] and again["decisions"] == [d.symbol for d in online.decisions]
    direct = api.calibrate(tmp_path / "all.xdf", model)
    assert direct["n_trials"] == expected["n_trials"] == 48
    with pytest.raises(PsybciError, match="holds participants already"):
        api.import_recording(tmp_path / "all.xdf", tmp_path / "runs")


def check_what_the_file_lacks_is_told(recorded, tmp_path):
    (calibration, online), streams = recorded

    def since(time):
        return {
            name: (xml, rows[(n := np.searchsorted(stamps, time)) :], stamps[n:])
            for name, (xml, rows, stamps) in streams.items()
        }

    late = imported(tmp_path / "late", since(calibration.markers[5].time))
    assert late["runs"] == late["online"] and "Run 1 of 2 is left out" in late["warnings"][0]
    assert imported(tmp_path / "later", since(online.markers[3].time))["recording"].endswith(".fif")
    xml, rows, stamps = streams["psybci-brainflow"]
    n, n_stored = stamps.index(online.eeg.stamps[100]), len(online.eeg.stamps)
    lossy = {"psybci-brainflow": (xml, rows[:n] + rows[n + 3 :], stamps[:n] + stamps[n + 3 :])}
    (warning,) = imported(tmp_path / "lossy", streams | lossy)["warnings"]
    assert f"{n_stored - 3} samples where psybci stored {n_stored}" in warning


def check_free_writing_that_was_sent_is_imported_only_if_asked(recorded, tmp_path):
    (_, online), streams = recorded
    xml, rows, stamps = streams["psybci-markers"]
    n = stamps.index(online.markers[0].time)
    opening = [json.dumps(json.loads(rows[n][0]) | {"mode": "free"})]
    free = streams | {"psybci-markers": (xml, [*rows[:n], opening, *rows[n + 1 :]], stamps)}
    found = imported(tmp_path / "a", free)
    assert found["runs"] == found["calibration"] and "--with-text" in found["warnings"][0]
    assert imported(tmp_path / "b", free, with_text=True)["online"]


@pytest.mark.live
@children_forked()
def test_a_recorder_that_is_started_once_keeps_the_whole_visit(tmp_path, monkeypatch):
    monkeypatch.setattr("psybci.sessions.session.CHECK_S", 0.5)
    recorded = record_visit(tmp_path / "lab")
    check_no_sample_of_any_run_is_lost(recorded)
    check_the_log_names_neither_the_person_nor_the_protocol(recorded)
    check_its_file_gives_the_results_of_the_run_folders(recorded, tmp_path)
    check_what_the_file_lacks_is_told(recorded, tmp_path)
    check_free_writing_that_was_sent_is_imported_only_if_asked(recorded, tmp_path)


@pytest.mark.live
def test_the_control_stream_is_there_before_the_first_run_and_outlasts_each(tmp_path):
    # Its calibration has no cursor, and one axis.
    plan = plan_for(tmp_path, protocol="schalk2008", source="sim", display="paced")
    plan = replace(plan, source=Source.parse("lsl"))
    with contextlib.closing(VisitStreams(plan)) as streams:
        streams.open_all(lambda: False)
        inlet = pylsl.StreamInlet(find_own(shared_outlets().id_for("psybci-control", ("x", "y"))))
        inlet.open_stream(10)
        for value in (1.0, 2.0):
            streams.open_control(("x", "y"))
            sender = ControlSender(("x", "y"), streams.control.pipe)
            sender.on_marker(Marker("trial", 0.0, {"selection": 0}))
            sender.send(Control(0, 0, value, (value, -value)))
    # The last zeros stop a device whose run was killed.
    assert [inlet.pull_sample(10)[0] for _ in range(3)] == [[1, -1], [2, -2], [0, 0]]


def test_the_simulator_goes_on_from_run_to_run_without_a_gap_and_with_each_runs_noise(tmp_path):
    first = plan_for(tmp_path).simulation()
    feed, second = SimulatedFeed(first, ""), replace(first, seed=(7,))
    before = feed.read(now := pylsl.local_clock() + 1)[1]
    feed.begin(second, "")
    samples, stamps = feed.read(now + 1)
    np.testing.assert_allclose(np.diff(np.r_[before, stamps]), 1 / first.settings.sfreq, atol=1e-6)
    np.testing.assert_allclose(samples, second.participant(stamps[0]).read(now + 1)[0], atol=1e-3)


@pytest.mark.parametrize(
    ("protocol", "setting"),
    [
        ("p300-rowcol", "online.text=AB"),
        ("talk-board", "mode=copy"),
        pytest.param("kubler1999", "text=A", marks=pytest.mark.replication),
    ],
)
def test_the_log_has_all_of_a_manifest_that_a_score_needs(protocol, setting, tmp_path):
    plan = plan_for(tmp_path, *QUICK, setting, protocol=protocol)
    run = perform_run(calibrated(plan))
    assert "I love you" not in json.dumps(outline_manifest(run.manifest))
    run.manifest.protocol.lsl["wait_for_recorder"] = True
    assert ("I love you" in json.dumps(outline_manifest(run.manifest))) == (
        protocol == "talk-board"
    )
    expected = scores(run)
    run.manifest = Manifest(**outline_manifest(run.manifest))
    assert scores(run) == expected and expected["n_selections"]


def test_virtual_time_cannot_wait_for_a_recorder(tmp_path):
    with pytest.raises(PsybciError, match="sends nothing on LSL"):
        Session(silent, print).conduct(plan_for(tmp_path, WAIT))
    assert not list(tmp_path.iterdir())
