"""A speller's protocol."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from psybci.paradigms.keyboard.settings import KeyboardProtocol, Message, Shown, Typing
from psybci.paradigms.settings import Paragraphs, Seconds, Section

MAX_REPETITIONS = 100

Repetitions = Annotated[int, Field(ge=1, le=MAX_REPETITIONS)]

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


class Online(Typing):
    repetitions: Repetitions | Literal["auto"] = "auto"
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


class SpellerProtocol(KeyboardProtocol):
    timing: Timing
    calibration: Calibration
    online: Online

    @classmethod
    def text_key(cls, table: dict[str, Any], phase: str) -> str:
        return "calibration.text" if phase == "calibration" else super().text_key(table, phase)

    def for_demo(self) -> Self:
        word = "YES"
        if not set(word) <= set(self.matrix.symbols):
            word = self.matrix.to_text(self.matrix.spell(self.calibration.text)[:3])
        brief = super().for_demo()
        return brief._with_online(mode="copy", text=word, correct_errors=False, max_selections=3)

    @model_validator(mode="after")
    def _can_be_calibrated(self) -> Self:
        self.check_text("calibration.text", self.calibration.text, needed=True)
        return self
