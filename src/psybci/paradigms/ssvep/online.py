"""The online SSVEP decoder: fixed windows, dynamic stopping, or agreement of windows."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.core.events import Decision, Marker
from psybci.core.recording import Floats
from psybci.decoding.evidence import Agreement, Checkpoint
from psybci.errors import PsybciError
from psybci.paradigms.flicker.checkpoints import CheckpointDecoder, FlickerTrial, Window, cut_prefix
from psybci.paradigms.ssvep.model import LATENCY_S, SsvepModel

FIRST_AGREEMENT_S = 0.8


@dataclass(kw_only=True)
class _Trial(FlickerTrial):
    agreement: Agreement


class FlickerDecoder(CheckpointDecoder[_Trial]):
    _model: SsvepModel

    def __init__(self, model: SsvepModel, layout: EegLayout) -> None:
        super().__init__(model, layout)
        self._keys = [code.symbol for code in model.codes]
        self._stopping = ""
        self._prior: Floats | None = None
        self._trials: list[_Trial] = []
        # What each length needs is worked out now, and not while the first trial flickers.
        shape = 1, len(model.ch_names), model.epoching.n_bins(model.sfreq)
        blank = np.random.default_rng(0).normal(size=shape)
        for checkpoint in model.checkpoints:
            model.score(cut_prefix(1e-6 * blank, checkpoint.seconds, model.epoching, model.sfreq))

    def on_marker(self, marker: Marker) -> None:
        if marker.name == "run_start":
            if set(marker.data["choices"]) != set(self._keys):
                raise PsybciError(f"The model's keys are not the run's: {' '.join(self._keys)}.")
            self._rule = marker.data["rule"]
            # Probabilities need calibration.
            unable = self._rule["stopping"] == "evidence" and not self._model.checkpoints
            self._stopping = "agreement" if unable else self._rule["stopping"]
        elif marker.name == "prior":
            self._prior = np.array([marker.data["prior"][key] for key in self._keys])
        elif marker.name == "trial":
            rule = self._rule
            needed = [
                rule["agree_switch" if key == rule["switch"] else "agree"] for key in self._keys
            ]
            trial = _Trial(
                selection=marker.data["selection"],
                time=self.clock.to_stream(marker.time),
                active=np.isin(self._keys, marker.data["symbols"]),
                windows=deque(self._windows(marker.data["limit_s"] + LATENCY_S + 0.02)),
                agreement=Agreement(rule["threshold"], needed),
                prior=self._prior,
            )
            self._trials.append(trial)

    def _windows(self, last_s: float) -> list[tuple[Window, Checkpoint | None]]:
        """Return each checkpoint's span after the onset. Only the first may end after `last_s`."""
        tmin, tmax = self._model.epoching.window
        if self._stopping == "fixed":
            return [((tmin, max(min(tmax, last_s), tmin + 0.1)), None)]
        if self._stopping == "evidence":
            checkpoints = self._model.checkpoints
            within = [each for each in checkpoints if tmin + each.seconds <= last_s]
            return [((tmin, tmin + each.seconds), each) for each in within or checkpoints[:1]]
        first = min(tmin + FIRST_AGREEMENT_S, tmax)
        ends = np.arange(first, max(last_s, first + 1e-6), self._rule["step_s"]).tolist()
        # A window that slides would lose the phase that templates rest on.
        if self._model.estimator.needs_training:
            ends = [end for end in ends if end <= tmax]
        return [((max(tmin, end - (tmax - tmin)), end), None) for end in ends]

    def decide(self, epochs: list[tuple[Any, Floats]]) -> list[Decision]:
        decisions = [decision for decision in map(self._advance, self._trials) if decision]
        self._trials = [trial for trial in self._trials if trial.windows]
        return decisions

    def _select(self, trial: _Trial, epoch: Floats, checkpoint: Checkpoint | None) -> int | None:
        scores = self.score(epoch)
        if not np.isfinite(scores).all():
            return trial.agreement.update(None)
        trial.n_scored += 1
        if checkpoint and trial.prior is not None:
            return self._confident_key(trial, scores, checkpoint)
        if checkpoint:
            scores = checkpoint.posterior(scores[None], trial.active)[0, :-1]
        elif self._stopping == "agreement":
            scores = self._model.estimator.salience(scores)
        trial.evidence = dict(zip(self._keys, scores.tolist(), strict=True))
        if self._stopping == "agreement":
            # Keys that are off still compete, which makes it hard for noise to switch them on.
            key = trial.agreement.update(scores)
            return key if key is not None and trial.active[key] else None
        scores = np.where(trial.active, scores, -np.inf)
        if not checkpoint or scores.max() >= self._rule["confidence"]:
            return int(scores.argmax())
        return None
