"""The behaviour that was recorded beside the EEG, as events to predict."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psybci.acquisition.streams.behaviour import read_pointer_axes
from psybci.calibration.trials import class_index
from psybci.core.events import Marker
from psybci.core.recording import Floats, Recording, Series, read_state_series
from psybci.errors import PsybciError


def _read_behaviour(recording: Recording) -> dict[str, Series]:
    return {
        **recording.read_behaviour(),
        **read_pointer_axes(recording.markers),
        **read_state_series(recording.markers),
    }


def find_usual_names(recording: Recording) -> list[str]:
    marked = read_pointer_axes(recording.markers) or read_state_series(recording.markers)
    known = list(marked or recording.read_behaviour())
    if known != ["x", "y"] and len(known) != 1:
        raise PsybciError(
            f"Name what to predict with --classes. Beside its EEG, {recording.name} has: "
            f"{', '.join(known[:20]) or 'nothing'}."
        )
    return known


def add_behaviour(recording: Recording, names: Sequence[str], times: Floats) -> Recording:
    """Put an event at each of the times at which all of that behaviour is known."""
    series = _read_behaviour(recording)
    known = list(series)
    if missing := [name for name in names if class_index(name, known) < 0]:
        raise PsybciError(
            f"{recording.name} has no behaviour named {missing[0]!r}. Beside its EEG it has: "
            f"{', '.join(known[:20]) or 'nothing'}."
        )
    values = np.column_stack([series[known[class_index(name, known)]].at(times) for name in names])
    markers = (
        Marker("event", time, {"trial_type": names[0], "values": row})
        for time, row in zip(times.tolist(), values.tolist(), strict=True)
        if np.isfinite(row).all()
    )
    return replace(recording, markers=tuple(markers))
