"""Keys that flicker, frame by frame: cue, flicker until the decoder has seen enough, feedback."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from psybci.core.events import REST, Event, MarkerData
from psybci.core.recording import Floats
from psybci.framework.appearance import ICON
from psybci.framework.paradigm import Frame, Frames, Setup, Tick
from psybci.framework.scene import BLACK, Box, Color, Items, Scene
from psybci.framework.screens import is_paused, show
from psybci.framework.task import TaskSpec
from psybci.framework.timebase import Timebase
from psybci.paradigms.flicker.protocol import FlickeringProtocol
from psybci.paradigms.typing.keyboard import Keyboard, describe_trial, make_idle_result
from psybci.paradigms.typing.view import TILE_SHARE, Face, KeyboardView, list_all_faces

RESTING: Color = (0.62, 0.62, 0.62)
OFF: Color = (0.2, 0.2, 0.2)


class KeypadView(KeyboardView):
    """The screen of a flickering keypad: dark labels on light tiles."""

    centres_rows = True
    tints_marked_key = False
    word_color = face_color = BLACK

    def draw_keys(self) -> Items:
        height = self.key_size or TILE_SHARE * self.cell[1]
        labels = self.draw_labels(BLACK, 0.36 * (self.key_size / TILE_SHARE or min(self.cell)))
        gap = self.cell[0] - (self.key_size or TILE_SHARE * self.cell[0])
        tiles = (
            Box(x, y, width - gap, height, RESTING)
            for (x, y), width in zip(self.centres, self.widths, strict=True)
        )
        if self.faces:
            return tuple(tiles)
        slots = [self.index[key] for key in self._matrix.completions]
        return (*tiles, *(label for n, label in enumerate(labels) if n not in slots))

    def draw_face(self, face: Face, x: float, y: float) -> Items:
        """Draw a face small enough to leave most of its tile to flicker."""
        width, height = self.measure_face()
        share = 0.8 if face.image.startswith(ICON) or not face.image else 0.6
        return face.draw_on_key(x, y, 0.95 * width, share * height, self.face_color)

    def dim_inactive(self, scene: Scene, active: Sequence[int]) -> Scene:
        return Scene(scene.items, {key: OFF for key in self.index.values() if key not in active})

    def light_up(self, still: Scene, active: Sequence[int], greys: Floats, patch: bool) -> Scene:
        levels = greys.tolist()
        tints = {key: (levels[key],) * 3 for key in active}
        return Scene(still.items, {**still.tints, **tints}, patch)


class FlickerStimulus(ABC):
    """The base of the ways to flicker. It goes on from `show` to `show`, until `stop_flicker`."""

    continuous = False

    def __init__(self, view: KeypadView, timebase: Timebase) -> None:
        self._view, self._grid = view, timebase.grid
        self._onset: int | None = None
        self._onset_time = 0.0
        self._next = 0

    @abstractmethod
    def greys(self, refresh: int) -> Floats:
        """Return each key's pixel value, so many refreshes after the onset."""

    @abstractmethod
    def describe(self, active: Sequence[int]) -> MarkerData:
        """Return the data for the marker of the onset."""

    def seconds_to(self, refresh: int) -> float:
        """Return the time from the onset to the refresh that is so many after it."""
        if self._onset is None:
            return 0.0
        return self._grid.time_of(self._onset + refresh) - self._onset_time

    def report_late(self, meant_for: int, shown_at: int) -> tuple[Event, ...]:
        """Return the events that tell of a picture that missed its refresh."""
        return ()

    def show(
        self,
        still: Scene,
        active: Sequence[int],
        n_frames: int,
        *events: Event,
        until: Callable[[Tick], bool] = is_paused,
        patch: bool = False,
    ) -> Frames[Tick]:
        """Flicker the `active` keys for `n_frames` refreshes, or `until` it is true."""
        if self._onset is None:
            events = (Event("flicker", self.describe(active)), *events)
            self._next = 0
        last = self._next + n_frames
        while True:
            scene = self._view.light_up(still, active, self.greys(self._next), patch)
            tick = yield Frame(scene, events)
            refresh = self._grid.follow(tick.time)
            if self._onset is None:
                self._onset, self._onset_time = refresh, self._grid.time_of(refresh)
            # Counted in refreshes since onset, not in frames drawn, so a drop shifts no phase.
            shown_at = refresh - self._onset
            events = self.report_late(self._next, shown_at) if shown_at > self._next else ()
            self._next = shown_at + 1
            if self._next >= last or until(tick):
                return tick

    def stop_flicker(self) -> tuple[Event, ...]:
        """Stop, and return the events for the next frame, which must be a still one."""
        events = () if self._onset is None else (Event("flicker_end"),)
        self._onset = None
        return events


class FlickeringKeys(Keyboard):
    """The base of paradigms whose keys flicker.

    A subclass makes `light`, and says what a trial's marker tells of its target.
    """

    view: KeypadView
    light: FlickerStimulus

    def __init__(self, protocol: FlickeringProtocol, setup: Setup, cued: list[str]) -> None:
        """An empty name among the `cued` keys is a rest trial."""
        super().__init__(protocol, setup, cued)
        self.view = KeypadView(
            protocol.matrix,
            self.mode == "copy",
            self.is_online,
            protocol.words.look_away,
            protocol.key_lengths(),
            list_all_faces(protocol.menu) if self.menu else (),
        )
        self._switch = protocol.matrix.switch if self.is_online else ""
        self._is_on = not self._switch
        self.uses_prior &= protocol.online.stopping == "evidence"
        self._waited = 0
        self._trial_began = 0.0

    @abstractmethod
    def code_of(self, target: str) -> MarkerData: ...

    def calibrate(self, tick: Tick) -> Frames[Any]:
        while not self.line.done:
            target = self.line.target
            tick, _ = yield from self._run_trial(tick, target or None, resting=not target)
            self.line.enter(target)
            if not self.line.done:
                tick = yield from self._take_break(tick, self.line.position)

    def task(self) -> TaskSpec:
        task = super().task()
        text = task.text if self.is_online else None
        language = {"language": True} if self.uses_prior or self.matrix.completions else {}
        return task.model_copy(update={"text": text, **language})

    def frames(self) -> Frames[None]:
        tick = yield from self.screens.opening()
        if self.is_online:
            tick = yield from self._type(tick)
            yield from self._run_idle_trials(tick)
        else:
            yield from self.calibrate(tick)
        yield from self._go_still(tick)
        yield from self.screens.farewell()

    def rest(self) -> Scene:
        return self._draw_still(resting=False)

    def hold(self, scene: Scene, n_frames: int, *events: Event) -> Frames[Tick]:
        return self._show_outside_trial(scene, n_frames, *events, until=lambda _: False)

    def _type(self, tick: Tick) -> Frames[Tick]:
        # With an on/off key, the task ends with the keypad switched off.
        while not self.line.done or (self._switch and self._is_on):
            self.offer()
            target = self._find_target()
            tick, selection = yield from self._run_trial(tick, target, resting=False)
            symbol = tick.symbol
            shown = 1 if symbol is None else max(self.n_frames["feedback_s"], 1)
            if symbol != self._switch and not self.line.done:
                tick = yield from self.enter(tick, selection, target, shown)
            else:
                tick = yield from self._show_untyped(selection, symbol, target, shown)
            self._waited += shown == 1
            if self.count_trial(symbol, spare=2 if self._switch else 0):
                break
            if symbol and not self.line.done:
                tick = yield from self._take_break(tick, self.n_made)
        return tick

    def _show_untyped(
        self, selection: int, symbol: str | None, target: str | None, n_frames: int
    ) -> Frames[Tick]:
        """Show a selection of the switch, or of any key once the line is done."""
        if symbol == self._switch:
            self._is_on = not self._is_on
        scene = self.view.feedback(self.rest(), symbol if n_frames > 1 else None)
        event = self.feedback(selection, symbol, target, n_frames)
        if symbol == self._switch and (ended := self.light.stop_flicker()):
            return show(scene, n_frames, *ended, event)
        return self.hold(scene, n_frames, event)

    def _find_target(self) -> str | None:
        if not self.line.goal:
            return None
        return self._switch if self.line.done or not self._is_on else self.target

    def _run_idle_trials(self, tick: Tick) -> Frames[None]:
        """Flicker while the participant looks away, and count what is selected."""
        self.prior = self.prediction.even
        elapsed_s = 0.0
        while elapsed_s < self.protocol.online.idle_s:
            tick, selection = yield from self._run_trial(
                tick, None, resting=True, cued=not elapsed_s
            )
            elapsed_s += tick.time - self._trial_began
            result = make_idle_result(selection, tick.symbol)
            tick = yield from self._show_outside_trial(self._draw_still(resting=True), 1, result)

    def _run_trial(
        self, tick: Tick, target: str | None, resting: bool, cued: bool = True
    ) -> Frames[tuple[Tick, int]]:
        """Run one whole trial, and begin it again under a new number after each pause."""
        while True:
            if tick.paused:
                tick = yield from self._go_still(tick)
                tick = yield from self.screens.wait_while_paused(tick)
            selection = next(self.selections)
            marked = None if self.mode == "free" else target
            scene = self.view.cue(self._draw_still(resting), marked)
            # The wait for the last decision was already time to move the eyes.
            full = self.n_frames["cue_s"]
            length = max(full - self._waited, full // 2) if cued else full // 4
            self._waited = 0
            events = self.opening_events(selection, target)
            tick = yield from self._show_outside_trial(scene, length, *events)
            if not tick.paused:
                self._trial_began = tick.time
                tick = yield from self._stimulate(selection, scene, target, resting)
            if not tick.paused:
                tick = yield from self._await_decision(tick, selection, scene)
                if not self.is_online or tick.answers(selection):
                    return tick, selection

    def _stimulate(
        self, selection: int, scene: Scene, target: str | None, resting: bool
    ) -> Frames[Tick]:
        length, active = self.n_frames["flicker_s"], self._list_active_keys()
        data = describe_trial(selection, target) | {
            "symbols": [self.matrix.symbols[key] for key in active],
            "limit_s": length / self.setup.timebase.refresh_hz,
        }
        if resting:
            data["trial_type"] = REST
        elif target is not None:
            data |= {"trial_type": target} | self.code_of(target)

        def is_over(tick: Tick) -> bool:
            return tick.paused or tick.answers(selection)

        event = Event("trial", data)
        return self.light.show(scene, active, length, event, until=is_over, patch=True)

    def _await_decision(self, tick: Tick, selection: int, scene: Scene) -> Frames[Tick]:
        """End the trial and wait, since the response lags the light."""
        events: tuple[Event, ...] = (Event("trial_end", {"selection": selection}),)
        if not self.light.continuous:
            events = (*self.light.stop_flicker(), *events)
        while True:
            tick = yield from self._show_outside_trial(scene, 1, *events)
            self._waited += 1
            if not self.is_online or tick.answers(selection) or tick.stalled:
                return tick
            events = ()

    def _show_outside_trial(
        self, scene: Scene, n_frames: int, *events: Event, until: Callable[[Tick], bool] = is_paused
    ) -> Frames[Tick]:
        """Hold a scene with still keys, unless the flicker is continuous."""
        if self.light.continuous:
            return self.light.show(scene, self._list_active_keys(), n_frames, *events, until=until)
        return show(scene, n_frames, *events, until=until)

    def _take_break(self, tick: Tick, n_done: int) -> Frames[Tick]:
        if self.screens.break_is_due(n_done):
            tick = yield from self._go_still(tick)
        return (yield from self.screens.between_trials(tick, n_done))

    def _go_still(self, tick: Tick) -> Frames[Tick]:
        if ended := self.light.stop_flicker():
            tick = yield from show(Scene(), 1, *ended)
        return tick

    def _list_active_keys(self) -> list[int]:
        index = self.view.index
        return list(index.values()) if self._is_on else [index[self._switch]]

    def _draw_still(self, resting: bool) -> Scene:
        scene = self.view.away() if resting else super().rest()
        return self.view.dim_inactive(scene, self._list_active_keys())
