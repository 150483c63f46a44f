"""Movement-related potentials in a group."""

from collections.abc import Sequence
from dataclasses import replace

from psybci.calibration.responses.base import Outline, Recipe
from psybci.calibration.responses.waves import POTENTIAL, WaveResponse


class MovementResponse(WaveResponse):
    title = "movement-related potentials"
    events = (*WaveResponse.events, "press")

    def peaks_downward(self, window: str) -> bool:
        return True

    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        # A file's events may mark the start of the decoder's window, and not the movement.
        first, last = outlines[0].settings.window
        return replace(
            POTENTIAL,
            epoch=(first - 0.5, last + 0.5),
            baseline=(first - 0.5, first - 0.25),
            sites=("C3", "Cz", "C4"),
            windows={"Movement potential": (first, last)},
        )
