import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support import drive, events

from psybci.core.events import Decision
from psybci.errors import PsybciError
from psybci.framework.paradigm import Setup, Tick
from psybci.framework.timebase import Timebase
from psybci.paradigms.ssvep.keypad import Keypad, Waveforms
from psybci.paradigms.ssvep.protocol import SsvepModelInfo, find_clashes
from psybci.storage.protocols import load_protocol


def keypad(*overrides, protocol="ssvep-keypad", phase="online", codes=None):
    loaded = load_protocol(protocol, ["idle_s=0", *overrides])
    free = [replace(code, phase=None) for code in loaded.codes()]
    model_info = SsvepModelInfo(
        (), codes or (free if loaded.flicker.continuous else loaded.codes())
    )
    return Keypad(
        loaded, Setup(phase, Timebase(60), np.random.default_rng(0), model_info=model_info)
    )


def deciding(symbols=(), after=30, paused=range(0)):
    """Answers each trial with the next of `symbols`, so many frames after it begins."""
    symbols, due, newest = iter(symbols), {}, [None]

    def respond(number, frame):
        for event in frame.events:
            if event.name == "trial":
                due[number + after] = event.data["selection"]
        if number in due and number not in paused:
            newest[0] = Decision(due[number], next(symbols), {}, 0, 0)
        return Tick(number / 60, newest[0], paused=number in paused)

    return respond


def lengths(frames, start="flicker", end="flicker_end"):
    return [
        b - a for (a, _), (b, _) in zip(events(frames, start), events(frames, end), strict=True)
    ]


def test_calibration_has_every_key_and_the_rest_trials_in_each_block():
    frames = drive(keypad("repetitions=2", phase="calibration"), deciding(after=-1))
    trials = [data for _, data in events(frames, "trial")]
    for block in (trials[:16], trials[16:]):
        assert Counter(t["trial_type"] for t in block) == dict.fromkeys("123456789⌫0↵", 1) | {
            "rest": 4
        }
    assert {(t["frequency"], t["phase"]) for t in trials if t["trial_type"] == "5"} == {
        (11.75, np.pi / 2)
    }
    assert set(lengths(frames)) == {120}


def test_flicker_stops_with_the_decision_and_a_timeout_types_nothing():
    frames = drive(keypad("text=12"), deciding(["1", None, "5", "⌫", "2"]))
    feedback = [(data["target"], data["typed"]) for _, data in events(frames, "feedback")]
    assert feedback == [("1", "1"), ("2", "1"), ("2", "15"), ("⌫", "1"), ("2", "12")]
    assert set(lengths(frames)) == {31}


def test_free_dialling_ends_with_enter_or_with_nobody_looking():
    frames = drive(keypad("mode=free"), deciding("17⌫2↵"))
    assert events(frames, "feedback")[-1][1]["typed"] == "12↵"
    frames = drive(
        keypad("mode=free", "max_timeouts=3"), deciding([None, None, "1", None, None, None])
    )
    assert len(events(frames, "trial")) == 6


def test_the_switch_stops_the_other_keys():
    chosen = ["ON/OFF", "4", "ON/OFF", "ON/OFF", "2", "ON/OFF"]
    frames = drive(keypad("text=42", protocol="cheng2002"), deciding(chosen))
    trials = events(frames, "trial")
    assert [data["target"] for _, data in trials] == ["ON/OFF", "4", "2", "ON/OFF", "2", "ON/OFF"]
    for (number, data), n_keys in zip(trials, [1, 13, 13, 1, 13, 13], strict=True):
        shades = [{f.scene.tints[key] for f in frames[number : number + 20]} for key in range(13)]
        assert sum(len(seen) > 1 for seen in shades) == len(data["symbols"]) == n_keys


def test_what_is_selected_while_looking_away_is_counted_and_not_typed():
    frames = drive(keypad("text=1", "idle_s=1.5"), deciding(["1", None, "7", None]))
    assert [data["symbol"] for _, data in events(frames, "idle_result")] == [None, "7", None]
    assert len(events(frames, "feedback")) == 1


@pytest.mark.parametrize("protocol", ["ssvep-keypad", "middendorf2000"])
def test_a_pause_ends_the_flicker_on_the_next_frame_and_repeats_the_trial(protocol):
    symbol = load_protocol(protocol).matrix.symbols[0]

    def play(paused):
        return drive(keypad(f"text={symbol}", protocol=protocol), deciding([symbol], paused=paused))

    start = events(play(range(0)), "trial")[0][0] + 10
    frames = play(range(start, start + 60))
    assert events(frames, "flicker_end")[0][0] == start + 1
    assert [data["selection"] for _, data in events(frames, "trial_end")] == [1]
    assert len(lengths(frames)) == 2


def test_continuous_flicker_keeps_one_phase_through_cues_and_feedback():
    frames = drive(
        keypad("text=left right", protocol="middendorf2000"), deciding(["LEFT", "RIGHT"])
    )
    ((onset, _),), (length,) = events(frames, "flicker"), lengths(frames)
    light = np.array([frame.scene.tints[0][0] for frame in frames[onset : onset + length]]) ** 2.2
    np.testing.assert_allclose(
        light, 0.5 + 0.5 * np.sin(2 * np.pi * 17.56 * np.arange(length) / 60), atol=1e-9
    )


def test_a_square_wave_is_symmetric_when_samples_fall_on_its_edges():
    waves = Waveforms([10], [0], square=True, gamma=1)
    assert [waves.greys(frame / 60)[0] for frame in range(6)] == [0.5, 1, 1, 0.5, 0, 0]
    assert [waves.greys(0.05 + off)[0] for off in (-2e-5, 2e-5)] == pytest.approx(
        [0.5] * 2, abs=0.05
    )


def test_clashes_and_mains_are_warned_of():
    found = list(find_clashes([7, 14, 25, 11], [50]))
    assert (
        len(found) == 2 and "14 Hz is harmonic 2 of 7 Hz" in found[0] and "50 Hz mains" in found[1]
    )
    for name in ("ssvep-keypad", "chen2015", "cheng2002", "middendorf2000"):
        assert not [warning for warning in load_protocol(name).warnings() if "mains" in warning]


def test_a_model_of_other_flicker_is_refused():
    codes = load_protocol("ssvep-keypad").codes()
    with pytest.raises(PsybciError, match=r"trained with 1 at 9.25 Hz, phase 1.00 pi"):
        keypad(codes=[replace(codes[0], phase=np.pi), *codes[1:]])
    with pytest.raises(PsybciError, match="free-running"):
        keypad("continuous=true", codes=codes)
    with pytest.raises(PsybciError, match="knows the keys"):
        keypad(codes=codes[1:])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("frequencies=10", "1 values for 2 keys"),
        ("frequencies=10,10", "two keys flicker alike"),
        ("frequencies=10,30", "60 Hz screen cannot show 30 Hz"),
        ("phases_pi=0,1,1", "3 values for 2 keys"),
        ('rows=["LEFT RIGHT Rest"]', "names the rest trials"),
        ("repetitions=0", "--no-calibration"),
    ],
)
def test_bad_flicker_is_refused(override, message):
    with pytest.raises(PsybciError, match=re.escape(message)):
        keypad(override, protocol="middendorf2000")
