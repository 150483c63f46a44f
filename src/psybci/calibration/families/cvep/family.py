"""The family of responses to coded flicker (c-VEP)."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.base.checkpoints import stopping_rows
from psybci.calibration.base.family import AccuracyPoint, Family, UnsupervisedRun
from psybci.calibration.base.figures import accuracy_chart
from psybci.calibration.base.online import OnlineDecoder
from psybci.calibration.epochs.trials import cut_trials
from psybci.calibration.families.cvep.figures import response_charts
from psybci.calibration.families.cvep.keys import (
    CODED,
    Code,
    as_trials,
    cvep_epoching,
    designs_of,
    find_keys,
    shortest_trial_s,
)
from psybci.calibration.families.cvep.model import CvepDiagnostics, CvepModel
from psybci.calibration.families.cvep.online import CodeDecoder
from psybci.calibration.families.cvep.settings import CvepSettings
from psybci.calibration.families.cvep.training import (
    LEARNING_TRUST,
    check_each_key,
    learning_model,
    make_estimator,
    train_cvep,
)
from psybci.data.recording import Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.cvep import DECODERS
from psybci.decoding.cvep.learning import CodeLearner
from psybci.decoding.cvep.reconvolution import Reconvolution
from psybci.decoding.external import External
from psybci.errors import PsybciError
from psybci.paradigms.framework.settings import ParadigmProtocol
from psybci.paradigms.vep.cvep.codes import make_codes
from psybci.paradigms.vep.cvep.settings import CvepProtocol
from psybci.progress import Progress, silent
from psybci.viz.charts import Chart

if TYPE_CHECKING:
    from psybci.calibration.base.response import Response

LONGEST_DEFAULT_S = 4.2
# Without calibration, a lab model counts as this much of the person's own EEG.
LAB_S = 3.0


class CvepFamily(Family[CvepSettings, CvepModel]):
    """The family of code-modulated visual evoked potentials."""

    settings_type = CvepSettings
    model_type = CvepModel
    decoders = DECODERS
    pools = True

    def make_response(self) -> "Response":
        from psybci.calibration.families.cvep.response import FlashResponse

        return FlashResponse()

    def trace_accuracy(
        self, recordings: Iterable[Recording], settings: CvepSettings
    ) -> list[AccuracyPoint]:
        model = self.train(list(recordings), settings, (), silent)
        return model.diagnostics.list_accuracies(model.decoder)

    def train(
        self,
        recordings: Sequence[Recording],
        settings: CvepSettings,
        classes: Sequence[str],
        progress: Progress,
    ) -> CvepModel:
        if classes:
            raise PsybciError("A c-VEP model serves any code, so it takes no --classes.")
        return train_cvep(recordings, settings, progress)

    def make_estimator(
        self,
        settings: CvepSettings,
        protocol: ParadigmProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> Any:
        estimator = make_estimator(settings, ch_names, sfreq)
        if isinstance(estimator, External) and isinstance(protocol, CvepProtocol):
            check_each_key(
                settings.name, [protocol.calibration.trials // len(protocol.matrix.symbols)]
            )
        return estimator

    def online_decoder(self, model: CvepModel, layout: EegLayout) -> OnlineDecoder:
        return CodeDecoder(model, layout)

    def check_settings(
        self,
        settings: CvepSettings,
        protocol: ParadigmProtocol,
        ch_names: Sequence[str],
        sfreq: float,
    ) -> None:
        cvep_epoching(settings, sfreq)

    def without_calibration(
        self, settings: CvepSettings, protocol: CvepProtocol, ch_names: Sequence[str], sfreq: float
    ) -> CvepModel:
        symbols, flicker = protocol.matrix.symbols, protocol.flicker
        codes = (
            Code(bits, flicker.rate_hz)
            for bits in make_codes(flicker.kind, len(symbols), flicker.modulated)
        )
        return learning_model(settings, dict(zip(symbols, codes, strict=True)), ch_names, sfreq)

    def going_on_from(self, start: CvepModel, protocol: ParadigmProtocol) -> CvepModel:
        if not isinstance(start.estimator, Reconvolution):
            return start
        estimator = copy.deepcopy(start.estimator)
        share = min(LAB_S * estimator.sfreq / float(estimator.n_times_), 1)
        estimator.solve(share * estimator.products_, share * float(estimator.n_times_))
        found = CvepDiagnostics(n_keys=len(start.codes), simulated=start.diagnostics.simulated)
        # The lab's own trust allows for a response that is not this person's, which is now learnt.
        checkpoints = tuple(replace(each, slope=LEARNING_TRUST) for each in start.checkpoints)
        fresh = {"estimator": estimator, "learns": True, "checkpoints": checkpoints}
        return start.model_copy(update=fresh | {"diagnostics": found})

    def fit_unsupervised(
        self,
        recordings: Sequence[Recording],
        settings: CvepSettings,
        ch_names: Sequence[str],
        progress: Progress,
    ) -> UnsupervisedRun:
        events, keys = [as_trials(each) for each in recordings], find_keys(recordings)
        model = learning_model(settings, keys, ch_names, recordings[0].sfreq)
        trials = cut_trials(events, ch_names, model.epoching, [CODED], progress)
        learner = CodeLearner(model.estimator)
        design = model.estimator.design
        n_times = trials.epochs.shape[2]
        on_time = designs_of(design, model.codes, n_times)
        chosen: list[str | None] = [None] * len(trials.epochs)
        n_restarts = 0
        for row in np.flatnonzero(usable(trials.epochs)):
            progress("Decoding", row, len(chosen))
            epoch, trial = trials.epochs[row], trials.markers[row]
            designs = (
                designs_of(design, model.codes, n_times, trial) if trial.data["late"] else on_time
            )
            chosen[row] = model.classes[
                learner.ratios(epoch, designs, learner.grams(designs, n_times)).argmax()
            ]
            n_restarts += learner.partial_fit(epoch, designs)
        names = {code.bits: name for name, code in keys.items()}
        learnt = model.model_copy(update={"estimator": learner.estimator})
        return UnsupervisedRun(
            learnt, chosen, [names[m.data["code"]] for m in trials.markers], len(keys), n_restarts
        )

    def default_settings(self, recording: Recording) -> CvepSettings:
        lasted = shortest_trial_s([recording])
        return (
            CvepSettings(window=(0.0, min(lasted, LONGEST_DEFAULT_S))) if lasted else CvepSettings()
        )

    def evaluation_rows(self, result: Mapping[str, Any]) -> dict[str, str]:
        return stopping_rows(result["stopping"])

    def charts(self, model: CvepModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        yield from response_charts(model, recordings)
        if model.diagnostics.held_out:
            yield from accuracy_chart(model.diagnostics.accuracy_by_seconds, "Seconds of flicker")
