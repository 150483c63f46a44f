"""Evoked potentials in a group: the P3 of a rare stimulus."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from psybci.calibration.responses.base import Outline, Recipe
from psybci.calibration.responses.waves import POTENTIAL, WaveResponse
from psybci.paradigms.p300.decoder_settings import ErpSettings

RARE_SHARE = 0.4


class EvokedResponse(WaveResponse):
    title = "evoked potentials"

    def choose_classes(self, counts: Counter[str]) -> list[str]:
        """Return the classes with the one that is expected to evoke more first."""
        if set(ErpSettings.usual_classes) <= set(counts):
            return list(ErpSettings.usual_classes)
        classes = super().choose_classes(counts)
        if len(classes) == 2 and _is_oddball(classes[::-1], counts):
            return classes[::-1]
        return classes

    def suggest_recipe(
        self, outlines: Sequence[Outline], classes: Sequence[Sequence[str]], ch_names: Sequence[str]
    ) -> Recipe:
        counts = sum((outline.counts for outline in outlines), Counter[str]())
        # The same span of another contrast is no P3.
        name = "P3" if all(_is_oddball(own, counts) for own in classes) else "250-500 ms"
        return replace(POTENTIAL, sites=("Fz", "Cz", "Pz"), windows={name: (0.25, 0.5)})


def _is_oddball(classes: Sequence[str], counts: Counter[str]) -> bool:
    """Tell whether the first class is a target, or rare beside the second."""
    if len(classes) < 2:
        return False
    first, second = classes[:2]
    return first == "target" or counts[first] < RARE_SHARE * (counts[first] + counts[second])
