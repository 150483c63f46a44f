"""Undo's threshold for one person and protocol, and whether it is worth having."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self, cast

from psybci.calibration.model import Model
from psybci.errors import PsybciError
from psybci.framework.model_info import UndoRule
from psybci.framework.protocol import ParadigmProtocol
from psybci.paradigms.errp import undo_rule as undo
from psybci.paradigms.errp.model import ErrpModel
from psybci.paradigms.typing.protocol import KeyboardProtocol

# From the end of the window to the verdict's arrival at the screen.
LATENCY_S = 0.05


@dataclass(frozen=True)
class UndoModel:
    """A model of error potentials, at work on another model's selections."""

    errors: ErrpModel
    protocol: KeyboardProtocol

    @classmethod
    def checked(cls, errors: Model, path: Path, protocol: ParadigmProtocol) -> Self:
        """Refuse a model, from the file at `path`, that cannot undo this protocol's selections."""
        protocol.check_undo()
        if not isinstance(errors, ErrpModel):
            raise PsybciError(
                f"{path} is not a model of error potentials. Train one with buttfield2006, or with "
                "`psybci calibrate ONLINE-RUN --classes error,correct`."
            )
        if errors.follows_key_presses:
            raise PsybciError(
                f"{path} finds errors in the person's own key presses, but undo needs a model of "
                "errors in feedback. Train one with buttfield2006."
            )
        return cls(errors, cast(KeyboardProtocol, protocol))

    def rule(self, model: Model) -> UndoRule:
        given, expected = self.protocol.undo, self.protocol.expected_selection(model.model_info())
        accuracy = given.accuracy or min(max(expected.accuracy, 0.3), 0.99)
        level = undo.threshold(accuracy, given.miss_cost, given.false_alarm_cost)
        trial_s = expected.choosing_s + expected.feedback_s
        wait_s = max(self.errors.epoching.window[1] + LATENCY_S - expected.feedback_s, 0)
        quantiles = self.errors.diagnostics.quantiles
        forecast = undo.forecast(quantiles, accuracy, level, trial_s, wait_s, given.shown_s)
        if n_people := self.errors.diagnostics.n_people:
            forecast = (
                f"Whether undo helps this person is not known: its model is a lab model of "
                f"{n_people} other people. Calibrate it on them to find out."
            )
        return UndoRule(level, accuracy, given.action, forecast)
