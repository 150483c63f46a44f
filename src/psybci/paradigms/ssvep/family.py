"""The family of steady-state responses to flicker."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import signal

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.family import cut_class_epochs, draw_accuracy
from psybci.calibration.online import OnlineDecoder
from psybci.core.charts import ORANGE, Chart, chart, panels
from psybci.core.progress import Progress
from psybci.core.recording import Recording
from psybci.decoding.ssvep import DECODERS
from psybci.errors import PsybciError
from psybci.framework.protocol import ParadigmProtocol
from psybci.paradigms.flicker.checkpoints import FlickerFamily, describe_stopping
from psybci.paradigms.ssvep.decoder_settings import SsvepSettings
from psybci.paradigms.ssvep.model import LATENCY_S, SsvepModel, find_codes, make_ssvep_epoching
from psybci.paradigms.ssvep.online import FlickerDecoder
from psybci.paradigms.ssvep.training import (
    make_estimator,
    make_untrained_estimator,
    make_untrained_model,
    screen,
    train_ssvep,
)

LONGEST_DEFAULT_S = 4.0


def draw_spectra(model: SsvepModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
    groups = cut_class_epochs(model, recordings, model.epoching)
    rate = model.epoching.binned_rate(model.sfreq)
    by_frequency = sorted(model.codes, key=lambda code: code.frequency)
    codes = [code for code in by_frequency if code.symbol in groups]
    if not codes:
        return
    shown = [codes[i] for i in dict.fromkeys(np.linspace(0, len(codes) - 1, 4).round().astype(int))]
    figure, axes = panels(len(shown), 2.3, sharey=True)
    for ax, code in zip(axes, shown, strict=True):
        epochs = groups[code.symbol]
        if code.phase is not None:
            epochs = epochs.mean(axis=0)[None]
        hz, power = signal.periodogram(
            epochs, rate, "hann", 8 * epochs.shape[2], scaling="spectrum"
        )
        kept = (hz >= 4) & (hz <= 50)
        ax.plot(hz[kept], np.sqrt(2 * power.mean(axis=(0, 1)))[kept])
        for harmonic in (h for h in (1, 2, 3) if h * code.frequency < 50):
            ax.axvline(harmonic * code.frequency, color=ORANGE, lw=0.8, ls=":")
        ax.set(title=f"{code.symbol}: {code.frequency:g} Hz", xlabel="Hz")
    axes[0].set_ylabel("µV")
    yield chart(
        figure,
        "Spectra",
        "Amplitude over the channels while looking at each of some keys. Dotted "
        "lines are its harmonics.",
    )


class SsvepFamily(FlickerFamily[SsvepSettings, SsvepModel]):
    settings_type = SsvepSettings
    model_type = SsvepModel
    decoders = DECODERS

    def train(
        self,
        recordings: Sequence[Recording],
        settings: SsvepSettings,
        classes: Sequence[str],
        progress: Progress,
    ) -> SsvepModel:
        if any("candidates" in marker.data for each in recordings for marker in each.markers):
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
        codes = protocol.codes()
        epoching = make_ssvep_epoching(settings, sfreq, [code.frequency for code in codes])
        if not protocol.has_trials():
            make_untrained_estimator(settings, codes, ch_names, epoching.binned_rate(sfreq))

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
        return make_untrained_model(settings, protocol.codes(), ch_names, sfreq, simulated=False)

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
        return rows | describe_stopping(result.get("stopping", {}))

    def charts(self, model: SsvepModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        yield from draw_spectra(model, recordings)
        if model.diagnostics.held_out:
            yield from draw_accuracy(model.diagnostics.accuracy_by_seconds, "Seconds of flicker")
