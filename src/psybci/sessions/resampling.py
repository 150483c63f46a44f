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
from scipy import linalg, sparse
from scipy.special import ndtri

from psybci.acquisition.simulator.resampled import (
    REACTION_S,
    Likeness,
    ResampledParticipant,
    code_edges,
    evoking,
    flicker_waves,
    seconds_of,
)
from psybci.calibration.registry import family_named, family_of
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.training import train
from psybci.core.channels import find_channels
from psybci.core.events import Marker
from psybci.core.progress import silent
from psybci.core.recording import Floats, Provenance, Recording
from psybci.decoding.alignment import robust_covariance
from psybci.decoding.tangent import shrunk
from psybci.errors import PsybciError, quietly, warn_once
from psybci.storage.dataset import Dataset
from psybci.storage.items import FileItem, Item
from psybci.storage.protocols import Protocol
from psybci.storage.recordings import open_recordings, settings_for
from psybci.storage.register.person import IdKey, id_key

MIN_SECONDS = 30
MAX_SIZE = 1.5
KERNEL_S = {"erp": 0.8, "errp": 0.8, "cvep": 0.3}
BANDS_HZ = ((8, 14), (14, 30))
# Fast decoders, since each size that is tried is a calibration.
_SIZING = {"erp": "toeplitz-lda", "errp": "toeplitz-lda", "imagery": "tangent"}
Placed = list[tuple[int, Marker]]


def likeness_of(recordings: Sequence[Recording], kind: str, settings: DecoderSettings) -> Likeness:
    """Its responses are as large as makes it exactly as decodable as the person, and no larger."""
    settings = settings.model_copy(
        update={"name": _SIZING.get(kind, settings.names[0]), "params": {}}
    )
    with quietly():
        strength, found = _strength(recordings, settings)
    first = recordings[0]
    names = [name for name in first.ch_names if name not in found["bad_channels"]]
    data, placed = _joined(recordings, names)
    if data.shape[1] < MIN_SECONDS * first.sfreq:
        raise PsybciError(f"{first.name} is too short to resample: it needs {MIN_SECONDS} s.")
    separate = {"ssvep": _flicker, "imagery": _rhythms}.get(kind, _kernels)
    parts = separate(data, placed, kind, first.sfreq)
    intervals = np.diff(
        [m.time for m in first.markers if evoking(kind, m)] if kind == "erp" else []
    )
    like = Likeness(kind, tuple(names), round(first.sfreq), strength=strength, **parts)
    like = replace(like, interval_s=float(np.median(intervals)) if len(intervals) else 0.0)
    if not found["above_chance"] or strength <= 0:
        return replace(like, size=0.0, strength=0.0)
    if kind in ("erp", "errp"):
        # What the scores of rare events vary by, beyond those of the others.
        rare, usual = (np.array(each) for each in found["quantiles"])
        excess = np.sqrt(max(rare.var() - usual.var(), 0)) / (rare.mean() - usual.mean())
        like = replace(like, spread=float(np.clip(excess, 0, 0.5)))
    sizes, slopes = [0.8], []
    for seed in range(3):
        copies = [
            under_events_of(replace(like, size=sizes[-1]), r, (seed, n))
            for n, r in enumerate(recordings)
        ]
        with quietly():
            slopes.append(max(_strength(copies, settings)[0], 0.02) / sizes[-1])
        # Strength is nearly proportional to size. The first try may be far off.
        sizes.append(min(strength / float(np.mean(slopes[bool(seed) :])), MAX_SIZE))
    return replace(like, size=sizes[-1])


def _strength(recordings: Sequence[Recording], settings: DecoderSettings) -> tuple[float, Any]:
    """How far the cross-validated score lies over chance, on a probit scale."""
    found = train(recordings, settings).diagnostics.to_json()
    if curve := found.get("accuracy_by_seconds"):
        scores, chance = [accuracy for _, accuracy in curve], 1 / found["n_keys"]
    else:
        scores, chance = [found.get("auc") or found["accuracy"] or 0], found.get("chance", 0.5)
    return float(ndtri(np.clip(np.mean(scores), 0.005, 0.995)) - ndtri(chance)), found


def _joined(recordings: Sequence[Recording], names: Sequence[str]) -> tuple[Floats, Placed]:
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
    return np.hstack(parts), placed


def under_events_of(like: Likeness, recording: Recording, seed: tuple[int, int]) -> Recording:
    """The resampled participant, under the events of that recording."""
    start, rng = float(recording.times[0]), np.random.default_rng(seed)
    participant = ResampledParticipant(like, 1.0, start, rng, {})
    for marker in recording.markers:
        if "trial_type" in marker.data:
            participant.on_marker(replace(marker, name="event"))
    samples, times = participant.read(float(recording.times[-1]))
    data, origin = 1e-6 * samples.T.astype(float), recording.origin
    origin = Provenance(classes=origin.classes, levels=origin.levels)
    return Recording(
        recording.name, data, times, like.sfreq, like.ch_names, recording.markers, True, origin
    )


def _kernels(data: Floats, placed: Placed, kind: str, sfreq: float) -> dict[str, Any]:
    """By regression, since the responses overlap."""
    events: dict[str, list[int]] = defaultdict(list)
    for at, marker in placed:
        if kind != "cvep":
            for name in evoking(kind, marker):
                events[name].append(at)
        elif marker.data.get("code"):
            for name, samples in code_edges(marker.data, sfreq).items():
                events[name] += (at + samples).tolist()
    if len(events) < 2:
        raise PsybciError(
            "Evoked responses need the classes target and nontarget, or error and correct."
        )
    n_times, lags = data.shape[1], np.arange(round(KERNEL_S[kind] * sfreq))
    blocks = []
    for samples in map(np.array, events.values()):
        rows = (samples[:, None] + lags).ravel()
        places = rows[rows < n_times], np.tile(lags, len(samples))[rows < n_times]
        blocks.append(sparse.csr_array((np.ones(len(places[0])), places), (n_times, len(lags))))
    design = sparse.hstack(blocks, "csr")
    gram = (design.T @ design).toarray()
    # A blink counts for no more than large EEG does.
    limit = 4 * 1.48 * np.median(np.abs(data), axis=1, keepdims=True)
    ridge = 0.01 * np.diag(np.diag(gram) + 1)
    weights = np.linalg.solve(gram + ridge, design.T @ data.clip(-limit, limit).T)
    taper = np.minimum(np.minimum(lags + 1, len(lags) - lags) / (0.04 * sfreq), 1)
    kernels = dict(zip(events, taper * np.array(np.split(weights.T, len(events), 1)), strict=True))
    return {"background": data - (design @ weights).T, "kernels": kernels}


def _flicker(data: Floats, placed: Placed, kind: str, sfreq: float) -> dict[str, Any]:
    """Each trial's own amplitudes and phases, which are taken out of the background."""
    trials, background = defaultdict(list), data.copy()
    for at, marker in placed:
        if marker.data.get("frequency") and "trial_type" in marker.data:
            waves = flicker_waves(marker.data, sfreq)
            part = background[:, at : at + waves.shape[1]]
            if part.shape[1] == waves.shape[1]:
                own = (
                    2 * (part - part.mean(axis=1, keepdims=True)) @ waves.conj().T / waves.shape[1]
                )
                trials[float(marker.data["frequency"])].append(own)
                part -= (own @ waves).real
    return {"background": background, "flicker": {hz: np.array(own) for hz, own in trials.items()}}


def _rhythms(data: Floats, placed: Placed, kind: str, sfreq: float) -> dict[str, Any]:
    """For each task, the mixing that turns the mean covariance of a band into that task's."""
    bands = [
        mne.filter.filter_data(
            data, sfreq, low, min(high, 0.45 * sfreq), method="iir", verbose="error"
        )
        for low, high in BANDS_HZ
    ]
    trials = defaultdict(list)
    for at, marker in placed:
        span = slice(at + round(REACTION_S * sfreq), at + round(seconds_of(marker.data) * sfreq))
        if "trial_type" in marker.data and span.start + 2 < span.stop <= data.shape[1]:
            trials[marker.data["trial_type"].casefold()].append([np.cov(b[:, span]) for b in bands])
    # A trial with a movement artefact counts for no more than the others.
    means = {
        task: [robust_covariance(band) for band in np.swapaxes(own, 0, 1)]
        for task, own in trials.items()
    }
    usual, mixing = np.mean(list(means.values()), axis=0), {}
    for task, own in means.items():
        changes = []
        for theirs, mean in zip(own, usual, strict=True):
            ratios, filters = linalg.eigh(shrunk(theirs, 1e-3), shrunk(mean, 1e-3))
            changes.append(np.linalg.inv(filters.T) * (np.sqrt(ratios) - 1) @ filters.T)
        mixing[task] = np.hstack(changes)
    return {"background": np.vstack([data, *bands]), "mixing": mixing}


KINDS = ("erp", "errp", "ssvep", "cvep", "imagery")
RESAMPLED = "This participant is resampled from recordings. Its figures are not measurements."


def kind_of(protocol: Protocol) -> str:
    if (kind := family_of(protocol.decoder).name) not in KINDS:
        raise PsybciError(f"A participant cannot be resampled for {kind}. Use --source sim.")
    return kind


def list_calibrations(dataset: Dataset, protocol: Protocol) -> list[tuple[Path, ...]]:
    """Return each person's calibrations from which a participant of this protocol can be made."""
    kind = kind_of(protocol)
    items: list[Item] = [
        run
        for run in dataset.runs
        if run.manifest.is_for_training
        and family_of(run.manifest.protocol.whole(check_files=False).decoder).name == kind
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
    return origin.phase != "online" and origin.family in ("", family_named(kind).general_name)


def likeness_for(path: str, subject: str, protocol: Protocol) -> Likeness:
    """Of several people, participant 01 is the first, 02 the second, and so on in a circle."""
    dataset = Dataset(Path(path))
    people, kind = list_calibrations(dataset, protocol), kind_of(protocol)
    warn_once(dataset.left_out.list_warnings())
    number = int(subject) - 1 if subject.isdecimal() else zlib.crc32(subject.encode())
    paths = people[number % len(people)]
    return _made(paths, kind, tuple(each.stat().st_mtime_ns for each in paths))


@functools.lru_cache(maxsize=4)
def _made(paths: tuple[Path, ...], kind: str, changed: tuple[int, ...]) -> Likeness:
    recordings = open_recordings(paths, silent)
    settings = settings_for(recordings[0], None)
    if (found := family_of(settings).name) != kind and {found, kind} != {"erp", "errp"}:
        raise PsybciError(f"{paths[0]} is a recording of {found}, and this protocol needs {kind}.")
    origins = tuple(recording.identified().keep_trace() for recording in recordings)
    return replace(likeness_of(recordings, kind, settings), origins=origins)


def half_for(likeness: Likeness, phase: str) -> Likeness:
    """Calibration and online runs share no background."""
    middle = likeness.background.shape[1] // 2
    half = slice(middle) if phase == "calibration" else slice(middle, None)
    return replace(likeness, background=likeness.background[:, half])


def unknowns(likeness: Likeness, protocol: Protocol) -> Iterator[str]:
    """What the protocol asks for, and the recordings do not hold."""
    yield RESAMPLED
    values = protocol.model_dump()
    if not likeness.size:
        yield "The recordings show no response above chance, so this participant has none."
    timing = values.get("timing", {})
    interval = timing.get("flash_s", 0) + timing.get("gap_s", 0)
    if interval and likeness.interval_s and abs(interval / likeness.interval_s - 1) > 0.15:
        yield (
            f"The stimuli were recorded {likeness.interval_s:.3f} s apart. How the response "
            f"changes at {interval:.3f} s is not known."
        )
    asked = values.get("flicker", {}).get("frequencies", ()) if likeness.flicker else ()
    if other := [hz for hz in asked if min(abs(hz - own) for own in likeness.flicker) > 0.05]:
        yield (
            f"{len(other)} of the flicker frequencies were not recorded, such as {other[0]:g} Hz. "
            "Each gets the response to the nearest that was."
        )
    stand_ins = protocol.simulator.tasks_like
    tasks = (
        [stand_ins.get(name, name) for name in protocol.trial_types()] if likeness.mixing else []
    )
    if missing := [task for task in tasks if task.casefold() not in likeness.mixing]:
        yield (
            f"The task {', '.join(missing)} was not recorded, and has no response. "
            f"simulator.tasks_like can name one of these for it: {', '.join(likeness.mixing)}."
        )
    if protocol.simulator.cap_shift_mm or protocol.simulator.drift:
        yield "simulator.cap_shift_mm and simulator.drift do nothing to a resampled participant."
