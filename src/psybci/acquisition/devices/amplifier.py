"""An EEG stream over LSL, checked on connecting and watched afterwards."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from psybci.acquisition.devices.impedance_meter import ImpedanceMeter
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.lsl.transport import StreamClock
from psybci.acquisition.rig.profiles import find_stream_profile
from psybci.acquisition.rig.settings import NO_CORRECTIONS, AmplifierSettings
from psybci.acquisition.sample_clock import FALLING_S, LONGEST_DELAY_S
from psybci.acquisition.streams.layout import EegLayout
from psybci.acquisition.streams.signal_quality import describe_implausible_size
from psybci.core.recording import Floats
from psybci.errors import PsybciError, SourceDown

log = logging.getLogger(__name__)

# A radio link can stall for 2 s and lose nothing.
STALL_S = 3.0
FIRST_SAMPLE_S = 10.0
CHECK_S = 0.5
# As long as a backlog may take to clear, if the link stalled just before we connected.
BACKLOG_S = 12.0


class Amplifier:
    """A connection to an EEG stream over LSL, which reports stalls and loss.

    Its layout has the impedances of the moment of connecting. A `new_meter` follows them.
    """

    layout: EegLayout
    first_chunk: tuple[np.ndarray, Floats]

    def __init__(self, info: Any, settings: AmplifierSettings = NO_CORRECTIONS) -> None:
        self.inlet = lsl.Inlet(info)
        try:
            header = self.inlet.header
            self.profile = find_stream_profile(header, settings.profile)
            self.layout = EegLayout.of(
                header,
                settings.unit,
                settings.ch_names,
                profile=self.profile,
                reference=settings.reference,
            )
            # It looks for a stream of impedances while the first samples come.
            with contextlib.closing(self.new_meter()) as meter:
                self._connect(settings)
                impedances = meter.read(self.first_chunk[0], wait=True)
            self.layout = replace(self.layout, impedances=impedances)
        except PsybciError:
            self.close()
            raise

    def new_meter(self) -> ImpedanceMeter:
        return ImpedanceMeter(self.inlet, self.layout, self.profile)

    def _connect(self, settings: AmplifierSettings) -> None:
        kind = self.profile.clock if settings.clock == "auto" else settings.clock
        self.clock = StreamClock(self.inlet, kind)
        self._heard = time.monotonic() + FIRST_SAMPLE_S - STALL_S
        chunks = self._listen()
        deadline, before = time.monotonic() + BACKLOG_S, np.inf
        while LONGEST_DELAY_S < self.clock.age < before - FALLING_S and time.monotonic() < deadline:
            before = self.clock.age
            chunks += self._listen()
        # psybci's own sources stamp truly, also what they have had to hold.
        if self.layout.retimed:
            self.clock.check()
        samples, stamps = (np.concatenate(part) for part in zip(*chunks, strict=True))
        check_signal(self.layout.to_volts(samples, referenced=False), self.layout.ch_names)
        self.first_chunk = (samples, stamps)

    def _listen(self) -> list[tuple[np.ndarray, Floats]]:
        chunks = [self.drain()]
        while sum(len(stamps) for _, stamps in chunks) < max(CHECK_S * self.layout.sfreq, 2):
            time.sleep(0.002)
            chunks.append(self.drain())
        return chunks

    def drain(self) -> tuple[np.ndarray, Floats]:
        samples, stamps = self.inlet.drain()
        if len(stamps):
            self._heard = time.monotonic()
            return samples, self.clock.update(stamps)
        if time.monotonic() - self._heard > STALL_S:
            raise SourceDown(
                f"The LSL stream {self.layout.stream!r} sends no samples. "
                "Check that the amplifier is on and acquiring."
            )
        return samples, stamps

    def close(self) -> None:
        self.inlet.close()


def check_signal(volts: Floats, ch_names: Sequence[str]) -> None:
    alive = np.isfinite(volts).all(axis=1) & (volts != volts[:, :1]).any(axis=1)
    if not alive.all():
        names = ", ".join(np.array(ch_names)[~alive])
        log.warning("No signal on %s: flat, railed or not a number.", names)
    if warning := describe_implausible_size(volts[alive]):
        log.warning("%s If the stream's unit is wrong, set amplifier.unit.", warning)


class ReconnectingAmplifier:
    """An amplifier that is connected again whenever it stalls or vanishes.

    `fault` says why there is no EEG, for as long as there is none.
    """

    def __init__(self, connect: Callable[[], Amplifier]) -> None:
        self._connect = connect
        self.amplifier = connect()
        self.fault = ""
        self._chunk: tuple[np.ndarray, Floats] | None = self.amplifier.first_chunk
        self._nothing = self.amplifier.first_chunk[0][:0], np.empty(0)
        self._last = -np.inf
        self._found: queue.SimpleQueue[Amplifier] = queue.SimpleQueue()
        self._search: threading.Thread | None = None

    def drain(self) -> tuple[np.ndarray, Floats]:
        """Return the new samples at once. Raise only if what came back is another stream."""
        if not self._found.empty():
            found = self._found.get()
            if self.fault:
                self._adopt(found)
        try:
            samples, stamps = self._chunk or self.amplifier.drain()
        except PsybciError as error:
            self.fault = self.fault or str(error)
            if not (self._search and self._search.is_alive()) and self._found.empty():
                # Finding a stream takes seconds, and markers must be recorded meanwhile.
                self._search = threading.Thread(target=self._reconnect, daemon=True)
                self._search.start()
            return self._nothing
        self._chunk = None
        if len(stamps):
            self.fault, self._last = "", stamps[-1]
        return samples, stamps

    def _reconnect(self) -> None:
        with contextlib.suppress(PsybciError):
            found = self._connect()
            # Another room's amplifier of the same make has the same name and channels.
            if found.inlet.host == self.amplifier.inlet.host:
                self._found.put(found)
        time.sleep(0.2)

    def _adopt(self, found: Amplifier) -> None:
        samples, stamps = found.first_chunk
        name = found.layout.stream
        if _describe_stream(found) != _describe_stream(self.amplifier):
            raise PsybciError(f"The stream {name!r} came back with other channels or another rate.")
        # Its computer may have been started again, with a clock that begins anew.
        stamps = stamps + found.clock.follow_on(self.amplifier.clock)
        new = stamps > self._last
        self.amplifier, self._chunk = found, (samples[new], stamps[new])


def _describe_stream(amplifier: Amplifier) -> tuple[object, ...]:
    header = amplifier.inlet.header
    return amplifier.layout, header.format, len(header.channels)
