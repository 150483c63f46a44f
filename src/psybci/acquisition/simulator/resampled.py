"""A participant who is resampled from a person's recordings, in microvolts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.signal import fftconvolve

from psybci.core.events import CORRECT, ERROR, Marker
from psybci.core.recording import Floats, Provenance

PIECE_S, FADE_S = 12.0, 0.5
REACTION_S = 0.3
HARMONICS = np.arange(1, 4)
_ENDS = ("flicker_end", "trial_end", "pause", "break", "run_end")


@dataclass(frozen=True)
class Likeness:
    """A person's background EEG, and their responses of one `kind`.

    `background` is (n_rows, n_times). For imagery, its mu and beta bands follow the channels.
    `kernels` are (n_channels, n_lags), by the event that evokes them. `flicker` has each recorded
    trial's complex (n_channels, n_harmonics), by frequency. `mixing` is what each task adds, from
    those bands. `size` makes it as decodable as the held-out recordings are, which is `strength`
    in standard deviations. `spread` is the variation in size from trial to trial. `origins` trace
    the recordings to their person.
    """

    kind: str
    ch_names: tuple[str, ...]
    sfreq: int
    background: Floats
    kernels: Mapping[str, Floats] = field(default_factory=dict)
    flicker: Mapping[float, np.ndarray] = field(default_factory=dict)
    mixing: Mapping[str, Floats] = field(default_factory=dict)
    size: float = 1.0
    spread: float = 0.0
    strength: float = 0.0
    interval_s: float = 0.0
    origins: tuple[Provenance, ...] = ()


def evoking(kind: str, marker: Marker) -> list[str]:
    """The kernels that a marker sets off: `any` stimulus of the kind, and the `rare` one."""
    data, label = marker.data, str(marker.data.get("trial_type", "")).casefold()
    if kind == "errp":
        return {CORRECT: ["any"], ERROR: ["any", "rare"], "wrong-key": ["any", "rare"]}.get(
            label, []
        )
    if marker.name not in ("flash", "stimulus", "filler") and label not in ("target", "nontarget"):
        return []
    return ["any", "rare"] if data.get("notable", label == "target") else ["any"]


def code_edges(data: Mapping[str, Any], sfreq: float) -> dict[str, np.ndarray]:
    """The samples, from its start, at which a coded trial's light goes `on` and `off`."""
    n_frames = round(seconds_of(data) * data["frame_rate"])
    change = np.diff(np.resize([int(bit) for bit in data["code"]], n_frames), prepend=0)
    samples = np.round(np.arange(n_frames) * sfreq / data["frame_rate"]).astype(int)
    return {"on": samples[change > 0], "off": samples[change < 0]}


def seconds_of(data: Mapping[str, Any]) -> float:
    return float(data.get("duration") or data.get("limit_s") or 1.0)


def flicker_waves(data: Mapping[str, Any], sfreq: float) -> np.ndarray:
    """(n_harmonics, n_times), complex, in phase with the trial's flicker. 0 above Nyquist."""
    times = np.arange(round(seconds_of(data) * sfreq)) / sfreq
    phase = 2 * np.pi * data["frequency"] * times + (data.get("phase") or 0)
    usable = HARMONICS * data["frequency"] < 0.45 * sfreq
    return np.asarray(np.exp(1j * np.outer(HARMONICS, phase)) * usable[:, None])


class ResampledParticipant:
    """Random stretches of a person's background, with their responses at what is shown."""

    def __init__(
        self,
        likeness: Likeness,
        size: float,
        start: float,
        rng: np.random.Generator,
        tasks_like: Mapping[str, str],
    ) -> None:
        self._like, self._size, self._start = likeness, size * likeness.size, start
        self._noise, self._rng = rng.spawn(2)
        self._stand_ins, self._n_read = tasks_like, 0
        self._ahead = self._piece()
        self._responses: list[tuple[int, Floats]] = []
        self._tasks: list[tuple[int, Floats | None]] = [(0, None)]
        self._levels: Mapping[str, Any] = {}
        self._intention: Mapping[str, Any] = {}

    def on_marker(self, marker: Marker) -> None:
        like, data = self._like, marker.data
        at = round((marker.time - self._start) * like.sfreq)
        if like.kind == "imagery":
            self._imagine(marker, at + round(REACTION_S * like.sfreq))
        elif like.kind in ("erp", "errp"):
            sizes = {"any": 1.0, "rare": self._size * max(self._rng.normal(1, like.spread), 0)}
            self._responses += [
                (at, sizes[n] * like.kernels[n]) for n in evoking(like.kind, marker)
            ]
        elif marker.name in _ENDS:
            lag = round(0.1 * like.sfreq)
            self._responses = [(n, own[:, : max(at + lag - n, 0)]) for n, own in self._responses]
        elif like.kind == "ssvep" and data.get("frequency"):
            trials = like.flicker[min(like.flicker, key=lambda hz: abs(hz - data["frequency"]))]
            wave = trials[self._rng.integers(len(trials))] @ flicker_waves(data, like.sfreq)
            self._responses.append((at, self._size * wave.real))
        elif like.kind == "cvep" and data.get("code"):
            for name, samples in code_edges(data, like.sfreq).items():
                drive = np.bincount(samples, minlength=1)[None]
                self._responses.append((at, self._size * fftconvolve(like.kernels[name], drive)))

    def read(self, until: float) -> tuple[np.ndarray, Floats]:
        """The new samples up to `until`: (n_times, n_channels) in microvolts, and their stamps."""
        like, first, n_channels = self._like, self._n_read, len(self._like.ch_names)
        count = max(int((until - self._start) * like.sfreq) - first, 0)
        rows = self._background(count)
        eeg, self._n_read = rows[:n_channels].copy(), first + count
        for at, response in self._responses:
            part = response[:, max(first - at, 0) : max(first + count - at, 0)]
            eeg[:, max(at - first, 0) :][:, : part.shape[1]] += part
        self._responses = [
            (n, own) for n, own in self._responses if n + own.shape[1] > self._n_read
        ]
        ends = [at for at, _ in self._tasks[1:]] + [self._n_read]
        for (at, mixing), end in zip(self._tasks, ends, strict=True):
            if mixing is not None:
                span = slice(max(at - first, 0), max(end - first, 0))
                eeg[:, span] += self._size * mixing @ rows[n_channels:, span]
        del self._tasks[: sum(end < self._n_read for end in ends[:-1])]
        return eeg.T.astype(np.float32), self._start + (first + np.arange(count)) / like.sfreq

    def _imagine(self, marker: Marker, at: int) -> None:
        data = marker.data
        if marker.name == "run_start":
            self._levels = data.get("levels", {})
        elif marker.name in _ENDS:
            self._intention = {}
            self._tasks.append((at, None))
        elif marker.name == "cue":
            self._intention = data
        if marker.name == "event" and "trial_type" in data:
            end = at + round((seconds_of(data) - REACTION_S) * self._like.sfreq)
            self._tasks += [(at, self._mixing(data["trial_type"])), (end, None)]
        elif marker.name in ("cue", "trial") and "task" in self._intention:
            self._tasks.append((at, self._mixing(self._intention["task"])))
        elif marker.name in ("trial", "update") and "level" in self._intention and self._levels:
            way = np.subtract(self._intention["level"], data.get("at", (0, 0))[:2])
            task = max(self._levels, key=lambda name: float(way @ self._levels[name]))
            self._tasks.append((at, self._mixing(task)))

    def _mixing(self, task: str) -> Floats | None:
        return self._like.mixing.get(self._stand_ins.get(task, task).casefold())

    def _piece(self) -> Floats:
        """A random stretch with a random sign, whose ends fade at constant power."""
        whole, sfreq = self._like.background, self._like.sfreq
        length, fade = min(round(PIECE_S * sfreq), whole.shape[1] // 2), round(FADE_S * sfreq)
        first = self._noise.integers(whole.shape[1] - length + 1)
        edge = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length)) / fade
        window = np.sin(np.pi / 2 * np.minimum(edge, 1)) * self._noise.choice([-1, 1])
        return np.asarray(whole[:, first : first + length] * window)

    def _background(self, count: int) -> Floats:
        fade, parts = round(FADE_S * self._like.sfreq), [self._ahead]
        while sum(part.shape[1] for part in parts) < count + fade:
            piece = self._piece()
            parts[-1][:, -fade:] += piece[:, :fade]
            parts.append(piece[:, fade:])
        rows = np.hstack(parts) if len(parts) > 1 else parts[0]
        self._ahead = rows[:, count:]
        return rows[:, :count]
