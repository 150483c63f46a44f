"""The base classes of online decoders: channel selection, clock correction and epoching."""

import logging
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.acquisition.streams.retiming import Retimer
from psybci.calibration.model import Model
from psybci.core.channels import take_rows
from psybci.core.events import Control, Marker, Output
from psybci.core.recording import Floats
from psybci.decoding.artefacts import find_live_channels
from psybci.decoding.epochs import ClockMap, Epocher, Epoching, GapFiller
from psybci.errors import PsybciError

log = logging.getLogger(__name__)


class Listener(ABC):
    """The base of whatever follows a run's markers and EEG as they come."""

    def __init__(
        self, layout: EegLayout, picks: list[int], epoching: Epoching, model_sfreq: float = 0.0
    ) -> None:
        self.clock = ClockMap()
        self._layout, self._picks = layout, picks
        self._retimer, self._referencer = Retimer(layout), layout.new_referencer()
        self._told: set[str] = set()
        self._filler = GapFiller(layout.sfreq) if layout.counted else None
        self._epocher: Epocher[Any] = Epocher(epoching, layout.sfreq, len(picks), model_sfreq)

    @abstractmethod
    def on_marker(self, marker: Marker) -> None:
        """Learn what was shown."""

    def request(self, time: float, tag: Any) -> None:
        """Have `decide` get the epoch at a marker's `time`, with this tag, once it is whole."""
        self._epocher.request(self.clock.to_stream(time), tag)

    def push(self, samples: np.ndarray, stamps: Floats) -> Sequence[Output]:
        """Take samples as the stream gave them, and return the outputs that are now due."""
        return self.decide(self._epochs(*self._retimer.push(samples, stamps)))

    def finish(self) -> Sequence[Output]:
        """Return the outputs that are left, once no more samples will come."""
        return self.decide(self._epochs(*self._retimer.finish()) + self._epocher.finish())

    def _epochs(self, samples: np.ndarray, times: Floats) -> list[tuple[Any, Floats]]:
        if not len(times):
            return self._epocher.push(samples, times)
        volts = self._layout.to_volts(samples, referencer=self._referencer)
        left_out = set(self._layout.list_left_out(self._referencer))
        for warning in sorted(left_out - self._told):
            log.warning("%s", warning)
        self._told |= left_out
        eeg = take_rows(volts, self._picks)
        if self._filler:
            eeg, times = self._filler(eeg, times)
        return self._epocher.push(eeg, times)

    @abstractmethod
    def decide(self, epochs: list[tuple[Any, Floats]]) -> Sequence[Output]:
        """Return the outputs that are due, given the requested epochs that are now whole."""

    def adapted(self) -> Model | None:
        """Return its model as it is now, if that has changed since this was last asked."""
        return None


class OnlineDecoder(Listener):
    """The base of online decoders: it filters the stream, and cuts the epochs that are requested.

    A subclass has `on_marker` and `decide`. It must never read a trial's target before that trial
    is decided.

    Parameters
    ----------
    model : Model
        What scores the epochs.
    layout : EegLayout
        The stream's channels.
    """

    def __init__(self, model: Model, layout: EegLayout) -> None:
        picks = model.picks(layout.ch_names, layout.sfreq, f"The stream {layout.stream!r}")
        super().__init__(layout, picks, model.epoching, model.sfreq)
        self._model = model
        self._reported = {name for name, n in zip(model.ch_names, picks, strict=True) if n < 0}
        self._reported_gap = False

    def score(self, epoch: Floats) -> Any:
        """Return the model's score of one (n_channels, n_times) epoch."""
        self._report_dead(epoch)
        # One at a time: batches of different sizes could round differently.
        return self._model.score(epoch[None])[0]

    def _report_dead(self, epoch: Floats) -> None:
        live = find_live_channels(epoch[None])[0]
        if live.all():
            return
        dead = {name for name, ok in zip(self._model.ch_names, live, strict=True) if not ok}
        new = sorted(dead - self._reported)
        if new and live.any():
            log.warning("No signal on %s: lost samples, or flat or railed.", ", ".join(new))
            self._reported |= dead
        elif new and not self._reported_gap:
            log.warning("Some EEG was left out: samples were lost, or every channel was flat.")
            self._reported_gap = True


@dataclass
class SteppingTrial:
    """One trial of a continuous decoder.

    The decoder runs a little ahead of the screen. Only the updates that were shown count.
    """

    selection: int
    time: float
    n_made: int = 0
    n_shown: int = 0
    over: bool = False
    level: list[float] | None = None


class SteppingDecoder(OnlineDecoder):
    """An online decoder that gives one output at each step of a trial.

    The signal is the model's score of each window, and its channels are `outputs`.
    """

    def __init__(self, model: Model, layout: EegLayout, outputs: Sequence[str]) -> None:
        super().__init__(model, layout)
        self._outputs = tuple(outputs)
        self._task: Mapping[str, Any] = {}
        self._trials: deque[SteppingTrial] = deque()

    def on_marker(self, marker: Marker) -> None:
        if marker.name == "run_start":
            self._begin(marker.data)
        elif marker.name == "trial":
            self._trials.append(SteppingTrial(marker.data["selection"], marker.time))
        elif self._trials and not self._trials[-1].over:
            trial = self._trials[-1]
            trial.n_shown += marker.name == "update"
            trial.over = marker.name in ("trial_end", "pause", "run_end")
            trial.level = marker.data.get("level") if trial.over else None

    def decide(self, epochs: list[tuple[Any, Floats]]) -> list[Control]:
        updates: list[Control] = []
        while self._trials:
            trial = self._trials[0]
            updates += self._advance(trial)
            if not trial.over or trial.n_made < trial.n_shown:
                break
            self.conclude(self._trials.popleft())
        return updates

    def can_begin(self, trial: SteppingTrial) -> bool:
        return True

    def signal(self, trial: SteppingTrial, epoch: Floats) -> list[float]:
        """Return the output for one window, or zeros if it cannot be scored."""
        return list(np.nan_to_num(self._model.score(epoch[None])[0]).tolist())

    def conclude(self, trial: SteppingTrial) -> None:
        """Learn from a trial whose every update has been made."""

    def _begin(self, task: Mapping[str, Any]) -> None:
        if not task.get("outputs"):
            raise PsybciError("This run has no control updates. Try the model with `evaluate`.")
        if tuple(task["outputs"]) != self._outputs:
            raise PsybciError(
                f"The model gives {', '.join(self._outputs)}, but the run was driven by "
                f"{', '.join(task['outputs'])}."
            )
        self._task = task

    def _advance(self, trial: SteppingTrial) -> Iterator[Control]:
        rule = self._task["rule"]
        while self.can_begin(trial) and (not trial.over or trial.n_made < trial.n_shown):
            time = trial.time + (trial.n_made + 1) * rule["step_s"]
            epoch = self._epocher.cut(self.clock.to_stream(time), (-rule["window_s"], 0.0))
            if epoch is None:
                return
            self._report_dead(epoch)
            yield Control(trial.selection, trial.n_made, time, tuple(self.signal(trial, epoch)))
            trial.n_made += 1
