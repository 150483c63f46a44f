"""A person's responses to codes, for a participant who is resampled from their recordings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.signal import fftconvolve

from psybci.acquisition.simulator.resampled import (
    JoinedEeg,
    Likeness,
    fit_kernels,
    get_trial_seconds,
)
from psybci.core.events import Marker
from psybci.core.recording import Floats

KERNEL_S = 0.3


@dataclass(frozen=True, kw_only=True)
class CvepLikeness(Likeness):
    """The `kernels` are the responses to the light's going `on` and `off`."""

    kernels: Mapping[str, Floats]

    sizing_decoder = "reconvolution"
    ends_with_trial = True

    @classmethod
    def separate(cls, eeg: JoinedEeg) -> Self:
        events: dict[str, list[int]] = defaultdict(list)
        for at, marker in eeg.markers:
            for name, samples in _find_edges(marker.data, eeg.sfreq).items():
                events[name] += (at + samples).tolist()
        background, kernels = fit_kernels(eeg, events, KERNEL_S)
        return cls(
            ch_names=eeg.ch_names, sfreq=round(eeg.sfreq), background=background, kernels=kernels
        )

    def evoke(self, marker: Marker, size: float, rng: np.random.Generator) -> Iterator[Floats]:
        for name, samples in _find_edges(marker.data, self.sfreq).items():
            drive = np.bincount(samples, minlength=1)[None]
            yield size * fftconvolve(self.kernels[name], drive)


def _find_edges(data: Mapping[str, Any], sfreq: float) -> dict[str, np.ndarray]:
    """Return the samples, from a coded trial's start, at which its light goes `on` and `off`."""
    if not data.get("code"):
        return {}
    n_frames = round(get_trial_seconds(data) * data["frame_rate"])
    change = np.diff(np.resize([int(bit) for bit in data["code"]], n_frames), prepend=0)
    samples = np.round(np.arange(n_frames) * sfreq / data["frame_rate"]).astype(int)
    return {"on": samples[change > 0], "off": samples[change < 0]}
