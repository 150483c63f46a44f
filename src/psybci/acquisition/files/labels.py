"""The names of a file's events: renaming them, and noticing typos."""

import difflib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from psybci.acquisition.files.base import format_event_name
from psybci.core.events import Marker, MarkerData
from psybci.errors import PsybciError

MAX_NAMES = 300


def counted(markers: Sequence[Marker]) -> dict[str, int]:
    """Count the events by name, the commonest first."""
    names = [marker.data["trial_type"] for marker in markers if "trial_type" in marker.data]
    return dict(Counter(names).most_common())


def rename_events(
    markers: list[Marker], names: Mapping[str, str], path: Path, warnings: list[str]
) -> list[Marker]:
    if not names:
        return markers
    new = {_fold_name(old): name for old, name in names.items()}
    keys = [next((key for key in _list_aliases(marker) if key in new), None) for marker in markers]
    present = ", ".join(sorted(counted(markers))[:20]) or "none"
    if not any(keys):
        raise PsybciError(f"{path} has none of the markers {', '.join(names)}. It has: {present}.")
    if unused := [old for old in names if _fold_name(old) not in keys]:
        warnings.append(f"No event is named {' or '.join(unused)}. It has: {present}.")
    return [
        replace(marker, data={**marker.data, "trial_type": new[key]}) if key else marker
        for marker, key in zip(markers, keys, strict=True)
    ]


def merge_sources(
    own: list[Marker], sources: Mapping[str, list[Marker]], warnings: list[str]
) -> list[Marker]:
    """Return a file's `own` events with those of its marker streams and trigger channel.

    A stimulus's code 1 is not a button's code 1. So a name that two sources use gets its source's
    name before it, and if that name is a number, all of that source's numbers do.
    """
    users = Counter(name for markers in (own, *sources.values()) for name in counted(markers))
    merged, told = list(own), []
    for source, markers in sources.items():
        shared = {name for name in counted(markers) if users[name] > 1}
        if any(name.isdecimal() for name in shared):
            shared |= {name for name in counted(markers) if name.isdecimal()}
        for marker in markers:
            name = marker.data["trial_type"]
            if name in shared:
                apart: MarkerData = {"trial_type": f"{source}:{name}", "stream": source}
                merged.append(replace(marker, data={**marker.data, **apart}))
            else:
                merged.append(marker)
        if shared:
            told.append(f"{source}:{min(shared)}")
    if told:
        warnings.append(
            "Events from different sources have the same name. They are kept apart by their "
            f"source's name, as in {' and '.join(told)}."
        )
    return merged


def find_typos(counts: Mapping[str, int]) -> Iterator[str]:
    """Warn of each name that is nearly that of a commoner event, which `counts` has first."""
    names = list(counts)[:MAX_NAMES]
    for place, name in enumerate(names):
        if usual := next((other for other in names[:place] if _looks_like(name, other)), None):
            yield (
                f"{counts[name]} events are named {name!r}, which looks like a typo for {usual!r}. "
                "They do not count as that, unless --events renames them."
            )


def _looks_like(name: str, usual: str) -> bool:
    words = [re.findall(r"[^\W\d_]+|-?\d+", each.casefold()) for each in (name, usual)]
    a, b = map("".join, words)
    if name.casefold() == usual.casefold() or min(len(a), len(b)) < 3:
        return False
    # Numbers and single letters tell stimuli apart.
    marks = [[word for word in each if len(word) == 1 or word[-1].isdigit()] for each in words]
    if marks[0] != marks[1]:
        return False
    if a == b:
        return True
    if min(len(a), len(b)) < 4 or abs(len(a) - len(b)) > 1 or max(len(a), len(b)) > 60:
        return False
    same = sum(block.size for block in difflib.SequenceMatcher(None, a, b).get_matching_blocks())
    return same >= max(len(a), len(b)) - 1


def _list_aliases(marker: Marker) -> Iterator[str]:
    """Yield an event's names: `S1` for BrainVision's `Stimulus/S  1` too, and a row's value."""
    name = str(marker.data.get("trial_type", ""))
    yield from map(_fold_name, (name, *reversed(name.split("/")), marker.data.get("value", "")))


def _fold_name(name: str) -> str:
    return format_event_name(name).casefold().replace(" ", "")
