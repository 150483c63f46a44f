"""A participant who is resampled from a person's recordings, in microvolts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from psybci.core.events import Marker
from psybci.core.plugins import Registry
from psybci.core.recording import Floats, Provenance

PIECE_S, FADE_S = 12.0, 0.5
TRIAL_ENDS = ("flicker_end", "trial_end", "pause", "break", "run_end")


class JoinedEeg(NamedTuple):
    """A person's recordings end to end. Each of the `markers` comes with its sample."""

    data: Floats
    ch_names: tuple[str, ...]
    sfreq: float
    markers: list[tuple[int, Marker]]


@dataclass(frozen=True, kw_only=True)
class Likeness(ABC):
    """A person's background EEG, and their responses of one family, which subclasses it.

    `background` is (n_rows, n_times), and its first rows are the channels. `size` makes it as
    decodable as the held-out recordings are, which is `strength` in standard deviations. `origins`
    trace the recordings to their person.
    """

    ch_names: tuple[str, ...]
    sfreq: int
    background: Floats
    size: float = 1.0
    strength: float = 0.0
    origins: tuple[Provenance, ...] = ()

    sizing_decoder: ClassVar[str]
    """A fast one, since each size that is tried is a calibration."""
    ends_with_trial: ClassVar[bool] = False
    """Whether its responses last only as long as their stimulus."""

    @classmethod
    @abstractmethod
    def separate(cls, eeg: JoinedEeg) -> Self:
        """Take the EEG apart into background and responses."""

    def match_variation(self, diagnostics: Mapping[str, Any]) -> Self:
        """Return it with responses that vary as much as the person's calibration shows."""
        return self

    def evoke(self, marker: Marker, size: float, rng: np.random.Generator) -> Iterable[Floats]:
        """Return the responses that begin at a marker, each as (n_channels, n_times)."""
        return ()

    def list_unknowns(self, protocol: Any) -> Iterable[str]:
        """Return a warning for each thing that a protocol asks for and the recordings lack."""
        return ()

    def make_participant(
        self, size: float, start: float, rng: np.random.Generator, tasks_like: Mapping[str, str]
    ) -> "ResampledParticipant":
        return ResampledParticipant(self, size, start, rng)

    def take_half(self, phase: str) -> Self:
        """Return it with half of the background, so that calibration and online runs share none."""
        middle = self.background.shape[1] // 2
        half = slice(middle) if phase == "calibration" else slice(middle, None)
        return replace(self, background=self.background[:, half])


LIKENESSES: Registry[type[Likeness]] = Registry("family", "LIKENESSES")


def get_trial_seconds(data: Mapping[str, Any]) -> float:
    return float(data.get("duration") or data.get("limit_s") or 1.0)


def fit_kernels(
    eeg: JoinedEeg, events: Mapping[str, Sequence[int]], seconds: float
) -> tuple[Floats, dict[str, Floats]]:
    """Return the background, and the (n_channels, n_lags) response to each kind of event.

    They are fitted by regression, since the responses overlap.
    """
    n_times, lags = eeg.data.shape[1], np.arange(round(seconds * eeg.sfreq))
    blocks = []
    for samples in events.values():
        rows = np.add.outer(samples, lags).ravel()
        columns = np.tile(lags, len(samples))
        inside = rows < n_times
        ones = np.ones(inside.sum()), (rows[inside], columns[inside])
        blocks.append(sparse.csr_array(ones, (n_times, len(lags))))
    design = sparse.hstack(blocks, "csr")
    gram = (design.T @ design).toarray()
    # A blink counts for no more than large EEG does.
    limit = 4 * 1.48 * np.median(np.abs(eeg.data), axis=1, keepdims=True)
    ridge = 0.01 * np.diag(np.diag(gram) + 1)
    weights = np.linalg.solve(gram + ridge, design.T @ eeg.data.clip(-limit, limit).T)
    taper = np.minimum(np.minimum(lags + 1, len(lags) - lags) / (0.04 * eeg.sfreq), 1)
    kernels = taper * np.array(np.split(weights.T, len(events), 1))
    return eeg.data - (design @ weights).T, dict(zip(events, kernels, strict=True))


class ResampledParticipant:
    """Random stretches of a person's background, with their responses at what is shown."""

    def __init__(
        self, likeness: Likeness, size: float, start: float, rng: np.random.Generator
    ) -> None:
        self._like, self._size, self._start = likeness, size * likeness.size, start
        self._noise, self._rng = rng.spawn(2)
        self._n_read = 0
        self._ahead = self._draw_piece()
        self._responses: list[tuple[int, Floats]] = []

    def on_marker(self, marker: Marker) -> None:
        like = self._like
        at = round((marker.time - self._start) * like.sfreq)
        if like.ends_with_trial and marker.name in TRIAL_ENDS:
            end = at + round(0.1 * like.sfreq)
            self._responses = [(n, own[:, : max(end - n, 0)]) for n, own in self._responses]
        else:
            self._responses += [(at, own) for own in like.evoke(marker, self._size, self._rng)]

    def read(self, until: float) -> tuple[np.ndarray, Floats]:
        """Return the (n_times, n_channels) microvolts up to `until`, and their stamps."""
        first, sfreq = self._n_read, self._like.sfreq
        count = max(int((until - self._start) * sfreq) - first, 0)
        self._n_read += count
        eeg = self._add_responses(self._read_background(count), first)
        return eeg.T.astype(np.float32), self._start + (first + np.arange(count)) / sfreq

    def _add_responses(self, rows: Floats, first: int) -> Floats:
        """Return the EEG of a stretch of the background that begins at the sample `first`."""
        eeg = rows.copy()
        for at, response in self._responses:
            part = response[:, max(first - at, 0) : max(self._n_read - at, 0)]
            eeg[:, max(at - first, 0) :][:, : part.shape[1]] += part
        self._responses = [
            (at, own) for at, own in self._responses if at + own.shape[1] > self._n_read
        ]
        return eeg

    def _draw_piece(self) -> Floats:
        """Return a random stretch with a random sign, whose ends fade at constant power."""
        whole, sfreq = self._like.background, self._like.sfreq
        length, fade = min(round(PIECE_S * sfreq), whole.shape[1] // 2), round(FADE_S * sfreq)
        first = self._noise.integers(whole.shape[1] - length + 1)
        edge = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length)) / fade
        window = np.sin(np.pi / 2 * np.minimum(edge, 1)) * self._noise.choice([-1, 1])
        return np.asarray(whole[:, first : first + length] * window)

    def _read_background(self, count: int) -> Floats:
        fade, parts = round(FADE_S * self._like.sfreq), [self._ahead]
        while sum(part.shape[1] for part in parts) < count + fade:
            piece = self._draw_piece()
            parts[-1][:, -fade:] += piece[:, :fade]
            parts.append(piece[:, fade:])
        rows = np.hstack(parts) if len(parts) > 1 else parts[0]
        self._ahead = rows[:, count:]
        return rows[:, :count]
