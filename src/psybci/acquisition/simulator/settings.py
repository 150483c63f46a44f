"""The `simulator` section of a protocol, and how one simulated person differs from the next."""

import zlib
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from psybci.core.settings import ChannelNames, Section, setting


class SimulatorSettings(Section):
    """The `simulator` section: the simulated amplifier and participant."""

    ch_names: ChannelNames = setting(
        ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"),
        "10-5 names, or G1 to G32 for an ECoG grid.",
        min_length=1,
        max_length=256,
    )
    sfreq: int = setting(250, "The simulated amplifier's rate.", ge=100, le=2048)
    mains_hz: float = setting(50.0, "The frequency of the simulated hum.", gt=0)
    tasks_like: dict[str, str] = setting(
        {}, "For a mental task of your own, the built-in one to simulate, such as `hand` or `foot`."
    )
    steers_by: Literal["rhythms", "slow-potentials"] = setting(
        "rhythms",
        "The part of the simulated signal that follows a direction on two axes, or a reach.",
    )
    response_size: float = setting(
        1.0, "A factor on the size of every simulated response.", ge=0, le=10
    )
    learning_per_visit: float = setting(
        0.0, "The share by which responses grow from one visit to the next.", ge=-0.5, le=1
    )
    cap_shift_mm: float = setting(
        0.0, "The standard deviation of the cap's position between visits.", ge=0, le=30
    )
    drift: float = setting(
        0.0, "The change per minute in the log amplitude of the rhythms at C3.", ge=-1, le=1
    )


# The size of every response, relative to a typical person's.
PROFILES = {"strong": 1.7, "typical": 1.0, "weak": 0.55, "none": 0.0}


@dataclass(frozen=True)
class Traits:
    """The traits of one simulated person, such as response sizes and peak frequencies."""

    gain: float
    p300_latency_s: float
    alpha_hz: float
    blinks_per_s: float
    flicker_latency_s: float
    mu_hz: float
    beta_hz: float

    @classmethod
    def named(cls, subject: str, profile: str) -> Self:
        """The same subject id is the same person in every run, whatever its seed."""
        rng = np.random.default_rng(zlib.crc32(subject.encode()))
        return cls(
            gain=PROFILES[profile] * rng.uniform(0.9, 1.1),
            p300_latency_s=rng.uniform(0.31, 0.39),
            alpha_hz=rng.uniform(9.0, 11.0),
            blinks_per_s=rng.uniform(0.08, 0.2),
            flicker_latency_s=rng.uniform(0.11, 0.14),
            mu_hz=rng.uniform(9.0, 11.5),
            beta_hz=rng.uniform(19.0, 24.0),
        )
