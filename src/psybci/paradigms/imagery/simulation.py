"""Rhythms and slow potentials that follow what the participant tries to do, in microvolts."""

import re
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from psybci.acquisition.simulator.background import NarrowbandNoise, Scalp
from psybci.acquisition.simulator.responses import LAPSE_RATE, SimulatedResponse
from psybci.acquisition.simulator.settings import SimulatorSettings, Traits
from psybci.core.events import Marker
from psybci.core.recording import Floats
from psybci.errors import PsybciError, choices


class CorticalSource(NamedTuple):
    area: str
    site: str
    width_m: float
    rhythm: str
    microvolts: float


_AREAS = {"C3": 1.0, "C4": 1.0, "Cz": 0.7, "C5": 0.5, "C6": 0.5, "P3": 0.6, "P4": 0.6, "Oz": 0.6}
SCALP = [
    CorticalSource(site, site, 0.035, rhythm, share * size)
    for site, share in _AREAS.items()
    for rhythm, size in (("mu", 5.0), ("beta", 2.5))
]
# On the cortex, rhythms are larger and more local, and gamma is not lost to the skull.
GRID = [
    CorticalSource(area, site, width_m, rhythm, size)
    for area, site in (("C3", "G11"), ("C5", "G23"))
    for rhythm, width_m, size in (("mu", 0.015, 15.0), ("beta", 0.015, 8.0), ("gamma", 0.006, 2.0))
]
# Tasks that need them add these. Each finger has gamma of its own (Miller et al. 2009), and each of
# those sources prefers one direction of the arm (Georgopoulos et al. 1982).
FINGERS = [
    CorticalSource(finger, site, 0.006, "gamma", 2.0)
    for finger, site in zip(
        ("thumb", "index", "middle", "ring", "little"),
        ("G4", "G10", "G12", "G18", "G20"),
        strict=True,
    )
]
# Mental effort raises frontal theta and lowers parietal alpha (Gevins et al. 1997).
MENTAL_STATE = [
    CorticalSource("Pz", "Pz", 0.06, "mu", 6.0),
    CorticalSource("Fz", "Fz", 0.04, "theta", 4.0),
]

# Changes in log amplitude. Imagining a hand's movement halves the power opposite to it.
ERD = -0.35
_TASKS = {
    "left": {"C4": ERD, "C3": 0.15 * ERD},
    "right": {"C3": ERD, "C4": 0.15 * ERD},
    "hands": {"C3": ERD, "C4": ERD},
    "hand": {"C3": ERD},
    "move": {"C3": ERD, "C4": 0.5 * ERD},
    "foot": {"Cz": ERD, "C3": -0.3 * ERD, "C4": -0.3 * ERD},
    "feet": {"Cz": ERD, "C3": -0.3 * ERD, "C4": -0.3 * ERD},
    "walk": {"Cz": 1.5 * ERD, "C3": 0.5 * ERD, "C4": 0.5 * ERD},
    "tongue": {"C5": ERD, "C6": ERD},
    "speak": {"C5": 0.8 * ERD},
    "letter": {"C5": ERD, "P3": ERD},
    "multiplication": {"P3": ERD, "P4": 0.5 * ERD, "Cz": 0.5 * ERD},
    "counting": {"Oz": ERD, "C3": 0.3 * ERD},
    "rotation": {"P4": ERD, "Oz": 0.5 * ERD},
    "relax": {"C3": -0.5 * ERD, "C4": -0.5 * ERD, "Pz": -ERD},
    **{finger.area: {"C3": ERD, finger.area: ERD} for finger in FINGERS},
    "rest": {},
    "idle": {},
    "negative": {},
    "positive": {},
}
REAL_MOVEMENT = 1.6
SLOW_UV = {"negative": -7.0, "positive": 7.0}
# The local motor potential in ECoG (Schalk et al. 2007).
MOTOR_POTENTIAL_UV = -10.0


def choose_sources(names: Sequence[str], has_band: bool, on_grid: bool) -> list[CorticalSource]:
    """Return the sources for a run with these tasks, or with feedback on a band."""
    words = set(re.findall(r"[a-z]+", " ".join(names).lower()))
    if on_grid:
        return GRID + FINGERS if words & {"reach", *(f.area for f in FINGERS)} else GRID
    return SCALP + MENTAL_STATE if "back" in words or has_band else SCALP


def simulate_task(task: str, sources: list[CorticalSource]) -> Floats:
    """Return each source's log gain. An unknown task weakens an area that its name picks."""
    if load := re.fullmatch(r"(\d)-back", task):
        effort = min(int(load[1]), 3) / 3
        return _spread_over_sources({"Pz": effort * ERD, "Fz": -effort * ERD}, sources)
    words = re.findall(r"[a-z]+", task.lower())
    unknown = {list(_AREAS)[zlib.crc32(task.encode()) % len(_AREAS)]: ERD}
    areas = next((_TASKS[word] for word in words if word in _TASKS), unknown)
    return (REAL_MOVEMENT if "real" in words else 1.0) * _spread_over_sources(areas, sources)


def simulate_steering(
    x: float, y: float, sources: list[CorticalSource], axis_tasks: Sequence[str] = ()
) -> Floats:
    """Return each source's log gain while the participant steers toward (x, y).

    As Wadsworth's users learn it, both hemispheres mean up, and right over left means right.
    An axis with a task of its own gets that task at one end, and rest at the other.
    """
    if axis_tasks:
        across, up = (simulate_task(task, sources) for task in axis_tasks)
        return (x + 1) / 2 * across + (y + 1) / 2 * up
    if sources[0] in GRID:
        return _spread_over_sources({"C3": ERD * x, "C5": ERD * y}, sources)
    return _spread_over_sources({"C4": -ERD * (y + x), "C3": -ERD * (y - x)}, sources)


def simulate_state(state: Mapping[str, float], sources: list[CorticalSource]) -> Floats:
    """Lapsing raises alpha and theta. Load raises frontal theta, and lowers alpha."""
    lapse, load = state.get("errors", 0.0), state.get("load", 0.0)
    return _spread_over_sources({"Pz": ERD * (load - lapse), "Fz": -ERD * (load + lapse)}, sources)


def simulate_reaching(x: float, y: float, sources: list[CorticalSource]) -> Floats:
    angles = 2 * np.pi * np.arange(len(FINGERS)) / len(FINGERS)
    tuning = ERD * (x * np.cos(angles) + y * np.sin(angles))
    areas = {finger.area: float(size) for finger, size in zip(FINGERS, tuning, strict=True)}
    return REAL_MOVEMENT * _spread_over_sources(
        areas | {"C3": ERD * float(np.hypot(x, y))}, sources
    )


def _spread_over_sources(areas: dict[str, float], sources: list[CorticalSource]) -> Floats:
    """Gamma rises where the slower rhythms fall."""
    return np.array([areas.get(s.area, 0.0) * (-1 if s.rhythm == "gamma" else 1) for s in sources])


REACTION_S = 0.3
SETTLING_S = 0.25
WAXING = 0.15
WAXING_HZ = 0.05
EFFORT_SPREAD = 0.25


class ImageryResponses(SimulatedResponse):
    random_stream = 4

    def __init__(
        self, person: Traits, scalp: Scalp, settings: SimulatorSettings, rng: np.random.Generator
    ) -> None:
        self.check_settings(settings)
        self._stand_ins, self._sfreq = settings.tasks_like, settings.sfreq
        self._person, self._scalp, self._rng = person, scalp, rng
        self._gain, self._drift_a_second = person.gain, settings.drift / 60
        self._steers_slowly = settings.steers_by != "rhythms"
        # The potential at the vertex, and one between the sides. On a grid both are local.
        self._slow = np.column_stack(
            [
                scalp.around("Cz", width_m=0.06),
                scalp.around("C3", width_m=0.04) - scalp.around("C4", width_m=0.04),
            ]
        )
        self._local = np.column_stack(
            [scalp.around(site, width_m=0.008) for site in ("G20", "G10")]
        )
        self._pole = np.exp(-1 / (SETTLING_S * settings.sfreq))
        self._sources: list[CorticalSource] = []
        self._began: float | None = None
        self._intention: Marker | None = None
        self._effort = 0.0

    @classmethod
    def check_settings(cls, settings: SimulatorSettings) -> None:
        for name in settings.tasks_like.values():
            if name not in _TASKS:
                raise PsybciError(f"simulator.tasks_like names {name!r}. {choices(name, _TASKS)}")

    def _wake(self, sources: list[CorticalSource]) -> None:
        person, rng, sfreq = self._person, self._rng, self._sfreq
        self._sources = sources
        self._patterns = np.column_stack(
            [s.microvolts * self._scalp.sulcal(s.site, s.width_m) for s in sources]
        )
        peaks = {
            "theta": (0.8, 6.0),
            "mu": (0.8, person.mu_hz),
            "beta": (2.0, person.beta_hz),
            "gamma": (15.0, 85.0),
        }
        self._carriers = [
            NarrowbandNoise(rng, 1, sfreq, *peaks[source.rhythm]) for source in sources
        ]
        self._waxing = NarrowbandNoise(rng, len(sources), sfreq, WAXING_HZ)
        self._drift = self._drift_a_second * np.array([[source.area == "C3"] for source in sources])
        self._ahead = np.empty((len(sources), 0))
        # A row for each source's log gain, and two for the slow potentials.
        self._state = np.zeros((len(sources) + 2, 1))
        self._goals = [(-np.inf, np.zeros(len(sources) + 2))]

    def respond(self, marker: Marker) -> tuple[()]:
        # Only a run with imagery has these rhythms.
        if marker.name == "run_start" and "levels" in marker.data:
            names = [self._stand_ins.get(name, name) for name in marker.data["levels"]]
            sources = choose_sources(names, "band" in marker.data, self._scalp.is_grid)
            if sources != self._sources:
                self._wake(sources)
            self._began = marker.time
        elif self._began is None:
            return ()
        elif marker.name == "intention" and "reach" in marker.data:
            self._effort = self._gain * self._rng.lognormal(0, EFFORT_SPREAD)
            x, y = marker.data["reach"]
            slow = MOTOR_POTENTIAL_UV * np.array([y, x]) * self._steers_slowly
            self._aim(marker.time, simulate_reaching(x, y, self._sources), *slow)
        elif marker.name == "intention" and "state" in marker.data:
            self._effort = self._gain
            self._aim(marker.time, simulate_state(marker.data["state"], self._sources))
        elif marker.name in ("trial_end", "pause", "break", "run_end"):
            self._intention = None
            self._aim(marker.time, np.zeros(len(self._sources)))
        elif marker.name == "cue" and {"task", "level"} & set(marker.data):
            attends = self._rng.random() > LAPSE_RATE
            self._effort = self._gain * attends * self._rng.lognormal(0, EFFORT_SPREAD)
            self._intention = marker
            self._try(marker)
        elif marker.name in ("trial", "update"):
            self._try(marker)
        return ()

    def read_ongoing(self, times: Floats) -> Floats | float:
        if self._began is None:
            return 0.0
        while self._ahead.shape[1] < len(times):
            second = np.vstack([carrier.second() for carrier in self._carriers])
            self._ahead = np.hstack([self._ahead, second * np.exp(WAXING * self._waxing.second())])
        rhythms, self._ahead = self._ahead[:, : len(times)], self._ahead[:, len(times) :]
        starts, goals = zip(*self._goals, strict=True)
        due = np.searchsorted(starts, times, "right") - 1
        del self._goals[: due[-1]]
        followed, self._state = lfilter(
            [1 - self._pole], [1, -self._pole], np.array(goals)[due].T, zi=self._state
        )
        gains = np.exp(followed[:-2] + self._drift * (times - self._began))
        slow = self._local if self._steers_slowly and self._scalp.is_grid else self._slow
        return np.asarray(self._patterns @ (gains * rhythms) + slow @ followed[-2:])

    def _try(self, marker: Marker) -> None:
        if not self._intention:
            return
        intention = self._intention.data
        if "level" in intention and self._steers_slowly:
            x, y = np.multiply(intention["level"], SLOW_UV["negative"] * (marker.name != "cue"))
            self._aim(marker.time, np.zeros(len(self._sources)), y, x / 2)
        elif "level" in intention:
            way = np.subtract(intention["level"], marker.data.get("at", (0, 0))[:2])
            x, y = way / max(float(np.linalg.norm(way)), 0.2)
            names = [self._stand_ins.get(name, name) for name in intention.get("tasks", ())]
            self._aim(marker.time, simulate_steering(x, y, self._sources, names))
        elif marker.name != "update":
            # A slow potential counts from its baseline, so it waits for the trial to begin.
            task = self._stand_ins.get(intention["task"], intention["task"])
            slow = SLOW_UV.get(task, 0.0) if marker.name == "trial" else 0.0
            self._aim(marker.time, simulate_task(task, self._sources), slow)

    def _aim(self, time: float, gains: Floats, slow: float = 0.0, sideways: float = 0.0) -> None:
        self._goals.append((time + REACTION_S, self._effort * np.r_[gains, slow, sideways]))
