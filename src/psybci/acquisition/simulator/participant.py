"""The simulated participant: EEG in response to markers, at the times that it is asked for."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.simulator.background import Background, Scalp
from psybci.acquisition.simulator.resampled import Likeness, ResampledParticipant
from psybci.acquisition.simulator.responses import (
    SIMULATIONS,
    Signal,
    TimeCourse,
    generate_blinks,
)
from psybci.acquisition.simulator.settings import SimulatorSettings, Traits
from psybci.acquisition.streams.layout import SIMULATED_ID
from psybci.core.events import Marker
from psybci.core.plugins import Registry
from psybci.core.recording import Floats

Response = Callable[[Marker, Sequence[str], np.random.Generator], tuple[Floats, Floats] | None]
"""To a marker: a weight for each channel, and microvolts for each millisecond from the marker."""
RESPONSES: Registry[Response] = Registry("simulated response", "RESPONSES")
# The streams of a run's seed that no `SimulatedResponse` has.
NOISE_STREAM, BLINK_STREAM, PLUGIN_STREAM = 0, 2, 8


def check_simulator(settings: SimulatorSettings) -> None:
    """Raise now whatever would stop a simulated participant later."""
    Scalp(settings.ch_names)
    for response in SIMULATIONS.all().values():
        response.check_settings(settings)


@dataclass(frozen=True)
class Simulation:
    """The settings of one simulated run.

    `subject` and `profile` make the person; `seed` makes this run's noise.
    """

    subject: str
    profile: str
    seed: tuple[int, ...]
    settings: SimulatorSettings
    visit: int = 1
    likeness: Likeness | None = None

    @property
    def size(self) -> float:
        growth = (1 + self.settings.learning_per_visit) ** (self.visit - 1)
        return float(self.settings.response_size * growth)

    def participant(self, start: float) -> "SimulatedParticipant | ResampledParticipant":
        if not self.likeness:
            return SimulatedParticipant(self, start)
        rng = np.random.default_rng(self.seed)
        return self.likeness.make_participant(self.size, start, rng, self.settings.tasks_like)

    def header(self, source_id: str = SIMULATED_ID) -> Header:
        channels = tuple(Channel(name, "EEG", "microvolts") for name in self.settings.ch_names)
        return Header(
            SIMULATED_ID, "EEG", channels, float(self.settings.sfreq), "float32", source_id
        )


class SimulatedParticipant:
    """A simulated participant, who sees markers and gives EEG."""

    def __init__(self, simulation: Simulation, start: float) -> None:
        settings = simulation.settings
        person = Traits.named(simulation.subject, simulation.profile)
        person = replace(person, gain=person.gain * simulation.size)
        day = np.random.default_rng([zlib.crc32(simulation.subject.encode()), simulation.visit])
        shift_m = settings.cap_shift_mm / 1000 * day.normal(size=3) * (1, 1, 0)
        scalp = Scalp(settings.ch_names, shift_m)

        def seed(stream: int) -> np.random.Generator:
            return np.random.default_rng(simulation.seed).spawn(stream + 1)[stream]

        self._start, self._sfreq, self._ch_names = start, settings.sfreq, settings.ch_names
        self._background = Background(
            person, scalp, settings.sfreq, settings.mains_hz, seed(NOISE_STREAM)
        )
        kinds = sorted(SIMULATIONS.all().values(), key=lambda kind: kind.random_stream)
        self._responses = [
            kind(person, scalp, settings, seed(kind.random_stream)) for kind in kinds
        ]
        self._added, self._rng = RESPONSES.all().values(), seed(PLUGIN_STREAM)
        self._blinks = generate_blinks(person, scalp, start, seed(BLINK_STREAM))
        self._next_blink = next(self._blinks)
        self._waves: list[Signal] = []
        self._ahead = np.empty((scalp.n_channels, 0))
        self._n_read = 0

    def on_marker(self, marker: Marker) -> None:
        for each in self._responses:
            self._waves += each.respond(marker)
        for respond in self._added:
            if (response := respond(marker, self._ch_names, self._rng)) is not None:
                self._waves.append(TimeCourse(marker.time, *map(np.asarray, response)))

    def read(self, until: float) -> tuple[np.ndarray, Floats]:
        """The new samples up to `until`: (n_times, n_channels) in microvolts, and their stamps."""
        count = max(int((until - self._start) * self._sfreq) - self._n_read, 0)
        stamps = self._start + (self._n_read + np.arange(count)) / self._sfreq
        self._n_read += count
        while self._ahead.shape[1] < count:
            self._ahead = np.hstack([self._ahead, self._background.second()])
        eeg, self._ahead = self._ahead[:, :count], self._ahead[:, count:]
        while self._next_blink.start <= until:
            self._waves.append(self._next_blink)
            self._next_blink = next(self._blinks)
        if count:
            for response in self._responses:
                eeg += response.read_ongoing(stamps)
            for wave in self._waves:
                if wave.start <= stamps[-1]:
                    eeg += wave.at(stamps)
            self._waves = [wave for wave in self._waves if wave.end > stamps[-1]]
        return eeg.T.astype(np.float32), stamps
