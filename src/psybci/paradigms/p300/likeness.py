"""A person's evoked potentials, for a participant who is resampled from their recordings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from psybci.acquisition.simulator.resampled import JoinedEeg, Likeness, fit_kernels
from psybci.core.events import Marker
from psybci.core.recording import Floats
from psybci.errors import PsybciError

KERNEL_S = 0.8


@dataclass(frozen=True, kw_only=True)
class ErpLikeness(Likeness):
    """The `kernels` are the response to `any` stimulus, and what a `rare` one adds to it.

    `spread` is the variation in size from trial to trial, and `interval_s` the recorded pace.
    """

    kernels: Mapping[str, Floats]
    interval_s: float
    spread: float = 0.0

    sizing_decoder = "toeplitz-lda"

    @staticmethod
    def name_kernels(marker: Marker) -> list[str]:
        """Return the names of the kernels that a marker sets off."""
        label = str(marker.data.get("trial_type", "")).casefold()
        if marker.name in ("flash", "stimulus", "filler") or label in ("target", "nontarget"):
            return ["any", "rare"] if marker.data.get("notable", label == "target") else ["any"]
        return []

    @classmethod
    def separate(cls, eeg: JoinedEeg) -> Self:
        events, times = defaultdict(list), []
        for at, marker in eeg.markers:
            for name in cls.name_kernels(marker):
                events[name].append(at)
                if name == "any":
                    times.append(marker.time)
        if len(events) < 2:
            raise PsybciError(
                "Evoked responses need the classes target and nontarget, or error and correct."
            )
        background, kernels = fit_kernels(eeg, events, KERNEL_S)
        return cls(
            ch_names=eeg.ch_names,
            sfreq=round(eeg.sfreq),
            background=background,
            kernels=kernels,
            interval_s=float(np.median(np.diff(times))),
        )

    def match_variation(self, diagnostics: Mapping[str, Any]) -> Self:
        # What the scores of rare events vary by, beyond those of the others.
        rare, usual = np.array(diagnostics["quantiles"])
        excess = np.sqrt(max(rare.var() - usual.var(), 0)) / (rare.mean() - usual.mean())
        return replace(self, spread=float(np.clip(excess, 0, 0.5)))

    def evoke(self, marker: Marker, size: float, rng: np.random.Generator) -> list[Floats]:
        sizes = {"any": 1.0, "rare": size * max(rng.normal(1, self.spread), 0)}
        return [sizes[name] * self.kernels[name] for name in self.name_kernels(marker)]

    def list_unknowns(self, protocol: Any) -> Iterator[str]:
        timing = protocol.model_dump().get("timing", {})
        interval = timing.get("flash_s", 0) + timing.get("gap_s", 0)
        if interval and self.interval_s and abs(interval / self.interval_s - 1) > 0.15:
            yield (
                f"The stimuli were recorded {self.interval_s:.3f} s apart. How the response "
                f"changes at {interval:.3f} s is not known."
            )
