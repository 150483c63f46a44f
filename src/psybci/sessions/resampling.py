"""`--source like:PATH`: whose recordings are resampled, and what they cannot tell."""

import functools
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from psybci.acquisition.simulator.resampled import Likeness
from psybci.calibration.registry import family_of, general_family
from psybci.errors import PsybciError, warn_once
from psybci.progress import silent
from psybci.register.ids import IdKey, id_key
from psybci.runs.dataset import Dataset
from psybci.runs.items import FileItem, Item
from psybci.runs.protocol import Protocol
from psybci.runs.recordings import open_recordings, settings_for
from psybci.sessions.likeness import likeness_of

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
    return origin.phase != "online" and origin.family in ("", general_family(kind))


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
