"""The family for neurofeedback: a band's power against the person's own baseline."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from psybci.calibration.model import Diagnostics
from psybci.calibration.trials import Trials, cut_trials
from psybci.core.charts import BLUE, Chart, chart, panels
from psybci.core.events import Marker
from psybci.core.progress import Progress, silent
from psybci.core.recording import Floats, Recording
from psybci.decoding.artefacts import find_live_channels, usable
from psybci.decoding.continuous import BandLevel
from psybci.paradigms.neurofeedback.decoder_settings import BaselineSettings
from psybci.paradigms.regression.windows import ContinuousFamily, ContinuousModel, spread_times

LEVEL = "level"


class BaselineDiagnostics(Diagnostics):
    """The results of a neurofeedback baseline.

    Nothing is predicted, so nothing is tested against chance.
    """

    accuracies = ()

    measured: str
    share_past: float

    def tested_verdict(self) -> str:
        return (
            f"The baseline is set: {self.measured} was past the threshold for "
            f"{self.share_past:.0%} of it."
        )

    def rows(self) -> dict[str, str]:
        return {"Measured": self.measured, "Windows": str(self.n_trials)}


class BaselineModel(ContinuousModel):
    diagnostics: BaselineDiagnostics

    def score(self, epochs: Floats) -> Floats:
        """Score only windows with live sites: a rebuilt one would reward its neighbours' rhythm."""
        sites = {site.casefold() for site in self.settings.get("sites", ())}
        own = [name.casefold() in sites for name in self.ch_names]
        scores = super().score(epochs)
        scores[~find_live_channels(epochs)[:, own].all(axis=1)] = np.nan
        return scores

    def as_events(self, recording: Recording) -> Recording:
        return _mark_windows([recording], BaselineSettings.model_validate(self.settings))[0]

    def assess(self, trials: Trials, error_rate: float) -> dict[str, Any]:
        levels = self.score(trials.epochs[usable(trials.epochs)])
        return {"share_past": float(np.mean(levels > 0)), "mean_level": float(levels.mean())}


class BaselineFamily(ContinuousFamily[BaselineSettings, BaselineModel]):
    settings_type = BaselineSettings
    model_type = BaselineModel
    decoders = {"band-level": BandLevel}
    measure = "share_past"

    def train(
        self,
        recordings: Sequence[Recording],
        settings: BaselineSettings,
        classes: Sequence[str],
        progress: Progress,
    ) -> BaselineModel:
        found = self.prepared(_mark_windows(recordings, settings), settings, LEVEL, progress)
        estimator = self.estimator(settings, found.model_fields["ch_names"], recordings[0].sfreq)
        levels = estimator.fit(found.trials.epochs).predict(found.trials.epochs)
        bands = " and ".join("{:g}-{:g} Hz".format(*band) for band in settings.bands)
        diagnostics = BaselineDiagnostics(
            measured=f"the power of {bands} at {', '.join(settings.sites) or 'all channels'}",
            share_past=np.mean(levels > 0),
            **found.findings,
        )
        return BaselineModel(
            classes=(LEVEL,), diagnostics=diagnostics, estimator=estimator, **found.model_fields
        )

    def evaluation_rows(self, result: Mapping[str, Any]) -> dict[str, str]:
        return {"Past the threshold": f"{result['share_past']:.0%} of the time"}

    def charts(self, model: BaselineModel, recordings: Sequence[Recording]) -> Iterator[Chart]:
        events = [each for each in map(model.as_events, recordings) if each.markers]
        if not events:
            return
        trials = cut_trials(events, model.ch_names, model.epoching, model.classes, silent)
        levels = model.score(trials.epochs)
        figure, (ax,) = panels(1, 2.1)
        ax.hist(levels[np.isfinite(levels)], 30, color=BLUE)
        ax.axvline(0, color="k", ls="dashed", label="threshold")
        ax.set(xlabel="Level, in standard deviations", ylabel="Windows")
        ax.legend()
        yield chart(figure, "The baseline", "Levels to the right of the threshold are rewarded.")

    def methods(self, model: BaselineModel) -> str:
        (first, last), found = model.epoching.window, model.diagnostics
        return (
            f"The level was the logarithm of {found.measured} over the last {last - first:g} s. "
            f"The threshold was the level that {found.share_past:.0%} of a resting baseline "
            f"passed."
        )


def _mark_windows(recordings: Sequence[Recording], settings: BaselineSettings) -> list[Recording]:
    times = spread_times(recordings, settings.window, settings.step_s)
    marked = []
    for recording, own in zip(recordings, times, strict=True):
        markers = tuple(Marker("event", time, {"trial_type": LEVEL}) for time in own.tolist())
        marked.append(replace(recording, markers=markers))
    return marked
