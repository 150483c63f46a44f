import pytest

from psybci.acquisition.files.events_table import read_events
from psybci.core.events import Marker
from psybci.core.spreadsheets import write_table
from psybci.errors import PsybciError

TABLE = (
    "onset\tduration\ttrial_type\tselection\tsymbols\ttarget\n"
    "1.5\t0.1\ttarget\t0\tÉ NA\tNA\n"
    "1.75\t0.1\tnontarget\t0\tB C\tNA\n"
)
MARKERS = [
    Marker(
        "event",
        time,
        {"trial_type": kind, "duration": 0.1, "selection": 0, "symbols": symbols, "target": "NA"},
    )
    for time, kind, symbols in ((1.5, "target", ["É", "NA"]), (1.75, "nontarget", ["B", "C"]))
]
HEADER, FIRST, SECOND = TABLE.splitlines()
VARIANTS = {
    "plain": TABLE.encode(),
    "bom": TABLE.encode("utf-8-sig"),
    "crlf": TABLE.replace("\n", "\r\n").encode(),
    "commas": TABLE.replace("\t", ",").encode(),
    "german": ("sep=;\n" + TABLE.replace("\t", ";").replace(".", ",")).encode(),
    "quoted": "".join(
        '"' + row.replace("\t", '"\t"') + '"\n' for row in TABLE.splitlines()
    ).encode(),
    "title and blanks": f"Run 1, morning\n\n{HEADER}\n\t\t\n{FIRST}\n\n{SECOND}\t\t".encode(),
    "header case": f"{HEADER.title().replace('_', ' ')}\n{FIRST}\n{SECOND}".encode(),
    "unsorted": f"{HEADER}\n{SECOND}\n{FIRST}".encode(),
    "padded floats": TABLE.replace("\t0\t", "\t 0.0 \t").encode(),
}


@pytest.mark.parametrize("saved", VARIANTS.values(), ids=VARIANTS)
def test_a_table_saved_another_way_reads_the_same(saved, tmp_path):
    (tmp_path / "events.tsv").write_bytes(saved)
    assert read_events(tmp_path / "events.tsv") == MARKERS


@pytest.mark.parametrize("unknown", ["n/a", "", "NaN", "NA"])
def test_a_row_with_no_onset_is_left_out_and_named(unknown, tmp_path):
    text = f"onset\tduration\ttrial_type\n{unknown}\t0\tresponse\n2\t{unknown}\ttarget\n"
    (tmp_path / "events.tsv").write_text(text, encoding="utf-8")
    warnings = []
    markers = read_events(tmp_path / "events.tsv", warnings=warnings)
    assert markers == [Marker("event", 2.0, {"trial_type": "target"})]
    assert warnings == ["Rows of events.tsv that have no onset are left out: 1 (line 2)."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("1.75", "soon"), "line 3: onset is 'soon'"),
        (TABLE.replace("1.75", "#VALUE!"), "line 3: onset is '#VALUE!'"),
        (TABLE.replace("1.75", "n/a").replace("1.5", ""), "no onset in any row"),
        (TABLE.replace("\t0\tB", "\t0.5\tB"), "line 3: selection is '0.5'"),
        (TABLE.replace("\t", ",").replace(".", ","), "line 2: it has 8 cells"),
        (TABLE.replace("onset", "time"), "no header with the columns onset and others"),
        (TABLE.replace("duration", "onset"), "two columns named 'onset'"),
        ("", "no header"),
    ],
)
def test_a_bad_table_names_its_line(text, message, tmp_path):
    (tmp_path / "events.tsv").write_text(text, encoding="utf-8")
    with pytest.raises(PsybciError, match=message):
        read_events(tmp_path / "events.tsv")


def test_a_bare_quotation_mark_is_a_symbol(tmp_path):
    (tmp_path / "events.tsv").write_text(TABLE.replace("É NA", '" NA'), encoding="utf-8")
    assert [m.data["symbols"] for m in read_events(tmp_path / "events.tsv")] == [
        ['"', "NA"],
        ["B", "C"],
    ]


def test_formulas_are_written_as_text_and_read_back(tmp_path):
    rows = [{"onset": -1.0, "trial_type": "x", "symbols": ["=1+1", '"'], "target": t} for t in "@'"]
    write_table(tmp_path / "events.tsv", list(rows[0]), rows)
    assert "\t=" not in (text := (tmp_path / "events.tsv").read_text()) and "\t@" not in text
    assert [{"onset": m.time, **m.data} for m in read_events(tmp_path / "events.tsv")] == rows
