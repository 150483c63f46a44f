"""What was measured beside the EEG: an amplifier's other channels, and further streams."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.acquisition.headers import Header
from psybci.acquisition.streams.layout import EegLayout
from psybci.core.channels import is_counter, is_trigger
from psybci.core.events import POINTER, Marker
from psybci.core.recording import Floats, Series


def read_other_channels(layout: EegLayout, samples: np.ndarray, times: Floats) -> dict[str, Series]:
    """Return the channels beside the EEG in (n_times, n_columns) samples, in their own units."""
    return {
        name: Series(times, samples[:, column].astype(float))
        for column, name in enumerate(layout.all_names)
        if column not in (*layout.columns, layout.counter)
        and not (is_trigger(name) or is_counter(name))
    }


def read_stream_channels(header: Header, samples: Any, times: Floats) -> dict[str, Series]:
    """Return a stream's channels, named STREAM/CHANNEL, or after the stream if it has one."""
    if header.format == "string" or not len(times):
        return {}
    labels = header.names
    names = [f"{header.name}/{label}" for label in labels] if len(labels) > 1 else [header.name]
    order = np.argsort(times, kind="stable")
    columns = np.asarray(samples, float)[order].T
    return {name: Series(times[order], column) for name, column in zip(names, columns, strict=True)}


def read_pointer_axes(markers: Sequence[Marker]) -> dict[str, Series]:
    """Return where a paradigm found the mouse or joystick, as the series x and y."""
    rows = np.array([(m.time, *m.data["at"]) for m in markers if m.name == POINTER])
    return {name: Series(rows[:, 0], rows[:, n]) for n, name in enumerate("xy", 1) if len(rows)}
