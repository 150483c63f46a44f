"""The provenance of EEG, and its mismatches with where a model is used."""

import math
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, ConfigDict

LAG_TOLERANCE_S = 0.0005
REFRESH_TOLERANCE = 0.02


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

    def person_and_rig(self) -> "Provenance":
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
    """A name as BIDS can hold it."""
    return re.sub(r"[^A-Za-z0-9]", "", name.removeprefix("sub-")) or "unnamed"


def unique_label(name: str) -> str:
    """The label, with a checksum of the whole name."""
    return f"{label(name).removeprefix('unnamed')}{zlib.crc32(name.encode()):08x}"


def distinct_labels(names: Iterable[str]) -> dict[str, str]:
    """Each name's label. Those that would be alike, or lose letters, get a checksum."""
    plain = {name: label(name) for name in names}
    uses = Counter(each.lower() for each in plain.values())
    return {
        name: each if uses[each.lower()] == 1 and name.isascii() else unique_label(name)
        for name, each in plain.items()
    }


def mismatches(
    origins: Iterable[Provenance], ours: Provenance, there: str, here: str = "this run"
) -> list[Mismatch]:
    found = (values for theirs in origins for values in _differences(theirs, ours))
    return [Mismatch(*values, there=there, here=here) for values in dict.fromkeys(found)]


def mismatches_among(origins: dict[str, Provenance]) -> list[Mismatch]:
    """Of each with the first. The keys are their names."""
    (first, ours), *others = origins.items()
    found = (m for name, theirs in others for m in mismatches([theirs], ours, name, first))
    return list(dict.fromkeys(found))


def _differences(a: Provenance, b: Provenance) -> Iterator[tuple[str, str, str]]:
    if a.subject and b.subject and not _same_person(a, b):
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


def _same_person(a: Provenance, b: Provenance) -> bool:
    """An id that came from a file's name has lost its - and _."""
    if a.protocol and b.protocol:
        return a.subject.removeprefix("sub-") == b.subject.removeprefix("sub-")
    return label(a.subject).casefold() == label(b.subject).casefold()


def reference_in_words(reference: Sequence[str]) -> str:
    return ", ".join(reference) or "as recorded"
