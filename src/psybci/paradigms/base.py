"""The interface between a paradigm and the frame loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from psybci.events import Decision, Event, Output
from psybci.paradigms.scene import Scene, Text
from psybci.paradigms.settings import Protocol
from psybci.paradigms.timebase import Timebase

Phase = Literal["calibration", "online"]
Kind = TypeVar("Kind", bound=Output)


@dataclass(frozen=True)
class Frame:
    """A picture, and the events that begin with it."""

    scene: Scene
    events: tuple[Event, ...] = ()


@dataclass(frozen=True)
class Tick:
    """What a paradigm learns after each flip. `decision` is the decoder's newest.

    `outputs` holds all that the decoder has sent since the flip before.
    """

    time: float = 0.0
    decision: Decision | None = None
    keys: tuple[str, ...] = ()
    paused: bool = False
    outputs: tuple[Output, ...] = ()

    def answers(self, selection: int) -> bool:
        return self.decision is not None and self.decision.selection == selection

    def news(self, kind: type[Kind], selection: int) -> list[Kind]:
        """The new outputs of one kind about one selection."""
        return [o for o in self.outputs if isinstance(o, kind) and o.selection == selection]

    @property
    def symbol(self) -> str | None:
        return self.decision.symbol if self.decision else None


def is_paused(tick: Tick) -> bool:
    return tick.paused


Result = TypeVar("Result")
Frames = Generator[Frame, Tick, Result]


@dataclass(frozen=True)
class Setup:
    """One run's circumstances. `advice` holds what calibration recommends.

    `number` counts from 0 among the `n_runs` that the session has of this phase.
    """

    phase: Phase
    timebase: Timebase
    rng: np.random.Generator
    advice: Mapping[str, Any] = field(default_factory=dict)
    number: int = 0
    n_runs: int = 1


class Paradigm(ABC):
    """A generator of frames. It counts frames, never seconds, and never blocks."""

    protocol_type: ClassVar[type[Protocol]]

    def __init__(self, protocol: Any, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    def frames(self) -> Frames[None]:
        """Yield each frame of the run; each `yield` returns that flip's Tick."""

    @abstractmethod
    def looks(self) -> Iterable[Text]:
        """Every text that the run may show, so that it is rendered beforehand."""

    @abstractmethod
    def task(self) -> dict[str, Any]:
        """What the participant is to do, for the marker that opens the run."""


def show(
    scene: Scene, n_frames: int, *events: Event, until: Callable[[Tick], bool] | None = None
) -> Frames[Tick]:
    """Hold a scene for `n_frames`, at least one, or `until` it is true. Returns the last Tick."""
    tick = yield Frame(scene, events)
    rest = Frame(scene)
    for _ in range(n_frames - 1):
        if until and until(tick):
            break
        tick = yield rest
    return tick


def wait(scene: Scene, until: Callable[[Tick], bool], *events: Event) -> Frames[Tick]:
    """Hold a scene for as long as it takes."""
    tick = yield Frame(scene, events)
    while not until(tick):
        tick = yield Frame(scene)
    return tick
