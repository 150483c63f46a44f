"""EEG with its markers and its provenance, wherever it came from."""

import hashlib
import math
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from psybci.core.events import Marker

Floats = NDArray[np.float64]

LAG_TOLERANCE_S = 0.0005
REFRESH_TOLERANCE = 0.02
MAX_STEP_S = 0.5
# A sketch is the steps of the signal, in microvolts, at ever further samples. It outlasts the
# rounding of a file format, which a fingerprint does not.
_SKETCH_AT = (50 * 1.25 ** np.arange(64)).astype(int)
_SKETCH_STEP, _SKETCH_CHANNELS = 5, 8
SKETCH_SHORTEST, SKETCH_UV = 12, 0.5


class Provenance(BaseModel):
    """Where a recording came from: its run, participant, stimuli and timing.

    It goes with a recording through export and import, and into a model.

    What is empty or None is not known. `run`, `fingerprint` and `sketch` identify the EEG, and
    `whole_run` tells that it is all of one psybci run. `stimulus` has the settings that shape the
    response. `decoder`, `classes` and `levels` say how to train on it. `person` is a code for
    the participant, and `studies` are the folders whose registers would know of their withdrawal.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    run: str = ""
    fingerprint: str = ""
    sketch: list[list[float]] = []
    whole_run: bool = False
    duration_s: float = 0.0
    subject: str = ""
    person: str = ""
    studies: tuple[str, ...] = ()
    protocol: str = ""
    family: str = ""
    phase: str = ""
    is_free_writing: bool = False
    stimulus: dict[str, str] = {}
    refresh_hz: float | None = None
    lag_s: float | None = None
    reference: str = ""
    decoder: dict[str, Any] = {}
    classes: tuple[str, ...] = ()
    levels: dict[str, list[float]] = {}

    @property
    def eeg_id(self) -> str:
        """What the EEG is known by, if it is: its run's id, or else its fingerprint."""
        return self.run or self.fingerprint

    def keep_trace(self) -> "Provenance":
        """Return only what identifies the EEG and traces its owner, without samples or settings."""
        kept = {"run", "fingerprint", "person", "studies", "is_free_writing"}
        return Provenance(**self.model_dump(include=kept))

    def keep_person_and_rig(self) -> "Provenance":
        return Provenance(
            subject=self.subject,
            lag_s=self.lag_s,
            refresh_hz=self.refresh_hz,
            reference=self.reference,
        )


@dataclass(frozen=True)
class Mismatch:
    """A setting that differs between a model and where it is used.

    Two are equal if their values are, wherever those were found.
    """

    what: str
    theirs: str
    ours: str
    there: str = field(compare=False)
    here: str = field(default="this run", compare=False)
    remark: str = field(default="", compare=False)

    def __str__(self) -> str:
        values = f"{self.theirs} in {self.there}, but {self.ours} in {self.here}"
        return f"{self.what} is {values}. {self.remark}".strip()


def complete_origins(
    origins: Sequence[Provenance], fingerprints: Iterable[str]
) -> list[Provenance]:
    """Add an origin for each fingerprint that has none, as in a model of an earlier psybci."""
    known = {origin.fingerprint for origin in origins}
    others = (each for each in dict.fromkeys(fingerprints) if each not in known)
    return [*origins, *(Provenance(fingerprint=each) for each in others)]


def label(name: str) -> str:
    """Return a name as BIDS can hold it."""
    return re.sub(r"[^A-Za-z0-9]", "", name.removeprefix("sub-")) or "unnamed"


def make_unique_label(name: str) -> str:
    """Return a name's label, with a checksum of the whole name."""
    return f"{label(name).removeprefix('unnamed')}{zlib.crc32(name.encode()):08x}"


def make_distinct_labels(names: Iterable[str]) -> dict[str, str]:
    """Return each name's label. Those that would be alike, or lose letters, get a checksum."""
    plain = {name: label(name) for name in names}
    uses = Counter(each.lower() for each in plain.values())
    return {
        name: each if uses[each.lower()] == 1 and name.isascii() else make_unique_label(name)
        for name, each in plain.items()
    }


def mismatches(
    origins: Iterable[Provenance], ours: Provenance, there: str, here: str = "this run"
) -> list[Mismatch]:
    found = (values for theirs in origins for values in _list_differences(theirs, ours))
    return [Mismatch(*values, there=there, here=here) for values in dict.fromkeys(found)]


def find_mismatches_among(origins: dict[str, Provenance]) -> list[Mismatch]:
    """Compare each origin with the first. The keys are their names."""
    (first, ours), *others = origins.items()
    found = (m for name, theirs in others for m in mismatches([theirs], ours, name, first))
    return list(dict.fromkeys(found))


def _list_differences(a: Provenance, b: Provenance) -> Iterator[tuple[str, str, str]]:
    if a.subject and b.subject and not _is_same_person(a, b):
        yield "The participant", a.subject, b.subject
    if a.protocol and b.protocol and a.protocol != b.protocol:
        yield "The protocol", a.protocol, b.protocol
    for key, value in a.stimulus.items():
        if b.stimulus.get(key, value) != value:
            yield key, value, b.stimulus[key]
    if (
        a.refresh_hz
        and b.refresh_hz
        and not math.isclose(a.refresh_hz, b.refresh_hz, rel_tol=REFRESH_TOLERANCE)
    ):
        yield "The refresh rate", f"{a.refresh_hz:.0f} Hz", f"{b.refresh_hz:.0f} Hz"
    if a.lag_s is not None and b.lag_s is not None and abs(a.lag_s - b.lag_s) > LAG_TOLERANCE_S:
        yield "amplifier.lag_s", f"{a.lag_s:g}", f"{b.lag_s:g}"
    if a.reference and b.reference and a.reference.casefold() != b.reference.casefold():
        yield "The reference", a.reference, b.reference


def _is_same_person(a: Provenance, b: Provenance) -> bool:
    """Compare two ids. One that came from a file's name has lost its - and _."""
    if a.protocol and b.protocol:
        return a.subject.removeprefix("sub-") == b.subject.removeprefix("sub-")
    return label(a.subject).casefold() == label(b.subject).casefold()


def format_reference(reference: Sequence[str]) -> str:
    return ", ".join(reference) or "as recorded"


UNKNOWN = Provenance()


@dataclass(frozen=True)
class FileInfo:
    """The format, amplifier, unit, channel types and date of another program's file."""

    format: str = "a psybci run"
    amplifier: str = ""
    unit: str = ""
    kinds: Mapping[str, str] = field(default_factory=dict)
    n_bridged: int = 0
    day: str = ""
    stamps_late_s: float = 0.0
    """By how much its samples' stamps are later, on average, than the times that they are given."""


class Series(NamedTuple):
    """One measure of behaviour, such as a force or a joystick's axis."""

    times: Floats
    values: Floats

    def at(self, times: Floats) -> Floats:
        """Interpolate at `times`, with NaN where no sample is near, as in an outage."""
        known = np.isfinite(self.values)
        own, values = self.times[known], self.values[known]
        if len(own) < 2:
            return np.full(len(times), np.nan)
        after = np.clip(np.searchsorted(own, times), 1, len(own) - 1)
        near = (own[after] - own[after - 1] <= MAX_STEP_S) & (own[0] <= times) & (times <= own[-1])
        return np.where(near, np.interp(times, own, values), np.nan)


@dataclass(frozen=True)
class Recording:
    """EEG with its markers, wherever it came from.

    Parameters
    ----------
    name : str
        What messages call it.
    data : ndarray of shape (n_channels, n_times)
        In volts.
    times : ndarray of shape (n_times,)
        In seconds, on the markers' clock. A gap is a longer step.
    sfreq : float
        The nominal rate, in Hz.
    ch_names : tuple of str
        The EEG channels.
    markers : tuple of Marker
        In time order.
    simulated : bool, default False
        Whether the simulator made it.
    origin : Provenance, optional
        Its run, participant and stimuli, where those are known.
    marked_bad : tuple of str, default ()
        The channels that its file marks as bad.
    bad_spans : tuple of (float, float), default ()
        The spans that no epoch may touch, in seconds.
    warnings : tuple of str, default ()
        What may have been misread.
    source : FileInfo, optional
        The format and amplifier of its file.
    read_behaviour : callable, optional
        Gives whatever else was measured, by name and on the same clock.
    """

    name: str
    data: Floats
    times: Floats
    sfreq: float
    ch_names: tuple[str, ...]
    markers: tuple[Marker, ...]
    simulated: bool = False
    origin: Provenance = UNKNOWN
    marked_bad: tuple[str, ...] = ()
    bad_spans: tuple[tuple[float, float], ...] = ()
    warnings: tuple[str, ...] = ()
    source: FileInfo = field(default_factory=FileInfo)
    read_behaviour: Callable[[], Mapping[str, Series]] = dict

    def fingerprint(self) -> str:
        """Hash the samples, whatever the file's name or channel order."""
        # A damaged file can hold numbers that are too large for single precision.
        with np.errstate(over="ignore"):
            rows = sorted(hashlib.sha256(row.astype("<f4").tobytes()).digest() for row in self.data)
        return hashlib.sha256(b"".join(rows)).hexdigest()[:16]

    @property
    def duration_s(self) -> float:
        """The length in seconds, gaps included."""
        if not np.any(np.diff(self.times) > 1.5 / self.sfreq):
            return len(self.times) / self.sfreq
        return float(self.times[-1] - self.times[0]) + 1 / self.sfreq

    def identified(self, all_channels: bool = False) -> Provenance:
        """Return the origin, with what it takes to know this EEG again in another file."""
        rows = self._sketch()
        if not all_channels:
            rows = rows[:: math.ceil(len(self.data) / _SKETCH_CHANNELS)]
        found = {
            "fingerprint": self.origin.fingerprint or self.fingerprint(),
            "sketch": rows.round(2).tolist(),
            "duration_s": float(self.times[-1] - self.times[0]),
        }
        return self.origin.model_copy(update=found)

    def is_from(self, other: Provenance) -> bool:
        """Tell whether `other`, which is an identified origin, is of the same EEG."""
        return self.is_among([other])

    def is_among(self, others: Sequence[Provenance]) -> bool:
        """Tell whether any of these identified origins is of the same EEG."""
        own, fingerprint = self.identified(all_channels=True), self.fingerprint()
        return any(each.fingerprint == fingerprint or is_same_eeg(own, each) for each in others)

    def _sketch(self) -> Floats:
        at = _SKETCH_AT[self.data.shape[1] > _SKETCH_AT + _SKETCH_STEP]
        before = np.nan_to_num(self.data[:, at], posinf=0, neginf=0)
        after = np.nan_to_num(self.data[:, at + _SKETCH_STEP], posinf=0, neginf=0)
        return np.asarray(1e6 * (after - before))


def is_same_eeg(a: Provenance, b: Provenance) -> bool:
    """Tell whether two identified origins are of the same EEG."""
    if (a.run and a.run == b.run) or (a.fingerprint and a.fingerprint == b.fingerprint):
        return True
    if (a.whole_run and b.whole_run) or not a.sketch:
        return False
    ours, n_same = np.array(a.sketch), 0
    for row in b.sketch:
        n = min(len(row), ours.shape[1])
        if n >= SKETCH_SHORTEST and np.std(row[:n]) > 4 * SKETCH_UV:
            n_same += np.abs(ours[:, :n] - row[:n]).max(axis=1).min() <= SKETCH_UV
    return n_same > min(len(b.sketch), len(ours)) / 2


def read_state_series(markers: Sequence[Marker]) -> dict[str, Series]:
    """Return the running error rate or the load, if a run's `state` markers give one."""
    points = np.array([(m.time, m.data["running"]) for m in markers if m.name == "state"])
    return {"state": Series(*points.T)} if len(points) else {}


def find_repeats(origins: Sequence[Provenance]) -> dict[int, int]:
    """Return the index of each origin that repeats an earlier one, with that one's index.

    The origins come from `Recording.identified`.
    """
    candidates = _pair_by_sketch(origins)
    first_with: dict[str, int] = {}
    repeats: dict[int, int] = {}
    for index, origin in enumerate(origins):
        for identity in filter(None, (origin.run, origin.fingerprint)):
            candidates[index].add(first_with.setdefault(identity, index))
        for earlier in sorted(candidates[index]):
            if earlier < index and is_same_eeg(origin, origins[earlier]):
                repeats[index] = repeats.get(earlier, earlier)
                break
    return repeats


def _pair_by_sketch(origins: Sequence[Provenance]) -> dict[int, set[int]]:
    """Return for each origin the others with a channel whose sketch begins alike."""
    owners, beginnings = [], []
    for index, origin in enumerate(origins):
        for row in origin.sketch:
            # Flat channels are all alike.
            if len(row) >= SKETCH_SHORTEST and np.std(row) > SKETCH_UV:
                owners.append(index)
                beginnings.append(row[:SKETCH_SHORTEST])
    alike = defaultdict(set)
    if len(origins) > 1 and beginnings:
        from scipy.spatial import KDTree

        for a, b in KDTree(beginnings).query_pairs(SKETCH_UV, p=np.inf):
            alike[owners[b]].add(owners[a])
    return alike
