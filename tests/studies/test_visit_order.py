from pathlib import Path
from types import SimpleNamespace

import pytest

from psybci.errors import PsybciError
from psybci.studies.paper.visits import number_visits


class File(SimpleNamespace):
    __hash__ = object.__hash__


def number(people, listed=(), days=None, folder=Path("nowhere")):
    """Each person's visit numbers, in the order of their labels in `people`."""
    files = [
        [
            File(subject=str(n), visit=label, path=folder / f"sub-{n}" / f"{label}.edf")
            for label in own.split()
        ]
        for n, own in enumerate(people)
    ]
    every = [file for own in files for file in own]
    visits = number_visits(
        every, listed, {file: (days or {}).get(file.visit, "") for file in every}
    )
    return [[visits.numbers[file] for file in own] for own in files], visits.warnings


@pytest.mark.parametrize(
    "labels",
    [
        "pre post",
        "baseline mid post followup",
        "V2 V10",
        "pre 1 2 post",
        "day3 week1 month1",
        "t0 t1",
    ],
)
def test_labels_that_tell_their_order_need_no_dates(labels):
    order = list(range(1, len(labels.split()) + 1))
    backwards = " ".join(labels.split()[::-1])
    assert number([backwards, labels]) == ([order[::-1], order], [])


def test_a_missed_visit_and_another_spelling_keep_their_place():
    assert number(["1 2 3", "02 03", "1 3"])[0] == [[1, 2, 3], [2, 3], [1, 3]]
    assert number(["Pre Post", "post"])[0] == [[1, 2], [2]]


def test_dates_as_labels_are_each_persons_own_unless_people_share_them():
    assert number(["20240301 20240108", "20240215 20240401"])[0] == [[2, 1], [1, 2]]
    assert number(["20240101 20240201", "20240101 20240201", "20240201"])[0][2] == [2]


def test_labels_that_tell_nothing_follow_the_files_dates_or_the_lab_or_warn():
    days = {"wet": "2024-01-01", "dry": "2024-02-01"}
    assert number(["wet dry"], days=days) == ([[1, 2]], [])
    assert number(["wet dry"], listed=["ses-WET", "dry"]) == ([[1, 2]], [])
    numbers, (warning,) = number(["wet dry"])
    assert numbers == [[2, 1]] and "taken to be dry, wet" in warning
    with pytest.raises(PsybciError, match="lacks the session 'dry'"):
        number(["wet dry"], listed=["wet"])


def test_a_table_of_dates_wins_and_a_crossover_is_told(tmp_path):
    def write(subject, first, second):
        (tmp_path / f"sub-{subject}").mkdir(exist_ok=True)
        rows = "session_id\tacq_time\n"
        rows += f"ses-{first}\t2024-01-05T09:00:00\nses-{second}\t2024-01-05T14:00:00\n"
        (tmp_path / f"sub-{subject}" / f"sub-{subject}_sessions.tsv").write_text(rows)

    write(0, "2", "1")
    assert number(["1 2"], folder=tmp_path) == ([[2, 1]], [])
    write(1, "2", "1")
    write(2, "1", "2")
    numbers, (warning,) = number(["1 2"] * 3, folder=tmp_path)
    assert numbers == [[2, 1]] * 3 and "not everyone had the sessions in one order" in warning


@pytest.mark.parametrize(
    "labels", ["baseline post 6month", "pre1 post1 pre2 post2", "pre baseline"]
)
def test_labels_that_could_come_in_two_orders_need_their_dates(labels):
    days = {label: f"2024-0{n}-01" for n, label in enumerate(labels.split(), 1)}
    assert number([labels], days=days) == ([list(range(1, len(days) + 1))], [])
    assert "Neither dates nor labels" in number([labels])[1][0]


@pytest.mark.parametrize(
    "dates",
    [
        ("15/01/2021 10:00", "20/02/2021"),
        ("1/15/2021", "2/3/2021"),
        ("05.01.2021", "01.02.2021"),
        ("2021/01/05", "2021/02/01"),
        ("5 Jan 2021", "1 Feb 2021"),
        ("05/01/2021", "01/02/2021"),
    ],
)
def test_dates_in_any_spelling_give_the_order_or_say_why_not(dates, tmp_path):
    (tmp_path / "sub-0").mkdir()
    rows = "session_id\tacq_time\nses-wet\t{}\nses-dry\t{}\n".format(*dates)
    (tmp_path / "sub-0" / "sub-0_sessions.tsv").write_text(rows)
    if dates[0] != "05/01/2021":
        assert number(["wet dry"], folder=tmp_path) == ([[1, 2]], [])
    else:
        with pytest.raises(PsybciError, match="the day or the month"):
            number(["wet dry"], folder=tmp_path)
