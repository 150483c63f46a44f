"""The number and the name of each recording's visit, the same for everyone in a study."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations
from pathlib import Path

import pandas as pd

from psybci.core.spreadsheets import read_rows
from psybci.errors import PsybciError, choices
from psybci.storage.items import Item, RunItem
from psybci.storage.register.journal import until_changed
from psybci.storage.register.person import IdKey, id_key

_DATE = re.compile(r"(19|20)\d\d-?[01]\d-?[0-3]\d.*")
# The words for a visit that tell its place.
_STAGES = (
    ("screening", "screen", "intake"),
    ("baseline", "base", "bl", "pre", "pretest", "before", "first", "initial"),
    ("second", "mid", "middle", "during", "training", "train"),
    ("third", "post", "posttest", "after", "test"),
    ("retest", "followup", "follow", "fu", "retention", "final", "last"),
)
_BASELINE = 1
_DAYS = {"d": 1, "day": 1, "w": 7, "wk": 7, "week": 7, "month": 30, "mo": 30, "year": 365}
_WRITE_DATES = "Write dates as YYYY-MM-DD, or list the sessions in `visits` of an [analysis] table."
_SET_ORDER = "If that is wrong, list them in `visits` of an [analysis] table."
Readings = tuple[str, ...]
"""A time in ISO's form. `03/02/2021` has two, with the day first and with the month first."""
Days = Mapping[tuple[str, IdKey], Readings]


@dataclass
class Visits:
    """A study's visits: the number of each recording's, counted from 1, and each number's name."""

    numbers: dict[Item, int] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def number_visits(
    items: Sequence[Item], listed: Sequence[str], header_days: Mapping[Item, str]
) -> Visits:
    """Number the visits: by a design, the lab's list, the dates in BIDS tables, or the labels.

    `header_days` are the dates in the files themselves. Converting a file may have changed its
    date, so they decide only between labels that tell nothing.
    """
    visits = Visits()
    for item in items:
        if isinstance(item, RunItem) and item.manifest.study:
            visits.numbers[item] = item.manifest.study.visit
    loose = [item for item in items if item not in visits.numbers]
    spelling = {id_key(item.visit): item.visit for item in reversed(loose) if item.visit}
    people: dict[str, set[IdKey]] = defaultdict(set)
    for item in loose:
        if item.visit:
            people[item.subject].add(id_key(item.visit))
    table_days: dict[tuple[str, IdKey], Readings] = {}
    file_days: dict[tuple[str, IdKey], Readings] = {}
    if len(spelling) > 1 and not listed:
        for item in loose:
            session = item.subject, id_key(item.visit)
            table_days[session] = table_days.get(session) or _read_day(item)
            if day := header_days.get(item):
                file_days[session] = (day,)

    if not listed and _has_own_labels(people, spelling):
        orders = {
            subject: _sort_sessions({key: spelling[key] for key in own}, table_days, file_days)[0]
            for subject, own in people.items()
        }
    else:
        if listed and spelling:
            order = _follow_list(listed, spelling)
        else:
            order, visits.warnings = _sort_sessions(spelling, table_days, file_days)
        orders = dict.fromkeys(people, order)
        visits.names = {n: spelling[key] for n, key in enumerate(order, 1) if key in spelling}
    for item in loose:
        n_before = orders[item.subject].index(id_key(item.visit)) if item.visit else 0
        visits.numbers[item] = n_before + 1
    unlabelled = [item.path.name for item in loose if not item.visit]
    if spelling and unlabelled:
        visits.warnings.append(
            f"These name no session, and count as visit 1: {', '.join(unlabelled):.300}."
        )
    visits.names = {n: visits.names.get(n, str(n)) for n in sorted(set(visits.numbers.values()))}
    return visits


def _has_own_labels(people: Mapping[str, set[IdKey]], spelling: Mapping[IdKey, str]) -> bool:
    """Tell whether each person's visits have labels of their own, such as their dates."""
    n_people = Counter(key for own in people.values() for key in own)
    if all(map(_DATE.fullmatch, spelling.values())):
        return min(n_people.values(), default=0) <= len(people) / 2
    return len(people) > 2 and max(n_people.values()) == 1


def _follow_list(listed: Sequence[str], spelling: Mapping[IdKey, str]) -> list[IdKey]:
    order = [id_key(re.sub(r"(?i)^ses-", "", name)) for name in listed]
    if unlisted := [name for key, name in spelling.items() if key not in order]:
        raise PsybciError(
            f"analysis.visits lacks the session {unlisted[0]!r}. {choices(unlisted[0], listed)}"
        )
    return list(dict.fromkeys(order))


def _sort_sessions(
    spelling: Mapping[IdKey, str], table_days: Days, file_days: Days
) -> tuple[list[IdKey], list[str]]:
    """Return the sessions from the first to the last, and any warning that this is in doubt."""
    left = sorted(spelling, key=_rank_label)
    labels_tell = _labels_tell_order(left)
    earlier = _count_earlier(table_days)
    if not earlier and not labels_tell:
        earlier = _count_earlier(file_days)
    order, doubts = [], []
    while left:
        # The next is the one that the fewest others precede, for most people.
        first = min(left, key=lambda key: sum(earlier[k, key] > earlier[key, k] for k in left))
        order.append(first)
        left.remove(first)
    names = ", ".join(spelling[key] for key in order)
    pairs = list(combinations(order, 2))
    if any(earlier[b, a] for a, b in pairs):
        doubts.append(
            f"By their dates, not everyone had the sessions in one order. The visits are {names}, "
            "so a visit is a session's label, and not always its place in time."
        )
    elif not labels_tell and not all(earlier[a, b] for a, b in pairs):
        doubts.append(
            f"Neither dates nor labels tell the order of the sessions. It is taken to be {names}. "
            f"{_SET_ORDER}"
        )
    return order, doubts


def _count_earlier(days: Days) -> Counter[tuple[IdKey, IdKey]]:
    """Return for how many people one session came before another."""
    people: dict[str, dict[IdKey, Readings]] = defaultdict(dict)
    for (subject, key), readings in days.items():
        if readings:
            people[subject][key] = readings
    earlier = Counter[tuple[IdKey, IdKey]]()
    for subject, own in people.items():
        for a, b in permutations(own, 2):
            if (own[a][0] < own[b][0]) != (own[a][-1] < own[b][-1]):
                raise PsybciError(
                    f"The order of participant {subject}'s sessions depends on whether their "
                    f"dates begin with the day or the month. {_WRITE_DATES}"
                )
            earlier[a, b] += own[a][0] < own[b][0]
    return +earlier


def _find_stage(key: IdKey) -> int | None:
    return next((n for n, words in enumerate(_STAGES) if key and key[0] in words), None)


def _rank_label(key: IdKey) -> tuple[float, list[tuple[int, str]]]:
    """Sort words such as `pre` by their meaning, and numbers by their size."""
    stage = _find_stage(key)
    parts = [(int(part), "") if part.isdecimal() else (0, part) for part in key]
    if days := _count_days(key):
        parts = [(days, "")]
    # A numbered session lies between the baseline and the test.
    return 2.5 if stage is None else stage, parts


def _count_days(key: IdKey) -> int:
    """Return the days that a label such as `week2` or `3month` stands for, or 0."""
    numbers = [int(part) for part in key if part.isdecimal()]
    units = [_DAYS.get(part.removesuffix("s"), 0) for part in key if not part.isdecimal()]
    return numbers[0] * units[0] if len(numbers) == len(units) == 1 else 0


def _labels_tell_order(keys: Sequence[IdKey]) -> bool:
    """Tell whether the labels allow only one order, as `pre, 1, 2, post` does."""
    stages = {key: _find_stage(key) for key in keys}
    words = {key: stage for key, stage in stages.items() if stage is not None}
    others = [key for key in keys if key not in words]
    # `pre1, post1, pre2, post2` goes by its numbers, and `6month` may come before or after `post`.
    if len({stage for key, stage in words.items() if len(key) > 1}) > 1:
        return False
    if any(map(_count_days, others)) and max(words.values(), default=0) > _BASELINE:
        return False
    alike = [others, *([k for k in words if words[k] == stage] for stage in set(words.values()))]
    is_numbered = all(any(map(str.isdecimal, key)) for key in others)
    return len(keys) < 2 or (
        is_numbered and all(len(set(map(_drop_numbers, own))) < 2 for own in alike)
    )


def _drop_numbers(key: IdKey) -> tuple[str, ...]:
    """Return a label without its numbers. All spans of time have one shape."""
    return () if _count_days(key) else tuple("" if part.isdecimal() else part for part in key)


def _read_day(item: Item) -> Readings:
    """Return when a recording was made, from BIDS' table of its sessions or of its scans."""
    if not item.visit or isinstance(item, RunItem):
        return ()
    keys = [(id_key(item.subject), id_key(item.visit)), ((), (item.path.name,))]
    for folder in item.path.parents[:3]:
        for table in (*folder.glob("*sessions.tsv"), *folder.glob("*_scans.tsv")):
            times = _read_times(table)
            for key in keys:
                if key in times:
                    return times[key]
    return ()


@until_changed
def _read_times(table: Path) -> dict[tuple[IdKey, IdKey], Readings]:
    """Return the times in a table, by person and session or else by the file's name."""
    named = re.match(r"(?i)sub-([^_]+)", table.name)
    column = "filename" if table.name.endswith("_scans.tsv") else "session_id"
    times: dict[tuple[IdKey, IdKey], Readings] = {}
    for line, row in read_rows(table, column, [column]):
        written = row.get("acq_time")
        if not written or not row.get(column):
            continue
        try:
            time = _parse_time(written)
        except (ValueError, OverflowError) as error:
            raise PsybciError(
                f"{table}, line {line}: {written!r:.40} cannot be read as a date. {_WRITE_DATES}"
            ) from error
        if column == "filename":
            times[(), (row[column].replace("\\", "/").rpartition("/")[2],)] = time
        else:
            subject = row.get("participant_id") or (named[1] if named else "")
            times[id_key(subject), id_key(re.sub(r"(?i)^ses-", "", row[column]))] = time
    return times


def _parse_time(text: str) -> Readings:
    # After a year the month comes first, and with dots the day does.
    orders = [True, False]
    if text[:4].isdecimal():
        orders = [False]
    elif "." in text[:3]:
        orders = [True]
    with warnings.catch_warnings(action="ignore"):  # it tells when only the other order is possible
        return tuple(
            pd.to_datetime(text, dayfirst=each).tz_localize(None).isoformat() for each in orders
        )
