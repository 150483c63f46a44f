"""The family of error potentials: evoked potentials whose first class is `error`."""

from typing import TYPE_CHECKING

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.base.online import OnlineDecoder
from psybci.calibration.families.erp.family import ErpFamily
from psybci.calibration.families.erp.model import ErpModel
from psybci.calibration.families.errp.model import ErrpModel
from psybci.calibration.families.errp.online import ErrorDecoder
from psybci.calibration.families.errp.settings import ErrpSettings
from psybci.data.recording import Recording
from psybci.errors import PsybciError

if TYPE_CHECKING:
    from psybci.calibration.base.response import Response


class ErrpFamily(ErpFamily):
    """The family of error potentials."""

    settings_type = ErrpSettings
    model_type = ErrpModel

    def make_response(self) -> "Response":
        from psybci.calibration.families.errp.response import ErrorResponse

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
