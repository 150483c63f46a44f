"""Everything about a run that is settled, and checked, before it starts."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from psybci.acquisition.simulator.participant import Simulation
from psybci.acquisition.simulator.scalp import Scalp
from psybci.acquisition.sources import Source
from psybci.calibration.model import Model
from psybci.calibration.model_file import load_model
from psybci.errors import PsybciError, choices
from psybci.paradigms.base import Paradigm, Phase, Setup
from psybci.paradigms.loading import load_protocol
from psybci.paradigms.registry import paradigm_type
from psybci.paradigms.settings import Protocol
from psybci.paradigms.timebase import Timebase

DISPLAYS = ("window", "paced", "none")


@dataclass(frozen=True)
class Plan:
    """With a model the run is online; without one it is a calibration."""

    protocol: Protocol
    overrides: tuple[str, ...]
    subject: str
    source: Source
    display: str
    seed: int
    out: Path
    model: Model | None = None

    @property
    def phase(self) -> Phase:
        return "online" if self.model else "calibration"

    @property
    def virtual(self) -> bool:
        return self.source.kind == "sim" and self.display == "none"

    def online(self, model: Model) -> Self:
        return replace(self, model=model)

    def paradigm(self, refresh_hz: float) -> Paradigm:
        rng = np.random.default_rng(self._seed_for(0))
        advice = {"repetitions": self.model.diagnostics.repetitions} if self.model else {}
        setup = Setup(self.phase, Timebase(refresh_hz), rng, advice)
        return paradigm_type(self.protocol.paradigm)(self.protocol, setup)

    def simulation(self) -> Simulation:
        settings = self.protocol.simulator
        return Simulation(self.subject, self.source.name, self._seed_for(1), **dict(settings))

    def _seed_for(self, use: int) -> tuple[int, ...]:
        """One seed never gives a calibration and an online run the same order or noise."""
        return self.seed, int(self.phase == "online"), use


def make_plan(
    protocol: str,
    subject: str,
    source: str,
    out: Path,
    display: str,
    seed: int | None = None,
    overrides: Sequence[str] = (),
    text: str | None = None,
    model: Path | None = None,
    text_phase: Phase = "online",
) -> Plan:
    """Check what the user gave. `text` replaces the protocol's text for `text_phase`."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", subject):
        raise PsybciError(
            f"The subject id {subject!r:.60} cannot name a folder safely. Use 1 to 40 of A-Z, "
            "a-z, 0-9, - and _, starting with a letter or digit."
        )
    if display.lower() not in DISPLAYS:
        raise PsybciError(f"There is no display {display!r}. {choices(display, DISPLAYS)}")
    if seed is not None and seed < 0:
        raise PsybciError(f"The seed is {seed}. Give a whole number from 0 up.")
    parsed = Source.parse(source)
    loaded = load_protocol(protocol, overrides, text, text_phase)
    if parsed.kind == "sim":
        loaded = loaded.for_simulation()
        Scalp(loaded.simulator.ch_names)
    seed = secrets.randbelow(2**31) if seed is None else seed
    trained = load_model(model) if model else None
    return Plan(loaded, tuple(overrides), subject, parsed, display.lower(), seed, out, trained)
