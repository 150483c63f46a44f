"""Each profile against an imitation of its device, over real LSL or through BrainFlow."""

import contextlib
import sys
import time
from dataclasses import replace

import numpy as np
import pylsl
import pytest
import pyxdf
from forking import children_forked
from imitations import APPS, EPOC_SITES, MUSE_SITES, UNICORN_SITES, Cyton, Device
from support import BRISK, Amplifier, calibrated, plan_for, psybci, psybci_json, scores, sets

from psybci.acquisition.devices.board import Board, describe_board
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.rig.profiles import load_built_in_profiles, load_named_profile
from psybci.acquisition.rig.settings import AmplifierSettings, RigFile, load_rig
from psybci.acquisition.streams.layout import EegLayout
from psybci.analysis.replay import replay_run
from psybci.core.channels import find_channels, project_electrodes
from psybci.errors import PsybciError
from psybci.sessions.equipment.discovery import Prompts, survey
from psybci.sessions.running import perform_run
from psybci.sessions.sources import Source

SITES = {"muse": MUSE_SITES, "emotiv": EPOC_SITES}
SITES |= {"biosemi": [f"A{n}" for n in range(1, 9)], "openbci-gui": [f"Ch{n}" for n in range(1, 9)]}
N = np.arange(4000)
GANGLION_2 = np.resize(np.r_[0, np.repeat(np.arange(101, 201), 2)], 4000)


@pytest.mark.live
@pytest.mark.parametrize("name", APPS)
def test_an_app_is_recognised_and_only_its_eeg_is_judged(name):
    with Device(APPS[name]):
        found = psybci_json("check", "--source", "lsl", "--seconds", 1)
    assert found["profile"] == load_built_in_profiles()[name].title
    assert [channel["name"] for channel in found["channels"]] == [*SITES.get(name, UNICORN_SITES)]
    assert found["faults"] == [] and found["loss"] == 0


@pytest.mark.parametrize(
    ("board", "counts", "volts"),
    [
        ("cyton", N % 256, 1e-6),
        ("cyton-daisy", 2 * N % 256, 1e-6),
        ("ganglion", GANGLION_2, 1e-6),
        ("ganglion-native", N // 2 % 100 + 100, 1e-6),
        ("muse-s", (N // 12 + 65_500) % 65_536, 1e-6),
        ("muse-s-athena", (N // 4 * 3 // 2) << 8 | N // 2 % 2, 1e-6),
        ("unicorn", N + 1, 1e-6),
        ("ant-neuro-ee-411", np.arange(12_000), 1.0),
    ],
)
def test_a_board_played_back_loses_nothing_and_has_its_unit(board, counts, volts, tmp_path):
    described = describe_board(board)
    table, sfreq = np.zeros((described["num_rows"], len(counts))), described["sampling_rate"]
    table[described["package_num_channel"]], table[described["eeg_channels"]] = counts, 3
    table[described["timestamp_channel"]] = 1.7e9 + np.arange(len(counts)) / sfreq
    np.savetxt(tmp_path / "raw.csv", table.T, "%.6f", "\t")
    settings, chunks = AmplifierSettings(file=str(tmp_path / "raw.csv"), master_board=board), []
    with contextlib.closing(Board("playback", settings)) as feed:
        layout = EegLayout.of(feed.header("psybci-brainflow-1"), quiet=True)
        while sum(len(stamps) for _, stamps in chunks) < 2.4 * sfreq:
            time.sleep(0.01)
            chunks.append(feed.read(pylsl.local_clock()))
    samples, stamps = (np.concatenate(part) for part in zip(*chunks, strict=True))
    assert np.diff(stamps).max() < 1.5 / sfreq and len(layout.ch_names) == len(
        described["eeg_channels"]
    )
    np.testing.assert_allclose(layout.to_volts(samples), 3 * volts)
    assert samples.shape[1] > len(layout.ch_names) or "other_channels" not in described


@pytest.mark.live
@pytest.mark.parametrize("name", ["unicorn", "muse", "cyton"])
@children_forked()
def test_a_person_spells_through_a_link_that_stalls(name, tmp_path):
    if name == "cyton" and sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    # A Muse has no electrode where the P300 is, so this one is worn on the back of the head.
    app = (
        replace(APPS["muse"], sites=("Pz", "Cz", "PO7", "PO8"))
        if name == "muse"
        else APPS["unicorn"]
    )
    person = (f"simulator.ch_names={','.join(app.sites)}", f"simulator.sfreq={app.sfreq}")
    brief = ("calibration.text=QUICKLY", "calibration.repetitions=8", "online.repetitions=6")
    link = {"stall_s": 1.5, "loss": 0.0 if name == "muse" else 0.01}
    plan = calibrated(plan_for(tmp_path, *BRISK, *brief, *person, "max_selections=1", text="K"))
    with Cyton(**link) if name == "cyton" else Device(app, **link) as device:
        named = {"ch_names": app.sites, "serial_port": getattr(device, "port", "")}
        source = Source.parse("brainflow:cyton" if name == "cyton" else "lsl")
        run = perform_run(
            replace(plan, source=source, protocol=plan.protocol.changed("amplifier", **named))
        )
    clean = perform_run(plan)
    assert scores(run)["typed"] == scores(clean)["typed"] == "K" and replay_run(run)["identical"]
    assert run.decisions[-1].n_scored == clean.decisions[-1].n_scored == 72
    if name == "unicorn":
        truth = [device.taken[int(number)] for number in run.eeg.samples[:, 15]]
        assert np.ptp(run.sample_times - truth) < 3 / 250 < 1 < np.ptp(run.eeg.stamps - truth)
    if name == "cyton":
        assert set(run.eeg.samples[:, run.manifest.rig.eeg.all_names.index("AUX1")]) == {0x123}


def test_a_labs_own_profile(tmp_path):
    (file := tmp_path / "ours.toml").write_text(
        'unit = "mV"\nch_names = [["C3", "C4", "Skin", "N"]]\n'
        'not_eeg = ["skin", "N"]\ncounter = "N"'
    )
    header = Header("box", "EEG", (Channel(""),) * 4, 250, "int32")
    layout = EegLayout.of(header, profile=load_named_profile(str(file)))
    assert (layout.ch_names, layout.counter, layout.volts_per_unit[0]) == (("C3", "C4"), 3, 1e-3)
    file.write_text('match = [{ stream = "(" }]')
    with pytest.raises(PsybciError, match="not a regular expression"):
        load_named_profile(str(file))
    assert all(profile.source and profile.wiring for profile in load_built_in_profiles().values())


def test_a_reference_is_subtracted_and_a_channel_without_a_number_is_passed_over():
    header = Header("a", "EEG", tuple(map(Channel, ["C3", "Cz", "C4", "EXG1", "EXG2"])), 9, "int8")
    samples = np.array([[1, 2, 6, 10, 20], [1, np.nan, 3, 0, 0]])
    # The mean goes on from where it was, with no jump, when an electrode leaves it.
    for reference, expected in {
        ("average",): [[-2, -1, 3], [-0.5, np.nan, 1.5]],
        ("exg1", "EXG2"): [[-14, -13, -9], [1, np.nan, 3]],
        ("C3",): [[1, 5], [np.nan, 2]],
    }.items():
        volts = EegLayout.of(header, reference=reference).to_volts(samples)
        np.testing.assert_allclose(1e6 * volts.T, expected)


@pytest.mark.parametrize("protocol", ["p300-rowcol", "ssvep-keypad", "graz2000"])
@pytest.mark.slow
def test_every_family_learns_under_an_average_reference(protocol, tmp_path):
    brief = {"p300-rowcol": "calibration.text=ABCD", "graz2000": "calibration.trials=15"}
    given = (brief.get(protocol, "calibration.repetitions=2"), "amplifier.reference=average")
    model = calibrated(plan_for(tmp_path, *given, protocol=protocol)).model
    assert model.diagnostics.above_chance and model.origins[0].reference == "average"


@pytest.mark.live
def test_setup_finds_the_amplifier_and_keeps_what_the_rig_says(screen, tmp_path):
    (rig := tmp_path / "rig.toml").write_text("# ours\n[amplifier]\nlag_s = 0.03\n")
    with Device(APPS["unicorn"]):
        found = psybci_json("setup", "--rig", rig, *sets("triggers.baudrate=2000000"))
        with Amplifier():
            two = psybci("setup", cwd=tmp_path)
    stored = load_rig(rig)
    assert stored.source == "lsl:UN-2019.05.51" and stored.triggers.baudrate == 2_000_000
    assert (stored.amplifier.mains_hz, stored.amplifier.lag_s) == (50, 0.03)
    assert "# ours" in rig.read_text() and "Unicorn" in found["notes"][0]
    assert "rate is not set" in found["notes"][-1] and stored.screen.refresh_hz is None
    assert two.returncode == 2 and "2 amplifiers" in two.stderr and len([*tmp_path.iterdir()]) == 1


@pytest.mark.live
@children_forked()
def test_further_streams_go_into_the_same_file(tmp_path):
    brief = (*BRISK, "calibration.text=A", "calibration.repetitions=1")
    info = pylsl.StreamInfo("words", "Notes", 2, 0, "string", "words-1")
    with Amplifier(("x", "y"), 60, name="gaze") as gaze, Amplifier() as eeg:
        outlet = pylsl.StreamOutlet(info)
        plan = plan_for(tmp_path, *brief, "also_record=gaze,notes", source=f"lsl:{eeg.name}")
        run = perform_run(plan, lambda *_: outlet.push_sample(["a", "é"]))
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(run.folder / "recording.xdf")[0]}
    got, sent = streams["gaze"]["time_series"], np.vstack(gaze.sent)
    first = np.flatnonzero((sent == got[0]).all(axis=1))[0]
    np.testing.assert_array_equal(got, sent[first : first + len(got)])
    assert len(got) > 200 and streams["words"]["time_series"][-1] == ["a", "é"]


def test_names_by_bank_are_not_taken_for_sites():
    banks = [f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)]
    with pytest.raises(PsybciError, match="by bank, so its C3 is not the site"):
        find_channels(["C3", "C4"], banks, "The stream")
    assert find_channels(["A19", "C3"], banks, "") == [18, 66] and not project_electrodes(banks)


@pytest.mark.live
def test_setup_asks_where_a_biosemis_electrodes_are(screen):
    answers = iter(["Cz", " ".join(UNICORN_SITES)])
    with Device(APPS["biosemi"]):
        found = survey(RigFile(), "lsl:BioSemi", Prompts(write=lambda _: next(answers)))
    assert found.values["amplifier.ch_names"] == list(UNICORN_SITES)


def test_a_cytons_usual_names_are_doubted(tmp_path, caplog):
    plan_for(tmp_path, "amplifier.ch_names=Fz,Cz", source="brainflow:cyton")
    assert "however it is wired" not in caplog.text
    plan_for(tmp_path, source="brainflow:cyton")
    assert "however it is wired" in caplog.text
