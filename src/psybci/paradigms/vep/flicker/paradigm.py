"""Keys that flicker, frame by frame: cue, flicker until the decoder has seen enough, feedback."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from psybci.data.events import REST, Event
from psybci.data.marker_data import MarkerData
from psybci.paradigms.framework.base import Frames, Setup, Tick
from psybci.paradigms.framework.scene import Scene
from psybci.paradigms.framework.task import TaskSpec
from psybci.paradigms.framework.waiting import is_paused, show
from psybci.paradigms.typing.keyboard.paradigm import Keyboard, about
from psybci.paradigms.typing.menu.view import every_face
from psybci.paradigms.vep.flicker.light import FlickerStimulus
from psybci.paradigms.vep.flicker.settings import FlickeringProtocol
from psybci.paradigms.vep.flicker.view import KeypadView


class FlickeringKeys(Keyboard):
    """The base of paradigms whose keys flicker.

    A subclass makes `light`, and says what a trial's marker tells of its target.
    """

    view: KeypadView
    light: FlickerStimulus

    def __init__(self, protocol: FlickeringProtocol, setup: Setup, cued: list[str]) -> None:
        """`cued` are the calibration's keys. An empty name is a rest trial."""
        super().__init__(protocol, setup, cued, protocol.calibration.instructions)
        self._length = setup.timebase.section("timing", protocol.timing)
        typing = self.mode != "calibration"
        self.view = KeypadView(
            protocol.matrix,
            self.mode == "copy",
            typing,
            protocol.words.look_away,
            protocol.key_lengths(),
            every_face(protocol.menu) if self.menu else (),
        )
        self._switch = protocol.matrix.switch if typing else ""
        self._on = not self._switch
        self.uses_prior &= protocol.online.stopping == "evidence"
        self._waited = 0
        self._trial_began = 0.0

    @abstractmethod
    def code_of(self, target: str) -> MarkerData: ...

    def calibrate(self, tick: Tick) -> Frames[Any]:
        while not self.line.done:
            target = self.line.target
            tick, _ = yield from self._trial(tick, target or None, resting=not target)
            self.line.enter(target)
            if not self.line.done:
                tick = yield from self._break(tick, self.line.position)

    def task(self) -> TaskSpec:
        task = super().task()
        text = None if self.mode == "calibration" else task.text
        language = {"language": True} if self.uses_prior or self.matrix.completions else {}
        return task.model_copy(update={"text": text, **language})

    def frames(self) -> Frames[None]:
        tick = yield from self.screens.opening()
        if self.mode != "calibration":
            tick = yield from self._type(tick)
            yield from self._idle(tick)
        else:
            yield from self.calibrate(tick)
        yield from self._go_still(tick)
        yield from self.screens.farewell()

    def rest(self) -> Scene:
        return self._still(False)

    def hold(self, scene: Scene, n_frames: int, *events: Event) -> Frames[Tick]:
        return self._between(scene, n_frames, *events, until=lambda _: False)

    def _type(self, tick: Tick) -> Frames[Tick]:
        # With an on/off key, the task ends with the keypad switched off.
        while not self.line.done or (self._switch and self._on):
            self.offer()
            target = self._due()
            tick, selection = yield from self._trial(tick, target, resting=False)
            symbol = tick.symbol
            shown = 1 if symbol is None else max(self._length["feedback_s"], 1)
            if symbol != self._switch and not self.line.done:
                tick = yield from self.enter(tick, selection, target, shown)
            else:
                self._on ^= symbol == self._switch
                scene = self.view.feedback(self.rest(), symbol if shown > 1 else None)
                event = self.feedback(selection, symbol, target, shown)
                changed = self.light.stop_flicker() if symbol == self._switch else ()
                tick = yield from (show if changed else self.hold)(scene, shown, *changed, event)
            self._waited += shown == 1
            if self.count_trial(symbol, spare=2 if self._switch else 0):
                break
            if symbol and not self.line.done:
                tick = yield from self._break(tick, self.n_made)
        return tick

    def _due(self) -> str | None:
        if not self.line.goal:
            return None
        return self._switch if self.line.done or not self._on else self.target

    def _idle(self, tick: Tick) -> Frames[None]:
        """The participant looks away, and whatever is selected is counted and not typed."""
        elapsed_s, self.prior = 0.0, self.prediction.even
        while elapsed_s < self.typing.idle_s:
            tick, selection = yield from self._trial(tick, None, resting=True, cued=not elapsed_s)
            elapsed_s += tick.time - self._trial_began
            result = Event("idle_result", {"selection": selection, "symbol": tick.symbol})
            tick = yield from self._between(self._still(True), 1, result)

    def _trial(
        self, tick: Tick, target: str | None, resting: bool, cued: bool = True
    ) -> Frames[tuple[Tick, int]]:
        """One whole trial, begun again under a new number after each pause."""
        while True:
            if tick.paused:
                tick = yield from self.screens.wait_while_paused((yield from self._go_still(tick)))
            selection = next(self.selections)
            scene = self.view.cue(self._still(resting), target if self.mode != "free" else None)
            # Time elapsed_s waiting for the last decision was already time to move the eyes.
            length = max(self._length["cue_s"] - self._waited, self._length["cue_s"] // 2)
            length, self._waited = length if cued else self._length["cue_s"] // 4, 0
            tick = yield from self._between(scene, length, *self.opening_events(selection, target))
            if not tick.paused:
                self._trial_began = tick.time
                tick = yield from self._stimulate(selection, scene, target, resting)
            if not tick.paused:
                tick = yield from self._await(tick, selection, scene)
                if self.mode == "calibration" or tick.answers(selection):
                    return tick, selection

    def _stimulate(
        self, selection: int, scene: Scene, target: str | None, resting: bool
    ) -> Frames[Tick]:
        length = self._length["flicker_s"]
        data = about(selection, target) | {
            "symbols": [self.matrix.symbols[key] for key in self._active()],
            "limit_s": length / self.setup.timebase.refresh_hz,
        }
        if resting:
            data["trial_type"] = REST
        elif target is not None:
            data |= {"trial_type": target} | self.code_of(target)

        def over(tick: Tick) -> bool:
            return tick.paused or tick.answers(selection)

        event = Event("trial", data)
        return self.light.show(scene, self._active(), length, event, until=over, patch=True)

    def _await(self, tick: Tick, selection: int, scene: Scene) -> Frames[Tick]:
        """The response lags the light, so the decision may come after the flicker has ended."""
        events: tuple[Event, ...] = (Event("trial_end", {"selection": selection}),)
        if not self.light.continuous:
            events = (*self.light.stop_flicker(), *events)
        while events or not (self.mode == "calibration" or tick.answers(selection) or tick.stalled):
            tick = yield from self._between(scene, 1, *events)
            events, self._waited = (), self._waited + 1
        return tick

    def _between(
        self, scene: Scene, n_frames: int, *events: Event, until: Callable[[Tick], bool] = is_paused
    ) -> Frames[Tick]:
        """Outside a trial the keys are still, unless the flicker is continuous."""
        if self.light.continuous:
            return self.light.show(scene, self._active(), n_frames, *events, until=until)
        return show(scene, n_frames, *events, until=until)

    def _break(self, tick: Tick, n_done: int) -> Frames[Tick]:
        if self.screens.break_is_due(n_done):
            tick = yield from self._go_still(tick)
        return (yield from self.screens.between_trials(tick, n_done))

    def _go_still(self, tick: Tick) -> Frames[Tick]:
        if ended := self.light.stop_flicker():
            tick = yield from show(Scene(), 1, *ended)
        return tick

    def _active(self) -> list[int]:
        return (
            list(range(len(self.matrix.symbols))) if self._on else [self.view.index[self._switch]]
        )

    def _still(self, resting: bool) -> Scene:
        return self.view.still(self.view.away() if resting else super().rest(), self._active())
