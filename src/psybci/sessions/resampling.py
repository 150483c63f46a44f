"""`--source like:PATH`: whose recordings are resampled, and what they cannot tell."""

import functools
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.special import ndtri

from psybci.acquisition.simulator.resampled import LIKENESSES, JoinedEeg, Likeness
from psybci.calibration.registry import find_family, make_family
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.training import train
from psybci.core.channels import find_channels
from psybci.core.progress import silent
from psybci.core.recording import Provenance, Recording
from psybci.errors import PsybciError, quietly, warn_once
from psybci.storage.dataset import Dataset
from psybci.storage.items import FileItem, Item
from psybci.storage.protocols import Protocol
from psybci.storage.recordings import guess_decoder_settings, open_recordings
from psybci.storage.register.person import IdKey, id_key

MIN_SECONDS = 30
MAX_SIZE = 1.5
RESAMPLED = "This participant is resampled from recordings. Its figures are not measurements."


def fit_likeness(
    recordings: Sequence[Recording], family: str, settings: DecoderSettings
) -> Likeness:
    """Fit a person's likeness, whose responses make it exactly as decodable as they are."""
    kind = LIKENESSES[family]
    settings = settings.model_copy(update={"name": kind.sizing_decoder, "params": {}})
    strength, diagnostics = _measure_strength(recordings, settings)
    first = recordings[0]
    eeg = _join(
        recordings, [name for name in first.ch_names if name not in diagnostics["bad_channels"]]
    )
    if eeg.data.shape[1] < MIN_SECONDS * eeg.sfreq:
        raise PsybciError(f"{first.name} is too short to resample: it needs {MIN_SECONDS} s.")
    like = kind.separate(eeg)
    if not diagnostics["above_chance"] or strength <= 0:
        return replace(like, size=0.0)
    like = replace(like, strength=strength, size=0.8).match_variation(diagnostics)
    slopes = []
    for seed in range(3):
        copies = [record_likeness(like, run, (seed, n)) for n, run in enumerate(recordings)]
        slopes.append(max(_measure_strength(copies, settings)[0], 0.02) / like.size)
        # Strength is nearly proportional to size. The first try may be far off.
        slope = float(np.mean(slopes[1:] or slopes))
        like = replace(like, size=min(strength / slope, MAX_SIZE))
    return like


def _measure_strength(
    recordings: Sequence[Recording], settings: DecoderSettings
) -> tuple[float, dict[str, Any]]:
    """Return the cross-validated score over chance on a probit scale, and all the diagnostics."""
    with quietly():
        found = train(recordings, settings).diagnostics.to_json()
    if curve := found.get("accuracy_by_seconds"):
        scores, chance = [accuracy for _, accuracy in curve], 1 / found["n_keys"]
    else:
        scores, chance = [found.get("auc") or found["accuracy"] or 0], found.get("chance", 0.5)
    return float(ndtri(np.clip(np.mean(scores), 0.005, 0.995)) - ndtri(chance)), found


def _join(recordings: Sequence[Recording], names: Sequence[str]) -> JoinedEeg:
    parts, placed, n_before = [], [], 0
    for each in recordings:
        own = 1e6 * np.nan_to_num(each.data[find_channels(names, each.ch_names, each.name)])
        # Stretches with different offsets could not be joined.
        parts.append(
            mne.filter.filter_data(own, each.sfreq, 0.1, None, method="iir", verbose="error")
        )
        samples = np.searchsorted(each.times, [m.time - 0.5 / each.sfreq for m in each.markers])
        placed += [(n_before + int(n), m) for n, m in zip(samples, each.markers, strict=True)]
        n_before += own.shape[1]
    return JoinedEeg(np.hstack(parts), tuple(names), recordings[0].sfreq, placed)


def record_likeness(like: Likeness, recording: Recording, seed: tuple[int, int]) -> Recording:
    """Record the resampled participant under the events of a real recording."""
    start, rng = float(recording.times[0]), np.random.default_rng(seed)
    participant = like.make_participant(1.0, start, rng, {})
    for marker in recording.markers:
        if "trial_type" in marker.data:
            participant.on_marker(replace(marker, name="event"))
    samples, times = participant.read(float(recording.times[-1]))
    data = 1e-6 * samples.T.astype(float)
    origin = Provenance(classes=recording.origin.classes, levels=recording.origin.levels)
    return Recording(
        recording.name, data, times, like.sfreq, like.ch_names, recording.markers, True, origin
    )


def _get_family_name(protocol: Protocol) -> str:
    name = find_family(protocol.decoder).name
    if name not in LIKENESSES:
        raise PsybciError(f"A participant cannot be resampled for {name}. Use --source sim.")
    return name


def list_calibrations(dataset: Dataset, protocol: Protocol) -> list[tuple[Path, ...]]:
    """Return each person's calibrations from which a participant of this protocol can be made."""
    kind = _get_family_name(protocol)
    items: list[Item] = [
        run
        for run in dataset.runs
        if run.manifest.is_for_training
        and find_family(run.manifest.protocol.whole(check_files=False).decoder).name == kind
    ]
    items += [file for file in dataset.files if _may_be_calibration(file, kind)]
    items = [item for item in items if item.task == protocol.name] or items
    if not items:
        raise dataset.explain_lack(f"holds no calibration of {kind} that may be used")
    if len(tasks := sorted({item.task for item in items if item.task})) > 1:
        raise PsybciError(
            f"{dataset.paths[0]} holds the tasks {', '.join(tasks)}, whose responses may differ. "
            "Give a folder that holds one of them."
        )
    people: dict[IdKey, list[Path]] = defaultdict(list)
    for item in items:
        people[id_key(item.subject)].append(item.path)
    return [tuple(paths) for paths in people.values()]


def _may_be_calibration(file: FileItem, kind: str) -> bool:
    """An export knows what it is. Another program's file shows it only when it is read."""
    origin = file.origin
    return origin.phase != "online" and origin.family in ("", make_family(kind).general_name)


def load_likeness(path: str, subject: str, protocol: Protocol) -> Likeness:
    """Fit the likeness of a person in `path`. Participant 01 is the first, and so on in turn."""
    dataset = Dataset(Path(path))
    people, kind = list_calibrations(dataset, protocol), _get_family_name(protocol)
    warn_once(dataset.left_out.list_warnings())
    number = int(subject) - 1 if subject.isdecimal() else zlib.crc32(subject.encode())
    paths = people[number % len(people)]
    return _fit_files(paths, kind, tuple(each.stat().st_mtime_ns for each in paths))


@functools.lru_cache(maxsize=4)
def _fit_files(paths: tuple[Path, ...], kind: str, changed: tuple[int, ...]) -> Likeness:
    recordings = open_recordings(paths, silent)
    settings = guess_decoder_settings(recordings[0], None)
    found = find_family(settings)
    if found.general_name != make_family(kind).general_name:
        raise PsybciError(
            f"{paths[0]} is a recording of {found.name}, and this protocol needs {kind}."
        )
    origins = tuple(recording.identified().keep_trace() for recording in recordings)
    return replace(fit_likeness(recordings, kind, settings), origins=origins)


def list_unknowns(likeness: Likeness, protocol: Protocol) -> Iterator[str]:
    """Yield a warning for each thing that the protocol asks for and the recordings lack."""
    yield RESAMPLED
    if not likeness.size:
        yield "The recordings show no response above chance, so this participant has none."
    yield from likeness.list_unknowns(protocol)
    if protocol.simulator.cap_shift_mm or protocol.simulator.drift:
        yield "simulator.cap_shift_mm and simulator.drift do nothing to a resampled participant."
