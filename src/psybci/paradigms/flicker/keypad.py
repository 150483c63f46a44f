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
from psybci.paradigms.typing.keyboard import Keyboard, about
from psybci.paradigms.typing.view import TILE_SHARE, Face, KeyboardView, every_face

RESTING: Color = (0.62, 0.62, 0.62)
OFF: Color = (0.2, 0.2, 0.2)


class KeypadView(KeyboardView):
    """The screen of a flickering keypad."""

    centres_rows = True
    tints_marked_key = False
    word_color = face_color = BLACK

    def draw_keys(self) -> Items:
        height = self.key_size or TILE_SHARE * self.cell[1]
        labels = self.labels(BLACK, 0.36 * (self.key_size / TILE_SHARE or min(self.cell)))
        gap = self.cell[0] - (self.key_size or TILE_SHARE * self.cell[0])
        tiles = (
            Box(x, y, width - gap, height, RESTING)
            for (x, y), width in zip(self.centres, self.widths, strict=True)
        )
        slots = [
            self.index[key] for key in (self.index if self.faces else self._matrix.completions)
        ]
        return (*tiles, *(label for n, label in enumerate(labels) if n not in slots))

    def draw_face(self, face: Face, x: float, y: float) -> Items:
        """A picture leaves most of its tile to flicker."""
        width, height = self.face_size()
        share = 0.8 if face.image.startswith(ICON) or not face.image else 0.6
        return face.on_key(x, y, 0.95 * width, share * height, self.face_color)

    def still(self, scene: Scene, active: Sequence[int]) -> Scene:
        """Keys that are off are dark."""
        return Scene(scene.items, {key: OFF for key in self.index.values() if key not in active})

    def lit(self, still: Scene, active: Sequence[int], greys: Floats, patch: bool) -> Scene:
        levels = greys.tolist()
        return Scene(
            still.items, {**still.tints, **{key: (levels[key],) * 3 for key in active}}, patch
        )


class FlickerStimulus(ABC):
    """The base of the ways in which keys flicker.

    Flicker goes on from one `show` to the next until it is `stop_flicker`.
    """

    continuous = False

    def __init__(self, view: KeypadView, timebase: Timebase) -> None:
        self._view, self._grid = view, timebase.grid
        self._onset: int | None = None
        self._onset_time = 0.0
        self._next = 0

    @abstractmethod
    def greys(self, refresh: int) -> Floats:
        """Each key's pixel value, so many refreshes after the onset."""

    @abstractmethod
    def described(self, active: Sequence[int]) -> MarkerData:
        """For the marker of the onset."""

    def seconds_to(self, refresh: int) -> float:
        """The time from the onset to the refresh that is so many after it."""
        if self._onset is None:
            return 0.0
        return self._grid.time_of(self._onset + refresh) - self._onset_time

    def came_late(self, meant_for: int, shown_at: int) -> tuple[Event, ...]:
        """The events that tell of a picture that missed its refresh."""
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
            events, self._next = (Event("flicker", self.described(active)), *events), 0
        last = self._next + n_frames
        while True:
            scene = self._view.lit(still, active, self.greys(self._next), patch)
            tick = yield Frame(scene, events)
            refresh = self._grid.follow(tick.time)
            if self._onset is None:
                self._onset, self._onset_time = refresh, self._grid.time_of(refresh)
            # Counted in refreshes since onset, not in frames drawn, so a drop shifts no phase.
            shown_at = refresh - self._onset
            events = self.came_late(self._next, shown_at) if shown_at > self._next else ()
            self._next = shown_at + 1
            if self._next >= last or until(tick):
                return tick

    def stop_flicker(self) -> tuple[Event, ...]:
        """The events for the next frame, which must be a still one."""
        was_on, self._onset = self._onset is not None, None
        return (Event("flicker_end"),) if was_on else ()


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
