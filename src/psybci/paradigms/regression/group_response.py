"""Regression in a group: spectra of windows through the blocks of a run."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from mne.time_frequency import SpectrumArray

from psybci.calibration.responses.base import Outline, Recipe, Span
from psybci.calibration.responses.spectra import SpectrumResponse, compute_power, name_bands
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.trials import list_sliding_onsets
from psybci.core.events import Marker
from psybci.core.recording import Recording
from psybci.decoding.statistics import correlate_columns
from psybci.paradigms.regression.behaviour import add_behaviour, find_usual_names
from psybci.paradigms.regression.decoder_settings import ContinuousSettings, RegressionSettings

WINDOW = "window"
BEHAVIOUR_EPOCH = (-0.5, 0.0)
RHYTHMS = ((8.0, 12.0), (13.0, 30.0), (40.0, 80.0), (80.0, 160.0))


class BehaviourResponse(SpectrumResponse):
    """How much of a recorded behaviour the power at each frequency explains."""

    title = "rhythms that follow behaviour"
    unit = "r²"
    axis_labels = ("Frequency (Hz)", "Adjusted r²")
    min_trials = 20
    needs_every_site = False
    takes_classes = False

    def find_trials(
        self, recording: Recording, settings: DecoderSettings, asked: Sequence[str]
    ) -> list[Marker]:
        assert isinstance(settings, RegressionSettings)
        names = list(asked or settings.behaviour or find_usual_names(recording))
        times = list_sliding_onsets(recording, BEHAVIOUR_EPOCH, -BEHAVIOUR_EPOCH[0])
        return [
            Marker("event", m.time, {**m.data, "trial_type": WINDOW, "choices": names})
            for m in add_behaviour(recording, names, times).markers
        ]

    def choose_classes(self, counts: Counter[str]) -> list[str]:
        return [WINDOW]

    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        # Where a grid's electrodes lie is not known, so all of them count, as for the decoder.
        sites = join_settings(outlines)[0] or tuple(ch_names)
        return Recipe(
            filter_hz=(1, RHYTHMS[-1][1]),
            epoch=BEHAVIOUR_EPOCH,
            # No one limit suits both the scalp and ECoG, and the logarithm tames artefacts.
            reject_uv=math.inf,
            sites=sites,
            windows=name_bands(RHYTHMS),
        )

    def average(self, epochs: Any, recipe: Recipe) -> dict[str, Any]:
        if len(epochs) < self.min_trials:
            return {}
        power = compute_power(epochs, recipe.filter_hz[1] or math.inf, 2.0)
        levels = np.log(power.get_data().reshape(len(epochs), -1) + 1e-300)
        values = np.array([event["values"] for event in epochs.metadata.event])
        found = {}
        for name, own in zip(epochs.metadata.event.iloc[0]["choices"], values.T, strict=True):
            r = np.array(correlate_columns(levels, np.broadcast_to(own[:, None], levels.shape)))
            # Plain r² is higher in a short recording, even with no relation.
            adjusted = 1 - (1 - r**2) * (len(own) - 1) / (len(own) - 2)
            by_channel = adjusted.reshape(len(epochs.ch_names), -1)
            found[name] = SpectrumArray(by_channel, epochs.info, power.freqs), len(epochs)
        return found

    def summarise(self, table: Any, recipe: Recipe) -> dict[str, float]:
        means = table.groupby("window", sort=False)["mean"].mean()
        return {f"{window} (r² with behaviour)": float(mean) for window, mean in means.items()}

    def describe(self, recipe: Recipe) -> str:
        return (
            f"Each recording was cut into windows of {-recipe.epoch[0]:g} s. The logarithm of "
            "their power at each frequency (Hann taper) was correlated with the behaviour at the "
            f"window's end. The adjusted r² was averaged in each band ({', '.join(recipe.windows)})"
            f", over {recipe.name_sites()} and over the behaviours."
        )


def join_settings(outlines: Sequence[Outline]) -> tuple[tuple[str, ...], dict[str, Span]]:
    """Return the sites and the bands of all conditions, so that each is measured in all."""
    settings = [o.settings for o in outlines if isinstance(o.settings, ContinuousSettings)]
    sites = tuple(dict.fromkeys(site for each in settings for site in each.sites))
    return sites, name_bands([band for each in settings for band in each.bands])
