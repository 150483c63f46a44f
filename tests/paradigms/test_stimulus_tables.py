"""Stimulus tables as PsychoPy's users write them: colours, numbers and sheets."""

import openpyxl
import pytest

from psybci.errors import PsybciError
from psybci.paradigms.erp_tasks.items import read_stimuli


def read_column(folder, heading, cells):
    lines = [f"word;condition;{heading}", *(f"cat;a;{cell}" for cell in cells)]
    (folder / "t.csv").write_text("\n".join(lines), encoding="utf-8")
    return read_stimuli(folder / "t.csv")


@pytest.mark.parametrize(
    ("cells", "colors"),
    [
        (["[1,-1,-1]", "$[0,0,0]", "(-1, -1, 1)", "'red'"], "#ff0000 #808080 #0000ff red"),
        (["1.0000, 0.6863, -1.0000", "[ 1. -1. -1.]", "[1,1,1,1]"], "#ffd700 #ff0000 #ffffff"),
        (["[1, 0, 0]"], "#ff8080"),
        (["[255,0,0]", "[0,128,0]", "[0,0,0]"], "#ff0000 #008000 #000000"),
    ],
)
def test_triplets_are_read_in_the_space_of_their_column(cells, colors, tmp_path):
    assert [item.color for item in read_column(tmp_path, "color", cells)] == colors.split()


@pytest.mark.parametrize(
    ("space", "triplet"),
    [
        ("rgb", (0.89, -0.35, -0.28)),
        ("rgb1", (0.95, 0.32, 0.36)),
        ("rgb255", (120, 1, 1)),
        ("hsv", (200, 0.65, 0.95)),
    ],
)
def test_a_named_space_gives_psychopys_colour(space, triplet, tmp_path):
    from psychopy.colors import Color

    (item,) = read_column(tmp_path, "color;colorSpace", [f"{list(triplet)};{space}"])
    assert item.color == Color(triplet, space).hex


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["[0,1,1];", "[120,1,1];"], "do not tell their colour space.*colorSpace"),
        (["[1,-1,-1];", "[255,0,0];"], "do not tell their colour space"),
        (["[0,90,1];dkl"], "does not convert the colour space 'dkl'"),
        (["[2,0,0];rgb"], "2 is outside"),
        (["[1,1,1,0.5];"], "opacity"),
    ],
)
def test_a_colour_that_could_be_shown_wrongly_is_refused(cells, cause, tmp_path):
    with pytest.raises(PsybciError, match=f"line 2: .*{cause}"):
        read_column(tmp_path, "color;colorSpace", cells)


@pytest.mark.parametrize(
    ("cells", "kept"),
    [
        ("-0,5 1,250 −2", "-0.5 1.250 -2"),
        ("-1.250,25 1.000 0,5", "-1250.25 1000 0.5"),
        ("-1,250.25 3", "-1250.25 3"),
        ("1.250 0.5", "1.250 0.5"),
        ("1,250 3", "1,250 3"),
        ("100,200,300 3", "100,200,300 3"),
        ("1,2 none", "1,2 none"),
    ],
)
def test_further_columns_get_decimal_points_if_they_surely_are_numbers(cells, kept, tmp_path):
    items = read_column(tmp_path, "xPos", cells.split())
    assert [item.columns["xPos"] for item in items] == kept.split()


def test_a_sheet_that_describes_the_columns_is_not_taken_for_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["word", "What is shown"])
    book.active.append(["condition", "Its class"])
    trials = book.create_sheet("trials")
    trials.append(["word", "condition"])
    trials.append(["cat", "a"])
    book.save(tmp_path / "t.xlsx")
    assert [(item.text, item.condition) for item in read_stimuli(tmp_path / "t.xlsx")] == [
        ("cat", "a")
    ]
