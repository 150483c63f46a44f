"""Seconds as whole frames, and a screen's refreshes from the times of its flips."""

import math
from collections.abc import Iterable

from psybci.errors import PsybciError

# In refresh periods. A flip can be noticed late, but it is early only by jitter.
_EARLY = 0.2
_MOST_PULL = 0.1
# How much of each flip's error moves the grid. Its period follows without overshoot.
_GAIN = 0.01
_PERIOD_GAIN = _GAIN**2 / 4


class RefreshGrid:
    """The times of a screen's refreshes, kept in step with its flips by a phase-locked loop.

    A rate that was measured once is off by a whole refresh within minutes.
    """

    def __init__(self, refresh_hz: float) -> None:
        self._period = 1 / refresh_hz
        self._n_flips = self._refresh = 0
        self._time = self._flip_time = math.nan

    def follow(self, flip_time: float) -> int:
        """Take in the newest flip, and return the number of its refresh. A repeat is harmless."""
        if flip_time == self._flip_time:
            return self._refresh
        self._flip_time = flip_time
        self._n_flips += 1
        if self._n_flips == 1:
            self._time = flip_time
            return self._refresh
        periods = (flip_time - self._time) / self._period
        # A flip with no time since the last refresh shows that the one before was counted too late.
        steps = max(math.floor(periods + _EARLY), int(periods > _EARLY))
        error = min(periods - steps, _MOST_PULL)
        self._refresh += steps
        self._time += (steps + max(_GAIN, 1 / self._n_flips) * error) * self._period
        self._period *= 1 + _PERIOD_GAIN * error
        return self._refresh

    def time_of(self, refresh: int) -> float:
        """Return the time of a refresh that is near the newest flip."""
        return self._time + (refresh - self._refresh) * self._period


class Timebase:
    """Rounds durations to frames, and remembers what was asked and what it gave.

    Whatever must keep in step with the clock for long asks its `grid`.
    """

    def __init__(self, refresh_hz: float) -> None:
        self.refresh_hz = refresh_hz
        self.grid = RefreshGrid(refresh_hz)
        self.durations: dict[str, dict[str, float]] = {}

    def section(self, name: str, durations: Iterable[tuple[str, float]]) -> dict[str, int]:
        return {key: self.frames(f"{name}.{key}", seconds) for key, seconds in durations}

    def frames(self, name: str, seconds: float) -> int:
        # Counting at the nearest whole rate gives 59.94 and 60.02 Hz the same frames,
        # even for a duration that lies halfway between two counts.
        count = math.floor(seconds * round(self.refresh_hz) + 0.5 + 1e-9)
        if seconds > 0 and count == 0:
            raise PsybciError(
                f"{name} = {seconds:g} s is under half a frame at {self.refresh_hz:.0f} Hz. "
                f"Make it at least {1 / self.refresh_hz:.4f} s."
            )
        self.durations[name] = {
            "asked_s": seconds,
            "frames": count,
            "achieved_s": count / self.refresh_hz,
        }
        return count
