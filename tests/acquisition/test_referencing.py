"""One faulty electrode under a reference: it is named, and the others stay as they were."""

from dataclasses import replace

import numpy as np
import pytest
from eeg_files import xdf

from psybci.acquisition.files import read_eeg_file
from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.streams.layout import EegLayout
from psybci.acquisition.streams.signal_quality import assess_electrodes
from psybci.calibration.online import Listener
from psybci.calibration.trials import bad_channels
from psybci.core.options import ReadOptions
from psybci.core.recording import Recording
from psybci.decoding.epochs import CausalFilter, Epocher, Epoching

SFREQ = 250
NAMES = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8", "EXG1", "EXG2")
HEADER = Header("a", "EEG", tuple(map(Channel, NAMES)), SFREQ, "double64", "psybci-file")
TIMES = np.arange(30 * SFREQ) / SFREQ
RNG = np.random.default_rng(0)
# As BioSemi gives it: offsets of millivolts, and a common mode that only a reference takes out.
SOUND = (
    RNG.normal(0, 10, (len(TIMES), len(NAMES)))
    + RNG.uniform(-20_000, 20_000, len(NAMES))
    + 500 * np.sin(2 * np.pi * 23 * TIMES)[:, None]
)
FAULTS = {
    "mains": lambda row: row + 2000 * np.sin(2 * np.pi * 50 * TIMES),
    "noisy": lambda row: row + np.random.default_rng(1).normal(0, 2000, len(row)),
    "railed": lambda row: np.full(len(row), 262_000),
    "flat": lambda row: 0 * row,
    "no data": lambda row: np.nan * row,
}
EPOCHING = Epoching((1, 20), (0, 0.8), 50)
ONSETS = np.arange(1.0, 29)


def spoiled(name, fault, during=slice(None)):
    samples, column = SOUND.copy(), NAMES.index(name)
    samples[during, column] = FAULTS[fault](SOUND[:, column])[during]
    return samples


def in_band(volts):
    return 1e6 * CausalFilter((1, 60), SFREQ, len(volts))(volts)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    ("reference", "name", "told"),
    [
        ("average", "Cz", "Cz"),
        ("EXG1,EXG2", "Cz", "Cz"),
        ("EXG1,EXG2", "EXG2", "EXG2 (the reference)"),
        ("PO7,PO8", "PO7", "PO7"),
        ("Cz", "Cz", "Cz (the reference)"),
    ],
)
def test_one_faulty_electrode_is_one_fault(reference, name, told, fault):
    layout = EegLayout.of(HEADER, reference=reference.split(","))
    assert assess_electrodes(layout, SOUND[:1250], (SFREQ, 0), 50).faults() == []
    # A check may be as short as this, and begin at any phase of a hum.
    for seen in (slice(1250), slice(1, 300)):
        (found,) = assess_electrodes(layout, spoiled(name, fault)[seen], (SFREQ, 0), 50).faults()
        assert found.startswith(f"{told}: {fault};")


def test_hum_and_noise_have_their_true_size():
    samples = np.random.default_rng(2).normal(0, 20, (len(TIMES), len(NAMES)))
    samples[:, 0] += 200 * np.sin(2 * np.pi * 50 * TIMES)
    first = assess_electrodes(EegLayout.of(HEADER), samples, (SFREQ, 0), 50).channels[0]
    assert first.mains_microvolts == pytest.approx(200 / 2**0.5, rel=0.01)
    assert first.microvolts == pytest.approx(20 * (40 / 125) ** 0.5, rel=0.05)


@pytest.mark.parametrize("reference", ["average", "Pz", "EXG1"])
def test_electrodes_that_drift_as_they_settle_are_good(reference):
    drift = 1000 * np.exp(-TIMES / 10)[:, None] * [0, 1, 2, 3, 4, 5, 6, 7, 3.5, 9]
    layout = EegLayout.of(HEADER, reference=[reference])
    assert assess_electrodes(layout, (SOUND + drift)[:1250], (SFREQ, 0), 50).faults() == []


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("reference", "name"), [("average", "Cz"), ("EXG1,EXG2", "EXG2")])
def test_an_electrode_that_fails_and_recovers_does_not_reach_the_others(reference, name, fault):
    layout = EegLayout.of(HEADER, reference=reference.split(","))
    samples = spoiled(name, fault, slice(5 * SFREQ, 15 * SFREQ))
    others = np.array(layout.ch_names) != name
    volts, sound = layout.to_volts(samples), layout.to_volts(SOUND)
    # All that is left is the lost electrode's own share of the reference.
    left = np.abs(in_band(volts - sound)[others])
    # Noise may begin with a sample that is no larger than a blink.
    assert left[:, (8 if fault == "noisy" else 0) * SFREQ :].max() < 40
    assert np.ptp((volts - sound)[others, -SFREQ:]) < 1e-12
    referencer, cuts = layout.new_referencer(), np.cumsum([1, 1, 7, 1240, 3, 500, 2001])
    chunks = [layout.to_volts(part, referencer=referencer) for part in np.split(samples, cuts)]
    np.testing.assert_array_equal(np.hstack(chunks), volts)


def test_sound_eeg_with_blinks_and_older_runs_keep_the_plain_mean():
    layout, blinking = EegLayout.of(HEADER, reference=["average"]), SOUND.copy()
    blinking[:, 0] += 600 * np.exp(-(((TIMES % 1.5 - 1) / 0.09) ** 2))
    older = replace(layout, guarded=False)
    for each, samples in ((layout, blinking), (older, spoiled("Cz", "noisy"))):
        plain = samples[:, :8] - samples[:, :8].mean(axis=1, keepdims=True)
        np.testing.assert_allclose(1e6 * each.to_volts(samples).T, plain, atol=1e-6)


def test_an_electrode_that_holds_its_value_for_a_moment_does_not_jump_by_the_references_offset():
    samples = SOUND - 500 * np.sin(2 * np.pi * 23 * TIMES)[:, None] + 10_000
    samples[1000:1020, 2] = samples[1000, 2]
    volts = EegLayout.of(HEADER, reference=["average"]).to_volts(samples)
    assert 1e6 * np.abs(np.diff(volts[2])).max() < 80


def test_a_reference_that_is_stored_as_zeros_gets_its_signal_back():
    samples = SOUND - SOUND[:, [2]]
    volts = EegLayout.of(HEADER, reference=["average"]).to_volts(samples)
    np.testing.assert_allclose(1e6 * volts[2], -samples[:, :8].mean(axis=1))


def test_a_file_that_is_referenced_on_reading_tells_what_was_left_out(tmp_path):
    file = xdf(tmp_path / "a.xdf", ("a", "EEG", SFREQ, NAMES, TIMES, spoiled("Cz", "noisy")))
    read = read_eeg_file(file, ReadOptions(reference=["average"], needs_events=False))
    assert in_band(read.data)[0, 2 * SFREQ :].std() < 10
    assert "a.xdf: Cz is left out of the reference while it is faulty." in read.warnings


class Collector(Listener):
    def on_marker(self, marker):
        pass

    def decide(self, epochs):
        return [epoch for _, epoch in epochs]


@pytest.mark.parametrize("fault", ["noisy", "railed", "flat"])
def test_calibration_drops_that_channel_alone_and_online_epochs_are_the_same(fault, caplog):
    layout, samples = EegLayout.of(HEADER, reference=["average"]), spoiled("Cz", fault)
    recording = Recording("a", layout.to_volts(samples), TIMES, SFREQ, layout.ch_names, ())
    epocher, listener = Epocher(EPOCHING, SFREQ, 8), Collector(layout, list(range(8)), EPOCHING)
    for onset in ONSETS:
        epocher.request(onset, None)
        listener.request(onset, None)
    epochs = np.array([epoch for _, epoch in epocher.push(recording.data, TIMES)])
    assert bad_channels(epochs, layout.ch_names, [recording]) == {"Cz": fault}
    chunks = zip(np.split(samples, 100), np.split(TIMES, 100), strict=True)
    np.testing.assert_array_equal([e for each in chunks for e in listener.push(*each)], epochs)
    assert caplog.text.count("Cz is left out of the reference") == 1
