import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import CHANNELS, Amplifier, psybci, psybci_process

from psybci import api
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.lsl.xdf import XdfWriter
from psybci.storage.run import Run

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.slow
def test_a_labs_paradigm_and_decoder_get_everything_else(tmp_path, monkeypatch):
    result = api.session(
        EXAMPLES / "yes_no.toml",
        source="sim:strong",
        display="none",
        out=tmp_path,
        seed=1,
        settings={"questions": 6},
    )
    (online,) = result["online"]
    assert result["score"]["accuracy"] == 1 and result["score"]["n_selections"] == 6
    assert api.replay(online)["identical"] and Path(online, "frames.tsv").exists()
    monkeypatch.setenv("PSYBCI_PLUGINS", "")
    assert "add --plugin FILE" in psybci("replay", online).stderr
    # Without its plugin, that visit is left out of the folder's report, and the others are not.
    brief = {"calibration.text": "ABC", "calibration.repetitions": 3}
    api.run("p300-rowcol", display="none", out=tmp_path, settings=brief)
    done = psybci("report", tmp_path)
    assert done.returncode == 0 and "Left out" in done.stderr
    assert "p300-rowcol" in (tmp_path / "report.html").read_text(encoding="utf-8")
    # An installed package names its plugin by an entry point.
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[psybci.plugins]\nridge = ridge\n")
    installed = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, EXAMPLES)))}
    # An embedded Python takes no PYTHONPATH.
    assert psybci_process("replay", online, env=installed).returncode == 0 or sys.flags.isolated


@pytest.mark.usefixtures("screen")
def test_a_builder_experiments_markers_calibrate(tmp_path):
    with (
        Amplifier() as amplifier,
        subprocess.Popen([sys.executable, EXAMPLES / "builder_markers.py"]) as experiment,
    ):
        eeg = lsl.Inlet(lsl.find_eeg(amplifier.name))
        markers, xdf = lsl.Inlet(lsl.find_own("builder-markers", 60)), XdfWriter(tmp_path / "a.xdf")
        for number, inlet in enumerate((eeg, markers)):
            xdf.add_stream(number, inlet.xml)
            xdf.add_clock_offset(number, *inlet.clock_offset())
        n_seen = 0
        while n_seen < 60:
            for text, stamp in markers.drain_text():
                xdf.add_text(1, text, stamp)
                n_seen += 1
            time.sleep(0.05)
        assert experiment.wait(60) == 0
        xdf.add_samples(0, *eeg.drain())
        xdf.close()
    found = api.calibrate(tmp_path / "a.xdf", tmp_path / "m", decoder="toeplitz-lda")
    assert (found["n_trials"], found["n_targets"], found["channels"]) == (60, 15, [*CHANNELS])


@pytest.mark.slow
def test_the_rsvp_speller_types_with_a_prior(tmp_path):
    brief = {"calibration_text": "ABCDEF", "refresh_hz": 40}
    visit = api.session(
        EXAMPLES / "rsvp_speller.toml",
        source="sim:strong",
        display="none",
        out=tmp_path,
        seed=1,
        settings=brief,
    )
    assert visit["score"]["typed"] == "HELLO" and api.replay(visit["online"][0])["identical"]
    assert Run(Path(visit["online"][0])).named("prior")[1].data["prior"]["E"] > 0.2
