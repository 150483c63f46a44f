"""What may be told of the markers and the EEG of free writing.

A run is free writing if its task has the mode "free", whichever paradigm showed it. Only what is
listed here leaves its participant's folder, so a new event or key stays private until it is added.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

from psybci.core.events import FOCUS_BACK, FOCUS_LOST, Marker, MarkerData
from psybci.core.recording import Recording

# The events that may leave, each with its keys that may. When a trial began is not among them:
# with the EEG, that tells which code or which task it had.
PUBLIC_EVENTS: dict[str, tuple[str, ...]] = {
    "run_start": ("task_kind", "mode"),
    "instructions": (),
    "countdown": (),
    "flash": ("selection", "frames", "unfinished"),
    "break": (),
    "pause": ("stalled",),
    "resume": (),
    FOCUS_LOST: (),
    FOCUS_BACK: (),
    "farewell": (),
    "run_end": ("complete",),
}


def is_free(task: Mapping[str, Any]) -> bool:
    """Return whether the participant writes or chooses freely, given the `run_start` data."""
    return task.get("mode") == "free"


def asks_for_free_writing(protocol: Mapping[str, Any]) -> bool:
    """Return whether a protocol's table, or one of its sections, has the mode "free"."""
    return any(isinstance(part, dict) and is_free(part) for part in (protocol, *protocol.values()))


def has_free_writing(markers: Iterable[Marker]) -> bool:
    return any(marker.name == "run_start" and is_free(marker.data) for marker in markers)


def redact_marker(marker: Marker, with_commands: bool = False) -> Marker | None:
    """Return what may leave of a marker of free writing, or None if nothing may."""
    if marker.name == "command" and with_commands:
        keys: tuple[str, ...] = ("command",)
    # The beeps of each stream, which say whether they are rare, are known by their pace.
    elif marker.name in PUBLIC_EVENTS and "rare" not in marker.data:
        keys = PUBLIC_EVENTS[marker.name]
    else:
        return None
    data = {key: value for key, value in marker.data.items() if key in keys}
    return replace(marker, data=cast(MarkerData, {**data, "withheld": True}))


def drop_redacted(texts: Iterable[tuple[str, float]]) -> list[tuple[str, float]]:
    """Return the samples of our marker stream, without those that were redacted."""
    return [(text, time) for text, time in texts if "withheld" not in json.loads(text)]


def redact_markers(markers: Iterable[Marker]) -> list[Marker]:
    """Return what may leave of some runs' markers. Those of other runs are not changed."""
    public, free = [], False
    for marker in markers:
        if marker.name == "run_start":
            free = is_free(marker.data)
        kept = redact_marker(marker) if free else marker
        if kept:
            public.append(kept)
    return public


def eeg_tells_text(markers: Iterable[Marker]) -> bool:
    """Return whether the EEG alone would tell what was written freely.

    A response to a flash says nothing without the keys that flashed. A response to flicker, or a
    mental task, is itself the key.
    """
    hidden_by_flashes: list[bool] = []
    free = False
    for marker in redact_markers(markers):
        if marker.name == "run_start":
            free = is_free(marker.data)
            hidden_by_flashes.append(not free)
        elif free and marker.name == "flash":
            hidden_by_flashes[-1] = True
    return not all(hidden_by_flashes)


def redact_recording(recording: Recording) -> Recording:
    """Return a recording without what tells of free writing, such as its keys and the gaze."""
    if not has_free_writing(recording.markers):
        return recording
    markers = tuple(redact_markers(recording.markers))
    return replace(recording, markers=markers, read_behaviour=dict)
