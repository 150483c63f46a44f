"""A source of psybci's own, on LSL from a process of its own."""

import os
import uuid
from dataclasses import dataclass, replace
from pathlib import Path

from psybci.acquisition.devices.amplifier import Amplifier
from psybci.acquisition.devices.feeds import Feed, Player, publish
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.profiles import board_profile
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.simulator.participant import Simulation
from psybci.acquisition.simulator.stream import SimulatedFeed
from psybci.acquisition.sources import Source
from psybci.acquisition.streams.layout import BRIDGE_ID, FILE_ID, SIMULATED_ID
from psybci.equipment.children import START_S, Child, Parent
from psybci.equipment.simulation import gives_simulated_eeg
from psybci.errors import PsybciError
from psybci.progress import silent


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
    """A simulator, board or file that a process of its own puts on LSL."""

    source: Source
    amplifier: AmplifierSettings
    simulation: Simulation
    markers_id: str = ""

    def start(self) -> tuple[Address, list[Child]]:
        if self.source.kind == "lsl":
            return Address(self.source.name, "", self.amplifier), []
        source_id = self.new_id()
        address = Address(
            self.amplifier.master_board or self.source.name, source_id, self.amplifier
        )
        return address, [Child("source", _serve, self, source_id)]

    def new_id(self) -> str:
        kind = BRIDGE_ID if self.source.kind == "brainflow" else FILE_ID
        if gives_simulated_eeg(self.source):
            kind = SIMULATED_ID
        return f"{kind}-{uuid.uuid4().hex}"

    def feed(self) -> Feed:
        # Each kind's imports take seconds that the others should not pay.
        if self.source.kind == "sim":
            return SimulatedFeed(self.simulation, self.markers_id)
        if self.source.kind == "brainflow":
            from psybci.acquisition.devices.board import Board

            return Board(self.source.name, self.amplifier)
        if self.source.kind == "file":
            from psybci.acquisition.files.base import ReadOptions
            from psybci.runs.recordings import open_recordings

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
        kind, texts = parent.listen(seconds)
        while kind == "markers":
            if isinstance(feed, SimulatedFeed):
                feed.show(texts)
            kind, texts = parent.listen(0)
        return kind == "stop"

    publish(feed, source_id, told_to_stop)
