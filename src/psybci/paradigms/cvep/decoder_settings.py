"""The `decoder` section for coded flicker."""

from collections.abc import Sequence
from typing import ClassVar

from pydantic import Field

from psybci.calibration.settings import DecoderSettings
from psybci.core.events import Marker


class CvepSettings(DecoderSettings):
    """The `decoder` section for coded flicker.

    `window` is what a decision may use. Training uses as much as the trials have.
    """

    names: ClassVar[tuple[str, ...]] = ("reconvolution",)

    name: str = "reconvolution"
    band: tuple[float, float] = (2.0, 90.0)
    window: tuple[float, float] = (0.0, 2.1)
    rate: float = Field(default=240.0, ge=60, le=500)

    @classmethod
    def resembles(cls, markers: Sequence[Marker]) -> tuple[float, list[str]]:
        return float(any("code" in m.data and "frame_rate" in m.data for m in markers)), []
