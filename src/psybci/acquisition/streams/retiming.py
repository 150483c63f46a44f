"""A stream's samples with the times at which they were taken, and their real rate."""

import numpy as np

from psybci.acquisition.counters import EXACT_IN_FLOAT32, Cycle
from psybci.acquisition.sample_clock import LONGEST_DELAY_S, SampleClock
from psybci.acquisition.streams.layout import EegLayout
from psybci.core.recording import Floats

# liblsl dates a chunk's samples back from its last by exactly the nominal rate.
EVEN_S = 1e-6
MAX_RATE_ERROR = 0.02


class EarlyStamps:
    """A mender of stamps that are early by the length of their chunk.

    A chunk's last stamp tells when the chunk before it ended. Samples are counted on from the
    latest such end, so none has to wait, and the result does not depend on how they are pushed.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        # Those of the last sample, and how many samples its chunk has had so far.
        self._stamp, self._count, self._number = -np.inf, np.nan, 0.0
        self._n_even = 0
        # The number of the sample that ended the last whole chunk, and the time of sample 0.
        self._end_before = self._lag = np.nan

    def __call__(self, stamps: Floats, counts: Floats | None) -> Floats:
        """Return stamps that may be late but are never early, as the sample clock needs them."""
        # Each of these begins with the last sample of the call before.
        counts = np.r_[self._count, np.full(len(stamps), np.nan) if counts is None else counts]
        numbers = np.cumsum(np.r_[self._number, 1 + np.nan_to_num(Cycle().lost(counts))])
        stamps = np.r_[self._stamp, stamps]
        steps = np.diff(stamps)
        is_first = np.abs(steps - 1 / self._sfreq) > EVEN_S
        # Each chunk's first place and lag. The one that is under way began in an earlier call.
        chunks = [(-self._n_even, self._lag)]
        for last in np.flatnonzero(is_first).tolist():
            if abs(steps[last]) > LONGEST_DELAY_S:
                # The stream begins, perhaps in the middle of a chunk.
                self._end_before = self._lag = np.nan
            else:
                self._lag = stamps[last] - self._end_before / self._sfreq
                self._end_before = numbers[last]
            chunks.append((last, self._lag))
        began, lags = np.array(chunks)[np.cumsum(is_first)].T
        self._stamp, self._count, self._number = stamps[-1], counts[-1], numbers[-1]
        self._n_even = len(steps) - chunks[-1][0]
        stamps, numbers = stamps[1:], numbers[1:]
        # Until an end is known, a stamp is made late enough for any chunk.
        mended = np.where(np.isnan(lags), stamps + LONGEST_DELAY_S, lags + numbers / self._sfreq)
        # Stamps that stay even for longer than a chunk were smoothed by another program.
        smoothed = np.arange(len(steps)) - began > LONGEST_DELAY_S * self._sfreq
        return np.where(smoothed, stamps, mended)


class Retimer:
    """The sample clock, for a stream whose layout says that it needs one."""

    def __init__(self, layout: EegLayout) -> None:
        self._layout = layout
        self.clock = SampleClock(layout.sfreq, layout.cycles)
        self._early = EarlyStamps(layout.sfreq) if layout.stamps_early else None

    def push(self, samples: np.ndarray, stamps: Floats) -> tuple[np.ndarray, Floats]:
        if not self._layout.retimed or not len(stamps):
            return samples, stamps
        counts = read_counter(self._layout, samples)
        return self.clock.push(samples, self._mend_early(stamps, counts), counts)

    def finish(self) -> tuple[np.ndarray, Floats]:
        return self.clock.finish()

    def times(self, stamps: Floats, counts: Floats | None) -> Floats:
        """Return the sample times of a whole recording."""
        if not self._layout.retimed:
            return stamps
        return self.clock.times(self._mend_early(stamps, counts), counts)

    def _mend_early(self, stamps: Floats, counts: Floats | None) -> Floats:
        return self._early(stamps, counts) if self._early else stamps


def read_counter(layout: EegLayout, samples: np.ndarray) -> Floats | None:
    if layout.counter is None:
        return None
    counts = samples[:, layout.counter].astype(np.float64)
    # A 32-bit float that is counted up stays here for good.
    return np.where(counts == EXACT_IN_FLOAT32, np.nan, counts) if samples.dtype == "f4" else counts


def find_contradicting_rate(stamps: Floats, sfreq: float, numbers: np.ndarray) -> float | None:
    """Return the stamps' rate, if neither stalls nor loss can square it with `sfreq`."""
    if len(stamps) < 50 or not stamps[-1] > stamps[0]:
        return None

    def periods(n_samples: float) -> Floats:
        n = int(np.clip(n_samples, 1, len(stamps) // 2))
        return np.asarray((stamps[n:] - stamps[:-n]) / (numbers[n:] - numbers[:-n]) * sfreq)

    overall = (stamps[-1] - stamps[0]) / (numbers[-1] - numbers[0]) * sfreq
    typical = float(np.median(periods(10 * sfreq)))
    agreeing = np.mean(np.abs(periods(sfreq / 4) - 1) < MAX_RATE_ERROR / 2)
    off = min(overall, typical) > 1 + MAX_RATE_ERROR or max(overall, typical) < 1 - MAX_RATE_ERROR
    if not off or agreeing > 0.2 or typical <= 0:
        return None
    return float(sfreq / (overall if abs(overall / typical - 1) < MAX_RATE_ERROR else typical))
