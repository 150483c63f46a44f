"""The shared files that a release misread or refused."""

import pytest
from support import close_to

from psybci import api
from psybci.paradigms.erp_tasks.items import read_stimuli


@pytest.fixture
def cases(data):
    return data.parent / "cases"


@pytest.mark.parametrize(
    ("file", "key", "right"),
    [
        ("aux-as-eeg/rec.vhdr", "channels", ["Fz", "Cz", "Pz", "Oz"]),
        ("class-column/rec_eeg.fif", "events", {"common": 36, "rare": 12}),
        ("late-column/rec.csv", "n_events", 11),
        ("maker-format/rec.raw", "n_events", 8),
        ("splice/rec.vhdr", "gaps", [{"onset_s": 20.196, "duration_s": 60.0}]),
    ],
)
def test_a_recording(cases, file, key, right):
    assert api.inspect(cases / file)[key] == close_to(right)


def test_graz_codes_are_imagery(cases):
    assert api.inspect(cases / "suggestion/rec.csv")["command"].endswith(
        "imagery --classes 769,770"
    )


def test_tables(cases):
    assert [item.key for item in read_stimuli(cases / "ignored-column/table.csv")] == ["f", "j"]
    assert [item.hz for item in read_stimuli(cases / "thousands/commas.csv")] == [2000, 1000]
    assert len(read_stimuli(cases / "workbook/table.xlsx")) == 2
