"""A person's error potentials, for a participant who is resampled from their recordings."""

from collections.abc import Iterator
from typing import Any

from psybci.core.events import CORRECT, ERROR, Marker
from psybci.paradigms.p300.likeness import ErpLikeness


class ErrpLikeness(ErpLikeness):
    """Any feedback evokes a response, and an error is the rare one."""

    @staticmethod
    def name_kernels(marker: Marker) -> list[str]:
        label = str(marker.data.get("trial_type", "")).casefold()
        if label in (ERROR, "wrong-key"):
            return ["any", "rare"]
        return ["any"] if label == CORRECT else []

    def list_unknowns(self, protocol: Any) -> Iterator[str]:
        # Feedback has no steady pace to compare.
        return iter(())
