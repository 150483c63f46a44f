"""Sources that psybci itself puts on LSL."""

import contextlib
from collections.abc import Callable
from typing import Protocol

import numpy as np

from psybci.acquisition.headers import Channel, Header
from psybci.acquisition.lsl import transport as lsl
from psybci.core.recording import Floats, Recording

CHUNK_S = 0.01


class Feed(Protocol):
    """A source of samples that psybci itself puts on LSL."""

    def header(self, source_id: str) -> Header: ...

    def read(self, now: float) -> tuple[np.ndarray, Floats]:
        """Return the new (n_times, n_columns) samples, and their stamps on the LSL clock."""

    def close(self) -> None: ...


def publish(feed: Feed, source_id: str, told_to_stop: Callable[[float], bool]) -> None:
    """Put a feed on LSL until `told_to_stop`, which waits for up to the given seconds."""
    with contextlib.closing(feed):
        outlet = lsl.open_outlet(feed.header(source_id))
        while not told_to_stop(CHUNK_S):
            samples, stamps = feed.read(lsl.clock())
            if len(stamps):
                outlet.push_chunk(np.ascontiguousarray(samples), stamps.tolist())
        lsl.flush(outlet)


class Player:
    """A recording's EEG at its own pace, from the start again each time that it ends."""

    def __init__(self, recording: Recording, start: float) -> None:
        self._recording, self._start = recording, start
        self._n_read = 0

    def header(self, source_id: str) -> Header:
        channels = tuple(Channel(name, "EEG", "volts") for name in self._recording.ch_names)
        return Header("psybci-file", "EEG", channels, self._recording.sfreq, "double64", source_id)

    def read(self, now: float) -> tuple[np.ndarray, Floats]:
        sfreq = self._recording.sfreq
        numbers = np.arange(self._n_read, int((now - self._start) * sfreq))
        self._n_read += len(numbers)
        return self._recording.data.take(numbers, 1, mode="wrap").T, self._start + numbers / sfreq

    def close(self) -> None:
        pass
