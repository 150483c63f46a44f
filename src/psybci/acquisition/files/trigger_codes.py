"""Events from a channel of trigger codes, whichever format holds it."""

import re
from collections.abc import Mapping

import numpy as np

from psybci.core.recording import Floats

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
