"""Every board of the installed BrainFlow: its rows, its rate and its impedance mode."""

import contextlib
import time

import numpy as np
import pylsl
import pytest

from psybci.acquisition.devices import board
from psybci.acquisition.devices.board import (
    BOARDS,
    Board,
    BoardShim,
    choose_board_rate,
    describe_presets,
    list_board_channels,
    list_board_commands,
)
from psybci.acquisition.headers import Header
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.profiles import find_board_profile
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.streams.behaviour import read_other_channels
from psybci.acquisition.streams.layout import EegLayout
from psybci.core.channels import find_eeg_columns
from psybci.errors import PsybciError

PLAIN = AmplifierSettings()
NO_SIGNAL = ("package_num", "timestamp", "marker", "resistance")


def read(feed, n_samples):
    chunks = []
    while sum(map(len, chunks)) < n_samples:
        time.sleep(0.01)
        chunks.append(feed.read(pylsl.local_clock())[0])
    return np.concatenate(chunks)


@pytest.mark.parametrize("name", sorted({*BOARDS} - {"playback-file", "streaming"}))
def test_every_row_of_a_board_is_recorded_and_only_its_eeg_is_decoded(name):
    presets, profile = [*describe_presets(name).values()], find_board_profile(name)
    if not (eeg := presets[0].get("eeg_channels")):
        with pytest.raises(PsybciError, match="has no EEG channels"):
            list_board_channels(presets, profile)
        return
    found = list_board_channels(presets, profile)
    for rows, facts in zip(found, presets, strict=True):
        keys = [key for key in facts if "_channel" in key and not key.startswith(NO_SIGNAL)]
        assert set(rows) == {row for key in keys for row in np.ravel(facts[key])}
    channels = tuple(channel for rows in found for channel in rows.values())
    header = Header(
        "a", "EEG", channels, choose_board_rate(name, PLAIN), "double64", "psybci-brainflow"
    )
    layout = EegLayout.of(header, quiet=True)
    assert [list(found[0])[column] for column in layout.columns] == eeg
    assert "#" not in "".join(layout.all_names) and all(channel.kind for channel in channels)
    # BrainFlow's text files have no types to go by.
    assert find_eeg_columns(layout.all_names) == list(layout.columns)
    assert 50 <= layout.sfreq <= 4096
    has_resistances = "resistance_channels" in presets[0] and name != "synthetic"
    assert bool(profile.impedance.on) == has_resistances


def test_a_board_that_starts_at_16_khz_is_slowed_unless_the_rig_asks_for_that():
    assert list_board_commands("ant-neuro-ee-225", PLAIN) == ["sampling_rate:2000"]
    assert choose_board_rate("ant-neuro-ee-225", PLAIN) == 2000
    assert list_board_commands("ant-neuro-ee-215", PLAIN) == []
    fast = AmplifierSettings(board_hz=16_000)
    assert list_board_commands("ant-neuro-ee-225", fast) == ["sampling_rate:16000"]
    assert (
        choose_board_rate("playback", AmplifierSettings(master_board="ant-neuro-ee-225")) == 16_000
    )


@pytest.mark.parametrize(
    ("name", "planted"),
    [("ant-neuro-ee-214", {"EMG1": 33, "EMG24": 56}), ("galea", {"EOG2": 6, "EMG5": 7})],
)
def test_bipolar_inputs_come_through_with_their_values(name, planted, tmp_path):
    facts = describe_presets(name)[0]
    n_times = 3 * facts["sampling_rate"]
    table = np.tile(np.arange(facts["num_rows"], dtype=float), (n_times, 1))
    table[:, 0] = np.arange(n_times)
    table[:, facts["timestamp_channel"]] = 1.7e9 + np.arange(n_times) / facts["sampling_rate"]
    np.savetxt(tmp_path / "raw.csv", table, "%.4f", "\t")
    settings = AmplifierSettings(file=str(tmp_path / "raw.csv"), master_board=name)
    with contextlib.closing(Board("playback", settings)) as feed:
        layout, samples = EegLayout.of(feed.header("psybci-brainflow"), quiet=True), read(feed, 1)
    others = read_other_channels(layout, samples, np.arange(len(samples)))
    assert {label: set(others[label].values) for label in planted} == {
        label: {row} for label, row in planted.items()
    }


@pytest.mark.live
@pytest.mark.parametrize("while_streaming", [False, True])
def test_a_board_measures_impedances_and_has_left_that_mode_before_its_eeg(
    while_streaming, tmp_path, monkeypatch
):
    (file := tmp_path / "ours.toml").write_text(
        f'impedance = {{on = "z", off = "Z", while_streaming = {str(while_streaming).lower()}}}'
    )
    calls = []

    def note(method):
        real = getattr(BoardShim, method)
        monkeypatch.setattr(
            BoardShim, method, lambda *args: calls.append((*args, method)[1]) or real(*args)
        )

    for method in ("config_board", "start_stream", "stop_stream"):
        note(method)
    monkeypatch.setattr(board, "SETTLE_S", 0.2)
    with contextlib.closing(Board("synthetic", AmplifierSettings(profile=str(file)))) as feed:
        outlet = lsl.open_outlet(feed.header("psybci-brainflow-1"))
        header = Header.from_xml(outlet.get_info().as_xml())
        measured = [channel.kohm for channel in header.channels]
        if while_streaming:
            # The synthetic board's second set of sensors has a stream of its own too.
            assert np.isfinite(read(feed, 1)[-1]).all() and len(header.channels) > 40
    mode = ["start_stream", "z", "Z", "stop_stream"]
    assert calls == [*(mode if while_streaming else ["z", *mode[::3], "Z"]), "start_stream"]
    # It gives about 1000 ohms for two electrodes.
    assert measured[:2] == pytest.approx([1, 1], abs=0.11) and not any(measured[2:])
    calls.clear()
    Board("synthetic", AmplifierSettings(profile=str(file), measure_impedance=False)).close()
    assert calls == ["start_stream"]


@pytest.mark.parametrize(
    ("name", "command"), [("ganglion", "z"), ("ant-neuro-ee-411", "impedance_mode:1")]
)
def test_a_rig_cannot_leave_the_impedance_mode_on(name, command):
    with pytest.raises(PsybciError, match="impedances in place of EEG"):
        list_board_commands(name, AmplifierSettings(commands=[command]))
