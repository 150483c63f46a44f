"""The family of error potentials: evoked potentials whose first class is `error`."""

import math

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.online import OnlineDecoder
from psybci.core.events import CORRECT, ERROR, Decision, ErrorVerdict, Marker, Output
from psybci.core.recording import Floats, Recording
from psybci.errors import PsybciError
from psybci.paradigms.errp.decoder_settings import ErrpSettings
from psybci.paradigms.errp.model import ErrpModel
from psybci.paradigms.p300.family import ErpFamily
from psybci.paradigms.p300.model import ErpModel
from psybci.paradigms.p300.online import decide_single_epoch


class ErrorDecoder(OnlineDecoder):
    """The online decoder of error potentials. It is told when feedback came, and no more."""

    _model: ErpModel

    def __init__(self, model: ErpModel, layout: EegLayout) -> None:
        super().__init__(model, layout)
        self._undo_threshold: float | None = None
        self._judges_responses = False

    def on_marker(self, marker: Marker) -> None:
        if marker.name == "run_start":
            self._undo_threshold = marker.data.get("undo", {}).get("threshold")
            self._judges_responses = marker.data.get("mode") == "responses"
        judged = ("step",) if self._undo_threshold is None else ("feedback", "undo")
        is_judged = marker.name in judged or marker.data.get("judged")
        if is_judged and marker.data.get("symbol", "") is not None:
            attempt = 1 if marker.name == "undo" else 0
            self.request(marker.time, (marker.data["selection"], attempt))

    def decide(self, epochs: list[tuple[tuple[int, int], Floats]]) -> list[Output]:
        return [self._judge(*tag, float(self.score(epoch))) for tag, epoch in epochs]

    def _judge(self, selection: int, attempt: int, score: float) -> Output:
        if self._undo_threshold is not None:
            return ErrorVerdict(selection, attempt, score > self._undo_threshold)
        if self._judges_responses or math.isnan(score):
            return decide_single_epoch(self._model, selection, score)
        return Decision(selection, ERROR if score > 0 else CORRECT, {ERROR: score}, 1, 1)


class ErrpFamily(ErpFamily):
    settings_type = ErrpSettings
    model_type = ErrpModel

    def online_decoder(self, model: ErpModel, layout: EegLayout) -> OnlineDecoder:
        return ErrorDecoder(model, layout)

    def check_compatible(self, needed: str, protocol: str) -> None:
        if needed != self.name:
            raise PsybciError(
                f"The model is one of error potentials, but {protocol} needs one for {needed}. "
                "To undo a speller's selections with it, give it with --undo."
            )

    def default_settings(self, recording: Recording) -> ErrpSettings:
        return ErrpSettings(band=(1, 10), window=(0.05, 0.65))
