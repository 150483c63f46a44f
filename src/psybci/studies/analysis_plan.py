"""The `analysis` table of a design: what is to be tested, named before there are data."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, model_validator

from psybci.config.sections import Section, setting
from psybci.config.settings_files import lower_keys, read_table, validated
from psybci.errors import PsybciError, choices

MEASURES = ("accuracy", "itr_bits_per_min", "correct_chars_per_min", "effect")
FACTORS = ("condition", "group", "visit")


class Contrast(NamedTuple):
    """Two `levels` of one factor, or with none a main effect or an interaction of `factors`."""

    factors: tuple[str, ...]
    levels: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str, conditions: Sequence[str], groups: Sequence[str]) -> Self:
        words = re.split(r"\s+(?:x|by)\s+|\s*[×:*]\s*", text.strip().casefold())
        if set(words) <= set(FACTORS):
            return cls(tuple(factor for factor in FACTORS if factor in words))
        sides = [side.casefold() for side in re.split(r"\s+(?:-|−|vs\.?)\s+", text.strip())]
        for factor, known in (("condition", conditions), ("group", groups)):
            spelt = {name.casefold(): name for name in known}
            if len(set(sides)) == len(sides) == 2 and set(sides) <= set(spelt):
                return cls((factor,), tuple(spelt[side] for side in sides))
        raise PsybciError(
            f"The contrast {text!r:.80} is neither `A - B`, of two conditions or groups, nor an "
            f"effect such as `group x visit`. {choices(sides[0], [*conditions, *groups, *FACTORS])}"
        )

    def __str__(self) -> str:
        return " − ".join(self.levels) or " × ".join(self.factors)


class Analysis(Section):
    """The `analysis` table of a design. What it does not name is reported as exploratory."""

    primary: str = setting(
        "",
        "The primary measure: `accuracy`, `itr_bits_per_min`, `correct_chars_per_min`, `effect`, "
        "a questionnaire's measure, or the name of a window.",
    )
    contrasts: tuple[str, ...] = setting(
        (),
        "Each is `A - B`, of two conditions or groups, or an effect such as `group x visit`. The "
        "first is the primary test.",
        max_length=20,
    )
    windows: dict[str, tuple[float, float]] = setting(
        {},
        "Named time windows in which the EEG is measured, in seconds after the event. For a "
        "name that starts with N, the peak is negative.",
        max_length=8,
    )
    sites: tuple[str, ...] = setting((), "The channels that are shown and measured.", max_length=6)
    epoch: tuple[float, float] | None = setting(
        None,
        "The start and end of each epoch, in seconds from the event. Unless `baseline` is given, "
        "that starts with the epoch.",
    )
    baseline: tuple[float, ...] | None = setting(
        None, "The start and end of the baseline, in seconds from the event. `[]` is none."
    )
    filter_hz: tuple[float, float] | None = setting(
        None, "The pass band of the zero-phase filter. An edge of 0 is not filtered."
    )
    reference: tuple[str, ...] = setting(
        (),
        "`average`, or channels whose mean is subtracted, or `recorded` to keep the recording's.",
        max_length=8,
    )
    reject_uv: float = setting(
        0.0,
        "A trial with a larger peak-to-peak amplitude is left out. 0 takes the usual limit.",
        ge=0,
    )
    visits: tuple[Annotated[str, BeforeValidator(str)], ...] = setting(
        (),
        "The sessions of other programs' files, in their order. It is needed only if neither "
        "dates nor labels tell that.",
        max_length=100,
    )
    max_dropped_frames: float = setting(
        1.0, "A run that dropped a larger share of its frames is left out.", ge=0, le=1
    )

    @model_validator(mode="after")
    def _spans_are_in_order(self) -> Self:
        first, last = self.epoch or (-10, 30)
        if not -10 <= first < 0 < last <= 30:
            raise ValueError("the epoch must start before 0 and end after it, within -10 to 30 s")
        if any(not first <= start < end <= last for start, end in self.windows.values()):
            raise ValueError("a window must start before it ends, and lie within the epoch")
        span = self.baseline
        if span and (len(span) != 2 or not first <= span[0] < span[1] <= last):
            raise ValueError("the baseline is a start and a later end within the epoch, or []")
        low, high = self.filter_hz or (0, 0)
        if min(low, high) < 0 or 0 < high <= low:
            raise ValueError("filter_hz is a low edge and a higher one, or 0 for no such edge")
        if self.contrasts and not self.primary:
            raise ValueError("contrasts need a primary measure")
        return self

    def list_eeg_choices(self) -> dict[str, Any]:
        """Return the keys on the EEG that the lab has set, with their values."""
        keys = {"windows", "sites", "epoch", "baseline", "filter_hz", "reference", "reject_uv"}
        return self.model_dump(include=keys, exclude_defaults=True)


def read_analysis(path: Path) -> Analysis:
    """From a design, or from a file that has only that table."""
    table = lower_keys(read_table(path), str(path), 2)
    if "analysis" not in table:
        raise PsybciError(f"{path} has no [analysis] table.")
    return validated(Analysis, table["analysis"], f"The analysis in {path}")
