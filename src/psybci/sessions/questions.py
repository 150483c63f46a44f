"""Questions to the operator."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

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
