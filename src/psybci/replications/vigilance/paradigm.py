"""A monotonous task, with an index that follows its errors or its load, and can change it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Literal, Self

from pydantic import Field, model_validator

from psybci.core.events import Control, Event, MarkerData
from psybci.core.settings import File, Line, Section, setting
from psybci.framework.appearance import ICON, PictureName
from psybci.framework.blocks import BlockParadigm, BlocksProtocol
from psybci.framework.paradigm import Frame, Frames, Press, Setup
from psybci.framework.scene import (
    CROSS,
    CUE,
    WHITE,
    Device,
    Items,
    Look,
    Picture,
    Scene,
    Sound,
    Text,
)
from psybci.framework.task import CuesSpec, TaskSpec

STATE_S, SHOWN_S, SMOOTHING_S = 0.4, 0.5, 5.0
# How long a simulated participant's lapses last, and how fast they answer.
LAPSE_S, SIMULATED_RT_S = 45.0, 0.45
_ALERT, _ALERT_TONE = Text("!", 0, 0.25, 0.2, CUE), Sound("", 440, 0.3)
_NUMBERS = [Text(str(number), 0, -0.25, 0.08, CUE) for number in range(803, 1000, 17)]


class Prompt(Section):
    text: Line = setting("", "The text that the prompt shows.")
    picture: PictureName = setting("", "A picture's file, or `icon:NAME`.")
    tone_hz: float = setting(
        0.0, "The pitch of the prompt's tone. 0 plays no tone.", ge=0, le=20_000
    )
    spoken: Line = setting("", "Text for the system's voice to say.")
    key: Line = Field(description="The key that answers it.")
    count: int = setting(1, "How often this prompt comes, relative to the others.", ge=1, le=1000)


class VigilanceSettings(Section):
    prompts: tuple[Prompt, ...] = Field(description="What may come.", min_length=1, max_length=200)
    every_s: float = setting(6.0, "The mean time from one prompt to the next.", ge=0.5, le=600)
    answer_s: float = setting(3.0, "The time to answer.", ge=0.5, le=60)
    follows: Literal["errors", "load"] = setting(
        "errors",
        "What the index predicts: the running share of wrong or missed answers, or whether "
        "there is a second task.",
    )
    memory_s: float = setting(
        30.0, "The time constant of the running share of errors.", ge=1, le=600
    )
    load_s: float = setting(60.0, "The length of a stretch with or without load.", ge=1, le=600)
    when_high: Literal["nothing", "relieve", "alert"] = setting(
        "nothing", "Online, a high index stops the prompts, or gives a sign and a tone."
    )
    levels: tuple[float, float] = setting(
        (0.4, 0.6),
        "Two thresholds. The index becomes high above the second, and low again below the first.",
    )
    story: File = setting("", "A sound file that plays from the start of each online block.")
    simulated: bool = setting(False, "Simulate the key presses. A `sim:` source sets this.")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.answer_s >= self.every_s or self.levels[0] > self.levels[1]:
            raise ValueError("answer_s must be under every_s, and the lower level must come first")
        return self


class VigilanceProtocol(BlocksProtocol):
    vigilance: VigilanceSettings

    def needs_keys(self) -> bool:
        return not self.vigilance.simulated

    def for_simulation(self) -> Self:
        return self.changed("vigilance", simulated=True)

    def stimulus_files(self) -> list[str]:
        files = (self.vigilance.story, *(prompt.picture for prompt in self.vigilance.prompts))
        return [file for file in files if file and not file.startswith(ICON)]

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        given = self.vigilance
        what = {
            "errors": f"the error rate (time constant {given.memory_s:g} s)",
            "load": "a second task",
        }
        effect = {
            "relieve": " A high index stopped the prompts.",
            "alert": " A high index gave a cue.",
        }
        return (
            f"A prompt came every {given.every_s:g} s on average, to be answered by a key within "
            f"{given.answer_s:g} s. The index followed {what[given.follows]}."
            f"{effect.get(given.when_high, '')}"
        )


class StateSpec(TaskSpec):
    kind = "state"

    follows: str


class Vigilance(BlockParadigm):
    protocol_type = VigilanceProtocol
    family = "regression"
    protocol: VigilanceProtocol

    def __init__(self, protocol: VigilanceProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._given = given = protocol.vigilance
        self._prompts = [prompt for prompt in given.prompts for _ in range(prompt.count)]
        self._story = Sound(given.story, 0, 0) if given.story and self.online else None
        self._index = self._errors = self._lapse = 0.0
        self._high = False

    def outputs(self) -> tuple[str, ...]:
        return ("state",)

    def task(self) -> TaskSpec:
        shared = self.shared_task(self.outputs(), choices=("low", "high"), levels={}, band=(4, 13))
        if not self.online:
            return CuesSpec(**shared)
        return StateSpec(follows=self._given.follows, **shared)

    def devices(self) -> Sequence[Device]:
        return ("keyboard",) if self.protocol.needs_keys() else ()

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from (*super().stimuli_to_preload(), _ALERT, *_NUMBERS)
        for prompt in self._given.prompts:
            yield from (
                item for item in self._draw_prompt(prompt) if isinstance(item, Text | Picture)
            )
        alert = _ALERT_TONE if self._given.when_high == "alert" else None
        yield from filter(None, (self._story, alert, *map(self._make_sound, self._given.prompts)))

    def about_update(self, number: int, update: Control) -> MarkerData:
        speed = min(self.protocol.decoder.step_s / SMOOTHING_S, 1)
        self._index += speed * (update.values[0] - self._index)
        falls_below, rises_above = self._given.levels
        self._high = self._index > (falls_below if self._high else rises_above)
        return {"high": self._high}

    def block(self, number: int, selection: int) -> Frames[None]:
        given, rng, hz = self._given, self.setup.rng, self.refresh_hz
        n_load, n_answer = round(given.load_s * hz), round(given.answer_s * hz)
        loads = rng.permutation(self.n_frames // n_load + 1) % 2
        keys = {each.key for each in given.prompts}
        due, began = round(hz), 0
        was_high = slips = False
        prompt: Prompt | None = None
        events: list[Event] = []
        for frame in count():
            has_load = given.follows == "load" and loads[frame // n_load] == 1
            sounds = [self._story if frame == 0 else None]
            if not frame % round(STATE_S * hz):
                events += self._mark_state(float(has_load))
            if frame == due:
                gap_s = rng.uniform(0, 2 * (given.every_s - given.answer_s))
                due += n_answer + 1 + round(gap_s * hz)
                if not (self._high and given.when_high == "relieve"):
                    prompt, began = self._prompts[rng.integers(len(self._prompts))], frame
                    slips = rng.random() < 0.03 + 0.8 * self._lapsing
                    events.append(Event("prompt", {"selection": selection, "key": prompt.key}))
                    sounds.append(self._make_sound(prompt))
            shown = self._draw_prompt(prompt) if prompt and frame - began < SHOWN_S * hz else CROSS
            items = list(shown)
            if has_load:
                items.append(_NUMBERS[(number + frame // n_load) % len(_NUMBERS)])
            if self._high and given.when_high == "alert":
                items.append(_ALERT)
                sounds.append(None if was_high else _ALERT_TONE)
            was_high = self._high
            scene = Scene(tuple(items), patch=shown is not CROSS)
            tick = yield Frame(scene, tuple(events), None, tuple((s, 0) for s in sounds if s))
            events = []
            if not prompt:
                continue
            presses = tick.presses(keys, hz)
            if given.simulated and not slips and frame - began == round(SIMULATED_RT_S * hz):
                presses = [Press(prompt.key, tick.time, False)]
            if presses or frame - began >= n_answer:
                right = bool(presses) and presses[0].key == prompt.key
                speed = 1 - math.exp(-given.every_s / given.memory_s)
                self._errors += speed * ((not right) - self._errors)
                data: MarkerData = {"selection": selection, "correct": right}
                if presses:
                    data["rt_s"] = round((frame - began) / hz, 3)
                prompt, events = None, [Event("answered", data)]

    def _mark_state(self, load: float) -> list[Event]:
        """Mark what the index is to follow. A simulated participant's lapses wander meanwhile."""
        follows = self._given.follows
        running = load if follows == "load" else self._errors
        events = [Event("state", {"running": round(running, 4)})]
        if self._given.simulated:
            kept = math.exp(-STATE_S / LAPSE_S)
            self._lapse = kept * self._lapse + math.sqrt(1 - kept**2) * self.setup.rng.normal()
            own = load if follows == "load" else round(self._lapsing, 3)
            events.append(Event("intention", {"state": {follows: own}}))
        return events

    @property
    def _lapsing(self) -> float:
        return 1 / (1 + math.exp(1 - 2 * self._lapse)) if self._given.follows == "errors" else 0.0

    def _draw_prompt(self, prompt: Prompt) -> Items:
        if prompt.picture:
            return (Picture(prompt.picture, 0, 0, 0.3, WHITE),)
        return (Text(prompt.text, 0, 0, 0.1, WHITE),) if prompt.text else CROSS

    def _make_sound(self, prompt: Prompt) -> Sound | None:
        if prompt.spoken:
            return self.protocol.words.spoken(prompt.spoken)
        return Sound("", prompt.tone_hz, 0.3) if prompt.tone_hz else None
