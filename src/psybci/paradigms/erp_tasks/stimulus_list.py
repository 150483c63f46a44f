"""A list of stimuli, frame by frame. Online, the decoder judges each epoch, and shows nothing."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from psybci.core.events import CORRECT, ERROR, Event, MarkerData
from psybci.framework.appearance import rgb
from psybci.framework.paradigm import Frame, Frames, Paradigm, Press, Setup, Tick
from psybci.framework.scene import (
    CROSS,
    SOUND_LEAD_S,
    WHITE,
    WRONG,
    Device,
    Items,
    Look,
    Scene,
    Sound,
    Text,
    texts,
)
from psybci.framework.screens import InstructionScreens, await_decision, show, wait
from psybci.paradigms.erp_tasks.items import Part, Shows, Stimulus, shuffled_block
from psybci.paradigms.erp_tasks.protocol import (
    ConcealedSpec,
    ListProtocol,
    Responses,
    ResponsesSpec,
    Stimuli,
    Timing,
    part_key,
)

SIMULATED_RT_S = 0.38
_LETTERS = Stimuli(text_size=0.12)


class _Step(NamedTuple):
    """A stimulus or a part, as it is presented."""

    shows: Shows
    n_frames: int
    scene: Scene
    sound: Sound | None


class Presenter:
    """The presentation of one trial of a list.

    `keys` are those that count as answers.
    """

    def __init__(
        self,
        timing: Timing,
        responses: Responses,
        keys: Sequence[str],
        setup: Setup,
        stimuli: Stimuli = _LETTERS,
        picture_sizes: Mapping[tuple[str, float], float] | None = None,
    ) -> None:
        self._timing, self._responses, self._keys = timing, responses, keys
        self._rng, self._hz, self._timebase = setup.rng, setup.timebase.refresh_hz, setup.timebase
        self._stimuli, self._sizes = stimuli, picture_sizes or {}
        self._length = setup.timebase.section("timing", timing)
        for item in stimuli.items:
            self._steps(item)

    def stimuli_to_preload(self, item: Stimulus) -> Iterator[Look]:
        for step in self._steps(item):
            yield from texts(step.scene)
            yield from filter(None, [step.sound])

    def trial(
        self,
        item: Stimulus,
        about: MarkerData,
        at_stimulus: MarkerData,
        at_key: Callable[[bool], MarkerData] = lambda _: {},
    ) -> Frames[tuple[Tick, MarkerData]]:
        """All but the trial's last frame, which is for the `answer` event whose data it returns.

        Every marker has `about`. `at_key` adds to the response's, given whether it is correct.
        """
        about = {**about, "condition": item.condition, "item": item.shown}
        about |= {"columns": item.columns} if item.columns else {}
        steps, lead = self._steps(item), math.ceil(SOUND_LEAD_S * self._hz)
        cross = yield from self._fixate(steps, lead)
        frames = [Frame(cross)] * lead
        for step in steps:
            data: MarkerData = {**about, "frames": step.n_frames}
            data["seen"] = bool(step.shows.text or step.shows.picture)
            if step.sound:
                data["sound_lead"] = lead
                frames[-lead] = replace(frames[-lead], sound=(step.sound, lead))
            if isinstance(step.shows, Part):
                event = Event("part", {**data, "part": step.shows.name, "item": step.shows.shown})
            else:
                event, n_before = Event("stimulus", data | at_stimulus), len(frames)
            frames += [Frame(step.scene, (event,)), *[Frame(step.scene)] * (step.n_frames - 1)]
        frames += [Frame(Scene(CROSS))] * (self._length["blank_s"] - 1)
        for frame in frames[: n_before + 1]:
            tick = yield frame
        onset, planned = tick.time, self._simulated_answer(item)
        answer: MarkerData = {
            **about,
            "key": None,
            "rt_s": None,
            "correct": not item.key if self._keys else None,
        }
        for frame in frames[n_before + 1 :]:
            events: tuple[Event, ...] = ()
            if answer["key"] is None and (press := self._press(tick, onset, planned)):
                key, time, timed = press
                answer |= {
                    "key": key,
                    "rt_s": round(time - onset, 4),
                    "correct": key == item.key,
                    "hardware_timed": timed,
                }
                events = (Event("response", {**answer, **at_key(key == item.key)}, time),)
            elif not (answer["key"] or tick.focused or self._responses.simulated):
                # A press may have gone to another window.
                answer["correct"] = None
            tick = yield replace(frame, events=(*frame.events, *events)) if events else frame
        return tick, answer

    def _steps(self, item: Stimulus) -> list[_Step]:
        """The trial's parts and its stimulus, in order."""

        def step(shows: Shows, seconds: float, n_frames: int) -> _Step:
            sound = Sound(shows.sound, shows.hz, seconds) if shows.sound or shows.hz else None
            return _Step(shows, n_frames, self._scene(shows), sound)

        before, after = list[_Step](), list[_Step]()
        for part in self._stimuli.parts_of(item):
            n_frames = self._timebase.frames(part_key(part), part.seconds)
            (after if part.after else before).append(step(part, part.seconds, n_frames))
        return [*before, step(item, self._timing.shown_s, self._length["shown_s"]), *after]

    def _fixate(self, steps: Sequence[_Step], lead: int) -> Frames[Scene]:
        """All but the cross's last `lead` frames. It stays until the pictures are ready."""
        shown = [step.shows for step in steps if step.shows.picture]
        sizes = {each.picture: self._sizes[each.picture, each.size_deg] for each in shown}
        cross = Scene(CROSS, upcoming=tuple(sizes), image_sizes=sizes)
        n_frames = self._length["fixation_s"] + int(
            self._rng.integers(self._length["jitter_s"] + 1)
        )
        if not (yield from show(cross, n_frames - lead)).loaded:
            yield from wait(cross, lambda tick: tick.loaded)
        return cross

    def _press(self, tick: Tick, onset: float, planned: tuple[str, float]) -> Press | None:
        if self._responses.simulated:
            key, rt_s = planned
            return Press(key, onset + rt_s, False) if key and tick.time >= onset + rt_s else None
        return next(
            (press for press in tick.presses(self._keys, self._hz) if press.time > onset), None
        )

    def _simulated_answer(self, item: Stimulus) -> tuple[str, float]:
        if not (self._responses.simulated and self._keys):
            return "", 0.0
        wrong = [key for key in self._keys if key != item.key] or [""]
        slips = self._rng.random() < self._responses.simulated_slips
        key = str(self._rng.choice(wrong)) if slips else item.key
        return key, float(SIMULATED_RT_S * self._rng.lognormal(0, 0.18))

    def _scene(self, shows: Shows) -> Scene:
        y, size = 0.0, self._stimuli.text_size
        if shows.picture:
            y, size = -0.42, min(size, 0.06)
        items: Items = CROSS if shows.sound or shows.hz else ()
        if shows.text or shows.picture:
            color = rgb(shows.color) if shows.color else WHITE
            items = (Text(shows.text, 0, y, size, color),) if shows.text else ()
        return Scene(items, patch=not isinstance(shows, Part), image=shows.picture)


SLOW_NOTICE_S = 0.5


class StimulusList(Paradigm):
    """The paradigm that shows a list of stimuli."""

    protocol_type = ListProtocol
    protocol: ListProtocol

    def __init__(self, protocol: ListProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        stimuli, self._epochs = protocol.stimuli, protocol.epochs
        section = protocol.online if setup.phase == "online" else protocol.calibration
        self._order = [item for _ in range(section.blocks) for item in self._block()]
        self._screens = InstructionScreens(protocol, section.instructions, setup.timebase)
        self._presenter = Presenter(
            protocol.timing,
            protocol.responses,
            protocol.keys(),
            setup,
            stimuli,
            protocol.picture_sizes(),
        )
        self._faster = Text(protocol.words.faster, 0, 0, 0.06, WRONG)

    def task(self) -> ResponsesSpec:
        epochs = self._epochs
        shared: dict[str, Any] = {
            "mode": "responses",
            "choices": epochs.contrast,
            "n_planned": len(self._order),
        }
        if epochs.probe:
            return ConcealedSpec(probe=epochs.probe, site=epochs.probe_site, **shared)
        return ResponsesSpec(**shared)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from (*self._screens.stimuli_to_preload(), self._faster)
        for item in self.protocol.stimuli.items:
            yield from self._presenter.stimuli_to_preload(item)

    def images(self) -> Sequence[str]:
        shown = self.protocol.stimuli.everything_shown()
        return list(dict.fromkeys(each.picture for each in shown if each.picture))

    def devices(self) -> Sequence[Device]:
        return ("keyboard",) if self.protocol.needs_keys() else ()

    def frames(self) -> Frames[None]:
        tick, selections = (yield from self._screens.opening()), self.setup.selections()
        for n_done in range(len(self.setup.earlier("trial_end")), len(self._order)):
            yield from self._screens.wait_while_paused(tick)
            tick = yield from self._trial(self._order[n_done], next(selections), n_done)
            if n_done + 1 < len(self._order):
                tick = yield from self._screens.between_trials(tick, n_done + 1)
        yield from self._screens.farewell()

    def _block(self) -> list[Stimulus]:
        stimuli = self.protocol.stimuli
        if stimuli.order == "listed":
            return [item for item in stimuli.items for _ in range(item.count)]
        return shuffled_block(
            stimuli.items, self._epochs.contrast[0], stimuli.min_gap, self.setup.rng
        )

    def _trial(self, item: Stimulus, selection: int, n_done: int) -> Frames[Tick]:
        epochs, responses = self._epochs, self.protocol.responses
        about: MarkerData = {"selection": selection}
        on_stimulus = epochs.lock == "stimulus"

        def locked(correct: bool | None) -> MarkerData:
            kind = (CORRECT if correct else ERROR) if epochs.by_answer else item.condition
            return {"trial_type": kind, "judged": True}

        shown: MarkerData = {"position": n_done} | (locked(True) if on_stimulus else {})
        if responses.simulated:
            shown["notable"] = item.condition in (
                responses.simulated_notable or epochs.contrast[:1]
            )
        tick, answer = yield from self._presenter.trial(
            item, about, shown, lambda correct: {} if on_stimulus else locked(correct)
        )
        events = [Event("answer", answer), Event("trial_end", about)]
        if self.setup.phase == "online" and (on_stimulus or answer["key"]):
            if not tick.answers(selection):
                tick = yield from await_decision(Scene(CROSS), selection)
            if tick.decision and tick.answers(selection):
                score = tick.decision.evidence.get(epochs.contrast[0])
                result: MarkerData = {
                    "symbol": tick.symbol,
                    "target": locked(answer["correct"])["trial_type"],
                    "score": score,
                }
                events.append(Event("feedback", about | result))
        tick = yield Frame(Scene(CROSS), tuple(events))
        if item.key and 0 < responses.deadline_s < (answer["rt_s"] or math.inf):
            n_frames = round(SLOW_NOTICE_S * self.setup.timebase.refresh_hz)
            tick = yield from show(Scene((self._faster,)), n_frames, Event("slow", about))
        return tick
