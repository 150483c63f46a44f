"""Sounds that start at a given moment, through Psychtoolbox's audio engine."""

import math
import sys
from collections import deque
from collections.abc import Collection
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from psybci.errors import PsybciError, log_warnings
from psybci.framework.scene import Sound
from psybci.stimuli.voice import speech

SFREQ = 48_000
LONGEST_S = 10.0
_EARS = {"both": (1, 1), "left": (1, 0), "right": (0, 1)}


def waveform(sound: Sound, rate: int = SFREQ) -> np.ndarray:
    """Return a sound as (n_samples,), or as (n_samples, 2) for a stereo file."""
    if not (sound.file or sound.text):
        return _make_tone(sound, rate)
    from scipy.signal import resample_poly

    samples, sfreq = _read(sound.file) if sound.file else speech(sound.text, sound.voice)
    return np.asarray(resample_poly(samples, rate, sfreq))


def stereo(sound: Sound, rate: int = SFREQ) -> np.ndarray:
    """Return a sound as (n_samples, 2), with the left ear first."""
    samples = waveform(sound, rate)
    if samples.ndim == 2 and sound.ear == "both":
        return np.ascontiguousarray(samples, "f4")
    if samples.ndim == 2:
        # One ear gets one channel, since two in opposed phase would cancel.
        levels = samples.std(axis=0)
        if levels.min() > 0 and not np.allclose(samples[:, 0], samples[:, 1], atol=1e-3):
            log_warnings([f"{sound.file} is stereo, and its louder channel goes to the one ear."])
        samples = samples[:, levels.argmax()]
    return np.outer(samples, _EARS[sound.ear]).astype("f4")


def _make_tone(sound: Sound, rate: int) -> np.ndarray:
    """Make a tone, with the same power in every timbre."""
    times = np.arange(round(sound.seconds * rate)) / rate
    ramps = np.clip(np.minimum(times, sound.seconds - times) / max(sound.ramp_s, 1 / rate), 0, 1)
    wave = np.sin(2 * np.pi * sound.hz * times)
    if sound.timbre == "square":
        wave = np.sign(wave) * 0.5**0.5
    elif sound.timbre == "noise":
        wave = np.random.default_rng(0).uniform(-1, 1, len(times)) * 1.5**0.5
    return np.asarray(0.3 * ramps * wave)


def _read(file: str) -> tuple[np.ndarray, int]:
    import soundfile

    try:
        if not 0 < soundfile.info(file).duration <= LONGEST_S:
            raise PsybciError(f"The sound {file} must last up to {LONGEST_S:g} s.")
        samples, sfreq = soundfile.read(file, always_2d=True)
    except RuntimeError as error:
        raise PsybciError(f"Cannot read the sound {file}. Save it as a WAV file.") from error
    if samples.shape[1] > 2:
        raise PsybciError(f"The sound {file} has {samples.shape[1]} channels. Save it with 1 or 2.")
    peak = np.abs(samples).max()
    if not peak <= 1:
        raise PsybciError(f"The sound {file} peaks at {peak:.3g}, and would clip. Scale it to 1.")
    return samples if samples.shape[1] == 2 else samples[:, 0], sfreq


class Speaker:
    """The player of a run's sounds. Each has a track of its own, so that any may overlap."""

    def __init__(self, sounds: Collection[Sound]) -> None:
        for sound in sounds:
            waveform(sound)
        self._stream = _open_device()
        from psychtoolbox import GetSecs, audio

        self.rate = round(self._stream.status["SampleRate"])
        self.now = GetSecs

        def track(samples: np.ndarray) -> Any:
            return audio.Slave(self._stream.handle, channels=2, data=samples)

        self.tracks: dict[Sound, Any] = {
            sound: track(stereo(sound, self.rate)) for sound in dict.fromkeys(sounds)
        }
        self._asked_at: dict[Sound, float] = {}
        self._spare = track(np.zeros((1, 2), "f4"))
        self._voice = ThreadPoolExecutor(1)
        self._coming: deque[Future[np.ndarray]] = deque()

    def play(self, sound: Sound, in_seconds: float) -> None:
        """Start a sound after `in_seconds`. The engine allows for the sound card's delay.

        Only what the participant writes cannot be made beforehand. It starts once it is ready.
        """
        if sound not in self.tracks:
            self._coming.append(self._voice.submit(stereo, sound, self.rate))
            return
        self._asked_at[sound] = now = self.now()
        self.tracks[sound].stop(block_until_stopped=0)
        self.tracks[sound].start(1, now + in_seconds)

    def started_ago_s(self, sound: Sound) -> float | None:
        """Return the time since the sound left the card, by the engine, or None for speech.

        It is negative for a sound that is still on its way, and -inf if the engine has not yet
        taken it up.
        """
        if sound not in self.tracks:
            return None
        start = self.tracks[sound].status["StartTime"]
        # An earlier time is that of the sound's last playing.
        return float(self.now() - start) if start >= self._asked_at[sound] else -math.inf

    def play_what_is_ready(self) -> None:
        if not (self._coming and self._coming[0].done()) or self._spare.status["Active"]:
            return
        try:
            self._spare.fill_buffer(self._coming.popleft().result())
        except PsybciError as error:
            log_warnings([f"The text was not spoken. {error}"])
        else:
            self._spare.start(1, 0)

    def close(self) -> None:
        self._voice.shutdown(cancel_futures=True)
        for track in (*self.tracks.values(), self._spare):
            track.close()
        self._stream.close()


def _open_device() -> Any:
    try:
        from psychtoolbox import audio

        # It would print to stdout, which belongs to the result.
        audio.verbosity(0)
        # A stream that fails to open prints a traceback when it is let go, unless it reads as
        # closed.
        stream_type = type("Stream", (audio.Stream,), {"_closed": True})
        # With no rate given, the device keeps its own. WASAPI refuses any other.
        stream = stream_type(mode=9, freq=[], channels=2, latency_class=1)
        stream.start(0, 0, 1)
    except Exception as error:  # Psychtoolbox raises plain exceptions
        package = " (on Debian, also install libportaudio2)" if sys.platform == "linux" else ""
        raise PsybciError(
            f"There is no audio device that can play. Connect speakers or headphones{package}, "
            "or turn the protocol's sound or speech off."
        ) from error
    return stream
