"""A list of stimuli, frame by frame. Online, the decoder judges each epoch, and shows nothing."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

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
from psybci.paradigms.erp_tasks.items import Part, Shows, Stimulus, shuffle_block
from psybci.paradigms.erp_tasks.protocol import (
    ConcealedSpec,
    ListProtocol,
    Responses,
    ResponsesSpec,
    Stimuli,
    Timing,
    name_duration,
)

SIMULATED_RT_S = 0.38
SLOW_NOTICE_S = 0.5
_LETTERS = Stimuli(text_size=0.12)


class _Step(NamedTuple):
    """A stimulus or a part, as it is presented."""

    shows: Shows
    n_frames: int
    scene: Scene
    sound: Sound | None


class Presenter:
    """The presentation of one trial of a list. `keys` are those that count as answers."""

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
        self._rng, self._timebase = setup.rng, setup.timebase
        self._hz = setup.timebase.refresh_hz
        self._stimuli, self._sizes = stimuli, picture_sizes or {}
        self._length = setup.timebase.section("timing", timing)
        for item in stimuli.items:
            self._make_steps(item)

    def stimuli_to_preload(self, item: Stimulus) -> Iterator[Look]:
        for step in self._make_steps(item):
            yield from texts(step.scene)
            yield from filter(None, [step.sound])

    def trial(
        self,
        item: Stimulus,
        about: MarkerData,
        at_stimulus: MarkerData,
        at_key: Callable[[bool], MarkerData] = lambda _: {},
    ) -> Frames[tuple[Tick, MarkerData]]:
        """Show all but the trial's last frame, and return the data of that frame's `answer`.

        Every marker has `about`. `at_key` adds to the response's, given whether it is correct.
        """
        about = {**about, "condition": item.condition, "item": item.shown}
        about |= {"columns": item.columns} if item.columns else {}
        steps = self._make_steps(item)
        lead = math.ceil(SOUND_LEAD_S * self._hz)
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
                event = Event("stimulus", data | at_stimulus)
                n_before = len(frames)
            frames += [Frame(step.scene, (event,)), *[Frame(step.scene)] * (step.n_frames - 1)]
        frames += [Frame(Scene(CROSS))] * (self._length["blank_s"] - 1)
        for frame in frames[: n_before + 1]:
            tick = yield frame
        onset, planned = tick.time, self._simulate_answer(item)
        unanswered_is_right = not item.key if self._keys else None
        answer = about | {"key": None, "rt_s": None, "correct": unanswered_is_right}
        for frame in frames[n_before + 1 :]:
            events: tuple[Event, ...] = ()
            if answer["key"] is None and (press := self._find_press(tick, onset, planned)):
                key, time, timed = press
                answer |= {"key": key, "rt_s": round(time - onset, 4), "correct": key == item.key}
                answer["hardware_timed"] = timed
                events = (Event("response", {**answer, **at_key(key == item.key)}, time),)
            elif not (answer["key"] or tick.focused or self._responses.simulated):
                # A press may have gone to another window.
                answer["correct"] = None
            tick = yield replace(frame, events=(*frame.events, *events)) if events else frame
        return tick, answer

    def _make_steps(self, item: Stimulus) -> list[_Step]:
        """Return the trial's parts and its stimulus, in order."""

        def make_step(shows: Shows, seconds: float, n_frames: int) -> _Step:
            sound = Sound(shows.sound, shows.hz, seconds) if shows.sound or shows.hz else None
            return _Step(shows, n_frames, self._draw(shows), sound)

        before, after = list[_Step](), list[_Step]()
        for part in self._stimuli.list_parts(item):
            n_frames = self._timebase.frames(name_duration(part), part.seconds)
            (after if part.after else before).append(make_step(part, part.seconds, n_frames))
        return [*before, make_step(item, self._timing.shown_s, self._length["shown_s"]), *after]

    def _fixate(self, steps: Sequence[_Step], lead: int) -> Frames[Scene]:
        """Show the cross but for its last `lead` frames, and until the pictures are ready."""
        shown = [step.shows for step in steps if step.shows.picture]
        sizes = {each.picture: self._sizes[each.picture, each.size_deg] for each in shown}
        cross = Scene(CROSS, upcoming=tuple(sizes), image_sizes=sizes)
        jitter = int(self._rng.integers(self._length["jitter_s"] + 1))
        tick = yield from show(cross, self._length["fixation_s"] + jitter - lead)
        if not tick.loaded:
            yield from wait(cross, lambda tick: tick.loaded)
        return cross

    def _find_press(self, tick: Tick, onset: float, planned: tuple[str, float]) -> Press | None:
        if self._responses.simulated:
            key, rt_s = planned
            return Press(key, onset + rt_s, False) if key and tick.time >= onset + rt_s else None
        presses = tick.presses(self._keys, self._hz)
        return next((press for press in presses if press.time > onset), None)

    def _simulate_answer(self, item: Stimulus) -> tuple[str, float]:
        if not (self._responses.simulated and self._keys):
            return "", 0.0
        wrong = [key for key in self._keys if key != item.key] or [""]
        slips = self._rng.random() < self._responses.simulated_slips
        key = str(self._rng.choice(wrong)) if slips else item.key
        return key, float(SIMULATED_RT_S * self._rng.lognormal(0, 0.18))

    def _draw(self, shows: Shows) -> Scene:
        y, size = 0.0, self._stimuli.text_size
        if shows.picture:
            y, size = -0.42, min(size, 0.06)
        items: Items = CROSS if shows.sound or shows.hz else ()
        if shows.text or shows.picture:
            color = rgb(shows.color) if shows.color else WHITE
            items = (Text(shows.text, 0, y, size, color),) if shows.text else ()
        return Scene(items, patch=not isinstance(shows, Part), image=shows.picture)


class StimulusList(Paradigm):
    protocol_type = ListProtocol
    protocol: ListProtocol

    def __init__(self, protocol: ListProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._epochs = protocol.epochs
        section = protocol.online if setup.phase == "online" else protocol.calibration
        self._order = [item for _ in range(section.blocks) for item in self._order_block()]
        self._screens = InstructionScreens(protocol, section.instructions, setup.timebase)
        keys, sizes = protocol.keys(), protocol.picture_sizes()
        self._presenter = Presenter(
            protocol.timing, protocol.responses, keys, setup, protocol.stimuli, sizes
        )
        self._faster = Text(protocol.words.faster, 0, 0, 0.06, WRONG)

    def task(self) -> ResponsesSpec:
        epochs = self._epochs
        spec = ResponsesSpec(mode="responses", choices=epochs.contrast, n_planned=len(self._order))
        if not epochs.probe:
            return spec
        shared = spec.model_dump(exclude_unset=True)
        return ConcealedSpec(probe=epochs.probe, site=epochs.probe_site, **shared)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from (*self._screens.stimuli_to_preload(), self._faster)
        for item in self.protocol.stimuli.items:
            yield from self._presenter.stimuli_to_preload(item)

    def images(self) -> Sequence[str]:
        shown = self.protocol.stimuli.list_everything_shown()
        return list(dict.fromkeys(each.picture for each in shown if each.picture))

    def devices(self) -> Sequence[Device]:
        return ("keyboard",) if self.protocol.needs_keys() else ()

    def frames(self) -> Frames[None]:
        tick = yield from self._screens.opening()
        selections = self.setup.selections()
        for n_done in range(len(self.setup.earlier("trial_end")), len(self._order)):
            yield from self._screens.wait_while_paused(tick)
            tick = yield from self._trial(self._order[n_done], next(selections), n_done)
            if n_done + 1 < len(self._order):
                tick = yield from self._screens.between_trials(tick, n_done + 1)
        yield from self._screens.farewell()

    def _order_block(self) -> list[Stimulus]:
        stimuli = self.protocol.stimuli
        if stimuli.order == "listed":
            return [item for item in stimuli.items for _ in range(item.count)]
        return shuffle_block(
            stimuli.items, self._epochs.contrast[0], stimuli.min_gap, self.setup.rng
        )

    def _trial(self, item: Stimulus, selection: int, n_done: int) -> Frames[Tick]:
        epochs, responses = self._epochs, self.protocol.responses
        about: MarkerData = {"selection": selection}
        on_stimulus = epochs.lock == "stimulus"

        def classify(correct: bool | None) -> str:
            if not epochs.by_answer:
                return item.condition
            return CORRECT if correct else ERROR

        def mark_response(correct: bool) -> MarkerData:
            return {} if on_stimulus else {"trial_type": classify(correct), "judged": True}

        shown: MarkerData = {"position": n_done}
        if on_stimulus:
            shown |= {"trial_type": item.condition, "judged": True}
        if responses.simulated:
            notable = responses.simulated_notable or epochs.contrast[:1]
            shown["notable"] = item.condition in notable
        tick, answer = yield from self._presenter.trial(item, about, shown, mark_response)
        events = [Event("answer", answer), Event("trial_end", about)]
        if self.setup.phase == "online" and (on_stimulus or answer["key"]):
            if not tick.answers(selection):
                tick = yield from await_decision(Scene(CROSS), selection)
            if tick.decision and tick.answers(selection):
                score = tick.decision.evidence.get(epochs.contrast[0])
                target = classify(answer["correct"])
                result: MarkerData = {"symbol": tick.symbol, "target": target, "score": score}
                events.append(Event("feedback", about | result))
        tick = yield Frame(Scene(CROSS), tuple(events))
        if item.key and 0 < responses.deadline_s < (answer["rt_s"] or math.inf):
            n_frames = round(SLOW_NOTICE_S * self.setup.timebase.refresh_hz)
            tick = yield from show(Scene((self._faster,)), n_frames, Event("slow", about))
        return tick
