import numpy as np
import pytest
import pyxdf

from psybci.acquisition.headers import Channel, Header, make_marker_header
from psybci.acquisition.lsl.xdf import XdfWriter, mark_as_lossy, read_xdf

SAMPLES = np.arange(600).reshape(300, 2) % 100
STAMPS = 10 + np.arange(300) / 100


def write(path, format="float32"):
    writer = XdfWriter(path)
    writer.add_stream(
        1, Header("a <&> b", "EEG", (Channel("Cz"), Channel("Pz")), 100, format).to_xml()
    )
    writer.add_stream(2, make_marker_header().to_xml())
    writer.add_text(2, "⌫" * 100, 10.5)
    writer.add_clock_offset(1, 10.0, 0.25)
    for start in range(0, 300, 100):
        writer.add_samples(1, SAMPLES[start : start + 100], STAMPS[start : start + 100])
        writer.sync()
    return writer


@pytest.mark.parametrize("format", ["float32", "double64", "int8", "int16", "int32", "int64"])
def test_pyxdf_reads_what_was_written(format, tmp_path):
    write(tmp_path / "a.xdf", format).close()
    (eeg, markers), _ = pyxdf.load_xdf(tmp_path / "a.xdf")
    np.testing.assert_array_equal(eeg["time_series"], SAMPLES)
    np.testing.assert_allclose(eeg["time_stamps"], STAMPS + 0.25)
    assert eeg["info"]["name"] == ["a <&> b"] and eeg["footer"]["info"]["sample_count"] == ["300"]
    assert markers["time_series"] == [["⌫" * 100]]


def test_a_file_cut_anywhere_gives_only_true_samples(tmp_path):
    writer = write(tmp_path / "a.xdf")
    content = (tmp_path / "a.xdf").read_bytes()
    writer.close()
    lengths = set()
    for cut in [*range(0, 3000, 37), 1, 2]:
        (tmp_path / "cut.xdf").write_bytes(content[: len(content) - cut])
        samples = read_xdf(tmp_path / "cut.xdf", [1])[1]["time_series"]
        np.testing.assert_array_equal(samples, SAMPLES[: len(samples)])
        lengths.add(len(samples))
    assert lengths == {100, 200, 300}


def test_a_file_is_never_overwritten(tmp_path):
    write(tmp_path / "a.xdf").close()
    with pytest.raises(FileExistsError):
        XdfWriter(tmp_path / "a.xdf")


def test_other_programs_keep_the_times_around_a_loss(tmp_path):
    header, writer = (
        Header("a", "EEG", (Channel("Cz"),), 250, "float32"),
        XdfWriter(tmp_path / "a.xdf"),
    )
    stamps = np.r_[:2500, 2550:5000] / 250
    writer.add_stream(1, mark_as_lossy(header.to_xml()))
    writer.add_samples(1, np.zeros((len(stamps), 1)), stamps)
    writer.close()
    assert np.allclose(pyxdf.load_xdf(tmp_path / "a.xdf")[0][0]["time_stamps"], stamps)
