"""The `decoder` section for regression, and the keys that neurofeedback shares."""

from typing import ClassVar, Literal

from pydantic import Field

from psybci.calibration.settings import DecoderSettings
from psybci.core.settings import setting


class ContinuousSettings(DecoderSettings):
    """The `decoder` section of families that predict numbers.

    `window` is in seconds around the moment that an output tells of.
    """

    online_keys = ("step_s",)
    needs_events = False

    band: tuple[float, float] = (1.0, 200.0)
    window: tuple[float, float] = (-0.5, 0.0)
    rate: float = Field(default=500.0, ge=1, le=1500)
    mains_hz: tuple[float, ...] = setting((50.0, 60.0), "Frequencies to notch out.", max_length=8)
    spatial: Literal["none", "car", "bipolar", "small-laplacian", "large-laplacian"] = setting(
        "car", "The spatial filter."
    )
    sites: tuple[str, ...] = setting(
        (), "The channels at which power is measured. Leave it empty for every channel."
    )
    bands: tuple[tuple[float, float], ...] = setting(
        ((8, 12), (13, 30), (40, 80), (80, 160)),
        "The bands whose power is measured, in Hz.",
        min_length=1,
        max_length=50,
    )
    step_s: float = setting(0.1, "The time from one output to the next.", ge=0.01, le=10)


class RegressionSettings(ContinuousSettings):
    names: ClassVar[tuple[str, ...]] = ("ridge",)
    usual_decoders = names

    name: str = "ridge"
    behaviour: tuple[str, ...] = setting(
        (),
        "What to predict: `x` and `y` of the pointer, or channels or streams by name.",
        max_length=20,
    )
    folds: int = setting(
        5, "The number of cross-validation folds. Each is an unbroken stretch of time.", ge=2, le=20
    )
