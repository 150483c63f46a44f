"""Events, markers and decoder outputs: the messages between screen, recorder and decoder."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self, TypedDict, cast


class MarkerData(TypedDict, total=False):
    """The keys of psybci's own markers, with their types.

    docs/formats.md says which event has which. At run time it is a plain dict, so a plugin may
    add keys of its own.
    """

    # Trials and stimuli.
    selection: int
    trial_type: str
    target: Any  # A symbol. Feedback has None where nobody knows what was wanted.
    position: int
    frames: int
    duration: float
    unfinished: bool
    symbols: list[str]
    value: str
    stream: str  # In a file, where two sources of events use the same name.
    picture: str
    seen: bool
    rare: bool
    sound_lead: int
    sound_delay_s: float
    sound_late: bool
    direction: str
    rank: int
    goal: int
    is_target: bool | None
    offers: Mapping[str, str]
    from_word_list: bool
    tally: Mapping[str, float]
    state: Mapping[str, float]
    high: bool
    running: float
    repetition: int
    prior: Mapping[str, float]
    # Flicker.
    limit_s: float
    frequency: float
    phase: float | None
    frequencies: Sequence[float]
    phases: Sequence[float]
    waveform: str
    candidates: Sequence[float]
    code: str
    frame_rate: float
    meant_for: int
    shown_at: int
    late: list[tuple[int, int]]
    each: int
    among: Mapping[str, Any]
    # Continuous control.
    task: str
    tasks: Sequence[str]
    level: Any  # A value for each axis, or None.
    press: str
    example: str
    shown: float
    spent_s: float
    in_s: float
    index: int
    control: Any  # A value for each axis.
    at: Sequence[float]
    reach: Sequence[float]
    for_thresholds: bool
    baseline: bool
    too_short: bool
    values: Sequence[float]
    # Answers by hand.
    condition: str
    item: str
    part: str
    columns: Mapping[str, str]
    key: str | None
    notable: bool
    rt_s: float | None
    correct: bool | None
    hardware_timed: bool
    marked: bool
    # Feedback.
    symbol: Any  # A symbol, or None if nothing was selected.
    scores: Mapping[str, float]
    typed: str
    line: list[str]
    n_correct: int | None
    command: Any  # A menu's text, or a move.
    choice: str
    judged: bool
    score: float | None
    # The start and the end of a run. The start has every field of its task.
    choices: Sequence[str]
    setup: Mapping[str, Any]
    rule: Mapping[str, Any]
    levels: Mapping[str, list[float]]
    undo: Mapping[str, Any]
    page: int
    stalled: bool
    text: str
    complete: bool
    # On what is left of a marker of free writing, outside its run's folder.
    withheld: bool


REST = "rest"
GAP = "BAD_gap"
"""The trial type of a stretch that stands for lost samples. MNE leaves out what touches it."""
STIMULI = ("flash", "trial", "step", "stimulus", "response")
POINTER = "pointer"
"""The event that says where a mouse or joystick is."""
FOCUS_LOST, FOCUS_BACK = "focus_lost", "focus_back"
LIGHT, DARK = "light", "dark"
"""The events of the photodiode patch, in a run whose screen has one."""
BEEP, ECHO, PATCH_FLICKER = "beep", "echo", "patch_flicker"
"""The events of a timing test."""
LATE_SOUND_S = 0.02
ERROR, CORRECT = "error", "correct"
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("event", "trial_type"), str),
    **dict.fromkeys(("selection", "repetition", "frames"), int),
    **dict.fromkeys(("target", "symbol"), str | None),
    "frame": int | None,
    "symbols": list,
}


@dataclass(frozen=True)
class Code:
    """How one key flickers. `phase` is in radians, or None if it is not locked to each trial."""

    symbol: str
    frequency: float
    phase: float | None

    def matches(self, shown: "Code") -> bool:
        """Tell whether what was learnt from this flicker holds for `shown`."""
        if abs(self.frequency - shown.frequency) > 0.005:
            return False
        if self.phase is None or shown.phase is None:
            return self.phase is None
        return math.cos(self.phase - shown.phase) > 0.999

    def __str__(self) -> str:
        phase = "free-running" if self.phase is None else f"phase {self.phase / math.pi:.2f} pi"
        return f"{self.symbol} at {self.frequency:g} Hz, {phase}"


@dataclass(frozen=True)
class Event:
    """Something that begins on a frame, and becomes a marker when that frame is shown.

    Parameters
    ----------
    name : str
        Such as `"cue"` or `"flash"`.
    data : dict, optional
        Its keys, with JSON values.
    time : float, optional
        Its own time on the LSL clock in seconds, if it has one, as a key press has.
    """

    name: str
    data: MarkerData = field(default_factory=MarkerData)
    time: float | None = None


@dataclass(frozen=True)
class Marker:
    """An event with the time of the flip that first showed it.

    Parameters
    ----------
    name : str
        Such as `"cue"` or `"flash"`.
    time : float
        In seconds, on the LSL clock.
    data : dict, optional
        Its keys, with JSON values.
    frame : int, optional
        The number of that flip, from 0.
    """

    name: str
    time: float
    data: MarkerData = field(default_factory=MarkerData)
    frame: int | None = None

    def to_json(self) -> str:
        """Return the text that goes over LSL. The time travels as the sample's stamp."""
        return json.dumps({"event": self.name, "frame": self.frame, **self.data})

    @classmethod
    def from_json(cls, text: str, time: float) -> Self:
        """Parse a marker's text, and raise ValueError if it is not one."""
        data = json.loads(text)
        if not isinstance(data, dict) or "event" not in data or not math.isfinite(time):
            raise ValueError("a marker has no event or time")
        for key in data.keys() & _TYPES.keys():
            if not isinstance(data[key], _TYPES[key]):
                raise ValueError(f"a marker's {key} is {data[key]!r:.40}")
        name, frame = data.pop("event"), data.pop("frame", None)
        return cls(name, time, cast(MarkerData, data), frame)


@dataclass(frozen=True)
class Control:
    """One update of a continuous signal. `index` counts from 0 within the trial."""

    selection: int
    index: int
    time: float
    values: tuple[float, ...]


@dataclass(frozen=True)
class Decision:
    """The decoder's answer for one selection.

    Parameters
    ----------
    selection : int
        The selection's number, from its markers.
    symbol : str or None
        What was selected. None if nothing was.
    evidence : mapping of str to float
        The numbers behind it, by symbol. Replay compares them.
    n_epochs : int
        The epochs that were cut for it.
    n_scored : int
        Those of them that were usable.
    """

    selection: int
    symbol: str | None
    evidence: Mapping[str, float]
    n_epochs: int
    n_scored: int

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))


@dataclass(frozen=True)
class Posterior:
    """The symbols' probabilities after `n_epochs` flashes. `detected` are those called targets."""

    selection: int
    n_epochs: int
    probabilities: Mapping[str, float]
    detected: tuple[int, ...]


@dataclass(frozen=True)
class ErrorVerdict:
    """The decoder's output on whether feedback evoked an error. `attempt` 1 is the runner-up's."""

    selection: int
    attempt: int
    error: bool


@dataclass(frozen=True)
class CalibrationDone:
    """The output that says that more calibration data has stopped helping, after `selection`."""

    selection: int


@dataclass(frozen=True)
class Echo:
    """The output of a timing test that says that the light of that echo is in the signal."""

    selection: int


Output = Decision | Control | Posterior | ErrorVerdict | CalibrationDone | Echo


def class_levels(n_classes: int) -> list[list[float]]:
    """Place classes in the control signal: two at the ends of one axis, more on one each."""
    if n_classes == 2:
        return [[-1.0], [1.0]]
    return [[float(axis == own) for axis in range(n_classes)] for own in range(n_classes)]


def add_endings(markers: list[Marker]) -> list[Marker]:
    """Give each trial its length, and mark the stimuli that a pause or a stop cut short."""
    ends = {marker.data["selection"]: marker for marker in markers if marker.name == "trial_end"}

    def ending(marker: Marker) -> MarkerData:
        if marker.name not in STIMULI:
            return {}
        if not (end := ends.get(marker.data["selection"])):
            return {"unfinished": True}
        length: MarkerData = {
            "frames": (end.frame or 0) - (marker.frame or 0),
            "duration": end.time - marker.time,
        }
        return length if marker.name == "trial" else {}

    return [replace(marker, data={**marker.data, **ending(marker)}) for marker in markers]


def is_only_heard(marker: Marker) -> bool:
    """Tell whether a marker is of a sound with no change on the screen."""
    return "sound_lead" in marker.data and not marker.data.get("seen")


def add_sound_start(marker: Marker, start: float) -> Marker:
    """Return a sound's marker with its start, which is infinite if it is not yet in sight.

    A sound alone takes its own time. With a picture, the marker keeps that of the flip.
    """
    data, delay_s = marker.data.copy(), start - marker.time
    if delay_s > LATE_SOUND_S:
        data["sound_late"] = True
    if math.isinf(start):
        return replace(marker, data=data)
    data["sound_delay_s"] = round(delay_s, 5)
    return replace(marker, time=start if is_only_heard(marker) else marker.time, data=data)


def format_symbols(symbols: Sequence[str | None]) -> str:
    return " ".join(symbol or "(none)" for symbol in symbols) or "nothing"


def is_bad(marker: Marker) -> bool:
    """Tell whether a marker is of a span that no epoch may touch, as MNE and EEGLAB name those."""
    name = str(marker.data.get("trial_type", "")).casefold()
    return name.startswith(("bad_", "bad ")) or name in ("bad", "boundary")
