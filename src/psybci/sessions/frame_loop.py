"""The loop that shows a paradigm's frames and sends their markers, and does nothing else."""

import contextlib
import gc
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Protocol

from psybci.errors import PsybciError
from psybci.events import Decision, Event, Marker, Output
from psybci.paradigms.base import Frame, Paradigm, Tick
from psybci.paradigms.scene import Scene
from psybci.stimuli.display import Display


class Link(Protocol):
    """The way to the recorder and back: LSL and a pipe, or plain calls in virtual time."""

    def send(self, frame: int, time: float, markers: Sequence[Marker]) -> None: ...

    def outputs(self) -> list[Output]:
        """What the decoder has sent, at once. Raises PsybciError if recording has failed."""


def play(paradigm: Paradigm, display: Display, link: Link, watch: Callable[[Marker], None]) -> bool:
    """Run to the end, Esc or Ctrl-C, and return whether the task was completed.

    However it ends, the next frame is blank and carries the `run_end` marker.
    """
    numbers = count()

    def flip(frame: Frame) -> tuple[float, list[Marker]]:
        time, number = display.show(frame.scene), next(numbers)
        markers = [Marker(event.name, time, event.data, number) for event in frame.events]
        link.send(number, time, markers)
        if frame.sound:
            display.schedule(frame.sound[0], time + frame.sound[1] / display.refresh_hz)
        return time, markers

    frames = paradigm.frames()
    first = next(frames)
    frame = Frame(first.scene, (Event("run_start", paradigm.task()), *first.events))
    complete = paused = False
    newest: Decision | None = None
    latest: dict[type, Output] = {}
    with _undisturbed() as interrupted:
        try:
            while True:
                time, markers = flip(frame)
                for marker in markers:
                    complete |= marker.name == "farewell"
                    watch(marker)
                keys = tuple(display.keys())
                if "escape" in keys or interrupted.is_set():
                    break
                paused ^= keys.count("p") % 2 == 1
                outputs = tuple(link.outputs())
                latest |= {type(output): output for output in outputs}
                for decision in (o for o in outputs if isinstance(o, Decision)):
                    # A trial that was given up can be decided after the one that replaced it.
                    if newest is None or decision.selection > newest.selection:
                        newest = decision
                frame = frames.send(
                    Tick(time, newest, keys, paused, outputs, latest, False, display.loaded)
                )
        except StopIteration:
            complete = True
        except PsybciError:
            # Once the task is done, a fault costs nothing.
            if not complete:
                raise
        finally:
            flip(Frame(Scene(), (Event("run_end", {"complete": complete}),)))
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
