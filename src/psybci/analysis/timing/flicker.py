"""Reading the frequency, phase or code of a flicker from its light."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.optimize import minimize_scalar
from scipy.signal import periodogram

from psybci.analysis.timing.pulses import (
    sample_period,
)
from psybci.core.events import Marker
from psybci.core.recording import Floats, Series

# A long flicker is judged in pieces, so that a phase that drifts is seen.
SHORTEST_S, PIECE_S = 0.25, 2.0
# A code has been both on and off within so many bits.
NEAR_BITS = 13


@dataclass(frozen=True)
class FlickerPiece:
    """A piece of flicker: its marker's frequency, that of its light, and how late its phase was."""

    asked_hz: float
    found_hz: float
    late_s: float


@dataclass(frozen=True)
class MeasuredFlicker:
    """One stretch of flicker: its light from the onset, what it was to be, and how they agree."""

    light: Series
    meant: Floats
    waves: tuple[FlickerPiece, ...] = ()
    n_bits: int = 0
    n_wrong: int = 0


def read_flicker(
    light: Series, marker: Marker, seconds: float, lag_s: float, frame_s: float
) -> MeasuredFlicker | None:
    """Read the flicker that `marker` began, or nothing if its samples are too few or have a gap.

    `light` rises with the light.
    """
    first, stop = np.searchsorted(light.times, marker.time + lag_s + np.array([0, seconds]))
    part = Series(light.times[first:stop] - marker.time - lag_s, light.values[first:stop])
    if seconds < SHORTEST_S or stop - first < 2 or not np.isfinite(part.values).all():
        return None
    period = sample_period(part)
    if np.diff(part.times, prepend=0, append=seconds).max() > 1.5 * period:
        return None
    data = marker.data
    if "code" in data:
        fits = period < 0.5 / data["frame_rate"]
        return _read_code(part, data["code"], data["frame_rate"], seconds) if fits else None
    hz, phase = data["frequency"], data["phase"] or 0.0
    if period >= 0.5 / hz:
        return None
    # A frame holds its value until the next, which delays the wave by half a frame.
    angles = 2 * np.pi * hz * (part.times - frame_s / 2) + phase
    pieces = np.array_split(np.arange(len(angles)), np.ceil(seconds / PIECE_S))
    waves = (_read_wave(part.times[n], part.values[n], angles[n].mean(), hz) for n in pieces)
    return MeasuredFlicker(part, 0.5 + 0.5 * np.sin(angles), tuple(waves))


def _read_wave(times: Floats, values: Floats, angle: float, asked_hz: float) -> FlickerPiece:
    """Fit the strongest sine. `angle` is the phase that it should have at the mean time."""
    times, weights = times - times.mean(), np.hanning(len(times) + 2)[1:-1] ** 0.5

    def fit(hz: float) -> tuple[float, float]:
        turned = 2 * np.pi * hz * times
        design = np.column_stack([np.sin(turned), np.cos(turned), np.ones_like(times), times])
        sizes = np.linalg.lstsq(design * weights[:, None], values * weights)[0]
        misfit = np.sum(((values - design @ sizes) * weights) ** 2)
        return float(misfit), float(np.arctan2(sizes[1], sizes[0]))

    sfreq = (len(times) - 1) / np.ptp(times)
    hzs, power = periodogram(values, sfreq, "hann", 8 * len(times), detrend="linear")
    near, reach = hzs[power.argmax()], 0.5 / np.ptp(times)
    found_hz = minimize_scalar(lambda hz: fit(hz)[0], bounds=(near - reach, near + reach)).x
    behind = np.angle(np.exp(1j * (angle - fit(found_hz)[1])))
    return FlickerPiece(asked_hz, float(found_hz), float(behind / (2 * np.pi * asked_hz)))


def _read_code(light: Series, code: str, rate_hz: float, seconds: float) -> MeasuredFlicker:
    bits = np.array([bit == "1" for bit in code])
    levels = np.interp((np.arange(int(seconds * rate_hz)) + 0.5) / rate_hz, *light)
    # A high-pass filter moves the level between on and off.
    middles = (minimum_filter1d(levels, NEAR_BITS) + maximum_filter1d(levels, NEAR_BITS)) / 2
    wrong = (levels > middles) != np.resize(bits, len(levels))
    meant = bits[(light.times * rate_hz).astype(int) % len(bits)].astype(float)
    return MeasuredFlicker(light, meant, n_bits=len(levels), n_wrong=int(wrong.sum()))
