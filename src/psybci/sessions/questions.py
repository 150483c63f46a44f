"""What the operator is asked, and how much they are told in a blind study."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from psybci.analysis.summaries import summarise_calibration
from psybci.calibration.model import Model
from psybci.core.recording import Mismatch
from psybci.errors import PsybciError, log_warnings

GO_ON, COLLECT_MORE, REPEAT, STOP = "go on", "collect more", "discard and repeat", "stop"
Ask = Callable[[str, Sequence[str]], str]
"""Puts a question to the operator. The first of the answers is the one to recommend."""


class Stopped(Exception):
    """Esc or the operator has stopped the visit."""


def go_on(question: str, answers: Sequence[str]) -> str:
    """Answer in place of an operator who is not there."""
    return GO_ON


@dataclass
class Operator:
    """The operator of a visit, who is asked about each mismatch once, however many runs have it.

    `intended` are those that a design brings about, by what they are of. They are only named.
    """

    ask: Ask = go_on
    accepted: list[Mismatch] = field(default_factory=list)
    intended: Collection[str] = ()

    def confirm(self, mismatches: Iterable[Mismatch], ask: Ask | None = None) -> None:
        new = [m for m in dict.fromkeys(mismatches) if m not in self.accepted]
        asked = [m for m in new if self.ask is not go_on and m.what not in self.intended]
        log_warnings(m for m in new if m not in asked)
        if asked and (ask or self.ask)("\n".join(map(str, asked)), (STOP, GO_ON)) != GO_ON:
            raise PsybciError("The mismatch was not accepted, so nothing was shown.")
        self.accepted += new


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
