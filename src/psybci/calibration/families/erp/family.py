"""The family of evoked potentials, such as the P300."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import TYPE_CHECKING, Any

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.base.family import AccuracyPoint, Family, UnsupervisedRun
from psybci.calibration.base.figures import accuracy_chart
from psybci.calibration.base.online import OnlineDecoder
from psybci.calibration.epochs.trials import trial_types
from psybci.calibration.families.erp.figures import evoked_charts
from psybci.calibration.families.erp.learning import (
    LearningFlashDecoder,
    fit_unsupervised,
    learning_from,
    learning_model,
)
from psybci.calibration.families.erp.model import ErpModel
from psybci.calibration.families.erp.online import FlashDecoder
from psybci.calibration.families.erp.settings import ErpSettings
from psybci.calibration.families.erp.stopping import stopping_rows
from psybci.calibration.families.erp.sufficiency import SufficiencyMonitor
from psybci.calibration.families.erp.training import choose_classes, make_estimator, train_erp
from psybci.data.events import listed_symbols
from psybci.data.recording import Recording
from psybci.decoding.erp import DECODERS
from psybci.paradigms.framework.settings import ParadigmProtocol
from psybci.progress import Progress, silent
from psybci.viz.charts import Chart

if TYPE_CHECKING:
    from psybci.calibration.base.response import Response


class ErpFamily(Family[ErpSettings, ErpModel]):
    """The family of evoked potentials."""

    settings_type = ErpSettings
    model_type: type[ErpModel] = ErpModel
    decoders = DECODERS
    measure = "auc"
    pools = True

    def make_response(self) -> "Response":
        from psybci.calibration.families.erp.response import EvokedResponse

        return EvokedResponse()

    def trace_accuracy(
        self, recordings: Iterable[Recording], settings: ErpSettings
    ) -> list[AccuracyPoint]:
        recordings = list(recordings)
        flashes = [[m for m in each.markers if "symbols" in m.data] for each in recordings]
        selections = Counter(
            (n, m.data.get("selection")) for n, own in enumerate(flashes) for m in own
        )
        if len(selections) < 2:
            return []
        if settings.name == "ensemble" and not recordings[0].origin.family:
            # Other programs' files name no decoder, and this one takes a tenth of the time.
            settings = settings.model_copy(update={"name": "toeplitz-lda"})
        found = self.train(recordings, settings, (), silent).diagnostics
        right = found.correct_by_repetition if found.held_out else []
        n_choices = len({symbol for own in flashes for m in own for symbol in m.data["symbols"]})
        flash_s = median(b.time - a.time for own in flashes for a, b in pairwise(own))
        whole_s = flash_s * median(selections.values())
        return [
            AccuracyPoint(
                settings.name, n_choices, whole_s * n / len(right), k / found.n_selections, n
            )
            for n, k in enumerate(right, 1)
        ]

    def train(
        self,
        recordings: Sequence[Recording],
        settings: ErpSettings,
        classes: Sequence[str],
        progress: Progress,
    ) -> ErpModel:
        present, own = trial_types(recordings), recordings[0].origin.classes
        # A list names its own contrast.
        if not classes and len(own) == 2 and set(own) <= set(present):
            classes = own
        pair = choose_classes(present, classes, self.settings_type.usual_classes)
        return train_erp(self.model_type, recordings, settings, pair, progress)

    def make_estimator(
        self,
        settings: ErpSettings,
        protocol: ParadigmProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> Any:
        return make_estimator(settings, ch_names, sfreq)

    def online_decoder(self, model: ErpModel, layout: EegLayout) -> OnlineDecoder:
        return (LearningFlashDecoder if model.learns else FlashDecoder)(model, layout)

    def without_calibration(
        self,
        settings: ErpSettings,
        protocol: ParadigmProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> ErpModel:
        return learning_model(settings, ch_names, sfreq)

    def going_on_from(self, start: ErpModel, protocol: ParadigmProtocol) -> ErpModel:
        """Only a speller's selections can teach a decoder."""
        return learning_from(start) if protocol.can_skip_calibration else start

    def fit_unsupervised(
        self,
        recordings: Sequence[Recording],
        settings: ErpSettings,
        ch_names: Sequence[str],
        progress: Progress,
    ) -> UnsupervisedRun:
        return fit_unsupervised(recordings, settings, ch_names, progress)

    def calibration_monitor(
        self, settings: ErpSettings, layout: EegLayout, earlier: Sequence[Recording]
    ) -> SufficiencyMonitor:
        return SufficiencyMonitor(settings, layout, earlier)

    def evaluation_rows(self, result: Mapping[str, Any]) -> dict[str, str]:
        rows = stopping_rows(result["stopping"]) if "stopping" in result else {}
        shares = result["recognition"].items()
        rows["Recognised"] = ", ".join(f"{p:.0%} of {name}" for name, p in shares if p is not None)
        if "correct_by_repetition" in result:
            counts = " ".join(map(str, result["correct_by_repetition"]))
            rows["Targets"] = listed_symbols(result["targets"])
            rows["Selected"] = listed_symbols(result["selected"])
            rows["Right by repetition"] = f"{counts} (of {result['n_selections']})"
        return rows

    def charts(self, model: ErpModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        yield from evoked_charts(model, recordings)
        curve = list(enumerate(model.diagnostics.expected_accuracy, 1))
        if model.diagnostics.held_out:
            yield from accuracy_chart(curve, "Repetitions")
