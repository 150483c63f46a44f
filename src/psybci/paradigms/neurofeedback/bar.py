"""Neurofeedback: a bar that follows a band's power, in turn with rest. A sham follows another."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import cycle
from pathlib import Path
from statistics import NormalDist
from typing import Self

from pydantic import ValidationInfo, model_validator

from psybci.core.events import REST, Control, MarkerData
from psybci.core.settings import File, Line, Section, setting
from psybci.core.spreadsheets import read_rows
from psybci.errors import PsybciError
from psybci.framework.blocks import BlockParadigm, BlocksProtocol
from psybci.framework.paradigm import Frame, Frames, Setup
from psybci.framework.protocol import Words
from psybci.framework.scene import CROSS, CUE, HIT, MUTED, PANEL, WHITE, Box, Look, Scene, Text
from psybci.framework.task import CuesSpec, TaskSpec

FEEDBACK = "feedback"
FULL_SCALE = 3.0
MAX_SHAM_UPDATES = 20_000
_HEIGHT, _WIDTH, _Y = 0.64, 0.14, -0.04
_TRACK = Box(0, _Y, _WIDTH, _HEIGHT, PANEL)
_THRESHOLD = Box(0, _Y, 1.8 * _WIDTH, 0.005, CUE)


class Feedback(Section):
    sham: bool = setting(
        False, "Give sham feedback: the bar does not follow the participant's own signal."
    )
    sham_from: File = setting(
        "",
        "The control.tsv of another participant's run, for the sham to play. Without it, the "
        "sham is noise.",
    )
    sham_signal: tuple[float, ...] = setting(
        (), "The levels that the sham plays. `sham_from` fills it.", max_length=MAX_SHAM_UPDATES
    )
    smoothing_s: float = setting(
        0.4, "The time over which the bar's movement is smoothed.", gt=0, le=10
    )
    strategy: Line = setting(
        "relax", "The task that markers name, and that a simulated participant does."
    )

    @model_validator(mode="after")
    def _read_sham(self, info: ValidationInfo) -> Self:
        # A stored protocol has the signal already, and opens without the file.
        if not (self.sham_from and info.context):
            return self
        return self.model_copy(update={"sham_signal": _read_levels(Path(self.sham_from))})


class FeedbackWords(Words):
    raise_it: Line = setting(
        "Keep the bar above the line", "The text that is shown during feedback."
    )


class FeedbackProtocol(BlocksProtocol):
    """The protocol of neurofeedback.

    The calibration is the baseline. Online, the blocks come in pairs of rest and feedback.
    """

    feedback: Feedback = Feedback()
    words: FeedbackWords = FeedbackWords()

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        source = "another recording" if self.feedback.sham_signal else "noise"
        sham = f"The feedback was a sham that followed {source}."
        return (
            f"Blocks of {self.online.block_s:g} s of feedback and of rest came in pairs, each in "
            f"a random order. {sham if self.feedback.sham else 'A bar followed the level.'}"
        )

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.online.blocks % 2:
            raise ValueError("online.blocks must be even, for pairs of rest and feedback")
        return self


class FeedbackSpec(TaskSpec):
    kind = "feedback"


class Neurofeedback(BlockParadigm):
    protocol_type = FeedbackProtocol
    family = "baseline"
    protocol: FeedbackProtocol

    def __init__(self, protocol: FeedbackProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._title = Text(protocol.words.raise_it, 0, 0.4, 0.045, WHITE)
        self._sham = self._generate_sham()
        self._level = 0.0
        self._order = [REST] * self.n_blocks
        began = {cue["position"]: cue["condition"] for cue in setup.earlier("cue")}
        for first in range(0, self.n_blocks if self.online else 0, 2):
            leads = began.get(first, setup.rng.choice([REST, FEEDBACK])) == FEEDBACK
            self._order[first if leads else first + 1] = FEEDBACK

    def outputs(self) -> tuple[str, ...]:
        return ("level",)

    def task(self) -> TaskSpec:
        band = self.protocol.decoder.bands[0]
        shared = self.shared_task(self.outputs(), choices=(REST, FEEDBACK), levels={}, band=band)
        return FeedbackSpec(**shared) if self.online else CuesSpec(**shared)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from (*super().stimuli_to_preload(), self._title)

    def about_block(self, number: int) -> MarkerData:
        condition = self._order[number]
        task = self.protocol.feedback.strategy if condition == FEEDBACK else REST
        return {"condition": condition, "task": task}

    def about_update(self, number: int, update: Control) -> MarkerData:
        if self._order[number] == REST:
            return {}
        self._level = next(self._sham) if self.protocol.feedback.sham else update.values[0]
        return {"shown": self._level}

    def block(self, number: int, selection: int) -> Frames[None]:
        while self._order[number] == REST:
            yield Frame(Scene(CROSS))
        self._level = shown = 0.0
        speed = 1 - math.exp(-1 / (self.protocol.feedback.smoothing_s * self.refresh_hz))
        while True:
            height = _HEIGHT * min(max(0.5 + shown / (2 * FULL_SCALE), 0.01), 1)
            bar = Box(0, _Y + (height - _HEIGHT) / 2, _WIDTH, height, HIT if shown > 0 else MUTED)
            yield Frame(Scene((self._title, _TRACK, bar, _THRESHOLD)))
            shown += speed * (self._level - shown)

    def _generate_sham(self) -> Iterator[float]:
        """Yield the recorded levels, or noise that passes the threshold as often as a baseline."""
        decoder, rng = self.protocol.decoder, self.setup.rng.spawn(1)[0]
        yield from cycle(self.protocol.feedback.sham_signal)
        n = max(round((decoder.window[1] - decoder.window[0]) / decoder.step_s), 1)
        recent = deque(rng.standard_normal(n).tolist(), n)
        mean = NormalDist().inv_cdf(decoder.share)
        while True:
            recent.append(rng.standard_normal())
            yield mean + sum(recent) / math.sqrt(n)


def _read_levels(path: Path) -> tuple[float, ...]:
    """Read the levels that a run's participant was shown."""
    levels = []
    for line, row in read_rows(path, "shown"):
        try:
            if "shown" in row:
                levels.append(float(row["shown"].replace(",", ".")))
        except ValueError:
            raise PsybciError(
                f"{path}, line {line}: {row['shown']!r:.40} is not a number."
            ) from None
    if not levels or not all(map(math.isfinite, levels)):
        raise PsybciError(f"{path} needs finite levels in its column `shown`.")
    return tuple(levels[:MAX_SHAM_UPDATES])
