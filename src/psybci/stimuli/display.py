"""What the frame loop needs of a screen, a screen that shows nothing, and keeping their time."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from psybci.acquisition.rig.settings import Screen
from psybci.errors import PsybciError
from psybci.framework.scene import BLANK, Device, Look, Palette, Scene, Sound

Clock = Callable[[], float]

DEFAULT_HZ = 60.0
LATE_PERIODS = 1.5
N_ATTEMPTS = 3
_SPIN_S = 0.002
_HALF_RATE = (
    "The screen flips at {:.1f} Hz, which is half its rate. In the graphics driver, turn adaptive "
    "or half-rate vsync and any battery saver off."
)
_QUEUED = (
    "The driver queues frames at {:.0f} Hz, so a marker would come before its picture. Turn triple "
    "buffering and pre-rendered frames off."
)
_UNLOCKED = (
    "The screen's flips are not locked to a steady refresh: they came at about {:.0f} Hz, but also "
    "whenever they were asked for, as with variable refresh (G-Sync, FreeSync) or no vsync."
)
_FIX = (
    "Turn vsync on and variable refresh off in the graphics driver, use full screen, and close "
    "other programs. For a trial without timing claims, use --display paced."
)


class NoVsync(PsybciError):
    """The error for a window whose flips are not locked to a steady refresh."""


def wait_until(deadline: float, clock: Clock) -> None:
    """Sleep until just before the deadline, and then spin, since sleeping alone overshoots."""
    time.sleep(max(deadline - clock() - _SPIN_S, 0))
    while clock() < deadline:
        pass


class Pacer:
    """A timer in place of vsync: a frame that misses its slot waits for the next."""

    def __init__(self, refresh_hz: float, clock: Clock) -> None:
        self._refresh_hz, self._clock = refresh_hz, clock
        self._start = clock()

    def wait(self) -> None:
        slot = math.floor((self._clock() - self._start) * self._refresh_hz) + 1
        wait_until(self._start + slot / self._refresh_hz, self._clock)


def measure_refresh(
    flip: Callable[[], float], clock: Clock, expected_hz: float | None, mode_hz: float = 0.0
) -> float:
    """Measure the refresh rate from blank flips, and refuse a screen that cannot keep time.

    `mode_hz` is the rate that the system says it has set.
    """
    for attempt in range(N_ATTEMPTS):
        try:
            measured = _measure_locked_rate(flip, clock)
            break
        except NoVsync:
            # Another program may have had the processor for a moment.
            if attempt == N_ATTEMPTS - 1:
                raise
    if abs(mode_hz / measured - 2) < 0.1 and not expected_hz:
        raise NoVsync(_HALF_RATE.format(measured))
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


def _measure_locked_rate(swap: Callable[[], float], clock: Clock) -> float:
    times: list[float] = []

    def flip() -> float:
        times.append(swap())
        return times[-1]

    intervals = np.diff([flip() for _ in range(130)][10:])
    period = float(np.median(intervals))
    steady = np.abs(intervals / period - 1) < 0.25
    if steady.mean() < 0.8 or period < 1e-3:
        raise NoVsync(
            f"The screen's flips are not locked to a steady refresh: they came at about "
            f"{1 / max(period, 1e-6):.0f} Hz, {steady.mean():.0%} of them on time. {_FIX}"
        )
    # Fast flips can be steady by chance. Only vsync makes up for a delay before the flip.
    late, following = _time_delayed_flips(flip, clock, period, 2.25)
    if abs(late - 3) > 0.12:
        # Slow drawing can give 2.5 too, but only a screen at twice the rate then goes on to 3.
        if (
            abs(late - 2.5) < 0.08
            and abs(_time_delayed_flips(flip, clock, period, 2.5)[0] - 3) < 0.08
        ):
            raise NoVsync(_HALF_RATE.format(1 / period))
        cause = _QUEUED if abs(late + following - 3) < 0.12 or following < 0.2 else _UNLOCKED
        raise NoVsync(f"{cause.format(1 / period)} {_FIX}")
    # Slow drawing can fill the rest of that period by chance, but not of a shorter delay too.
    if abs(_time_delayed_flips(flip, clock, period, 2.05)[0] - late) > 0.1:
        raise NoVsync(f"{_UNLOCKED.format(1 / period)} {_FIX}")
    # The delayed flips are on the same grid, and a longer stretch gives a better rate.
    return _fit_rate(np.array(times[10:]) - times[10], period)


def _fit_rate(times: np.ndarray, period: float) -> float:
    """Return the rate near 1 / `period` whose refreshes fit the flips best.

    Counting refreshes from flip to flip would lose one whenever flips are noticed late in a row.
    """
    rates = np.linspace(0.9, 1.1, 4001) / period
    locking = np.exp(2j * np.pi * np.outer(rates, times)).mean(axis=1)
    best = np.abs(locking).argmax()
    refreshes = np.round(times * rates[best] - np.angle(locking[best]) / (2 * np.pi))
    half = len(times) // 2
    n_refreshes, seconds = refreshes[half:] - refreshes[:-half], times[half:] - times[:-half]
    return float(np.median(n_refreshes / seconds))


def _time_delayed_flips(
    flip: Callable[[], float], clock: Clock, period: float, delay: float
) -> tuple[float, float]:
    """Measure the periods to a flip that is asked for after a delay, and from it to the next."""
    tries = []
    for _ in range(15):
        flip()
        start = flip()
        wait_until(start + delay * period, clock)
        late = flip()
        tries.append((late - start, flip() - late))
    to_late, to_next = np.median(tries, axis=0) / period
    return float(to_late), float(to_next)


def find_late_flips(times: np.ndarray, refresh_hz: float) -> np.ndarray:
    """Tell for each flip whether the picture before it stayed up for a refresh too long."""
    late: np.ndarray = np.diff(times, prepend=times[:1]) > LATE_PERIODS / refresh_hz
    return late


class Inputs:
    """The devices that a paradigm reads. Without a window, there are none."""

    def key_times(self) -> Mapping[str, float]:
        return {}

    def pointer(self) -> tuple[float, float] | None:
        return None


class Display:
    """What the frame loop needs of a screen. The defaults are for one with no window."""

    refresh_hz: float

    @property
    def keeps_time(self) -> bool:
        """Whether a flip's time tells when its picture appears."""
        return False

    @property
    def focused(self) -> bool:
        """Whether key presses reach it."""
        return True

    @property
    def loaded(self) -> bool:
        """Whether the upcoming images are ready."""
        return True

    def show(self, scene: Scene) -> float:
        """Put the scene on the screen, and return the time of the flip."""
        raise NotImplementedError

    def describe(self) -> dict[str, object]:
        """Return facts about the screen, for the run's manifest."""
        return {}

    def apply_theme(self, screen: Screen, palette: Palette) -> None:
        """Take on a protocol's colours, font and patch, and forget the looks of the one before."""

    def prepare(self, looks: Iterable[Look], waiting: Scene = BLANK) -> None:
        """Render texts, pictures and sounds ahead of time, and show `waiting`."""

    def schedule(self, sound: Sound, time: float) -> None: ...

    def sound_start(self, sound: Sound) -> float | None:
        """Return when a sound that was due at this flip truly started, if the sound card tells."""
        return None

    def keys(self) -> list[str]:
        """Return the keys pressed since the last call."""
        return []

    def inputs(self, devices: Sequence[Device]) -> Inputs:
        return Inputs()

    def typed(self) -> str:
        """Return the text typed since the last call, as the keyboard's layout makes it."""
        return ""

    def hidden(self) -> AbstractContextManager[None]:
        """Uncover the monitor meanwhile, and keep all that has been prepared."""
        return nullcontext()

    def close(self) -> None: ...


class NoDisplay(Display):
    """A display that shows nothing.

    Flips in step with `clock`, or without one in virtual time, as fast as it is asked.
    """

    def __init__(self, refresh_hz: float, clock: Clock | None = None) -> None:
        self.refresh_hz = refresh_hz
        self._paced = (Pacer(refresh_hz, clock), clock) if clock else None
        self._flips = 0

    def show(self, scene: Scene) -> float:
        if self._paced:
            pacer, clock = self._paced
            pacer.wait()
            return clock()
        self._flips += 1
        return self._flips / self.refresh_hz
