"""Keeping time without a monitor's refresh, and checking that a monitor's is real."""

import math
import time
from collections.abc import Callable

import numpy as np

from psybci.errors import PsybciError

Clock = Callable[[], float]

DEFAULT_HZ = 60.0
LATE_PERIODS = 1.5
_SPIN_S = 0.002
_MEND = (
    "Turn vsync on and variable refresh off in the graphics driver, and use full screen. "
    "For a trial without timing claims, use --display paced."
)


class NoVsync(PsybciError):
    """The window's flips are not locked to a steady refresh."""


def wait_until(deadline: float, clock: Clock) -> None:
    """Sleeping alone overshoots, so the last moment is spent spinning."""
    time.sleep(max(deadline - clock() - _SPIN_S, 0))
    while clock() < deadline:
        pass


class Pacer:
    """Stands in for vsync: a frame that misses its slot waits for the next."""

    def __init__(self, refresh_hz: float, clock: Clock) -> None:
        self._refresh_hz, self._clock = refresh_hz, clock
        self._start = clock()

    def wait(self) -> None:
        slot = math.floor((self._clock() - self._start) * self._refresh_hz) + 1
        wait_until(self._start + slot / self._refresh_hz, self._clock)


def measure_refresh(flip: Callable[[], float], clock: Clock, expected_hz: float | None) -> float:
    """The refresh rate, from timing blank flips. Refuses a screen that cannot keep time."""
    intervals = np.diff([flip() for _ in range(130)][10:])
    period = float(np.median(intervals))
    # Fast flips can be steady by chance. Only vsync makes up for a delay before the flip.
    delayed = [flip()]
    for _ in range(30):
        wait_until(delayed[-1] + 1.25 * period, clock)
        delayed.append(flip())
    locked = abs(np.median(np.diff(delayed)) / period - 2) < 0.1
    steady = np.abs(intervals / period - 1) < 0.2
    if not locked or steady.mean() < 0.9 or period < 1e-3:
        raise NoVsync(
            f"The screen's flips are not locked to a steady refresh: they came at about "
            f"{1 / period:.0f} Hz, {steady.mean():.0%} of them on time. {_MEND}"
        )
    measured = float(1 / intervals[steady].mean())
    if expected_hz and abs(measured / expected_hz - 1) > 0.02:
        raise PsybciError(
            f"The screen refreshes at {measured:.1f} Hz, but screen.refresh_hz is {expected_hz:g}. "
            "Check screen.monitor, and the rate in the system's display settings."
        )
    if not expected_hz and measured < 48:
        raise PsybciError(
            f"The screen refreshes at only {measured:.1f} Hz, perhaps half its rate. Check the "
            "cable and the display settings, or accept it by setting screen.refresh_hz."
        )
    return measured


def late_flips(times: np.ndarray, refresh_hz: float) -> np.ndarray:
    """For each flip, whether the picture before it stayed up for a refresh too long."""
    late: np.ndarray = np.diff(times, prepend=times[:1]) > LATE_PERIODS / refresh_hz
    return late
