"""What the cross-validation of an ERP model found, and how to tell the operator."""

from typing import Any

from pydantic import model_validator

from psybci.calibration.base.model import SELF_TAUGHT, USABLE_ACCURACY, Diagnostics


class ErpDiagnostics(Diagnostics):
    """The cross-validation results of an ERP model.

    The speller's lists have one entry per repetition count.

    `recognition` and the `quantiles` of the held-out scores have one for each class.
    """

    accuracies = ("auc", "accuracy", "recognition", "expected_accuracy", "correct_by_repetition")

    auc: float | None = None
    classes: tuple[str, str]
    accuracy: float | None = None
    recognition: tuple[float, float] | None = None
    quantiles: list[list[float]] = []
    n_targets: int = 0
    n_selections: int = 0
    expected_accuracy: list[float] = []
    correct_by_repetition: list[int] = []
    repetitions: int | None = None
    stops_by_itself: bool = False

    @model_validator(mode="before")
    @classmethod
    def _expects_what_people_got(cls, values: Any) -> Any:
        """For a lab model, put what the people got in place of the resampled accuracy.

        Resampling tells of more selections by the same people, and nothing of a newcomer, who may
        need every repetition.
        """
        if not (isinstance(values, dict) and values.get("n_people") and values.get("n_selections")):
            return values
        shares = [n / values["n_selections"] for n in values.get("correct_by_repetition", ())]
        return values | {"expected_accuracy": shares, "repetitions": len(shares) or None}

    @property
    def is_weak(self) -> bool:
        if self.repetitions is None:
            return False
        return self.expected_accuracy[self.repetitions - 1] < USABLE_ACCURACY

    def tested_verdict(self) -> str:
        if self.auc is None:
            return SELF_TAUGHT
        area = f"AUC {self.auc:.2f}"
        if not self.above_chance:
            return (
                f"This model is not shown to beat chance ({area}). Do not rely on it. "
                + self.what_to_check("the participant attends to the task")
            )
        if self.repetitions is None:
            return f"The model is better than chance ({area})."
        accuracy = self.expected_accuracy[self.repetitions - 1]
        recommendation = (
            f"Use {self.repetitions} repetitions, for about {accuracy:.0%} right selections."
        )
        if self.stops_by_itself:
            recommendation = "Online, the flashes go on until there is enough evidence."
        if self.grade == "weak":
            return f"The model is weak ({area}): collect more calibration data. {recommendation}"
        return f"The model works ({area}). {recommendation}"

    def rows(self) -> dict[str, str]:
        if self.recognition is None:
            return {}
        held_out = "whole selections" if self.n_selections else "stretches of time"
        if self.n_people:
            held_out = "whole people"
        return {
            "AUC": f"{self.auc:.3f} ({self.n_folds} folds of {held_out}; chance is 0.5)",
            "Trials": f"{self.n_trials}, of which {self.n_targets} should evoke a response",
            "Single trials": f"{self.accuracy:.1%} right, where always answering "
            f"{self.classes[1]} gives {1 - self.n_targets / self.n_trials:.1%}",
            "Recognised": "{0:.0%} of {2} and {1:.0%} of {3} trials, if each is as likely".format(
                *self.recognition, *self.classes
            ),
        }

    def table(self) -> list[str]:
        if self.n_people:
            return self._tabulate_lab()
        lines = ["Repetitions  Expected accuracy  Right when held out"] if self.n_selections else []
        curve = zip(self.expected_accuracy, self.correct_by_repetition, strict=True)
        for count, (expected, right) in enumerate(curve, 1):
            advised = count == self.repetitions and self.above_chance and not self.stops_by_itself
            note = "  <- use this" if advised else ""
            lines.append(
                f"{count:11}  {expected:17.0%}  {f'{right} of {self.n_selections}':>19}{note}"
            )
        return lines

    def _tabulate_lab(self) -> list[str]:
        """Return the right selections at each count, with the lowest and the highest person's."""
        spellers = [person for person in self.by_person if person.correct_by_repetition]
        head = "Repetitions  Right when left out" + "  Lowest person  Highest" * bool(spellers)
        lines = [head] if self.n_selections else []
        for count, right in enumerate(self.correct_by_repetition, 1):
            # Someone who had fewer repetitions keeps their last result.
            shares = [each.correct_by_repetition[:count][-1] / each.n_tested for each in spellers]
            ends = f"  {min(shares):13.0%}  {max(shares):7.0%}" if shares else ""
            lines.append(f"{count:11}  {f'{right} of {self.n_selections}':>19}{ends}")
        return lines
