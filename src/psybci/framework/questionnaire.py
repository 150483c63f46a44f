"""Questions for the participant: what each may be, and its page while it is being answered."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from psybci.core.settings import Line, Section, setting
from psybci.framework.protocol import translate_text
from psybci.framework.scene import CUE, MUTED, PANEL, WHITE, Box, Item, Items, Scene, Text

Answer = int | str | None
MAX_TEXT = 500
_LINE, _STEP = 44, 0.027


class Question(Section):
    id: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$", description="Its name in tables.")
    text: Annotated[str, Field(min_length=1, max_length=300, description="What is asked.")]
    kind: Literal["scale", "choice", "text"] = setting("scale", "How the question is answered.")
    min: int = setting(1, "A scale's lowest value.")
    max: int = setting(7, "A scale's highest value.")
    step: int = setting(1, "The distance between a scale's values.", ge=1)
    low: Line = setting("", "The words at a scale's low end.")
    high: Line = setting("", "The words at a scale's high end.")
    choices: tuple[Line, ...] = setting((), "The answers to choose from.", max_length=9)

    @model_validator(mode="before")
    @classmethod
    def _as_typed_in_any_case(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        table = {str(key).lower(): value for key, value in table.items()}
        return ({"kind": "choice"} if table.get("choices") else {}) | table

    @model_validator(mode="after")
    def _can_be_answered(self) -> Self:
        if self.kind == "scale" and not 1 <= (self.max - self.min) // self.step <= 100:
            raise ValueError(f"the scale {self.id} needs 2 to 101 values from min to max")
        if self.kind == "choice" and len(self.choices) < 2:
            raise ValueError(f"the choice {self.id} needs 2 to 9 choices")
        return self

    def values(self) -> Sequence[int | str]:
        return range(self.min, self.max + 1, self.step) if self.kind == "scale" else self.choices

    def in_language(self, language: str) -> Self:
        words: dict[str, Any] = {
            key: translate_text(getattr(self, key), language) for key in ("text", "low", "high")
        }
        return self.model_copy(update=words)


class QuestionPage:
    """A question while it is being answered. Nothing is chosen at first, to suggest no value."""

    def __init__(self, question: Question, title: str, language: str) -> None:
        self._question, self._values = question, question.values()
        self._at: int | None = None
        self._text = ""
        keys = "Enter: done" if question.kind == "text" else "Arrow keys: choose      Enter: done"
        lines = textwrap.wrap(question.text, 54)
        self._items: Items = (
            Text(title, 0, 0.43, 0.03, MUTED),
            *(Text(line, 0, 0.33 - 0.052 * n, 0.04, WHITE) for n, line in enumerate(lines)),
            Text(translate_text(f"{keys}      Tab: skip", language), 0, -0.44, 0.026, MUTED),
        )
        self.done = False

    @property
    def answer(self) -> Answer:
        if self._at is not None:
            return self._values[self._at]
        return self._text.strip() or None

    def reply(self, text: str) -> None:
        """Take an answer that someone gives for the participant. An empty one skips."""
        names = [str(value) for value in self._values]
        self._at = names.index(text) if text in names else None
        self._text = text[:MAX_TEXT] if self._question.kind == "text" else ""
        self.done = not text or self.answer is not None

    def press(self, key: str) -> None:
        last = len(self._values) - 1
        way = {"left": -1, "up": -1, "right": 1, "down": 1}.get(key)
        if key == "tab":
            self.reply("")
        elif key in ("return", "num_enter"):
            self.done = self.answer is not None or self._question.kind == "text"
        elif self._question.kind == "text":
            self._text = self._text[:-1] if key == "backspace" else self._text
        elif way:
            start = last // 2 if self._question.kind == "scale" else 0
            self._at = start if self._at is None else max(0, min(self._at + way, last))

    def write(self, typed: str) -> None:
        if self._question.kind == "text":
            self._text = (self._text + "".join(filter(str.isprintable, typed)))[:MAX_TEXT]

    def scene(self) -> Scene:
        draw = {"scale": self._draw_scale, "choice": self._draw_choices, "text": self._draw_text}
        return Scene((*self._items, *draw[self._question.kind]()))

    def _draw_scale(self) -> Iterator[Item]:
        yield Box(0, -0.1, 1.0, 0.004, MUTED)
        for index in range(len(self._values)):
            x = index / (len(self._values) - 1) - 0.5
            yield Box(x, -0.1, 0.004, 0.03, MUTED)
            if index == self._at:
                yield Box(x, -0.1, 0.018, 0.07, CUE)
                yield Text(str(self.answer), x, -0.02, 0.045, CUE)
        yield Text(self._question.low or str(self._values[0]), -0.5, -0.18, 0.032, WHITE, 0.3)
        yield Text(self._question.high or str(self._values[-1]), 0.5, -0.18, 0.032, WHITE, 0.3)

    def _draw_choices(self) -> Iterator[Item]:
        step = min(0.08, 0.42 / len(self._values))
        for index, choice in enumerate(self._values):
            y = 0.02 - index * step
            yield Box(0, y, 0.9, 0.85 * step, PANEL)
            if index == self._at:
                yield Text(str(choice), 0, y, 0.5 * step, CUE, 0.86, "bold")
            else:
                yield Text(str(choice), 0, y, 0.5 * step, MUTED, 0.86)

    def _draw_text(self) -> Iterator[Item]:
        """Draw letter by letter, so that each is rendered only once."""
        yield Box(0, -0.16, _LINE * _STEP + 0.05, 0.38, PANEL)
        text = f"{self._text}_"
        rows = [text[start : start + _LINE] for start in range(0, len(text), _LINE)][-6:]
        for row, letters in enumerate(rows):
            for column, letter in enumerate(letters):
                x = (column - (_LINE - 1) / 2) * _STEP
                yield Text(letter, x, -0.015 - 0.058 * row, 0.044, WHITE, style="mono")
