"""The settings that every flickering keypad has."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from psybci.core.events import REST
from psybci.core.settings import Paragraphs, Seconds, Section, setting
from psybci.framework.task import ModelInfo
from psybci.paradigms.typing.matrix import Matrix
from psybci.paradigms.typing.protocol import (
    USUAL_ACCURACY,
    ExpectedSelection,
    KeyboardProtocol,
    Shown,
    TypingSettings,
)

CONFIDENCE = 0.99

_LOOK = "Look straight at that key while the keys flicker, and try not to blink."
_UNWELL = "If the flicker makes you feel unwell, close your eyes and say so."


class KeypadMatrix(Matrix):
    switch: str = setting(
        "", "A key that turns the others on and off. Typing starts and ends with them off."
    )

    def roles(self) -> dict[str, str]:
        return super().roles() | {"switch": self.switch}

    def typeable(self) -> list[str]:
        return [symbol for symbol in super().typeable() if symbol != self.switch]


class FlickerTiming(Section):
    cue_s: Shown = setting(
        1.0,
        "The time from the feedback to the next flicker. The wait for a decision is subtracted "
        "from it, but at least half remains.",
    )
    flicker_s: Shown = Field(description="A calibration trial, and the longest online one.")
    feedback_s: Seconds = setting(0.3, "How long the result is shown.")


class FlickerCalibration(Section):
    rest_trials: int = setting(
        0,
        "The number of trials in each block in which the participant looks at a cross.",
        ge=0,
        le=100,
    )
    instructions: Paragraphs = setting(
        (
            f"One key at a time is framed in yellow. {_LOOK}\n\n"
            f"When a cross appears, look at the cross instead.\n\n{_UNWELL}"
        ),
        "The instructions that are shown before the run.",
    )


class FlickerOnline(TypingSettings):
    stopping: Literal["evidence", "agreement", "fixed"] = setting(
        "evidence", "The rule that decides when to stop the flicker and select a key."
    )
    confidence: float = setting(
        CONFIDENCE, "With `evidence`, the probability that a key must reach.", gt=0.5, lt=1
    )
    instructions: Paragraphs = (
        f"Copy the top line. The key to press next is framed in yellow. {_LOOK}\n\n{_UNWELL}"
    )
    free_instructions: Paragraphs = (
        f"Choose your next key. {_LOOK} To press nothing, look away.\n\n{_UNWELL}"
    )


class FlickeringProtocol(KeyboardProtocol):
    flickers: ClassVar[bool] = True

    matrix: KeypadMatrix
    timing: FlickerTiming
    calibration: FlickerCalibration
    online: FlickerOnline

    def expected_selection(self, model_info: ModelInfo) -> ExpectedSelection:
        found, timing = FlickerModelInfo.of(model_info), self.timing
        accuracy, flicker_s = found.accuracy or USUAL_ACCURACY, timing.flicker_s
        if self.online.stopping == "evidence":
            accuracy, flicker_s = found.stopped_accuracy or accuracy, found.stopped_s or flicker_s
        return ExpectedSelection(accuracy, timing.cue_s + flicker_s, timing.feedback_s)

    @abstractmethod
    def count_cued(self) -> int:
        """Return the number of trials in a calibration."""

    def expected_seconds(self, phase: str) -> float:
        timing = self.timing
        if phase == "calibration":
            return self.with_pauses(self.count_cued(), timing.cue_s + timing.flicker_s)
        share = 1 if self.online.stopping == "fixed" else 0.5
        return self.typing_seconds(timing.cue_s + share * timing.flicker_s + timing.feedback_s)

    def for_demo(self) -> Self:
        text = self.online.text
        if not self.menu.pages:
            text = self.matrix.to_text(self.matrix.spell(text)[:8])
        return super().for_demo().changed("online", text=text, idle_s=min(self.online.idle_s, 6))

    @model_validator(mode="after")
    def _rest_is_no_key(self) -> Self:
        if REST in map(str.casefold, self.matrix.symbols):
            raise ValueError(
                f"{REST!r} names the rest trials. Rename that key, and give it a label"
            )
        return self


@dataclass(frozen=True, kw_only=True)
class FlickerModelInfo(ModelInfo):
    """What a flickering keypad is told of its model.

    `accuracy` is on the whole window, and the last two are with stopping on evidence.
    """

    accuracy: float | None = None
    stopped_accuracy: float | None = None
    stopped_s: float | None = None
