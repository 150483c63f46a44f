"""The settings that a study's runs stored: all of them, and those that differ."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from psybci.analysis.privacy import WITHHELD, is_public_setting
from psybci.analysis.report.replication import find_built_in
from psybci.calibration.base.response import name_cell
from psybci.config.sections import PAPER_SECTIONS, is_of_the_design
from psybci.config.settings_files import dotted, in_words
from psybci.paper.cohort import Cohort, is_rest
from psybci.runs.items import RunItem
from psybci.runs.protocol import StoredProtocol
from psybci.studies.statistics import Rows

# These describe a protocol, and change nothing that it does.
_NOTES = (
    "summary",
    "purpose",
    "citation",
    "ours",
    "second_hand",
    "format_version",
    *PAPER_SECTIONS,
)
_ADDRESSES = ("amplifier.mac_address", "amplifier.ip_address", "amplifier.serial_number")
_LONGEST, _MOST_VALUES = 300, 4
People = dict[str, set[str]]
"""Who had each value of one key."""


class Settings:
    """Every key's values in each group and condition, with the people who had each.

    Texts of free writing are withheld, and files are known by their names alone.
    """

    def __init__(self, cohort: Cohort) -> None:
        self._by_key: dict[str, dict[tuple[str, str], People]] = defaultdict(dict)
        self._shown: dict[tuple[str, str], str] = {}
        runs = [run for run in cohort.items if isinstance(run, RunItem) and not is_rest(run)]
        is_private = any(cohort.facts[run].is_private for run in runs)
        for run in runs:
            for key, value in _list_values(run).items():
                text = in_words(value)
                people = self._by_key[key].setdefault((run.group, run.condition), defaultdict(set))
                people[text].add(run.subject)
                is_hidden = key in _ADDRESSES or (is_private and not _is_public(key, value))
                shown = WITHHELD if is_hidden and value else in_words(_drop_folders(value))
                self._shown[key, text] = " ".join(shown.split())

    def to_rows(self) -> Rows:
        return [
            {"group": group, "condition": condition, "key": key}
            | {"setting": self._shown[key, text], "n": len(subjects)}
            for key, cells in self._by_key.items()
            for (group, condition), people in sorted(cells.items())
            for text, subjects in people.items()
        ]

    def list_differences(self) -> Iterator[str]:
        """Return a line for each key that was not the same in every run that has it."""
        for key, cells in self._by_key.items():
            cells = dict(sorted(cells.items()))
            if len({text for people in cells.values() for text in people}) < 2:
                continue
            places = defaultdict(list)
            for cell, people in cells.items():
                places[self._describe(key, people), *people].append(name_cell(*cell))
            parts = (f"{words} in {' and '.join(own)}" for (words, *_), own in places.items())
            yield f"`{key}`: {'; '.join(parts)}."

    def list_changes(self, condition: str, protocol: StoredProtocol) -> str:
        """Return how all runs of a condition differed from the built-in protocol."""
        if not (built_in := find_built_in(protocol)):
            return "All of its settings are in the table settings.csv."
        changes = []
        for key, usual in dotted(built_in.model_dump(mode="json")).items():
            cells = self._by_key.get(key, {}).items()
            texts = {text for (_, own), people in cells if own == condition for text in people}
            if len(texts) == 1 and in_words(usual) not in texts and is_of_the_design(key):
                changes.append(f"`{key}` = {self._shown[key, texts.pop()]:.{_LONGEST}}")
        return (
            f"It differed from psybci's {built_in.name} in: {'; '.join(changes)}."
            if changes
            else ""
        )

    def _describe(self, key: str, people: People) -> str:
        if len(people) > _MOST_VALUES:
            return f"{len(people)} values, which settings.csv lists,"
        if len(people) == 1:
            return f"{self._shown[key, next(iter(people))]:.{_LONGEST}}"
        return " or ".join(
            f"{self._shown[key, text]:.{_LONGEST}} (n = {len(subjects)})"
            for text, subjects in people.items()
        )


def _list_values(run: RunItem) -> dict[str, Any]:
    table = run.manifest.protocol.model_dump(mode="json")
    table = {key: value for key, value in table.items() if key not in _NOTES}
    values = {key: value for key, value in table.items() if not isinstance(value, dict)}
    values |= dotted(table)
    if hashes := run.manifest.stimuli.values():
        # Two conditions can show other pictures under the same names.
        digest = hashlib.sha256(" ".join(sorted(hashes)).encode()).hexdigest()
        values[f"the checksum of the stimulus files ({run.manifest.phase})"] = digest[:8]
    if not run.simulated:
        values = {key: value for key, value in values.items() if not key.startswith("simulator.")}
    return values


def _is_public(key: str, value: Any) -> bool:
    return is_public_setting(key, value) or key.startswith("the checksum")


def _drop_folders(value: Any) -> Any:
    """Return a value with each whole path cut to its name, as a folder may name its user."""
    if isinstance(value, Mapping):
        return {key: _drop_folders(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_drop_folders(part) for part in value]
    paths = (PurePosixPath(value), PureWindowsPath(value)) if isinstance(value, str) else ()
    return next((path.name for path in paths if path.is_absolute() and len(path.parts) > 2), value)
