"""A baseline at rest. Alpha that rises when the eyes close shows that the cap records EEG."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from psybci.analysis.score import EffectScore, Score
from psybci.analysis.task import Task
from psybci.core.charts import Chart, chart, panels
from psybci.core.recording import Floats
from psybci.paradigms.rest.baseline import RestSpec
from psybci.storage.run import Run

ALPHA_HZ = (8, 13)
PIECE_S = 2


class RestScore(EffectScore):
    """The rise of alpha when the eyes close."""

    alpha_peak_hz: float | None = None

    def extra_rows(self) -> dict[str, str]:
        return super().extra_rows() | self.row(
            "alpha_peak_hz", "Alpha peak", "{alpha_peak_hz:.1f} Hz"
        )


class RestTask(RestSpec, Task):
    scored_without_model = True

    def score(self, runs: Sequence[Run]) -> RestScore:
        name = "alpha power with eyes closed, over that with eyes open,"
        hz, opened, closed = _compute_spectra(runs[-1])
        if min(len(opened), len(closed)) < 2:
            return RestScore.found(runs, name, None, None)
        band = (hz >= ALPHA_HZ[0]) & (hz <= ALPHA_HZ[1])
        before, after = opened[:, band].mean(axis=1), closed[:, band].mean(axis=1)
        return RestScore.found(
            runs,
            name,
            float(np.median(after) / max(np.median(before), 1e-12)),
            float(scipy.stats.mannwhitneyu(after, before, alternative="greater").pvalue),
            alpha_peak_hz=float(hz[band][np.median(closed, axis=0)[band].argmax()]),
        )

    def charts(self, runs: Sequence[Run], score: Score) -> Iterator[Chart]:
        hz, *spectra = _compute_spectra(runs[-1])
        figure, (ax,) = panels(1)
        shown = (hz >= 1) & (hz <= 40)
        for pieces, eyes in zip(spectra, self.choices, strict=True):
            if len(pieces):
                ax.semilogy(hz[shown], np.median(pieces, axis=0)[shown], label=f"eyes {eyes}")
                ax.legend()
        ax.set(xlabel="Hz", ylabel="µV²/Hz")
        yield chart(figure, "Spectrum at rest", "The mean over channels, and the median over time.")


def _compute_spectra(run: Run) -> tuple[Floats, Floats, Floats]:
    """Return the frequencies, and a spectrum for each piece of each state's last attempt."""
    recording = run.recording()
    n = round(PIECE_S * recording.sfreq)
    hz, found = np.fft.rfftfreq(n, 1 / recording.sfreq), []
    for name in ("rest_open", "eyes_closed"):
        pieces = []
        for marker in [m for m in recording.markers if m.name == name][-1:]:
            ends = (marker.time, marker.time + marker.data["frames"] / run.manifest.rig.refresh_hz)
            first, stop = np.searchsorted(recording.times, ends)
            for start in range(first, stop - n + 1, n):
                microvolts = 1e6 * np.nan_to_num(recording.data[:, start : start + n])
                _, power = scipy.signal.periodogram(
                    microvolts, recording.sfreq, "hann", detrend="linear"
                )
                pieces.append(power.mean(axis=0))
        found.append(np.reshape(pieces, (-1, len(hz))))
    return hz.astype(float), found[0], found[1]
