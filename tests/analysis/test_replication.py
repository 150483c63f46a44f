from types import SimpleNamespace

import pytest

from psybci.analysis.report.methods import compare_with_paper, find_built_in
from psybci.storage.protocols import (
    StoredProtocol,
    list_built_in_protocols,
    load_protocol,
    read_protocol_text,
)


def table(name, *overrides, figures=None, **stored):
    protocol = StoredProtocol(**load_protocol(name, overrides).model_dump(mode="json") | stored)
    found = compare_with_paper(
        [SimpleNamespace(protocol=protocol, durations={}, overrides=overrides)], figures or {}, {}
    )
    return {row.name: row[1:] for row in (*found.results, *found.parameters)}


@pytest.mark.parametrize("name", list_built_in_protocols())
def test_a_built_in_protocol_runs_what_it_says_that_its_paper_did(name):
    protocol = load_protocol(name)
    assert [key for key, row in table(name).items() if row[2] == "differs"] == []
    assert set(protocol.compare) == set(protocol.published)
    assert not set(protocol.ours) & set(protocol.paper)


def test_a_value_is_the_papers_only_if_the_file_says_so(tmp_path):
    edited = read_protocol_text("wolpaw2004").replace("limit_s = 10", "limit_s = 15", 1)
    (tmp_path / "mine.toml").write_text(edited, encoding="utf-8")
    assert table(str(tmp_path / "mine.toml"))["online.limit_s"] == ("10", "15", "changed")
    assert "online.max_selections" not in table("wang2012") and "decoder.bands" not in table(
        "wolpaw1991"
    )


def test_a_released_run_keeps_its_values_beside_the_corrected_papers():
    rows = table("leuthardt2004", "break_s=20", paper={}, compare={})
    assert rows["pacing.break_s"][:2] == ("60", "20")


def test_like_is_compared_with_like():
    online = {"itr_bits_per_min": 30.0, "itr_bits_per_min_no_pauses": 50.0, "accuracy": 1.0}
    figures = {"online": online, "calibration": {"accuracy_by_seconds": [[1.0, 0.8], [2.0, 0.99]]}}
    fast, keypad = (table(name, figures=figures) for name in ("p300-fast", "ssvep-keypad"))
    assert fast["itr bits per min with a language model"][1] == "50.00"
    assert fast["itr bits per min with stopping"][1].startswith("not run")
    assert keypad["best template accuracy"][:2] == ("92.8% *", "80.0%")
    assert keypad["cca accuracy"][:2] == ("55% *", "not run: it needs decoder.name = cca")
    assert table("sellers2006", figures=figures)["accuracy heard"][1].startswith("not run")
    heard = table("sellers2006", "sound=true", "look=none", figures=figures)
    assert heard["accuracy heard"][1] == "100.0%"


def save_copy(folder, name, *edits):
    text = read_protocol_text(name).replace(f'name = "{name}"', 'name = "mine"', 1)
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "mine.toml").write_text(text, encoding="utf-8")
    return str(folder / "mine.toml")


def find_name(protocol, **stored):
    found = find_built_in(
        StoredProtocol(**load_protocol(protocol).model_dump(mode="json") | stored)
    )
    return found and found.name


def test_a_copy_under_a_new_name_lists_its_changes_and_nothing_else(tmp_path):
    edits = ("flash_s = 0.100", "flash_s = 0.2"), ("Today's usual", "My")
    assert table(save_copy(tmp_path, "p300-rowcol", *edits), "break_s=20") == {
        "timing.flash_s": ("not known", "0.2", "changed from psybci's 0.1"),
        "pacing.break_s": ("not known", "20", "changed from psybci's 15"),
    }


@pytest.mark.parametrize("name", list_built_in_protocols())
def test_a_copy_is_traced_by_its_summary_or_by_its_citation(name):
    assert find_name(name, name="mine", citation="Our lab") == name
    by_citation = None if load_protocol(name).citation == "Our own" else name
    assert find_name(name, name="mine", summary="Mine") == by_citation


def test_an_unrelated_protocol_has_no_built_in_one():
    assert find_name("p300-rowcol", summary="Mine", citation="") is None
    assert find_name("p300-rowcol", name="mine", paradigm="keypad") is None


def test_a_copy_withholds_what_was_to_be_written_freely(tmp_path):
    edits = ('mode = "copy"', 'mode = "free"'), ("HELLO WORLD", "SECRET")
    ran = load_protocol(save_copy(tmp_path, "p300-rowcol", *edits)).model_dump(mode="json")
    manifests = [SimpleNamespace(protocol=StoredProtocol(**ran), durations={}, overrides=())]
    shown, withheld = (compare_with_paper(manifests, {}, {}, hide) for hide in (False, True))
    assert "SECRET" in str(shown) and shown.copied_from == "p300-rowcol"
    assert [row.name for row in withheld.parameters] == ["online.mode"]
