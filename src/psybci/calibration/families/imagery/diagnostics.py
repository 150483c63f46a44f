"""What the cross-validation of an imagery model found, and how to tell the operator."""

from psybci.calibration.base.model import Diagnostics

USABLE_KAPPA = 0.4
USABLE_R2 = 0.2


class ImageryDiagnostics(Diagnostics):
    """The cross-validation results of an imagery model.

    `r2` is the screening's, by site and band. `histograms` are a switch's, in tenths.
    """

    accuracies = ("accuracy", "segment_accuracy", "r2_by_axis")

    accuracy: float | None = None
    segment_accuracy: float | None = None
    chance: float
    classes: list[str]
    chosen: str = ""
    r2_by_axis: list[float] = []
    r2_sites: list[str] = []
    r2_bands: list[tuple[float, float]] = []
    r2: list[list[float]] = []
    thresholds: tuple[float, float] | None = None
    histograms: dict[str, list[int]] = {}

    @property
    def is_weak(self) -> bool:
        if self.accuracy is None:
            return False
        if len(self.r2_by_axis) > 1:
            return min(self.r2_by_axis) < USABLE_R2
        return (self.accuracy - self.chance) / (1 - self.chance) < USABLE_KAPPA

    def tested_verdict(self) -> str:
        if self.accuracy is None:
            return "This is a generic model. It adapts to the participant during the run."
        found = f"{self.accuracy:.0%} of held-out trials right, chance {self.chance:.0%}"
        if len(self.r2_by_axis) > 1:
            found = "R2 {:.2f} across and {:.2f} up".format(*self.r2_by_axis)
        if not self.above_chance:
            return (
                f"This model is not shown to beat chance ({found}). Do not rely on it. "
                + self.what_to_check("the participant knows the tasks")
            )
        if self.grade == "weak":
            return f"The model is weak ({found}): collect more data, or allow for practice."
        return f"The model works ({found})."

    def rows(self) -> dict[str, str]:
        rows = {"Classes": ", ".join(self.classes)}
        if self.accuracy is not None:
            held_out = "people" if self.n_people else "trials or blocks"
            rows["Accuracy"] = (
                f"{self.accuracy:.1%} of trials, {self.segment_accuracy:.1%} of single segments "
                f"({self.n_folds} folds of whole {held_out})"
            )
            rows["Trials"] = str(self.n_trials)
        if self.chosen:
            rows["Chosen"] = self.chosen
        if self.thresholds:
            rows["Thresholds"] = "stop under {:.2f}, start over {:.2f}".format(*self.thresholds)
        return rows

    def table(self) -> list[str]:
        if self.histograms:
            head = "Probability" + "".join(f"{name:>8.7}" for name in self.histograms)
            counts = enumerate(zip(*self.histograms.values(), strict=True))
            lines = (f"{n / 10:7.1f}-{(n + 1) / 10:.1f}{a:8}{b:8}" for n, (a, b) in counts)
            return [head, *lines]
        best = sorted(
            (
                (max(row), site, row.index(max(row)))
                for site, row in zip(self.r2_sites, self.r2, strict=True)
            ),
            reverse=True,
        )
        lines = (
            "{:9}{:>12}{:6.2f}".format(site, "{:g}-{:g} Hz".format(*self.r2_bands[band]), r2)
            for r2, site, band in best[:5]
        )
        return [f"{'Best site':9}{'Band':>12}{'r2':>6}", *lines] if best else []
