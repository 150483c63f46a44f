"""The family of rhythms and slow potentials that the participant controls at will."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.family import Family, cut_class_epochs
from psybci.calibration.online import OnlineDecoder
from psybci.calibration.trials import class_index
from psybci.core.charts import GREY, Chart, chart, draw_scalp_maps, panels
from psybci.core.events import REST
from psybci.core.progress import Progress
from psybci.core.recording import Mismatch, Recording
from psybci.decoding.imagery import DECODERS
from psybci.decoding.imagery.spatial import make_spatial_filter
from psybci.decoding.imagery.translation import Translation
from psybci.framework.protocol import ParadigmProtocol
from psybci.paradigms.imagery.decoder_settings import ImagerySettings
from psybci.paradigms.imagery.model import ImageryModel
from psybci.paradigms.imagery.online import ControlDecoder
from psybci.paradigms.imagery.protocol import ImageryProtocol
from psybci.paradigms.imagery.training import (
    check_settings,
    make_estimator,
    make_generic_model,
    train_imagery,
)

Settings = TypeVar("Settings", bound=ImagerySettings)
Trained = TypeVar("Trained", bound=ImageryModel)


def _draw_time_courses(model: ImageryModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
    found, estimator, slow = model.diagnostics, model.estimator, model.segmenting.baseline
    names, filters = make_spatial_filter(estimator.spatial, model.ch_names, estimator.sites)
    band, sites = (8.0, 30.0), list(range(len(names)))
    if found.r2:
        r2 = np.array(found.r2)
        low, high = found.r2_bands[int(r2.max(axis=0).argmax())]
        band = (max(low - 2, 1.0), min(high + 2, model.epoching.band[1]))
        sites = np.argsort(-r2.max(axis=1)).tolist()
    window = (-1.0, min(model.segmenting.span[1], 8.0))
    epoching = replace(model.epoching, window=window, band=model.epoching.band if slow else band)
    groups = cut_class_epochs(model, recordings, epoching)
    if not groups:
        return
    rate = epoching.binned_rate(model.sfreq)
    if not found.r2:
        # With no r2 to go by, the sites are those where the classes' power differs most.
        power = np.array(
            [np.log(np.var(filters @ g, axis=2).mean(axis=0) + 1e-30) for g in groups.values()]
        )
        sites = np.argsort(-np.ptp(power, axis=0)).tolist()
    sites, size = sites[:3], round(rate * 0.4)
    figure, axes = panels(len(sites), sharey=True)
    for ax, site in zip(axes, sites, strict=True):
        courses = {
            n: np.mean((filters[site] @ g) ** (1 if slow else 2), axis=0) for n, g in groups.items()
        }
        level = np.mean([course[: round(rate)] for course in courses.values()]) + 1e-12
        for name, course in courses.items():
            change = course - course[: round(rate)].mean() if slow else 100 * (course / level - 1)
            smooth = np.convolve(change, np.ones(size) / size, "valid")
            ax.plot(window[0] + (np.arange(len(smooth)) + size / 2) / rate, smooth, label=name)
        ax.axhline(0, color=GREY, lw=0.6)
        ax.set(title=names[site], xlabel="s from the trial's start")
    axes[0].set_ylabel("µV" if slow else "Change in power, %")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=8)
    caption = "The mean voltage" if slow else f"Power from {band[0]:g} to {band[1]:g} Hz"
    yield chart(
        figure,
        "Slow potentials" if slow else "ERD curves",
        f"{caption}, against the second before the trial.",
    )


def draw_rhythms(model: ImageryModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
    found, estimator = model.diagnostics, model.estimator
    if found.r2:
        r2 = np.array(found.r2)
        rows = np.sort(np.argsort(-r2.max(axis=1))[:24])
        figure, (ax,) = panels(1, 1.2 + 0.14 * len(rows))
        figure.colorbar(ax.imshow(r2[rows], "magma_r", vmin=0, aspect="auto"), label="r²")
        ticks = range(0, len(found.r2_bands), len(found.r2_bands) // 14 + 1)
        ax.set(yticks=range(len(rows)), yticklabels=[found.r2_sites[i] for i in rows], xlabel="Hz")
        ax.set(xticks=ticks, xticklabels=["{:g}-{:g}".format(*found.r2_bands[i]) for i in ticks])
        yield chart(
            figure,
            "r² map",
            "The share of each site's and band's variance that the task explains, in calibration.",
        )
    yield from _draw_time_courses(model, recordings)
    csp: Any = getattr(estimator, "parts_", {}).get("csp-lda", estimator)
    if hasattr(csp, "patterns_"):
        patterns = csp.patterns_[:6] / np.abs(csp.patterns_[:6]).max(axis=1, keepdims=True)
        titles = [f"Pattern {n + 1}" for n in range(len(patterns))]
        figure = draw_scalp_maps(patterns, titles, model.ch_names)
        yield chart(
            figure,
            "CSP patterns",
            "The sources that the filters pick out. They alternate between the classes, "
            "and their signs mean nothing.",
        )
    if found.thresholds:
        figure, (ax,) = panels(1, 2.3)
        for name, counts in found.histograms.items():
            ax.stairs(counts, np.linspace(0, 1, len(counts) + 1), fill=True, alpha=0.55, label=name)
        full_height = ax.get_xaxis_transform()
        ax.vlines(found.thresholds, 0, 1, "k", "dashed", transform=full_height, label="thresholds")
        ax.set(xlabel=f"Averaged probability of {model.classes[1]}", ylabel="Updates")
        ax.legend()
        yield chart(
            figure,
            "Thresholds",
            "The switch turns on above the right line, and off below the left.",
        )


class ControlFamily(Family[Settings, Trained]):
    """The base of families whose models turn sliding windows into a control signal."""

    def make_estimator(
        self, settings: Settings, protocol: ParadigmProtocol, ch_names: Sequence[str], sfreq: float
    ) -> Any:
        return make_estimator(settings, ch_names, sfreq, classes=protocol.trial_types())

    def online_decoder(self, model: Trained, layout: EegLayout) -> OnlineDecoder:
        return ControlDecoder(model, layout)

    def check_settings(
        self, settings: Settings, protocol: ParadigmProtocol, ch_names: Sequence[str], sfreq: float
    ) -> None:
        check_settings(settings, ch_names, sfreq)


class ImageryFamily(ControlFamily[ImagerySettings, ImageryModel]):
    settings_type = ImagerySettings
    model_type = ImageryModel
    decoders = DECODERS
    parts = {"translation": Translation}
    pools = True

    def train(
        self,
        recordings: Sequence[Recording],
        settings: ImagerySettings,
        classes: Sequence[str],
        progress: Progress,
    ) -> ImageryModel:
        return train_imagery(recordings, settings, classes, progress)

    def adapt_to_protocol(
        self, model: ImageryModel, protocol: ParadigmProtocol
    ) -> tuple[ImageryModel, list[Mismatch]]:
        """Put two classes in the protocol's order, since the first is left, down or off."""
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
        return make_generic_model(settings, protocol.classes(), ch_names, sfreq)

    def charts(self, model: ImageryModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        return draw_rhythms(model, recordings)
