"""Undo's threshold for one person and protocol, and whether it is worth having."""

from dataclasses import dataclass
from pathlib import Path

from psybci.calibration.model import Model
from psybci.errors import PsybciError
from psybci.framework.task import UndoRule
from psybci.paradigms.errp.model import ErrpModel, choose_threshold, forecast_gain
from psybci.paradigms.typing.protocol import KeyboardProtocol
from psybci.sessions.undoing import Undoer

# From the end of the window to the verdict's arrival at the screen.
LATENCY_S = 0.05


@dataclass(frozen=True)
class UndoModel(Undoer):
    """A model of error potentials, at work on another model's selections."""

    errors: ErrpModel
    protocol: KeyboardProtocol

    model_type = ErrpModel
    how_to_train = (
        "Train one with buttfield2006, or with "
        "`psybci calibrate ONLINE-RUN --classes error,correct`."
    )

    def check(self, path: Path) -> None:
        if self.errors.follows_key_presses:
            raise PsybciError(
                f"{path} finds errors in the person's own key presses, but undo needs a model of "
                "errors in feedback. Train one with buttfield2006."
            )

    def rule(self, model: Model) -> UndoRule:
        given = self.protocol.undo
        expected = self.protocol.expected_selection(model.model_info())
        accuracy = given.accuracy or min(max(expected.accuracy, 0.3), 0.99)
        level = choose_threshold(accuracy, given.miss_cost, given.false_alarm_cost)
        trial_s = expected.choosing_s + expected.feedback_s
        wait_s = max(self.errors.epoching.window[1] + LATENCY_S - expected.feedback_s, 0)
        diagnostics = self.errors.diagnostics
        if diagnostics.n_people:
            forecast = (
                f"Whether undo helps this person is not known: its model is a lab model of "
                f"{diagnostics.n_people} other people. Calibrate it on them to find out."
            )
        else:
            forecast = forecast_gain(
                diagnostics.quantiles, accuracy, level, trial_s, wait_s, given.shown_s
            )
        return UndoRule(level, accuracy, given.action, forecast)
