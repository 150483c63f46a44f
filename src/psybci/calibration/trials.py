"""The labelled epochs of recordings, cut by the same signal path as online."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psybci.channels import find_channels
from psybci.decoding.epochs import Epocher, Epoching
from psybci.errors import PsybciError
from psybci.events import Marker
from psybci.progress import Progress
from psybci.recording import Floats, Recording

log = logging.getLogger(__name__)

# The class that evokes the response comes first.
USUAL_CLASSES = (("target", "nontarget"), ("error", "correct"))
_CHUNK_S = 30


@dataclass(frozen=True)
class Trials:
    """`epochs` is (n_trials, n_channels, n_times); `evoked` says which are of the first class."""

    epochs: Floats
    evoked: np.ndarray
    markers: list[Marker]
    recording: np.ndarray

    def selections(self) -> list[np.ndarray]:
        """The trials of each selection, in time order. None unless every trial has one."""
        if not all("selection" in marker.data for marker in self.markers):
            return []
        rows: dict[tuple[int, int], list[int]] = {}
        for row, marker in enumerate(self.markers):
            rows.setdefault((self.recording[row], marker.data["selection"]), []).append(row)
        return [np.array(indices) for indices in rows.values()]


def choose_classes(recordings: Sequence[Recording], asked: Sequence[str]) -> tuple[str, str]:
    names = [name.casefold() for name in asked]
    for pair in USUAL_CLASSES:
        if set(pair) == set(names) or (not names and set(pair) <= set(_types(recordings))):
            return pair
    if len(names) == len(set(names)) == 2:
        return names[0], names[1]
    raise PsybciError(
        "An ERP model needs two classes, such as target and nontarget. The events have: "
        f"{', '.join(_types(recordings)[:20]) or 'no trial_type'}. Name two with --classes A,B, "
        "the one that evokes the response first."
    )


def check_rate(sfreq: float, needed: float, where: str, whose: str) -> None:
    if not math.isclose(sfreq, needed, rel_tol=1e-4):
        raise PsybciError(
            f"{where} has a sampling rate of {sfreq:g} Hz, but {whose} has {needed:g} Hz. "
            "Set the amplifier to the same rate, or calibrate again."
        )


def cut_trials(
    recordings: Sequence[Recording],
    ch_names: Sequence[str],
    epoching: Epoching,
    classes: tuple[str, str],
    progress: Progress,
) -> Trials:
    cut: list[tuple[Marker, Floats]] = []
    origins: list[int] = []
    for number, recording in enumerate(recordings):
        progress("Cutting epochs", number, len(recordings))
        markers = [marker for marker in recording.markers if _type(marker) in classes]
        if not markers:
            raise PsybciError(
                f"{recording.name} has no {classes[0]} or {classes[1]} events. It has: "
                f"{', '.join(_types([recording])[:20]) or 'none with a trial_type'}."
            )
        _warn_of_strays(recording, classes)
        picks = find_channels(ch_names, recording.ch_names, recording.name)
        epocher: Epocher[Marker] = Epocher(epoching, recording.sfreq, len(picks))
        for marker in markers:
            epocher.request(marker.time, marker)
        step = round(_CHUNK_S * recording.sfreq)
        for start in range(0, len(recording.times), step):
            chunk = slice(start, start + step)
            cut += epocher.push(recording.data[picks, chunk], recording.times[chunk])
        cut += epocher.finish()
        origins += [number] * len(markers)
    progress("Cutting epochs", len(recordings), len(recordings))
    return Trials(
        epochs=np.stack([epoch for _, epoch in cut]),
        evoked=np.array([_type(marker) == classes[0] for marker, _ in cut]),
        markers=[marker for marker, _ in cut],
        recording=np.array(origins),
    )


def _warn_of_strays(recording: Recording, classes: tuple[str, str]) -> None:
    """A flash of neither class is most likely a typing error in the table."""
    strays = [m for m in recording.markers if "symbols" in m.data and _type(m) not in classes]
    if strays:
        log.warning(
            "%s: %d flashes are neither %s nor %s, and are left out. The first is %r.",
            *(recording.name, len(strays), *classes, _type(strays[0])),
        )


def _type(marker: Marker) -> str:
    return str(marker.data.get("trial_type", "")).casefold()


def _types(recordings: Sequence[Recording]) -> list[str]:
    return sorted({_type(marker) for r in recordings for marker in r.markers} - {""})
