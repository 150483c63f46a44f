"""The interface between a paradigm and the frame loop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, TypeVar

import numpy as np

from psybci.core.events import Decision, Event, Marker, Output
from psybci.core.plugins import Registry
from psybci.framework.protocol import ParadigmProtocol
from psybci.framework.scene import Device, Look, Scene, Sound
from psybci.framework.task import LanguageModel, ModelInfo, TaskSpec, TextOutlet, UndoRule
from psybci.framework.timebase import Timebase

Phase = Literal["calibration", "online"]
Kind = TypeVar("Kind", bound=Output)

# A hardware time that is older than this belongs to an earlier press.
STALE_S = 0.25


@dataclass(frozen=True)
class Frame:
    """One frame of a run: a picture, and the events and sounds that begin with it.

    Parameters
    ----------
    scene : Scene
        The picture.
    events : tuple of Event, default ()
        They become markers with the time of this frame's flip.
    sound : (Sound, int), optional
        A sound, and how many frames later it is to start.
    more_sounds : tuple of (Sound, int), default ()
        Further such sounds.
    """

    scene: Scene
    events: tuple[Event, ...] = ()
    sound: tuple[Sound, int] | None = None
    more_sounds: tuple[tuple[Sound, int], ...] = ()

    def sounds(self) -> tuple[tuple[Sound, int], ...]:
        return (self.sound, *self.more_sounds) if self.sound else self.more_sounds


class Press(NamedTuple):
    key: str
    time: float
    hardware_timed: bool


@dataclass(frozen=True)
class Tick:
    """What a paradigm is sent after each flip.

    Parameters
    ----------
    time : float, default 0.0
        That of the flip, in seconds on the LSL clock.
    decision : Decision, optional
        The decoder's newest.
    keys : tuple of str, default ()
        The keys that went down since the flip before.
    paused : bool, default False
        Whether the run is paused.
    outputs : tuple, default ()
        All that the decoder has sent since the flip before.
    latest : mapping of type to output, optional
        Its last output of each kind.
    stalled : bool, default False
        Whether the pause is for want of EEG.
    loaded : bool, default True
        Whether the upcoming images are ready.
    key_times : mapping of str to float, optional
        When each key last went down, if the paradigm's `devices` include the keyboard.
    pointer : (float, float), optional
        The mouse or joystick, from -1 to 1 on each axis.
    focused : bool, default True
        Whether the window has the keyboard's focus, without which no key is seen.
    """

    time: float = 0.0
    decision: Decision | None = None
    keys: tuple[str, ...] = ()
    paused: bool = False
    outputs: tuple[Output, ...] = ()
    latest: Mapping[type, Output] = field(default_factory=dict)
    stalled: bool = False
    loaded: bool = True
    key_times: Mapping[str, float] = field(default_factory=dict)
    pointer: tuple[float, float] | None = None
    focused: bool = True

    def newest(self, kind: type[Kind], selection: int) -> Kind | None:
        output = self.latest.get(kind)
        return output if isinstance(output, kind) and output.selection == selection else None

    def answers(self, selection: int) -> bool:
        return self.decision is not None and self.decision.selection == selection

    def new_outputs(self, kind: type[Kind], selection: int) -> list[Kind]:
        """Return the new outputs of one kind about one selection."""
        return [o for o in self.outputs if isinstance(o, kind) and o.selection == selection]

    def presses(self, keys: Collection[str], refresh_hz: float) -> list[Press]:
        """Return the presses of `keys` since the flip before, in order."""
        found = []
        for key in self.keys:
            if key not in keys:
                continue
            down = self.key_times.get(key, -math.inf)
            timed = abs(self.time - down) < STALE_S
            # Otherwise it fell somewhere in the frame before this flip.
            found.append(Press(key, down if timed else self.time - 0.5 / refresh_hz, timed))
        return sorted(found, key=lambda press: press.time)

    @property
    def symbol(self) -> str | None:
        return self.decision.symbol if self.decision else None


Result = TypeVar("Result")
Frames = Generator[Frame, Tick, Result]


@dataclass(frozen=True)
class Setup:
    """The circumstances of one run, which a paradigm has as `self.setup`.

    Parameters
    ----------
    phase : {"calibration", "online"}
        Which kind of run it is.
    timebase : Timebase
        Its `frames(name, seconds)` turns a duration into whole frames.
    rng : numpy.random.Generator
        Seeded for this run.
    number : int, default 0
        Its place among the visit's runs of this phase, from 0.
    n_runs : int, default 1
        How many of those there are.
    past : sequence of Marker, default ()
        The markers of the interrupted runs that this one goes on from.
    model_info : ModelInfo, optional
        What is known of the model, online.
    language : LanguageModel, optional
        For a keyboard that predicts.
    outlet : TextOutlet or None
        Where a user's free text is kept and sent.
    undo : UndoRule, optional
        For a run in which error potentials take selections back.
    """

    phase: Phase
    timebase: Timebase
    rng: np.random.Generator
    number: int = 0
    n_runs: int = 1
    past: Sequence[Marker] = ()
    model_info: ModelInfo | None = None
    language: LanguageModel | None = None
    undo: UndoRule | None = None
    outlet: TextOutlet | None = None

    def earlier(self, *names: str) -> list[Mapping[str, Any]]:
        return [marker.data for marker in self.past if marker.name in names]

    def selections(self) -> Iterator[int]:
        """Return numbers for this run's selections. One that is begun again gets a new one."""
        last = max((marker.data.get("selection", -1) for marker in self.past), default=-1)
        return count(last + 1)


class Probe(Protocol):
    """What watches a stream's raw samples for a paradigm, in the recorder's process."""

    def on_marker(self, marker: Marker) -> None: ...

    def push(self, samples: np.ndarray) -> Sequence[Output]:
        """Take (n_times, n_columns) samples, and return the outputs that are now due."""


class Paradigm(ABC):
    """What is shown in a run: a generator of frames. It counts frames, and never blocks.

    Parameters
    ----------
    protocol : Protocol
        The settings, of the class `protocol_type`.
    setup : Setup
        This run's phase, random generator and timebase.

    Attributes
    ----------
    protocol_type : subclass of Protocol
        Its protocol's keys.
    family : str, default ""
        The response that it evokes. With none, it takes any evoked potential.
    decoder_defaults : mapping
        They stand in for a protocol's `decoder` section, if it has none.
    """

    protocol_type: ClassVar[type[ParadigmProtocol]] = ParadigmProtocol
    family: ClassVar[str] = ""
    decoder_defaults: ClassVar[Mapping[str, Any]] = {}
    has_participant: ClassVar[bool] = True
    trains_model: ClassVar[bool] = True

    def __init__(self, protocol: Any, setup: Setup) -> None:
        self.protocol, self.setup = protocol, setup

    @abstractmethod
    def frames(self) -> Frames[None]:
        """Yield each frame of the run; each `yield` returns that flip's Tick."""

    @abstractmethod
    def stimuli_to_preload(self) -> Iterable[Look]:
        """Return every text, picture and sound that the run may use, to be made beforehand."""

    def images(self) -> Sequence[str]:
        """Return every image that the run may show, to be checked beforehand."""
        return ()

    def outputs(self) -> tuple[str, ...]:
        """Return the channels of its control signal, so that their LSL stream opens beforehand."""
        return ()

    def devices(self) -> Sequence[Device]:
        """Return what it reads at every frame, beside the names of the keys."""
        return ()

    def make_probe(self, columns: Sequence[str], sfreq: float) -> Probe | None:
        # For a paradigm that answers a sensor, and not a decoder. The probe must be picklable.
        return None

    @abstractmethod
    def task(self) -> TaskSpec | dict[str, Any]:
        """Return what the participant is to do. A dict of the same keys is scored as typing."""

    def task_data(self) -> dict[str, Any]:
        """Return the task, for the marker that opens the run."""
        task = self.task()
        return task.to_data() if isinstance(task, TaskSpec) else task


PARADIGMS: Registry[type[Paradigm]] = Registry("paradigm", "PARADIGMS")
