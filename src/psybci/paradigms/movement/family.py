"""The family of the potentials that tell which movement is coming, and when."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from psybci.calibration.family import cut_class_epochs
from psybci.calibration.trials import class_index, list_sliding_onsets, trial_types
from psybci.core.charts import GREY, Chart, chart, panels
from psybci.core.events import REST, Marker
from psybci.core.progress import Progress
from psybci.core.recording import Recording
from psybci.decoding.imagery.covariance import CspLda
from psybci.decoding.imagery.features import MRP_DECODERS
from psybci.paradigms.imagery.family import ControlFamily
from psybci.paradigms.imagery.model import ImageryModel
from psybci.paradigms.imagery.training import train_imagery
from psybci.paradigms.movement.decoder_settings import MrpSettings

REST_STEP_S = 0.25


class MrpModel(ImageryModel):
    """A model of movement-related potentials, whose signal is each class's probability."""

    def as_events(self, recording: Recording) -> Recording:
        settings = MrpSettings.model_validate(self.settings)
        return super().as_events(add_rest_events(recording, self.classes, settings))


class MrpFamily(ControlFamily[MrpSettings, MrpModel]):
    settings_type = MrpSettings
    model_type = MrpModel
    decoders = MRP_DECODERS
    parts = {"csp-lda": CspLda}

    def train(
        self,
        recordings: Sequence[Recording],
        settings: MrpSettings,
        classes: Sequence[str],
        progress: Progress,
    ) -> MrpModel:
        classes = classes or recordings[0].origin.classes
        rested = [add_rest_events(recording, classes, settings) for recording in recordings]
        return MrpModel(**dict(train_imagery(rested, settings, classes, progress, steers=False)))

    def charts(self, model: MrpModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        first, last = model.segmenting.span
        epoching = replace(model.epoching, window=(first - 0.5, last + 0.5))
        groups = cut_class_epochs(model, recordings, epoching)
        if not groups:
            return
        names, filters = model.estimator.derivation(len(model.ch_names))
        means = {name: filters @ group.mean(axis=0) for name, group in groups.items()}
        waves = np.array(list(means.values()))
        rate = epoching.binned_rate(model.sfreq)
        seconds = epoching.window[0] + (np.arange(waves.shape[2]) + 0.5) / rate
        contrast = waves - waves.mean(axis=0) if len(waves) > 1 else waves
        sizes = np.abs(contrast[..., (first <= seconds) & (seconds <= last)]).max(axis=(0, 2))
        sites = np.argsort(-sizes)[:3]
        figure, axes = panels(len(sites), sharey=True)
        for ax, site in zip(axes, sites, strict=True):
            for name, mean in means.items():
                ax.plot(seconds, mean[site], label=f"{name} ({len(groups[name])})")
            ax.axvspan(first, last, color=GREY, alpha=0.12, lw=0)
            ax.set(title=names[site], xlabel="s from the event")
        axes[0].set_ylabel("µV")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=8)
        yield chart(
            figure,
            "Movement potentials",
            "The mean at the sites where it is largest, after the decoder's filter. The decoder "
            "uses the grey span.",
        )


def add_rest_events(
    recording: Recording, classes: Sequence[str], settings: MrpSettings
) -> Recording:
    """Add events of rest between the movements, if that is a class and has none."""
    if class_index(REST, classes) < 0 or class_index(REST, trial_types([recording])) >= 0:
        return recording
    moved = [
        m.time
        for m in recording.markers
        if class_index(str(m.data.get("trial_type")), classes) >= 0
    ]
    edges = np.array([-np.inf, *sorted(moved), np.inf])
    times = list_sliding_onsets(recording, settings.window, REST_STEP_S)
    after = np.searchsorted(edges, times)
    # What follows a movement must have left the window too.
    since_s = times + min(settings.window[0], 0) - edges[after - 1]
    far = np.minimum(since_s, edges[after] - times) >= settings.rest_gap_s
    rests = (Marker("event", float(time), {"trial_type": REST}) for time in times[far])
    markers = sorted((*recording.markers, *rests), key=lambda marker: marker.time)
    return replace(recording, markers=tuple(markers))
