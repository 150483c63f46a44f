"""The family of responses to coded flicker (c-VEP)."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.family import UnsupervisedRun, draw_accuracy
from psybci.calibration.online import OnlineDecoder
from psybci.calibration.trials import cut_trials
from psybci.core.charts import GREY, Chart, chart, draw_scalp_maps, panels
from psybci.core.progress import Progress, silent
from psybci.core.recording import Recording
from psybci.decoding.artefacts import usable
from psybci.decoding.cvep import DECODERS
from psybci.decoding.cvep.reconvolution import CodeLearner
from psybci.errors import PsybciError
from psybci.framework.protocol import ParadigmProtocol
from psybci.paradigms.cvep.decoder_settings import CvepSettings
from psybci.paradigms.cvep.model import (
    CODED,
    CvepDiagnostics,
    CvepModel,
    KeyCode,
    as_trials,
    find_keys,
    get_regressors,
    make_cvep_epoching,
    make_designs,
    measure_shortest_trial,
)
from psybci.paradigms.cvep.online import CodeDecoder
from psybci.paradigms.cvep.protocol import CvepProtocol, make_codes
from psybci.paradigms.cvep.training import (
    FLASHES,
    LEARNING_TRUST,
    check_each_key,
    fit_flashes,
    make_estimator,
    make_learning_model,
    train_cvep,
)
from psybci.paradigms.flicker.checkpoints import FlickerFamily, describe_stopping

LONGEST_DEFAULT_S = 4.2
# Without calibration, a lab model counts as this much of the person's own EEG.
LAB_S = 3.0


def draw_responses(model: CvepModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
    """Draw the response to a flash, fitted anew, as the model's own is that of whitened EEG."""
    plain = replace(model.epoching, aligned=False)
    try:
        events = [as_trials(recording) for recording in recordings]
        trials = cut_trials(events, model.ch_names, plain, [CODED], silent, model.sfreq)
    except PsybciError:
        return
    design, rows = get_regressors(model), usable(trials.epochs)
    if not rows.any():
        return
    usable_trials = trials.only(rows)
    flashes = 1e6 * fit_flashes(design, model.clean(usable_trials.epochs), usable_trials.markers)
    best = int(flashes.std(axis=(0, 1)).argmax())
    times = 1e3 * np.arange(design.n_delays) / design.sfreq
    figure, (ax,) = panels(1, 2.3)
    ax.plot(times, flashes[..., best].T, label=FLASHES)
    ax.axhline(0, color=GREY, lw=0.6)
    ax.set(xlabel="ms from the flash", ylabel=f"µV at {model.ch_names[best]}")
    ax.legend()
    yield chart(
        figure,
        "Response to one flash",
        "Fitted to the cued trials. Any code's response is a sum of these.",
    )
    peak = int(np.abs(flashes[1, :, best]).argmax())
    figure = draw_scalp_maps(
        flashes[1, peak][None], [f"{times[peak]:.0f} ms"], model.ch_names, "µV"
    )
    yield chart(figure, "Where it is", "The response to a long flash, at its peak.")


class CvepFamily(FlickerFamily[CvepSettings, CvepModel]):
    settings_type = CvepSettings
    model_type = CvepModel
    decoders = DECODERS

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
        if estimator.learns_by_class and isinstance(protocol, CvepProtocol):
            n_each = protocol.calibration.trials // len(protocol.matrix.symbols)
            check_each_key(settings.name, [n_each])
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
        make_cvep_epoching(settings, sfreq)

    def without_calibration(
        self, settings: CvepSettings, protocol: CvepProtocol, ch_names: Sequence[str], sfreq: float
    ) -> CvepModel:
        symbols, flicker = protocol.matrix.symbols, protocol.flicker
        codes = (
            KeyCode(bits, flicker.rate_hz)
            for bits in make_codes(flicker.kind, len(symbols), flicker.modulated)
        )
        return make_learning_model(
            settings, dict(zip(symbols, codes, strict=True)), ch_names, sfreq
        )

    def prepare_lab_model(self, start: CvepModel, protocol: ParadigmProtocol) -> CvepModel:
        if start.estimator.learns_by_class:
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
        model = make_learning_model(settings, keys, ch_names, recordings[0].sfreq)
        trials = cut_trials(events, ch_names, model.epoching, [CODED], progress)
        learner = CodeLearner(model.estimator)
        design = model.estimator.design
        n_times = trials.epochs.shape[2]
        on_time = make_designs(design, model.codes, n_times)
        chosen: list[str | None] = [None] * len(trials.epochs)
        n_restarts = 0
        for row in np.flatnonzero(usable(trials.epochs)):
            progress("Decoding", row, len(chosen))
            epoch, trial = trials.epochs[row], trials.markers[row]
            designs = on_time
            if trial.data["late"]:
                designs = make_designs(design, model.codes, n_times, trial)
            ratios = learner.ratios(epoch, designs, learner.grams(designs, n_times))
            chosen[row] = model.classes[ratios.argmax()]
            n_restarts += learner.partial_fit(epoch, designs)
        names = {code.bits: name for name, code in keys.items()}
        learnt = model.model_copy(update={"estimator": learner.estimator})
        targets: list[str | None] = [names[marker.data["code"]] for marker in trials.markers]
        return UnsupervisedRun(learnt, chosen, targets, len(keys), n_restarts)

    def default_settings(self, recording: Recording) -> CvepSettings:
        lasted = measure_shortest_trial([recording])
        if not lasted:
            return CvepSettings()
        return CvepSettings(window=(0.0, min(lasted, LONGEST_DEFAULT_S)))

    def evaluation_rows(self, result: Mapping[str, Any]) -> dict[str, str]:
        return describe_stopping(result["stopping"])

    def charts(self, model: CvepModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        yield from draw_responses(model, recordings)
        if model.diagnostics.held_out:
            yield from draw_accuracy(model.diagnostics.accuracy_by_seconds, "Seconds of flicker")
