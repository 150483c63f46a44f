"""Models applied to a run as it happens. Replay feeds the same objects."""

from psybci.acquisition.streams import EegLayout
from psybci.calibration.erp.model import ErpModel
from psybci.calibration.imagery.model import ImageryModel
from psybci.calibration.model import Model
from psybci.calibration.ssvep.model import SsvepModel
from psybci.events import ERROR
from psybci.sessions.online.base import OnlineDecoder
from psybci.sessions.online.erp import FlashDecoder
from psybci.sessions.online.errors import ErrorDecoder
from psybci.sessions.online.imagery import ControlDecoder
from psybci.sessions.online.ssvep import FlickerDecoder


def online_decoder(model: Model, layout: EegLayout) -> OnlineDecoder:
    if isinstance(model, ImageryModel):
        return ControlDecoder(model, layout)
    if isinstance(model, SsvepModel):
        return FlickerDecoder(model, layout)
    assert isinstance(model, ErpModel)
    return (ErrorDecoder if model.classes[0] == ERROR else FlashDecoder)(model, layout)
