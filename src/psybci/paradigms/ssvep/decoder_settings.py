"""The `decoder` section for flicker."""

from collections.abc import Sequence
from typing import ClassVar

from pydantic import Field

from psybci.calibration.settings import DecoderSettings
from psybci.core.events import Marker
from psybci.core.settings import setting


class SsvepSettings(DecoderSettings):
    """The `decoder` section for SSVEP.

    The band's top is lowered to what the sampling rate allows.
    """

    names: ClassVar[tuple[str, ...]] = ("blend", "cca", "fbcca", "fft", "spectral", "trca", "tdca")
    usual_decoders = ("blend", "fbcca", "trca")

    name: str = "blend"
    band: tuple[float, float] = (4.0, 90.0)
    # The response reaches the scalp about 0.14 s after the light.
    window: tuple[float, float] = (0.14, 1.14)
    rate: float = Field(default=250.0, ge=1, le=1500)
    mains_hz: tuple[float, ...] = setting(
        (50.0, 60.0),
        "The mains frequencies to notch out. Keep only the one that your country uses.",
        max_length=8,
    )

    def size_limits(self) -> tuple[int, int]:
        return 200_000, 2500

    @classmethod
    def resembles(cls, markers: Sequence[Marker]) -> tuple[float, list[str]]:
        return float(any(marker.data.get("frequency") for marker in markers)), []
