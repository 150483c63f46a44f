"""The family of rhythms and slow potentials that the participant controls at will."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.base.family import Family
from psybci.calibration.base.online import OnlineDecoder
from psybci.calibration.epochs.trials import class_index
from psybci.calibration.families.imagery.estimators import (
    check_settings,
    generic_model,
    make_estimator,
)
from psybci.calibration.families.imagery.figures import rhythm_charts
from psybci.calibration.families.imagery.model import ImageryModel
from psybci.calibration.families.imagery.online import ControlDecoder
from psybci.calibration.families.imagery.settings import ImagerySettings
from psybci.calibration.families.imagery.training import train_imagery
from psybci.data.events import REST
from psybci.data.provenance import Mismatch
from psybci.data.recording import Recording
from psybci.decoding.imagery import DECODERS
from psybci.decoding.imagery.translation import Translation
from psybci.paradigms.framework.settings import ParadigmProtocol
from psybci.paradigms.imagery.settings import ImageryProtocol
from psybci.progress import Progress
from psybci.viz.charts import Chart

if TYPE_CHECKING:
    from psybci.calibration.base.response import Response


class ImageryFamily(Family[ImagerySettings, ImageryModel]):
    """The family of rhythms and slow potentials under voluntary control."""

    settings_type = ImagerySettings
    model_type = ImageryModel
    decoders = DECODERS
    parts = {"translation": Translation}
    pools = True

    def make_response(self) -> "Response":
        from psybci.calibration.families.imagery.response import RhythmResponse

        return RhythmResponse()

    def train(
        self,
        recordings: Sequence[Recording],
        settings: ImagerySettings,
        classes: Sequence[str],
        progress: Progress,
    ) -> ImageryModel:
        return train_imagery(recordings, settings, classes, progress)

    def make_estimator(
        self,
        settings: ImagerySettings,
        protocol: ParadigmProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> Any:
        return make_estimator(settings, ch_names, sfreq, classes=protocol.trial_types())

    def online_decoder(self, model: ImageryModel, layout: EegLayout) -> OnlineDecoder:
        return ControlDecoder(model, layout)

    def check_settings(
        self,
        settings: ImagerySettings,
        protocol: ParadigmProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> None:
        check_settings(settings, ch_names, sfreq)

    def adapt_to_protocol(
        self, model: ImageryModel, protocol: ParadigmProtocol
    ) -> tuple[ImageryModel, list[Mismatch]]:
        """The first of two classes is left, down or off, so the protocol's order must hold."""
        if not (wanted := protocol.trial_types()):
            return model, []
        places = [class_index(name, wanted) for name in model.classes]
        values = ", ".join(model.classes), ", ".join(wanted), "the model", "the protocol"
        if min(places) < 0:
            return model, [Mismatch("The set of classes", *values, "The model's are used.")]
        # Screening against rest puts rest first, wherever the protocol has it.
        if protocol.decoder.pick == "against-rest":
            places = [int(name.casefold() != REST) for name in model.classes]
        if len(places) != 2 or places[0] <= places[1]:
            return model, []
        turned = Mismatch("The order of the classes", *values, "The model is turned round to fit.")
        return model.reversed(), [turned]

    def without_calibration(
        self,
        settings: ImagerySettings,
        protocol: ImageryProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> ImageryModel:
        return generic_model(settings, protocol.classes(), ch_names, sfreq)

    def charts(self, model: ImageryModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        return rhythm_charts(model, recordings)
