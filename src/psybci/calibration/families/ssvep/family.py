"""The family of steady-state responses to flicker."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.base.checkpoints import stopping_rows
from psybci.calibration.base.family import AccuracyPoint, Family
from psybci.calibration.base.figures import accuracy_chart
from psybci.calibration.base.online import OnlineDecoder
from psybci.calibration.families.ssvep.figures import spectrum_charts
from psybci.calibration.families.ssvep.keys import LATENCY_S, find_codes, ssvep_epoching
from psybci.calibration.families.ssvep.model import SsvepModel
from psybci.calibration.families.ssvep.online import FlickerDecoder
from psybci.calibration.families.ssvep.screening import screen, was_screened
from psybci.calibration.families.ssvep.settings import SsvepSettings
from psybci.calibration.families.ssvep.training import train_ssvep
from psybci.calibration.families.ssvep.untrained import (
    make_estimator,
    untrained_model,
    untrained_name,
)
from psybci.data.recording import Recording
from psybci.decoding.ssvep import DECODERS
from psybci.errors import PsybciError
from psybci.paradigms.framework.settings import ParadigmProtocol
from psybci.progress import Progress, silent
from psybci.viz.charts import Chart

if TYPE_CHECKING:
    from psybci.calibration.base.response import Response

LONGEST_DEFAULT_S = 4.0


class SsvepFamily(Family[SsvepSettings, SsvepModel]):
    """The family of steady-state visual evoked potentials."""

    settings_type = SsvepSettings
    model_type = SsvepModel
    decoders = DECODERS
    pools = True

    def make_response(self) -> "Response":
        from psybci.calibration.families.ssvep.response import FlickerResponse

        return FlickerResponse()

    def trace_accuracy(
        self, recordings: Iterable[Recording], settings: SsvepSettings
    ) -> list[AccuracyPoint]:
        model = self.train(list(recordings), settings, (), silent)
        return model.diagnostics.list_accuracies(model.decoder)

    def train(
        self,
        recordings: Sequence[Recording],
        settings: SsvepSettings,
        classes: Sequence[str],
        progress: Progress,
    ) -> SsvepModel:
        if was_screened(recordings):
            return screen(recordings, settings, progress)
        return train_ssvep(recordings, settings, classes, progress)

    def make_estimator(
        self,
        settings: SsvepSettings,
        protocol: ParadigmProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> Any:
        return make_estimator(settings, protocol.codes(), ch_names, sfreq)

    def online_decoder(self, model: SsvepModel, layout: EegLayout) -> OnlineDecoder:
        return FlickerDecoder(model, layout)

    def check_settings(
        self,
        settings: SsvepSettings,
        protocol: ParadigmProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> None:
        ssvep_epoching(settings, sfreq, [code.frequency for code in protocol.codes()])
        if not protocol.has_trials():
            untrained_name(settings.name)

    def check_poolable(self, earlier: Recording, protocol: ParadigmProtocol) -> None:
        shown = {code.symbol: code for code in protocol.codes()}
        for code in find_codes([earlier], ()):
            if code.symbol not in shown or not code.matches(shown[code.symbol]):
                raise PsybciError(
                    f"{earlier.name} has {code}, but {protocol.name} has "
                    f"{shown.get(code.symbol, 'no such key')}. Leave it out of --earlier."
                )

    def without_calibration(
        self,
        settings: SsvepSettings,
        protocol: ParadigmProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> SsvepModel:
        return untrained_model(settings, protocol.codes(), ch_names, sfreq, simulated=False)

    def default_settings(self, recording: Recording) -> SsvepSettings:
        flickers = (marker.data for marker in recording.markers if marker.data.get("frequency"))
        lasted = min((data["duration"] for data in flickers if data.get("duration")), default=1.0)
        return SsvepSettings(window=(LATENCY_S, LATENCY_S + min(lasted, LONGEST_DEFAULT_S)))

    def evaluation_rows(self, result: Mapping[str, Any]) -> dict[str, str]:
        rows = {}
        if idle := result.get("idle"):
            rows["Idle, whole window"] = (
                "{rest_called_idle:.0%} of {n_rest} rest trials and "
                "{keys_called_idle:.0%} of the others are called idle (AUC {auc:.2f})"
            ).format_map(idle)
        return rows | stopping_rows(result.get("stopping", {}))

    def charts(self, model: SsvepModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        yield from spectrum_charts(model, recordings)
        if model.diagnostics.held_out:
            yield from accuracy_chart(model.diagnostics.accuracy_by_seconds, "Seconds of flicker")
