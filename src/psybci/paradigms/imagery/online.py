"""A control signal at every step of a trial, and adaptation between trials."""

import copy

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.online import SteppingDecoder, SteppingTrial
from psybci.core.recording import Floats
from psybci.decoding.artefacts import usable
from psybci.decoding.imagery.translation import Switch, Thresholds
from psybci.paradigms.imagery.model import ImageryModel, probabilities


class ControlDecoder(SteppingDecoder):
    _model: ImageryModel

    def __init__(self, model: ImageryModel, layout: EegLayout) -> None:
        own = {
            "translation": copy.deepcopy(model.translation),
            "estimator": copy.copy(model.estimator),
        }
        model, self._n_adapted = model.model_copy(update=own), 0
        super().__init__(model, layout, model.outputs())
        self._changed = False
        # These are of the trial under way.
        self._switch: Switch | None = None
        self._baseline: Floats | None = None
        self._features: dict[int, Floats] = {}

    def adapted(self) -> ImageryModel | None:
        changed, self._changed = self._changed, False
        return self._model.model_copy(update={"adapted": True}) if changed else None

    def can_begin(self, trial: SteppingTrial) -> bool:
        if self._model.segmenting.baseline and self._baseline is None:
            before = (-self._model.epoching.window[1], 0.0)
            epoch = self._epocher.cut(self.clock.to_stream(trial.time), before)
            if epoch is None:
                return False
            self._baseline = epoch.mean(axis=1, keepdims=True)
        return True

    def signal(self, trial: SteppingTrial, epoch: Floats) -> list[float]:
        """Return the signal for one window. One that cannot be scored moves nothing."""
        model = self._model
        epoch = epoch if self._baseline is None else epoch - self._baseline
        if model.thresholds:
            n_averaged = max(round(model.average_s / self._task["rule"]["step_s"]), 1)
            self._switch = self._switch or Switch(Thresholds(*self._task["thresholds"]), n_averaged)
            active = probabilities(model.score(epoch[None]))[0, 1]
            return [float(value) for value in self._switch.update(active)]
        if not usable(epoch[None])[0]:
            return [0.0] * len(model.outputs())
        if not model.translation:
            if hasattr(model.estimator, "adapt"):
                summary = model.estimator.extract_features(model.clean(epoch[None]))
                self._features[trial.n_made] = summary[0]
            return list(probabilities(model.score(epoch[None]))[0].tolist())
        features = model.estimator.control_features_of(model.clean(epoch[None]))[0]
        self._features[trial.n_made] = features
        return list((model.sign * model.translation.control(features)).tolist())

    def conclude(self, trial: SteppingTrial) -> None:
        translation, rule = self._model.translation, self._task["rule"]
        shown = [row for index, row in self._features.items() if index < trial.n_shown]
        self._switch, self._baseline, self._features = None, None, {}
        if not (shown and trial.level):
            return
        limit = rule["supervised_trials"]
        if not translation:
            if limit == "all" or self._n_adapted < limit:
                self._model.estimator.adapt(np.array(shown), int(np.argmax(trial.level)))
                self._changed, self._n_adapted = True, self._n_adapted + 1
            return
        supervised = limit == "all" or translation.n_refits < limit
        if supervised or rule["track"]:
            level = self._model.sign * np.array(trial.level) if supervised else None
            translation.adapt(np.array(shown), level, rule["track_trials"], rule["memory_trials"])
            self._changed = True
