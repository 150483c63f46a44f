"""The family of error potentials: evoked potentials whose first class is `error`."""

import math
from typing import TYPE_CHECKING

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.online import OnlineDecoder
from psybci.core.events import CORRECT, ERROR, Decision, ErrorVerdict, Marker, Output
from psybci.core.recording import Floats, Recording
from psybci.errors import PsybciError
from psybci.paradigms.errp.decoder_settings import ErrpSettings
from psybci.paradigms.errp.model import ErrpModel
from psybci.paradigms.p300.family import ErpFamily
from psybci.paradigms.p300.model import ErpModel
from psybci.paradigms.p300.online import single_epoch_decision

if TYPE_CHECKING:
    from psybci.calibration.responses.base import Response


class ErrorDecoder(OnlineDecoder):
    """The online decoder of error potentials.

    It learns when the feedback came, and not whether it was right.
    """

    _model: ErpModel

    def __init__(self, model: ErpModel, layout: EegLayout) -> None:
        super().__init__(model, layout)
        self._undo_from: float | None = None
        self._of_a_list = False

    def on_marker(self, marker: Marker) -> None:
        if marker.name == "run_start":
            self._undo_from = marker.data.get("undo", {}).get("threshold")
            self._of_a_list = marker.data.get("mode") == "responses"
        judged = ("step",) if self._undo_from is None else ("feedback", "undo")
        if (marker.name in judged or marker.data.get("judged")) and marker.data.get(
            "symbol", ""
        ) is not None:
            tag = marker.data["selection"], int(marker.name == "undo")
            self.request(marker.time, tag)

    def decide(self, epochs: list[tuple[tuple[int, int], Floats]]) -> list[Output]:
        return [self._judge(*tag, float(self.score(epoch))) for tag, epoch in epochs]

    def _judge(self, selection: int, attempt: int, score: float) -> Output:
        if self._undo_from is not None:
            return ErrorVerdict(selection, attempt, score > self._undo_from)
        if self._of_a_list or math.isnan(score):
            return single_epoch_decision(self._model, selection, score)
        return Decision(selection, ERROR if score > 0 else CORRECT, {ERROR: score}, 1, 1)


class ErrpFamily(ErpFamily):
    """The family of error potentials."""

    settings_type = ErrpSettings
    model_type = ErrpModel

    def make_response(self) -> "Response":
        from psybci.paradigms.errp.group_response import ErrorResponse

        return ErrorResponse()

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
