"""Which of a stream's channels are EEG, and how they become volts."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from pydantic import BaseModel, Field

from psybci.acquisition.counters import Cycle
from psybci.acquisition.headers import Header
from psybci.acquisition.rig.profiles import Profile, find_stream_profile
from psybci.acquisition.streams.impedances import Impedances, find_impedance_columns
from psybci.acquisition.streams.referencing import Referencer
from psybci.core.channels import (
    are_banks,
    find_channels,
    find_eeg_columns,
    is_counter,
    is_eeg,
    tidy_names,
)
from psybci.core.events import Marker, is_only_heard
from psybci.core.recording import Floats, Provenance
from psybci.errors import PsybciError

log = logging.getLogger(__name__)

SIMULATED_ID = "psybci-sim"
BRIDGE_ID = "psybci-brainflow"
FILE_ID = "psybci-file"
_NO_SITE = re.compile(r"(eeg|ch|channel)?[\s_]*\d*", re.IGNORECASE)

# Bare numbers are powers of ten, which is how MNE-LSL writes units.
_UNITS = {
    1.0: ("v", "volt", "0"),
    1e-3: ("mv", "millivolt", "-3"),
    1e-6: ("uv", "μv", "microvolt", "-6"),
    1e-9: ("nv", "nanovolt", "-9"),
}
_VOLTS = {name: volts for volts, names in _UNITS.items() for name in names}


@dataclass(frozen=True)
class EegLayout:
    """Which columns of a stream are EEG, their names, and the volts in one unit of each.

    An online decoder is given one, and passes it to `OnlineDecoder`.

    Attributes
    ----------
    stream : str
        The stream's name.
    sfreq : float
        Its nominal rate, in Hz.
    ch_names : tuple of str
        The names of its EEG channels.
    columns : tuple of int
        Their places among all of its channels.
    volts_per_unit : tuple of float
        For each of them.
    simulated : bool
        Whether the simulator sends it.
    """

    stream: str
    sfreq: float
    ch_names: tuple[str, ...]
    columns: tuple[int, ...]
    volts_per_unit: tuple[float, ...]
    simulated: bool
    counted: bool = False
    """Whether its times, once they are `retimed` if they need to be, show every lost sample."""
    retimed: bool = False
    """Whether its stamps go through the sample clock, with the column `counter` if it has one."""
    counter: int | None = None
    cycles: tuple[Cycle, ...] = ()
    reference: tuple[str, ...] = ()
    reference_volts: tuple[tuple[int, float], ...] = ()
    """The columns whose mean is subtracted, each with the volts in its unit."""
    all_names: tuple[str, ...] = ()
    profile: str = ""
    maker: str = ""
    reference_site: str = ""
    stamps_early: bool = False
    """Whether each chunk has the stamp of the one before it."""
    guarded: bool = False
    """Whether a faulty electrode is left out of the reference. Older runs kept it in."""
    scaled: bool = False
    """Whether the volts allow for the scale of a stream of whole numbers. Older runs' did not."""
    impedances: Impedances | None = field(default=None, compare=False)
    """Those that the amplifier gave when it was connected to."""

    @classmethod
    def of(
        cls,
        header: Header,
        unit: str = "auto",
        labels: Sequence[str] = (),
        quiet: bool = False,
        *,
        profile: Profile | None = None,
        reference: Sequence[str] = (),
        usual_unit: str = "uv",
    ) -> Self:
        """Make a stream's layout. `unit`, `labels` and `reference` override it and its profile."""
        where, profile = f"The stream {header.name!r}", profile or find_stream_profile(header)
        if header.sfreq <= 0 or header.format == "string":
            raise PsybciError(f"{where} is not EEG: it has no regular rate, or carries text.")
        if len(find_impedance_columns(header)) == len(header.channels):
            raise PsybciError(f"{where} is not EEG: it carries impedances.")
        names, columns = _name_channels(header, profile, labels, quiet)
        if not columns:
            raise PsybciError(
                f"{where} has no EEG channel among {header.describe_channels():.300}. If they are "
                "EEG, name them all in amplifier.ch_names."
            )
        own = header.source_id.startswith((SIMULATED_ID, BRIDGE_ID, FILE_ID))
        # Microvolts are the XDF convention where no known unit is given.
        volts = [
            parse_voltage_unit(unit)
            or (
                None
                if own or channel.unit in profile.true_units
                else parse_voltage_unit(profile.unit)
            )
            or parse_voltage_unit(channel.unit)
            or parse_voltage_unit(usual_unit)
            or 1e-6
            for channel in header.channels
        ]
        reference = tuple(reference or profile.reference)
        subtracted = _find_reference(reference, names, columns, where)
        if len(subtracted) == 1:
            columns = [i for i in columns if i not in subtracted]
        return cls(
            stream=header.name,
            sfreq=header.sfreq,
            ch_names=tuple(names[i] for i in columns),
            columns=tuple(columns),
            volts_per_unit=tuple(volts[i] for i in columns),
            simulated=header.source_id.startswith(SIMULATED_ID),
            counted=header.source_id.startswith(BRIDGE_ID) or not own,
            retimed=not own,
            counter=_find_counter(names, profile, where),
            cycles=profile.cycles,
            reference=reference if subtracted else (),
            reference_volts=tuple((i, volts[i]) for i in subtracted),
            all_names=names,
            profile=profile.title,
            maker=profile.maker or header.manufacturer,
            reference_site=profile.reference_site,
            stamps_early=profile.stamps_early,
            guarded=bool(subtracted),
        ).with_scales(header)

    def with_scales(self, header: Header) -> Self:
        """Return the layout with the size of each channel's count, if it does not have that yet."""
        # Some apps give the size of a count beside numbers that they have scaled already.
        if self.scaled or not header.format.startswith("int"):
            return self
        volts = {n: size * header.channels[n].scale for n, size in self.electrodes.items()}
        if wrong := [n for n in volts if not 0 < abs(volts[n]) < math.inf]:
            raise PsybciError(
                f"The stream {header.name!r} gives {self.all_names[wrong[0]]} a scale that is 0 or "
                "no number."
            )
        return replace(
            self,
            volts_per_unit=tuple(volts[n] for n in self.columns),
            reference_volts=tuple((n, volts[n]) for n, _ in self.reference_volts),
            scaled=True,
        )

    def __post_init__(self) -> None:
        sizes = {len(self.ch_names), len(self.columns), len(self.volts_per_unit)}
        if len(sizes) > 1 or not 0 < self.sfreq < 1e6:
            raise ValueError("its channels or rate make no sense")

    @property
    def electrodes(self) -> dict[int, float]:
        """The volts in a unit of each column of the EEG, and then of the reference's others."""
        eeg = dict(zip(self.columns, self.volts_per_unit, strict=True))
        return eeg | dict(self.reference_volts)

    @property
    def is_reference(self) -> np.ndarray:
        """Which of the `electrodes` make the reference."""
        return np.isin(list(self.electrodes), [column for column, _ in self.reference_volts])

    def electrode_volts(self, samples: np.ndarray) -> Floats:
        """Convert (n_times, n_columns) as streamed to the `electrodes` in volts, unreferenced."""
        sizes = self.electrodes
        return np.asarray(samples[:, list(sizes)].T * np.array([*sizes.values()])[:, None])

    def describe_reference(self) -> str:
        """Return what the EEG was re-referenced to, for a methods text."""
        guard = ", without any electrode while it was faulty"
        has_others = self.guarded and len(self.reference_volts) > 1
        return " and ".join(self.reference) + (guard if has_others else "")

    def new_referencer(self) -> Referencer | None:
        """Return what `to_volts` needs to go on from one chunk of a stream to the next."""
        return Referencer(self.sfreq, self.is_reference) if self.guarded else None

    def list_left_out(self, referencer: Referencer | None) -> list[str]:
        """Return a warning for each electrode that has been left out of the reference."""
        columns = list(self.electrodes)
        rows = referencer.left_out() if referencer else []
        names = [self.all_names[columns[row]] for row in rows]
        return [f"{name} is left out of the reference while it is faulty." for name in names]

    def to_volts(
        self, samples: np.ndarray, referenced: bool = True, referencer: Referencer | None = None
    ) -> Floats:
        """Convert (n_times, n_columns) as streamed to (n_channels, n_times) in volts."""
        if referenced and (referencer := referencer or self.new_referencer()):
            return referencer(self.electrode_volts(samples))[: len(self.columns)]
        eeg = samples[:, self.columns].T.astype(np.float64)
        volts: Floats = eeg * np.array(self.volts_per_unit)[:, None]
        if referenced and self.reference_volts:
            # Row by row, so that the sum does not depend on the chunk's length.
            rows = [samples[:, i].astype(np.float64) * size for i, size in self.reference_volts]
            n_finite = sum(np.isfinite(row).astype(int) for row in rows)
            total = sum(np.nan_to_num(row, posinf=0, neginf=0) for row in rows)
            volts -= total / np.where(n_finite, n_finite, np.nan)
        return volts

    def in_words(self) -> str:
        """Describe the stream for the operator."""
        left_out = [name for i, name in enumerate(self.all_names) if i not in self.columns]
        parts = [f"{len(self.ch_names)} EEG channels at {self.sfreq:g} Hz"]
        if self.counter is not None and self.retimed:
            parts.append(f"timed by {self.all_names[self.counter]}")
        if self.reference:
            parts.append(f"referenced to {' and '.join(self.reference)}")
        if left_out:
            parts.append(f"not decoded: {', '.join(left_out):.200}")
        if are_banks(self.ch_names):
            parts.append("named by bank and not by site: set amplifier.ch_names")
        return f"{self.profile or self.stream}: {'; '.join(parts)}"


def parse_voltage_unit(unit: str) -> float | None:
    return _VOLTS.get(unit.casefold().strip().removesuffix("s"))


def _find_reference(
    reference: Sequence[str], names: Sequence[str], eeg: Sequence[int], where: str
) -> list[int]:
    """Return the columns that `reference` names. `average` is all of the EEG."""
    folded = [name.casefold() for name in reference]
    if folded == ["average"]:
        return list(eeg) if len(eeg) > 2 else []
    return [] if folded in ([], ["none"]) else find_channels(reference, names, where)


def _name_channels(
    header: Header, profile: Profile, labels: Sequence[str], quiet: bool
) -> tuple[tuple[str, ...], list[int]]:
    """Return all names, and the EEG's columns. `labels` name every channel, or just the EEG."""
    own, kinds = [channel.label for channel in header.channels], header.kinds
    if len(labels) == len(own):
        own, kinds, labels = list(labels), [], ()
    elif (known := profile.get_ch_names(len(own))) and _NO_SITE.fullmatch(own[0]):
        own, kinds = list(known), []
    elif not (labels or quiet or all(own)):
        log.warning(
            "The stream %r does not name its channels. Set amplifier.ch_names, or for a file "
            "--ch-names.",
            header.name,
        )
    names, others = list(tidy_names(own)), {name.casefold() for name in profile.not_eeg}
    columns = [i for i in find_eeg_columns(names, kinds) if names[i].casefold() not in others]
    columns = sorted({*columns} - {*find_impedance_columns(header)})
    if labels and len(labels) != len(columns):
        raise PsybciError(
            f"The stream {header.name!r} has {len(own)} channels, but amplifier.ch_names gives "
            f"{len(labels)} names. Name every channel, or the {len(columns)} that are EEG, in the "
            "stream's order."
        )
    for column, label in zip(columns, labels, strict=False):
        names[column] = label
    return tidy_names(names), [i for i in columns if not labels or is_eeg(names[i], "")]


def _find_counter(names: Sequence[str], profile: Profile, where: str) -> int | None:
    if profile.counter.casefold() == "none":
        return None
    if profile.counter:
        return find_channels([profile.counter], names, where)[0]
    return next((i for i, name in enumerate(names) if is_counter(name)), None)


class RunSetup(BaseModel, frozen=True):
    """How a run read its amplifier, and how its EEG is to be trained on.

    It is the key `setup` of the marker `run_start`, so LabRecorder stores it too.
    """

    origin: Provenance
    eeg: EegLayout
    lag_s: float = Field(default=0.0, ge=-1, le=1)
    sound_lag_s: float | None = Field(default=None, ge=-1, le=1)

    def get_marker_lag(self, marker: Marker) -> float:
        """Return the seconds from a marker's stamp to its stimulus in the EEG."""
        if self.sound_lag_s is not None and is_only_heard(marker):
            return self.sound_lag_s
        return self.lag_s
