"""The settings of a P300 speller, and what they imply."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from psybci.core.settings import File, Hertz, ListedTable, Paragraphs, Seconds, Section, setting
from psybci.framework.scene import Ear, Timbre
from psybci.framework.task import ModelInfo, TaskSpec
from psybci.paradigms.p300.flash_groups import Group, count_flashes, list_lines
from psybci.paradigms.typing.protocol import (
    USUAL_ACCURACY,
    ExpectedSelection,
    KeyboardProtocol,
    Message,
    Shown,
    TypingSettings,
)

MAX_REPETITIONS = 100
# A key needs two detections, so at this share it takes about ten repetitions.
MIN_DETECTED = 0.3

Repetitions = Annotated[int, Field(ge=1, le=MAX_REPETITIONS)]

_COUNT = "Keep your eyes on that key and silently count its flashes. Sit still and blink little."

# The height of a capital letter as a share of its font's size, and that as a share of a cell.
CAPITAL, FONT_SHARE = 0.73, 0.54


class Groups(Section):
    kind: Literal[
        "row-column", "single", "random", "frequency", "dictionary", "checkerboard", "posterior"
    ] = setting("row-column", "Which symbols flash together.")
    per_flash: int = setting(
        0, "The number of symbols in a random or posterior group.", ge=0, le=100
    )
    min_gap: int = setting(
        0,
        "The least number of other flashes between two flashes of one symbol. If no group "
        "allows that, the screen stays dark for one flash.",
        ge=0,
        le=20,
    )
    rows_first: bool = setting(
        False, "All the repetitions of the rows come before those of the columns."
    )
    fillers: int = setting(
        0,
        "The number of filler sounds in each repetition. A filler stands for no key.",
        ge=0,
        le=50,
    )


class BeepTrain(ListedTable):
    ear: Ear = Field(description="Where it is heard.")
    period_s: float = Field(description="From one beep to the next.", ge=0.15, le=10)
    common_hz: Hertz = Field(description="The pitch of most beeps.")
    rare_hz: Hertz = Field(description="The pitch of those to count.")


class FlashStimulus(Section):
    look: Literal["intensify", "colour", "enlarge", "picture", "none"] = setting(
        "intensify", "How a key flashes."
    )
    picture: File = setting("", "The file that covers a key, with the look `picture`.")
    sound: bool = setting(False, "Each flash has a sound.")
    sounds: dict[str, File] = setting({}, "A WAV file of up to 10 s for each key.")
    pictures: tuple[File, ...] = setting(
        (),
        "More pictures for `look = picture`. Each flash shows one of them, chosen at random.",
        max_length=50,
    )

    spoken: bool = setting(
        False, "The system's voice says each key, or the number of each row and column."
    )
    tones_hz: dict[str, Hertz] = setting(
        {}, "Each tone's pitch, by its key or number. Others rise from 400 to 1600 Hz."
    )
    ears: dict[str, Ear] = setting({}, "`left` or `right`, for a sound that goes to one ear.")
    timbre: Timbre = setting("sine", "The tones' waveform.")
    filler_hz: Hertz = setting(800.0, "The pitch of the filler sound, which stands for no key.")
    streams: dict[str, BeepTrain] = setting(
        {},
        "For each key a train of beeps, all playing at once: `ear`, `period_s`, `common_hz` and "
        "`rare_hz`. A repetition is a beep of the slowest.",
    )
    rare_share: float = setting(0.2, "The share of a train's beeps that are rare.", gt=0, le=0.4)

    def flash_pictures(self) -> list[str]:
        if self.look != "picture":
            return []
        return [file for file in (self.picture, *self.pictures) if file]


class SpellerTiming(Section):
    flash_s: Shown = Field(description="The length of a flash.")
    gap_s: Shown = Field(description="The dark time to the next flash.")
    cue_s: Shown = setting(1.5, "How long the target is marked.")
    settle_s: Seconds = setting(1.0, "The rest before the first flash.")
    feedback_s: Shown = setting(1.0, "How long the result is shown.")


class SpellerCalibration(Section):
    text: Message = Field(description="The keys to attend to.")
    repetitions: Repetitions = setting(
        15,
        "How many times every group flashes for each target. With posterior groups, a "
        "repetition flashes each symbol twice on average.",
    )
    block_s: Seconds = setting(
        0.0, "Flash for this long for each target, instead of counting `repetitions`."
    )
    pause_s: Seconds = setting(0.0, "An extra rest after each key.")
    stop_early: bool = setting(
        False, "End the calibration once more data no longer improves the model."
    )
    instructions: Paragraphs = setting(
        (
            f"One key at a time is marked in yellow.\n\n{_COUNT}\n\n"
            "Nothing is typed yet: the computer is learning your response."
        ),
        "The instructions that are shown before the run.",
    )


class SpellerOnline(TypingSettings):
    repetitions: Repetitions | Literal["auto"] = setting(
        "auto",
        "The repetitions for each selection, or `auto` for the number that calibration "
        "recommends. With dynamic stopping, it is the maximum.",
    )
    stopping: Literal["fixed", "evidence", "single-trial"] = setting(
        "fixed", "The rule that decides when to stop flashing and select a key."
    )
    confirm: bool = setting(
        False,
        "With `single-trial`, follow up weaker detections, and select a detected key only if "
        "the earlier flashes support it.",
    )
    error_rate: float = setting(
        0.05, "With `evidence`, the share of wrong selections that is accepted.", ge=1e-6, lt=0.5
    )
    idle_error_rate: float = setting(
        0.005,
        "With `evidence`, the accepted chance of stopping early while the participant attends to "
        "no key. A weak model exceeds it, and can also select when the flashes run out.",
        ge=1e-9,
        le=1,
    )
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
    stimulus_keys: ClassVar[tuple[str, ...]] = (
        "timing.flash_s",
        "timing.gap_s",
        "groups.kind",
        "stimulus.look",
        "stimulus.sound",
        "stimulus.spoken",
    )

    groups: Groups = Groups()
    stimulus: FlashStimulus = FlashStimulus()
    timing: SpellerTiming
    calibration: SpellerCalibration
    online: SpellerOnline

    @classmethod
    def text_key(cls, table: dict[str, Any], phase: str) -> str:
        return "calibration.text" if phase == "calibration" else super().text_key(table, phase)

    def stimulus_files(self) -> list[str]:
        stimulus = self.stimulus
        sounds = stimulus.sounds.values() if stimulus.sound else ()
        return [*super().stimulus_files(), *stimulus.flash_pictures(), *sounds]

    def model_warnings(self, model_info: ModelInfo) -> Iterator[str]:
        detected = FlashModelInfo.of(model_info).detected
        least = MIN_DETECTED / (10 if self.online.confirm else 1)
        if self.online.stopping == "single-trial" and detected < least:
            yield (
                "Single-trial decisions will be slow, or never come: only "
                f"{detected:.0%} of the wanted key's flashes were detected. To add up "
                "flashes instead, use --set online.stopping=evidence."
            )

    def fit_key_height(self, across: float, down: float) -> float:
        if self.menu.pages or self.matrix.images:
            return super().fit_key_height(across, down)
        return CAPITAL * FONT_SHARE * min(across, down)

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        ending = {
            "fixed": f"for {dict(task)['repetitions']} repetitions",
            "evidence": f"until one reached a probability of {1 - self.online.error_rate:g}",
            "single-trial": "until a single one was detected",
        }[task.rule["stopping"]]
        return (
            f"{len(task.choices)} keys flashed in {self.groups.kind} groups for "
            f"{ms['timing.flash_s']}, with gaps of {ms['timing.gap_s']}, {ending}. "
            f"{self._describe_flash()}"
        )

    def _describe_flash(self) -> str:
        stimulus = self.stimulus
        names = ", ".join(PurePath(file).name for file in stimulus.flash_pictures())
        has_frames = self.menu.pages or self.matrix.images
        seen = {
            "intensify": "lit its keys' frames" if has_frames else "brightened its keys",
            "colour": "turned its keys green",
            "enlarge": "brightened and enlarged its keys",
            "picture": f"laid a picture ({names}) over its keys",
            "none": "showed nothing",
        }[stimulus.look]
        if not stimulus.sound:
            return f"A flash {seen}."
        heard = f"a {stimulus.timbre} tone"
        if stimulus.sounds or stimulus.spoken:
            heard = "a recorded sound" if stimulus.sounds else "a word in a synthetic voice"
        if stimulus.streams:
            trains = (
                f"{each.ear} every {each.period_s:g} s, at {each.common_hz:g} and "
                f"{each.rare_hz:g} Hz"
                for each in stimulus.streams.values()
            )
            heard += f" of that key's own train ({'; '.join(trains)})"
        if self.groups.fillers:
            heard += f", among {self.groups.fillers} of {stimulus.filler_hz:g} Hz a repetition"
        return f"A flash {seen}, and played {heard}."

    def name_groups(self) -> dict[str, Group]:
        """Return the groups that can have a sound: single keys, or numbered rows and columns."""
        if self.groups.kind == "single":
            return {symbol: (symbol,) for symbol in self.matrix.symbols}
        return {str(n): line for n, line in enumerate(list_lines(self.matrix.grid), 1)}

    def round_s(self) -> float:
        """Return the time of one repetition."""
        if self.stimulus.streams:
            return max(stream.period_s for stream in self.stimulus.streams.values())
        groups = self.groups
        n_flashes = count_flashes(groups.kind, self.matrix.grid, groups.per_flash) + groups.fillers
        return n_flashes * (self.timing.flash_s + self.timing.gap_s)

    @property
    def may_provoke(self) -> bool:
        return self.stimulus.look != "none"

    def expected_seconds(self, phase: str) -> float:
        timing, calibration, online = self.timing, self.calibration, self.online
        round_s = self.round_s()
        still_s = timing.cue_s + timing.settle_s + self.decoder.window[1]
        if phase == "calibration":
            flashing_s = calibration.block_s or calibration.repetitions * round_s
            n_keys = len(self.matrix.spell(calibration.text, any_key=True))
            return self.with_pauses(n_keys, still_s + flashing_s + calibration.pause_s)
        fixed = online.stopping == "fixed" and online.repetitions != "auto"
        count = int(online.repetitions) if fixed else calibration.repetitions / 2
        return self.typing_seconds(still_s + count * round_s + timing.feedback_s)

    def stops_early(self) -> bool:
        return self.calibration.stop_early

    def expected_selection(self, model_info: ModelInfo) -> ExpectedSelection:
        found, online, timing = FlashModelInfo.of(model_info), self.online, self.timing
        curve, recommended = found.accuracy_by_repetition, found.repetitions or 1
        if online.stopping == "evidence":
            accuracy, count = 1 - online.error_rate, recommended / 2
        else:
            count = recommended if online.repetitions == "auto" else online.repetitions
            accuracy = curve[min(count, len(curve)) - 1] if curve else USUAL_ACCURACY
        flashing_s = count * self.round_s()
        return ExpectedSelection(
            accuracy, timing.cue_s + timing.settle_s + flashing_s, timing.feedback_s
        )

    def for_demo(self) -> Self:
        brief = super().for_demo().changed("online", max_selections=3, idle_s=0)
        if self.menu.pages:
            return brief
        word = "YES"
        if not set(word) <= set(self.matrix.symbols):
            word = self.matrix.to_text(self.matrix.spell(self.calibration.text)[:3])
        corrects = bool(self.matrix.completions)
        return brief.changed("online", mode="copy", text=word, correct_errors=corrects)

    @model_validator(mode="after")
    def _can_be_calibrated(self) -> Self:
        self.check_text("calibration.text", self.calibration.text, needed=True)
        return self

    @model_validator(mode="after")
    def _pieces_fit(self) -> Self:
        groups, stimulus, n_keys = self.groups, self.stimulus, len(self.matrix.symbols)
        most = max(n_keys // 2, 1) if groups.kind == "posterior" else math.isqrt(n_keys)
        if groups.per_flash > most:
            raise ValueError(f"groups.per_flash can be {most} at most, to tell {n_keys} keys apart")
        if groups.kind in ("frequency", "dictionary") and not self.lexicon():
            raise ValueError("these groups need language.code or language.corpus")
        if self.online.stopping == "single-trial" and groups.kind == "posterior":
            raise ValueError("single-trial stopping cannot go with posterior groups")
        if stimulus.look == "picture" and not stimulus.flash_pictures():
            raise ValueError("stimulus.look = picture needs a file in stimulus.picture")
        if stimulus.look == "none" and not stimulus.sound:
            raise ValueError("stimulus.look = none needs stimulus.sound")
        return self

    @model_validator(mode="after")
    def _sounds_fit(self) -> Self:
        groups, stimulus, stopping = self.groups, self.stimulus, self.online.stopping
        names, grid = self.name_groups(), self.matrix.grid
        listed = f"{' '.join(names):.60}"
        if stimulus.sound and groups.kind not in ("single", "row-column"):
            raise ValueError("stimulus.sound needs groups.kind = single or row-column")
        if stimulus.sounds and set(stimulus.sounds) != set(names):
            raise ValueError(f"stimulus.sounds needs a file for each of {listed}, or none")
        if {*stimulus.tones_hz, *stimulus.ears} - set(names):
            raise ValueError(f"stimulus.tones_hz and stimulus.ears can name only {listed}")
        if groups.fillers and (not stimulus.sound or stopping == "single-trial"):
            raise ValueError(
                "groups.fillers needs stimulus.sound, and cannot go with single-trial stopping"
            )
        has_lines = groups.kind == "row-column" and min(len(grid), max(map(len, grid))) > 1
        is_counted = stopping == "fixed" and not self.calibration.block_s
        if groups.rows_first and (groups.fillers or not has_lines or not is_counted):
            raise ValueError(
                "groups.rows_first needs row-column groups of several rows and columns, a fixed "
                "count of repetitions, and no fillers"
            )
        if stimulus.streams and (
            set(stimulus.streams) != set(self.matrix.symbols)
            or (groups.kind, stimulus.look, groups.fillers) != ("single", "none", 0)
            or stopping == "single-trial"
        ):
            raise ValueError(
                f"stimulus.streams needs a train for each of {listed}, with single groups, sound, "
                "look = none and no fillers"
            )
        return self


@dataclass(frozen=True)
class FlashModelInfo(ModelInfo):
    """What a speller knows of its model. It `detected` this share of single target flashes."""

    repetitions: int | None
    accuracy_by_repetition: tuple[float, ...]
    detected: float
