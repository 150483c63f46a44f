"""A file's events: reading them from trigger codes, renaming them, and noticing typos."""

import difflib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from psybci.acquisition.files.base import format_event_name
from psybci.core.events import Marker, MarkerData
from psybci.core.recording import Floats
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


# BioSemi keeps its own status in the bits above these.
_STATUS_BITS = 0xFFFF
_ALL_LINES = re.compile(r"sti ?(014|101)$", re.IGNORECASE)
# These go with a marker, and are not its code.
_ABOUT_A_MARKER = re.compile(r".*(index|type|date|duration|time)$", re.IGNORECASE)
SKEW_S = 0.002
MAX_CHANGES = 0.3
MAX_PADDING = 0.1
# So many high lines in a row are the inputs of an idle port, and not a code.
_PULLED_UP = "1" * 7

Events = list[tuple[int, float | str]]


def decode_triggers(channels: Mapping[str, Floats], sfreq: float, warnings: list[str]) -> Events:
    """Return the sample and the code of each event, from all the channels that have any."""
    found = {}
    for name, values in channels.items():
        if len(channels) > 1 and _ABOUT_A_MARKER.match(name):
            continue
        if events := _decode_channel(name, values, sfreq, warnings):
            found[name] = events
    for name, events in found.items():
        if _ALL_LINES.match(name) or all(set(other) <= set(events) for other in found.values()):
            return events
    if found:
        warnings.append(
            f"{' and '.join(found)} each hold events, which are named by their channel."
        )
    return [(n, f"{name}/{code:.15g}") for name, events in found.items() for n, code in events]


def _decode_channel(name: str, values: Floats, sfreq: float, warnings: list[str]) -> Events:
    values = np.nan_to_num(values, posinf=0, neginf=0).clip(-(2.0**52), 2.0**52)
    # A file's scaling leaves codes a little off.
    whole = np.abs(values - values.round()).max() < 0.1 and values.round().any()
    values = values.round() if whole else values
    if whole and name.casefold() == "status":
        values = (values.astype(np.int64) & _STATUS_BITS).astype(float)
    starts = np.r_[0, np.flatnonzero(np.diff(values)) + 1]
    if len(starts) > max(MAX_CHANGES * len(values), 20):
        warnings.append(f"{name} changes too often to hold trigger codes, so it gives no events.")
        return []
    codes, lengths = values[starts], np.diff(starts, append=len(values))
    rest = _find_resting_level(codes, lengths)
    active = (codes != rest) & (codes != 0)
    if rest:
        # A fall from there to 0 is a pulse. Zeros at the end only fill the file's last block.
        active[1:-1] |= (codes[1:-1] == 0) & (codes[:-2] == rest)
    if rest and active.any():
        warnings.append(f"{name} rests at {rest:g}. The return to that level is no event.")
    # A pulse that is there from the start began before the recording did.
    active[0] &= lengths[0] <= (np.median(lengths[1:][active[1:]]) if active[1:].any() else 1)
    if not whole:
        named = np.where(codes == 0, rest, codes)
        return list(zip(starts[active].tolist(), named[active].tolist(), strict=True))
    bits, resting, skew = codes.astype(np.int64), int(rest), max(SKEW_S * sfreq, 1)
    changed = np.where(active, bits ^ resting, 0)
    if (bits[active] & resting == resting).all():
        return _settle_codes(starts, changed, lengths, skew)
    if (bits[active] | resting == resting).all():
        # Active low: it is the fallen lines that settle. The code is the level that they leave.
        fallen = _settle_codes(starts, changed, lengths, skew)
        return [(n, float(int(lines) ^ resting or resting)) for n, lines in fallen]
    named = np.where(bits == 0, resting, bits)
    return _settle_codes(starts, np.where(active, named, 0), lengths, skew)


def _find_resting_level(codes: Floats, lengths: np.ndarray) -> float:
    """Return the level that the pulses return to, or 0 if each code is held until the next."""
    if 0 not in codes[1:-1]:
        # A port is 0 until it is opened, and a file's last block is filled with zeros.
        kept = (codes != 0) | (lengths > MAX_PADDING * lengths.sum())
        codes, lengths = codes[kept], lengths[kept]
    if _rests_at_first_level(codes, lengths):
        return float(codes[0])
    levels, which = np.unique(codes, return_inverse=True)
    returns, time = np.bincount(which), np.bincount(which, lengths)
    longest = int(time.argmax())
    often = returns >= 0.3 * len(codes)
    if (often & (levels == 0)).any() and len(codes) > 3:
        return 0.0
    most = time[longest] > 0.6 * time.sum() or returns[longest] > 1.2 * np.sort(returns)[-2:][0] + 3
    return float(levels[longest]) if most and often[longest] else 0.0


def _rests_at_first_level(codes: Floats, lengths: np.ndarray) -> bool:
    """Return whether the line keeps returning to its first level, however long its pulses are."""
    first, at_first = int(codes[0]), codes == codes[0]
    if not codes[0] or at_first.sum() < max(0.4 * len(codes), 2):
        return False
    if lengths[at_first].sum() > 0.6 * lengths.sum():
        return True
    if _PULLED_UP in f"{first & _STATUS_BITS:b}" and (at_first[-1] or 0 not in codes):
        return True
    # Codes that are held can take turns too. Pulses are of one length, only raise or only lower
    # some of the lines, and leave a longer rest before the first or after the last.
    pulses, widths = codes[~at_first].astype(np.int64), lengths[~at_first]
    one_way = (pulses & first == first).all() or (pulses | first == first).all()
    alike = np.ptp(widths) <= 2 + 0.1 * np.median(widths)
    rests = lengths[at_first]
    framed = at_first[-1] and max(rests[0], rests[-1]) > 1.2 * np.median(rests)
    return bool(one_way and alike and framed)


def _settle_codes(starts: np.ndarray, bits: np.ndarray, lengths: np.ndarray, skew: float) -> Events:
    """Return each code once it has settled, since a port's lines do not switch at once."""
    pulses = bits.any() and np.median(lengths[bits != 0]) > 1
    codes, spans = [0, 0, *bits.tolist(), 0], [0, 0, *lengths.tolist(), 0]
    events: Events = []
    began = None
    for n, start in enumerate(starts.tolist(), 2):
        code, brief = codes[n], spans[n] <= skew

        def is_part_of(other: int, n: int = n) -> bool:
            return codes[n] & codes[other] == codes[n] and bool(pulses or spans[other] > spans[n])

        between = codes[n - 1] and codes[n + 1] and pulses and code == codes[n - 1] | codes[n + 1]
        if code and brief and (is_part_of(n + 1) or (between and spans[n - 1] > skew)):
            began = start if began is None else began
            continue
        falling = is_part_of(n - 1) and (brief or code == codes[n - 2])
        if code and (began is not None or not falling):
            events.append((start if began is None else began, float(code)))
        began = None
    return events
