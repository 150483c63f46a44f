import json
import shutil
import struct
from pathlib import Path

import mne
import numpy as np
import pytest
from support import psybci, psybci_json

from psybci import api
from psybci.acquisition.files import read_eeg_file
from psybci.analysis.conversion import list_events
from psybci.core.options import ReadOptions
from psybci.errors import PsybciError


def test_bci2000_files_spell_their_text(data, tmp_path):
    imported = psybci_json("import", data / "formats" / "eeg3_1.dat", "-o", tmp_path)
    assert imported["n_events"] == 720 and imported["channels"][:2] == ["Fz", "Cz"]
    for recording in (data / "formats" / "eeg3_1.dat", imported["recording"]):
        psybci_json("calibrate", recording, "-o", tmp_path / "m")
        result = psybci_json("evaluate", tmp_path / "m", data / "formats" / "eeg3_2.dat")
        assert result["selected"] == result["targets"] == [*"6MK?"]
    assert 2e-6 < np.diff(read_eeg_file(data / "formats" / "eeg3_1.dat").data).std() < 3e-5


def test_every_other_sample_file_opens_or_is_refused_with_its_cause(data, tmp_path):
    for path in sorted((data / "formats").iterdir()):
        done = psybci("import", path, "-o", tmp_path / path.name, "--json")
        if path.name == "empty_streams.xdf":
            assert done.returncode == 2 and "has 0 EEG streams" in done.stderr
        else:
            assert done.returncode == 0, done.stderr
            raw = mne.io.read_raw(json.loads(done.stdout)["recording"], verbose="error")
            assert raw.n_times > 5


def test_a_files_own_markers_are_mapped(data, tmp_path):
    source = data / "imagery-left-right" / "sub-01_run-1_eeg.edf"
    bare = shutil.copy(source, tmp_path / "S001R04.edf")
    options = ("--family", "imagery", "--decoder", "bandpower-lda", "-o", tmp_path / "m")
    mapped = psybci_json("calibrate", bare, "--events", "t0=rest, T1=left,T2=right", *options)
    assert mapped == psybci_json("calibrate", source, *options)
    assert "It has: T0, T1, T2" in psybci("calibrate", bare, "--events", "S1=left", *options).stderr


@pytest.mark.parametrize("suffix", ["edf", "set", "vhdr"])
@pytest.mark.slow
def test_files_that_mne_writes_read_the_same(suffix, calibration_run, tmp_path):
    raw = api.read_raw(calibration_run.folder).crop(0, 60, include_tmax=False)
    raw.export(tmp_path / f"a.{suffix}", verbose="error")
    back = api.read_epochs(tmp_path / f"a.{suffix}", events={"target": "rare"})
    np.testing.assert_allclose(
        back["rare"].get_data()[0],
        api.read_epochs(calibration_run.folder)["target"].get_data()[0],
        atol=2e-7,
    )


def test_brainflow_text_reads_the_same_after_a_spreadsheet(tmp_path):
    def read(text):
        (tmp_path / "raw.csv").write_text(text, encoding="utf-8")
        return read_eeg_file(tmp_path / "raw.csv", ReadOptions(board="cyton")).data

    table = np.zeros((20, 24))
    table[:, 0], table[:, 1], table[9, 23] = range(20), -1.5, 2
    text = "".join("".join(f'"{value}";' for value in row) + "\n" for row in table)
    np.testing.assert_allclose(read(text.replace("-1.5", "\u22121,5")), 1e-6 * table[:, 1:9].T)
    with pytest.raises(PsybciError, match=r"sample 1: '1\.5-' is not a plain number"):
        read(text.replace("-1.5", "1.5-"))
    with pytest.raises(PsybciError, match="'-1,5' is not a plain number"):
        read(text.replace("-1.5", "-1,5").replace(";", ","))
    with pytest.raises(PsybciError, match="no samples"):
        read("")


def test_a_gdf_file_gives_its_samples_and_events(tmp_path):
    # No library here writes GDF, so this is version 1.25 byte by byte, with 4 records of 1 s.
    counts, n = np.random.default_rng(0).integers(-500, 500, (2, 400), dtype="<i2"), 2
    header = b"GDF 1.25".ljust(168) + b"2020010112000000" + struct.pack("<q", 256 * (n + 1))
    header += bytes(44) + struct.pack("<q3I", 4, 1, 1, n)
    header += b"C3".ljust(16) + b"C4".ljust(16) + b" " * 80 * n + b"uV".ljust(8) * n
    header += struct.pack("<4d4q", -100, -100, 100, 100, -1000, -1000, 1000, 1000)
    header += b" " * 80 * n + struct.pack("<4I", 100, 100, 3, 3) + bytes(32 * n)
    events = struct.pack("<4B3I2H", 1, 100, 0, 0, 2, 101, 251, 769, 770)
    records = counts.reshape(n, 4, 100).swapaxes(0, 1).tobytes()
    (tmp_path / "a.gdf").write_bytes(header + records + events)
    raw = api.read_raw(tmp_path / "a.gdf", events={"769": "left", "770": "right"})
    np.testing.assert_allclose(raw.get_data(), 1e-7 * counts, atol=1e-12)
    assert raw.ch_names == ["C3", "C4"] and raw.annotations.onset.tolist() == [1, 2.5]
    assert raw.annotations.description.tolist() == ["left", "right"]


def test_our_xdf_opens_as_labrecorders_would(calibration_run, tmp_path):
    got = read_eeg_file(Path(shutil.copy(calibration_run.folder / "recording.xdf", tmp_path)))
    assert got.simulated and list_events(got) == list_events(calibration_run.recording())
