"""A speller for one yes-or-no signal: the alphabet is halved until a letter is left."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from psybci.core.events import MarkerData
from psybci.core.settings import Line, setting
from psybci.framework.paradigm import Setup
from psybci.framework.scene import (
    CHOSEN,
    CUE,
    MUTED,
    PANEL,
    WHITE,
    Box,
    Color,
    Items,
    Look,
    Scene,
    Text,
    disc,
)
from psybci.paradigms.imagery.protocol import (
    Online,
    TwoWayProtocol,
)
from psybci.paradigms.imagery.task_spec import SteeringSpec
from psybci.paradigms.imagery.trials import TargetTrials
from psybci.paradigms.imagery.workspace import CursorRules, CursorTrajectory, Point
from psybci.paradigms.rest.baseline import RestWords
from psybci.paradigms.typing.matrix import Matrix, TypedLine
from psybci.paradigms.typing.view import KeyboardView


class BinarySpellerOnline(Online):
    text: Annotated[str, Field(max_length=200)] = Field(description="The text to copy.")


class BinarySpellerWords(RestWords):
    select: Line = setting("Take", "The label of the goal that takes the offered letters.")
    reject: Line = setting("Pass", "The label of the goal that rejects the offered letters.")
    back: Line = setting("go back", "The offer to go back a step.")
    delete: Line = setting("delete the last letter", "The offer to delete.")


class BinarySpellerProtocol(TwoWayProtocol):
    matrix: Matrix
    online: BinarySpellerOnline
    words: BinarySpellerWords = BinarySpellerWords()

    def expected_trials(self) -> int:
        # Each halving takes one or two offers, and some go wrong.
        n_letters = len(self.matrix.spell(self.online.text))
        return min(round(2 * n_letters * math.log2(len(self.matrix.symbols))), self.online.trials)

    @classmethod
    def text_key(cls, table: dict[str, Any], phase: str) -> str:
        return "online.text"

    @model_validator(mode="after")
    def _check_text(self) -> Self:
        if not self.matrix.spell(self.online.text):
            raise ValueError("online.text is empty. Give a text to spell")
        return self


_FULL_SCALE = 2.5
_GOAL_Y = {"select": -0.4, "reject": 0.25}
_MIDDLE, _REACH = -0.06, 0.22

Group = tuple[str, ...]


class Tree:
    """The alphabet as a binary tree.

    Offers one half of the group, then the other, then the way back, and so on round. At the top,
    the way back deletes the last letter.
    """

    def __init__(self, symbols: Group, line: TypedLine) -> None:
        self.line = line
        self._path = [symbols]
        self._turn = 0

    @property
    def at_top(self) -> bool:
        return len(self._path) == 1

    @property
    def offer(self) -> Group:
        """The letters on offer, or none for the way back."""
        return (*halve(self._path[-1]), ())[self._turn]

    @property
    def should_select(self) -> bool:
        wanted = self.line.target
        return wanted in self.offer if self.offer else wanted not in self._path[-1]

    def answer(self, selected: bool) -> None:
        if not selected:
            can_go_back = not self.at_top or self.line.typed
            self._turn = (self._turn + 1) % (3 if can_go_back else 2)
            return
        offer, self._turn = self.offer, 0
        if len(offer) > 1:
            self._path.append(offer)
        elif not offer and not self.at_top:
            self._path.pop()
        else:
            self.line.enter(offer[0] if offer else self.line.backspace)
            del self._path[1:]


def halve(group: Group) -> tuple[Group, Group]:
    middle = (len(group) + 1) // 2
    return group[:middle], group[middle:]


def _list_subgroups(group: Group) -> Iterator[Group]:
    for half in halve(group) if len(group) > 1 else ():
        yield half
        yield from _list_subgroups(half)


class BinarySpeller(TargetTrials):
    """The paradigm of a speller for one yes-or-no signal.

    The first class moves the cursor down, which takes what is offered there.
    """

    protocol_type = BinarySpellerProtocol
    own_task = "psybci.replications.halving.task:HalvingTask"
    protocol: BinarySpellerProtocol

    def __init__(self, protocol: BinarySpellerProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        matrix = protocol.matrix
        self._symbols = tuple(matrix.typeable())
        # No key has this name, so deleting can never be mistaken for a letter.
        self._tree = Tree(self._symbols, TypedLine(matrix.spell(protocol.online.text), " "))
        self._view = KeyboardView(matrix, show_goal=True, show_typed=True)
        self._still = self._draw_still()

    def rules(self) -> CursorRules:
        return self.make_timed_rules(gain=1 / _FULL_SCALE, follows=True)

    def online_task(self, **shared: Any) -> SteeringSpec:
        text = self.protocol.matrix.to_text(self._tree.line.goal)
        earlier = self.setup.earlier("feedback")
        before = earlier[-1]["n_correct"] if earlier else 0
        typing = {"text": text, "n_keys": len(self._symbols), "n_correct_before": before}
        return super().online_task(**shared | typing)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        yield from self._view.stimuli_to_preload()
        words = self.protocol.words
        yield from map(self._draw_offer, (words.back, words.delete))
        yield from (
            self._draw_offer(self._spell_out(group)) for group in _list_subgroups(self._symbols)
        )
        yield from (item for item in self._still if isinstance(item, Text))
        yield disc(0, 0)

    def next_target(self) -> str | None:
        return None if self._tree.line.done else self.classes[not self._tree.should_select]

    def conclude(self, target: str, symbol: str | None) -> MarkerData:
        line = self._tree.line
        if symbol is not None:
            self._tree.answer(selected=symbol == self.classes[0])
        self._still = self._draw_still()
        return {"typed": self.protocol.matrix.to_text(line.typed), "n_correct": line.n_correct}

    def draw(self, target: str, position: Point | None, share: float, color: Color = CUE) -> Scene:
        items = (*self._draw_edges(target, color), *self._still)
        if position is None:
            return Scene(items, patch=True)
        return Scene((*items, disc(0, _MIDDLE + _REACH * position[0])))

    def result(self, target: str, flight: CursorTrajectory) -> Scene:
        return Scene((*self._draw_edges(flight.symbol, CHOSEN), *self._still))

    def _draw_still(self) -> Items:
        tree, words = self._tree, self.protocol.words
        offer = self._spell_out(tree.offer) or (words.delete if tree.at_top else words.back)
        return (
            *self._view.rest(tree.line).items,
            *(Box(0, y, 1.04, 0.11, PANEL) for y in _GOAL_Y.values()),
            Box(0, _MIDDLE, 0.2, 0.003, PANEL),
            Text(words.reject, 0, _GOAL_Y["reject"], 0.04, MUTED),
            Text(words.select, 0, _GOAL_Y["select"] + 0.085, 0.03, MUTED),
            self._draw_offer(offer),
        )

    def _draw_edges(self, name: str | None, color: Color) -> Items:
        y = _GOAL_Y["select" if name == self.classes[0] else "reject"]
        return (Box(0, y, 1.052, 0.122, color),) if name else ()

    def _spell_out(self, group: Group) -> str:
        return " ".join(map(self.protocol.matrix.label, group))

    def _draw_offer(self, text: str) -> Text:
        return Text(text, 0, _GOAL_Y["select"], 0.055, WHITE, 0.98, "bold")
