"""The online c-VEP decoder, which can also learn from each trial without its label."""

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.model import LOCKED_IN
from psybci.core.events import Decision, Marker
from psybci.core.recording import Floats
from psybci.decoding.artefacts import usable
from psybci.decoding.cvep.reconvolution import CodeLearner
from psybci.decoding.evidence import Checkpoint
from psybci.paradigms.cvep.model import CvepModel, get_regressors
from psybci.paradigms.cvep.protocol import render_codes
from psybci.paradigms.flicker.checkpoints import CheckpointDecoder, FlickerTrial

log = logging.getLogger(__name__)

# The EEG does not show a frame sooner, and by then its marker has surely come.
LATE_FRAME_S = 0.05
# With nothing learnt, a trial must describe its own background first.
FIRST_LOOK_S = 1.0


@dataclass
class _Trial(FlickerTrial):
    """A flicker trial with its late frames, and the response that is expected with them."""

    late: list[tuple[float, tuple[int, int]]] = field(default_factory=list)
    n_allowed_for: int = 0
    edges: Floats | None = None
    expected: Floats | None = None
    epoch: Floats | None = None


class CodeDecoder(CheckpointDecoder[_Trial]):
    """The online decoder of coded flicker.

    What it expects of each key is a template, or for a model that learns the regressors.
    """

    _model: CvepModel

    def __init__(self, model: CvepModel, layout: EegLayout) -> None:
        super().__init__(model, layout)
        self._learner = CodeLearner(model.estimator) if model.learns else None
        self._n_times, self._design = model.epoching.n_bins(model.sfreq), get_regressors(model)
        self._trials: deque[_Trial] = deque()
        self._to_learn: tuple[Floats, Floats] | None = None
        self._grams: dict[int, Floats] = {}
        self._n_learnt = self._n_saved = 0

    def on_marker(self, marker: Marker) -> None:
        if marker.name == "run_start":
            self._begin(marker.data)
        elif marker.name == "prior":
            self._prior = np.array([marker.data["prior"][key] for key in self._keys])
        elif marker.name == "trial":
            checkpoints, limit_s = self._model.checkpoints, marker.data["limit_s"] + 0.02
            within = [each for each in checkpoints if each.seconds <= limit_s] or [checkpoints[0]]
            used = within[-1:] if self._rule["stopping"] == "fixed" else within
            windows = deque[Any](((0.0, each.seconds), each) for each in used)
            active = np.isin(self._keys, marker.data["symbols"])
            time = self.clock.to_stream(marker.time)
            trial = _Trial(marker.data["selection"], time, active, self._prior, windows)
            self._trials.append(trial)
        elif marker.name == "late_frame" and self._trials:
            frames = marker.data["meant_for"], marker.data["shown_at"]
            trial = self._trials[-1]
            trial.late.append((self.clock.to_stream(marker.time) - trial.time, frames))

    def _begin(self, task: Mapping[str, Any]) -> None:
        self._keys, self._rule = list(task["choices"]), task["rule"]
        self._prior = np.full(len(self._keys), 1 / len(self._keys))
        if self._model.estimator.learns_by_class:
            self._places = self._model.locate_codes(self._rule["codes"])
            return
        self._on_time = self._edges([])
        self._expected = self._expectation(self._design.delayed(self._on_time))

    def _edges(self, late: list[tuple[int, int]]) -> Floats:
        rule = self._rule
        n_frames = round(rule["limit_s"] * rule["refresh_hz"])
        light = render_codes(rule["codes"], n_frames, rule["frames_a_bit"], late)
        return np.asarray(self._design.edges(light, rule["refresh_hz"], self._n_times))

    def _expectation(self, designs: Floats) -> Floats:
        """Return the (n_keys, n_times, ...) templates, or for a learner the regressors."""
        return designs.swapaxes(1, 2) if self._learner else self._model.estimator.templates(designs)

    def decide(self, epochs: list[tuple[Any, Floats]]) -> list[Decision]:
        decisions = []
        # Learning waits for the call after a decision, so that the decision has left by then.
        self._learn()
        while self._trials and (decision := self._advance(self._trials[0])):
            decisions.append(decision)
            trial = self._trials.popleft()
            if self._learner and trial.epoch is not None:
                self._to_learn = trial.epoch, self._expected_in(trial, 0.0).swapaxes(1, 2)
        return decisions

    def _select(self, trial: _Trial, epoch: Floats, checkpoint: Checkpoint | None) -> int | None:
        assert checkpoint
        self._learn()
        self._report_dead(epoch)
        untaught = self._learner and not self._learner.estimator.has_learnt
        too_early = untaught and checkpoint.seconds < FIRST_LOOK_S and trial.windows
        if too_early or not usable(epoch[None])[0]:
            return None
        n_times = epoch.shape[1]
        if self._model.estimator.learns_by_class:
            scores = self._model.score(epoch[None])[0, self._places]
        elif self._learner:
            expected = self._expected_in(trial, checkpoint.seconds)
            designs, trial.epoch = expected.swapaxes(1, 2), epoch
            grams = self._grams if expected is self._expected else {}
            if n_times not in grams:
                grams[n_times] = self._learner.grams(designs, n_times)
            scores = self._learner.ratios(epoch, designs, grams[n_times])
        else:
            expected = self._expected_in(trial, checkpoint.seconds)
            scores = self._model.estimator.key_scores(self._model.clean(epoch[None])[0], expected)
        key = self._confident_key(trial, scores, checkpoint)
        trial.n_scored += 1
        if self._rule["stopping"] == "fixed":
            return int(np.where(trial.active, scores, -np.inf).argmax())
        return key

    def _expected_in(self, trial: _Trial, seconds: float) -> Floats:
        """Return what is expected of each key, with the frames that came late up to then."""
        late = [frames for at, frames in trial.late if at <= seconds - LATE_FRAME_S]
        if len(late) > trial.n_allowed_for:
            before = self._on_time if trial.edges is None else trial.edges
            trial.edges = self._edges(late)
            span, designs = self._design.change(before, trial.edges)
            trial.expected = self._expected.copy("K") if trial.expected is None else trial.expected
            trial.expected[:, span] += self._expectation(designs)
            trial.n_allowed_for = len(late)
        return self._expected if trial.expected is None else trial.expected

    def _learn(self) -> None:
        if self._learner and self._to_learn:
            if self._learner.partial_fit(*self._to_learn):
                log.warning(LOCKED_IN)
            self._to_learn, self._n_learnt = None, self._n_learnt + 1

    def adapted(self) -> CvepModel | None:
        if not self._learner or self._n_saved == self._n_learnt:
            return None
        found, self._n_saved = self._model.diagnostics, self._n_learnt
        counted = {"n_trials": found.n_trials + self._n_learnt, "simulated": self._layout.simulated}
        learnt = {
            "estimator": self._learner.estimator,
            "diagnostics": found.model_copy(update=counted),
        }
        return self._model.model_copy(update=learnt)
