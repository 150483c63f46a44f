"""A source of psybci's own, on LSL from a process of its own."""

import os
import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pylsl

from psybci.acquisition.devices.amplifier import Amplifier
from psybci.acquisition.devices.feeds import Feed, Player, publish
from psybci.acquisition.headers import Header
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.profiles import board_profile, carries_eeg
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.simulator.participant import Simulation
from psybci.acquisition.simulator.stream import SimulatedFeed
from psybci.acquisition.sources import Source
from psybci.acquisition.streams.layout import BRIDGE_ID, FILE_ID, SIMULATED_ID
from psybci.core.progress import silent
from psybci.errors import PsybciError
from psybci.sessions.equipment.children import START_S, Child, Parent

LOOK_S = 1.0


def find_streams(source: Source) -> list[Header]:
    """Return the streams on LSL right now that an `lsl` source could mean."""
    headers = [Header.from_xml(stream.as_xml()) for stream in pylsl.resolve_streams(LOOK_S)]
    return [each for each in headers if carries_eeg(each) and source.name in ("", each.name)]


def gives_simulated_eeg(source: Source) -> bool:
    """Return whether it is generated, a recording of that, or either one on LSL right now."""
    if source.kind == "lsl":
        meant = find_streams(source)
        return bool(meant) and all(each.source_id.startswith(SIMULATED_ID) for each in meant)
    if source.kind == "file":
        # A source's own process should not pay for these imports.
        from psybci.storage.listing import find_run, identify_file
        from psybci.storage.manifest import read_manifest

        run = find_run(Path(source.name))
        return (read_manifest(run) if run else identify_file(Path(source.name))).simulated
    return source.is_generated


# The keys of the section `amplifier` that change nothing of what an own source sends.
_READERS_KEYS = {
    *("reference", "reference_site", "ground_site", "maker", "electrodes", "clock", "also_record"),
    *("mains_hz", "lag_s", "sound_lag_s", "jitter_s", "lag_measured_on", "patience_s"),
    *("photodiode_channel", "microphone_channel"),
}


@dataclass(frozen=True)
class Address:
    """How to find a source's stream. `source_id` is empty unless the stream is psybci's own.

    `name` is the stream's, or the board's.
    """

    name: str
    source_id: str
    corrections: AmplifierSettings

    def connect(self) -> Amplifier:
        if not self.source_id:
            return Amplifier(lsl.find_eeg(self.name), self.corrections)
        # Our own source has applied the other corrections.
        own = AmplifierSettings(profile="none", reference=self.corrections.reference)
        amplifier = Amplifier(lsl.find_own(self.source_id, START_S), own)
        if self.source_id.startswith(BRIDGE_ID):
            amplifier.profile = board_profile(self.name, self.corrections.profile)
            amplifier.layout = replace(
                amplifier.layout,
                profile=amplifier.profile.title,
                reference_site=amplifier.profile.reference_site,
            )
        return amplifier


@dataclass(frozen=True)
class SourceProcess:
    """A simulator, board or file that a process of its own puts on LSL.

    If a visit has it there already, `running` is its address, and no other process is started.
    """

    source: Source
    amplifier: AmplifierSettings
    simulation: Simulation
    running: Address | None = None

    def start(self) -> tuple[Address, list[Child]]:
        if self.running or self.source.kind == "lsl":
            return self.running or self.address(""), []
        source_id = self.new_id()
        return self.address(source_id), [self.spawn(source_id)]

    def spawn(self, source_id: str) -> Child:
        return Child("source", _serve, self, source_id)

    def address(self, source_id: str) -> Address:
        board = self.amplifier.master_board if source_id else ""
        return Address(board or self.source.name, source_id, self.amplifier)

    def new_id(self) -> str:
        return f"{self.id_kind()}-{uuid.uuid4().hex}"

    def id_kind(self) -> str:
        if gives_simulated_eeg(self.source):
            return SIMULATED_ID
        return BRIDGE_ID if self.source.kind == "brainflow" else FILE_ID

    def describe_stream(self) -> object:
        """Return what two runs must have in common for one stream to serve both."""
        if self.source.kind == "sim":
            return self.simulation.header()
        return self.source, self.amplifier.model_dump(exclude=_READERS_KEYS)

    def feed(self) -> Feed:
        # Each kind's imports take seconds that the others should not pay.
        if self.source.kind == "sim":
            return SimulatedFeed(self.simulation, "")
        if self.source.kind == "brainflow":
            from psybci.acquisition.devices.board import Board

            return Board(self.source.name, self.amplifier)
        if self.source.kind == "file":
            from psybci.acquisition.files.base import ReadOptions
            from psybci.storage.recordings import open_recordings

            how = ReadOptions(
                ch_names=self.amplifier.ch_names,
                board=self.amplifier.master_board,
                needs_events=False,
            )
            recording = open_recordings([Path(self.source.name)], silent, how)[0]
            return Player(recording, lsl.clock())
        raise PsybciError(
            "That source is on LSL already. Give brainflow:BOARD, file:RECORDING or sim."
        )


def restrict_lsl_to_localhost(source: Source) -> None:
    """Simulated or replayed EEG must not turn up as an amplifier in another room."""
    if (source.is_generated or source.kind == "file") and "LSLAPICFG" not in os.environ:
        lsl.use_local_lsl()


def _serve(parent: Parent, feeding: SourceProcess, source_id: str) -> None:
    restrict_lsl_to_localhost(feeding.source)
    feed = feeding.feed()
    parent.tell("streaming")

    def told_to_stop(seconds: float) -> bool:
        kind, value = parent.listen(seconds)
        while kind not in ("", "stop"):
            if isinstance(feed, SimulatedFeed):
                _steer(feed, kind, value)
            if kind == "begin":
                parent.tell("ready")
            kind, value = parent.listen(0)
        return kind == "stop"

    publish(feed, source_id, told_to_stop)


def _steer(feed: SimulatedFeed, kind: str, value: Any) -> None:
    if kind == "begin":
        feed.begin(*value)
    elif kind == "markers":
        feed.show(value)
    elif kind == "end":
        feed.look_away()


def find_rate(source: Source, amplifier: AmplifierSettings, simulator_hz: float) -> float | None:
    """Return the rate in Hz, or None if only connecting will tell."""
    if source.kind == "sim":
        return None if source.like else simulator_hz
    if source.kind == "brainflow":
        from psybci.acquisition.devices.board import board_rate

        return board_rate(source.name, amplifier)
    if source.kind == "lsl":
        return max((each.sfreq for each in find_streams(source)), default=None) or None
    return None
