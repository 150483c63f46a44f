"""The typing task, whichever brain response makes the selections."""

from collections.abc import Iterator
from typing import Any

from psybci.events import Event
from psybci.paradigms.base import Paradigm, Setup
from psybci.paradigms.interludes import Interludes
from psybci.paradigms.keyboard.line import TypedLine
from psybci.paradigms.keyboard.settings import KeyboardProtocol
from psybci.paradigms.keyboard.view import KeyboardView
from psybci.paradigms.scene import Text

FREE_SELECTIONS = 200


class Keyboard(Paradigm):
    view: KeyboardView

    def __init__(
        self, protocol: KeyboardProtocol, setup: Setup, calibration: list[str], instructions: str
    ) -> None:
        """`calibration` is the keys to cue, and `instructions` the words, in that phase."""
        super().__init__(protocol, setup)
        matrix, online = protocol.matrix, protocol.online
        self.matrix = matrix
        self.mode = online.mode if setup.phase == "online" else "calibration"
        if self.mode == "calibration":
            self.line = TypedLine(calibration)
        elif self.mode == "copy":
            backspace = matrix.backspace if online.correct_errors else ""
            self.line = TypedLine(matrix.spell(online.text), backspace)
            instructions = online.instructions
        else:
            self.line = TypedLine(matrix.spell(online.intent), matrix.backspace, matrix.end)
            instructions = online.free_instructions
        # Errors can pile up faster than they are corrected, so every run has a last selection.
        self.limit = 2 * len(self.line.goal) + 4 if self.line.goal else FREE_SELECTIONS
        if setup.phase == "online" and online.max_selections:
            self.limit = online.max_selections
        self.interludes = Interludes(protocol, instructions, setup.timebase)

    def task(self) -> dict[str, Any]:
        return {
            "mode": self.mode,
            "choices": self.matrix.symbols,
            "text": self.matrix.to_text(self.line.goal) or None,
            "n_planned": len(self.line.goal) or self.limit,
            "corrects_errors": bool(self.line.backspace),
        }

    def looks(self) -> Iterator[Text]:
        yield from self.view.looks()
        yield from self.interludes.looks()

    def cue(self, selection: int, target: str | None) -> Event:
        return Event("cue", {**about(selection, target), "position": self.line.position})

    def feedback(
        self, selection: int, symbol: str | None, target: str | None, frames: int
    ) -> Event:
        """The result of a trial, once `symbol` has been entered."""
        return Event(
            "feedback",
            {
                "selection": selection,
                "symbol": symbol,
                "target": target,
                "typed": self.matrix.to_text(self.line.typed),
                "n_correct": self.line.n_correct if self.line.goal else None,
                "frames": frames,
            },
        )


def about(selection: int, target: str | None) -> dict[str, Any]:
    return {"selection": selection} | ({} if target is None else {"target": target})
