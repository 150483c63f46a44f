"""Subtracting a reference so that one faulty electrode does not spoil the other channels."""

import numpy as np
import scipy

from psybci.core.recording import Floats
from psybci.decoding.epochs import CausalFilter

LOW_HZ = 0.5
# An electrode is faulty if, over about LEVEL_S, it strays this far from the median electrode, and
# this many times as far as most do. Blinks are as large but slow, so what is slow counts less.
STRAY_VOLTS = 50e-6
FAST_HZ, SLOW_SHARE = 15.0, 0.25
STRAY_RATIO = 4.0
LEVEL_S = 2.0
# A single sample that strays this far is a fault at once.
JUMP_VOLTS = 1e-3
# It stays out for this long, so that it does not come and go with each cycle of a hum.
OUT_S = 2.0
STUCK_S, STUCK_SAMPLES = 0.04, 8
# An electrode that was out for longer is worth a word.
TOLD_S = 5.0
BLOCK = 4096


class Referencer:
    """A subtractor of the mean of those reference electrodes that are sound at each sample.

    It looks only back, and its result does not depend on how samples are chunked. While all are
    sound it is their plain mean, and so it is while none is. `is_reference` marks them among the
    rows that it is given.
    """

    def __init__(self, sfreq: float, is_reference: np.ndarray) -> None:
        self._sfreq, self._is_reference, n_rows = sfreq, is_reference, len(is_reference)
        self._filter = CausalFilter((min(LOW_HZ, sfreq / 10), 0.45 * sfreq), sfreq, n_rows)
        self._fast = CausalFilter((min(FAST_HZ, sfreq / 4), 0.45 * sfreq), sfreq, n_rows)
        self._level, self._held = np.zeros((n_rows, 1)), np.full((n_rows, 1), np.nan)
        self._n_seen, self._offset = 0, 0.0
        self._faulty_at, self._moved_at = np.full((n_rows, 1), -np.inf), np.zeros((n_rows, 1))
        self._before = np.full((n_rows, 1), np.nan)
        self._used = np.zeros((int(is_reference.sum()), 1), bool)
        self._n_out = np.zeros(len(self._used))

    def __call__(self, volts: Floats) -> Floats:
        """Reference the next (n_rows, n_times) samples, in place."""
        for start in range(0, volts.shape[1], BLOCK):
            block = volts[:, start : start + BLOCK]
            block[:] = self._subtract(np.where(np.isfinite(block), block, np.nan))
        return volts

    def left_out(self) -> list[int]:
        """Return the rows that have been left out of the reference for more than a moment."""
        rows = np.flatnonzero(self._is_reference)
        return [int(row) for row in rows[self._n_out > TOLD_S * self._sfreq]]

    def _subtract(self, volts: Floats) -> Floats:
        now = self._n_seen + np.arange(volts.shape[1])
        before = np.hstack([self._before, volts[:, :-1]])
        moved_at = _find_latest(volts != before, now, self._moved_at)
        stuck = now - moved_at >= max(STUCK_S * self._sfreq, STUCK_SAMPLES)
        strays = self._find_strays(volts)
        # An amplifier's own reference is stored as zeros, and lies among the others.
        stuck &= strays | (volts != 0)
        faulty_at = _find_latest(strays | stuck | np.isnan(volts), now, self._faulty_at)
        sound = (now - faulty_at > OUT_S * self._sfreq)[self._is_reference]
        own, own_before = volts[self._is_reference], before[self._is_reference]
        used = np.where(sound.any(axis=0), sound, ~np.isnan(own))
        # Electrodes differ by millivolts, so the mean would jump whenever one comes or goes.
        used_before, jumps = np.hstack([self._used, used[:, :-1]]), np.zeros(len(now))
        if len(at := np.flatnonzero((used != used_before).any(axis=0))):
            old, new = (
                _average_used(own_before[:, at], rows[:, at]) for rows in (used_before, used)
            )
            jumps[at] = np.nan_to_num(old - new)
        offsets = np.cumsum(np.r_[self._offset, jumps])[1:]
        self._n_seen, self._offset = self._n_seen + len(now), offsets[-1]
        self._faulty_at, self._moved_at = faulty_at[:, -1:], moved_at[:, -1:]
        self._before, self._used = volts[:, -1:], used[:, -1:]
        self._n_out += (~used).sum(axis=1)
        referenced = volts - (_average_used(own, used) + offsets)
        # Less a reference, a dead electrode would pass for a live one, so it keeps its last value.
        # One that has never moved is given as it came.
        stuck &= ~stuck.all(axis=0)
        last = _find_latest(~stuck, np.arange(1, len(now) + 1), np.zeros_like(self._held)).astype(
            int
        )
        held = np.take_along_axis(np.hstack([self._held, referenced]), last, axis=1)
        self._held = held[:, -1:]
        return np.where(stuck & (moved_at == 0), volts, held)

    def _find_strays(self, volts: Floats) -> np.ndarray:
        """Return where an electrode lies far from the others. Of two, neither is the odd one."""
        if len(volts) < 3:
            return np.zeros(volts.shape, bool)
        waves = self._filter(volts)
        own, share = waves - _take_median(waves), 1 / (LEVEL_S * self._sfreq)
        apart = np.abs(own)
        # Unclipped, the level would remember a rail for half a minute.
        clipped = np.minimum(np.maximum(np.abs(self._fast(own)), SLOW_SHARE * apart), JUMP_VOLTS)
        level, self._level = scipy.signal.lfilter([share], [1, share - 1], clipped, zi=self._level)
        size = np.maximum(level, STRAY_VOLTS / JUMP_VOLTS * apart)
        strays: np.ndarray = size > STRAY_VOLTS
        return strays & (size > STRAY_RATIO * _take_median(size)) if strays.any() else strays


def _find_latest(happens: np.ndarray, now: np.ndarray, earlier: Floats) -> Floats:
    """Return for each row and sample when that last happened."""
    return np.maximum.accumulate(np.where(happens, now, earlier), axis=1)


def _take_median(rows: Floats) -> Floats:
    """Return the median row. Sorting is several times faster than `np.median`."""
    ordered = np.sort(np.ascontiguousarray(rows.T))
    return np.asarray(ordered[:, len(rows) // 2] + ordered[:, (len(rows) - 1) // 2]) / 2


def _average_used(rows: Floats, used: np.ndarray) -> Floats:
    # Row by row, so that the sum does not depend on the chunk's length.
    total, count = sum(np.where(used, rows, 0)), used.sum(axis=0)
    return np.asarray(total / np.where(count, count, np.nan))
