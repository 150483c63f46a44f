"""The loop that shows a paradigm's frames and sends their markers, and does nothing else."""

import contextlib
import gc
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Protocol, cast

from psybci.acquisition.streams.layout import RunSetup
from psybci.analysis.score import Score
from psybci.calibration.model import Model
from psybci.core.events import (
    DARK,
    FOCUS_BACK,
    FOCUS_LOST,
    LIGHT,
    Decision,
    Event,
    Marker,
    MarkerData,
    Output,
    add_sound_start,
)
from psybci.errors import PsybciError
from psybci.framework.paradigm import Frame, Paradigm, Tick
from psybci.framework.questionnaire import Question
from psybci.framework.scene import Scene, Sound
from psybci.sessions.equipment.source_process import Address
from psybci.sessions.plan import Plan
from psybci.stimuli.display import Display
from psybci.storage.register.entries import GivenAnswer, VisitLog
from psybci.storage.run import Run


class Link(Protocol):
    """The connection to the recorder: LSL and a pipe, or plain calls in virtual time."""

    stalled: bool

    def send(self, frame: int, time: float, markers: Sequence[Marker]) -> None: ...

    def outputs(self) -> list[Output]:
        """Return at once what the decoder has sent, or raise if recording has failed."""


class RemoteOperator:
    """An operator who is not at the participant's keyboard. This one does nothing."""

    stopping = False
    """Whether the visit is to end, so that no further run begins."""

    def commands(self) -> Sequence[tuple[str, str]]:
        """Return new ones at once: ("key", name), ("pause", "on" or "off") or ("note", text)."""
        return ()

    def pause_is(self, on: bool) -> None:
        """Whether someone has paused the run. A tick is also paused while there is no EEG."""

    def source_down(self, cause: str) -> None:
        """Why the visit waits for the amplifier between runs. Empty once it is back."""

    def observe(self, tick: Tick, markers: Sequence[Marker]) -> None:
        """Called at every frame, so it must not wait."""

    def streaming(self, address: Address | None) -> None:
        """The EEG has been checked, and stays at that address."""

    def connected(self, address: Address | None, refresh_hz: float) -> None:
        """A run is about to begin. `address` is its EEG's, unless it is in virtual time."""

    def began(self, plan: Plan, folder: Path) -> None:
        """The run that is about to begin is stored there."""

    def shown(self, scene: Scene) -> None:
        """Called at every frame too."""

    def judged(self, runs: Sequence[Run], result: Model | Score) -> None:
        """A calibration has given its model, or online runs their score."""

    def asked(self, question: Question | None) -> None:
        """The participant has this before them. ("reply", a text) answers it for them."""

    def answered(self, question: Question, log: VisitLog, response: GivenAnswer) -> None:
        """That answer has been stored."""


NO_OPERATOR = RemoteOperator()


class _Screen:
    def __init__(self, display: Display, link: Link, paradigm: Paradigm) -> None:
        self._display, self._link = display, link
        self._grid = paradigm.setup.timebase.grid
        self._numbers = count()
        self._sounds_due: dict[int, list[Sound]] = {}

    def flip(self, frame: Frame) -> tuple[float, list[Marker]]:
        time = self._display.show(frame.scene)
        number = next(self._numbers)
        markers = [
            Marker(event.name, event.time or time, event.data, number) for event in frame.events
        ]
        # Several sounds on one frame are in the order of their markers.
        heard = (n for n, marker in enumerate(markers) if "sound_lead" in marker.data)
        for n, sound in zip(heard, self._sounds_due.pop(number, []), strict=False):
            if start := self._display.sound_start(sound):
                markers[n] = add_sound_start(markers[n], start)
        self._link.send(number, time, markers)
        refresh = self._grid.follow(time)
        for sound, lead in frame.sounds():
            self._display.schedule(sound, self._grid.time_of(refresh + lead))
            if lead:
                self._sounds_due.setdefault(number + lead, []).append(sound)
        return time, markers


def play(
    paradigm: Paradigm,
    display: Display,
    link: Link,
    watch: Callable[[Marker], None],
    remote: RemoteOperator = NO_OPERATOR,
    setup: RunSetup | None = None,
    has_patch: bool = False,
) -> bool:
    """Run to the end, Esc or Ctrl-C, and return whether the task was completed.

    However it ends, the next frame is blank and carries the `run_end` marker. With `has_patch`,
    each change of the photodiode patch gets a marker.
    """
    screen = _Screen(display, link, paradigm)
    inputs = display.inputs(paradigm.devices())
    frames = paradigm.frames()
    first = next(frames)
    opening = cast(MarkerData, dict(paradigm.task_data()))
    if setup:
        opening["setup"] = setup.model_dump(mode="json", exclude_defaults=True)
    frame = Frame(first.scene, (Event("run_start", opening), *first.events))
    complete = paused = False
    focused = True
    newest: Decision | None = None
    latest: dict[type, Output] = {}
    notes: tuple[Event, ...] = ()
    with _undisturbed() as interrupted:
        try:
            while True:
                time, markers = screen.flip(frame)
                for marker in markers:
                    complete |= marker.name == "farewell"
                    watch(marker)
                commands = remote.commands()
                keys = (*display.keys(), *(text for kind, text in commands if kind == "key"))
                notes = tuple(Event("note", {"text": t}) for kind, t in commands if kind == "note")
                if focused != display.focused:
                    focused = display.focused
                    notes += (Event(FOCUS_BACK if focused else FOCUS_LOST),)
                if "escape" in keys or interrupted.is_set():
                    break
                if keys.count("p") % 2:
                    paused = not paused
                for kind, text in commands:
                    if kind == "pause":
                        paused = text == "on"
                remote.pause_is(paused)
                outputs = tuple(link.outputs())
                for output in outputs:
                    latest[type(output)] = output
                    # A trial that was given up can be decided after the one that replaced it.
                    if isinstance(output, Decision) and (
                        newest is None or output.selection > newest.selection
                    ):
                        newest = output
                stalled = link.stalled
                tick = Tick(
                    time,
                    newest,
                    keys,
                    paused or stalled,
                    outputs,
                    latest,
                    stalled,
                    display.loaded,
                    inputs.key_times(),
                    inputs.pointer(),
                    focused,
                )
                remote.observe(tick, markers)
                remote.shown(frame.scene)
                was_lit = frame.scene.patch
                frame = frames.send(tick)
                if has_patch and frame.scene.patch != was_lit:
                    notes += (Event(DARK if was_lit else LIGHT),)
                if notes:
                    frame = replace(frame, events=(*frame.events, *notes))
                    notes = ()
        except StopIteration:
            complete = True
        except PsybciError:
            # Once the task is done, a fault costs nothing.
            if not complete:
                raise
        finally:
            ending = Event("run_end", {"complete": complete})
            screen.flip(Frame(Scene(), (*notes, ending)))
    return complete


@contextlib.contextmanager
def _undisturbed() -> Iterator[threading.Event]:
    """Turn Ctrl-C and termination into a request to stop, and keep garbage collection brief."""
    interrupted = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    previous = {
        number: signal.signal(number, lambda *_: interrupted.set())
        for number in ((signal.SIGINT, signal.SIGTERM) if in_main else ())
    }
    # A full collection over the imported libraries takes several frames.
    gc.freeze()
    try:
        yield interrupted
    finally:
        gc.unfreeze()
        for number, handler in previous.items():
            signal.signal(number, handler)


class BackgroundWorker:
    """A thread that runs calls in order. A failure is raised by the next `submit` or `close`."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._calls: deque[Future[object]] = deque()
        # The thread starts now, and not between two flips.
        self.submit(int)

    def submit(self, function: Callable[..., object], *arguments: Any) -> None:
        self._raise_failure()
        self._calls.append(self._thread.submit(function, *arguments))

    def close(self) -> None:
        self._thread.shutdown()
        self._raise_failure()

    def _raise_failure(self) -> None:
        while self._calls and self._calls[0].done():
            self._calls.popleft().result()
