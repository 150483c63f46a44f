"""How a few seconds of raw EEG look: each channel's state, the real rate, and loss."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from psybci.acquisition.streams.impedances import Impedances
from psybci.acquisition.streams.layout import EegLayout
from psybci.acquisition.streams.retiming import MAX_RATE_ERROR
from psybci.core.recording import Floats
from psybci.decoding.epochs import find_gaps

FLAT_UV = 0.2
NOISY_UV = 60.0
MAINS_UV = 25.0
RAIL_VOLTS = 1e-3
PLAUSIBLE_STEP_VOLTS = (2e-8, 1e-3)
MAX_LOSS = 0.005
FIXES = {
    "flat": "check its lead",
    "railed": "check its contact, and the reference and ground",
    "noisy": "add gel, and ask the participant to relax",
    "mains": "improve its contact, and move power cables away",
    "no data": "check the amplifier's app",
}


@dataclass(frozen=True)
class ChannelQuality:
    """The state of one channel. `microvolts` is the RMS from 1 to 40 Hz."""

    name: str
    state: str
    microvolts: float
    mains_microvolts: float


@dataclass(frozen=True)
class Quality:
    """The quality of a stream: its channels, real rate and loss.

    `references` are the electrodes of its reference that are not among its `channels`.
    """

    channels: list[ChannelQuality]
    nominal_hz: float
    real_hz: float
    loss: float
    references: list[ChannelQuality] = field(default_factory=list)
    impedances: Impedances | None = None

    def faults(self) -> list[str]:
        """List the faults of the channels and of the timing, each with its fix."""
        states = {channel.name: channel.state for channel in self.channels}
        states |= {f"{each.name} (the reference)": each.state for each in self.references}
        found = []
        for state, fix in FIXES.items():
            if names := [name for name in states if states[name] == state]:
                found.append(f"{', '.join(names)}: {state}; {fix}.")
        return found + self.timing_faults()

    def timing_faults(self) -> list[str]:
        found = []
        if abs(self.real_hz / self.nominal_hz - 1) > MAX_RATE_ERROR:
            found.append(
                f"Samples come at {self.real_hz:.1f} Hz, not "
                f"{self.nominal_hz:g}; check the app's rate."
            )
        if self.loss > MAX_LOSS:
            found.append(f"{self.loss:.1%} of samples are lost; bring the receiver closer.")
        return found


def assess_electrodes(
    layout: EegLayout, samples: np.ndarray, timing: tuple[float, float], mains_hz: float
) -> Quality:
    """Judge each electrode by itself, so that a fault in the reference shows only where it is.

    `timing` is the real rate, and the share that is lost.
    """
    raw, is_reference = layout.electrode_volts(samples), layout.is_reference
    n_channels = len(layout.columns)
    others = [layout.all_names[column] for column in list(layout.electrodes)[n_channels:]]
    names = [*layout.ch_names, *others]
    if not is_reference.any():
        return assess(raw, layout.sfreq, names, mains_hz, *timing)
    waves = np.nan_to_num(raw, posinf=0, neginf=0)
    moves = np.ptp(waves, axis=1) > 0
    # With their offsets and drift, a faulty electrode could stay among the middle ones.
    slow = np.linalg.qr(np.vander(np.linspace(-1, 1, waves.shape[1]), 4))[0]
    waves -= waves @ slow @ slow.T

    def judge(reference: Floats) -> Quality:
        volts = np.where(moves[:, None], waves - reference, 0)
        return assess(volts, layout.sfreq, names, mains_hz, *timing, raw)

    quality = judge(_estimate_shared_wave(waves[moves] if moves.any() else waves))
    channels = quality.channels
    if (sound := is_reference & [channel.state == "good" for channel in channels]).any():
        again = judge(waves[sound].mean(axis=0)).channels
        # Less itself, the only sound reference would be flat.
        alone = sound & (sound.sum() == 1)
        channels = [(channels if alone[row] else again)[row] for row in range(len(names))]
    return replace(quality, channels=channels[:n_channels], references=channels[n_channels:])


def _estimate_shared_wave(waves: Floats) -> Floats:
    """Return the mean of the middle few rows. Less the median alone, one row could be flat."""
    ordered, n_rows = np.sort(np.ascontiguousarray(waves.T)), len(waves)
    n_cut = 0 if n_rows < 3 else max((n_rows - 3) // 2, 1)
    return np.asarray(ordered[:, n_cut : n_rows - n_cut].mean(axis=1))


def assess(
    volts: Floats,
    sfreq: float,
    ch_names: Sequence[str],
    mains_hz: float,
    real_hz: float,
    loss: float,
    unreferenced: Floats | None = None,
) -> Quality:
    """Judge each channel of (n_channels, n_times) volts.

    A `mains_hz` of 0 means 50 or 60. A dead channel shows only in the `unreferenced` signal.
    """
    raw = volts if unreferenced is None else unreferenced
    clean = np.nan_to_num(volts, posinf=0, neginf=0)
    n_segment = min(round(sfreq), volts.shape[1])
    hz, _, density = scipy.signal.spectrogram(
        1e6 * clean,
        sfreq,
        nperseg=n_segment,
        detrend="linear",
        window="hann",
        noverlap=n_segment // 2,
    )

    def measure_rms(band: np.ndarray) -> Floats:
        """Take a median over seconds, to leave blinks out. One a frequency would overstate hum."""
        return np.asarray(np.sqrt(np.median(hz[1] * density[:, band].sum(axis=1), axis=1)))

    sizes = measure_rms((hz >= 1) & (hz <= 40))
    hums = np.max(
        [measure_rms(abs(hz - f) <= 1.5) for f in ([mains_hz] if mains_hz else (50, 60))], 0
    )
    channels = [
        ChannelQuality(name, _judge_channel(row, size, hum), float(size), float(hum))
        for name, row, size, hum in zip(ch_names, raw, sizes, hums, strict=True)
    ]
    return Quality(channels, sfreq, real_hz, loss)


def _judge_channel(row: Floats, size: float, hum: float) -> str:
    if not np.isfinite(row).all():
        return "no data"
    stuck = np.mean((row == row.min()) | (row == row.max())) > 0.2
    if stuck and (np.abs(row).max() >= RAIL_VOLTS or size > NOISY_UV):
        return "railed"
    if stuck or size < FLAT_UV:
        return "flat"
    if size > NOISY_UV:
        return "noisy"
    return "mains" if hum > MAINS_UV else "good"


def describe_implausible_size(volts: Floats) -> str:
    """Return a warning if no EEG is of that size. Steps are judged, as offsets drift far more."""
    steps = np.abs(np.diff(np.nan_to_num(volts[:, :50_000], posinf=0, neginf=0)))
    sizes = [float(np.median(row[row > 0])) for row in steps if row.any()]
    low, high = PLAUSIBLE_STEP_VOLTS
    if not sizes:
        return ""
    typical = np.median(sizes)
    if low < typical < high:
        return ""
    return f"The EEG varies by {1e6 * typical:.3g} microvolts a sample, which is not plausible."


def rate_and_loss(layout: EegLayout, times: Floats) -> tuple[float, float]:
    n_due = len(times) + int(find_gaps(times, layout.sfreq, layout.counted)[1].sum())
    return float((n_due - 1) / max(times[-1] - times[0], 1e-9)), 1 - len(times) / n_due
