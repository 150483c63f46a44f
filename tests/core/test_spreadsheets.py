"""Tables as spreadsheets and scripts save them, and as psybci writes them."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from psybci.core.spreadsheets import read_rows, write_table
from psybci.errors import PsybciError


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def edit_workbook(path, *changes):
    """Make of openpyxl's XML what another program would have saved."""
    with zipfile.ZipFile(path) as packed:
        parts = {
            name: packed.read(name).decode().replace(" />", "/>") for name in packed.namelist()
        }
    parts = {name: text.replace("<v></v>", "<v/>") for name, text in parts.items()}
    for old, new in changes:
        assert any(old in text for text in parts.values())
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w") as packed:
        for name, text in parts.items():
            packed.writestr(name, text)


@pytest.mark.parametrize(("name", "separator"), [("t.csv", ","), ("t.tsv", "\t")])
def test_signed_numbers_stay_numbers(name, separator, tmp_path):
    cells = ["-200", "+3", "-.5", "-1e-3", np.int64(-4), np.float32(-1.5), [-2], -7]
    write_table(tmp_path / name, ["x"], [{"x": cell} for cell in cells])
    found = pd.read_csv(tmp_path / name, sep=separator)["x"]
    assert found.tolist() == [-200, 3, -0.5, -0.001, -4, -1.5, -2, -7]


@pytest.mark.parametrize("text", ["-2+3", "-", "+A1", "=1", "@x", "-1e", "-inf", "'-200"])
def test_formulas_are_guarded_in_cells_and_headings_and_read_back(text, tmp_path):
    write_table(tmp_path / "t.tsv", ["onset", "=a1"], [{"onset": 1, "=a1": text}])
    assert (tmp_path / "t.tsv").read_text().split() == ["onset", "'=a1", "1", f"'{text}"]
    assert list(read_rows(tmp_path / "t.tsv", "onset")) == [(2, {"onset": "1", "=a1": text})]


@pytest.mark.parametrize("changes", [[], [("<v/>", "<v>0</v>")]], ids=["openpyxl", "xlsxwriter"])
def test_a_formula_without_its_value_is_refused(changes, tmp_path):
    path = save_workbook(tmp_path / "t.xlsx", trials=[["onset", "x"], [1, 2], [2, "=A3*2"]])
    edit_workbook(path, *changes)
    with pytest.raises(PsybciError, match=r"'trials': the formula in cell B3 .* Open the workbook"):
        list(read_rows(path, "onset"))


@pytest.mark.parametrize(("kind", "saved"), [("n", "4"), ("n", "0"), ("str", "f"), ("str", "")])
def test_a_formula_gives_the_value_that_a_spreadsheet_saved(kind, saved, tmp_path):
    path = save_workbook(tmp_path / "t.xlsx", trials=[["onset", "x"], [1, "=A2"]])
    edit_workbook(
        path,
        ('<c r="B2"><f>A2</f><v/>', f'<c r="B2" t="{kind}"><f>A2</f><v>{saved}</v>'),
        (' fullCalcOnLoad="1"', ""),
    )
    ((_, row),) = read_rows(path, "onset")
    assert row.get("x", "") == saved


def test_the_table_is_found_on_a_later_sheet(tmp_path, caplog):
    notes = [["Pilot of March"], ["Trials", "=COUNT(trials!A:A)"]]
    path = save_workbook(
        tmp_path / "t.xlsx", notes=notes, empty=[], trials=[["onset", "x"], [1, 2]]
    )
    assert list(read_rows(path, "onset")) == [(2, {"onset": "1", "x": "2"})]
    assert "only its sheet trials is read, not notes." in caplog.text
    with pytest.raises(PsybciError, match=r"no header .* of any sheet"):
        list(read_rows(path, "name"))


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16"])
def test_another_encoding_is_read_only_if_it_is_named(encoding, tmp_path):
    (path := tmp_path / "t.csv").write_text("onset;town\n1;Łódź\n", encoding=encoding)
    with pytest.raises(PsybciError, match=r'Save it as "CSV UTF-8" or as \.xlsx'):
        list(read_rows(path, "onset"))
    assert list(read_rows(path, "onset", encoding=encoding)) == [
        (2, {"onset": "1", "town": "Łódź"})
    ]
