"""Parsing `--source`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from psybci.acquisition.simulator.settings import PROFILES
from psybci.errors import PsybciError, choices


@dataclass(frozen=True)
class Source:
    """A parsed `--source`.

    `name` is the simulator's profile, the board, the file, or a stream's name, if any.
    """

    kind: str
    name: str
    like: str = ""
    """For a simulated participant, the recordings that they are made from."""

    @classmethod
    def parse(cls, text: str) -> Self:
        kind, _, name = text.partition(":")
        kind = kind.strip().lower()
        if kind == "like":
            if not name or not Path(name).exists():
                raise PsybciError(f"There is no recording or folder {name!r} to resample.")
            return cls("sim", "typical", name)
        if kind == "sim":
            name = name.strip().lower() or "typical"
            if name not in PROFILES:
                raise PsybciError(
                    f"There is no simulator profile {name!r}. {choices(name, PROFILES)}"
                )
        elif kind == "file" and name and not Path(name).exists():
            raise PsybciError(f"There is no recording {name}.")
        elif kind != "lsl" and not (kind in ("brainflow", "file") and name):
            raise PsybciError(
                f"There is no source {text!r}. Use sim, sim:PROFILE, like:PATH, lsl, lsl:NAME, "
                "brainflow:BOARD or file:RECORDING."
            )
        return cls(kind, name)

    @property
    def is_generated(self) -> bool:
        """Whether it is the simulator, or BrainFlow's synthetic board."""
        return self.kind == "sim" or (self.kind == "brainflow" and "synthetic" in self.name.lower())

    def __str__(self) -> str:
        if self.like:
            return f"like:{self.like}"
        return f"{self.kind}:{self.name}" if self.name else self.kind
