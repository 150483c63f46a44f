"""The `decoder` section for evoked potentials."""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar, Literal, Self

from psybci.calibration.settings import DecoderSettings, find_frequent_types, measure_interval_s
from psybci.core.events import CORRECT, ERROR, Marker
from psybci.core.settings import setting


class ErpSettings(DecoderSettings):
    needs_whole_band: ClassVar[bool] = True
    names: ClassVar[tuple[str, ...]] = (
        "ensemble",
        "xdawn-lda",
        "toeplitz-lda",
        "xdawn-tangent",
        "cpca-aida",
        "cpca-lda",
        "gaussian-mixture",
        "hdca",
        "bilinear",
        "self-taught",
    )
    usual_decoders = ("ensemble", "xdawn-lda", "toeplitz-lda")
    usual_classes = ("target", "nontarget")

    folds: int = setting(5, "The largest number of cross-validation folds.", ge=2, le=20)
    bayes: Literal["linear", "quadratic"] = setting(
        "linear", "The decision rule after class-wise PCA."
    )
    rank: int = setting(2, "The rank of the bilinear decoder's weights.", ge=1, le=10)

    n_features: int = setting(1, "How many features AIDA keeps.", ge=1, le=20)
    second_level: Literal["lda", "regression"] = setting(
        "lda", "The classifier that combines the time windows of HDCA."
    )

    def for_lab(self) -> Self:
        # People differ more than trials do, which an estimate of shrinkage cannot see.
        lab = {"name": "toeplitz-lda", "params": {"min_shrinkage": 0.4}}
        return self.model_copy(update=lab) if self.name == "ensemble" else self

    def pace_s(self, markers: Sequence[Marker], classes: Sequence[str]) -> float:
        return measure_interval_s([m for m in markers if "trial_type" in m.data], classes)

    def size_limits(self) -> tuple[int, int]:
        # These two have a covariance of the whole epoch, and one of 10,000 values takes 800 MB.
        return (10_000 if self.name in ("ensemble", "toeplitz-lda") else 100_000), 1000

    @classmethod
    def resembles(cls, markers: Sequence[Marker]) -> tuple[float, list[str]]:
        present = {marker.data["trial_type"].casefold() for marker in markers}
        if present >= {"target", "nontarget"} or present >= {ERROR, CORRECT}:
            return 0.8, []
        names = find_frequent_types(markers)
        order = [m.data["trial_type"] for m in markers if m.data["trial_type"] in names[:2]]
        # Two that take turns are the start and the end of something.
        unordered = sum(a == b for a, b in pairwise(order)) > 0.05 * len(order)
        likeness = 0.4 if len(names) > 1 and unordered else 0.0
        # The rarer of two is the one that evokes the response.
        return likeness, names[1::-1]
