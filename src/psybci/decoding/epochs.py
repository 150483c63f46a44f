"""Cutting filtered epochs from a stream of samples: the one signal path."""

from collections import deque
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from psybci.decoding.filters import CausalFilter
from psybci.decoding.timeline import HISTORY_S, locate
from psybci.errors import PsybciError
from psybci.recording import Floats

Tag = TypeVar("Tag")

LATE_MARKER_S = 30.0
STUCK_SHARE = 0.2
MAX_WINDOW_S = 10.0


@dataclass(frozen=True)
class Epoching:
    """The pass band in Hz, the span after each onset in seconds, and the rate to average to."""

    band: tuple[float, float]
    window: tuple[float, float]
    rate: float

    def check(self, sfreq: float) -> None:
        (low, high), (tmin, tmax) = self.band, self.window
        if not 0 < low < high < sfreq / 2:
            raise PsybciError(
                f"The band {low:g}-{high:g} Hz must rise, and lie between 0 and {sfreq / 2:g} Hz "
                "(half the sampling rate)."
            )
        if not -MAX_WINDOW_S / 2 <= tmin < tmax <= MAX_WINDOW_S or self.n_bins(sfreq) < 2:
            raise PsybciError(
                f"The window {tmin:g} to {tmax:g} s must be in seconds, lie between "
                f"{-MAX_WINDOW_S / 2:g} and {MAX_WINDOW_S:g}, and span at least "
                f"{2 * self.bin_size(sfreq) / sfreq:.3f} s."
            )

    def bin_size(self, sfreq: float) -> int:
        return max(round(sfreq / self.rate), 1)

    def n_bins(self, sfreq: float) -> int:
        return round((self.window[1] - self.window[0]) * sfreq) // self.bin_size(sfreq)


class Epocher(Generic[Tag]):
    """Takes samples and onsets as they come, and gives each onset's epoch once it is whole.

    An epoch is (n_channels, n_bins). A channel that is non-finite, flat or railed within it is
    NaN. An epoch that touches a gap or an end of the recording is NaN throughout.
    """

    def __init__(self, epoching: Epoching, sfreq: float, n_channels: int) -> None:
        epoching.check(sfreq)
        self._window = epoching.window
        self._sfreq = sfreq
        self._shape = (n_channels, epoching.n_bins(sfreq), epoching.bin_size(sfreq))
        self._filter = CausalFilter(epoching.band, sfreq, n_channels)
        self._pending: deque[tuple[float, Tag]] = deque()
        # Rows: stamps, their running maximum, raw channels, filtered channels.
        self._buffer = np.empty((2 + 2 * n_channels, 0))
        self._filled = 0

    def request(self, time: float, tag: Tag) -> None:
        """Ask for the epoch at `time`, on the samples' clock. Onsets come in time order."""
        self._pending.append((time, tag))

    def push(self, data: Floats, times: Floats) -> list[tuple[Tag, Floats]]:
        """Add (n_channels, n_times) samples, which may be none, and take the finished epochs."""
        if len(times):
            self._append(data, times)
        done = []
        while self._pending and (epoch := self._cut(self._pending[0][0])) is not None:
            done.append((self._pending.popleft()[1], epoch))
        return done

    def finish(self) -> list[tuple[Tag, Floats]]:
        """Give up on the epochs whose samples never came."""
        lost = [(tag, self._lost()) for _, tag in self._pending]
        self._pending.clear()
        return lost

    def _append(self, data: Floats, times: Floats) -> None:
        rising = np.maximum.accumulate(times)
        if self._filled:
            rising = np.maximum(rising, self._buffer[1, self._filled - 1])
        if self._filled + len(times) > self._buffer.shape[1]:
            self._make_room(len(times))
        block = np.vstack([times, rising, data, self._filter(data)])
        self._buffer[:, self._filled : self._filled + len(times)] = block
        self._filled += len(times)

    def _make_room(self, n_new: int) -> None:
        kept = self._buffer[:, : self._filled]
        if self._filled:
            oldest = kept[1, -1] - HISTORY_S - LATE_MARKER_S - MAX_WINDOW_S
            kept = kept[:, np.searchsorted(kept[1], oldest) :]
        self._filled = kept.shape[1]
        self._buffer = np.empty((len(kept), 2 * (self._filled + n_new)))
        self._buffer[:, : self._filled] = kept

    def _cut(self, time: float) -> Floats | None:
        """The epoch, or None while its samples are still to come."""
        held = self._buffer[:, : self._filled]
        ahead = max(self._window[1], 0.0)
        if not self._filled or held[1, -1] < time + ahead:
            return None
        place = locate(held[0], held[1], time, ahead, self._sfreq)
        if place is None:
            return self._lost()
        n_channels, n_bins, bin_size = self._shape
        # The nudge keeps an onset that lies halfway between two samples on the same side,
        # however much of the buffer has been dropped.
        start = int(np.floor(place.index + self._window[0] * self._sfreq + 0.500001))
        stop = start + n_bins * bin_size
        if start < place.first or (place.gap_follows and stop > place.stop):
            return self._lost()
        if stop > self._filled:
            return None
        filtered = held[2 + n_channels :, start:stop]
        epoch: Floats = np.ascontiguousarray(filtered).reshape(self._shape).mean(axis=2)
        epoch[_dead(held[2 : 2 + n_channels, start:stop])] = np.nan
        return epoch

    def _lost(self) -> Floats:
        return np.full(self._shape[:2], np.nan)


def _dead(raw: Floats) -> np.ndarray:
    """Channels that are not finite, or that sit at their own extremes as flat or railed ones do."""
    low, high = raw.min(axis=1, keepdims=True), raw.max(axis=1, keepdims=True)
    stuck = ((raw == low) | (raw == high)).sum(axis=1) > max(STUCK_SHARE * raw.shape[1], 8)
    dead: np.ndarray = stuck | ~(np.isfinite(low) & np.isfinite(high))[:, 0]
    return dead
