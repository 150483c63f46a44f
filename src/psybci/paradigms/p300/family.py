"""The family of evoked potentials, such as the P300."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.family import (
    AccuracyPoint,
    Family,
    cut_class_epochs,
    draw_accuracy,
)
from psybci.calibration.online import OnlineDecoder
from psybci.calibration.trials import trial_types
from psybci.core.charts import BLUE, GREY, ORANGE, Chart, chart, draw_scalp_maps, panels
from psybci.core.events import format_symbols
from psybci.core.progress import Progress, silent
from psybci.core.recording import Recording
from psybci.decoding.erp import DECODERS
from psybci.framework.protocol import ParadigmProtocol
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.paradigms.p300.model import ErpModel, describe_stopping
from psybci.paradigms.p300.online import (
    FlashDecoder,
    LearningFlashDecoder,
    continue_learning,
    fit_unsupervised,
    make_learning_model,
)
from psybci.paradigms.p300.training import (
    SufficiencyMonitor,
    choose_classes,
    make_estimator,
    train_erp,
)


class ErpFamily(Family[ErpSettings, ErpModel]):
    settings_type = ErpSettings
    model_type: type[ErpModel] = ErpModel
    decoders = DECODERS
    measure = "auc"
    pools = True

    def trace_accuracy(
        self, recordings: Iterable[Recording], settings: ErpSettings
    ) -> list[AccuracyPoint]:
        recordings = list(recordings)
        flashes = [[m for m in each.markers if "symbols" in m.data] for each in recordings]
        n_flashes: list[int] = []
        for own in flashes:
            n_flashes += Counter(marker.data.get("selection") for marker in own).values()
        if len(n_flashes) < 2:
            return []
        if settings.name == "ensemble" and not recordings[0].origin.family:
            # Other programs' files name no decoder, and this one takes a tenth of the time.
            settings = settings.model_copy(update={"name": "toeplitz-lda"})
        found = self.train(recordings, settings, (), silent).diagnostics
        right = found.correct_by_repetition if found.held_out else []
        n_choices = len({symbol for own in flashes for m in own for symbol in m.data["symbols"]})
        flash_s = median(b.time - a.time for own in flashes for a, b in pairwise(own))
        whole_s = flash_s * median(n_flashes)
        points = []
        for count, n_right in enumerate(right, 1):
            seconds, accuracy = whole_s * count / len(right), n_right / found.n_selections
            points.append(AccuracyPoint(settings.name, n_choices, seconds, accuracy, count))
        return points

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
        return make_learning_model(settings, ch_names, sfreq)

    def prepare_lab_model(self, start: ErpModel, protocol: ParadigmProtocol) -> ErpModel:
        # Only a speller's selections can teach a decoder.
        return continue_learning(start) if protocol.can_skip_calibration else start

    fit_unsupervised = staticmethod(fit_unsupervised)

    def calibration_monitor(
        self, settings: ErpSettings, layout: EegLayout, earlier: Sequence[Recording]
    ) -> SufficiencyMonitor:
        return SufficiencyMonitor(settings, layout, earlier)

    def evaluation_rows(self, result: Mapping[str, Any]) -> dict[str, str]:
        rows = describe_stopping(result["stopping"]) if "stopping" in result else {}
        shares = result["recognition"].items()
        rows["Recognised"] = ", ".join(f"{p:.0%} of {name}" for name, p in shares if p is not None)
        if "correct_by_repetition" in result:
            counts = " ".join(map(str, result["correct_by_repetition"]))
            rows["Targets"] = format_symbols(result["targets"])
            rows["Selected"] = format_symbols(result["selected"])
            rows["Right by repetition"] = f"{counts} (of {result['n_selections']})"
        return rows

    def charts(self, model: ErpModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        yield from _plot_responses(model, recordings)
        curve = list(enumerate(model.diagnostics.expected_accuracy, 1))
        if model.diagnostics.held_out:
            yield from draw_accuracy(curve, "Repetitions")


def _plot_responses(model: ErpModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
    # A decoder's high-pass would bend the waves out of their usual shape.
    band = 0.1, model.epoching.band[1]
    window = -0.1, max(model.epoching.window[1], 0.7)
    epoching = replace(model.epoching, band=band, window=window, rate=100)
    groups = cut_class_epochs(model, recordings, epoching)
    if len(groups) < 2:
        return
    (first, evoked), (second, other) = groups.items()
    ms = 1e3 * (-0.1 + (np.arange(evoked.shape[2]) + 0.5) / epoching.binned_rate(model.sfreq))
    for group in groups.values():
        group -= group[..., ms < 0].mean(axis=2, keepdims=True)
    difference = evoked.mean(axis=0) - other.mean(axis=0)
    contrast = np.abs(difference).max(axis=1) / (other.std(axis=(0, 2)) + 1e-9)
    best = np.argsort(-contrast)[:3]

    figure, axes = panels(len(best), sharey=True)
    for ax, channel in zip(axes, best, strict=True):
        for (name, group), color in zip(groups.items(), (ORANGE, BLUE), strict=True):
            mean = group[:, channel].mean(axis=0)
            margin = 1.96 * group[:, channel].std(axis=0) / len(group) ** 0.5
            ax.plot(ms, mean, color=color, label=f"{name} ({len(group)})")
            ax.fill_between(ms, mean - margin, mean + margin, color=color, alpha=0.18, lw=0)
        ax.plot(ms, difference[channel], "k--", lw=1, label=f"{first} minus {second}")
        ax.axhline(0, color=GREY, lw=0.6)
        ax.set(title=model.ch_names[channel], xlabel="ms")
    axes[0].set_ylabel("µV")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    yield chart(
        figure,
        "Evoked potentials",
        f"Means with 95% intervals, at the channels that differ most, from 0.1 to {band[1]:g} Hz. "
        "The filter is causal, and so delays the waves.",
    )
    if len(model.ch_names) >= 5:
        moments = (200, 300, 400, 500, 600)
        maps = np.array([difference[:, np.abs(ms - at) <= 25].mean(axis=1) for at in moments])
        figure = draw_scalp_maps(maps, [f"{at} ms" for at in moments], model.ch_names, "µV")
        yield chart(figure, "Scalp maps", f"The mean of {first} minus that of {second}.")
    if getattr(model.estimator, "patterns_", None) is not None:
        yield _plot_forward_models(model)


def _plot_forward_models(model: ErpModel) -> Chart:
    estimator, patterns = model.estimator, model.estimator.patterns_
    tmin, rate = model.epoching.window[0], model.epoching.binned_rate(model.sfreq)
    if model.decoder == "bilinear":
        peaks = tmin + np.abs(estimator.courses_).argmax(axis=1) / rate
    else:
        edges = tmin + np.linspace(0, estimator.coef_.shape[1] / rate, len(patterns) + 1)
        peaks = (edges[:-1] + edges[1:]) / 2
    patterns = patterns / (np.abs(patterns).max(axis=1, keepdims=True) + 1e-300)
    figure = draw_scalp_maps(patterns, [f"{1e3 * peak:.0f} ms" for peak in peaks], model.ch_names)
    return chart(
        figure,
        "Forward models",
        "What each discriminant component looks like on the scalp, each scaled to its peak.",
    )
