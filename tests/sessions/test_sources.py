"""Boards, other people's LSL software, triggers, the rig file and the checks before a run."""

import contextlib
import os
import subprocess
import sys
import threading
import time
import uuid
from types import SimpleNamespace

import mne
import numpy as np
import pylsl
import pytest
from forking import children_forked
from support import (
    BRISK,
    CHANNELS,
    COMMAND,
    Amplifier,
    mark_replications,
    plan_for,
    psybci,
    psybci_json,
    read_tsv,
)

from psybci.acquisition.devices.board import BOARDS, Board, describe_board
from psybci.acquisition.devices.triggers import code_of
from psybci.acquisition.files import read_eeg_file
from psybci.acquisition.lsl.outlets import Outlets
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.core.events import Marker, add_sound_start
from psybci.errors import PsybciError
from psybci.framework.dry_run import play_calibration
from psybci.framework.scene import Sound
from psybci.sessions.running import perform_run
from psybci.stimuli.speaker import Speaker
from psybci.storage.manifest import Rig
from psybci.storage.tables import is_touched_by_drop

pytestmark = pytest.mark.live
SHORT = (*BRISK, "calibration.text=A", "calibration.repetitions=1")


@children_forked()
def test_real_eeg_comes_through_brainflow_and_lsl_sample_for_sample(data, tmp_path):
    microvolts = (
        1e6 * read_eeg_file(data / "ssvep-openvep" / "sub-01_run-1_eeg.fif").data[:, :15_000]
    ).round(6)
    model_info, kept = describe_board("cyton"), np.flatnonzero(np.arange(15_000) % 400 != 399)
    table = np.zeros((model_info["num_rows"], 15_000))
    table[model_info["eeg_channels"]], table[0] = microvolts, np.arange(15_000) % 256
    table[model_info["timestamp_channel"]] = 1.7e9 + np.arange(15_000) / 250
    np.savetxt(tmp_path / "raw.csv", table.T[kept], "%.6f", "\t")
    board = (
        f"amplifier.file={tmp_path / 'raw.csv'}",
        "master_board=cyton",
        f"amplifier.ch_names={','.join(CHANNELS)}",
    )
    run = perform_run(plan_for(tmp_path, *SHORT, *board, source="brainflow:playback-file"))
    got, sent = run.eeg.samples[:, :8], microvolts.T[kept]
    first = np.flatnonzero((sent == got[0]).all(axis=1))[0]
    np.testing.assert_array_equal(got, sent[first : first + len(got)])
    np.testing.assert_allclose(
        250 * np.diff(run.eeg.stamps), np.diff(kept[first : first + len(got)]), atol=0.25
    )
    assert {
        row["gap"] for row in read_tsv(run.folder / "events.tsv") if row["event"] == "flash"
    } == {"0", "1"}
    imported = psybci_json("import", tmp_path / "raw.csv", "--board", "cyton", "-o", tmp_path)
    assert imported["sfreq"] == 250 and len(imported["channels"]) == 8


def test_a_board_that_falls_silent_is_opened_again(tmp_path, caplog):
    model_info = describe_board("cyton")
    table = np.zeros((model_info["num_rows"], 500))
    table[0], table[1] = np.arange(500) % 256, np.arange(500)
    table[model_info["timestamp_channel"]] = 1.7e9 + np.arange(500) / 250
    np.savetxt(tmp_path / "raw.csv", table.T, "%.6f", "\t")
    given = AmplifierSettings(file=str(tmp_path / "raw.csv"), master_board="cyton")
    values, stamps, deadline = [], [], time.monotonic() + 60
    with contextlib.closing(Board("playback", given)) as board:
        while len(values) < 1000 and time.monotonic() < deadline:
            time.sleep(0.01)
            samples, times = board.read(pylsl.local_clock())
            values, stamps = values + samples[:, 0].tolist(), stamps + times.tolist()
    assert values == 2 * list(range(500)) and "Connecting again" in caplog.text
    assert (np.diff(stamps) > 0).all() and stamps[500] - stamps[499] > 4


def test_a_real_speller_recording_played_over_lsl_gives_evaluates_characters(data, tmp_path):
    first, second = sorted((data / "p300-guger").glob("sub-10*_eeg.fif"))
    psybci_json("calibrate", first, "-o", tmp_path / "m")
    played = psybci_json("replay", second, "--model", tmp_path / "m")
    assert played["decisions"] == psybci_json("evaluate", tmp_path / "m", second)["selected"]
    assert len(played["decisions"]) == 5 and played["identical"]


def test_another_client_reads_a_board_that_is_streamed_alone():
    from mne_lsl.lsl import StreamInlet, resolve_streams

    with subprocess.Popen(
        [*COMMAND, "stream", "--source", "brainflow:Synthetic_Board"], stdout=subprocess.DEVNULL
    ) as bridge:
        try:
            inlet = StreamInlet(*resolve_streams(60, name="psybci-brainflow"), recover=False)
            inlet.open_stream(10)
            info = inlet.get_sinfo()
            assert info.get_channel_names()[:2] == ["Fz", "C3"] and info.sfreq == 250
            assert set(info.get_channel_units()[:16]) == {"microvolts"}
            assert abs(inlet.pull_sample(10)[1] - pylsl.local_clock()) < 3
            del inlet
        finally:
            bridge.terminate()


def test_recording_from_mne_lsls_player_and_from_a_file(tmp_path):
    from mne_lsl.player import PlayerLSL

    volts, name = 1e-5 * np.random.default_rng(0).standard_normal((8, 25_000)), uuid.uuid4().hex
    raw = mne.io.RawArray(volts, mne.create_info(list(CHANNELS), 250, "eeg"), verbose="error")
    raw.save(tmp_path / "a_eeg.fif", fmt="double", verbose="error")
    with PlayerLSL(raw, 10, name=name):
        played = perform_run(plan_for(tmp_path, *SHORT, source=f"lsl:{name}"))
    for run in (
        played,
        perform_run(plan_for(tmp_path, *SHORT, source=f"file:{tmp_path / 'a_eeg.fif'}")),
    ):
        got = run.recording()
        first = np.abs(volts - got.data[:, :1]).sum(axis=0).argmin()
        np.testing.assert_allclose(
            got.data, volts[:, first : first + got.data.shape[1]], atol=1e-11
        )
        assert got.ch_names == CHANNELS


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@children_forked()
def test_triggers_follow_our_markers_and_another_rigs_are_not_taken(tmp_path):
    (ours, theirs), other, stop = os.openpty(), Outlets(), threading.Event()

    def other_rig():
        while not stop.wait(0.05):
            other.send(0, pylsl.local_clock(), [Marker("intruder", pylsl.local_clock())])

    (thread := threading.Thread(target=other_rig)).start()
    try:
        run = perform_run(
            plan_for(
                tmp_path,
                *SHORT,
                f"triggers.port={os.ttyname(theirs)}",
                source="brainflow:synthetic",
            )
        )
    finally:
        stop.set()
        thread.join()
    sent = list(os.read(ours, 1000))
    flashes = [1 if marker.data["trial_type"] == "target" else 2 for marker in run.named("flash")]
    assert sent[1::2] == [100, 10, *flashes, 101] and not run.named("intruder")
    assert sent[::2] == [0] * (len(flashes) + 4)


@children_forked()
def test_check_names_a_noisy_source_and_session_warns_of_it(tmp_path):
    with Amplifier(size=400) as amplifier:
        source = ("--source", f"lsl:{amplifier.name}")
        found = psybci_json("check", *source, "--seconds", 1)
        log_warnings = psybci(
            "session",
            "p300-rowcol",
            *source,
            "--display",
            "none",
            "--set",
            "channels=C3",
            cwd=tmp_path,
        )
    assert {c["state"] for c in found["channels"]} == {"noisy"} and found[
        "real_hz"
    ] == pytest.approx(250, abs=1)
    assert "noisy; add gel" in log_warnings.stderr


def test_the_doctor_finds_no_vsync_on_a_virtual_screen(screen, tmp_path):
    done = psybci("doctor", "--out", tmp_path)
    states = {line.split()[1]: line.split()[0] for line in done.stdout.splitlines()}
    assert done.returncode == 1 and "Turn vsync on" in done.stdout and "16571" in done.stdout
    sound = dict.fromkeys(("OpenGL", "Desktop", "LSL", "BrainFlow", "Disk"), "ok")
    assert states | {"Audio": ""} == sound | {"Vsync": "FAULT", "Audio": ""}


@children_forked()
def test_a_board_that_is_unknown_or_absent_is_named(tmp_path):
    assert (
        len(BOARDS) > 40
        and "Did you mean 'cyton-daisy'"
        in psybci("stream", "--source", "brainflow:cyton-daisi").stderr
    )
    with pytest.raises(PsybciError, match=r"cannot open the board cyton.*serial_port"):
        perform_run(
            plan_for(tmp_path, f"serial_port={tmp_path / 'absent'}", source="brainflow:cyton")
        )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "protocol",
    mark_replications(
        ["graz2000", "ssvep-keypad", "mason2000", "shenoy2007", "farwell1991"], ["farwell1991"]
    ),
)
def test_triggers_tell_every_class_apart_unless_the_rig_sets_them(protocol, tmp_path):
    plan = plan_for(tmp_path, protocol=protocol)
    codes, sent = plan.trigger_codes(), {}
    for event in (e for frame in play_calibration(plan.protocol, 400) for e in frame.events):
        if "trial_type" in event.data:
            sent[event.data["trial_type"]] = code_of(event.name, event.data, codes)
    assert sent and len(set(sent.values()) - {0, 6}) == len(sent)
    assert plan_for(tmp_path, "codes={trial=6}", protocol=protocol).trigger_codes() == {"trial": 6}


def test_a_sound_is_stamped_at_its_start_and_gets_its_own_lag():
    rig = Rig.model_construct(lag_s=0.03, sound_lag_s=0.01)
    heard, both = (
        Marker("stimulus", 5.0, {"sound_lead": 6, "seen": seen}) for seen in (False, True)
    )
    times = [rig.aligned(add_sound_start(m, 5.004)).time + rig.lag_s for m in (heard, both)]
    assert times == pytest.approx([5.014, 5.03])


@pytest.mark.parametrize("late_s", [0.004, 0.05, 0.3, None])
def test_a_late_sound_has_its_true_time_and_a_flag(late_s):
    """None is a sound that the engine has not taken up, whose status tells of its last playing."""
    sound, speaker = Sound("", 500, 0.1), Speaker.__new__(Speaker)
    status = {"StartTime": 4.2 if late_s is None else 5.0 + late_s}
    speaker.tracks, speaker._asked_at = {sound: SimpleNamespace(status=status)}, {sound: 4.9}
    speaker.now = lambda: 5.0
    due = Marker("stimulus", 5.0, {"sound_lead": 6}, 30)
    marker = add_sound_start(due, 5.0 - speaker.started_ago_s(sound))
    assert marker.time == pytest.approx(5.0 + (late_s or 0))
    run = SimpleNamespace(frames=np.arange(60), late=np.zeros(60, bool))
    assert is_touched_by_drop(run, Marker.from_json(marker.to_json(), 5.0)) == (late_s != 0.004)
