"""A person's rhythms in each task, for a participant who is resampled from their recordings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import mne
import numpy as np
from scipy import linalg

from psybci.acquisition.simulator.resampled import (
    TRIAL_ENDS,
    JoinedEeg,
    Likeness,
    ResampledParticipant,
    get_trial_seconds,
)
from psybci.core.events import Marker
from psybci.core.recording import Floats
from psybci.decoding.covariances import average_covariances, shrink_covariances
from psybci.paradigms.imagery.simulation import REACTION_S

BANDS_HZ = ((8, 14), (14, 30))


@dataclass(frozen=True, kw_only=True)
class ImageryLikeness(Likeness):
    """In the `background`, the mu and beta bands follow the channels.

    `mixing` is what each task adds from those bands, to turn their mean covariance into its own.
    """

    mixing: Mapping[str, Floats]

    sizing_decoder = "tangent"

    @classmethod
    def separate(cls, eeg: JoinedEeg) -> Self:
        bands = []
        for low, high in BANDS_HZ:
            band = low, min(high, 0.45 * eeg.sfreq)
            bands.append(
                mne.filter.filter_data(eeg.data, eeg.sfreq, *band, method="iir", verbose="error")
            )
        trials = defaultdict(list)
        for at, marker in eeg.markers:
            start = at + round(REACTION_S * eeg.sfreq)
            stop = at + round(get_trial_seconds(marker.data) * eeg.sfreq)
            if "trial_type" in marker.data and start + 2 < stop <= eeg.data.shape[1]:
                task = marker.data["trial_type"].casefold()
                trials[task].append([np.cov(band[:, start:stop]) for band in bands])
        # A trial with a movement artefact counts for no more than the others.
        means = {
            task: [average_covariances(band) for band in np.swapaxes(own, 0, 1)]
            for task, own in trials.items()
        }
        usual = np.mean(list(means.values()), axis=0)
        return cls(
            ch_names=eeg.ch_names,
            sfreq=round(eeg.sfreq),
            background=np.vstack([eeg.data, *bands]),
            mixing={
                task: np.hstack([*map(_fit_change, own, usual)]) for task, own in means.items()
            },
        )

    def list_unknowns(self, protocol: Any) -> Iterator[str]:
        tasks = [protocol.simulator.tasks_like.get(name, name) for name in protocol.trial_types()]
        if missing := [task for task in tasks if task.casefold() not in self.mixing]:
            yield (
                f"The task {', '.join(missing)} was not recorded, and has no response. "
                f"simulator.tasks_like can name one of these for it: {', '.join(self.mixing)}."
            )

    def make_participant(
        self, size: float, start: float, rng: np.random.Generator, tasks_like: Mapping[str, str]
    ) -> ResampledParticipant:
        return _ImaginingParticipant(self, size, start, rng, tasks_like)


def _fit_change(wanted: Floats, usual: Floats) -> Floats:
    """Return the mixing of a signal that, added to it, gives it the wanted covariance."""
    ratios, filters = linalg.eigh(shrink_covariances(wanted, 1e-3), shrink_covariances(usual, 1e-3))
    return np.asarray(np.linalg.inv(filters.T) * (np.sqrt(ratios) - 1) @ filters.T)


class _ImaginingParticipant(ResampledParticipant):
    _like: ImageryLikeness

    def __init__(
        self,
        likeness: ImageryLikeness,
        size: float,
        start: float,
        rng: np.random.Generator,
        tasks_like: Mapping[str, str],
    ) -> None:
        super().__init__(likeness, size, start, rng)
        self._stand_ins = tasks_like
        # From each of these samples on, this mixing holds.
        self._tasks: list[tuple[int, Floats | None]] = [(0, None)]
        self._levels: Mapping[str, Any] = {}
        self._intention: Mapping[str, Any] = {}

    def on_marker(self, marker: Marker) -> None:
        data, sfreq = marker.data, self._like.sfreq
        at = round((marker.time - self._start) * sfreq) + round(REACTION_S * sfreq)
        if marker.name == "run_start":
            self._levels = data.get("levels", {})
        elif marker.name in TRIAL_ENDS:
            self._intention = {}
            self._tasks.append((at, None))
        elif marker.name == "cue":
            self._intention = data
        if marker.name == "event" and "trial_type" in data:
            self._imagine(data["trial_type"], at)
            self._tasks.append((at + round((get_trial_seconds(data) - REACTION_S) * sfreq), None))
        elif marker.name in ("cue", "trial") and "task" in self._intention:
            self._imagine(self._intention["task"], at)
        elif marker.name in ("trial", "update") and "level" in self._intention and self._levels:
            way = np.subtract(self._intention["level"], data.get("at", (0, 0))[:2])
            self._imagine(max(self._levels, key=lambda name: float(way @ self._levels[name])), at)

    def _imagine(self, task: str, at: int) -> None:
        recorded = self._stand_ins.get(task, task).casefold()
        self._tasks.append((at, self._like.mixing.get(recorded)))

    def _add_responses(self, rows: Floats, first: int) -> Floats:
        n_channels = len(self._like.ch_names)
        eeg, bands = rows[:n_channels].copy(), rows[n_channels:]
        ends = [at for at, _ in self._tasks[1:]] + [self._n_read]
        for (at, mixing), end in zip(self._tasks, ends, strict=True):
            if mixing is not None:
                span = slice(max(at - first, 0), max(end - first, 0))
                eeg[:, span] += self._size * mixing @ bands[:, span]
        del self._tasks[: sum(end < self._n_read for end in ends[:-1])]
        return eeg
