"""What reaches each ear, and when."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from support import BRISK, drive, events, plan_for

from psybci.errors import PsybciError
from psybci.framework.scene import Sound
from psybci.stimuli.speaker import SFREQ, stereo, waveform
from psybci.stimuli.voice import speech

STREAMS = {"YES": (0, 800, 880), "NO": (1, 1500, 1650)}


def onsets(channel, quiet):
    """The samples at which a sound follows so many silent ones."""
    heard = np.flatnonzero(channel)
    return heard[np.diff(heard, prepend=-quiet - 1) > quiet]


def pitch(samples):
    return np.abs(np.fft.rfft(samples, SFREQ)).argmax()


def test_each_marker_has_its_sound_in_the_right_ear_at_the_right_sample(tmp_path):
    plan = plan_for(tmp_path, *BRISK, "calibration.text=YES NO", protocol="hill2005")
    frames, per_frame = drive(plan.paradigm(60)), SFREQ // 60
    mix = np.zeros((len(frames) * per_frame, 2))
    for number, frame in enumerate(frames):
        for sound, lead in frame.sounds():
            samples = stereo(sound)
            mix[(number + lead) * per_frame :][: len(samples)] += samples
    flashes = events(frames, "flash")
    for symbol, (ear, common_hz, rare_hz) in STREAMS.items():
        own = [
            (number * per_frame, data) for number, data in flashes if data["symbols"] == [symbol]
        ]
        # A ramp's first sample is 0. One more sound in each ear is its cue.
        found = onsets(mix[:, ear], 1000) - 1
        assert (
            len(own) > 15
            and {start for start, _ in own} <= set(found)
            and len(found) == len(own) + 1
        )
        for start, data in own:
            assert pitch(mix[start : start + 2400, ear]) == pytest.approx(
                rare_hz if data["rare"] else common_hz, abs=3
            )


PLAYING = """
import time
from psybci.framework.scene import Sound
from psybci.stimuli.speaker import Speaker
left, right = Sound("", 500, 0.2, "left"), Sound("", 2000, 0.2, "right")
speaker = Speaker([left, right])
time.sleep(0.5)
speaker.play(left, 0.3), speaker.play(right, 0.4)
told = [(time.sleep(0.005), speaker.started_ago_s(left))[1] for _ in range(300)]
assert told[0] < 0 and told[-1] > 1
speaker.play(Sound("", 0, 0, "right", text="hello", voice="en"), 0)
for _ in range(150):
    speaker.play_what_is_ready(), time.sleep(0.02)
speaker.close()
"""


@pytest.mark.live
@pytest.mark.skipif(sys.platform != "linux", reason="the sound card is ALSA's file plugin")
def test_the_audio_engine_mixes_overlapping_sounds_and_late_speech(tmp_path):
    os.mkfifo(pipe := tmp_path / "card")
    (tmp_path / "alsa.conf").write_text(
        "pcm.!default { type plug; slave { format FLOAT_LE; rate 48000; channels 2; pcm { "
        f'type file; slave.pcm {{ type null }}; file "{pipe}"; format raw }} }} }}'
    )
    env, heard = {**os.environ, "ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}, bytearray()
    card = os.open(pipe, os.O_RDWR | os.O_NONBLOCK)
    with subprocess.Popen([sys.executable, "-c", PLAYING], env=env, cwd=tmp_path) as player:
        # Taking the samples at a sound card's pace keeps the engine in real time.
        due = time.monotonic()
        while player.poll() is None:
            time.sleep(max((due := due + 0.005) - time.monotonic(), 0))
            with suppress(BlockingIOError):
                heard += os.read(card, 8 * SFREQ // 200)
    os.close(card)
    left, right = np.frombuffer(heard, "<f4").reshape(-1, 2).T
    (low,), (high, spoken, *_) = onsets(left, 1000), onsets(right, SFREQ // 2)
    assert player.returncode == 0 and low < high < spoken
    assert pitch(left[low:][:9600]) == pytest.approx(500, abs=2)
    assert pitch(right[high:][:9600]) == pytest.approx(2000, abs=2)
    assert np.abs(left[low + 9700 :]).max() == 0 and np.abs(right[spoken:]).max() > 0.1


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="needs eSpeak NG")
def test_text_reaches_the_voice_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text in ("--version", "$(touch made); `touch made`", "-w made", "[[h@l'oU]] Grüße"):
        assert len(waveform(Sound("", 0, 0, text=text, voice="en"))) > 0.2 * SFREQ
    assert not list(tmp_path.iterdir())


def test_a_missing_voice_is_named():
    with pytest.raises(PsybciError, match="no voice for 'nobody'"):
        speech("yes", "nobody")


def test_a_file_keeps_its_channels_and_levels(tmp_path):
    wave = 0.4 * np.sin(np.arange(4800) / 10)
    for name, gains in {"left": (1, 0), "opposed": (1, -1), "soft": (0.1, 0.1)}.items():
        soundfile.write(file := tmp_path / f"{name}.wav", np.outer(wave, gains), SFREQ)
        assert np.abs(stereo(Sound(str(file), 0, 0)) - np.outer(wave, gains)).max() < 1e-4
    soundfile.write(file, np.outer(wave, (1, 1, 1)), SFREQ)
    with pytest.raises(PsybciError, match="3 channels"):
        stereo(Sound(str(file), 0, 0))
