"""Neurofeedback in a group: the spectrum in blocks of feedback, against that at rest."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from psybci.calibration.responses.base import Outline, Recipe, list_epochs_by_class
from psybci.calibration.responses.spectra import SpectrumResponse, compute_power
from psybci.calibration.settings import DecoderSettings
from psybci.core.events import REST, Marker
from psybci.core.recording import Floats, Recording
from psybci.paradigms.neurofeedback.bar import FEEDBACK
from psybci.paradigms.regression.group_response import join_settings

BLOCK_EPOCH = (0.0, 2.0)


class FeedbackResponse(SpectrumResponse):
    title = "neurofeedback"
    axis_labels = ("Frequency (Hz)", "Power (dB re 1 µV²/Hz)")
    takes_classes = False

    def find_trials(
        self, recording: Recording, settings: DecoderSettings, asked: Sequence[str]
    ) -> list[Marker]:
        cues = (marker.data for marker in recording.markers if marker.name == "cue")
        conditions = {cue.get("selection"): cue.get("condition") for cue in cues}
        if FEEDBACK not in conditions.values():
            # The baseline is at rest too, but is not paired with any feedback.
            return []
        length, windows = BLOCK_EPOCH[1], []
        for block in (marker for marker in recording.markers if marker.name == "trial"):
            name = conditions.get(block.data.get("selection"))
            if name in (FEEDBACK, REST):
                starts = length * np.arange((block.data.get("duration", 0) + 0.1) // length)
                windows += [Marker("event", block.time + s, {"trial_type": name}) for s in starts]
        return windows

    def choose_classes(self, counts: Counter[str]) -> list[str]:
        return [FEEDBACK, REST]

    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        sites, bands = join_settings(outlines)
        return Recipe(
            filter_hz=(1, max(40, *(high for _, high in bands.values()))),
            epoch=BLOCK_EPOCH,
            reject_uv=300,
            sites=sites or ("Pz",),
            windows=bands,
        )

    def average(self, epochs: Any, recipe: Recipe) -> dict[str, Any]:
        return {
            name: (compute_power(own, recipe.filter_hz[1] or math.inf, 0.5).average(), len(own))
            for name, own in list_epochs_by_class(epochs).items()
        }

    def convert(self, values: Floats, freqs: Floats, recipe: Recipe) -> Floats:
        return np.asarray(10 * np.log10(1e12 * values + 1e-30))

    def summarise(self, table: Any, recipe: Recipe) -> dict[str, float]:
        means = table.groupby(["window", "class"])["mean"].mean()
        return {
            f"{window} ({FEEDBACK} − {REST}, dB)": means[window, FEEDBACK] - means[window, REST]
            for window in table["window"].unique()
        }

    def choose_maps(self, maps: Mapping[str, Floats], recipe: Recipe) -> dict[str, Floats]:
        return {
            f"{FEEDBACK} − {REST}\n{band}": maps[f"{FEEDBACK}\n{band}"] - maps[f"{REST}\n{band}"]
            for band in recipe.windows
            if f"{REST}\n{band}" in maps
        }

    def describe(self, recipe: Recipe) -> str:
        return (
            f"The blocks of feedback and of rest were cut into windows of {recipe.epoch[1]:g} s. "
            "Their mean power (Hann taper) was put in dB, and averaged in each band "
            f"({', '.join(recipe.windows)}) and over {', '.join(recipe.sites)}."
        )
