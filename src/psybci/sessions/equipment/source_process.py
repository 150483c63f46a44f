"""A source of psybci's own, on LSL from a process of its own."""

import os
import uuid
from dataclasses import dataclass, replace
from typing import Any

from psybci.acquisition.devices.amplifier import Amplifier
from psybci.acquisition.devices.feeds import Feed, publish
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.profiles import find_board_profile
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.simulator.participant import Simulation
from psybci.acquisition.simulator.stream import SimulatedFeed
from psybci.acquisition.streams.layout import BRIDGE_ID, SIMULATED_ID
from psybci.sessions.equipment.children import START_S, Child, Parent
from psybci.sessions.sources import Source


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
            amplifier.profile = find_board_profile(self.name, self.corrections.profile)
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
        """Return the stream's address, and the process that was started for it, if any."""
        if self.running or self.source.is_external:
            return self.running or self.address(""), []
        source_id = self.new_id()
        return self.address(source_id), [self.spawn(source_id)]

    def spawn(self, source_id: str) -> Child:
        return Child("source", _serve, self, source_id)

    def address(self, source_id: str) -> Address:
        board = self.amplifier.master_board if source_id else ""
        return Address(board or self.source.name, source_id, self.amplifier)

    def new_id(self) -> str:
        return f"{self.find_id_prefix()}-{uuid.uuid4().hex}"

    def find_id_prefix(self) -> str:
        return SIMULATED_ID if self.source.gives_simulated_eeg() else self.source.id_prefix

    def feed(self) -> Feed:
        return self.source.open_feed(self.amplifier, self.simulation)


def restrict_lsl_to_localhost(source: Source) -> None:
    """Keep simulated or replayed EEG from turning up as an amplifier in another room."""
    if not source.is_amplifier and "LSLAPICFG" not in os.environ:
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
