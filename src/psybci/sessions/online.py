"""A model applied to a run as it happens. Replay feeds the same object."""

import logging
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from psybci.acquisition.streams import EegLayout
from psybci.calibration.model import Model
from psybci.decoding.artefacts import live_channels
from psybci.decoding.epochs import Epocher
from psybci.decoding.evidence import Evidence
from psybci.decoding.timeline import ClockMap
from psybci.events import Decision, Marker
from psybci.recording import Floats

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Flash:
    """All that the decoder learns from a marker. The target is not part of it."""

    selection: int
    symbols: tuple[str, ...]


class OnlineDecoder:
    def __init__(self, model: Model, layout: EegLayout) -> None:
        self.clock = ClockMap()
        self._model, self._layout = model, layout
        self._picks = model.picks(layout.ch_names, layout.sfreq, f"The stream {layout.stream!r}")
        self._epocher: Epocher[_Flash] = Epocher(model.epoching, layout.sfreq, len(self._picks))
        self._evidence: dict[int, Evidence] = defaultdict(Evidence)
        self._outstanding: dict[int, int] = defaultdict(int)
        self._ended: list[int] = []
        self._reported: set[str] = set()

    def see(self, marker: Marker) -> None:
        if marker.name == "flash":
            flash = _Flash(marker.data["selection"], tuple(marker.data["symbols"]))
            self._epocher.request(self.clock.to_stream(marker.time), flash)
            self._outstanding[flash.selection] += 1
        elif marker.name == "flashes_end":
            self._ended.append(marker.data["selection"])

    def push(self, samples: np.ndarray, stamps: Floats) -> list[Decision]:
        """Take samples as the stream gave them, and return the decisions that are now due."""
        for flash, epoch in self._epocher.push(self._layout.to_volts(samples)[self._picks], stamps):
            # One at a time: batches of different sizes could round differently.
            score = float(self._model.scorer(epoch[None])[0])
            self._evidence[flash.selection].add(flash.symbols, score)
            self._outstanding[flash.selection] -= 1
            self._report_dead(epoch)
        decisions = []
        while self._ended and not self._outstanding[self._ended[0]]:
            selection = self._ended.pop(0)
            decisions.append(self._evidence.pop(selection, Evidence()).decide(selection))
        return decisions

    def _report_dead(self, epoch: Floats) -> None:
        live = live_channels(epoch[None])[0]
        dead = {name for name, ok in zip(self._model.ch_names, live, strict=True) if not ok}
        if new := sorted(dead - self._reported):
            log.warning("No signal on %s: lost samples, or flat or railed.", ", ".join(new))
            self._reported |= dead
