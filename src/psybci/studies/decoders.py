"""Comparing decoders on held-out runs, days or people."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psybci.calibration.base.model import Model
from psybci.calibration.base.settings import DecoderSettings
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.probe import seconds_to_decide
from psybci.calibration.registry import decoders_of, family_of
from psybci.calibration.training import train
from psybci.data.recording import Recording
from psybci.errors import PsybciError, choices
from psybci.progress import silent
from psybci.runs.recordings import day_of, open_recordings, settings_for
from psybci.studies.statistics import LIMITS, Rows, against_zero, holm

HELD_OUT = {"runs": "run", "days": "day", "people": "person"}


@dataclass(frozen=True)
class Comparison:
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


class Group(NamedTuple):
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
    group: Group, paths: list[Path], others: list[Path], comparison: Comparison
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
