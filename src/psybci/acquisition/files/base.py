"""What the readers of EEG files share."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.headers import Header
from psybci.acquisition.rig.profiles import Profile
from psybci.acquisition.streams.layout import EegLayout
from psybci.core.events import Marker, MarkerData
from psybci.core.options import ReadOptions
from psybci.core.recording import UNKNOWN, Floats, Provenance, Recording, Series
from psybci.core.textfiles import normalise_spaces
from psybci.errors import PsybciError

MAX_GB = 4
SIMULATED = "Simulated by psybci"
# `import` is named too, since a source such as file:PATH takes no read options.
_THE_OPTION = "as in `--encoding cp1252`. With that, `psybci import` writes a copy that needs none."
NAME_THE_ENCODING = f"Name the encoding, {_THE_OPTION}"
SAVE_OR_NAME_THE_ENCODING = (
    f'Save it as UTF-8 (in a spreadsheet, "CSV UTF-8"), or name its encoding, {_THE_OPTION}'
)


@dataclass
class FileContents:
    """A file as it stands: every channel, as (n_times, n_columns) in the header's units.

    `stamps` say when the samples came, and `times` when they were taken. With neither they follow
    each other, as far as a counter among them agrees. `markers` are on the same clock.
    """

    format: str
    header: Header
    samples: np.ndarray
    markers: list[Marker] = field(default_factory=list)
    stamps: Floats | None = None
    times: Floats | None = None
    profile: Profile | None = None
    layout: EegLayout | None = None
    """How the psybci run that is in the file read its channels."""
    bad_channels: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    day: str = ""
    """The date in its header, as YYYY-MM-DD."""
    origin: Provenance = UNKNOWN
    worded: list[tuple[int, str]] = field(default_factory=list)
    """Events that are known by their sample, and not by their time."""
    marker_streams: dict[str, list[Marker]] = field(default_factory=dict)
    """The events of other programs' streams, by each stream's name."""
    behaviour: dict[str, Series] = field(default_factory=dict)
    """Other streams' channels, on the markers' clock."""
    unit: str = "uv"
    """That of a channel that names none."""
    counts: bool = True
    """Whether a counter among the channels shows loss. A recorder's file has had that repaired."""


def check_size(path: Path, n_bytes: float) -> None:
    if n_bytes > MAX_GB * 2**30:
        raise PsybciError(f"{path} holds over {MAX_GB} GB of EEG. Split it into runs.")


def find_embedded_encoding(how: ReadOptions) -> str:
    """Return the encoding that was named, for the words in a file that is otherwise ASCII.

    An encoding such as UTF-16 cannot be theirs, so it was named for the tables beside the file.
    """
    if how.encoding and b"+0".decode(how.encoding, "replace") == "+0":
        return how.encoding
    return ""


def format_event_name(name: object) -> str:
    if isinstance(name, float):
        return f"{name:.15g}"
    # BrainVision pads its numbers, and people know its markers by those names.
    return str(name) if re.fullmatch(r"\w+/[A-Z] +\d+", str(name)) else normalise_spaces(str(name))


def make_event(time: float, name: object, duration: float = 0.0) -> Marker:
    data: MarkerData = {"trial_type": unicodedata.normalize("NFC", format_event_name(name))}
    if duration:
        data["duration"] = float(duration)
    return Marker("event", float(time), data)


def make_events(pairs: Iterable[tuple[float, object]]) -> list[Marker]:
    """Return a marker for each time with its name or number."""
    return [make_event(time, name) for time, name in pairs]


def find_beside(path: Path, *names: str) -> Path | None:
    """Return the first of the named files that is in the path's folder, in any case."""
    present = {file.name.casefold(): file for file in path.parent.iterdir()}
    return next((present[name.casefold()] for name in names if name.casefold() in present), None)


UNKNOWN_S = 1.0
# A shorter gap would be bridged, and a longer one only makes an export larger.
SHORTEST_S, LONGEST_S = 0.1, 3600.0
_CUT = re.compile(r"(bad[ _]|edge )?boundary|new segment/?.*", re.IGNORECASE)


def is_cut(marker: Marker) -> bool:
    """Tell whether a marker is a pause or a cut. Its duration is that of the missing data."""
    return bool(_CUT.fullmatch(str(marker.data.get("trial_type", ""))))


def insert_cuts(recording: Recording, cuts: Sequence[Marker], warnings: list[str]) -> Recording:
    """Delay all that follows each cut by its length, so that no epoch is taken across it."""
    times = recording.times
    lengths: dict[int, float] = {}
    for cut in cuts:
        after = int(np.searchsorted(times, cut.time - 0.25 / recording.sfreq))
        if 0 < after < len(times):
            lengths[after] = max(lengths.get(after, 0), cut.data.get("duration", 0))
    if not lengths:
        return recording
    known = [lengths[after] for after in sorted(lengths)]
    # A length of a sample or two is only that of the marker.
    unknown = [length <= 2 / recording.sfreq for length in known]
    seconds = np.clip(np.where(unknown, UNKNOWN_S, known), SHORTEST_S, LONGEST_S)
    shifts = np.r_[0, np.cumsum(np.round(seconds * recording.sfreq))] / recording.sfreq
    edges = times[sorted(lengths)] - 0.5 / recording.sfreq
    guessed = f" {sum(unknown)} of unknown length count as {UNKNOWN_S:g} s." if any(unknown) else ""
    warnings.append(f"It was paused or cut {len(edges)} times, and each place is a gap.{guessed}")

    def later(time: Any) -> Any:
        return time + shifts[np.searchsorted(edges, time)]

    behaviour = {n: s._replace(times=later(s.times)) for n, s in recording.read_behaviour().items()}
    return replace(
        recording,
        times=later(times),
        markers=tuple(replace(m, time=float(later(m.time))) for m in recording.markers),
        bad_spans=tuple((float(later(a)), float(later(b))) for a, b in recording.bad_spans),
        read_behaviour=behaviour.copy,
    )
