"""Comparing decoders on held-out runs, days or people."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psybci.acquisition.files import DEFAULT_READ_OPTIONS
from psybci.acquisition.files.base import ReadOptions
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.model import Model
from psybci.calibration.model_file import seconds_to_decide
from psybci.calibration.registry import decoders_of, family_named, family_of
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.training import train
from psybci.calibration.trials import trial_types
from psybci.core.channels import find_channels
from psybci.core.progress import Progress, silent
from psybci.core.recording import Floats, Recording
from psybci.errors import PsybciError, choices
from psybci.storage.dataset import Dataset
from psybci.storage.items import Item, RunItem
from psybci.storage.recordings import day_of, open_recordings, settings_for
from psybci.storage.register.person import id_key
from psybci.studies.statistics import LIMITS, Rows, against_zero, holm

HELD_OUT = {"runs": "run", "days": "day", "people": "person"}


@dataclass(frozen=True)
class DecoderComparison:
    """The decoders that a study compares.

    With no `decoders`, the usual ones and the protocol's own. `family` is for plain files.
    """

    decoders: tuple[str, ...] = ()
    family: str | None = None
    window: tuple[float, float] | None = None
    across: str = "runs"
    channels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.across not in HELD_OUT:
            raise PsybciError(f"--across is {self.across!r}. {choices(self.across, HELD_OUT)}")


class PersonRecordings(NamedTuple):
    """The recordings of one participant in one condition."""

    subject: str
    protocol: str
    settings: str
    condition: str


@contextlib.contextmanager
def noting(what: object, broken: Rows) -> Iterator[None]:
    try:
        yield
    except (PsybciError, OSError, KeyError, np.linalg.LinAlgError) as error:
        broken.append({"run": str(what), "cause": str(error)})


def compare_decoders(
    group: PersonRecordings, paths: list[Path], others: list[Path], comparison: DecoderComparison
) -> tuple[Rows, Rows]:
    """A row for each decoder. `others` are the other people's recordings, to train on."""
    rows: Rows = []
    broken: Rows = []
    recordings, trained = _usable(paths, broken), _usable(others, [])
    with noting(f"{group.subject}, {group.protocol}", broken):
        if not recordings:
            return rows, broken
        settings = settings_for(recordings[-1], comparison.family)
        splits, family = _splits(recordings, trained, comparison.across), family_of(settings)
        for name in dict.fromkeys(comparison.decoders or settings.decoders_to_compare()):
            with noting(f"{group.subject}, {group.protocol}, {name}", broken):
                if (name := decoders_of(family).spelling(name)) not in decoders_of(family):
                    raise PsybciError(
                        f"It is taken for {family.name}, which has no such decoder. If that is "
                        "wrong, give --family."
                    )
                params = settings.params if name == settings.name else {}
                own: dict[str, Any] = {"name": name, "params": params}
                own["window"] = comparison.window or settings.window
                own["channels"] = comparison.channels or settings.channels
                changed = settings.model_copy(update=own)
                about = {"kind": "offline", "decoder": name, **group._asdict()}
                rows.append(about | _held_out(recordings, splits, changed, comparison.across))
    return rows, broken


def _usable(paths: Sequence[Path], broken: Rows) -> list[Recording]:
    recordings: list[Recording] = []
    for path in paths:
        with noting(path, broken):
            (recording,) = open_recordings([path], silent)
            if recording.origin.phase == "online":
                raise PsybciError(
                    "It is an export of an online run, and decoders are compared on calibration."
                )
            if all("unfinished" in m.data for m in recording.markers if "trial_type" in m.data):
                raise PsybciError("It has no finished trial.")
            recordings.append(recording)
    return recordings


_Split = tuple[list[Recording], list[Recording]]


def _splits(own: list[Recording], others: list[Recording], across: str) -> list[_Split]:
    """What to train on and what to test, in turn."""
    if across == "people":
        if not others:
            raise PsybciError("There is no other person to train on.")
        return [(others, own)]
    parts = [r.name if across == "runs" else day_of(Path(r.name)) for r in own]
    if across == "days" and len(set(parts)) < 2:
        raise PsybciError("There is only one day. A file names its day as in BIDS: _ses-2_.")
    pairs = list(zip(own, parts, strict=True))
    return [
        ([r for r, part in pairs if part != test], [r for r, part in pairs if part == test])
        for test in dict.fromkeys(parts)
        if len(own) > 1
    ]


def _held_out(
    recordings: list[Recording], splits: Sequence[_Split], settings: DecoderSettings, across: str
) -> dict[str, Any]:
    """By cross-validation, where there is one run, or where some are too short to train on."""
    key, method = family_of(settings).measure, f"leave one {HELD_OUT[across]} out"
    found, seconds = [], []

    def timed(training: list[Recording]) -> Model:
        start = time.perf_counter()
        model = train(training, settings)
        seconds.append(time.perf_counter() - start)
        return model

    try:
        for training, test in splits:
            found.append(evaluate_model(model := timed(training), test))
    except PsybciError:
        if across != "runs":
            raise
        found = []
    if not found:
        found, method = [(model := timed(recordings)).diagnostics.to_json()], "cross-validation"
    known = [each[key] for each in found if each[key] is not None]
    curves = [each for each in found if each.get("correct_by_repetition")]
    return {
        key: float(np.mean(known)) if known else None,
        "measure": key,
        "method": method,
        "n_selections": sum(each["n_selections"] for each in curves) or None,
        "correct_by_repetition": _summed(each["correct_by_repetition"] for each in curves),
        "fit_s": float(np.mean(seconds)),
        "decide_ms": 1e3 * seconds_to_decide(model),
        "simulated": any(recording.simulated for recording in recordings),
    }


def _summed(curves: Iterable[Sequence[int]]) -> list[int]:
    """As far as all of them go."""
    return [sum(counts) for counts in zip(*curves, strict=False)]


def summarise_decoders(rows: Rows) -> dict[str, Rows]:
    """Means over people, and paired tests. Holm's correction is over each protocol's tests."""
    tables: dict[tuple[str, str], dict[str, dict[str, Any]]] = defaultdict(
        lambda: defaultdict(dict)
    )
    for row in (r for r in rows if r["kind"] == "offline" and r[r["measure"]] is not None):
        name = row["condition"] + (f" ({row['settings']})" if row["settings"] else "")
        tables[name, row["measure"]][row["decoder"]][row["subject"]] = row
    means: Rows = []
    tests: Rows = []
    for (protocol, key), table in tables.items():
        about = {"protocol": protocol, "measure": key}
        for decoder, people in table.items():
            own = list(people.values())
            mean = against_zero([row[key] for row in own]).within(LIMITS.get(key, (-1, 1)))
            means.append(
                about
                | {"decoder": decoder, "n": mean.n, "mean": mean.difference, "ci95": mean.ci95}
                | {
                    cost: float(np.mean([row[cost] for row in own]))
                    for cost in ("fit_s", "decide_ms")
                }
                | {"n_selections": sum(row["n_selections"] or 0 for row in own)}
                | {
                    "correct_by_repetition": _summed(
                        r["correct_by_repetition"] for r in own if r["n_selections"]
                    )
                }
            )
        pairs: Rows = [
            about
            | {"a": a, "b": b}
            | asdict(against_zero([table[a][s][key] - table[b][s][key] for s in both]))
            for a, b in combinations(table, 2)
            if (both := sorted(table[a].keys() & table[b].keys()))
        ]
        adjusted = holm([pair["p_value"] for pair in pairs])
        tests += [pair | {"p_holm": p} for pair, p in zip(pairs, adjusted, strict=True)]
    return {"decoder_means": means, "decoder_comparisons": tests}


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
    if not family:
        return list(families)
    wanted = family_named(family).general_name
    return [item for item, own in families.items() if own in ("", wanted)]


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
