"""The one signal path: a causal band-pass, marker times as sample indices, and cutting epochs."""

import bisect
import functools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
import scipy
from numpy.typing import ArrayLike

from psybci.core.recording import Floats
from psybci.decoding.covariances import RunningAlignment
from psybci.errors import PsybciError

ORDER = 4
NOTCH_WIDTH_HZ = 2.0
HISTORY_S = 10.0
BRIDGED_S = 0.02
Tag = TypeVar("Tag")
LATE_MARKER_S = 30.0
STUCK_SHARE = 0.2
MAX_WINDOW_S = 10.0
USABLE_SHARE = 0.45


class CausalFilter:
    """A Butterworth band-pass whose output does not depend on how its input is chunked."""

    def __init__(
        self,
        band: tuple[float, float],
        sfreq: float,
        n_channels: int,
        notches: Sequence[float] = (),
    ) -> None:
        self._sos = scipy.signal.butter(ORDER, band, "bandpass", fs=sfreq, output="sos")
        for hz in notches:
            if 0 < hz < sfreq / 2:
                notch = scipy.signal.iirnotch(hz, hz / NOTCH_WIDTH_HZ, fs=sfreq)
                self._sos = np.vstack([self._sos, scipy.signal.tf2sos(*notch)])
        self._state = np.zeros((len(self._sos), n_channels, 2))
        self._origin = np.full(n_channels, np.nan)
        self._last = np.zeros(n_channels)

    def __call__(self, chunk: Floats) -> Floats:
        """Filter the next (n_channels, n_times) samples."""
        if not chunk.shape[1]:
            return chunk
        finite = np.isfinite(chunk)
        # Counting from each channel's first value starts the filter in its steady state,
        # so that a DC offset of tens of millivolts does not ring.
        for channel in np.flatnonzero(np.isnan(self._origin) & finite.any(axis=1)):
            self._origin[channel] = chunk[channel, finite[channel].argmax()]
        chunk = chunk - self._origin[:, None]
        if not finite.all():
            chunk = self._hold(chunk, finite)
        self._last = chunk[:, -1].copy()
        filtered: Floats
        filtered, self._state = scipy.signal.sosfilt(self._sos, chunk, zi=self._state)
        return filtered

    def _hold(self, chunk: Floats, finite: np.ndarray) -> Floats:
        """Repeat the last finite value: one NaN would stay in the filter's state for ever."""
        padded = np.column_stack([self._last, chunk])
        source = np.where(finite, np.arange(1, padded.shape[1]), 0)
        return np.take_along_axis(padded, np.maximum.accumulate(source, axis=1), axis=1)


class ClockMap:
    """The mapping from this computer's clock to the amplifier's: the only clock correction."""

    def __init__(self, lag_s: float = 0.0) -> None:
        self._lag_s = lag_s
        self._measured_at: list[float] = []
        self._offsets: list[float] = []

    def add(self, stream_time: float, offset: float) -> None:
        """Note a measurement as XDF stores it: local time = stream time + offset."""
        self._measured_at.append(stream_time + offset)
        self._offsets.append(offset)

    def to_stream(self, local_time: float) -> float:
        """Convert a time by what was known at it, so that replay gets what the live run got."""
        if not self._offsets:
            return local_time + self._lag_s
        newest = max(bisect.bisect_right(self._measured_at, local_time) - 1, 0)
        return local_time + self._lag_s - self._offsets[newest]


@dataclass(frozen=True)
class SamplePosition:
    """A fractional sample index, and the gap-free stretch [first, stop) that it was fitted in."""

    index: float
    first: int
    stop: int
    gap_follows: bool


def locate(
    times: Floats, rising: Floats, time: float, ahead: float, sfreq: float
) -> SamplePosition | None:
    """Fit the stamps around `time` to their sample numbers, which undoes jitter and rate error.

    `rising` is the running maximum of `times`. Samples later than `time + ahead` play no part,
    so the answer is the same online and offline. None if there is nothing to fit.
    """
    first, at, end = np.searchsorted(rising, [time - HISTORY_S, time, time + ahead]).tolist()
    stop = min(end + 1, len(times))
    if stop - first < 2:
        return None
    edges = [first, *(first + _find_jittered_gaps(times[first:stop], sfreq)).tolist(), stop]
    stretch = min(bisect.bisect_right(edges, at), len(edges) - 1)
    first, last = edges[stretch - 1], edges[stretch]
    if last - first < 2:
        return None
    stamps = times[first:last] - time
    steps = np.arange(len(stamps)) - (len(stamps) - 1) / 2
    period = float((steps * stamps).sum() / (steps * steps).sum())
    if not period > 0:
        return None
    index = (first + last - 1) / 2 - float(stamps.mean()) / period
    return SamplePosition(index, first, last, gap_follows=last < stop)


def nearest_sample(index: float) -> int:
    """Round an index. The nudge keeps one that is halfway on one side, whatever the rounding."""
    return math.floor(index + 0.500001)


def find_gaps(times: Floats, sfreq: float, counted: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that follow lost ones, and how many were lost before each.

    Stamps that are `counted` have no jitter. Others are judged a few seconds at a time.
    """
    found, step = np.flatnonzero(np.diff(times) > 1.5 / sfreq) + 1, round(HISTORY_S * sfreq)
    if not counted and len(found):
        pieces = (
            first + _find_jittered_gaps(times[first : first + step + 1], sfreq)
            for first in range(0, len(times), step)
        )
        found = np.concatenate(list(pieces))
    return found, np.maximum(np.round((times[found] - times[found - 1]) * sfreq) - 1, 1).astype(int)


def bridge_gaps(rows: Floats, after: np.ndarray, n_lost: np.ndarray) -> Floats:
    """Insert straight lines for the samples that were lost before those at `after`."""
    if not len(after):
        return rows
    places = np.repeat(after, n_lost)
    within = np.arange(len(places)) - np.repeat(np.cumsum(n_lost) - n_lost, n_lost)
    shares = (within + 1) / np.repeat(n_lost + 1, n_lost)
    lines = rows[:, places - 1] + shares * (rows[:, places] - rows[:, places - 1])
    return np.insert(rows, places, lines, axis=1)


class GapFiller:
    """An interpolator of a counted stream's briefest losses, whatever its chunks."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._last: Floats | None = None

    def __call__(self, data: Floats, times: Floats) -> tuple[Floats, Floats]:
        if not len(times):
            return data, times
        if self._last is None and not len(find_gaps(times, self._sfreq, counted=True)[0]):
            self._last = np.r_[times[-1], data[:, -1]]
            return data, times
        rows, n_old = np.vstack([times, data]), int(self._last is not None)
        if self._last is not None:
            rows = np.column_stack([self._last, rows])
        self._last = rows[:, -1].copy()
        after, n_lost = find_gaps(rows[0], self._sfreq, counted=True)
        brief = n_lost <= max(BRIDGED_S * self._sfreq, 1)
        rows = bridge_gaps(rows, after[brief], n_lost[brief])
        return rows[1:, n_old:], rows[0, n_old:]


def _find_jittered_gaps(times: Floats, sfreq: float) -> np.ndarray:
    """Return the indices of the samples that follow lost ones."""
    steps = np.diff(times) * sfreq
    # The median is slow, and this runs for every epoch.
    if steps.min(initial=1) > 0.85 and (steps.max(initial=1) < 1.15 or np.median(steps) < 1.15):
        # Nothing is made up for, so these are a sample clock's times.
        return np.flatnonzero(steps > 1.5) + 1
    lag = times - times[0] - np.arange(len(times)) / sfreq
    # Jitter is lag that is made up again; lost samples are lag that stays.
    jitter = (np.maximum.accumulate(lag) - lag).max()
    return np.flatnonzero(np.diff(lag) > 0.5 / sfreq + 2 * jitter) + 1


@dataclass(frozen=True)
class Epoching:
    """How epochs are filtered and cut, the same way in calibration, online and in replay.

    Parameters
    ----------
    band : (float, float)
        The pass band of the causal filter, in Hz.
    window : (float, float)
        The span after each onset, in seconds.
    rate : float
        Samples are averaged down to about this rate, in Hz.
    notches : tuple of float, default ()
        Frequencies to notch out, in Hz.
    aligned : bool, default False
        Whiten each epoch's channels by the two minutes before it, as a lab model needs.

    Examples
    --------
    >>> Epoching((0.5, 16), (0, 0.8), 50).n_bins(250)
    40
    """

    band: tuple[float, float]
    window: tuple[float, float]
    rate: float
    notches: tuple[float, ...] = ()
    aligned: bool = False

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

    def binned_rate(self, sfreq: float) -> float:
        return sfreq / self.bin_size(sfreq)

    def n_bins(self, sfreq: float, window: tuple[float, float] | None = None) -> int:
        tmin, tmax = window or self.window
        return round((tmax - tmin) * sfreq) // self.bin_size(sfreq)


def limit_band(epoching: Epoching, sfreq: float) -> Epoching:
    """Return the epoching, checked, with its band cut off at what the binned rate can carry."""
    low, high = epoching.band
    epoching = replace(epoching, band=(low, min(high, USABLE_SHARE * epoching.binned_rate(sfreq))))
    epoching.check(sfreq)
    return epoching


class Epocher(Generic[Tag]):
    """A causal filter and buffer that cuts epochs from a stream.

    An epoch is (n_channels, n_bins). A channel that is non-finite, flat or railed within it is
    NaN. An epoch that touches a gap or an end of the recording is NaN throughout.
    """

    def __init__(
        self, epoching: Epoching, sfreq: float, n_channels: int, model_sfreq: float = 0.0
    ) -> None:
        """With a `model_sfreq`, epochs have the bins that they would have at that rate."""
        is_same_rate = math.isclose(model_sfreq or sfreq, sfreq, rel_tol=1e-4)
        self._model_sfreq = sfreq if is_same_rate else model_sfreq
        low, high = epoching.band
        if self._model_sfreq != sfreq:
            epoching = replace(epoching, band=(low, min(high, USABLE_SHARE * sfreq)))
        epoching.check(self._model_sfreq)
        self._alignment = RunningAlignment(sfreq, n_channels) if epoching.aligned else None
        self._n_dropped = 0
        self._epoching = epoching
        self._sfreq = sfreq
        self._n_channels = n_channels
        self._filter = CausalFilter(epoching.band, sfreq, n_channels, epoching.notches)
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
        while self._pending:
            epoch = self.cut(self._pending[0][0])
            if epoch is None:
                break
            done.append((self._pending.popleft()[1], epoch))
        return done

    def cut(self, time: float, window: tuple[float, float] | None = None) -> Floats | None:
        """Return one epoch now, or None while its samples are still to come."""
        tmin, tmax = window = window or self._epoching.window
        held, n_channels = self._buffer[:, : self._filled], self._n_channels
        if not self._filled or held[1, -1] < time + max(tmax, 0.0):
            return None
        place = locate(held[0], held[1], time, max(tmax, 0.0), self._sfreq)
        if place is None:
            return self._lost(window)
        n_bins = self._epoching.n_bins(self._model_sfreq, window)
        width = self._epoching.bin_size(self._model_sfreq) * (self._sfreq / self._model_sfreq)
        start = nearest_sample(place.index + tmin * self._sfreq)
        stop = start + math.ceil(n_bins * width)
        if start < place.first or (place.gap_follows and stop > place.stop):
            return self._lost(window)
        if stop > self._filled:
            return None
        filtered = np.ascontiguousarray(held[2 + n_channels :, start:stop])
        epoch: Floats
        if self._model_sfreq == self._sfreq:
            epoch = filtered.reshape(n_channels, n_bins, -1).mean(axis=2)
        else:
            epoch = filtered @ make_rebinning(stop - start, width, n_bins)
        epoch[_find_dead_channels(held[2 : 2 + n_channels, start:stop])] = np.nan
        return self._alignment.apply(epoch, self._n_dropped + stop) if self._alignment else epoch

    def finish(self) -> list[tuple[Tag, Floats]]:
        """Give up on the epochs whose samples never came."""
        lost = [(tag, self._lost()) for _, tag in self._pending]
        self._pending.clear()
        return lost

    def _lost(self, window: tuple[float, float] | None = None) -> Floats:
        return np.full((self._n_channels, self._epoching.n_bins(self._model_sfreq, window)), np.nan)

    def _append(self, data: Floats, times: Floats) -> None:
        rising = np.maximum.accumulate(times)
        if self._filled:
            rising = np.maximum(rising, self._buffer[1, self._filled - 1])
        if self._filled + len(times) > self._buffer.shape[1]:
            self._make_room(len(times))
        filtered = self._filter(data)
        block = np.vstack([times, rising, data, filtered])
        if self._alignment:
            self._alignment.push(np.nan_to_num(filtered))
        self._buffer[:, self._filled : self._filled + len(times)] = block
        self._filled += len(times)

    def _make_room(self, n_new: int) -> None:
        kept = self._buffer[:, : self._filled]
        if self._filled:
            oldest = kept[1, -1] - HISTORY_S - LATE_MARKER_S - MAX_WINDOW_S
            kept = kept[:, np.searchsorted(kept[1], oldest) :]
        self._n_dropped += self._filled - kept.shape[1]
        self._filled = kept.shape[1]
        self._buffer = np.empty((len(kept), 2 * (self._filled + n_new)))
        self._buffer[:, : self._filled] = kept


@functools.lru_cache(maxsize=64)
def make_rebinning(n_samples: int, width: float, n_bins: int, first: float = 0.0) -> Floats:
    """Return (n_samples, n_bins) weights that average bins of `width` samples from `first`."""
    from scipy.interpolate import CubicSpline

    # The running sum is smooth, so it can be read between samples.
    sums = CubicSpline(np.arange(n_samples + 1), np.tri(n_samples + 1, n_samples, -1))
    edges = np.clip(first + width * np.arange(n_bins + 1), 0, n_samples)
    return np.asarray(np.diff(sums(edges), axis=0).T / width)


def as_epochs(X: ArrayLike) -> Floats:
    epochs = np.asarray(X, dtype=float)
    if epochs.ndim != 3 or not np.isfinite(epochs).all():
        raise ValueError("X must be finite, with shape (n_epochs, n_channels, n_times)")
    return epochs


def _find_dead_channels(raw: Floats) -> np.ndarray:
    """Mark the channels that are not finite, or sit at their extremes as flat or railed ones do."""
    low, high = raw.min(axis=1, keepdims=True), raw.max(axis=1, keepdims=True)
    stuck = ((raw == low) | (raw == high)).sum(axis=1) > max(STUCK_SHARE * raw.shape[1], 8)
    return np.asarray(stuck | ~(np.isfinite(low) & np.isfinite(high))[:, 0])
