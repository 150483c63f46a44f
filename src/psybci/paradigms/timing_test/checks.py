"""The limits that a rig must keep, and what is wrong with one that does not."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from psybci.analysis.timing.measuring import Measurement
from psybci.analysis.timing.pulses import EARLIEST_S, LATEST_S, Pulses, compute_median, format_ms
from psybci.core.recording import Floats

LIGHT_JITTER_S, SOUND_JITTER_S, WANDER_S = 0.002, 0.003, 0.004
# A flip's time is read a moment after it, and a fast screen is lit by then.
EARLY_S = 0.002
# A liquid crystal does not rise as fast as it falls.
DURATION_S = 0.005
# Sound leaves at the flip, and the bottom of a slow screen lights much later.
SOUND_BEFORE_S, SOUND_AFTER_S = 0.05, 0.02
FEEDBACK_S = 0.15
FREQUENCY_HZ = 0.05
RARE, FEW = 0.01, 0.1
N_NEIGHBOURS = 9

ADVICE = {
    "the amplifier stamps its samples early": "Light cannot come before its flip. Update the "
    "amplifier's LSL program, or set amplifier.clock=arrival.",
    "the lag of light wanders": "The amplifier's timestamps drift against this computer's clock, "
    "or the screen is not locked to the flips. Use a cable, and turn variable refresh off.",
    "the lag of light jitters": "Use full screen with vsync, turn the monitor's picture "
    "processing off, and connect the amplifier by cable.",
    "frames are doubled": "A picture stayed up for a frame too long, or came a frame late. Close "
    "other programs, and turn the compositor and triple buffering off.",
    "flashes have the wrong duration": "The screen does not show each frame once. Turn the "
    "monitor's frame interpolation and picture processing off.",
    "flashes are missing": "Fix the photodiode on the patch, and shield it from room light.",
    "frames are dropped": "The computer missed a refresh, so the frame before it was doubled. "
    "Close other programs, or lower the screen's rate or size.",
    "samples are lost": "Move a wireless amplifier nearer to its receiver, or use a cable.",
    "the lag changes under load": "The graphics driver queues a frame when it is busy. Turn triple "
    "buffering and pre-rendered frames off.",
    "sounds are missing": "Turn the volume up, and move the microphone to the speaker. A "
    "waveform needs an amplifier at 1000 Hz or more.",
    "sound is late": "Use wired speakers or headphones, and turn sound effects off in the system.",
    "light is late against sound": "Turn the monitor's picture processing off.",
    "the lag of sound jitters": "Use wired speakers or headphones, and close other programs that "
    "play sound. A microphone's waveform needs an amplifier at 1000 Hz or more.",
    "feedback is slow": "The amplifier holds its samples back. Choose smaller chunks in its "
    "program, or connect it by cable.",
    "the flicker cannot be read": "The amplifier needs two samples for each cycle or bit, and must "
    "lose none. Raise its rate.",
    "flicker has the wrong frequency": "Check the screen's rate, and turn variable refresh off.",
    "flicker has the wrong phase": "Frames come late during flicker. Close other programs, and "
    "turn triple buffering off.",
    "the code has wrong bits": "Frames come late during flicker, or the monitor is too slow for "
    "the code. Close other programs, or lower flicker.rate_hz.",
}


@dataclass(frozen=True)
class Check:
    """One figure against its limit. `fault` is a key of ADVICE, or empty if it is within it."""

    name: str
    measured: str
    limit: str
    fault: str

    def in_words(self) -> str:
        if self.fault:
            return f"  {'FAIL':6}{self.name:36}{self.measured} (limit: {self.limit})"
        return f"  {'ok' if self.limit else '':6}{self.name:36}{self.measured}"


def check_rig(measured: Measurement, at_rest: Measurement | None = None) -> list[Check]:
    """Check all that was measured. `at_rest` is the same rig without a protocol's load."""
    checks = [*_check_lag(measured, at_rest), *_check_flashes(measured)]
    if measured.beeps:
        checks += _check_sound(measured, measured.beeps)
    if len(measured.feedback_s):
        checks.append(_check_feedback(measured.feedback_s))
    if measured.flickers or measured.n_unread:
        checks += _check_flicker(measured)
    return checks


def find_odd_flashes(measured: Measurement) -> tuple[np.ndarray, float]:
    """Return which flashes began or ended out of step with the others, and by how much that is."""
    flashes = measured.flashes
    off = np.zeros(len(flashes.lags))
    off[flashes.seen] = flashes.lags[flashes.seen] - _smooth(flashes)
    limit = max(measured.frame_s / 2, measured.sample_s, 4 * _spread(off[flashes.seen]))
    odd, longer = np.abs(off) > limit, flashes.durations - measured.marked_s
    if np.isfinite(longer).any():
        # Each of a flash's two edges can be off by half a sample.
        odd |= np.abs(longer - np.nanmedian(longer)) > max(limit, 1.5 * measured.sample_s)
    return odd, limit


def _check(name: str, measured: str, limit: str, passed: object, fault: str) -> Check:
    return Check(name, measured, limit, "" if passed else fault)


def _check_at_most(name: str, seconds: float, limit: float, fault: str) -> Check:
    return _check(name, format_ms(seconds), format_ms(limit), seconds <= limit, fault)


def _check_rare(name: str, n_bad: int, n_all: int, fault: str, share: float = RARE) -> Check:
    return _check(
        name, f"{n_bad} of {n_all}", f"under {share:.0%}", n_bad / max(n_all, 1) < share, fault
    )


def _smooth(pulses: Pulses) -> Floats:
    return np.asarray(median_filter(pulses.lags[pulses.seen], N_NEIGHBOURS, mode="reflect"))


def _spread(values: Floats) -> float:
    """Return the standard deviation that the bulk of the values have."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def _widen(limit_s: float, sample_s: float) -> float:
    """Add the jitter that comes from an edge's falling anywhere between two samples."""
    return math.hypot(limit_s, sample_s / math.sqrt(12))


def _check_lag(measured: Measurement, at_rest: Measurement | None) -> Iterator[Check]:
    flashes, early = measured.flashes, "the amplifier stamps its samples early"
    lag_s, least = flashes.lag_s, -max(EARLY_S, measured.sample_s)
    yield _check(
        "Lag of light", format_ms(lag_s), f"from {format_ms(least)}", lag_s >= least, early
    )
    if at_rest:
        more_s, limit = lag_s - at_rest.flashes.lag_s, max(measured.frame_s, measured.sample_s) / 2
        yield _check(
            "Change of the lag under load",
            f"{1e3 * more_s:+z.1f} ms, or {more_s / measured.frame_s:+z.1f} frames",
            f"within {format_ms(limit)}",
            abs(more_s) <= limit,
            "the lag changes under load",
        )
    smooth = _smooth(flashes)
    steady = ~find_odd_flashes(measured)[0][flashes.seen]
    rest = (flashes.lags[flashes.seen] - smooth)[steady]
    # Odd flashes and wander have checks of their own, which name their cause.
    jitter_s = float(np.std(rest)) if len(rest) else 0.0
    limit = _widen(LIGHT_JITTER_S, measured.sample_s)
    yield _check_at_most("Jitter from flash to flash", jitter_s, limit, "the lag of light jitters")
    wander_s, limit = np.ptp(smooth), max(WANDER_S, 1.25 * measured.sample_s, 4 * jitter_s)
    if len(smooth) <= N_NEIGHBOURS:
        yield Check("Wander of the lag", "too few flashes to tell", "", "")
        return
    yield _check_at_most("Wander of the lag", wander_s, limit, "the lag of light wanders")


def _check_flashes(measured: Measurement) -> Iterator[Check]:
    flashes = measured.flashes
    odd, limit = find_odd_flashes(measured)
    n_due, n_seen = int(np.sum(~flashes.lost)), int(flashes.seen.sum())
    # A recording may begin or end in the middle of a flash.
    first, last = measured.light.times[0] - EARLIEST_S, measured.light.times[-1] - 2 * LATEST_S
    n_lost = int(np.sum(flashes.lost & (flashes.onsets > first) & (flashes.onsets < last)))
    yield _check_rare("Flashes with lost samples", n_lost, n_due + n_lost, "samples are lost", FEW)
    yield _check_rare("Flashes not seen", n_due - n_seen, n_due, "flashes are missing")
    name = f"Flashes over {format_ms(limit)} out of step"
    yield _check_rare(name, int(odd.sum()), n_seen, "frames are doubled")
    longer = flashes.durations - measured.marked_s
    duration = format_ms(compute_median(flashes.durations))
    if np.isfinite(longer).any():
        longer_s = float(np.nanmedian(longer))
        most = max(measured.frame_s / 2, DURATION_S, measured.sample_s)
        # A backlight that pulses once a frame is dark for most of the last one.
        least = -max(measured.frame_s, most)
        yield _check(
            "Duration of a flash",
            f"{duration}, {1e3 * longer_s:+z.1f} ms from its markers",
            f"{1e3 * least:+z.1f} to {1e3 * most:+z.1f} ms",
            least <= longer_s <= most,
            "flashes have the wrong duration" if longer_s < 0 else "frames are doubled",
        )
    elif np.isfinite(flashes.durations).any():
        yield Check("Duration of a flash", duration, "", "")
    if measured.n_frames:
        counts = measured.n_dropped, measured.n_frames
        yield _check_rare("Dropped frames", *counts, "frames are dropped")
        counts = measured.n_lengthened, len(flashes.lags)
        yield _check_rare("Flashes with a dropped frame", *counts, "frames are dropped", FEW)


def _check_sound(measured: Measurement, beeps: Pulses) -> Iterator[Check]:
    n_due = int(np.sum(~beeps.lost))
    yield _check_rare(
        "Sounds not heard", n_due - int(beeps.seen.sum()), n_due, "sounds are missing"
    )
    if not measured.has_sound:
        return
    after_s = float(np.nanmedian(beeps.lags + measured.late_s)) - measured.flashes.lag_s
    yield _check(
        "Lag of sound",
        f"{format_ms(beeps.lag_s)}, {1e3 * after_s:+z.1f} ms from the light",
        f"{-1e3 * SOUND_BEFORE_S:+.0f} to {1e3 * SOUND_AFTER_S:+.0f} ms from the light",
        -SOUND_BEFORE_S <= after_s <= SOUND_AFTER_S,
        "sound is late" if after_s > 0 else "light is late against sound",
    )
    limit, fault = _widen(SOUND_JITTER_S, measured.sample_s), "the lag of sound jitters"
    # A wander that the light has too is the amplifier's, and has been named.
    flashes = measured.flashes
    shared = np.interp(beeps.onsets, flashes.onsets[flashes.seen], _smooth(flashes))
    jitter_s = min(beeps.jitter_s, float(np.nanstd(beeps.lags - shared)))
    yield _check_at_most("Jitter of sound", jitter_s, limit, fault)


def _check_feedback(delays_s: Floats) -> Check:
    name, limit = "Delay from signal to feedback", f"{format_ms(FEEDBACK_S)} for 95%"
    if np.isnan(delays_s).mean() > 0.2:
        seen = f"{np.isfinite(delays_s).sum()} of {len(delays_s)} seen"
        return Check(name, seen, limit, "flashes are missing")
    usual, slow = np.nanpercentile(delays_s, [50, 95])
    measured = f"{format_ms(usual)}, and {format_ms(slow)} for 95%"
    return _check(name, measured, limit, slow <= FEEDBACK_S, "feedback is slow")


def _check_flicker(measured: Measurement) -> Iterator[Check]:
    flickers = measured.flickers
    n_all = len(flickers) + measured.n_unread
    read, enough = f"{len(flickers)} of {n_all}", len(flickers) > n_all / 2
    yield _check("Flickers read", read, "over half", enough, "the flicker cannot be read")
    if n_bits := sum(flicker.n_bits for flicker in flickers):
        n_wrong = sum(flicker.n_wrong for flicker in flickers)
        yield _check_rare("Wrong bits of the code", n_wrong, n_bits, "the code has wrong bits")
    if waves := [wave for flicker in flickers for wave in flicker.waves]:
        off_hz = float(np.median([abs(wave.found_hz - wave.asked_hz) for wave in waves]))
        yield _check(
            "Error of the flicker's frequency",
            f"{off_hz:.3f} Hz",
            f"{FREQUENCY_HZ:g} Hz",
            off_hz <= FREQUENCY_HZ,
            "flicker has the wrong frequency",
        )
        off_s = float(np.percentile([abs(wave.late_s) for wave in waves], 90))
        limit = max(measured.frame_s, measured.sample_s) / 2
        yield _check(
            "Error of the flicker's phase",
            f"{format_ms(off_s)} for 90%",
            format_ms(limit),
            off_s <= limit,
            "flicker has the wrong phase",
        )


@dataclass(frozen=True)
class TimingVerdict:
    """The verdict on some measurements. The first gives the lags, and the others are under load.

    `remarks` say what was not tested, and what a reader must know of the figures.
    """

    measurements: Sequence[Measurement]
    remarks: Sequence[str] = ()

    @cached_property
    def checks(self) -> list[list[Check]]:
        first, *loaded = self.measurements
        return [check_rig(first), *(check_rig(each, first) for each in loaded)]

    @property
    def faults(self) -> list[str]:
        return list(dict.fromkeys(c.fault for checks in self.checks for c in checks if c.fault))

    @property
    def headline(self) -> str:
        return f"Failed: {'; '.join(self.faults)}." if self.faults else "Passed."

    @property
    def summary(self) -> str:
        found = _list_figures(self.measurements[0])
        parts = [
            f"{what} followed its marker by {format_ms(found[lag])} (SD {format_ms(found[jitter])})"
            for what, lag, jitter in (
                ("Light", "lag_s", "jitter_s"),
                ("Sound", "sound_lag_s", "sound_jitter_s"),
            )
            if found[lag] is not None
        ]
        if found["feedback_s"] is not None:
            parts.append(f"Feedback followed the signal by {format_ms(found['feedback_s'])}")
        return " ".join(f"{part}." for part in parts)

    def to_json(self) -> dict[str, Any]:
        first, *loaded = (
            _list_figures(measured) | {"checks": [asdict(check) for check in checks]}
            for measured, checks in zip(self.measurements, self.checks, strict=True)
        )
        names = (measured.load for measured in self.measurements[1:])
        return first | {
            "passed": not self.faults,
            "faults": self.faults,
            "remarks": list(self.remarks),
            "under_load": [{"protocol": n} | each for n, each in zip(names, loaded, strict=True)],
        }

    def in_words(self) -> str:
        lines = []
        for title, checks in zip(self.list_titles(), self.checks, strict=True):
            lines += [title, *(check.in_words() for check in checks), ""]
        return "\n".join(
            [*lines, f"{self.headline} {self.summary}", *self.list_advice(), *self.remarks]
        )

    def list_titles(self) -> list[str]:
        first, *loaded = self.measurements
        alone = f"In a run of {first.load}" if first.load else "Measured"
        return ["At rest" if loaded else alone, *(f"Under the load of {m.load}" for m in loaded)]

    def list_advice(self) -> list[str]:
        return [f"{fault.capitalize()}. {ADVICE[fault]}" for fault in self.faults]


def _list_figures(measured: Measurement) -> dict[str, Any]:
    flashes, beeps = measured.flashes, measured.beeps if measured.has_sound else None
    return {
        "lag_s": flashes.lag_s,
        "jitter_s": flashes.jitter_s,
        "range_s": flashes.range_s,
        "duration_s": compute_median(flashes.durations) or None,
        "n_flashes": len(flashes.lags),
        "n_seen": int(flashes.seen.sum()),
        "sound_lag_s": beeps and beeps.lag_s,
        "sound_jitter_s": beeps and beeps.jitter_s,
        "sound_range_s": beeps and beeps.range_s,
        "feedback_s": compute_median(measured.feedback_s) or None,
        "dropped_frames": measured.n_dropped if measured.n_frames else None,
    }
