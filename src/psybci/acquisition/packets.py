"""Sample times from a board's packet counter, where samples arrive in bursts and some never."""

import math
from collections import deque

import numpy as np

from psybci.recording import Floats

SETTLE_S = 1.2
# A burst's newest sample that is later than this may follow a loss too long for the counter.
SUSPECT_S = 0.6
BIN_S = 2.0
N_BINS = 60
MAX_SLEW = 2e-3


class _Counter:
    """Counters wrap, and may step by more than one, or repeat within a packet."""

    def __init__(self, seen: np.ndarray) -> None:
        steps = np.diff(seen)
        changes = np.flatnonzero(steps)
        self._step = _usual(steps[steps > 0]) if (steps > 0).any() else 0
        self._per_packet = _usual(np.diff(changes)) if len(changes) > 1 else 1
        self._low, self._high, self._last = seen.min(), seen.max(), seen[0]
        self._number = -1

    @property
    def modulus(self) -> int:
        power = 2 ** int(self._high).bit_length()
        return power if self._high > 0.8 * power else int(self._high - self._low + self._step)

    @property
    def samples_a_wrap(self) -> int:
        return self.modulus // self._step * self._per_packet if self._step else 1

    def numbers(self, counts: np.ndarray) -> np.ndarray:
        """Each sample's place, had none been lost."""
        self._low, self._high = min(self._low, counts.min()), max(self._high, counts.max())
        steps, self._last = np.diff(counts, prepend=self._last), counts[-1]
        lost = np.zeros(len(counts), int)
        if self._step:
            lost = np.maximum(steps % self.modulus // self._step - 1, 0) * self._per_packet
        numbers: np.ndarray = self._number + np.cumsum(1 + lost)
        self._number = int(numbers[-1])
        return numbers


def sample_numbers(counts: np.ndarray) -> np.ndarray:
    """Each sample's place in a whole recording, had none been lost."""
    return _Counter(counts).numbers(counts)


class PacketClock:
    """A sample cannot arrive before it is taken, so the earliest arrivals show the board's clock.

    A line through them gives its offset and drift, which the stamps follow without a jump.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._counter: _Counter | None = None
        self._held: list[tuple[np.ndarray, np.ndarray, float]] = []
        self._earliest: deque[tuple[float, float]] = deque(maxlen=N_BINS)
        self._offset = math.nan
        self._skipped = 0
        self._last = -1
        self.n_lost = 0

    def push(
        self, samples: np.ndarray, counts: np.ndarray, now: float
    ) -> tuple[np.ndarray, Floats]:
        """Take the (n_times, n_columns) that came by `now`, and give those whose time is known."""
        if len(samples):
            counts = counts.astype(np.int64)
            self._held.append(
                (samples, self._counter.numbers(counts) if self._counter else counts, now)
            )
        settled = bool(self._held) and self._held[-1][2] - self._held[0][2] >= SETTLE_S
        if not self._counter and settled:
            self._counter = _Counter(np.concatenate([counts for _, counts, _ in self._held]))
            self._held = [(part, self._counter.numbers(c), time) for part, c, time in self._held]
        if not self._counter or not self._held:
            return samples[:0], np.empty(0)
        lag = min(time - (n[-1] + self._skipped) / self._sfreq for _, n, time in self._held)
        if math.isnan(self._offset):
            self._offset = lag
        elif (late := lag - self._offset) > SUSPECT_S:
            if not settled:
                return samples[:0], np.empty(0)
            wrap = self._counter.samples_a_wrap
            skipped = wrap * math.floor((late + 0.1) * self._sfreq / wrap) or round(
                late * self._sfreq
            )
            self._skipped, lag = self._skipped + skipped, lag - skipped / self._sfreq
        parts, numbers, _ = zip(*self._held, strict=True)
        self._held = []
        return np.concatenate(parts), self._stamps(np.concatenate(numbers) + self._skipped, lag)

    def _stamps(self, numbers: np.ndarray, lag: float) -> Floats:
        seconds, before = numbers / self._sfreq, self._last / self._sfreq
        self.n_lost += int(numbers[-1] - self._last - len(numbers))
        self._last = int(numbers[-1])
        if not self._earliest or self._earliest[-1][0] // BIN_S != seconds[-1] // BIN_S:
            self._earliest.append((seconds[-1], lag))
        elif lag < self._earliest[-1][1]:
            self._earliest[-1] = (seconds[-1], lag)
        span = seconds[-1] - before
        slew = np.clip(
            (self._floor(seconds[-1]) - self._offset) / max(span, 1.0), -MAX_SLEW, MAX_SLEW
        )
        offsets = self._offset + slew * (seconds - before)
        self._offset = float(offsets[-1])
        return np.asarray(seconds + offsets)

    def _floor(self, now: float) -> float:
        times, lags = np.array(self._earliest).T
        if len(times) < 4:
            return float(lags.min())
        # The slope between the lower quartiles of the older and the newer half is robust.
        halves = np.array_split(np.arange(len(times)), 2)
        slope = 0.0
        for _ in range(2):
            old, new = (np.quantile((lags - slope * times)[half], 0.25) for half in halves)
            slope += (new - old) / (times[halves[1]].mean() - times[halves[0]].mean())
        return float(np.quantile(lags - slope * (times - now), 0.1))


def _usual(values: np.ndarray) -> int:
    kinds, counts = np.unique(values, return_counts=True)
    return int(kinds[counts.argmax()])
