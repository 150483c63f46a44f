"""Error potentials in a group."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from psybci.calibration.responses.base import Outline, Recipe
from psybci.calibration.responses.waves import POTENTIAL, WaveResponse
from psybci.core.events import CORRECT, ERROR


class ErrorResponse(WaveResponse):
    title = "error potentials"

    def choose_classes(self, counts: Counter[str]) -> list[str]:
        return [ERROR, CORRECT]

    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        windows = {"Ne": (0.2, 0.35), "Pe": (0.35, 0.5)}
        return replace(POTENTIAL, sites=("Fz", "FCz", "Cz"), windows=windows)
