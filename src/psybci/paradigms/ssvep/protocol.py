"""The settings of an SSVEP keypad, and what they imply."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from psybci.core.events import Code
from psybci.core.settings import Line, Paragraphs, Seconds, Section, setting
from psybci.framework.task import TaskSpec
from psybci.paradigms.flicker.protocol import (
    FlickerCalibration,
    FlickeringProtocol,
    FlickerModelInfo,
    FlickerOnline,
)
from psybci.paradigms.typing.protocol import KeyboardWords

CLASH_HZ = 0.1
MAINS_MARGIN_HZ = 1.0
MAX_LISTED = 4


class SsvepFlicker(Section):
    """The `flicker` section: frequencies, phases and waveform.

    One frequency a key, in reading order. A screening chooses among more than that.
    """

    frequencies: tuple[Annotated[float, Field(ge=3, le=120)], ...] = Field(
        description="One for each key, in reading order.", max_length=400
    )
    phases_pi: tuple[float, ...] = setting(
        (), "The phase of each key's flicker, in multiples of π."
    )
    waveform: Literal["sine", "square"] = setting("sine", "The waveform of the flicker.")
    continuous: bool = setting(
        False, "The flicker runs on between trials, and is not locked to them."
    )


class SsvepCalibration(FlickerCalibration):
    repetitions: int = setting(
        5, "The number of blocks. Each block has every key as the target once.", ge=0, le=100
    )
    screening_s: Seconds = setting(
        0.0,
        "The length of an eyes-closed screening, which replaces the trials. It picks the usable "
        "frequencies, so you may list more frequencies than keys.",
    )


class SsvepOnline(FlickerOnline):
    step_s: float = setting(
        0.1, "With `agreement`, the time between evaluations of the signal.", ge=0.02, le=5
    )
    threshold: float = setting(
        2.0, "With `agreement`, the score that the leading key must exceed.", gt=0
    )
    agree: int = setting(
        4, "With `agreement`, how many evaluations in a row must agree.", ge=1, le=50
    )
    agree_switch: int = setting(
        6,
        "With `agreement`, how many evaluations in a row must agree on the switch key.",
        ge=1,
        le=50,
    )


class KeypadWords(KeyboardWords):
    close_eyes: Line = setting("Close your eyes", "The title before a screening.")
    close_eyes_detail: Paragraphs = setting(
        "Keep them closed until you are told to open them.", "The text below it."
    )
    open_eyes: Line = setting("Open your eyes", "Shown after a screening.")


class KeypadProtocol(FlickeringProtocol):
    stimulus_keys: ClassVar[tuple[str, ...]] = ("flicker.waveform", "flicker.continuous")

    flicker: SsvepFlicker
    calibration: SsvepCalibration = SsvepCalibration()
    online: SsvepOnline
    words: KeypadWords = KeypadWords()

    def codes(self) -> list[Code]:
        symbols, flicker = self.matrix.symbols, self.flicker
        last = len(flicker.frequencies) - 1
        # Until a screening has chosen among candidates, they are taken at even steps.
        picks = [round(i * last / (len(symbols) - 1)) for i in range(len(symbols))]
        phases = flicker.phases_pi or (0.0,) * len(symbols)
        return [
            Code(symbol, flicker.frequencies[pick], math.pi * phase)
            for symbol, pick, phase in zip(symbols, picks, phases, strict=True)
        ]

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        hz = self.flicker.frequencies
        return (
            f"{len(task.choices)} keys flickered as {self.flicker.waveform} waves at "
            f"{min(hz):g}-{max(hz):g} Hz, for up to {ms['timing.flicker_s']} a trial."
        )

    def count_cued(self) -> int:
        in_block = len(self.matrix.symbols) + self.calibration.rest_trials
        return self.calibration.repetitions * in_block

    def expected_seconds(self, phase: str) -> float:
        screening_s = self.calibration.screening_s if phase == "calibration" else 0
        return super().expected_seconds(phase) + screening_s

    def has_trials(self) -> bool:
        return self.calibration.repetitions > 0

    def warnings(self) -> Iterator[str]:
        return find_clashes(self.flicker.frequencies, self.decoder.mains_hz)

    @model_validator(mode="after")
    def _keys_can_be_told_apart(self) -> Self:
        n_keys, flicker = len(self.matrix.symbols), self.flicker
        screened, n_given = self.calibration.screening_s > 0, len(flicker.frequencies)
        if n_given < n_keys or (n_given > n_keys and not screened):
            raise ValueError(f"flicker.frequencies has {n_given} values for {n_keys} keys")
        if len(flicker.phases_pi) not in (0, n_keys):
            raise ValueError(
                f"flicker.phases_pi has {len(flicker.phases_pi)} values for {n_keys} keys"
            )
        locked = not (flicker.continuous or screened)
        phases = flicker.phases_pi if locked and flicker.phases_pi else (0,) * n_given
        codes = [
            (hz, round(phase % 2, 6)) for hz, phase in zip(flicker.frequencies, phases, strict=True)
        ]
        if twice := [hz for hz, phase in codes if codes.count((hz, phase)) > 1]:
            raise ValueError(
                f"two keys flicker alike, at {twice[0]:g} Hz. Give them different frequencies, "
                "or different phases with flicker.continuous off"
            )
        if self.calibration.repetitions == 1 or screened == bool(self.calibration.repetitions):
            raise ValueError(
                "calibration needs either repetitions of 2 or more, or screening_s with "
                "repetitions = 0. To skip it, use --no-calibration"
            )
        if 0 < self.calibration.screening_s < 5:
            raise ValueError("calibration.screening_s must be at least 5")
        return self


@dataclass(frozen=True)
class SsvepModelInfo(FlickerModelInfo):
    codes: tuple[Code, ...]


def find_clashes(frequencies: Sequence[float], mains_hz: Sequence[float]) -> Iterator[str]:
    """Yield warnings of frequencies whose harmonics fall on another key's, or on the mains."""
    distinct = sorted(set(frequencies))
    clashes = [
        f"{high:g} Hz is harmonic {harmonic} of {low:g} Hz: they may be confused."
        for low, high in permutations(distinct, 2)
        for harmonic in (2, 3)
        if abs(harmonic * low - high) < CLASH_HZ - 1e-9
    ]
    on_mains = [
        f"Harmonic {harmonic} of {frequency:g} Hz falls on {mains:g} Hz mains, "
        "and is filtered out with it."
        for frequency in distinct
        for harmonic in (1, 2, 3)
        for mains in mains_hz
        if abs(harmonic * frequency - mains) < MAINS_MARGIN_HZ
    ]
    for found in (clashes, on_mains):
        if len(found) > MAX_LISTED:
            found = [f"{found[0]} There are {len(found) - 1} more such cases."]
        yield from found
