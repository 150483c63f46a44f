"""A text file with a row for each sample, however a program or a spreadsheet saved it."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.files.base import SAVE_OR_NAME_THE_ENCODING
from psybci.core.recording import Floats
from psybci.core.textfiles import normalise_spaces, read_text
from psybci.errors import PsybciError

MAX_MB = 1000
MAX_COLUMNS = 2000
_NUMBER = r'[ "]*[-+]?\.?\d'
_ROW = re.compile(rf"^{_NUMBER}.*$", re.MULTILINE)
# With its line break, since searching for that is several times as fast as for ^.
# _NUMBER covers the first two alternatives, which only spare the usual rows its slower match.
_OTHER_LINE = re.compile(rf"\n(?![0-9]|-[0-9]|{_NUMBER}).*")
_TAIL_CHARS = 200_000
_MISSING = r'[ "]*(nan|n/?a|null|[-+]?inf(inity)?|#[^\s,;|"]+)?"?'
_UNITS = re.compile(r"(\W*\b([uµμm]?V|(micro|milli)?volts?|m?s|sec|units?)\b)*\W*", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2}|[A-DF-Za-df-z]")


@dataclass(frozen=True)
class SampleTable:
    """The samples of a text file, with what stands above them.

    `preamble` is all above the samples. `names` is empty if its last line names no columns.
    """

    path: Path
    preamble: str
    names: list[str]
    cells: Any

    @property
    def n_columns(self) -> int:
        return int(self.cells.shape[1])

    def column(self, pattern: str) -> int | None:
        found = (n for n, name in enumerate(self.names) if re.fullmatch(pattern, name, re.I))
        return next(found, None)

    def numbers(self, column: int, strictly: bool = True) -> Floats:
        """Return a column as numbers. A cell without a digit is a missing value."""
        import pandas as pd

        cells = self.cells.iloc[:, column]
        values = np.array(pd.to_numeric(cells, errors="coerce"), float)
        if not strictly:
            return values
        for row in np.flatnonzero(np.isnan(values) & cells.notna().to_numpy()):
            cell = str(cells.iat[row])
            if re.search(r"\d", cell):
                raise PsybciError(
                    f"{self.path}, sample {row + 1}: {cell!r:.40} is not a plain number."
                )
        return values

    def texts(self, column: int) -> list[tuple[int, str]]:
        """Return the filled cells of a column, with their rows."""
        cells = self.cells.iloc[:, column].dropna()
        return [(row, text) for row, cell in cells.items() if (text := normalise_spaces(str(cell)))]


def read_sample_table(path: Path, warnings: list[str], encoding: str = "") -> SampleTable:
    import pandas as pd

    text = read_text(path, MAX_MB, encoding, SAVE_OR_NAME_THE_ENCODING)
    text = text.replace("\u2212", "-").replace("\xa0", " ")
    if not _ROW.search(text):
        text = _move_first_column_last(text)
    tail = text.rfind("\n", 0, max(len(text) - _TAIL_CHARS, 0)) + 1
    rows = _ROW.findall(text, tail) or _ROW.findall(text)
    if not rows:
        raise PsybciError(f"{path} holds no samples. A table needs a row of numbers for each.")
    usual = rows[len(rows) // 2].strip()
    separator = next((mark for mark in "\t;,|" if mark in rows[len(rows) // 2]), " ")
    # A title may begin with a digit too.
    start = next(
        row.start()
        for row in _ROW.finditer(text)
        if _count_cells(row[0], separator) - 1 >= (_count_cells(usual, separator) - 1) / 2
    )
    start = _find_first_row(text, start, separator)
    preamble = text[:start]
    body = _keep_sample_rows(text[start:], separator, _count_cells(usual, separator), warnings)
    widths = _measure_widths(body, separator)
    if widths.max() > MAX_COLUMNS:
        raise PsybciError(f"{path} has over {MAX_COLUMNS} columns. It needs a row for each sample.")
    repeated = np.flatnonzero(np.bincount(widths) > 1)
    if len(widths) > 2 and len(repeated) and widths[-1] < repeated[0]:
        body = body[: body.rindex(b"\n")]
        warnings.append("It is cut short, in the middle of its last row.")
    cells = pd.read_csv(
        io.BytesIO(body),
        sep=separator,
        names=range(widths.max()),
        low_memory=False,
        skipinitialspace=b" " in body,  # It slows the parser.
    )
    names = _read_title_names(preamble) or _read_names(preamble, separator)
    while cells.shape[1] > max(len(names), 1) and cells.iloc[:, -1].isna().all():
        cells = cells.iloc[:, :-1]
    if len(names) > cells.shape[1] > len(names) / 2:
        cells = cells.reindex(columns=range(len(names)))
    if names and len(names) == cells.shape[1] - 1:
        names = _add_missing_name(names, cells, warnings)
    return SampleTable(path, preamble, names if len(names) == cells.shape[1] else [], cells)


def _move_first_column_last(text: str) -> str:
    """Return a table whose first column holds words, such as markers, with its numbers first."""
    numbers = re.search(rf"([\t;,|]){_NUMBER}", text.rstrip("\n").rpartition("\n")[2])
    if not numbers:
        return text
    mark = re.escape(numbers[1])
    return re.sub(rf'(?m)^("[^"\n]*"|[^{mark}\n]*)({mark})(.*)$', r"\3\2\1", text)


def _count_cells(row: str, separator: str) -> int:
    return len(row.split(None if separator == " " else separator))


def _find_first_row(text: str, start: int, separator: str) -> int:
    """Return where the samples begin, if those above `start` lack their first value."""
    incomplete = re.compile(rf"{_MISSING}({re.escape(separator)}{_NUMBER})", re.IGNORECASE)
    while start and separator != " ":
        above = text.rfind("\n", 0, start - 1) + 1
        # pandas heads numbered columns with ",0,1,2".
        if not incomplete.match(text, above) or text.startswith(f"{separator}0{separator}1", above):
            break
        start = above
    return start


def _keep_sample_rows(text: str, separator: str, n_cells: int, warnings: list[str]) -> bytes:
    """Return the lines that hold samples, with decimal points and single spaces."""
    # A row whose first value is missing is still a sample, or all after it would be early.
    mark, n_missing = re.escape(separator), 0
    missing = rf"{_MISSING}{mark}.*\d"
    if separator == " ":
        text, missing = "\n".join(" ".join(row.split()) for row in text.split("\n")), r"nan .*\d"
    if n_cells > 2:
        missing += rf"|[^{mark}]*({mark}{_NUMBER}[^{mark}]*){{{n_cells - 1}}}$"
    incomplete = re.compile(rf"\n({missing})", re.IGNORECASE)

    def kept(line: re.Match[str]) -> str:
        nonlocal n_missing
        is_sample = bool(incomplete.match(line[0]))
        n_missing += is_sample
        return line[0] if is_sample else ""

    body = _OTHER_LINE.sub(kept, "\n" + text).encode()[1:]
    if n_missing:
        warnings.append(f"Rows with no value in their first column: {n_missing}.")
    return body if separator == "," else body.replace(b",", b".")


def _measure_widths(body: bytes, separator: str) -> np.ndarray:
    """Count the cells in each line."""
    marks = body.translate(None, bytes(set(range(256)) - {ord("\n"), ord(separator)}))
    ends = np.flatnonzero(np.frombuffer(marks, np.uint8) == ord("\n"))
    return np.diff(np.r_[-1, ends, len(marks)])


def _read_title_names(preamble: str) -> list[str]:
    """Return the names that older Emotiv files have in their title line."""
    found = re.search(r"(?:^|,) *labels:([^,\n]+)", preamble) if "sampling:" in preamble else None
    return found[1].split() if found else []


def _add_missing_name(names: list[str], cells: Any, warnings: list[str]) -> list[str]:
    """Add a missing name: of R's row numbers, or of muse-lsl's markers that began late."""
    first, last = cells.iloc[:, 0], cells.iloc[:, -1]
    if last.nunique() <= 50 and (last.isna().any() or (last == 0).mean() > 0.5):
        warnings.append("Its header is one name short. The last column is read as the markers.")
        return [*names, "Marker"]
    if first.dtype.kind == "i" and (np.diff(first) == 1).all():
        return ["Row index", *names]
    warnings.append(f"Its header is one name short: {len(names)} for {cells.shape[1]} columns.")
    return []


def _read_names(preamble: str, separator: str) -> list[str]:
    for line in reversed(preamble[-100_000:].split("\n")):
        line = normalise_spaces(line) if separator == " " else line
        cells = [
            normalise_spaces(cell)
            for cell in next(csv.reader([line.lstrip("%#")], delimiter=separator), [])
        ]
        if any(cells) and not _UNITS.fullmatch(line[:200]):
            while not cells[-1]:
                cells.pop()
            return cells if _WORD.search(line) else []
    return []
