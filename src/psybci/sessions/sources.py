"""Where EEG comes from: one class for each form of `--source`.

A source's own process loads this module, so BrainFlow and the readers are imported on use.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

import pylsl

from psybci.acquisition.devices.feeds import Feed, Player
from psybci.acquisition.headers import Header
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.profiles import Profile, carries_eeg, find_board_profile
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.simulator.participant import Simulation
from psybci.acquisition.simulator.settings import PROFILES
from psybci.acquisition.simulator.stream import SimulatedFeed
from psybci.acquisition.streams.layout import BRIDGE_ID, FILE_ID, SIMULATED_ID
from psybci.core.progress import silent
from psybci.errors import PsybciError, choices

LOOK_S = 1.0
# The keys of the section `amplifier` that change nothing of what an own source sends.
_READERS_KEYS = {
    *("reference", "reference_site", "ground_site", "maker", "electrodes", "clock", "also_record"),
    *("mains_hz", "lag_s", "sound_lag_s", "jitter_s", "lag_measured_on", "patience_s"),
    *("photodiode_channel", "microphone_channel"),
}


@dataclass(frozen=True)
class Source(ABC):
    """A source of EEG.

    `name` is the simulator's profile, the board, the file, or a stream's name, if any.
    """

    name: str

    prefix: ClassVar[str]
    """What `--source` has before the colon."""
    needs_name: ClassVar[bool] = False
    id_prefix: ClassVar[str] = ""
    """What the source id of its stream begins with, if psybci sends it and the EEG is real."""
    is_simulator: ClassVar[bool] = False
    """Whether a simulated participant watches the markers, and no person the screen."""
    is_external: ClassVar[bool] = False
    """Whether another program puts it on LSL."""
    computer_checks: ClassVar[tuple[str, ...]] = ()
    """The doctor's checks that only this source needs."""

    @staticmethod
    def parse(text: str) -> "Source":
        prefix, _, name = text.partition(":")
        kind = SOURCES.get(prefix.strip().lower())
        if kind is None or (kind.needs_name and not name):
            raise PsybciError(
                f"There is no source {text!r}. Use sim, sim:PROFILE, like:PATH, lsl, lsl:NAME, "
                "brainflow:BOARD or file:RECORDING."
            )
        return kind.from_name(name)

    @classmethod
    def from_name(cls, name: str) -> Self:
        """Check what follows the colon, and return that source."""
        return cls(name)

    def __str__(self) -> str:
        return f"{self.prefix}:{self.name}" if self.name else self.prefix

    @property
    def like(self) -> str:
        """The recordings that a simulated participant is made from, if any."""
        return ""

    @property
    def is_amplifier(self) -> bool:
        """Whether it may be measuring something now, and is neither generated nor replayed."""
        return False

    @abstractmethod
    def gives_simulated_eeg(self) -> bool:
        """Return whether it is generated, a recording of that, or either one on LSL right now."""

    @abstractmethod
    def open_feed(self, amplifier: AmplifierSettings, simulation: Simulation) -> Feed:
        """Return its samples, for psybci to put on LSL."""

    def find_rate(self, amplifier: AmplifierSettings, simulator_hz: float) -> float | None:
        """Return the rate in Hz, or None if only connecting will tell."""
        return None

    def find_profile(self, amplifier: AmplifierSettings) -> Profile | None:
        """Return the amplifier's profile, or None if only connecting will tell."""
        return None

    def describe_stream(self, amplifier: AmplifierSettings, simulation: Simulation) -> object:
        """Return what two runs must have in common for one stream to serve both."""
        return self, amplifier.model_dump(exclude=_READERS_KEYS)


class SimulatorSource(Source):
    prefix = "sim"
    is_simulator = True

    @classmethod
    def from_name(cls, name: str) -> Self:
        name = name.strip().lower() or "typical"
        if name not in PROFILES:
            raise PsybciError(f"There is no simulator profile {name!r}. {choices(name, PROFILES)}")
        return cls(name)

    def gives_simulated_eeg(self) -> bool:
        return True

    def open_feed(self, amplifier: AmplifierSettings, simulation: Simulation) -> Feed:
        return SimulatedFeed(simulation, "")

    def find_rate(self, amplifier: AmplifierSettings, simulator_hz: float) -> float | None:
        return simulator_hz

    def describe_stream(self, amplifier: AmplifierSettings, simulation: Simulation) -> object:
        return simulation.header()


@dataclass(frozen=True)
class ResampledSource(SimulatorSource):
    """A simulated participant who is made from a real person's recordings."""

    path: str = ""

    prefix = "like"

    @classmethod
    def from_name(cls, name: str) -> Self:
        if not name or not Path(name).exists():
            raise PsybciError(f"There is no recording or folder {name!r} to resample.")
        return cls("typical", name)

    def __str__(self) -> str:
        return f"{self.prefix}:{self.path}"

    @property
    def like(self) -> str:
        return self.path

    def find_rate(self, amplifier: AmplifierSettings, simulator_hz: float) -> float | None:
        return None


class LslSource(Source):
    """A stream that an amplifier's own program puts on LSL. With no name, it is any with EEG."""

    prefix = "lsl"
    is_external = True

    @property
    def is_amplifier(self) -> bool:
        return True

    def gives_simulated_eeg(self) -> bool:
        streams = self._find_streams()
        return bool(streams) and all(each.source_id.startswith(SIMULATED_ID) for each in streams)

    def open_feed(self, amplifier: AmplifierSettings, simulation: Simulation) -> Feed:
        raise PsybciError(
            "That source is on LSL already. Give brainflow:BOARD, file:RECORDING or sim."
        )

    def find_rate(self, amplifier: AmplifierSettings, simulator_hz: float) -> float | None:
        return max((each.sfreq for each in self._find_streams()), default=None) or None

    def _find_streams(self) -> list[Header]:
        """Return the streams on LSL right now that it could mean."""
        headers = [Header.from_xml(stream.as_xml()) for stream in pylsl.resolve_streams(LOOK_S)]
        return [each for each in headers if carries_eeg(each) and self.name in ("", each.name)]


class BoardSource(Source):
    """An amplifier that BrainFlow opens, or BrainFlow's synthetic board."""

    prefix = "brainflow"
    needs_name = True
    id_prefix = BRIDGE_ID
    computer_checks = ("BrainFlow",)

    @property
    def is_amplifier(self) -> bool:
        return "synthetic" not in self.name.lower()

    def gives_simulated_eeg(self) -> bool:
        return not self.is_amplifier

    def open_feed(self, amplifier: AmplifierSettings, simulation: Simulation) -> Feed:
        from psybci.acquisition.devices.board import Board

        return Board(self.name, amplifier)

    def find_rate(self, amplifier: AmplifierSettings, simulator_hz: float) -> float | None:
        from psybci.acquisition.devices.board import choose_board_rate

        return choose_board_rate(self.name, amplifier)

    def find_profile(self, amplifier: AmplifierSettings) -> Profile:
        return find_board_profile(self.name, amplifier.profile)


class FileSource(Source):
    """A recording that is played at its own pace, again and again."""

    prefix = "file"
    needs_name = True
    id_prefix = FILE_ID

    @classmethod
    def from_name(cls, name: str) -> Self:
        if not Path(name).exists():
            raise PsybciError(f"There is no recording {name}.")
        return cls(name)

    def gives_simulated_eeg(self) -> bool:
        from psybci.storage.listing import find_run, identify_file
        from psybci.storage.manifest import read_manifest

        if run := find_run(Path(self.name)):
            return read_manifest(run).simulated
        return identify_file(Path(self.name)).simulated

    def open_feed(self, amplifier: AmplifierSettings, simulation: Simulation) -> Feed:
        from psybci.core.options import ReadOptions
        from psybci.storage.recordings import open_recordings

        how = ReadOptions(
            ch_names=amplifier.ch_names, board=amplifier.master_board, needs_events=False
        )
        return Player(open_recordings([Path(self.name)], silent, how)[0], lsl.clock())


SOURCES: dict[str, type[Source]] = {
    kind.prefix: kind
    for kind in (SimulatorSource, ResampledSource, LslSource, BoardSource, FileSource)
}
