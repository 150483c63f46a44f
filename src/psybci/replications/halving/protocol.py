"""The protocol of the halving speller."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from psybci.core.settings import Line, setting
from psybci.paradigms.imagery.protocol import (
    Online,
    TwoWayProtocol,
)
from psybci.paradigms.rest.baseline import RestWords
from psybci.paradigms.typing.matrix import Matrix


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
