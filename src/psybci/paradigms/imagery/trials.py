"""What the imagery paradigms share: cued calibration trials, and online trials with a target."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

from psybci.core.events import REST, Control, Event, MarkerData, class_levels
from psybci.errors import PsybciError
from psybci.framework.orders import shuffle_trials
from psybci.framework.paradigm import Frame, Frames, Paradigm, Setup, Tick
from psybci.framework.scene import (
    CROSS,
    CUE,
    HIT,
    WHITE,
    WRONG,
    Color,
    Items,
    Look,
    Scene,
    Text,
    texts,
)
from psybci.framework.screens import InstructionScreens, is_paused, page, show
from psybci.framework.task import CuesSpec, TaskSpec
from psybci.paradigms.imagery.protocol import ImageryProtocol
from psybci.paradigms.imagery.task_spec import ControlModelInfo, SteeringSpec
from psybci.paradigms.imagery.workspace import CursorRules, CursorTrajectory, Point, Target

GENERIC_TRIALS = 80
THRESHOLD_BLOCK_S = 20
MIN_BLOCK = 8


class Imagery(Paradigm):
    """The base of the imagery paradigms.

    Online, `classes` are the model's. `levels` says where each lies in the control signal.
    `own_task` is "module:Class", if the stored kind of task is not enough to score or replay a run.
    """

    family = "imagery"
    own_task: ClassVar[str] = ""
    protocol: ImageryProtocol

    def __init__(self, protocol: ImageryProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self.online = setup.phase == "online"
        self.step_s: float = protocol.decoder.step_s
        self.classes = protocol.targets(setup.phase)
        self.aims = bool(self.classes)
        if not self.aims:
            self.classes = list(self.model_info.classes if self.online else protocol.classes())
        self.levels = dict(zip(self.classes, self.class_levels(), strict=True))
        if self.online and self.model_info.outputs != self.outputs():
            raise PsybciError(
                f"The model gives {', '.join(self.model_info.outputs)}, but {protocol.name} needs "
                f"{', '.join(self.outputs())}. Calibrate with this protocol."
            )
        section = protocol.online if self.online else protocol.calibration
        # A trial's limit is counted in updates.
        timed = ((k, v) for k, v in section if k.endswith("_s") and k != "limit_s")
        self.length = setup.timebase.section(setup.phase, timed)
        self.n_updates = round(protocol.online.limit_s / self.step_s)
        self.screens = InstructionScreens(protocol, section.instructions, setup.timebase)
        self.selections = setup.selections()
        self._example = ""
        self.pointer = (0.0, 0.0)
        words = protocol.words
        self._rests = (
            ("rest_open", page(words.rest_open, "", "")),
            ("eyes_closed", page(words.rest_closed, words.rest_closed_detail, "")),
        )
        self._cued = [] if self.online else list(self._order_calibration())

    @property
    def model_info(self) -> ControlModelInfo:
        return ControlModelInfo.of(self.setup.model_info)

    def class_levels(self) -> list[list[float]]:
        return class_levels(len(self.classes))

    def outputs(self) -> tuple[str, ...]:
        """Return the control signal's channels."""
        return ("control",)

    @abstractmethod
    def control(self, tick: Tick) -> Frames[None]:
        """Show the online run, between its opening and its farewell."""

    @abstractmethod
    def online_task(self, **shared: Any) -> TaskSpec:
        """Add `n_planned`, and the rules that turn updates into outcomes, to `shared`."""

    def task(self) -> TaskSpec:
        shared: dict[str, Any] = {"choices": self.classes, "levels": self.levels, "text": None}
        if not self.online:
            return CuesSpec(mode="calibration", n_planned=len(self._cued), **shared)
        rule = self.protocol.adaptation.model_dump()
        if rule["supervised_trials"] == "auto":
            rule["supervised_trials"] = GENERIC_TRIALS if self.model_info.generic else 0
        rule["track"] |= self.model_info.generic
        rule |= {"step_s": self.step_s, "window_s": self.protocol.decoder.update_s}
        return self.online_task(mode="control", rule=rule, outputs=self.outputs(), **shared)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from self.screens.stimuli_to_preload()
        yield from texts(*(scene for _, scene in self._rests))
        for examples in self.protocol.calibration.examples.values():
            yield from map(_draw_example, examples)
        for name in self.classes:
            yield from (item for item in self.cue_items(name) if isinstance(item, Text))

    def frames(self) -> Frames[None]:
        screens, number = self.screens, self.setup.number
        tick = yield from (screens.reopening() if number else screens.opening())
        yield from (self.control(tick) if self.online else self._calibrate(tick))
        yield from screens.farewell(more_to_come=number + 1 < self.setup.n_runs)

    def prompt(self, name: str) -> str:
        return self.protocol.calibration.prompts.get(name, name)

    def cue_items(self, name: str) -> Items:
        """Return the cross with the task in words above it. A single sign is drawn large."""
        prompt = self.prompt(name)
        if len(prompt) == 1:
            return (*CROSS, Text(prompt, 0, 0.17, 0.2, CUE))
        example = (_draw_example(self._example),) if self._example else ()
        return (*CROSS, Text(prompt, 0, 0.14, 0.06, WHITE), *example)

    def next_example(self, name: str) -> MarkerData:
        """Choose what this trial's task is done on, and return what its cue marker should add."""
        examples = self.protocol.calibration.examples.get(name)
        self._example = str(self.setup.rng.choice(examples)) if examples else ""
        return {"example": self._example} if examples else {}

    def intention(self, selection: int, name: str) -> MarkerData:
        """Return the marker data that says what the participant is to do."""
        what: MarkerData = {"level": self.levels[name]} if self.aims else {"task": name}
        return {"selection": selection, "target": name, **what}

    def follow(
        self,
        selection: int,
        start: Point,
        draw: Callable[[Point], Scene],
        apply: Callable[[Control], tuple[Point, tuple[Event, ...], bool]],
        *events: Event,
    ) -> Frames[tuple[Tick, bool]]:
        """Show a trial's updates until `apply` says that it is over (True), or a pause (False).

        `apply` gives the new position and its events. The picture glides there over one step, so
        that it moves at the refresh rate whatever the update rate is.
        """
        glide = max(round(self.step_s * self.setup.timebase.refresh_hz), 1)
        shown = goal = start
        waiting: deque[Control] = deque()
        left, over = 0, False
        while True:
            if left:
                shown = tuple(a + (b - a) / left for a, b in zip(shown, goal, strict=True))
                left -= 1
            tick = yield Frame(draw(shown), events)
            self.pointer = tick.pointer or self.pointer
            if over or tick.paused:
                return tick, over
            events = ()
            waiting.extend(tick.new_outputs(Control, selection))
            while waiting and not over:
                update = waiting.popleft()
                goal, more, over = apply(update)
                data: MarkerData = {
                    "selection": selection,
                    "index": update.index,
                    "control": update.values,
                }
                events += (Event("update", data | {"at": [round(x, 4) for x in goal]}), *more)
                left = 1 if over else glide

    def _order_calibration(self) -> Iterator[tuple[str, bool]]:
        """Yield each trial's class, and whether that trial sets a switch's thresholds."""
        calibration, rng = self.protocol.calibration, self.setup.rng
        names = self.classes[:-1] if calibration.pause_is_rest else list(self.classes)
        if calibration.first:
            names.sort(key=lambda name: name != calibration.first)
        if calibration.order == "shuffled":
            order = shuffle_trials(names, len(names) * calibration.trials, rng)
        elif calibration.order == "alternating":
            order = names * calibration.trials
        else:
            order = []
            for first in range(0, calibration.trials, calibration.block_trials):
                n_trials = min(calibration.block_trials, calibration.trials - first)
                for name in rng.permutation(names).tolist():
                    order += [name] * n_trials
        yield from ((name, False) for name in order)
        for block in range(round(calibration.thresholds_s / THRESHOLD_BLOCK_S)):
            yield names[block % len(names)], True

    def _calibrate(self, tick: Tick) -> Frames[None]:
        cued = {data["selection"] for data in self.setup.earlier("cue")}
        n_done = sum(data["selection"] in cued for data in self.setup.earlier("trial_end"))
        if self.length["resting_s"] and not self.setup.earlier("eyes_open"):
            tick = yield from self._rest(tick)
        while n_done < len(self._cued):
            tick = yield from self.screens.wait_while_paused(tick)
            tick, whole = yield from self._show_cued_trial(n_done, *self._cued[n_done])
            n_done += whole
            if whole and n_done < len(self._cued):
                tick = yield from self.screens.between_trials(tick, n_done)

    def _rest(self, tick: Tick) -> Frames[Tick]:
        """Rest with eyes open, then closed. This is recorded, and not trained on."""
        for name, scene in self._rests:
            whole = False
            while not whole:
                yield from self.screens.wait_while_paused(tick)
                tick = yield from show(
                    scene, self.length["resting_s"], Event(name), until=is_paused
                )
                whole = not tick.paused
        yield Frame(Scene(), (Event("eyes_open"),))
        return (yield from self.screens.reopening())

    def _show_cued_trial(
        self, n_done: int, name: str, for_thresholds: bool
    ) -> Frames[tuple[Tick, bool]]:
        length, selection = self.length, next(self.selections)
        if length["fixation_s"]:
            fixation = Event("fixation")
            tick = yield from show(Scene(CROSS), length["fixation_s"], fixation, until=is_paused)
            if tick.paused:
                return tick, False
        n_frames = length["task_s"] + int(self.setup.rng.integers(length["jitter_s"] + 1))
        trial: MarkerData = {"selection": selection, "trial_type": name}
        if for_thresholds:
            n_frames = round(THRESHOLD_BLOCK_S * self.setup.timebase.refresh_hz)
            trial["for_thresholds"] = True
        about = self.intention(selection, name) | {"position": n_done} | self.next_example(name)
        events = Event("cue", about), Event("trial", trial)
        shown = min(length["cue_s"] or n_frames, n_frames)
        cue = Scene(self.cue_items(name), patch=True)
        tick = yield from show(cue, shown, *events, until=is_paused)
        if shown < n_frames and not tick.paused:
            tick = yield from show(Scene(CROSS), n_frames - shown, until=is_paused)
        if tick.paused:
            return tick, False
        return (yield from self._relax(selection, cue)), True

    def _relax(self, selection: int, cue: Scene) -> Frames[Tick]:
        ended = Event("trial_end", {"selection": selection})
        pause = self.length["pause_s"]
        if not self.protocol.calibration.pause_is_rest:
            return (yield from show(Scene() if pause else cue, pause, ended))
        rest: MarkerData = {"selection": next(self.selections)}
        yield from show(Scene(), pause, ended, Event("trial", rest | {"trial_type": REST}))
        return (yield from show(Scene(), 1, Event("trial_end", rest)))


def _draw_example(example: str) -> Text:
    return Text(example, 0, 0.24, 0.06, CUE)


class TargetTrials(Imagery):
    def __init__(self, protocol: ImageryProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._targets_to_come = self._order_targets()
        self._missed: str | None = None

    def rules(self) -> CursorRules:
        return self.make_timed_rules(gain=1 / self.n_updates)

    @abstractmethod
    def draw(self, target: str, position: Point | None, share: float, color: Color = CUE) -> Scene:
        """Draw a trial with `share` of its limit gone. `position` is None before control."""

    def result(self, target: str, flight: CursorTrajectory) -> Scene:
        return self.draw(target, flight.position, 1, HIT if flight.symbol == target else WRONG)

    def make_timed_rules(self, gain: float, follows: bool = False) -> CursorRules:
        # By these, a trial lasts to its limit, and ends in the nearest class.
        levels = zip(self.classes, class_levels(len(self.classes)), strict=True)
        targets = {name: Target(tuple(level)) for name, level in levels}
        return CursorRules(targets, "time", self.n_updates, gain, follows)

    def online_task(self, **shared: Any) -> SteeringSpec:
        n_planned = self.protocol.online.trials or round(self.protocol.online.run_s)
        return SteeringSpec(n_planned=n_planned, flight=self.rules(), **shared)

    def next_target(self) -> str | None:
        """Return the next trial's target, or None to end the run."""
        if self._missed is not None and self.protocol.online.repeat_missed:
            return self._missed
        return next(self._targets_to_come)

    def _order_targets(self) -> Iterator[str]:
        """Yield the targets. Few are not put in blocks, since a block's last one is known."""
        online, rng = self.protocol.online, self.setup.rng
        order = online.target_order
        if order == "auto" and len(self.classes) >= MIN_BLOCK:
            order = "blocks"
        while True:
            if order == "blocks":
                yield from rng.permutation(self.classes).tolist()[::-1]
            elif order != "random" and online.trials:
                yield from shuffle_trials(self.classes, online.trials, rng)
            else:
                yield str(rng.choice(self.classes))

    def conclude(self, target: str, symbol: str | None) -> MarkerData:
        """Take a trial's outcome, and return what its feedback marker should add."""
        self._missed = None if symbol == target else target
        return {}

    def control(self, tick: Tick) -> Frames[None]:
        online, earlier = self.protocol.online, self.setup.earlier("feedback")
        for trial in earlier:
            self.next_target()
            self.conclude(trial["target"], trial["symbol"])
        n_done = len(earlier)
        elapsed_s = float(earlier[-1]["spent_s"]) if earlier else 0.0
        while n_done < online.trials if online.trials else elapsed_s < online.run_s:
            target = self.next_target()
            if target is None:
                break
            if n_done:
                tick = yield from self.screens.between_trials(tick, n_done)
            whole = False
            while not whole:
                began = tick = yield from self.screens.wait_while_paused(tick)
                tick, whole = yield from self.trial(target, n_done, elapsed_s, tick.time)
            n_done += 1
            elapsed_s = elapsed_s + tick.time - began.time

    def consequences(self, selection: int) -> list[Event]:
        """Return the events that go with the last outcome."""
        return []

    def trial(
        self, intended: str | None, n_done: int, elapsed_s: float, began: float
    ) -> Frames[tuple[Tick, bool]]:
        """Show one trial. With nothing `intended`, any outcome is shown as right."""
        target = intended or self.classes[0]
        length, selection = self.length, next(self.selections)
        about: MarkerData = {"selection": selection}
        cued = self.intention(selection, intended) if intended else about
        progress = n_done if self.protocol.online.trials else int(elapsed_s)
        cue = Event("cue", cued | {"position": progress} | self.next_example(target))
        opening = [Event("trial", about | {"trial_type": intended} if intended else about)]
        if not length["lead_s"]:
            opening.insert(0, cue)
        for scene, n_frames, event in (
            (Scene(CROSS), length["fixation_s"], Event("fixation")),
            (self.draw(target, None, 0), length["lead_s"], cue),
        ):
            if n_frames:
                tick = yield from show(scene, n_frames, event, until=is_paused)
                if tick.paused:
                    return tick, False
        flight = CursorTrajectory(self.rules(), target)

        def apply(update: Control) -> tuple[Point, tuple[Event, ...], bool]:
            flight.step(update.values)
            return (*flight.position, flight.n_updates / self.n_updates), (), flight.done

        def draw(at: Point) -> Scene:
            return self.draw(target, at[:-1], at[-1])

        start = (*flight.position, 0.0)
        tick, whole = yield from self.follow(selection, start, draw, apply, *opening)
        if not whole:
            return tick, False
        if flight.symbol is not None or self.protocol.online.timeout_feedback:
            scene = self.result(intended or flight.symbol or target, flight)
            n_frames, n_blank = length["feedback_s"], length["pause_s"]
        else:
            scene = Scene()
            n_frames, n_blank = 1, length["pause_s"] - 1
        outcome = about | {"symbol": flight.symbol, "target": intended, "frames": n_frames}
        outcome["spent_s"] = round(elapsed_s + tick.time - began, 3)
        events = (
            # The decoder learns where the target was only now, when the trial is over.
            Event("trial_end", about | {"level": intended and self.levels[intended]}),
            Event("feedback", outcome | self.conclude(target, flight.symbol)),
            *self.consequences(selection),
        )
        tick = yield from show(scene, n_frames, *events)
        if n_blank > 0:
            tick = yield from show(Scene(), n_blank)
        return tick, True
