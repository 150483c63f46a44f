"""An EEG stream over LSL, checked on connecting and watched afterwards."""

import logging
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.acquisition import lsl
from psybci.acquisition.streams import EegLayout
from psybci.errors import PsybciError
from psybci.recording import Floats

log = logging.getLogger(__name__)

STALL_S = 2.0
FIRST_SAMPLE_S = 8.0
CHECK_S = 0.5
MAX_CLOCK_ERROR_S = 3.0
PLAUSIBLE_VOLTS = (1e-7, 5e-3)


class Amplifier:
    def __init__(self, info: Any, unit: str, labels: Sequence[str]) -> None:
        self.inlet = lsl.Inlet(info)
        self.layout = EegLayout.of(self.inlet.header, unit, labels)
        _, offset = self.inlet.clock_offset()
        self._heard = time.monotonic() + FIRST_SAMPLE_S - STALL_S
        chunks = [self.drain()]
        while sum(len(stamps) for _, stamps in chunks) < max(CHECK_S * self.layout.sfreq, 2):
            time.sleep(0.02)
            chunks.append(self.drain())
        samples, stamps = (np.concatenate(part) for part in zip(*chunks, strict=True))
        self._check_clock(stamps[-1] + offset - lsl.clock())
        self._check_signal(self.layout.to_volts(samples))
        self.first_chunk = (samples, stamps)

    def drain(self) -> tuple[np.ndarray, Floats]:
        samples, stamps = self.inlet.drain()
        if len(stamps):
            self._heard = time.monotonic()
        elif time.monotonic() - self._heard > STALL_S:
            raise PsybciError(
                f"The LSL stream {self.layout.stream!r} sends no samples. "
                "Check that the amplifier is on and acquiring."
            )
        return samples, stamps

    def _check_clock(self, error_s: float) -> None:
        if not abs(error_s) <= MAX_CLOCK_ERROR_S:
            raise PsybciError(
                f"The stream {self.layout.stream!r} is stamped {error_s:+.1f} s from the LSL clock"
                f"{', which looks like Unix time' if error_s > 1e9 else ''}, so markers would "
                "miss their samples. Make its app stamp with LSL's local_clock()."
            )

    def _check_signal(self, volts: Floats) -> None:
        spread = np.where(np.isfinite(volts), volts, np.nan).std(axis=1)
        alive = (spread > 0) & (volts != volts[:, :1]).any(axis=1)
        if not alive.all():
            names = ", ".join(np.array(self.layout.ch_names)[~alive])
            log.warning("No signal on %s: flat, railed or not a number.", names)
        if alive.any():
            typical = float(np.median(spread[alive]))
            if not PLAUSIBLE_VOLTS[0] < typical < PLAUSIBLE_VOLTS[1]:
                log.warning(
                    "The EEG varies by %.3g microvolts, which is not plausible. If the stream's "
                    "unit is wrong, set amplifier.unit.",
                    typical * 1e6,
                )
