"""Designs: their schedules, their visits, and what is made of them."""

import json
import shutil
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest
from support import QUICK, bids_errors, psybci, psybci_json, read_tsv, sets

from psybci import api
from psybci.errors import PsybciError
from psybci.studies.design import list_example_designs
from psybci.studies.schedule import make_williams_square

DESIGN = """
name = "flashes"
participants = 4
visits = 2
language = "de"
before = ["rest"]
after_each = ["nasa-tlx"]
rest = { open_s = 12, closed_s = 12 }
[conditions.rows]
protocol = "p300-rowcol"
set = { "online.repetitions" = 6 }
[conditions.brief]
protocol = "p300-rowcol"
set = { online.repetitions = 1 }
model_from = "rows"
"""
BRIEF = (*QUICK, "calibration.text=quick", "calibration.repetitions=6", "correct_errors=false")
BRIEF += ("simulator.sfreq=100", "cue_s=0.2", "settle_s=0.1", "feedback_s=0.1")


def written(folder, text=DESIGN, encoding="utf-8"):
    (folder / "design.toml").write_text(text, encoding=encoding)
    return folder / "design.toml"


def visit(folder, subject="01", **more):
    return api.visit(
        folder / "design.toml",
        subject=subject,
        out=folder / "out",
        display="none",
        settings=BRIEF,
        seed=1,
        **more,
    )


def rehearse(folder):
    design = written(folder, DESIGN.replace("visits = 2", "visits = 1").replace("= 4", "= 6"))
    psybci_json("visit", design, "--rehearse-all", "--out", folder, "--seed", 1, *sets(*BRIEF))
    return folder


@pytest.fixture(scope="module")
def rehearsed(build_once):
    return build_once("rehearsed", rehearse)


@pytest.mark.parametrize("n", [2, 3, 4, 5])
def test_the_square_balances_place_and_neighbour(n):
    rows = make_williams_square(n)
    places = Counter(pair for row in rows for pair in enumerate(row))
    neighbours = Counter(pair for row in rows for pair in pairwise(row))
    assert (len(places), len(neighbours)) == (n * n, n * (n - 1))
    assert len({*places.values()}) == len({*neighbours.values()}) == 1


@pytest.mark.parametrize("name", list_example_designs())
def test_every_example_can_be_planned(name, tmp_path):
    (tmp_path / "own.toml").write_text(psybci("designs", name).stdout, encoding="utf-8")
    found = psybci_json("plan", tmp_path / "own.toml")
    assert found == api.plan(name) and 5 < found["minutes_a_visit"] < 90
    assert ["fixed order" in text for text in found["warnings"]] == (
        [True] if name == "stages" else []
    )


def test_a_first_line_that_is_not_toml_is_no_comment(tmp_path):
    with pytest.raises(PsybciError, match=r"line 1, .*'blind: true'"):
        api.plan(written(tmp_path, f"blind: true\n{DESIGN}"))


def test_a_design_saved_another_way_reads_the_same(tmp_path):
    usual = api.plan(written(tmp_path))
    other = "# My study\r\n\r\n" + DESIGN.replace("protocol =", "Protocol =").replace(
        "[conditions", "[CONDITIONS"
    ).replace('"rest"', '"Rest"')
    assert api.plan(written(tmp_path, other.replace('"rows"', '"Rows"'), "utf-8-sig")) == usual
    assert [row["conditions"][0] for row in usual["schedule"][:4]] == [
        "rows",
        "brief",
        "brief",
        "rows",
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("model_from", "modelfrom", "Did you mean 'model_from'"),
        ('["nasa-tlx"]', '["nasa"]', "no step 'nasa'"),
        ("repetitions = 1", "repetitions = 0", "Condition brief.*from 1 to 100"),
        ("online.repetitions = 1", 'decoder.name = "svm"', "Condition brief.*no decoder 'svm'"),
        ("online.repetitions = 1", "flash_s = 0.001", "under half a frame"),
        ("participants = 4", "participants = 4000", "1 to 1000"),
        ("participants = 4", 'participants = ["../x"]', "cannot name a folder"),
    ],
)
def test_a_mistake_in_any_condition_is_named(tmp_path, old, new, cause):
    with pytest.raises(PsybciError, match=cause):
        api.plan(written(tmp_path, DESIGN.replace(old, new)))


def test_groups_are_even_and_can_be_blind(tmp_path):
    text = (
        DESIGN.replace("visits = 2", "blind = true")
        + "[groups.a]\nconditions = ['rows']\n[groups.b]\nconditions = ['brief']"
    )
    assert "rows" not in json.dumps(api.plan(written(tmp_path, text)))
    rows = api.plan(tmp_path / "design.toml", out=tmp_path, unblind=True)["schedule"]
    assert Counter((row["group"], *row["conditions"]) for row in rows) == {
        ("a", "rows"): 2,
        ("b", "brief"): 2,
    }


@pytest.mark.slow
def test_a_visit_goes_on_after_a_crash_and_flags_a_changed_design(tmp_path):
    written(tmp_path, "carry_model = true\n" + DESIGN)

    def crash(stage, done, total):
        if stage == "Online run" and done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        visit(tmp_path, progress=crash)
    assert (
        api.plan(tmp_path / "design.toml", out=tmp_path / "out")["schedule"][0]["state"] == "begun"
    )
    first = visit(tmp_path, "1")
    assert (first["visit"], len(first["calibration"]), len(first["online"]), first["warnings"]) == (
        1,
        1,
        3,
        [],
    )
    assert (
        api.score(first["online"][:2])["text"] == "HALLO WELT"
        and api.score(first["online"][:2])["n_selections"] == 10
    )
    assert len(first["answers"]) == 12 and all(each["simulated"] for each in first["answers"])
    assert "Alpha peak" in Path(first["report"]).read_text(encoding="utf-8")
    written(tmp_path, "carry_model = true\n" + DESIGN.replace('" = 6', '" = 5'))
    second = visit(tmp_path)
    assert (second["conditions"], second["calibration"]) == (["brief", "rows"], [])
    page = Path(second["report"]).read_text(encoding="utf-8")
    assert "carried over" in page and "AUC" not in page.split("<h2>Calibration")[1].split("<h2>")[0]
    assert "rows: online.repetitions is 6 in an earlier visit, but 5" in second["warnings"][0]
    with pytest.raises(PsybciError, match="has done all 2 visits"):
        visit(tmp_path)


@pytest.mark.slow
def test_a_planted_effect_is_found_and_no_other(rehearsed, tmp_path):
    found = psybci_json("study", rehearsed, "-o", tmp_path, "--jobs", 1)
    rows = {row["measure"]: row for row in found["comparisons"]}
    assert (rows["accuracy"]["a"], rows["accuracy"]["n"]) == ("rows", 6)
    assert rows["accuracy"]["significant"] and rows["accuracy"]["ci95"][0] > 0
    assert not rows["nasa-tlx"]["significant"] and not any(
        row["significant"] for row in found["trends"]
    )


@pytest.mark.slow
def test_records_and_exclusions_reach_the_study_and_bids(rehearsed, tmp_path):
    folder = shutil.copytree(rehearsed, tmp_path / "copy")
    run = sorted(folder.glob("sub-01/*_online*"))[0]
    psybci_json("exclude", run, "--reason", "<b>asleep</b>")
    psybci_json(
        "participant",
        "02",
        "--out",
        folder,
        "--age",
        93,
        "--sex",
        "Female",
        "--handedness",
        "left",
        "--consent",
        "given",
    )
    for subject in ("03", "04", "05"):
        api.participant(subject, out=folder, consent="withdrawn")
    found = api.study(folder, jobs=1)
    assert {row["n"] for row in found["comparisons"]} == {2} and (run / "recording.xdf").exists()
    assert "&lt;b&gt;asleep" in Path(found["report"]).read_text(encoding="utf-8")
    page = Path(api.report(sorted(folder.glob("sub-02/*_online*"))[0])["report"]).read_text(
        encoding="utf-8"
    )
    assert "aged 93, female, left-handed, and gave informed consent" in page
    api.export_bids(folder, tmp_path / "bids")
    people = read_tsv(tmp_path / "bids" / "participants.tsv")
    assert [(p["participant_id"], p["age"]) for p in people] == [
        ("sub-01", "n/a"),
        ("sub-02", "89"),
        ("sub-06", "n/a"),
    ]
    assert list((tmp_path / "bids").glob("sub-02/ses-1/eeg/*task-brief_acq-online*.vhdr"))
    assert bids_errors(tmp_path / "bids") == []


def test_a_record_can_forbid_a_run(tmp_path):
    api.participant("a", out=tmp_path, screening="failed")
    with pytest.raises(PsybciError, match="failed the screening"):
        api.run("p300-rowcol", subject="a", out=tmp_path, source="lsl")
