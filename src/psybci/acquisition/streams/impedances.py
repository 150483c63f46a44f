"""Electrode impedances, and how streams name them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from psybci.acquisition.headers import Channel, Header

# CGX's app spells it Impeadance.
_WORD = re.compile("impea?dance", re.IGNORECASE)
_DECORATION = re.compile(r"[\s_:-]+(z|imp\w*)$|^(z|imp\w*)[\s_:-]+", re.IGNORECASE)
_KILOHMS = {"ohm": 1e-3, "ω": 1e-3, "kohm": 1.0, "kω": 1.0, "kilohm": 1.0, "kiloohm": 1.0}


@dataclass(frozen=True)
class Impedances:
    """Each electrode's impedance in kilohms, and the local time of that measurement.

    `mode_on` says that the amplifier is still measuring, in a way that disturbs its EEG.
    """

    kohm: dict[str, float]
    measured: str
    mode_on: bool = False

    def in_words(self, shown: Iterable[str] = ()) -> str:
        """Return the time, and the values of the electrodes that are not `shown` elsewhere."""
        shown = set(shown)
        others = [f"{name} {kohm:.1f}" for name, kohm in self.kohm.items() if name not in shown]
        when = f"Impedances are in kOhm, as of {self.measured[:19].replace('T', ' ')}"
        text = f"{when}. Other electrodes: {', '.join(others)}." if others else f"{when}."
        return f"{text} Switch the impedance mode off before a run." if self.mode_on else text


def collect_impedances(values: Iterable[tuple[str, float]], age_s: float = 0) -> Impedances | None:
    """Return the impedances that were measured, if any. Apps give 0 or less for the others."""
    kohm = {name: round(float(value), 3) for name, value in values if 0 < value < math.inf}
    when = (datetime.now() - timedelta(seconds=age_s)).astimezone()
    return Impedances(kohm, when.isoformat(timespec="seconds")) if kohm else None


def parse_impedance_unit(unit: str) -> float | None:
    return _KILOHMS.get(unit.casefold().replace("-", "").replace(" ", "").removesuffix("s"))


def is_impedance_type(kind: str) -> bool:
    return _WORD.search(kind) is not None


def find_impedance_columns(header: Header) -> list[int]:
    """Return the places of the channels that hold impedances, by their type, name or unit."""
    return [
        column
        for column, channel in enumerate(header.channels)
        if is_impedance_type(f"{header.kind} {channel.kind} {channel.label}")
        or parse_impedance_unit(channel.unit)
    ]


def name_electrode(channel: Channel) -> str:
    """Return `Fz` for a channel of impedances that is named `Fz-Z` or `Impedance Fz`."""
    return _DECORATION.sub("", channel.label)
