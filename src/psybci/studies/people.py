"""Reading a data set's recordings by person, to pool them or to tell the people apart."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from psybci.acquisition.files import DEFAULT_READ_OPTIONS
from psybci.acquisition.files.base import ReadOptions
from psybci.calibration.epochs.trials import trial_types
from psybci.calibration.registry import general_family
from psybci.data.channels import find_channels
from psybci.data.recording import Floats, Recording
from psybci.errors import PsybciError, choices
from psybci.progress import Progress, silent
from psybci.register.ids import id_key
from psybci.runs.dataset import Dataset
from psybci.runs.items import Item, RunItem
from psybci.runs.recordings import day_of, open_recordings


def read_calibrations(
    dataset: Dataset, how: ReadOptions, family: str | None, tasks: Sequence[str], progress: Progress
) -> dict[Item, Recording]:
    """Read the labelled recordings of one family and task, each with its person as its subject."""
    items = _choose_tasks(_choose_family(dataset, family), tasks)
    recordings = {}
    for number, item in enumerate(items):
        progress("Reading", number, len(items))
        with dataset.left_out.if_unusable(item.path):
            own = DEFAULT_READ_OPTIONS if isinstance(item, RunItem) else how
            (read,) = open_recordings([item.path], silent, own)
            if not trial_types([read]):
                raise PsybciError("It is no calibration.")
            origin = read.origin.model_copy(update={"subject": "-".join(id_key(item.subject))})
            recordings[item] = replace(read, origin=origin)
    if not recordings:
        raise dataset.explain_lack("holds no calibration runs, and no EEG files named sub-ID_...")
    return recordings


def _choose_family(dataset: Dataset, family: str | None) -> list[Item]:
    """Return the calibrations of that family, and the files that do not tell theirs."""
    families: dict[Item, str] = {
        run: run.manifest.family for run in dataset.runs if run.manifest.is_for_training
    }
    families |= {f: f.origin.family for f in dataset.files if f.origin.phase != "online"}
    found = sorted(set(filter(None, families.values())))
    if len(found) > 1 and not family:
        raise PsybciError(f"These runs are of {' and '.join(found)}. Choose one with --family.")
    return [
        item for item, own in families.items() if not family or own in ("", general_family(family))
    ]


def _choose_tasks(items: list[Item], tasks: Sequence[str]) -> list[Item]:
    """Return those of the tasks that were asked for. Several are pooled only if they are."""
    found = sorted({item.task for item in items if item.task})
    if not tasks:
        if len(found) > 1:
            raise PsybciError(
                f"These recordings are of the tasks {' and '.join(found)}, whose responses may "
                f"differ. Choose one with --task, or pool them all with --task {','.join(found)}."
            )
        return items
    wanted = {task.casefold() for task in tasks}
    # An export's task is its protocol, and the task in its name is its condition.
    names = {item: {item.task.casefold(), item.condition.casefold()} for item in items}
    if unknown := wanted.difference(*names.values()):
        advice = choices(min(unknown), found) if found else "These files name none."
        raise PsybciError(f"There is no task {min(unknown)!r}. {advice}")
    return [item for item in items if names[item] & wanted]


def held_out_features(
    dataset: Dataset, features: Callable[[Recording, list[str]], Floats], progress: Progress
) -> tuple[dict[str, tuple[Floats, Floats]], bool, list[str]]:
    """Each person's earlier recordings and their last day's; if any had but one day; warnings."""
    found: dict[str, list[tuple[str, Floats]]] = defaultdict(list)
    names: list[str] = []
    for number, item in enumerate(dataset.recordings):
        progress("Reading", number, len(dataset.recordings))
        with dataset.left_out.if_unusable(item.path):
            (recording,) = open_recordings([item.path], silent, ReadOptions(needs_events=False))
            if recording.duration_s < 16 or len(recording.ch_names) < 2:
                raise PsybciError(f"{recording.name} needs 16 s of two channels or more.")
            names = names or [name.casefold() for name in recording.ch_names]
            find_channels(names, recording.ch_names, recording.name)
            row = day_of(item.path), features(recording, names)
            found[item.subject].append(row)
    few = [subject for subject, own in found.items() if len(own) < 2]
    if len(found) - len(few) < 2:
        raise dataset.explain_lack("needs two recordings each of two people or more")
    people, one_day = dict[str, tuple[Floats, Floats]](), False
    for subject in (subject for subject in found if subject not in few):
        days, rows = zip(*found[subject], strict=True)
        n_before = sum(day != days[-1] for day in days)
        one_day, cut = one_day or not n_before, n_before or len(days) - 1
        people[subject] = np.vstack(rows[:cut]), np.vstack(rows[cut:])
    warnings = [f"Left out, with only one recording: {', '.join(few)}."] if few else []
    return people, one_day, warnings
