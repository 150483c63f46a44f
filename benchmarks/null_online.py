"""Online runs of the real paradigms, driven by outputs that know nothing of the target."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.special import softmax

from psybci.analysis.task import read_task
from psybci.core.events import CORRECT, ERROR, Control, Decision, Marker, Output, add_endings
from psybci.core.recording import Floats
from psybci.framework.paradigm import PARADIGMS, Setup
from psybci.framework.task import ModelInfo
from psybci.framework.timebase import Timebase
from psybci.paradigms.imagery.task_spec import ControlModelInfo
from psybci.paradigms.p300.protocol import FlashModelInfo
from psybci.paradigms.ssvep.protocol import SsvepModelInfo
from psybci.paradigms.typing.language.loading import load_language
from psybci.sessions.frame_loop import play
from psybci.stimuli.display import NoDisplay
from psybci.storage.protocols import Protocol, StoredProtocol, load_protocol
from psybci.storage.run import Run

HZ = 60
_QUICK = ("instructions_s=0", "countdown_s=0", "break_s=0")
_TRIALS = ("lead_s=0", "feedback_s=0.02", "online.pause_s=0", "online.fixation_s=0")
_KEYS = ("timing.cue_s=0.02", "feedback_s=0.02", "idle_s=0")
_FLASHES = ("settle_s=0", "online.repetitions=1", "stopping=fixed", "flash_s=0.02", "gap_s=0.02")
# Each has a protocol, its settings, and the output that a biased decoder prefers.
TASKS = {
    "typing, with backspace": ("ssvep-keypad", _KEYS, "⌫"),
    "typing, with a language prior": (
        "p300-fast",
        (*_KEYS, *_FLASHES, "online.text=AND THE", "groups.kind=row-column", "per_flash=0"),
        "A",
    ),
    "typing, one short word": ("ssvep-keypad", (*_KEYS, "online.text=12"), "1"),
    "typing, a repeated key": ("ssvep-keypad", (*_KEYS, "online.text=1112"), "1"),
    "typing, a repeated key, no backspace": (
        "ssvep-keypad",
        (*_KEYS, "online.text=11211", "correct_errors=false"),
        "1",
    ),
    "typing, one key throughout": ("ssvep-keypad", (*_KEYS, "online.text=111"), "1"),
    "typing, two keys": ("middendorf2000", (*_KEYS, "flicker.continuous=false"), ""),
    "typing, coded flicker and a prior": ("cvep-speller", (*_KEYS, "online.text=the the"), "T"),
    "typing, flashes and a short word": (
        "p300-rowcol",
        (*_KEYS[:2], *_FLASHES, "online.text=HI"),
        "H",
    ),
    "steering a bar": ("graz2000", _TRIALS, ""),
    "steering, misses repeated": ("wolpaw1991", (*_TRIALS, "online.trials=30"), ""),
    "steering to its own target": ("wolpaw2004", (*_TRIALS, "online.trials=24"), ""),
    "steering down a tree": ("kubler1999", (*_TRIALS, "online.trials=60"), ""),
    "switch": ("gait-switch", (), ""),
    "error detection": (
        "buttfield2006",
        ("control=watch", "shown_s=0.02", "delay_s=0.02", "return_s=0.02", "online.steps=60"),
        CORRECT,
    ),
    "triage": (
        "gerson2006",
        ("images=10", "targets=1", "fixation_s=0.02", "image_s=0.05", "result_s=0.02"),
        "",
    ),
    "menu": (
        "bell2008",
        (*_KEYS[:2], "settle_s=0", "online.repetitions=1", "flash_s=0.02", "gap_s=0.02"),
        "",
    ),
    "self-paced commands": ("scherer2008", ("limit_s=90", "idle_s=0"), "left"),
    "responses": (
        "oddball",
        ("online.blocks=1", "timing.jitter_s=0", "shown_s=0.02", "blank_s=0.02"),
        "",
    ),
    "finding presses": ("mason2000", ("online.blocks=2", "online.block_s=45"), "press"),
    "tracking": ("leuthardt2004-joystick", ("online.block_s=45",), ""),
    "tracking a circle": ("schalk2007", ("online.block_s=45",), ""),
    "an index of errors": ("blankertz2010", ("online.blocks=1", "online.block_s=100"), ""),
    "an index of load": (
        "kohlmorgen2007",
        ("online.blocks=1", "online.block_s=100", "load_s=10"),
        "",
    ),
    "a wheelchair": ("galan2008", (*_TRIALS, "online.trials=30"), "left"),
    "tetris": ("tetris", (*_TRIALS, "online.trials=30", "limit_s=0.5"), "foot"),
    "a learnt route": ("chung2011", (*_KEYS, "max_selections=25"), "↑"),
    "neurofeedback": ("neurofeedback", ("online.blocks=20", "online.block_s=2"), ""),
}


def claims(task: str, kind: str, seed: int) -> bool:
    """Whether the score says that the run was better than chance."""
    name, settings, favourite = TASKS[task]
    rng = np.random.default_rng([seed, *kind.encode()])
    protocol = load_protocol(name, (*_QUICK, *settings)).for_simulation()
    language = load_language(*lexicon) if (lexicon := protocol.lexicon()) else None
    setup = Setup(
        "online", Timebase(HZ), rng.spawn(1)[0], model_info=_model_info(protocol), language=language
    )
    link = Unresponsive(kind, favourite, rng, getattr(protocol.online, "block_s", 0))
    play(PARADIGMS[protocol.paradigm](protocol, setup), NoDisplay(HZ), link, lambda _: None)
    run = PlayedRun(protocol, link)
    return read_task(run).score([run]).beats_chance


def tendencies(kind: str, size: int, favourite: int, rng: np.random.Generator) -> Iterator[Floats]:
    """What the decoder leans toward in each trial."""
    slow, last = rng.standard_normal((2, size))
    while True:
        new = rng.standard_normal(size)
        if kind == "drifting":
            slow = slow + 0.3 * rng.standard_normal(size)
        elif kind == "blocked" and rng.random() < 0.15:
            slow = rng.standard_normal(size)
        elif kind == "overlapping":
            new = last = 0.7 * last + 0.7 * new
        elif kind == "biased":
            new[favourite] += 0.8 + math.log(size)
        yield new + 1.5 * slow if kind in ("drifting", "blocked") else new


class Unresponsive:
    """It stands where the recorder does, and never reads a target."""

    stalled = False

    def __init__(self, kind: str, favourite: str, rng: np.random.Generator, block_s: float) -> None:
        self._kind, self._favourite, self._rng, self._block_s = kind, favourite, rng, block_s
        self.markers: list[Marker] = []
        self.decisions: list[Decision] = []
        self._outputs: list[Output] = []
        self._prior: dict[str, float] = {}
        self._shown: list[str] = []

    def send(self, frame: int, time: float, markers: Sequence[Marker]) -> None:
        self.markers += markers
        for marker in markers:
            if marker.name == "run_start":
                self._begin(marker.data)
            elif marker.name == "prior":
                self._prior = marker.data["prior"]
            elif marker.name == "flash":
                self._shown += marker.data["symbols"]
            elif marker.name == "trial" and self._task.get("outputs"):
                self._control(marker.data["selection"])
            elif marker.name == self._decides_at:
                self._decide(marker.data["selection"])

    def outputs(self) -> list[Output]:
        new, self._outputs = self._outputs, []
        return new

    def _begin(self, task: dict) -> None:
        self._task, keys = task, list(task["choices"])
        self._decides_at = "stimulus" if task["mode"] == "responses" else "trial_end"
        if "switch" in task.get("rule", {}):
            self._decides_at = "trial"
        elif task.get("outputs"):
            self._decides_at = ""
        size = 10 if task["mode"] == "triage" else len(task.get("outputs") or keys)
        favourite = keys.index(self._favourite) if self._favourite else 0
        self._leaning = tendencies(self._kind, size, favourite, self._rng)

    def _decide(self, selection: int) -> None:
        keys = self._shown if self._task["mode"] == "triage" else self._task["choices"]
        leaning = zip(keys, next(self._leaning).tolist(), strict=True)
        evidence = {key: value + math.log(self._prior.get(key, 1)) for key, value in leaning}
        symbol = max(evidence, key=evidence.get)
        if self._task["mode"] == "steps":
            evidence = {ERROR: evidence[ERROR] - evidence[CORRECT]}
        self.decisions.append(Decision(selection, symbol, evidence, 1, 1))
        self._outputs.append(self.decisions[-1])
        self._shown = []

    def _control(self, selection: int) -> None:
        if "course" in self._task:
            spells = (next(self._leaning)[0] > 0 for _ in range(self._task["course"]["n_updates"]))
            states = [float(on) for on in spells for _ in range(self._rng.integers(1, 10))]
            signal = [(state, state) for state in states[: self._task["course"]["n_updates"]]]
        elif "flight" not in self._task:
            signal = self._unbroken().tolist()
        else:
            leaning, n_updates = next(self._leaning), self._task["flight"]["n_updates"]
            wander = self._rng.standard_normal((n_updates // 8 + 1, len(leaning))).repeat(8, 0)
            signal = (0.5 * leaning + wander[:n_updates]).tolist()
        self._outputs += [Control(selection, n, 0.0, tuple(row)) for n, row in enumerate(signal)]

    def _unbroken(self) -> Floats:
        """It leans a new way every second. For a gate, the values are probabilities."""
        task, step_s = self._task, self._task["rule"]["step_s"]
        n_updates, each = task.get("n_updates") or round(self._block_s / step_s), round(1 / step_s)
        signal = np.repeat([next(self._leaning) for _ in range(n_updates // each + 1)], each, 0)
        signal = (signal + 0.5 * self._rng.standard_normal(signal.shape))[:n_updates]
        return softmax(signal, axis=1) if "gate" in task else signal


class PlayedRun(Run):
    """What a score reads of a run, with no folder."""

    def __init__(self, protocol: Protocol, link: Unresponsive) -> None:
        self.folder, self.decisions = Path("null"), link.decisions
        self.markers = add_endings([Marker.from_json(m.to_json(), m.time) for m in link.markers])
        self.manifest = SimpleNamespace(
            protocol=StoredProtocol(**protocol.model_dump(mode="json")),
            rig=SimpleNamespace(refresh_hz=HZ),
            subject="null",
            phase="online",
            visit="",
            continues=[],
        )


def _model_info(protocol: Protocol) -> ModelInfo:
    if protocol.codes():
        return SsvepModelInfo((), tuple(protocol.codes()))
    if protocol.paradigm in ("reaching", "neurofeedback"):
        return ModelInfo(("x", "y") if protocol.paradigm == "reaching" else ("level",))
    if not hasattr(protocol, "classes"):
        return FlashModelInfo((), 1, (), 1.0)
    if protocol.paradigm in ("pressing", "commands", "wheelchair", "tetris"):
        return ControlModelInfo(tuple(protocol.classes()), tuple(protocol.classes()), False, None)
    outputs = (
        ("probability", "state")
        if protocol.is_switch
        else ("x", "y")
        if protocol.steers()
        else ("control",)
    )
    return ControlModelInfo(tuple(protocol.classes()), outputs, False, (0.4, 0.6))
