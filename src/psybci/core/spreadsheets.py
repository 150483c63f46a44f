"""Reading a table however a spreadsheet saved it, and writing one that any can open."""

import contextlib
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from psybci.core.textfiles import normalise_spaces, read_text, write_text
from psybci.errors import PsybciError, log_warnings

MAX_MB = 50
EMPTY = "n/a"
SAVE_AS_TABLE = 'Save it as "CSV UTF-8" or as .xlsx.'
_SEPARATORS = "\t;,|"
_HEADER_LINES = 20
# A spreadsheet would run a cell that starts with one of these.
_FORMULA = ("=", "+", "-", "@", "'")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
Rows = Iterator[tuple[int, dict[str, str]]]


class Sheet(NamedTuple):
    """A sheet's rows, as lines of text.

    `uncalculated` names the cells, such as C2, whose formulas were saved without their values.
    """

    title: str
    lines: list[str]
    uncalculated: tuple[str, ...] = ()


def _is_workbook(path: Path) -> bool:
    """Return whether the file is a workbook, and refuse one that is not Excel's .xlsx."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise PsybciError(f"{path} is a workbook that psybci cannot read. Save it as .xlsx or CSV.")
    return zipfile.is_zipfile(path)


def _read_workbook(path: Path, max_mb: int) -> list[Sheet]:
    """Return the sheets that hold anything, with tabs between cells. Hidden sheets come last."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as packed:
            if sum(part.file_size for part in packed.infolist()) > max_mb * 2**20:
                raise ValueError(f"it holds over {max_mb} MB")
            zeros_stand_in = _asks_for_calculation(packed)
        # openpyxl gives either the formulas or the values that were saved with them.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            values = openpyxl.load_workbook(file, data_only=True)
            formulas = openpyxl.load_workbook(file)
    except Exception as error:  # openpyxl has no error type of its own
        raise PsybciError(f"Cannot read {path} as an Excel workbook: {error}.") from error
    sheets = []
    for sheet in sorted(values.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        lines = _format_lines(sheet)
        uncalculated = _find_uncalculated(formulas[sheet.title], sheet, zeros_stand_in)
        if uncalculated or any(line.strip('\t"') for line in lines):
            sheets.append(Sheet(sheet.title, lines, uncalculated))
    return sheets


def _asks_for_calculation(packed: zipfile.ZipFile) -> bool:
    """Find the flag with which XlsxWriter, which pandas uses, saves 0 as every formula's value."""
    # openpyxl reports the flag as set in a file that does not have it.
    part = "xl/workbook.xml"
    settings = packed.read(part) if part in packed.namelist() else b""
    return re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None


def _find_uncalculated(formulas: Any, values: Any, zeros_stand_in: bool) -> tuple[str, ...]:
    found = []
    for row in formulas.iter_rows():
        for cell in row:
            if cell.data_type != "f":
                continue
            saved = values[cell.coordinate]
            # A formula whose result is an empty text has no value either, but has the type "str".
            is_missing = saved.value is None and saved.data_type != "str"
            if is_missing or (zeros_stand_in and saved.data_type == "n" and saved.value == 0):
                found.append(cell.coordinate)
    return tuple(found)


def _format_lines(sheet: Any) -> list[str]:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in sheet.iter_rows(values_only=True):
        writer.writerow("" if cell is None else normalise_spaces(str(cell)) for cell in row)
    return unicodedata.normalize("NFC", text.getvalue()).split("\n")


class NoHeader(PsybciError):
    """The error for a table that lacks the columns which are asked for."""


def read_rows(path: Path, needed: str, one_of: Sequence[str] = (), encoding: str = "") -> Rows:
    """Yield each row's line and filled cells. The header has `needed`, and one of `one_of`."""

    def is_header(names: Sequence[str]) -> bool:
        return needed in names and bool(set(one_of) & set(names) if one_of else len(names) > 1)

    wanted = f"the columns {needed} and {' or '.join(one_of[:2]) or 'others'}"
    if needed in one_of:
        wanted = f"the column {needed}"
    for line, row in read_sheet(path, is_header, wanted, encoding)[1]:
        yield line, {key: cell for key, cell in row.items() if cell.lower() != EMPTY}


def read_sheet(
    path: Path, is_header: Callable[[Sequence[str]], bool], wanted: str, encoding: str = ""
) -> tuple[dict[str, str], Rows]:
    """Return the written headings by their normalised form, and the rows below them.

    Of a workbook, it reads the first sheet that has the header. Any other file is UTF-8, unless
    `encoding` names another.
    """
    if _is_workbook(path):
        sheets = _read_workbook(path, MAX_MB)
    else:
        sheets = [Sheet("", read_text(path, MAX_MB, encoding, SAVE_AS_TABLE).split("\n"))]
    sheet, start, separator, headings = _find_header(sheets, path, is_header, wanted)
    if sheet.uncalculated:
        raise PsybciError(
            f"{path}, sheet {sheet.title!r}: the formula in cell {sheet.uncalculated[0]} was saved "
            "without its value, as scripts do. Open the workbook in a spreadsheet program, "
            "recalculate it and save it, or write values in place of the formulas."
        )
    others = [other.title for other in sheets if other is not sheet]
    if others:
        log_warnings(
            [f"{path.name}: only its sheet {sheet.title} is read, not {', '.join(others)}."]
        )
    columns = _name_columns(headings)
    written = {
        name: _unguard(normalise_spaces(text)) for name, text in zip(columns, headings, strict=True)
    }
    return written, _parse_rows(path, sheet.lines, start, separator, columns)


def normalise_heading(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", normalise_spaces(heading).lower())


def read_number(text: str, plausible: Callable[[float], bool]) -> float:
    """Read `2,000` as whichever of 2 and 2000 is plausible. Both or neither is a ValueError."""
    plain = re.sub(r"(?<=\d)[ '’](?=\d{3})", "", text.replace("−", "-"))
    readings = [plain.replace(",", ".")]
    grouped = re.fullmatch(r"(-?[1-9]\d{0,2}([.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", plain)
    if grouped:
        readings.append(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    numbers = []
    for reading in readings:
        with contextlib.suppress(ValueError):
            numbers.append(float(reading))
    fitting = list(filter(plausible, numbers))
    if len(fitting) > 1:
        raise ValueError(
            f"{text!r} may be {fitting[0]:g} or {fitting[1]:g}. Write it as one of those"
        )
    if not fitting:
        raise ValueError(f"{text!r:.40} is {'out of range' if numbers else 'not a number'}")
    return fitting[0]


def _parse_rows(
    path: Path, lines: list[str], start: int, separator: str, columns: list[str]
) -> Rows:
    # BIDS tables do not quote, so there a lone " is a symbol like any other.
    cells = (cell for line in lines for cell in line.split(separator))
    bare = separator == "\t" and not all(_is_well_quoted(c) for c in cells if c.startswith('"'))
    reader = csv.reader(
        (f"{line}\n" for line in lines[start + 1 :]),
        delimiter=separator,
        quoting=csv.QUOTE_NONE if bare else csv.QUOTE_MINIMAL,
    )
    try:
        for row in reader:
            values = [normalise_spaces(cell) for cell in row]
            if not any(values) or _name_columns(values) == columns:
                continue
            if values[0].startswith("#") and not any(values[1:]):
                continue
            if any(values[len(columns) :]):
                raise ValueError(f"it has {len(values)} cells under {len(columns)} column names")
            pairs = zip(columns, values, strict=False)
            filled = {key: _unguard(cell) for key, cell in pairs if cell}
            yield start + 1 + reader.line_num, filled
    except (ValueError, csv.Error) as error:
        raise PsybciError(f"{path}, line {start + 1 + reader.line_num}: {error}.") from error


def _is_well_quoted(cell: str) -> bool:
    return re.fullmatch(r'"([^"]|"")*"\s*', cell) is not None


def _name_columns(cells: Iterable[str]) -> list[str]:
    return [normalise_heading(_unguard(cell)) for cell in cells]


def _find_header(
    sheets: Sequence[Sheet], path: Path, is_header: Callable[[Sequence[str]], bool], wanted: str
) -> tuple[Sheet, int, str, list[str]]:
    """Return the header's sheet, the index of its line, its separator and its headings."""
    widest: list[str] = []
    for sheet in sheets:
        for number, line in enumerate(sheet.lines[:_HEADER_LINES]):
            for separator, headings in _split_every_way(line):
                columns = _name_columns(headings)
                if is_header(columns):
                    _check_distinct(columns, path)
                    return sheet, number, separator, headings
                widest = max(widest, [*filter(None, headings)], key=len)
    where = f"its first {_HEADER_LINES} lines"
    if len(sheets) > 1:
        where = f"the first {_HEADER_LINES} rows of any sheet"
    raise NoHeader(
        f"{path} has no header with {wanted} in {where}. It has: "
        f"{', '.join(widest) or 'nothing':.200}. Separate columns with tabs, semicolons or commas."
    )


def _split_every_way(line: str) -> list[tuple[str, list[str]]]:
    """Return each separator with the cells that it gives. Those that split nothing come last."""
    splits = [(mark, next(csv.reader([line[:10_000]], delimiter=mark), [])) for mark in _SEPARATORS]
    return sorted(splits, key=lambda split: len(split[1]) == 1)


def _check_distinct(columns: Sequence[str], path: Path) -> None:
    for name in columns:
        if name and columns.count(name) > 1:
            raise PsybciError(f"{path} has two columns named {name!r}. Remove one.")


def _guard(text: str) -> str:
    """Return text that a spreadsheet will not run. A signed number is no formula."""
    if text.startswith(_FORMULA) and not _NUMBER.fullmatch(text):
        return f"'{text}"
    return text


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA) else cell


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a table in which numbers stay numbers, and text stays text.

    It has commas if it is named .csv, or else tabs.
    """
    table = io.StringIO()
    commas = path.suffix.lower() == ".csv"
    # Excel reads a CSV file as UTF-8 only if it starts with this mark.
    if commas:
        table.write("\ufeff")
    writer = csv.writer(table, delimiter="," if commas else "\t", lineterminator="\n")
    writer.writerow(_guard(column) for column in columns)
    writer.writerows([_format_cell(row.get(column)) for column in columns] for row in rows)
    write_text(path, table.getvalue())


def _format_cell(value: Any) -> str:
    if value is None or value == "":
        return EMPTY
    if isinstance(value, float):
        return f"{value:.6g}" if 0 < abs(value) < 1e-3 else f"{value:.6f}"
    if isinstance(value, int):
        return str(int(value))
    text = " ".join(map(str, value)) if isinstance(value, list) else str(value)
    return _guard(" ".join(text.split()))
