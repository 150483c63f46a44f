"""Impedances and scales as makers' apps put them on LSL, from the stream to the export."""

import contextlib
import shutil
import threading
import time
import uuid
from dataclasses import replace
from datetime import datetime

import mne_bids
import numpy as np
import pylsl
import pytest
from eeg_files import xdf
from forking import children_forked
from imitations import APPS, UNICORN_SITES, Device, ImpedanceStream
from support import BRISK, bids_errors, plan_for, psybci, psybci_json, read_tsv

from psybci.acquisition.devices.amplifier import Amplifier
from psybci.acquisition.files import read_eeg_file
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.lsl.xdf import XdfWriter
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.streams.layout import EegLayout
from psybci.analysis.bids import export_bids
from psybci.core.options import ReadOptions
from psybci.core.progress import silent
from psybci.errors import PsybciError
from psybci.sessions.equipment.monitoring import Monitor
from psybci.sessions.running import perform_run
from psybci.storage.run import EEG, Run

KOHM = dict(zip(UNICORN_SITES, (5.5, 12, 3, 140, 7, 8, 9, 10), strict=True))


@contextlib.contextmanager
def connected(channels, values, format="float32", maker="", **settings):
    """An amplifier whose app describes each channel by these tags, and sends these values."""
    info = pylsl.StreamInfo("a", "EEG", len(channels), 250, format, key := uuid.uuid4().hex)
    info.desc().append_child("acquisition").append_child_value("manufacturer", maker)
    parent, stop = info.desc().append_child("channels"), threading.Event()
    for tags in channels:
        node = parent.append_child("channel")
        for tag, text in tags.items():
            node.append_child_value(tag, text)
    outlet = pylsl.StreamOutlet(info)

    def send():
        while not stop.wait(0.02):
            outlet.push_chunk([values] * 5)

    (thread := threading.Thread(target=send)).start()
    try:
        found = Amplifier(lsl.find_own(key), AmplifierSettings(**settings))
        with contextlib.closing(Monitor(found, 50)) as monitor:
            yield monitor
    finally:
        stop.set()
        thread.join()


@pytest.mark.live
def test_brainamps_raw_counts_and_the_impedances_of_a_header_are_read():
    tags = {"unit": "microvolts", "scaling_factor": "0.100000"}
    channels = [
        {"label": "C3", "impedance": "4.5"} | tags,
        {"label": "C4", "impedance": "0"} | tags,
    ]
    with connected(channels, [250, -70], "int16", ch_names=["P3", "P4"]) as monitor:
        np.testing.assert_allclose(monitor.volts[:, -1], [25e-6, -7e-6])
        assert monitor.quality().impedances.kohm == {"P3": 4.5}


@pytest.mark.parametrize(
    ("tag", "format", "microvolts"),
    # An app for Emotiv gives the size of a count beside microvolts.
    [
        ("scaling_factor", "int32", 10),
        ("conversion", "int32", 10),
        ("scaling_factor", "float32", 100),
    ],
)
def test_a_scale_in_an_xdf_file_applies_to_whole_numbers(tag, format, microvolts, tmp_path):
    rows = np.full((500, 2), 100, format).view("<f4")
    stream = ("a", "EEG", 250, ["C3", "C4"], np.arange(500) / 250, rows)
    file = xdf(tmp_path / "a.xdf", stream, channel_type=f"EEG</type><{tag}>0,1</{tag}><type>")
    file.write_bytes(
        file.read_bytes().replace(
            b">float32</channel_format>", f">{format}</channel_format>".encode().ljust(25)
        )
    )
    read = read_eeg_file(file, ReadOptions(needs_events=False))
    np.testing.assert_allclose(1e6 * read.data, microvolts)


@pytest.mark.parametrize("had_scale", [False, True])
def test_a_stored_run_of_raw_counts_has_its_true_size(had_scale, calibration_run, tmp_path):
    run = Run(shutil.copytree(calibration_run.folder, tmp_path / "run"))
    channels = tuple(Channel(name, "EEG", "microvolts") for name in ("C3", "C4"))
    header = Header("a", "EEG", channels, 250, "int16")
    scaled = replace(header, channels=tuple(replace(each, scale=0.1) for each in channels))
    older = replace(EegLayout.of(header), scaled=False)
    run.manifest.rig.eeg = EegLayout.of(scaled) if had_scale else older
    (run.folder / "recording.xdf").unlink()
    with contextlib.closing(XdfWriter(run.folder / "recording.xdf")) as file:
        xml = header.to_xml().replace("</unit>", "</unit><scaling_factor>0.1</scaling_factor>")
        file.add_stream(EEG, xml)
        file.add_samples(EEG, np.full((500, 2), 250, "int16"), np.arange(500) / 250)
    np.testing.assert_allclose(1e6 * run.recording().data, 25)


def test_a_scale_that_is_no_number_and_a_stream_of_impedances_are_refused():
    channel = Channel.read(lambda tag: {"label": "C3", "scaling_factor": "big"}.get(tag, ""))
    with pytest.raises(PsybciError, match="gives C3 a scale"):
        EegLayout.of(Header("a", "EEG", (channel,), 250, "int16"))
    with pytest.raises(PsybciError, match="it carries impedances"):
        EegLayout.of(Header("a", "Impeadance", (Channel("C3"),), 250, "float32"), labels=["Cz"])


@pytest.mark.live
def test_impedances_among_the_eeg_are_not_decoded():
    labels = {"Fz": "uV", "Cz": "uV", "Fz-Z": "Ohm", "Impedance Cz": "kOhms"}
    channels = [{"label": label, "type": "EEG", "unit": unit} for label, unit in labels.items()]
    with connected(channels, [1, 2, 5500, 12]) as monitor:
        assert monitor.layout.ch_names == ("Fz", "Cz")
        assert monitor.quality().impedances.kohm == {"Fz": 5.5, "Cz": 12}


@pytest.mark.live
def test_no_run_begins_while_an_egi_measures_and_another_caps_stream_is_not_taken(tmp_path):
    plan, channels = plan_for(tmp_path, source="lsl:a"), [{"label": "E1"}, {"label": "E2"}]
    with (
        ImpedanceStream({"E1": 40, "E2": 1000}) as stream,
        ImpedanceStream({"Fp1": 1, "Fp2": 2}),
        connected(channels, [1, 2], maker="Magstim EGI") as monitor,
    ):
        assert monitor.layout.impedances.kohm == {"E1": 40, "E2": 1000}
        with pytest.raises(PsybciError, match="Switch the impedance mode off"):
            plan.check_stream(monitor.layout)
        stream.values["E2"] = 30
        while monitor.quality().impedances.kohm["E2"] != 30:
            time.sleep(0.05)
            monitor.update()


@pytest.mark.live
@children_forked()
def test_impedances_and_one_humming_electrode_from_check_to_the_export(tmp_path):
    app = replace(APPS["actichamp"], hum_on=("C4",))
    sent = {f"{name}-Z": kohm for name, kohm in KOHM.items()} | {"GND": 2}
    brief = ("calibration.text=A", "calibration.repetitions=1")
    with Device(app), ImpedanceStream(sent, "Impeadance"):
        source = f"lsl:{app.name}"
        table = psybci("check", "--source", source, "--seconds", 1).stdout.splitlines()
        found = psybci_json("check", "--source", source, "--seconds", 1)
        run = Run(perform_run(plan_for(tmp_path, *BRISK, *brief, source=source)).folder)
    assert [fault.partition(";")[0] for fault in found["faults"]] == ["C4: mains"]
    assert table[2].endswith("kOhm") and table[6].split()[::4] == ["C4", "140.0"]
    assert table[-2].endswith("GND 2.0.")
    stored = run.manifest.rig.eeg.impedances
    assert stored.kohm == found["impedances"]["kohm"] == KOHM | {"GND": 2}
    before = datetime.fromisoformat(run.manifest.started) - datetime.fromisoformat(stored.measured)
    assert before.total_seconds() >= 0 and stored.measured >= found["impedances"]["measured"]
    (file,) = export_bids([run], tmp_path / "bids", silent, ["A"])
    (electrodes,) = file.parent.glob("*_electrodes.tsv")
    assert {row["name"]: float(row["impedance"]) for row in read_tsv(electrodes)} == stored.kohm
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(file), verbose="error")
    sizes = dict(zip(raw.ch_names, 1e6 * raw.get_data()[:, 250:].std(axis=1), strict=True))
    assert sizes.pop("C4") > 1000 and max(sizes.values()) < 60
    assert bids_errors(tmp_path / "bids") == []
