"""The `decoder` section for rhythms and slow potentials."""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar, Literal, Self

from pydantic import Field

from psybci.calibration.settings import (
    SLOW_S,
    DecoderSettings,
    find_frequent_types,
    measure_interval_s,
)
from psybci.core.events import REST, Marker
from psybci.core.settings import setting


class ImagerySettings(DecoderSettings):
    """The `decoder` section for rhythms and slow potentials.

    A length, order or count of 0 means the default: the whole window, or the decoder's own.
    """

    family: ClassVar[str] = "imagery"
    names: ClassVar[tuple[str, ...]] = (
        "auto",
        "csp-lda",
        "fbcsp",
        "tangent",
        "bandpower-lda",
        "aar-lda",
        "ar-network",
        "cpca-aida",
        "cpca-lda",
        "amplitudes",
        "r2-amplitudes",
        "axis-amplitudes",
        "slow-potential",
        "gaussian-prototypes",
    )
    usual_decoders: ClassVar[tuple[str, ...]] = ("auto", "csp-lda", "tangent")
    online_keys: ClassVar[tuple[str, ...]] = ("step_s", "online_s")

    name: str = "auto"
    band: tuple[float, float] = (4.0, 40.0)
    window: tuple[float, float] = (0.5, 3.5)
    rate: float = Field(default=125.0, ge=1, le=1500)
    mains_hz: tuple[float, ...] = setting((50.0, 60.0), "Frequencies to notch out.", max_length=8)
    folds: int = setting(5, "The largest number of cross-validation folds.", ge=2, le=20)
    segment_s: float = setting(
        0.0,
        "The window is cut into segments of this length for training. 0 keeps it whole.",
        ge=0,
        le=10,
    )
    baseline: bool = setting(False, "Subtract the mean of the segment before the trial.")
    spatial: Literal["none", "car", "bipolar", "small-laplacian", "large-laplacian"] = setting(
        "car", "The spatial filter."
    )
    sites: tuple[str, ...] = setting(
        (),
        "The channels from which features are taken. Each may name its reference, as in "
        "`FC3-CP3` or `Cz-A1/A2`.",
    )
    bands: tuple[tuple[float, float], ...] = setting(
        (),
        "The frequency bands of the features, in Hz. Leave it empty for the decoder's default.",
        max_length=200,
    )
    spectrum: Literal["burg", "fft"] = setting("burg", "How `amplitudes` finds the spectrum.")
    order: int = setting(
        0, "The order of the autoregressive model. 0 uses the decoder's default.", ge=0, le=64
    )
    weights: tuple[tuple[float, ...], ...] = setting(
        (), "For `amplitudes`, a row of site weights for each axis."
    )
    screen_band: bool = setting(
        False, "Whether to narrow CSP's band to the frequencies with the best r²."
    )
    n_filters: int = setting(
        0, "The number of CSP filters. 0 uses 6, or 4 for each band of a filter bank.", ge=0, le=32
    )
    n_features: int = setting(
        0, "How many features AIDA keeps. 0 uses the decoder's default.", ge=0, le=20
    )
    n_sites: int = setting(
        0, "How many channels are kept when they are screened by r². 0 keeps 2.", ge=0, le=32
    )
    spacing_hz: float = setting(
        8.0,
        "The least distance between two frequency bins that screening keeps for one channel.",
        ge=0,
        le=100,
    )
    pick: Literal["all", "pair", "against-rest", "axes"] = setting(
        "all", "The tasks to keep: all, the best pair, the best against rest, or one for each axis."
    )
    bayes: Literal["linear", "quadratic"] = setting(
        "linear", "The decision rule after class-wise PCA."
    )
    step_s: float = setting(0.05, "The time from one update to the next.", ge=0.01, le=10)
    online_s: float = setting(
        0.0,
        "The length of EEG that each online update decodes. 0 uses the length of a segment.",
        ge=0,
        le=5,
    )
    average_s: float = setting(
        0.0, "A switch averages its probability over this long.", ge=0, le=30
    )

    @property
    def train_s(self) -> float:
        return self.segment_s or self.window[1] - self.window[0]

    @property
    def update_s(self) -> float:
        """How much of the past each online update looks at."""
        return self.online_s or self.train_s

    @property
    def epoch_window(self) -> tuple[float, float]:
        return 0.0, max(self.train_s, self.update_s)

    def for_lab(self) -> Self:
        # Few weights, in mu and beta alone, as in He and Wu (2020).
        lab = {"name": "csp-lda", "band": (8.0, 30.0)}
        return self.model_copy(update=lab) if self.name == "auto" else self

    def lengths_scored(self) -> tuple[float, ...]:
        return self.train_s, self.update_s

    def decoders_to_compare(self) -> tuple[str, ...]:
        # Only `amplitudes` takes given weights.
        return (self.name,) if self.weights else super().decoders_to_compare()

    @classmethod
    def resembles(cls, markers: Sequence[Marker]) -> tuple[float, list[str]]:
        names = [name for name in find_frequent_types(markers) if name.casefold() != REST]
        # The Graz codes of the hands, the feet and the tongue.
        if len(graz := sorted({*names} & {"769", "770", "771", "772"})) > 1:
            return 0.8, graz
        # A cue may be repeated through its block.
        starts = [b for a, b in pairwise(markers) if a.data["trial_type"] != b.data["trial_type"]]
        blocks = len(starts) < len(markers) / 5 and measure_interval_s(starts, names) > SLOW_S
        slow = len(names) > 1 and (blocks or measure_interval_s(markers, names[:4]) > SLOW_S)
        return (0.5 if slow else 0.0), sorted(names[:4])
