"""Deciding a selection once all of its flashes are scored."""

from collections import defaultdict
from dataclasses import dataclass

from psybci.acquisition.streams import EegLayout
from psybci.calibration.model import Model
from psybci.decoding.evidence import Evidence
from psybci.events import Decision, Marker
from psybci.recording import Floats
from psybci.sessions.online.base import OnlineDecoder


@dataclass(frozen=True)
class _Flash:
    """All that the decoder learns from a marker. The target is not part of it."""

    selection: int
    symbols: tuple[str, ...]


class FlashDecoder(OnlineDecoder):
    def __init__(self, model: Model, layout: EegLayout) -> None:
        super().__init__(model, layout)
        self._evidence: dict[int, Evidence] = defaultdict(Evidence)
        self._outstanding: dict[int, int] = defaultdict(int)
        self._ended: list[int] = []

    def see(self, marker: Marker) -> None:
        if marker.name == "flash":
            flash = _Flash(marker.data["selection"], tuple(marker.data["symbols"]))
            self._epocher.request(self.clock.to_stream(marker.time), flash)
            self._outstanding[flash.selection] += 1
        elif marker.name == "trial_end":
            self._ended.append(marker.data["selection"])

    def _decide(self, epochs: list[tuple[_Flash, Floats]]) -> list[Decision]:
        for flash, epoch in epochs:
            self._evidence[flash.selection].add(flash.symbols, float(self._score(epoch)))
            self._outstanding[flash.selection] -= 1
        decisions = []
        while self._ended and not self._outstanding[self._ended[0]]:
            selection = self._ended.pop(0)
            decisions.append(self._evidence.pop(selection, Evidence()).decide(selection))
        return decisions
