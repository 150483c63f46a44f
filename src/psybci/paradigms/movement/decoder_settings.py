"""The `decoder` section for movement-related potentials."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from psybci.core.events import Marker
from psybci.core.settings import setting
from psybci.paradigms.imagery.decoder_settings import ImagerySettings


class MrpSettings(ImagerySettings):
    """The `decoder` section for movement-related potentials.

    An epoch is the whole `window` around a movement's onset.
    """

    family: ClassVar[str] = "mrp"
    names: ClassVar[tuple[str, ...]] = ("means-csp", "means-lda")
    usual_decoders = names
    online_keys = ("step_s",)

    name: str = "means-csp"
    band: tuple[float, float] = (0.02, 40.0)
    window: tuple[float, float] = (-0.5, 0.0)
    spatial: Literal["none", "car", "bipolar", "small-laplacian", "large-laplacian"] = "none"
    rest_gap_s: float = setting(
        1.0,
        "If there are no rest events, EEG that is this far from any movement counts as rest.",
        gt=0,
        le=30,
    )

    @classmethod
    def resembles(cls, markers: Sequence[Marker]) -> tuple[float, list[str]]:
        """Recognise no file, since nothing in its events tells a key press from a cue."""
        return 0.0, []

    @model_validator(mode="after")
    def _is_locked_to_the_onset(self) -> Self:
        if self.segment_s or self.online_s or self.average_s or self.pick != "all":
            raise ValueError(
                "a movement's potential is locked to its onset, so segment_s, online_s and "
                "average_s must be 0, and pick must be all"
            )
        return self
