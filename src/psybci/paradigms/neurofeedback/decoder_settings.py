"""The `decoder` section for neurofeedback."""

from typing import ClassVar, Literal

from pydantic import Field

from psybci.core.settings import setting
from psybci.paradigms.regression.decoder_settings import ContinuousSettings


class BaselineSettings(ContinuousSettings):
    names: ClassVar[tuple[str, ...]] = ("band-level",)

    name: str = "band-level"
    band: tuple[float, float] = (1.0, 45.0)
    window: tuple[float, float] = (-1.0, 0.0)
    rate: float = Field(default=125.0, ge=1, le=1500)
    spatial: Literal["none", "car", "bipolar", "small-laplacian", "large-laplacian"] = "none"
    sites: tuple[str, ...] = ("Pz",)
    bands: tuple[tuple[float, float], ...] = Field(default=((8, 12),), min_length=1, max_length=50)
    share: float = setting(
        0.6,
        "The threshold is set so that the baseline recording passes it for this share of the time.",
        gt=0,
        lt=1,
    )
    direction: Literal["up", "down"] = setting("up", "Whether more power or less is rewarded.")
