"""Each kind of file that was misread, built here from its format's own rules."""

import json
import shlex
import sys
from itertools import cycle

import mne
import numpy as np
import pytest
from eeg_files import edf, xdf
from links import random_link
from support import psybci, psybci_json, read_tsv

from psybci import api
from psybci.acquisition.files import read_eeg_file
from psybci.acquisition.files.labels import decode_triggers, find_typos
from psybci.core.options import ReadOptions
from psybci.errors import PsybciError

NAMES = ["Fz", "Cz", "Pz", "Oz"]
ONSETS = np.arange(100, 5900, 90)
TARGET = np.random.default_rng(0).random(len(ONSETS)) < 0.3
CODES = np.where(TARGET, 2, 1)
UV = np.random.default_rng(1).normal(0, 5, (6000, 4))
for onset in ONSETS[TARGET]:
    UV[onset + 25 : onset + 45, 1:3] += 8 * np.hanning(20)[:, None]
ANY = ReadOptions(needs_events=False)


def pulses(rest=0, width=3):
    line = np.full(6000, float(rest))
    for step in range(width):
        line[ONSETS + step] = rest + CODES
    return line


def events(recording):
    return [(round(m.time * recording.sfreq), m.data["trial_type"]) for m in recording.markers]


EVENTS = list(zip(ONSETS.tolist(), map(str, CODES), strict=True))


SIGNALS = dict(zip(NAMES, UV.T, strict=True))
EEG = ("amp", "EEG", 100, NAMES, 50 + np.arange(6000) / 100, UV)


def marker_stream(rows, offset=50):
    return ("stim", "Markers", 0, [], offset + ONSETS / 100, rows)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ([0, 1, 1, 0, 0, 2, 2, 0], [(1, 1), (5, 2)]),
        ([64] * 4 + [65] + [64] * 4 + [66, 64, 64], [(4, 1), (9, 2)]),
        ([255] * 5 + [1] + [255] * 5 + [2, 255], [(5, 1), (11, 2)]),
        ([0, 1, 3, 3, 3, 2, 0, 0, 6, 6, 6, 0], [(1, 3), (8, 6)]),
        ([0, 1, 3, 0, 0, 1, 0], [(1, 1), (2, 3), (5, 1)]),
        ([0] + [1] * 3 + [2] * 3 + [1] * 3 + [4] * 3, [(1, 1), (4, 2), (7, 1), (10, 4)]),
        ([7, 0, 0, 5, 0], [(0, 7), (3, 5)]),
        ([3] * 9, []),
        (([255] * 4 + [254] * 4) * 3, [(4, 254), (12, 254), (20, 254)]),
        (([255] * 9 + [253, 252, 252, 252, 254]) * 2 + [255], [(9, 252), (23, 252)]),
        (([1] * 4 + [2] * 4) * 2 + [1] * 4, [(0, 1), (4, 2), (8, 1), (12, 2), (16, 1)]),
        (([0] * 2 + [255] * 8) * 3 + [0], [(2, 255), (12, 255), (22, 255)]),
        (([5] * 6 + [0]) * 3 + [5] * 3, [(6, 5), (13, 5), (20, 5)]),
    ],
)
def test_trigger_codes(line, expected):
    assert decode_triggers({"TRG": np.array(line, float)}, 250, []) == expected


@pytest.mark.parametrize("width", [1, 5, 45, 60])
@pytest.mark.parametrize(
    ("rest", "levels", "codes"),
    [
        (255, [254], [254]),
        (255, [254, 253, 0], [254, 253, 255]),
        (65535, [65534], [65534]),
        (5, [4], [4]),
        (1, [0], [1]),
        (3.3, [0], [3.3]),
        (64, [65], [1]),
    ],
)
def test_pulses_from_any_resting_level(rest, levels, codes, width):
    line, onsets = np.full(4000, float(rest)), range(200, 3800, 90)
    for onset, level in zip(onsets, cycle(levels)):
        line[onset : onset + width] = level
    expected = list(zip(onsets, cycle(codes)))
    assert decode_triggers({"TRG": line}, 250, []) == expected
    if 0 not in levels:
        line[:3] = line[-30:] = 0
        assert decode_triggers({"TRG": line}, 250, []) == expected


def test_a_marker_channel_by_any_name_and_no_other_channel_is_eeg(tmp_path):
    others = dict.fromkeys(("GYROX", "CQ_Fz", "COUNTER", "GSR1", "EXG1", "Resp"), UV[:, 0])
    got = read_eeg_file(edf(tmp_path / "a.edf", SIGNALS | others | {"MARKER": pulses(128)}))
    assert got.ch_names == tuple(NAMES) and events(got) == EVENTS
    got = read_eeg_file(
        xdf(tmp_path / "a.xdf", (*EEG[:3], [*NAMES, "Trig1"], EEG[4], np.c_[UV, pulses()]))
    )
    assert got.ch_names == tuple(NAMES) and events(got) == EVENTS


def test_triggers_beside_annotations_are_all_there_once(tmp_path):
    signals = SIGNALS | {"Trigger": pulses()}
    got = read_eeg_file(edf(tmp_path / "a.edf", signals, notes=[(0.5, "début")]))
    assert events(got) == [(50, "début"), *EVENTS]
    twice = edf(tmp_path / "b.edf", signals, notes=[(n / 100, f" S{c}\xa0") for n, c in EVENTS])
    assert events(read_eeg_file(twice)) == [(n, f"S{code}") for n, code in EVENTS]


def test_a_paused_edf_keeps_its_events_on_their_samples_through_import(tmp_path):
    notes = [(n / 100 + 10 * (n >= 3000), "target" if c == "2" else "nontarget") for n, c in EVENTS]
    file = edf(tmp_path / "a.edf", SIGNALS, notes=notes, starts=[*range(30), *range(40, 70)])
    imported = api.import_recording(file, tmp_path)
    found = [api.calibrate(path, tmp_path / "m") for path in (file, imported["recording"])]
    assert imported["n_events"] == len(EVENTS) and imported["duration_s"] == pytest.approx(70)
    assert found[0]["auc"] == pytest.approx(found[1]["auc"]) and found[0]["auc"] > 0.9
    assert found[0]["n_unusable"] == found[1]["n_unusable"] == 1


def test_files_that_are_cut_short_say_so(tmp_path):
    for file in (
        edf(tmp_path / "a.edf", SIGNALS),
        xdf(tmp_path / "a.xdf", EEG, EEG[:1] + marker_stream([["a"]] * len(ONSETS))[1:]),
    ):
        file.write_bytes(file.read_bytes()[:-300])
        assert "cut short" in " ".join(read_eeg_file(file, ANY).warnings)


def test_an_implausible_size_is_named_and_a_unit_can_be_given(tmp_path):
    file = edf(tmp_path / "a.edf", SIGNALS, unit="")
    assert "--unit" in read_eeg_file(file, ANY).warnings[0]
    np.testing.assert_allclose(api.read_raw(file, unit="uV").get_data(), 1e-6 * UV.T, atol=1e-8)


def test_bids_tables_and_bad_marks_are_honoured(tmp_path):
    (folder := tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    edf(folder / "sub-1_task-a_eeg.edf", SIGNALS)
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-a_channels.tsv").write_text(
        "name\ttype\tstatus\nFz\tVEOG\tgood\nOz\tEEG\tbad"
    )
    rows = "".join(f"{n / 100}\t0\t{code}\n" for n, code in EVENTS)
    (folder / "sub-1_task-a_events.tsv").write_text(
        f"onset\tduration\tvalue\n{rows}0\t9.9\tBAD_talk"
    )
    found = api.calibrate(tmp_path, tmp_path / "m", classes="2,1")
    assert found["channels"] == ["Cz", "Pz"] and found["bad_channels"] == {"Oz": "marked bad"}
    assert found["n_unusable"] == 10 and len(found["warnings"]) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")
@pytest.mark.parametrize("linked", ["sub-1", "sub-1/eeg/sub-1_task-a_eeg.edf"])
def test_a_link_into_a_store_inherits_the_tables_above_the_link(linked, tmp_path):
    study = tmp_path / "study"
    (study / "sub-1" / "eeg").mkdir(parents=True)
    file = edf(study / "sub-1" / "eeg" / "sub-1_task-a_eeg.edf", SIGNALS)
    (study / "dataset_description.json").write_text("{}")
    (study / "task-a_channels.tsv").write_text("name\ttype\tstatus\nFz\tEOG\tgood\nOz\tEEG\tbad")
    (study / "task-a_events.tsv").write_text("onset\ttrial_type\n1\tgo")
    (study / linked).symlink_to((study / linked).rename(tmp_path / "stored"))
    got = read_eeg_file(file)
    assert (got.ch_names, got.marked_bad) == (("Cz", "Pz", "Oz"), ("Oz",))
    assert events(got) == [(100, "go")]


def test_marker_streams_of_several_columns_and_names_with_commas(tmp_path):
    rows = [["stimulus", f"odd,{code}", str(n)] for n, code in EVENTS]
    file = xdf(tmp_path / "a b.xdf", EEG, marker_stream(rows))
    found = psybci_json("inspect", file)
    assert found["events"] == {"odd,1": np.sum(~TARGET), "odd,2": TARGET.sum()}
    words = [word.strip('"') for word in shlex.split(found["command"], posix="\\" not in str(file))]
    done = psybci(*words[1:], "--json", cwd=tmp_path)
    assert (
        json.loads(done.stdout)["n_targets"] == TARGET.sum()
        and json.loads(done.stdout)["auc"] > 0.9
    )


@pytest.mark.parametrize("kind", ["signal", "Unknown", "misc"])
def test_a_type_that_says_nothing_drops_no_channel(kind, tmp_path):
    stream = ("amp", kind, *EEG[2:])
    got = read_eeg_file(xdf(tmp_path / "a.xdf", stream, channel_type=kind), ANY)
    assert got.ch_names == tuple(NAMES)


def test_a_type_that_names_another_signal_is_the_cause_that_is_given(tmp_path):
    with pytest.raises(PsybciError, match=r"no EEG channel among Fz \(type EMG\), Cz"):
        read_eeg_file(xdf(tmp_path / "a.xdf", EEG, channel_type="EMG"), ANY)


def coded_stream(name, start, codes):
    return (name, "Markers", 0, [], start + np.arange(len(codes)), [[code] for code in codes])


@pytest.mark.parametrize(
    ("streams", "expected"),
    [
        (
            [coded_stream("Stimuli", 51, "122"), coded_stream("Buttons", 51.4, "11")],
            {"Stimuli:1": 1, "Stimuli:2": 2, "Buttons:1": 2},
        ),
        (
            [coded_stream("a", 51, ["start", "target"]), coded_stream("b", 51.4, ["start"])],
            {"a:start": 1, "target": 1, "b:start": 1},
        ),
        ([coded_stream("a", 51, "12"), coded_stream("b", 51.4, "3")], {"1": 1, "2": 1, "3": 1}),
        ([coded_stream("a", 51, "11"), coded_stream("a", 51.4, "1")], {"a:1": 2, "a#2:1": 1}),
        ([coded_stream("a", 51, "11"), coded_stream("a", 70, "1")], {"1": 3}),
    ],
    ids=["codes", "words", "nothing shared", "two of one name", "restarted"],
)
def test_streams_that_use_the_same_name_are_kept_apart(streams, expected, tmp_path):
    found = api.inspect(xdf(tmp_path / "a.xdf", EEG, *streams))
    assert found["events"] == expected
    assert ("kept apart" in " ".join(found["warnings"])) == (":" in "".join(expected))


def test_the_suggested_command_keeps_to_one_stream_and_to_the_encoding(tmp_path):
    stimuli = coded_stream("Stimuli", 51, "221" * 12)
    file = xdf(tmp_path / "a.xdf", EEG, stimuli, coded_stream("Buttons", 51.4, "1" * 15))
    command = api.inspect(file, encoding="cp1250")["command"]
    assert command.endswith("--classes Stimuli:1,Stimuli:2 --encoding cp1250")


def test_a_trigger_channels_codes_are_kept_apart_from_a_streams(tmp_path):
    eeg = (*EEG[:3], [*NAMES, "Trig1"], EEG[4], np.c_[UV, pulses()])
    file = xdf(tmp_path / "a.xdf", eeg, coded_stream("Buttons", 51.45, "11"))
    expected = {"trigger:1": np.sum(~TARGET), "trigger:2": TARGET.sum(), "Buttons:1": 2}
    assert api.inspect(file)["events"] == expected
    assert api.calibrate(file, tmp_path / "m", classes="trigger:2,trigger:1")["auc"] > 0.9


def test_a_row_with_no_class_does_not_stop_a_calibration(tmp_path):
    rows = "".join(f"{n / 100}\t{'target' if code == '2' else 'nontarget'}\n" for n, code in EVENTS)
    (tmp_path / "a_events.tsv").write_text(f"onset\ttrial_type\n0.5\tn/a\n{rows}")
    found = api.calibrate(edf(tmp_path / "a.edf", SIGNALS), tmp_path / "m")
    assert found["n_trials"] == len(EVENTS)


def test_events_outside_the_eeg_are_left_out_of_every_count(tmp_path):
    shorter = (*EEG[:4], EEG[4][500:5000], UV[500:5000])
    file = xdf(tmp_path / "a.xdf", shorter, marker_stream([[code] for _, code in EVENTS]))
    found = api.calibrate(file, tmp_path / "m", classes="2,1")
    assert found["n_trials"] == 50 and "15 of its 65 events lie outside" in found["warnings"][0]


def test_markers_on_another_clock_are_named_and_not_counted(tmp_path):
    file = xdf(tmp_path / "a.xdf", EEG, marker_stream([["a"]] * len(ONSETS), 1.6e9))
    found = api.import_recording(file, tmp_path)
    assert found["n_events"] == 0 and "All 65 markers lie 1.6e9 s" in found["warnings"][0]
    with pytest.raises(PsybciError, match="another clock"):
        api.calibrate(file, tmp_path / "m")


def test_a_header_rate_that_the_stamps_contradict(tmp_path):
    file = xdf(
        tmp_path / "a.xdf", (*EEG[:2], 200, *EEG[3:]), marker_stream([[c] for _, c in EVENTS])
    )
    got = read_eeg_file(file)
    assert "100 Hz (60 s), but its header 200 Hz" in got.warnings[0] and events(got) == EVENTS


@pytest.mark.parametrize("seed", [0, 6, 46])
def test_import_places_every_marker_of_a_link_that_stalls(seed, tmp_path):
    link = random_link(seed)
    # The first channel tells each sample's number, so the import shows where a marker landed.
    rows = np.c_[link.numbers, np.zeros(len(link.taken)) if link.counts is None else link.counts]
    onsets = np.arange(link.taken[0] + 1, link.taken[-1] - 1, 0.37)
    eeg = ("amp", "EEG", link.sfreq, ["Cz", "Counter"], link.stamps, rows)
    file = xdf(tmp_path / "a.xdf", eeg, ("m", "Markers", 0, [], onsets, [["a"]] * len(onsets)))
    raw = mne.io.read_raw(api.import_recording(file, tmp_path)["recording"], verbose="error")
    samples = [int(r["sample"]) for r in read_tsv(tmp_path / "a_events.tsv") if r["event"] != "gap"]
    errors = 1e6 * raw.get_data()[0, samples] - np.interp(onsets, link.taken, link.numbers)
    assert np.abs(errors - np.median(errors)).max() <= 2


def table(head, *columns, separator=","):
    return head + "".join(
        separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True)
    )


SECONDS, COLUMNS, ZEROS = np.arange(6000) / 100, list(UV.T.round(3)), np.zeros(6000, int)
CODED = pulses(width=1).astype(int)
WORDS = np.where(CODED, CODED.astype(str), "")
TABLES = {
    "muse-lsl": table(
        "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0\n", 1.6e9 + SECONDS, *COLUMNS, ZEROS, CODED
    ),
    "milliseconds": table("timestamps,Fz,Cz,Pz,Oz,stim\n", 1.6e12 + 1e3 * SECONDS, *COLUMNS, CODED),
    "openvibe": table(
        "Time:100Hz,Epoch,Fz,Cz,Pz,Oz,Event Id,Event Date,Event Duration\n",
        *(SECONDS, ZEROS, *COLUMNS, WORDS, np.where(CODED, SECONDS.astype(str), ""), WORDS),
    ),
    "spreadsheet": table(
        "2 May\n\nTime (s);Fz;Cz;Pz;Oz;Trigger\n", SECONDS, *COLUMNS, CODED, separator=";"
    ).replace(".", ","),
    "pandas": table(",time,Fz,Cz,Pz,Oz,label\n", range(6000), SECONDS, *COLUMNS, WORDS),
}


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_tables_of_samples(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    got = read_eeg_file(tmp_path / "a.csv")
    np.testing.assert_allclose(got.data, 1e-6 * UV.T, atol=1e-9)
    assert (got.sfreq, events(got), got.warnings) == (100, EVENTS, ())


def test_a_table_whose_first_column_is_of_words(tmp_path):
    words = np.where(CODED, "go", "")
    (tmp_path / "a.csv").write_text(table("marker,time,Fz,Cz,Pz,Oz\n", words, SECONDS, *COLUMNS))
    got = read_eeg_file(tmp_path / "a.csv")
    np.testing.assert_allclose(got.data, 1e-6 * UV.T, atol=1e-9)
    assert events(got) == [(onset, "go") for onset in ONSETS]


def test_a_missing_time_is_named(tmp_path):
    (file := tmp_path / "a.csv").write_text("time,Cz\n0,1\n0.01,2\nn/a,3\n0.03,4\n")
    with pytest.raises(PsybciError, match="column time has no number at sample 3"):
        api.inspect(file)
    assert any("at sample 3" in warning for warning in api.inspect(file, sfreq=100)["warnings"])


def test_any_other_table_needs_its_rate_and_names(tmp_path):
    (file := tmp_path / "a.txt").write_text(table("", *COLUMNS, separator="  "))
    assert "--sfreq" in psybci("inspect", file).stderr
    assert "Give --sfreq" in psybci("inspect", file, "--ch-names", "a,b,c,d").stderr
    assert api.inspect(file, ch_names=NAMES, sfreq=100)["duration_s"] == 60


@pytest.mark.parametrize(("n_eeg", "sfreq"), [(4, 200), (8, 250), (16, 125)])
def test_older_openbci_text(n_eeg, sfreq, tmp_path):
    columns = (np.arange(6000) % 256, *COLUMNS * (n_eeg // 4), *[ZEROS] * 3, ["10:00:00.1"] * 6000)
    head = f"%OpenBCI Raw EEG Data\n%Sample Rate = {sfreq}.0 Hz\n%Last Column = Timestamp\n"
    (tmp_path / "a.txt").write_text(table(head, *columns, separator=", "))
    got = read_eeg_file(tmp_path / "a.txt", ANY)
    assert (
        got.ch_names == tuple(f"Ch{n + 1}" for n in range(n_eeg)) and got.duration_s == 6000 / sfreq
    )


def test_a_bcipy_folder_has_its_offset_applied(tmp_path):
    head = "daq_type,DSI\nsample_rate,100.0\ntimestamp,Fz,Cz,Pz,Oz,TRG,lsl_timestamp\n"
    (tmp_path / "raw_data.csv").write_text(table(head, range(6000), *COLUMNS, ZEROS, 77 + SECONDS))
    rows = "".join(f"A {code} {500 + n / 100}\n" for n, code in EVENTS)
    (tmp_path / "triggers.txt").write_text(f"starting_offset offset -500.0\n{rows}")
    assert events(read_eeg_file(tmp_path)) == EVENTS and api.inspect(tmp_path)["format"] == "BciPy"


def bci2000(path):
    """Version 1.x, with two rows and three columns. The second column and first row are wanted."""
    head = (
        "HeaderLen= 500 SourceCh= 1 StatevectorLen= 1\n[ State Vector Definition ]\n"
        "StimulusCode 5 0 0 0\nStimulusType 1 0 0 5\n[ Parameter Definition ]\n"
        "S int SamplingRate= 100\nS floatlist SourceChOffset= 1 0\nS floatlist SourceChGain= 1 1\n"
        "P int NumMatrixColumns= 3\nP int NumMatrixRows= 2\n"
        "P matrix TargetDefinitionMatrix= 6 2 A A B B C C D D E E F F\n"
    )
    rows = np.zeros(100, [("eeg", "<i2"), ("state", "u1")])
    rows["eeg"], rows["state"][10:60:10] = UV[:100, 0], [1, 2 + 32, 3, 4 + 32, 5]
    path.write_bytes(head.encode().ljust(500) + rows.tobytes())
    return path


def test_bci2000_version_1_numbers_its_columns_first(tmp_path):
    assert {m.data["target"] for m in read_eeg_file(bci2000(tmp_path / "a.dat")).markers} == {"B"}


def test_a_brainvision_set_that_was_renamed_or_lost_its_markers(tmp_path):
    raw = mne.io.RawArray(1e-6 * UV.T, mne.create_info(NAMES, 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([1], [0], ["Stimulus/S  1"]))
    raw.export(tmp_path / "old.vhdr", verbose="error")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_name(f"néw{file.suffix.replace('eeg', 'dat')}"))
    assert events(read_eeg_file(tmp_path / "néw.dat")) == [(100, "Stimulus/S  1")]
    (tmp_path / "néw.vmrk").unlink()
    assert "old.vmrk, is missing" in read_eeg_file(tmp_path / "néw.vhdr", ANY).warnings[-1]


def test_slips_are_named_and_families_of_names_are_not():
    found = list(
        find_typos(dict.fromkeys(["nontarget", "target", "target.", "non-target", "traget"], 2))
    )
    assert [text.split("'")[1] for text in found] == ["target.", "non-target", "traget"]
    assert not list(
        find_typos(dict.fromkeys(["S 11", "S 12", "key_A", "key_B", "left", "right"], 2))
    )


def test_electrodes_are_blamed_only_if_the_signal_shows_it(tmp_path):
    noise = dict(zip(NAMES, np.random.default_rng(3).normal(0, 5, (4, 6000)), strict=True))
    for flat, blamed in (({}, False), ({"Oz": ZEROS}, True)):
        file = edf(tmp_path / "a.edf", noise | flat | {"Status": pulses()})
        verdict = api.calibrate(file, tmp_path / "m", classes="2,1")["verdict"]
        assert "not shown to beat chance" in verdict and ("electrodes (Oz)" in verdict) == blamed


@pytest.mark.parametrize("kind", ["a.dat", "a.edf", "a.xdf", "muse-lsl", "openvibe", "spreadsheet"])
def test_a_damaged_file_gives_a_result_or_a_clear_refusal(kind, tmp_path):
    makers = {
        "a.dat": bci2000,
        "a.edf": lambda path: edf(path, SIGNALS, notes=[(0.5, "a")], starts=[0, 1, 5]),
        "a.xdf": lambda path: xdf(
            path, (*EEG[:4], EEG[4][:99], UV[:99]), marker_stream([["a"]] * 65)
        ),
    }
    file = tmp_path / (kind if kind in makers else "a.csv")
    whole = makers[kind](file).read_bytes() if kind in makers else TABLES[kind][:9000].encode()
    rng, n_refused = np.random.default_rng(0), 0
    for _ in range(60):
        damaged = bytearray(whole[: rng.integers(len(whole))] if rng.random() < 0.3 else whole)
        for place in (
            rng.integers(min(len(damaged), 1600) or 1, size=rng.integers(1, 4)) if damaged else ()
        ):
            damaged[place] = rng.choice([*b"9-,\n .e", rng.integers(256)])
        file.write_bytes(damaged)
        try:
            assert api.inspect(file)["sfreq"] > 0
        except PsybciError as error:
            n_refused += 1
            assert file.name in str(error) and "Error" not in str(error)
    assert 0 < n_refused < 60


def fif(folder, names=NAMES, notes=(), table=""):
    raw = mne.io.RawArray(1e-6 * UV.T, mne.create_info(list(names), 100, "eeg"), verbose="error")
    for note in notes:
        raw.annotations.append(*note)
    raw.save(file := folder / "a_eeg.fif", overwrite=True, verbose="error")
    if table:
        (folder / "a_events.tsv").write_text(table)
    return file


def test_a_cut_is_a_gap_and_the_eeg_after_it_is_good(tmp_path):
    notes = [(10, 0, "a"), (20, 7, "boundary"), (21, 0, "b"), (30, 0, "BAD boundary"), (40, 0, "b")]
    read = read_eeg_file(fif(tmp_path, notes=notes))
    samples = np.searchsorted(read.times, [m.time - 1e-6 for m in read.markers]).tolist()
    assert samples == [1000, 2100, 4000] and not read.bad_spans
    gaps = api.inspect(tmp_path / "a_eeg.fif")["gaps"]
    assert [(g["onset_s"], g["duration_s"]) for g in gaps] == [
        pytest.approx(g) for g in ((20, 7), (37, 1))
    ]


def test_any_column_can_hold_the_classes(tmp_path):
    rows = [f"{n + 1}\tTRIGGER\t{'ab'[n % 2]}\t{'xyz'[n % 3]}" for n in range(12)]
    file = fif(tmp_path, table="\n".join(["onset\ttrial_type\tSide\tcolour", *rows]))
    assert "--class-column: side, colour" in api.inspect(file)["warnings"][0]
    assert api.inspect(file, class_column="Side")["events"] == {"a": 6, "b": 6}
    with pytest.raises(PsybciError, match="no column 'sied'"):
        api.inspect(file, class_column="sied")


def test_other_inputs_are_left_out_or_named(tmp_path):
    found = api.inspect(fif(tmp_path, ["Cz", "BIP1", "DC03", "OSAT"]))
    assert found["channels"] == ["Cz"]
    found = api.inspect(fif(tmp_path, ["Cz", "FCC3h", "Pz", "Belt"]))
    assert "Belt: read as EEG" in found["warnings"][0]


@pytest.mark.parametrize(
    ("names", "step_s", "command", "sure"),
    [
        (["768", "769", "800", "768", "770", "800"] * 5, 1, "imagery --classes 769,770", True),
        (["trial start", "trial end"] * 9, 1, None, False),
        (["1", "2"] * 9, 1, None, False),
        (["go", "T1", "go", "T2", "go", "T2"] * 4, 2, "imagery", False),
        (["1", "1", "1", "2"] * 9, 1, "erp --classes 2,1", False),
        (["target"] + ["nontarget"] * 8, 1, "erp", True),
    ],
)
def test_a_suggestion_that_is_unsure_is_a_question(names, step_s, command, sure, tmp_path):
    names = [name.replace("go", "fixation") for name in names]
    found = api.inspect(fif(tmp_path, notes=[(step_s * n, 0, x) for n, x in enumerate(names)]))
    assert (found["question"] is None) == sure and (found["command"] is None) == (command is None)
    assert (command or "") in (found["command"] or "")


def test_names_in_a_title_line_or_one_short(tmp_path):
    rows = [f"{n % 128},{a:.2f},{b:.2f}" for n, (a, b, _, _) in enumerate(UV[:500])]
    (file := tmp_path / "a.csv").write_text(
        "\n".join(["title:x, sampling:128, labels:COUNTER AF3 F7, chan:3, units:emotiv", *rows])
    )
    assert (read := read_eeg_file(file, ANY)).ch_names == ("AF3", "F7") and read.sfreq == 128
    late = [row + ("" if n < 9 else f",{int(n % 100 == 0)}") for n, row in enumerate(rows)]
    file.write_text("\n".join(["Counter,AF3,F7", *late]))
    assert api.inspect(file, sfreq=128)["events"] == {"1": 4}


@pytest.mark.parametrize("ending", ["", "\n", "\n\nEnd of file\n"])
@pytest.mark.parametrize("word", ["", "NaN", "#N/A"])
@pytest.mark.parametrize(("first", "n_missing"), [(0, 1), (0, 2), (100, 1), (100, 5)])
def test_a_row_without_its_first_value_is_still_a_sample(first, n_missing, word, ending, tmp_path):
    rows = [
        f"{word if 0 <= n - first < n_missing else f'{a:.2f}'},{b:.2f}"
        for n, (a, b, _, _) in enumerate(UV[:500])
    ]
    (file := tmp_path / "a.csv").write_text("\n".join(["Fz,Cz", *rows]) + ending)
    read = read_eeg_file(file, ReadOptions(needs_events=False, sfreq=100))
    np.testing.assert_allclose(read.data[1], 1e-6 * UV[:500, 1], atol=1e-8)
    assert f"first column: {n_missing}." in " ".join(read.warnings)


@pytest.mark.parametrize("units", [[], ["uV uV uV uV"], ["- - - -"], ["(µV) [uV] µV microvolts"]])
def test_names_are_found_above_aligned_columns_and_units(units, tmp_path):
    rows = ["".join(f"{value:9.2f}" for value in row) for row in UV[:500] / 5]
    (file := tmp_path / "a.txt").write_text(
        "\n".join(["".join(f"{n:>9}" for n in NAMES), *units, *rows]), "utf-8"
    )
    read = read_eeg_file(file, ReadOptions(needs_events=False, sfreq=100))
    assert read.ch_names == tuple(NAMES) and len(read.times) == 500


@pytest.mark.parametrize(("name", "package"), [("a.cnt", "antio"), ("a.nedf", "defusedxml")])
def test_a_missing_package_is_named(name, package, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(b"RIFF" + b"<a/>\0" * 4000)
    with pytest.raises(PsybciError, match=f"pip install {package}"):
        api.inspect(tmp_path / name)
