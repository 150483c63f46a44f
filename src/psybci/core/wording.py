"""Formatting counts, and labelled rows for a terminal."""

from collections.abc import Mapping


def format_count(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 trial" or "2 trials"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def align_rows(rows: Mapping[str, str]) -> list[str]:
    """Return a line for each label, with the texts in one column."""
    width = max(map(len, rows)) + 2
    return [
        label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in rows.items()
    ]
