"""Code-modulated responses in a group: the response to one flash, fitted to whole codes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from psybci.calibration.responses.base import Averages, Outline, Recipe, Response, Rows
from psybci.calibration.responses.waves import Contrasts, WaveResponse, describe_windows
from psybci.calibration.settings import DecoderSettings
from psybci.core.events import Marker
from psybci.core.recording import Recording
from psybci.decoding.cvep.reconvolution import RESPONSE_S, Regressors
from psybci.paradigms.cvep.model import CODED, as_trials
from psybci.paradigms.cvep.training import FLASHES, fit_flashes


class FlashResponse(WaveResponse):
    title = "code-modulated visual responses"
    takes_classes = False
    adjustable = (*Response.adjustable, "windows")
    script = ""

    def find_trials(
        self, recording: Recording, settings: DecoderSettings, asked: Sequence[str]
    ) -> list[Marker]:
        if not any("code" in marker.data for marker in recording.markers):
            return []
        return [m for m in as_trials(recording).markers if m.data.get("trial_type") == CODED]

    def choose_classes(self, counts: Counter[str]) -> list[str]:
        return [CODED]

    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        durations = [seconds for outline in outlines for seconds in outline.durations] or [1.0]
        seconds = round(float(np.clip(np.median(durations), 0.5, 5)), 2)
        return Recipe(
            filter_hz=(2, 40),
            epoch=(0, seconds),
            reject_uv=300,
            sites=("Oz", "O1", "O2", "POz"),
            windows={"Flash response": (0.05, 0.25)},
        )

    def adjust_recipe(self, recipe: Recipe, given: Mapping[str, Any]) -> Recipe:
        """Take only the lab's windows that lie within a flash's response, and keep the epoch."""
        windows = given.get("windows", {}).items()
        inside = {name: (a, b) for name, (a, b) in windows if a >= 0 and b <= RESPONSE_S}
        return Response.adjust_recipe(self, recipe, {**given, "windows": inside or recipe.windows})

    def average(self, epochs: Any, recipe: Recipe) -> dict[str, Any]:
        trials = [Marker("trial", 0.0, data) for data in epochs.metadata.event]
        flashes = fit_flashes(Regressors(recipe.sfreq, True), epochs.get_data(copy=False), trials)
        return {
            name: mne.EvokedArray(flash.T, epochs.info, nave=len(epochs))
            for name, flash in zip(FLASHES, flashes, strict=True)
        }

    def list_contrasts(self, classes: Sequence[str]) -> Contrasts:
        return {}

    def measure(self, averages: Averages, recipe: Recipe) -> Rows:
        """Add the root mean square, as the response goes both ways and its mean is near 0."""
        rows = super().measure(averages, recipe)
        for row in rows:
            wave = averages.by_class[row["class"]].copy().crop(*recipe.windows[row["window"]])
            row["rms"] = self.scale * float(np.sqrt(np.mean(wave.get_data(row["site"]) ** 2)))
        return rows

    def summarise(self, table: Any, recipe: Recipe) -> dict[str, float]:
        means = table.groupby("window", sort=False)["rms"].mean()
        return {f"{window} (RMS, µV)": float(mean) for window, mean in means.items()}

    def describe(self, recipe: Recipe) -> str:
        return (
            f"The EEG of each trial, up to {recipe.epoch[1]:g} s, was regressed on the moments at "
            f"which the attended key's light went on and off, at delays up to {RESPONSE_S:g} s "
            "(ridge regression). That gave the responses to a short flash of one bit and a long "
            f"one of two. {describe_windows(recipe)} What was tested is the root mean square in "
            "the window, as a mean over the sites and the two flashes."
        )
