"""Estimating when each sample was taken, from timestamps that may be late but never early."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import chain

import numpy as np

from psybci.acquisition.counters import Cycle, fit_cycle
from psybci.core.recording import Floats

N_POINTS = 120
# Between two quartz clocks.
USUAL_DRIFT = 1.5e-4
# The share of a sample's time by which it may be stretched to follow a new fit.
MAX_SLEW = 0.1
MAX_NOISE_S = 0.1
BIN_S = 0.5
N_BINS = 5
# A backlog falls by more than this from bin to bin.
FALLING_S = 0.03
# Uneven stamps cannot tell a shorter loss from a change of delay.
SHORTEST_LOSS_S = 0.02
TOO_EARLY_S = 0.1
# No link keeps a longer delay for good, and no chunk is stamped further back.
LONGEST_DELAY_S = 0.75
MAX_HOLD_S = 60.0


class DelayEnvelope:
    """The least lag (a stamp less its sample's nominal time) against nominal time, in seconds.

    `excused` is a lag that is known not to be the amplifier's.
    """

    def __init__(self, points: list[tuple[float, float]], period: float) -> None:
        self._points, self._period = deque(points, N_POINTS), period
        self.excused = self.slope = self._level = 0.0
        self._fit()
        self._slewing = (0.0, 0.0)

    def excess(self, at: Floats, lags: Floats) -> Floats:
        return lags - self.excused - self._line(at)

    def margin(self, at: Floats) -> Floats:
        """Return how far a timely sample can lie from the line. It grows with extrapolation."""
        first, last = self._points[0][0], self._points[-1][0]
        drift = USUAL_DRIFT + 2 * self._noise / max(last - first, 0.5)
        return np.asarray(self._noise + drift * np.maximum(at - last, 0))

    def smooth(self, at: Floats) -> Floats:
        """Return the line, without the jumps that new fits make."""
        since, left = self._slewing
        return np.asarray(
            self._line(at) + np.sign(left) * np.maximum(abs(left) - MAX_SLEW * (at - since), 0)
        )

    def update(self, point: tuple[float, float], placed_to: float, shift: float = 0.0) -> None:
        """Add a timely sample, and move all the others by `shift`."""
        at = np.array(placed_to)
        before = self.smooth(at)
        if shift:
            self._points = deque(((x, lag + shift) for x, lag in self._points), N_POINTS)
        if point[0] > self._points[-1][0]:
            self._points.append((point[0], point[1] - self.excused))
        self._fit()
        self._slewing = (placed_to, float(before - self._line(at)))

    def skip(self, seconds: float) -> None:
        """Close up a loss. The rate before it may not have held all through it."""
        moved = ((at + seconds, lag + self.slope * seconds) for at, lag in self._points)
        self._points, self._level = deque(moved, N_POINTS), self._level + self.slope * seconds

    def _line(self, at: Floats) -> Floats:
        return self._level + self.slope * (at - self._points[-1][0])

    def _fit(self) -> None:
        """Fit the line to low quantiles, which mind neither late samples nor an early stamp."""
        n = len(self._points)
        times, lags = np.fromiter(chain.from_iterable(self._points), float, 2 * n).reshape(n, 2).T
        times = times - times[-1]
        half, slope, apart = n // 2, 0.0, np.inf
        if n >= 4:
            apart = times[half:].sum() / (n - half) - times[:half].sum() / half
            for _ in range(3):
                level = lags - slope * times
                slope += (
                    _take_quantile(level[half:], 0.2) - _take_quantile(level[:half], 0.2)
                ) / apart
        # A slope that noise could give is believed only as far as quartz makes it likely.
        error = _measure_floor(lags - slope * times)[1] / math.sqrt(max(half, 1)) / apart
        if abs(slope) < (4 + 200 / n) * error:
            slope *= USUAL_DRIFT**2 / (USUAL_DRIFT**2 + 4 * error**2)
        self.slope = slope
        self._level, spread = _measure_floor(lags - slope * times)
        self._noise = min(3 * spread, MAX_NOISE_S) + max(self._period / 4, 1e-3)


def _measure_floor(values: Floats) -> tuple[float, float]:
    floor = _take_quantile(values, 0.1)
    return floor, values.item(int(0.7 * len(values))) - floor


def _take_quantile(values: Floats, share: float) -> float:
    """Return a quantile. This sorts `values` in place."""
    values.sort()
    return values.item(int(share * len(values)))


class SampleClock:
    """An estimator of even sample times from jittered stamps, with a gap for each loss.

    The times do not depend on how samples are chunked. `cycles` are the ways in which the stream's
    counter, if it has one, is known to count.
    """

    def __init__(self, sfreq: float, cycles: Sequence[Cycle] = ()) -> None:
        self._sfreq, self._cycles = sfreq, cycles
        self._bin = max(round(BIN_S * sfreq), 2)
        self._cycle: Cycle | None = None
        self._envelope: DelayEnvelope | None = None
        self._even = False
        # These reach back over all that is held, and over the last N_BINS.
        self._stamps, self._counts, self._lost = np.empty((3, 0))
        self._first_number = self._n_placed = 0
        self._origin = np.nan
        self._held: list[np.ndarray] = []
        self._times: list[Floats] = []
        self.n_lost = 0
        self.steps_s: list[float] = []
        """Jumps of the stamps that no samples were lost in."""

    @property
    def real_hz(self) -> float:
        return self._sfreq / (1 + (self._envelope.slope if self._envelope else 0.0))

    def push(
        self, samples: np.ndarray, stamps: Floats, counts: Floats | None = None
    ) -> tuple[np.ndarray, Floats]:
        """Take (n_times, n_columns) samples, and give those whose time is now known."""
        if not len(stamps):
            return samples, stamps
        self._held.append(samples)
        self._origin = stamps[0] if np.isnan(self._origin) else self._origin
        counts = np.full(len(stamps), np.nan) if counts is None else np.asarray(counts, float)
        start = 0
        while start < len(stamps):
            stop = start + self._bin - len(self._stamps) % self._bin
            self._append(stamps[start:stop] - self._origin, counts[start:stop])
            self._place(self._count_known())
            if not len(self._stamps) % self._bin:
                self._review(ended=False)
                self._forget()
            start = stop
        return self._release()

    def finish(self) -> tuple[np.ndarray, Floats]:
        """Place the samples that are still held as well as can be, since no more will come."""
        if len(self._stamps) > self._n_placed:
            self._review(ended=True)
            self._place(len(self._stamps))
        return self._release() if self._held else (np.empty((0, 0)), np.empty(0))

    def times(self, stamps: Floats, counts: Floats | None = None) -> Floats:
        """Return the sample times of a whole recording."""
        known = self.push(np.empty((len(stamps), 0)), stamps, counts)[1]
        return np.concatenate([known, self.finish()[1]])

    def _append(self, stamps: Floats, counts: Floats) -> None:
        self._stamps = np.concatenate([self._stamps, stamps])
        self._counts = np.concatenate([self._counts, counts])
        self._lost = np.concatenate([self._lost, self._count_lost(len(stamps))])

    def _count_lost(self, n_new: int) -> Floats:
        if not self._cycle:
            return np.full(n_new, np.nan)
        return self._cycle.lost(self._counts[-n_new - 1 :])

    def _compute_lags(self) -> tuple[Floats, Floats]:
        """Return each sample's nominal time, and its stamp less that."""
        at = (self._first_number - 1 + (1 + _zero_nans(self._lost)).cumsum()) / self._sfreq
        return at, self._stamps - at

    def _count_known(self) -> int:
        """Count the samples whose time is known. A timely one shows all loss before it."""
        if not self._envelope:
            return 0
        if self._n_placed == len(self._stamps):
            return self._n_placed
        at, lags = self._compute_lags()
        first = self._n_placed
        excess = self._envelope.excess(at[first:], lags[first:])
        margin = self._envelope.margin(at[first:])
        blocked = excess < -TOO_EARLY_S - margin
        if self._even:
            blocked |= self._count_skips()[first:] > 0
        excess = excess[: _find_first(blocked)]
        n_known = _find_end(excess <= np.maximum(margin[: len(excess)], SHORTEST_LOSS_S))
        if self._cycle:
            # While the counter runs on, only a loss of a whole round can hide in a delay.
            counted = excess[n_known:][: _find_first(np.isnan(self._lost[first + n_known :]))]
            n_known += _find_end(counted < 0.9 * self._cycle.n_samples / self._sfreq)
        return first + n_known

    def _place(self, stop: int) -> None:
        if self._envelope and stop > self._n_placed:
            at = self._compute_lags()[0][self._n_placed : stop]
            self._times.append(self._origin + (at + self._envelope.smooth(at)))
            self.n_lost += int(_zero_nans(self._lost[self._n_placed : stop]).sum())
            self._n_placed = stop

    def _release(self) -> tuple[np.ndarray, Floats]:
        times, self._times = np.concatenate([[], *self._times]), []
        if not len(times):
            return self._held[0][:0], times
        samples = np.concatenate(self._held) if len(self._held) > 1 else self._held[0]
        self._held = [samples[len(times) :]] if len(times) < len(samples) else []
        return samples[: len(times)], times

    def _forget(self) -> None:
        n_old = min(self._n_placed - 1, len(self._stamps) - N_BINS * self._bin)
        n_old -= n_old % self._bin
        if n_old > 0:
            self._first_number += n_old + int(_zero_nans(self._lost[:n_old]).sum())
            self._n_placed -= n_old
            self._stamps, self._counts = self._stamps[n_old:], self._counts[n_old:]
            self._lost = self._lost[n_old:]

    def _review(self, ended: bool) -> None:
        """Follow the floor at the end of a bin, and settle what has been late for long."""
        if not self._envelope and len(self._stamps) < N_BINS * self._bin and not ended:
            return
        if not self._envelope and (cycle := fit_cycle(self._counts, self._cycles)):
            self._cycle, self._lost = cycle, np.r_[0, cycle.lost(self._counts)]
        self._read_even_stamps(ended)
        if not self._envelope:
            self._start(ended)
        for _ in range(N_BINS):
            self._place(self._count_known())
            if not (self._envelope and self._follow(self._envelope, ended)):
                break
        self._place(self._count_known())

    def _count_skips(self) -> Floats:
        """Count the samples that the stamps skip, where nothing else has told of a loss."""
        skipped = np.round(np.diff(self._stamps, prepend=self._stamps[0]) * self.real_hz) - 1
        return np.where(np.isnan(self._lost), np.maximum(skipped, 0), 0)

    def _read_even_stamps(self, ended: bool) -> None:
        """Take losses from stamps that never make up for a delay, as those are the device's."""
        steps = (self._stamps[1:] - self._stamps[:-1]) * self._sfreq
        single = steps[steps < 1.5]
        usual = single.sum() / len(single) if len(single) else np.inf
        self._even = abs(usual - 1) < 0.05
        if self._even:
            lag = np.cumsum(steps - usual)
            self._even = (np.maximum.accumulate(lag) - lag).max() < 0.3
        if self._even:
            # A late chunk is even too, until the next one comes.
            seen = slice(self._n_placed, None if ended else -round(1.2 * self._bin))
            skips = self._count_skips()[seen]
            self._lost[seen] = np.where(skips > 0, skips, self._lost[seen])

    def _find_lowest(self, values: Floats) -> np.ndarray:
        """Return the index of the least value in each of the last N_BINS."""
        starts = range(0, len(values), self._bin)[-N_BINS:]
        return np.array([start + values[start : start + self._bin].argmin() for start in starts])

    def _has_settled(self, minima: Floats, ended: bool) -> bool:
        if (len(self._stamps) - self._n_placed) / self._sfreq > MAX_HOLD_S:
            return True
        if len(minima) < 2:
            return False
        if not ended and np.diff(minima).min() > -FALLING_S:
            return True
        # A bin may hold no end of a burst, and two always do.
        lows = np.minimum(minima[1:], minima[:-1]) if len(minima) > 3 else minima[:2]
        return bool(np.ptp(lows) < FALLING_S)

    def _start(self, ended: bool) -> None:
        at, lags = self._compute_lags()
        lowest = self._find_lowest(lags)
        if ended or self._has_settled(lags[lowest], ended):
            if np.abs(np.diff(lags[lowest])).max(initial=0) > FALLING_S:
                lowest = lowest[lags[lowest] < lags.min() + FALLING_S]
            if not len(lowest) or lags.min() < lags[lowest].min() - 4 * FALLING_S:
                lowest = np.array([lags.argmin()])
            points = [(at[i], lags[i]) for i in lowest.tolist()]
            self._envelope = DelayEnvelope(points, 1 / self._sfreq)

    def _follow(self, envelope: DelayEnvelope, ended: bool) -> bool:
        """Move the envelope. Return whether held samples were accounted for, so the next may be."""
        at, lags = self._compute_lags()
        first = self._n_placed
        excess, margin = envelope.excess(at, lags), envelope.margin(at)
        lowest, placed_to = self._find_lowest(excess), at[max(first - 1, 0)]
        newest, minima, near = lowest[-1], excess[lowest], margin[lowest[-1]]
        early = first + _find_first(excess[first:] < -TOO_EARLY_S - margin[first:])
        if early < len(excess):
            if not ended and len(excess) - early < N_BINS * self._bin:
                return False
            return self._step(envelope, early + int(excess[early:].argmin()))
        if minima[-1] <= near:
            drop = min(minima[-2:].max(), 0.0) if minima[-2:].max() < -near else 0.0
            taken_back = min(max(envelope.excused, 0), -drop)
            envelope.excused -= taken_back
            envelope.update((at[newest], lags[newest]), placed_to, drop + taken_back)
            return False
        late = lowest[_find_end(minima <= near) :]
        if (len(late) < N_BINS and not ended) or not self._has_settled(excess[late], ended):
            return False
        if excess[late].min() > max(near, SHORTEST_LOSS_S):
            since = first if first < late[0] else late[0]
            return self._step(envelope, since + int(excess[since:].argmin()))
        # With no counter, this may be a loss too short to report. The markers must still follow it.
        follows = not self._cycle and excess[late].min() > 0.75 / self._sfreq
        envelope.update(
            (at[newest], lags[newest]), placed_to, excess[late].min() if follows else 0.0
        )
        return False

    def _step(self, envelope: DelayEnvelope, timely: int) -> bool:
        """Account for a floor that has moved for good, to the lag of the sample `timely`."""
        at, lags = self._compute_lags()
        first = self._n_placed
        size = float(envelope.excess(at, lags)[timely])
        held = slice(first, max(timely + 1, first))
        jumps = np.diff(self._stamps, prepend=self._stamps[0])[held]
        if size < 0:
            excused = size > -envelope.excused - TOO_EARLY_S or self._take_back(size, held, jumps)
        else:
            excused = self._add_loss(size, held, jumps) if len(jumps) else bool(self._cycle)
        before = at[timely]
        at, lags = self._compute_lags()
        skipped = at[timely] - before
        if skipped > LONGEST_DELAY_S:
            envelope.skip(skipped)
        left = float(envelope.excess(at, lags)[timely])
        if excused:
            envelope.excused += left
            if abs(left) > TOO_EARLY_S:
                self.steps_s.append(left)
        envelope.update((at[timely], lags[timely]), at[max(first - 1, 0)], 0.0 if excused else left)
        return True

    def _add_loss(self, size: float, held: slice, jumps: Floats) -> bool:
        """Record a loss of `size` seconds, or return True if the counter shows there was none."""
        place, n_lost = held.start + int(jumps.argmax()), round(size * self.real_hz)
        if self._cycle and not np.isnan(self._lost[place]):
            each = self._cycle.n_samples
            n_rounds = round(n_lost / each)
            if n_rounds and abs(n_lost - n_rounds * each) < 0.1 * each:
                n_lost = int(n_rounds * each)
                # A full buffer loses samples after the stall, where the counter jumps.
                if np.nanmax(self._lost[held]) > max(self._lost[place], 0.05 * self._sfreq):
                    place = held.start + int(np.nanargmax(self._lost[held]))
            elif size < LONGEST_DELAY_S:
                return True
        elif jumps.max() - 1 / self._sfreq < 0.7 * size:
            # A loss comes at once. This is a rate that wanders.
            return False
        self._lost[place] = np.nan_to_num(self._lost[place]) + n_lost
        return False

    def _take_back(self, size: float, held: slice, jumps: Floats) -> bool:
        """Undo a false loss that made samples early, or return True if the stamps were set back."""
        if jumps.min() < -LONGEST_DELAY_S:
            return True
        lost, n_false = self._lost[held], round(-size * self.real_hz)
        for place in np.argsort(-np.nan_to_num(lost)):
            if not lost[place] > 0 or n_false < SHORTEST_LOSS_S * self._sfreq:
                break
            # What the stamps' own noise leaves over is no loss.
            rest = lost[place] - n_false
            n_false -= lost[place]
            lost[place] = rest if rest > SHORTEST_LOSS_S * self._sfreq else 0
        return False


def _zero_nans(lost: Floats) -> Floats:
    return np.where(np.isnan(lost), 0, lost)


def _find_first(flags: np.ndarray) -> int:
    """Return the index of the first flag that is true, or else their number."""
    if not len(flags):
        return 0
    first = int(flags.argmax())
    return first if flags[first] else len(flags)


def _find_end(flags: np.ndarray) -> int:
    return len(flags) - _find_first(flags[::-1])
