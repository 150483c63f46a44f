"""The sheets of an Excel workbook, as text."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from psybci.errors import PsybciError
from psybci.io.textfiles import plain_spaces


class Sheet(NamedTuple):
    """A sheet's rows, as lines of text.

    `uncalculated` names the cells, such as C2, whose formulas were saved without their values.
    """

    title: str
    lines: list[str]
    uncalculated: tuple[str, ...] = ()


def is_workbook(path: Path) -> bool:
    """Return whether the file is a workbook, and refuse one that is not Excel's .xlsx."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise PsybciError(f"{path} is a workbook that psybci cannot read. Save it as .xlsx or CSV.")
    return zipfile.is_zipfile(path)


def read_workbook(path: Path, max_mb: int) -> list[Sheet]:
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
    """XlsxWriter, which pandas uses, sets this flag and saves 0 as every formula's value."""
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
        writer.writerow("" if cell is None else plain_spaces(str(cell)) for cell in row)
    return unicodedata.normalize("NFC", text.getvalue()).split("\n")
