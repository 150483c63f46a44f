"""The register's files, ids, and what it refuses."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from small_study import Study
from support import psybci

from psybci import api
from psybci.errors import PsybciError
from psybci.storage.register import journal
from psybci.storage.register.person import id_key
from psybci.storage.register.study import Register


@pytest.mark.parametrize(
    ("a", "b", "same"),
    [
        ("3", "03", True),
        ("sub-003", " 3 ", True),
        ("SUB-p-07", "P7", True),
        ("0", "00", True),
        ("10", "1", False),
        ("1-2", "12", False),
        ("p7", "q7", False),
    ],
)
def test_ids_are_the_same_however_they_are_typed(a, b, same):
    assert (id_key(a) == id_key(b)) == same


def test_one_person_has_one_record(tmp_path):
    api.participant("03", out=tmp_path, age=30)
    assert api.participant("sub-3", out=tmp_path, consent="given")["subject"] == "03"
    assert api.participant("003", out=tmp_path)["age"] == 30
    assert [path.name for path in tmp_path.glob("sub-*")] == ["sub-03"]


@pytest.mark.parametrize("source", ["sim", "lsl"])
@pytest.mark.parametrize(
    ("values", "cause", "state"),
    [
        ({"consent": "withdrawn"}, "has withdrawn", "withdrawn"),
        ({"screening": "failed"}, "failed the screening", "failed screening"),
    ],
)
def test_a_record_forbids_a_visit_under_any_form_of_the_id(tmp_path, source, values, cause, state):
    study = Study(tmp_path)
    api.participant("1", out=study.out, consent="given")
    api.participant("1", out=study.out, **values)
    with pytest.raises(PsybciError, match=cause):
        study.visit("01", source=source)
    with pytest.raises(PsybciError, match=cause):
        api.session("p300-rowcol", subject="001", out=study.out, source=source)
    assert (study.states()[0], study.plan()["next"]["subject"]) == (state, "02")


def test_the_history_says_when_and_why_and_only_grows(tmp_path):
    api.participant("01", out=tmp_path, consent="given", note="Wears <glasses>.")
    (file,) = tmp_path.glob("sub-01/register*")
    before = file.read_bytes()
    api.participant("1", out=tmp_path, consent="withdrawn", reason="Headaches.")
    assert file.read_bytes().startswith(before)
    entries = api.history(tmp_path)["entries"]
    assert [(e["what"], e["reason"]) for e in entries] == [
        ("note", "Wears <glasses>."),
        ("consent given", ""),
        ("consent withdrawn", "Headaches."),
    ]
    assert "01  consent withdrawn: Headaches." in psybci("history", "--out", tmp_path).stdout


@pytest.mark.parametrize("consent", ["given", ""])
def test_undoing_a_withdrawal_needs_a_reason(tmp_path, consent):
    api.participant("01", out=tmp_path, consent="given")
    api.participant("01", out=tmp_path, consent="withdrawn")
    undo = ("participant", "1", "--out", tmp_path, "--consent", consent)
    assert "give a reason" in psybci(*undo).stderr
    assert api.participant("01", out=tmp_path, age=30)["consent"] == "withdrawn"
    assert psybci(*undo, "--reason", "It was 10 who withdrew.").returncode == 0
    assert api.participant("01", out=tmp_path)["consent"] == consent
    assert api.history(tmp_path)["entries"][-1]["reason"] == "It was 10 who withdrew."


def test_a_line_cut_short_at_any_byte_loses_nothing_else(tmp_path):
    api.participant("01", out=tmp_path, age=30)
    (file,) = tmp_path.glob("sub-01/register*")
    first = file.read_bytes()
    api.participant("01", out=tmp_path, age=31)
    both = file.read_bytes()
    for cut in range(len(first), len(both), 7):
        file.write_bytes(both[:cut])
        record = api.participant("01", out=tmp_path, sex="other")
        assert (record["age"], record["sex"]) == (31 if cut == len(both) - 1 else 30, "other")


def test_the_zeros_that_a_power_cut_leaves_lose_nothing_else(tmp_path):
    api.participant("01", out=tmp_path, age=30)
    (file,) = tmp_path.glob("sub-01/register*")
    file.write_bytes(file.read_bytes() + bytes(50))
    record = api.participant("01", out=tmp_path, sex="other")
    assert (record["age"], record["sex"]) == (30, "other")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace('"kind"', "kind"), "line 1 is damaged"),
        (lambda text: text.replace("withdrawn", "withdraw"), "line 2 is damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 3'), "Upgrade"),
    ],
)
def test_a_damaged_register_stops_everything(tmp_path, change, cause):
    api.participant("01", out=tmp_path, consent="given")
    api.participant("01", out=tmp_path, consent="withdrawn")
    (file,) = tmp_path.glob("sub-01/register*")
    file.write_text(change(file.read_text()))
    with pytest.raises(PsybciError, match=cause):
        api.run("p300-rowcol", subject="01", out=tmp_path, display="none")


def test_two_computers_merge_by_copying_even_if_a_clock_is_behind(tmp_path, monkeypatch):
    here, there = tmp_path / "here", tmp_path / "there"
    api.participant("01", out=here, consent="given", age=30)
    shutil.copytree(here, there)
    api.participant("01", out=here, sex="male")
    monkeypatch.setattr("platform.node", lambda: "laptop")
    monkeypatch.setattr("time.time_ns", lambda: 0)
    api.participant("01", out=there, consent="withdrawn")
    for file in there.glob("sub-01/register*"):
        copy = here / "sub-01" / file.name
        shutil.copy(file, copy.with_stem(f"{file.stem} (conflict)") if copy.exists() else copy)
    record = api.participant("01", out=here)
    assert (record["consent"], record["age"], record["sex"]) == ("withdrawn", 30, "male")
    assert len(api.history(here)["entries"]) == 3


@pytest.mark.slow
def test_processes_that_write_at_once_lose_no_entry(tmp_path):
    code = (
        "import sys, pathlib; from psybci.storage.register.study import Register\n"
        "for n in range(40): Register(pathlib.Path(sys.argv[1])).note(sys.argv[2], str(n))"
    )

    def write(typed):
        subprocess.run([sys.executable, "-c", code, tmp_path, typed], check=True)

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, ("7", "07", "007")))
    assert len(Register(tmp_path).person("7").notes) == 120
    assert len([*tmp_path.glob("sub-*")]) == 1


def test_the_records_of_two_folders_of_an_earlier_version_are_one(tmp_path):
    for name, values in {
        "03": {"consent": "given", "age": 30},
        "3": {"consent": "withdrawn"},
    }.items():
        changed = dict.fromkeys(values, f"2026-01-0{3 - len(name)}T10:00:00+00:00")
        content = {"participant": values, "changed": changed}
        (tmp_path / f"sub-{name}").mkdir()
        (tmp_path / f"sub-{name}" / "participant.json").write_text(
            json.dumps({"format": "psybci-participant", "format_version": 1} | content)
        )
    record = api.participant("03", out=tmp_path)
    assert (record["consent"], record["age"]) == ("withdrawn", 30)


def test_a_schedule_reads_each_persons_file_once(tmp_path, monkeypatch):
    study = Study(tmp_path, participants=60)
    for number in range(1, 61):
        api.participant(str(number), out=study.out, age=20)
    moved, reads, read = study.out.rename(tmp_path / "moved"), [], journal.read_bytes
    monkeypatch.setattr(journal, "read_bytes", lambda *given: reads.append(given) or read(*given))
    assert len(api.plan(study.design, out=moved)["schedule"]) == len(reads) == 60
