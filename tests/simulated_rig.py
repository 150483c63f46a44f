"""A simulated screen, speaker and amplifier with planted faults, in virtual time."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfilt

from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.rig.settings import AmplifierSettings, RigFile, Screen
from psybci.acquisition.streams.layout import EegLayout
from psybci.paradigms.timing_test.runs import TimingTest
from psybci.sessions import running, windows
from psybci.sessions.recorder import Recorder
from psybci.sessions.sources import Source
from psybci.stimuli.display import NoDisplay
from psybci.stimuli.speaker import waveform

SITES = ("Fz", "Cz", "C3", "C4", "Pz", "PO7", "Oz", "PO8")
START_S, FINE = 100.0, 8


@dataclass
class SimulatedRig:
    """The planted truth. Light is halfway up `lag_s` after its flip, in the samples' stamps."""

    refresh_hz: float = 60.0
    sfreq: float = 1000.0
    lag_s: float = 0.021
    sound_lag_s: float = 0.008
    delivery_s: float = 0.02
    sites: tuple = SITES
    noise: float = 0.01
    high_pass_hz: float = 0.0
    wander_s: float = 0.0
    jitter_s: float = 0.0
    late_under_load: bool = False
    doubles_every: int = 0
    drops_every: int = 0
    loses_every: int = 0
    stamps_early_s: float = 0.0
    rate_error: float = 0.0
    """The share by which the screen really runs slower than its flips tell, during a flicker."""

    def install(self, monkeypatch, out, flashes=30):
        """Put it in place of the window and of LSL, and return a timing test on it."""
        names = (*self.sites, "Photodiode", "Microphone")
        channels = tuple(Channel(name, "", "microvolts") for name in names)
        self.header = Header("Amplifier", "EEG", channels, self.sfreq, "float32", "amplifier")
        self.layout = EegLayout.of(self.header, quiet=True)
        monkeypatch.setattr(running, "LiveLink", lambda plan, *_: self._begin(plan))
        real = windows._open
        monkeypatch.setattr(
            windows,
            "_open",
            lambda screen, kind, virtual: real(screen, kind, virtual) if virtual else _Screen(self),
        )
        rig = RigFile(
            amplifier=AmplifierSettings(
                photodiode_channel="Photodiode", microphone_channel="Microphone"
            ),
            screen=Screen(photodiode="bottom-right"),
        )
        return TimingTest(rig, Source.parse("lsl"), self.layout, flashes, "window", out)

    def _begin(self, plan):
        self.is_loaded = plan.phase == "online"
        self.changes, self.levels, self.sounds = [0.0], [0.0], []
        self.flickers_since = None
        self.rng = np.random.default_rng(0)
        return _Link(self)

    def light_up(self, time, scene):
        level = scene.patch * scene.patch_grey**2.2
        if level == self.levels[-1]:
            return
        frames = self.late_under_load and self.is_loaded
        frames += bool(self.doubles_every and len(self.levels) % self.doubles_every == 0)
        wander = self.wander_s * np.sin(2 * np.pi * time / 15)
        late = wander + self.rng.uniform(-1, 1) * self.jitter_s * 3**0.5
        late += self.rate_error * (time - (self.flickers_since or time))
        shown = time + self.lag_s + late + frames / self.refresh_hz
        self.changes.append(max(shown, self.changes[-1]))
        self.levels.append(level)

    def sample(self, times):
        """The photodiode lowers its channel, and each sample is a mean over its own period."""
        fine = times[:, None] + (np.arange(FINE) + 0.5 - FINE / 2) / FINE / self.sfreq
        recent = np.searchsorted(self.changes[-200:], fine) - 1
        light = np.array(self.levels[-200:])[recent].mean(axis=1)
        heard = np.zeros(len(times))
        for start, sound in self.sounds[-3:]:
            wave = waveform(sound, 8000)
            since = 8000 * (times - start - self.sound_lag_s)
            heard += np.interp(since, np.arange(len(wave)), wave, 0, 0) / 0.3
        samples = 10 * self.rng.standard_normal((len(times), len(self.sites) + 2))
        samples[:, -2:] = 100 * self.noise * samples[:, -2:] + 1000 * np.c_[-light, heard]
        return samples


class _Screen(NoDisplay):
    keeps_time = True

    def __init__(self, rig):
        super().__init__(rig.refresh_hz)
        self._rig = rig

    def prepare(self, looks, waiting=None):
        self._flips = 0

    def show(self, scene):
        every = self._rig.drops_every
        self._flips += bool(every and self._flips % every == every - 1)
        self._rig.light_up(time := START_S + super().show(scene), scene)
        return time

    def schedule(self, sound, time):
        self._rig.sounds.append((time, sound))

    def sound_start(self, sound):
        return next(time for time, played in reversed(self._rig.sounds) if played == sound)


class _Link:
    stalled, address, warnings = False, None, ()

    def __init__(self, rig):
        self._rig, self._n_read, self._outputs, self._recorder = rig, 0, [], None
        self._sos = butter(1, rig.high_pass_hz or 1, "high", fs=rig.sfreq, output="sos")
        self._state = np.zeros((1, 2))

    def connect(self):
        return self._rig.layout

    def start(self, folder, task, probe):
        self._recorder = Recorder(folder, self._rig.header.to_xml(), probe=probe)
        self._recorder.clock_offset(START_S - 1, 0.0)

    def send(self, frame, time, markers):
        for marker in markers:
            if marker.name in ("patch_flicker", "dark"):
                self._rig.flickers_since = time if marker.name == "patch_flicker" else None
            self._recorder.marker(marker.to_json(), marker.time)
        self._recorder.flips(np.array([frame]), np.array([time]))
        self._deliver(time - self._rig.delivery_s)

    def outputs(self):
        new, self._outputs = self._outputs, []
        return new

    def close(self):
        if self._recorder:
            self._deliver(self._time + 1)
            self._recorder.close()

    def _deliver(self, time):
        rig, self._time = self._rig, time
        numbers = np.arange(self._n_read, int((time - START_S + 1) * rig.sfreq))
        self._n_read += len(numbers)
        times = START_S - 1 + numbers / rig.sfreq
        samples = rig.sample(times)
        if rig.high_pass_hz:
            samples[:, -2], self._state = sosfilt(self._sos, samples[:, -2], zi=self._state)
        stamps = times - rig.stamps_early_s
        kept = numbers % rig.loses_every >= 25 if rig.loses_every else slice(None)
        self._outputs += self._recorder.eeg(samples[kept].astype("f4"), stamps[kept], lambda: time)
