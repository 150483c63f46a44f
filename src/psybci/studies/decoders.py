"""Reading a folder's calibrations, and comparing decoders on held-out runs, days or people."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psybci.acquisition.files import DEFAULT_READ_OPTIONS
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.model import Model
from psybci.calibration.model_file import measure_decision_time
from psybci.calibration.registry import find_family, get_decoders, make_family
from psybci.calibration.settings import DecoderSettings
from psybci.calibration.training import train
from psybci.calibration.trials import trial_types
from psybci.core.options import ReadOptions
from psybci.core.progress import Progress, silent
from psybci.core.recording import Recording
from psybci.errors import PsybciError, choices
from psybci.storage.dataset import Dataset
from psybci.storage.items import Item, RunItem
from psybci.storage.recordings import guess_decoder_settings, open_recordings, read_day
from psybci.storage.register.person import id_key
from psybci.studies.statistics import LIMITS, Rows, compare_with_zero, correct_by_holm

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
    subject: str
    protocol: str
    settings: str
    condition: str


def name_variant(name: str, settings: str) -> str:
    """Return a condition's name, with the settings that tell it from others of that name."""
    return f"{name} ({settings})" if settings else name


@contextlib.contextmanager
def note_failure(what: object, broken: Rows) -> Iterator[None]:
    """Add a row to `broken` if the block fails for its data, and go on."""
    try:
        yield
    except (PsybciError, OSError, KeyError, np.linalg.LinAlgError) as error:
        broken.append({"run": str(what), "cause": str(error)})


def compare_decoders(
    group: PersonRecordings, paths: list[Path], others: list[Path], comparison: DecoderComparison
) -> tuple[Rows, Rows]:
    """Return a row for each decoder, and what failed. `others` are other people's recordings."""
    rows: Rows = []
    broken: Rows = []
    recordings, trained = _open_usable(paths, broken), _open_usable(others, [])
    with note_failure(f"{group.subject}, {group.protocol}", broken):
        if not recordings:
            return rows, broken
        settings = guess_decoder_settings(recordings[-1], comparison.family)
        splits = _list_splits(recordings, trained, comparison.across)
        for name in dict.fromkeys(comparison.decoders or settings.decoders_to_compare()):
            with note_failure(f"{group.subject}, {group.protocol}, {name}", broken):
                changed = _change_decoder(settings, name, comparison)
                about = {"kind": "offline", "decoder": changed.name, **group._asdict()}
                rows.append(about | _score_held_out(recordings, splits, changed, comparison.across))
    return rows, broken


def _change_decoder(
    settings: DecoderSettings, name: str, comparison: DecoderComparison
) -> DecoderSettings:
    family = find_family(settings)
    decoders = get_decoders(family)
    name = decoders.spelling(name)
    if name not in decoders:
        raise PsybciError(
            f"It is taken for {family.name}, which has no such decoder. If that is wrong, give "
            "--family."
        )
    changes = {
        "name": name,
        "params": settings.params if name == settings.name else {},
        "window": comparison.window or settings.window,
        "channels": comparison.channels or settings.channels,
    }
    return settings.model_copy(update=changes)


def _open_usable(paths: Sequence[Path], broken: Rows) -> list[Recording]:
    recordings: list[Recording] = []
    for path in paths:
        with note_failure(path, broken):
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


def _list_splits(own: list[Recording], others: list[Recording], across: str) -> list[_Split]:
    """Return what to train on and what to test, in turn. A single run has no split."""
    if across == "people":
        if not others:
            raise PsybciError("There is no other person to train on.")
        return [(others, own)]
    parts = [r.name if across == "runs" else read_day(Path(r.name)) for r in own]
    if across == "days" and len(set(parts)) < 2:
        raise PsybciError("There is only one day. A file names its day as in BIDS: _ses-2_.")
    if len(own) < 2:
        return []
    splits = []
    for held_out in dict.fromkeys(parts):
        training = [r for r, part in zip(own, parts, strict=True) if part != held_out]
        test = [r for r, part in zip(own, parts, strict=True) if part == held_out]
        splits.append((training, test))
    return splits


def _score_held_out(
    recordings: list[Recording], splits: Sequence[_Split], settings: DecoderSettings, across: str
) -> dict[str, Any]:
    """Score a decoder on the splits, or by cross-validation if the runs are too few or short."""
    key, method = find_family(settings).measure, f"leave one {HELD_OUT[across]} out"
    found, seconds = [], []

    def train_timed(training: list[Recording]) -> Model:
        start = time.perf_counter()
        model = train(training, settings)
        seconds.append(time.perf_counter() - start)
        return model

    try:
        for training, test in splits:
            model = train_timed(training)
            found.append(evaluate_model(model, test))
    except PsybciError:
        if across != "runs":
            raise
        found = []
    if not found:
        model = train_timed(recordings)
        found, method = [model.diagnostics.to_json()], "cross-validation"
    known = [each[key] for each in found if each[key] is not None]
    curves = [each for each in found if each.get("correct_by_repetition")]
    return {
        key: float(np.mean(known)) if known else None,
        "measure": key,
        "method": method,
        "n_selections": sum(each["n_selections"] for each in curves) or None,
        "correct_by_repetition": _add_curves(each["correct_by_repetition"] for each in curves),
        "fit_s": float(np.mean(seconds)),
        "decide_ms": 1e3 * measure_decision_time(model),
        "simulated": any(recording.simulated for recording in recordings),
    }


def _add_curves(curves: Iterable[Sequence[int]]) -> list[int]:
    """Add up curves, as far as all of them go."""
    return [sum(counts) for counts in zip(*curves, strict=False)]


def group_by_protocol(rows: Rows) -> dict[tuple[str, str], Rows]:
    """Return the rows of decoders that have a score, by their protocol and their measure."""
    groups = defaultdict(list)
    for row in rows:
        if row["kind"] == "offline" and row[row["measure"]] is not None:
            groups[name_variant(row["condition"], row["settings"]), row["measure"]].append(row)
    return groups


def summarise_decoders(rows: Rows) -> dict[str, Rows]:
    """Return means over people, and paired tests with Holm's correction in each protocol."""
    means: Rows = []
    tests: Rows = []
    for (protocol, key), own in group_by_protocol(rows).items():
        about = {"protocol": protocol, "measure": key}
        table: dict[str, dict[str, Any]] = defaultdict(dict)
        for row in own:
            table[row["decoder"]][row["subject"]] = row
        for decoder, people in table.items():
            means.append(about | {"decoder": decoder} | _average(list(people.values()), key))
        pairs: Rows = []
        for a, b in combinations(table, 2):
            if both := sorted(table[a].keys() & table[b].keys()):
                found = compare_with_zero([table[a][s][key] - table[b][s][key] for s in both])
                pairs.append(about | {"a": a, "b": b} | asdict(found))
        adjusted = correct_by_holm([pair["p_value"] for pair in pairs])
        tests += [pair | {"p_holm": p} for pair, p in zip(pairs, adjusted, strict=True)]
    return {"decoder_means": means, "decoder_comparisons": tests}


def _average(people: Rows, key: str) -> dict[str, Any]:
    mean = compare_with_zero([row[key] for row in people]).clip(LIMITS.get(key, (-1, 1)))
    spelt = [row for row in people if row["n_selections"]]
    return {
        "n": mean.n,
        "mean": mean.difference,
        "ci95": mean.ci95,
        "fit_s": float(np.mean([row["fit_s"] for row in people])),
        "decide_ms": float(np.mean([row["decide_ms"] for row in people])),
        "n_selections": sum(row["n_selections"] for row in spelt),
        "correct_by_repetition": _add_curves(row["correct_by_repetition"] for row in spelt),
    }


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
    wanted = make_family(family).general_name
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
