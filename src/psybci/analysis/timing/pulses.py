"""Finding when flashes and sounds begin in a sensor's signal, and pairing them with markers."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from psybci.core.recording import Floats, Series

# A lag is looked for in this range, since some amplifiers stamp their samples early.
EARLIEST_S, LATEST_S = -0.25, 0.5
_SHIFTS: Floats = np.arange(EARLIEST_S, LATEST_S, 0.002, dtype=float)
_FAR_SHIFTS: Floats = np.arange(-2, 2, 0.01, dtype=float)
# A slow monitor has changed within this time. Drift and a high-pass filter have done little.
RISE_S = 0.03
# Half a period of the lowest tone.
SWING_S = 0.01
# A backlight that pulses once a frame, or a tone, is on again within this time.
HOLD_S = 0.022
# A switch falls back when its sound ends, which is no new sound. Echoes come after DIRECT_S.
APART_S, DIRECT_S = 0.1, 0.01
# A pulse is this many times the usual swing of the signal. Noise alone reaches about 3.
MIN_CONTRAST = 4.5
TOGETHER_S, REACH_S = 0.025, 0.15


@dataclass(frozen=True)
class Pulses:
    """Markers, with the lag and the duration of their pulses. Both are NaN if none was seen.

    `lost` are those at which samples are missing. `sign` is -1 if light lowers the signal.
    `farther_s` is a lag out of range that fits more markers, so these may be others' pulses.
    """

    onsets: Floats
    lags: Floats
    durations: Floats
    lost: np.ndarray
    sign: int = 1
    farther_s: float | None = None

    @property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.lags)

    @property
    def lag_s(self) -> float:
        return compute_median(self.lags)

    @property
    def jitter_s(self) -> float:
        return float(np.std(self.lags[self.seen]))

    @property
    def range_s(self) -> list[float]:
        return [float(np.nanmin(self.lags)), float(np.nanmax(self.lags))]

    def pick(self, which: np.ndarray) -> Self:
        arrays = ("onsets", "lags", "durations", "lost")
        return replace(self, **{name: getattr(self, name)[which] for name in arrays})


def find_flashes(light: Series, onsets: Floats, offsets: Floats | None = None) -> Pulses:
    """Find where the light is halfway up after each marker, and halfway down again.

    A sensor may go either way. `offsets` are the times at which the flashes were ended. Without
    them, the first of a pulse's two edges is taken for its onset.
    """
    light = _known_part(light, onsets)
    low, high = _running_range(light, RISE_S)
    rises = {1: light.values - low, -1: high - light.values}
    half = _find_half(light, high - low, onsets)
    crossings = {sign: _cross(light, rises[sign], half) for sign in rises}
    ups = {sign: _first_of_each(crossings[sign]) for sign in rises}
    downs = {sign: -_first_of_each(-crossings[-sign][::-1])[::-1] for sign in rises}
    counts = {sign: _count_together(onsets, ups[sign]) for sign in rises}
    if offsets is not None:
        counts = {sign: counts[sign] + _count_together(offsets, downs[sign]) for sign in rises}
    paired = {sign: _pair(onsets, ups[sign], _middle_of_best(counts[sign])) for sign in rises}
    most = max(each.max() for each in counts.values())
    enough = most if offsets is not None else 0.8 * most
    likely = (sign for sign in rises if counts[sign].max() >= enough)
    sign = min(likely, key=lambda sign: compute_median(paired[sign] - onsets))
    starts = paired[sign]
    ends = np.append(downs[sign], np.nan)[np.searchsorted(downs[sign], starts)]
    # Only another program's events can be the wrong ones, and those come without offsets.
    farther_s = _look_farther(onsets, ups.values()) if offsets is None else None
    return replace(_without_lost(light, onsets, starts, ends), sign=sign, farther_s=farther_s)


def find_sounds(sound: Series, onsets: Floats) -> Pulses:
    """Find where the signal first swings by half of a sound's size after each marker.

    That suits a waveform, and also a sensor that gives the envelope or a switch's two levels.
    """
    sound = _known_part(sound, onsets)
    low, high = _running_range(sound, SWING_S)
    swing = high - low
    half = _find_half(sound, swing, onsets)
    # A room's echoes build a sound up, so its size is that of its first moments.
    begun = np.searchsorted(
        sound.times, _first_of_each(_cross(sound, swing, 2 / 3 * half), APART_S)
    )
    if len(begun):
        n_first = round(DIRECT_S / sample_period(sound)) + 4
        half = float(np.median([swing[n : n + n_first].max() for n in begun])) / 2
    edges = _first_of_each(_cross(sound, swing, half), APART_S)
    starts = _pair(onsets, edges, _middle_of_best(_count_together(onsets, edges)))
    found = _without_lost(sound, onsets, starts, starts * np.nan)
    return replace(found, farther_s=_look_farther(onsets, [edges]))


def compute_median(seconds: Floats) -> float:
    """Return the median of those that are known, or 0 if none is."""
    return float(np.nanmedian(seconds)) if np.isfinite(seconds).any() else 0.0


def format_ms(seconds: float | np.floating) -> str:
    return f"{1e3 * seconds:z.1f} ms"


def sample_period(series: Series) -> float:
    return float(np.median(np.diff(series.times)))


def _known_part(series: Series, onsets: Floats) -> Series:
    """Return the samples from a little before the first marker on, without those that are NaN."""
    kept = np.isfinite(series.values) & (series.times > onsets[0] + EARLIEST_S - RISE_S)
    if kept.sum() < 2:
        return Series(series.times, np.zeros(len(series.times)))
    return Series(series.times[kept], series.values[kept])


def _running_range(series: Series, seconds: float) -> tuple[Floats, Floats]:
    """Return the least and the greatest value of the last so many seconds, at each sample."""
    size = max(round(seconds / sample_period(series)) + 1, 4)
    return (
        minimum_filter1d(series.values, size, origin=(size - 1) // 2, mode="nearest"),
        maximum_filter1d(series.values, size, origin=(size - 1) // 2, mode="nearest"),
    )


def _find_half(series: Series, swing: Floats, onsets: Floats) -> float:
    """Return half of the usual peak of `swing` near the markers, or infinity if that is noise."""
    spans = np.searchsorted(series.times, onsets[:, None] + (EARLIEST_S, LATEST_S))
    peak = np.percentile([swing[first:stop].max(initial=0) for first, stop in spans], 75)
    return float(peak / 2) if peak > MIN_CONTRAST * np.percentile(swing, 25) else np.inf


def _cross(series: Series, change: Floats, half: float) -> Floats:
    """Return each time at which `change` rises through `half`."""
    before = np.flatnonzero((change[:-1] < half) & (change[1:] >= half))
    share = (half - change[before]) / (change[before + 1] - change[before])
    return np.asarray(np.interp(before + share, np.arange(len(change)), series.times))


def _first_of_each(times: Floats, hold_s: float = HOLD_S) -> Floats:
    return np.asarray(times[np.diff(times, prepend=-np.inf) > hold_s])


def _count_together(markers: Floats, edges: Floats, shifts: Floats = _SHIFTS) -> np.ndarray:
    """Count, for each shift, the markers that then have an edge beside them."""
    due = markers + shifts[:, None]
    first, stop = (np.searchsorted(edges, due + side) for side in (-TOGETHER_S, TOGETHER_S))
    return np.asarray((stop > first).sum(axis=1))


def _look_farther(onsets: Floats, kinds: Collection[Floats]) -> float | None:
    """Return a lag out of range at which an edge of one kind fits more markers, and nearly all."""
    near = max(_count_together(onsets, edges).max() for edges in kinds)
    far = np.max([_count_together(onsets, edges, _FAR_SHIFTS) for edges in kinds], axis=0)
    if far.max() <= max(near, 0.8 * len(onsets)):
        return None
    return float(_FAR_SHIFTS[far.argmax()] + TOGETHER_S)


def _middle_of_best(counts: np.ndarray) -> float:
    """Return the middle of the earliest stretch of shifts with the highest count."""
    best = _SHIFTS[counts == counts.max()]
    return float(best[best <= best[0] + 2 * TOGETHER_S].mean())


def _pair(onsets: Floats, edges: Floats, shift: float) -> Floats:
    """Return each marker's nearest edge, or NaN if that is far, or nearer to another marker."""
    if not len(edges):
        return onsets * np.nan
    due = onsets + shift
    nearest = edges[_nearest(edges, due)]
    is_own = (_nearest(due, nearest) == np.arange(len(due))) & (np.abs(nearest - due) < REACH_S)
    return np.where(is_own, nearest, np.nan)


def _nearest(rising: Floats, wanted: Floats) -> np.ndarray:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, wanted)


def _without_lost(series: Series, onsets: Floats, starts: Floats, ends: Floats) -> Pulses:
    """Return the pulses, of which those that touch a gap or an end of the samples are lost."""
    lags, durations = starts - onsets, ends - starts
    first = onsets + np.nan_to_num(lags, nan=compute_median(lags)) - RISE_S
    last = first + np.nan_to_num(durations) + 2 * RISE_S
    gaps = np.flatnonzero(np.diff(series.times) > 1.5 * sample_period(series))
    broke, resumed = series.times[[*gaps, -1]], series.times[[0, *(gaps + 1)]]
    lost = np.searchsorted(resumed, first) != np.searchsorted(broke, last) + 1
    return Pulses(onsets, np.where(lost, np.nan, lags), np.where(lost, np.nan, durations), lost)
