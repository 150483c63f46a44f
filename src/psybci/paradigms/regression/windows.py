"""What the families share that cut windows at even steps, and predict numbers from them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.decoders import make_decoder
from psybci.calibration.family import Family
from psybci.calibration.model import Model
from psybci.calibration.online import OnlineDecoder, SteppingDecoder
from psybci.calibration.trials import PreparedTrials, list_sliding_onsets, prepare
from psybci.core.progress import Progress
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import ArtifactHandler, usable
from psybci.decoding.epochs import Epoching, limit_band
from psybci.errors import PsybciError
from psybci.framework.protocol import ParadigmProtocol
from psybci.paradigms.regression.decoder_settings import ContinuousSettings

MAX_EPOCHS = 2000
MIN_EPOCHS = 50
Settings = TypeVar("Settings", bound=ContinuousSettings)


class ContinuousModel(Model):
    """A model whose outputs are numbers, which its `classes` name."""

    def score(self, epochs: Floats) -> Floats:
        scores = np.full((len(epochs), len(self.classes)), np.nan)
        if (rows := usable(epochs)).any():
            scores[rows] = self.estimator.predict(self.clean(epochs[rows]))
        return scores


Trained = TypeVar("Trained", bound=ContinuousModel)


class ContinuousFamily(Family[Settings, Trained]):
    adapter: ClassVar[str] = ""
    """What stands between it and a lab's estimator."""

    def online_decoder(self, model: Trained, layout: EegLayout) -> OnlineDecoder:
        return SteppingDecoder(model, layout, model.classes)

    def check_settings(
        self, settings: Settings, protocol: ParadigmProtocol, ch_names: Sequence[str], sfreq: float
    ) -> None:
        self.estimator(settings, ch_names, sfreq).check_settings()

    def make_estimator(
        self, settings: Settings, protocol: ParadigmProtocol, ch_names: Sequence[str], sfreq: float
    ) -> Any:
        return self.estimator(settings, ch_names, sfreq)

    def estimator(self, settings: Settings, ch_names: Sequence[str], sfreq: float) -> Any:
        rate = _epoching(settings, sfreq).binned_rate(sfreq)
        given = settings.model_dump(mode="json") | {"sfreq": rate, "ch_names": list(ch_names)}
        return make_decoder(self.name, self.decoders, settings, given, self.adapter)

    def prepared(
        self, events: Sequence[Recording], settings: Settings, name: str, progress: Progress
    ) -> PreparedTrials:
        """Return the usable epochs at the events of that name, cleaned, with their handler."""
        too_few = PsybciError(
            f"The model needs {MIN_EPOCHS} whole windows with all that it is to learn from. "
            "Record more."
        )
        if not any(each.markers for each in events):
            raise too_few
        found = prepare(events, settings, _epoching(settings, events[0].sfreq), [name], progress)
        rows = usable(found.trials.epochs)
        if rows.sum() < MIN_EPOCHS:
            raise too_few
        trials = found.trials.only(rows)
        artifact_handler = ArtifactHandler().fit(trials.epochs)
        return replace(
            found,
            trials=replace(trials, epochs=artifact_handler.transform(trials.epochs)),
            model_fields=found.model_fields | {"artifact_handler": artifact_handler},
        )


def spread_times(
    recordings: Sequence[Recording], window: tuple[float, float], step_s: float
) -> list[Floats]:
    """Return each recording's onsets. Long ones get wider steps, as close windows add little."""
    times = [list_sliding_onsets(recording, window, step_s) for recording in recordings]
    stride = max(math.ceil(sum(map(len, times)) / MAX_EPOCHS), 1)
    return [each[::stride] for each in times]


def _epoching(settings: ContinuousSettings, sfreq: float) -> Epoching:
    epoching = Epoching(settings.band, settings.window, settings.rate, settings.mains_hz)
    return limit_band(epoching, sfreq)
