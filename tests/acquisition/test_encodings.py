"""Text that a device wrote is UTF-8, or in the encoding that its header or the user names."""

import numpy as np
import pytest
from eeg_files import edf
from support import psybci

from psybci import api
from psybci.errors import PsybciError

NAME = "Łódź"
UV = np.random.default_rng(0).normal(0, 5, (6000, 1))
SIGNALS = {"Cz": UV[:, 0]}


def write_edf(folder, encoding):
    return edf(folder / "a.edf", SIGNALS, notes=[(1, NAME)], encoding=encoding)


def write_paused_edf(folder, encoding):
    starts = [*range(30), *range(40, 70)]
    return edf(folder / "a.edf", SIGNALS, notes=[(1, NAME)], starts=starts, encoding=encoding)


def write_events_table(folder, encoding):
    (folder / "a_events.tsv").write_text(f"onset\ttrial_type\n1\t{NAME}\n", encoding)
    return edf(folder / "a.edf", SIGNALS)


def write_channels_table(folder, encoding):
    (folder / "a_channels.tsv").write_text(f"name\tdescription\nCz\t{NAME}\n", encoding)
    return write_edf(folder, "cp1250" if encoding == "cp1250" else "utf-8")


def write_sample_table(folder, encoding):
    rows = [f"{n / 100},{UV[n, 0]:.2f},{NAME if n == 100 else ''}\n" for n in range(300)]
    (folder / "a.csv").write_text("time,Cz,marker\n" + "".join(rows), encoding)
    return folder / "a.csv"


def write_brainvision(folder, encoding, codepage="", name=NAME):
    common = "[Common Infos]\n" + (f"Codepage={codepage}\n" if codepage else "")
    (folder / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}DataFile=a.eeg\n"
        "MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=1\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=Cz,,1,µV\n",
        encoding,
    )
    (folder / "a.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}"
        f"[Marker Infos]\nMk1=Comment,{name},101,1,0\n",
        encoding,
    )
    UV[:, 0].astype("<f4").tofile(folder / "a.eeg")
    return folder / "a.vhdr"


@pytest.mark.parametrize(
    ("write", "encoding"),
    [
        (write_edf, "cp1250"),
        (write_paused_edf, "cp1250"),
        (write_events_table, "cp1250"),
        (write_events_table, "utf-16"),
        (write_channels_table, "utf-16-le"),
        (write_sample_table, "cp1250"),
        (write_sample_table, "utf-16"),
        (write_brainvision, "cp1250"),
    ],
)
def test_another_encoding_is_refused_until_it_is_named(write, encoding, tmp_path):
    file = write(tmp_path, encoding)
    with pytest.raises(PsybciError, match=r"not UTF-8 text.*--encoding"):
        api.inspect(file)
    imported = api.import_recording(file, tmp_path / "out", encoding=encoding)
    (name,) = set(api.inspect(imported["recording"])["events"]) - {"BAD_gap"}
    assert name.removeprefix("Comment/") == NAME


@pytest.mark.parametrize(
    ("saved", "codepage", "named", "name"),
    [
        ("cp1252", "ANSI", "", "Œuf"),
        ("cp1250", "ANSI", "cp1250", NAME),
        ("cp1250", "Windows-1250", "", NAME),
        ("utf-8", "UTF-8", "cp1251", NAME),
        ("utf-8", "UTF-8", "", "目标 50%41"),
    ],
)
def test_brainvision_is_read_in_its_own_codepage(saved, codepage, named, name, tmp_path):
    raw = api.read_raw(write_brainvision(tmp_path, saved, codepage, name), encoding=named)
    assert list(raw.annotations.description) == [f"Comment/{name}"]
    np.testing.assert_allclose(raw.get_data()[0], 1e-6 * UV[:, 0], atol=1e-11)


def test_brainvision_that_is_not_in_its_own_codepage_is_refused(tmp_path):
    with pytest.raises(PsybciError, match=r"a.vhdr is not UTF-8 text.*Codepage=UTF-8"):
        api.inspect(write_brainvision(tmp_path, "cp1250", "UTF-8"))


def test_the_command_line_checks_the_name_even_if_no_text_is_read(tmp_path):
    done = psybci("inspect", edf(tmp_path / "a.edf", SIGNALS), "--encoding", "polish")
    assert done.returncode == 2 and "no text encoding 'polish'" in done.stderr
