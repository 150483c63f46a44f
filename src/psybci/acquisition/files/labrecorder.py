"""XDF files, as LabRecorder writes them."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from psybci.acquisition.files.base import Reading, check_size, named_events
from psybci.acquisition.streams import EegLayout
from psybci.acquisition.xdf import header_of
from psybci.errors import PsybciError
from psybci.events import Marker, with_endings
from psybci.recording import Recording


def read_labrecorder(path: Path, how: Reading) -> Recording:
    """Clocks are synchronised. Stamps are not dejittered, which across a gap would move markers."""
    check_size(path, 2 * path.stat().st_size)
    loaded = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    streams = [(header_of(stream), stream) for stream in loaded]
    filled = [(header, stream) for header, stream in streams if len(stream["time_stamps"])]
    eeg = [
        p
        for p in filled
        if (p[0].name == how.stream if how.stream else p[0].kind.casefold() in ("eeg", "ecog"))
    ]
    if len(eeg) != 1:
        listed = "; ".join(
            f"{h.name!r} ({h.kind}, {len(s['time_stamps'])} samples)" for h, s in streams
        )
        raise PsybciError(
            f"{path} has {len(eeg)} EEG streams with samples. Name one with --stream. "
            f"It has: {listed or 'none'}."
        )
    (header, stream), markers = eeg[0], []
    layout, start = EegLayout.of(header, quiet=bool(how.ch_names)), stream["time_stamps"][0]
    for other, content in filled:
        if "marker" in other.kind.casefold() or (
            other.format == "string" and not other.name.startswith("psybci-")
        ):
            markers += _markers(content, start, own=other.name == "psybci-markers")
    volts, times = layout.to_volts(np.asarray(stream["time_series"])), stream["time_stamps"] - start
    ordered = tuple(sorted(markers, key=lambda marker: marker.time))
    return Recording(
        str(path), volts, times, layout.sfreq, layout.ch_names, ordered, layout.simulated
    )


def _markers(stream: Any, start: float, own: bool) -> list[Marker]:
    pairs = list(
        zip(
            (stream["time_stamps"] - start).tolist(),
            (row[0] for row in stream["time_series"]),
            strict=True,
        )
    )
    if not own:
        return list(named_events((t, v if isinstance(v, str) else float(v)) for t, v in pairs))
    markers = [Marker.from_json(text, time) for time, text in pairs]
    # Each run numbers its selections from 0.
    starts = [
        0,
        *(n for n, marker in enumerate(markers) if marker.name == "run_start" and n),
        len(markers),
    ]
    return [
        replace(m, data={**m.data, "selection": first + m.data["selection"]})
        if "selection" in m.data
        else m
        for first, stop in pairwise(starts)
        for m in with_endings(markers[first:stop])
    ]
