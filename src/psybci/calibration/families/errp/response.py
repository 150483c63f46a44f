"""Error potentials in a group."""

from collections import Counter
from collections.abc import Sequence

from psybci.calibration.base.response import Outline, Recipe
from psybci.calibration.base.waves import WaveResponse
from psybci.data.events import CORRECT, ERROR


class ErrorResponse(WaveResponse):
    """The response to feedback that is wrong."""

    title = "error potentials"

    def choose_classes(self, counts: Counter[str]) -> list[str]:
        return [ERROR, CORRECT]

    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        return Recipe(
            filter_hz=(0.1, 30),
            epoch=(-0.2, 0.8),
            baseline=(-0.2, 0),
            reject_uv=150,
            sites=("Fz", "FCz", "Cz"),
            windows={"Ne": (0.2, 0.35), "Pe": (0.35, 0.5)},
        )
