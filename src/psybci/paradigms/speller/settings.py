"""A speller's protocol."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from psybci.paradigms.settings import Paragraphs, Protocol, Seconds, Section
from psybci.paradigms.speller.matrix import Matrix

MAX_REPETITIONS = 100

Repetitions = Annotated[int, Field(ge=1, le=MAX_REPETITIONS)]
Shown = Annotated[float, Field(gt=0, le=60)]
Message = Annotated[str, Field(max_length=1000)]

_COUNT = "Keep your eyes on that key and silently count its flashes. Sit still and blink little."


class Timing(Section):
    flash_s: Shown
    gap_s: Shown
    cue_s: Shown = 1.5
    settle_s: Seconds = 1.0
    feedback_s: Shown = 1.0


class Calibration(Section):
    text: Message
    repetitions: Repetitions = 15
    instructions: Paragraphs = (
        f"One key at a time is marked in yellow.\n\n{_COUNT}\n\n"
        "Nothing is typed yet: the computer is learning your response."
    )


class Online(Section):
    """`intent` is what the participant means to write in free spelling. It is never shown."""

    mode: Literal["copy", "free"] = "copy"
    text: Message = ""
    intent: Message = ""
    correct_errors: bool = True
    repetitions: Repetitions | Literal["auto"] = "auto"
    max_selections: int = Field(default=0, ge=0, le=10_000)
    instructions: Paragraphs = (
        f"Copy the text in the top line. The key to type next is marked in yellow.\n\n{_COUNT}"
    )
    free_instructions: Paragraphs = f"Write what you like. Choose your next key.\n\n{_COUNT}"

    @field_validator("repetitions", mode="before")
    @classmethod
    def _count_or_auto(cls, value: object) -> object:
        word = str(value).lower()
        if word != "auto" and not (word.isdecimal() and 1 <= int(word) <= MAX_REPETITIONS):
            raise ValueError(f"give a count from 1 to {MAX_REPETITIONS}, or auto")
        return word


class SpellerProtocol(Protocol):
    matrix: Matrix
    timing: Timing
    calibration: Calibration
    online: Online

    @classmethod
    def text_key(cls, table: dict[str, Any], phase: str) -> str:
        section = table.get(phase)
        free = isinstance(section, dict) and str(section.get("mode")).lower() == "free"
        return "online.intent" if free else f"{phase}.text"

    def for_simulation(self) -> Self:
        if self.online.mode == "copy" or self.online.intent:
            return self
        online = self.online.model_copy(update={"intent": self.online.text})
        return self.model_copy(update={"online": online})

    def for_demo(self) -> Self:
        word = "YES"
        if not set(word) <= set(self.matrix.symbols):
            word = self.matrix.to_text(self.matrix.spell(self.calibration.text)[:3])
        brief = {"mode": "copy", "text": word, "correct_errors": False, "max_selections": 3}
        online = self.online.model_copy(update=brief)
        return super().for_demo().model_copy(update={"online": online})

    @model_validator(mode="after")
    def _texts_can_be_spelled(self) -> Self:
        texts = {
            "online.text": self.online.text,
            "online.intent": self.online.intent,
            "calibration.text": self.calibration.text,
        }
        needed = ["calibration.text", *["online.text"] * (self.online.mode == "copy")]
        for key, text in texts.items():
            try:
                symbols = self.matrix.spell(text)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from error
            if not symbols and key in needed:
                raise ValueError(f"{key} is empty. Give a text to spell")
        if self.online.mode == "copy" and self.online.correct_errors and not self.matrix.backspace:
            raise ValueError(
                "online.correct_errors needs a backspace key. Name one in matrix.backspace, "
                "or set online.correct_errors=false"
            )
        return self
