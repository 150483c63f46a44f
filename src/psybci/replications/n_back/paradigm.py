"""The n-back task: cued blocks as for any mental task, with letters shown during each."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from psybci.core.events import Event, MarkerData
from psybci.core.settings import Section, setting
from psybci.framework.paradigm import Frame, Frames, Setup, Tick
from psybci.framework.scene import CROSS, Device, Key, Look, Scene
from psybci.framework.screens import show, wait
from psybci.paradigms.erp_tasks.items import (
    Stimulus,
)
from psybci.paradigms.erp_tasks.protocol import Responses, Timing
from psybci.paradigms.erp_tasks.stimulus_list import Presenter
from psybci.paradigms.imagery.cued import Cued
from psybci.paradigms.imagery.protocol import ImageryProtocol
from psybci.paradigms.typing.protocol import Shown


class Letters(Section):
    letters: tuple[Annotated[str, Field(min_length=1, max_length=20)], ...] = setting(
        tuple("BCFHKMQR"), "The letters that can be shown.", min_length=2, max_length=100
    )
    match_share: float = setting(1 / 3, "The share of letters that match.", gt=0, lt=1)
    match_key: Key = setting("left", "The key for a match.", min_length=1)
    other_key: Key = setting("right", "The key for any other letter.", min_length=1)
    intro_s: Shown = setting(3.0, "How long each block names its task before the first letter.")


class NBackProtocol(ImageryProtocol):
    """The protocol of the n-back task. The decoder's trial is a block of letters at one load."""

    can_skip_calibration: ClassVar[bool] = False

    n_back: Letters = Letters()
    timing: Timing = Timing()
    responses: Responses = Responses()

    def n_letters(self, phase: str) -> int:
        block_s = self.online.limit_s if phase == "online" else self.calibration.task_s
        letter_s = self.timing.trial_s + self.timing.jitter_s / 2
        return int((block_s - self.n_back.intro_s) / letter_s)

    def expected_seconds(self, phase: str) -> float:
        if phase == "calibration":
            return super().expected_seconds(phase)
        online = self.online
        block_s = online.lead_s + online.limit_s + online.feedback_s + online.pause_s
        return self.with_pauses(online.trials or online.run_s / block_s, block_s)

    def needs_keys(self) -> bool:
        return not self.responses.simulated

    def for_simulation(self) -> Self:
        return self.changed("responses", simulated=True)

    @model_validator(mode="after")
    def _check_loads(self) -> Self:
        if not all(re.fullmatch(r"\d-back", task) for task in self.classes()):
            raise ValueError("calibration.tasks must be loads, such as 0-back and 2-back")
        if len(set(self.n_back.letters)) < 2 or self.n_back.match_key == self.n_back.other_key:
            raise ValueError("n_back needs two different letters, and two different keys")
        most = max(int(task[0]) for task in self.classes())
        if min(map(self.n_letters, ("calibration", "online"))) < most + 2:
            raise ValueError(
                "calibration.task_s and online.limit_s must hold more letters than the load"
            )
        return self


class NBack(Cued):
    protocol_type = NBackProtocol
    protocol: NBackProtocol

    def __init__(self, protocol: NBackProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        keys = (protocol.n_back.match_key, protocol.n_back.other_key)
        self._presenter = Presenter(protocol.timing, protocol.responses, keys, setup)
        self._intro = setup.timebase.frames("n_back.intro_s", protocol.n_back.intro_s)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        for letter in self.protocol.n_back.letters:
            yield from self._presenter.stimuli_to_preload(Stimulus(condition="letter", text=letter))

    def devices(self) -> Sequence[Device]:
        return ("keyboard",) if self.protocol.needs_keys() else ()

    def frames(self) -> Frames[None]:
        """Show the cued blocks, with letters in place of their frames during each trial."""
        blocks = super().frames()
        letters, tick = None, Tick()
        frame = next(blocks)
        while True:
            events = {event.name: event.data for event in frame.events}
            own = None
            if "trial" in events:
                letters = self._show_letters(events["trial"])
                own = next(letters)
            elif events.keys() & {"trial_end", "pause"}:
                letters = None
            elif letters:
                own = letters.send(tick)
            tick = yield replace(own, events=(*frame.events, *own.events)) if own else frame
            try:
                frame = blocks.send(tick)
            except StopIteration:
                return

    def _show_letters(self, trial: Mapping[str, Any]) -> Frames[None]:
        load, rule = trial["trial_type"], self.protocol.n_back
        yield from show(Scene(self.cue_items(load), patch=True), self._intro)
        n_letters = self.protocol.n_letters(self.setup.phase)
        series = _draw_series(int(load[0]), rule, n_letters, self.setup.rng)
        keys = {None: "", True: rule.match_key, False: rule.other_key}
        about: MarkerData = {"selection": trial["selection"]}
        for letter, match in series:
            key = keys[match]
            item = Stimulus(condition=load, text=letter, key=key)
            _, answer = yield from self._presenter.trial(item, about, {})
            yield Frame(Scene(CROSS), (Event("answer", answer),) if key else ())
        yield from wait(Scene(CROSS), lambda _: False)


def _draw_series(
    load: int, rule: Letters, length: int, rng: np.random.Generator
) -> list[tuple[str, bool | None]]:
    """Return each letter, and whether it matches: None while there is nothing to compare with.

    At a load of 0, letters are compared with the first.
    """
    letters, lead = rule.letters, max(load, 1)
    matches = rng.permutation(length - lead) < round(rule.match_share * (length - lead))
    shown = [str(letter) for letter in rng.choice(letters, lead)]
    for match in matches:
        earlier = shown[-load] if load else shown[0]
        shown.append(earlier if match else str(rng.choice([x for x in letters if x != earlier])))
    return list(zip(shown, [*[None] * lead, *matches.tolist()], strict=True))
