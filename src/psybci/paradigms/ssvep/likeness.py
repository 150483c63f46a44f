"""A person's responses to flicker, for a participant who is resampled from their recordings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from psybci.acquisition.simulator.resampled import JoinedEeg, Likeness, get_trial_seconds
from psybci.core.events import Marker
from psybci.core.recording import Floats

HARMONICS = np.arange(1, 4)


@dataclass(frozen=True, kw_only=True)
class SsvepLikeness(Likeness):
    """`trials` has each recorded trial's complex (n_channels, n_harmonics), by frequency."""

    trials: Mapping[float, np.ndarray]

    sizing_decoder = "blend"
    ends_with_trial = True

    @classmethod
    def separate(cls, eeg: JoinedEeg) -> Self:
        trials, background = defaultdict(list), eeg.data.copy()
        for at, marker in eeg.markers:
            if not (marker.data.get("frequency") and "trial_type" in marker.data):
                continue
            waves = _make_waves(marker.data, eeg.sfreq)
            n_times = waves.shape[1]
            part = background[:, at : at + n_times]
            if part.shape[1] == n_times:
                own = 2 * (part - part.mean(axis=1, keepdims=True)) @ waves.conj().T / n_times
                trials[float(marker.data["frequency"])].append(own)
                part -= (own @ waves).real
        return cls(
            ch_names=eeg.ch_names,
            sfreq=round(eeg.sfreq),
            background=background,
            trials={hz: np.array(own) for hz, own in trials.items()},
        )

    def evoke(self, marker: Marker, size: float, rng: np.random.Generator) -> Iterator[Floats]:
        if frequency := marker.data.get("frequency"):
            trials = self.trials[self._find_nearest(frequency)]
            wave = trials[rng.integers(len(trials))] @ _make_waves(marker.data, self.sfreq)
            yield size * wave.real

    def list_unknowns(self, protocol: Any) -> Iterator[str]:
        asked = protocol.model_dump().get("flicker", {}).get("frequencies", ())
        other = [hz for hz in asked if self.trials and abs(hz - self._find_nearest(hz)) > 0.05]
        if other:
            yield (
                f"{len(other)} of the flicker frequencies were not recorded, such as "
                f"{other[0]:g} Hz. Each gets the response to the nearest that was."
            )

    def _find_nearest(self, frequency: float) -> float:
        return min(self.trials, key=lambda hz: abs(hz - frequency))


def _make_waves(data: Mapping[str, Any], sfreq: float) -> np.ndarray:
    """Return complex (n_harmonics, n_times) in phase with a trial's flicker, and 0 near Nyquist."""
    times = np.arange(round(get_trial_seconds(data) * sfreq)) / sfreq
    phase = 2 * np.pi * data["frequency"] * times + (data.get("phase") or 0)
    usable = HARMONICS * data["frequency"] < 0.45 * sfreq
    return np.asarray(np.exp(1j * np.outer(HARMONICS, phase)) * usable[:, None])
