"""What the operator may learn of a run, which in a blind design must not tell its condition."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from psybci.analysis.summaries import summarise_calibration
from psybci.calibration.model import Model
from psybci.core.recording import Mismatch

# The mismatches that are the same in every condition.
_OF_PERSON_AND_RIG = (
    "The participant",
    "The screen",
    "The refresh rate",
    "The reference",
    "The sampling rate",
    "amplifier.lag_s",
)


@dataclass(frozen=True)
class Disclosure:
    """The operator is told everything."""

    shows_figures: ClassVar[bool] = True
    """Whether scores, diagnostics and warnings about the model are shown."""

    def name_protocol(self, name: str) -> str:
        """Return what a message calls the protocol."""
        return name

    def name_run(self, protocol_name: str) -> str:
        """Return what the run's folder is called after."""
        return protocol_name

    def select_mismatches(self, found: Sequence[Mismatch]) -> Sequence[Mismatch]:
        """Return those to ask about. The run's manifest keeps them all."""
        return found

    def judge_model(self, model: Model) -> str:
        return model.diagnostics.verdict()

    def summarise_model(self, model: Model, stand_in: str) -> str:
        return summarise_calibration(model, stand_in)


@dataclass(frozen=True)
class Blind(Disclosure):
    """The operator knows the condition only by an `alias`, and is told only whether to go on."""

    alias: str = "blind"

    shows_figures = False

    def name_protocol(self, name: str) -> str:
        return "this visit"

    def name_run(self, protocol_name: str) -> str:
        return self.alias

    def select_mismatches(self, found: Sequence[Mismatch]) -> Sequence[Mismatch]:
        return [each for each in found if each.what in _OF_PERSON_AND_RIG]

    def judge_model(self, model: Model) -> str:
        if model.diagnostics.needs_more:
            return "The model is not good enough to go on. Check the cap, and collect more."
        return "The model is good enough to go on."

    def summarise_model(self, model: Model, stand_in: str) -> str:
        return self.judge_model(model)
