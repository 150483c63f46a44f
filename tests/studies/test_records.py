"""A study's places, repeats, rehearsals, blinding and withdrawals, through whole visits."""

import hashlib
import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from forking import children_forked
from small_study import GROUPS, Killed, Study, kill_at, two_conditions
from support import COMMAND, Amplifier, psybci, psybci_json

from psybci import api
from psybci.api.operating.store import DataStore
from psybci.errors import PsybciError

pytestmark = pytest.mark.slow
BOTH = "\n".join(GROUPS)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("order", ["balanced-latin", "random"])
def test_no_edit_of_the_design_moves_anyone(tmp_path, order):
    given = {"groups": BOTH, "conditions": two_conditions(), "top": f'order = "{order}"'}
    study = Study(tmp_path, visits=2, **given)
    before = study.places()
    study.visit("1")
    for edit in (
        {"participants": ["04", "3", "02", "05", "01"]},
        {"top": "seed = 5", "groups": "\n".join(GROUPS[::-1])},
        {"participants": 100},
    ):
        study.edit(**edit)
        assert before.items() <= study.places().items()
    assert ("05", 1) in study.places() and "keeps it" in " ".join(study.plan()["warnings"])
    study.edit(groups=GROUPS[0])
    with pytest.raises(PsybciError, match="the group tinted"):
        study.plan()


def test_a_drop_out_is_replaced_in_the_same_place(tmp_path):
    study = Study(tmp_path, visits=2, groups=BOTH, conditions=two_conditions())
    study.visit("02")
    before = study.places()
    given = (study.design, "2", "--reason", "Moved away.", "--out", study.out, "--by")
    assert "place of their own" in psybci("replace", *given, "4").stderr
    assert psybci_json("replace", *given, "13") == {"subject": "13", "replaces": "02"}
    assert study.places() == before | {("13", n): before["02", n] for n in (1, 2)}
    assert study.states()[2:4] == ["done", "replaced"]
    with pytest.raises(PsybciError, match="replaced by 13"):
        study.visit("02")
    assert study.visit("013")["conditions"] == before["02", 1][1]
    study.edit(participants=["01", "02", "03", "14"])
    assert study.places()["14", 1] == before["04", 1]


def test_only_a_drop_out_is_replaced_and_they_repeat_nothing(tmp_path):
    study = Study(tmp_path)
    run = study.visit("01")["online"][0]
    with pytest.raises(PsybciError, match="has done every visit"):
        api.replace(study.design, "1", "13", "A slip.", out=study.out)
    study.edit(visits=2)
    api.replace(study.design, "1", "13", "Moved away.", out=study.out)
    for whole_visit in (False, True):
        with pytest.raises(PsybciError, match="replaced by 13"):
            api.repeat(run, "Noise.", visit=whole_visit)
    assert study.states()[:2] == ["done", "replaced"] and len(study.results()["rows"]) == 1
    study.edit(visits=1)
    study.visit("02")
    api.participant("02", out=study.out, consent="withdrawn")
    assert api.replace(study.design, "02", "14", "Withdrew.", out=study.out)["subject"] == "14"


def test_names_in_any_script_stay_distinct(tmp_path):
    first = Study(tmp_path, "a.toml", name="Пилот", conditions=two_conditions("быстро", "медленно"))
    second = Study(tmp_path, "b.toml", name="Основное", conditions=two_conditions("1.5 s", "15 s"))
    logs = [json.loads(Path(each.visit("01")["log"]).read_bytes()) for each in (first, second)]
    assert [log["design"] for log in logs] == ["Пилот", "Основное"]
    assert len({row["condition"] for row in first.results()["answers"]}) == 4
    files = api.export_bids(first.out, tmp_path / "bids")["files"]
    assert len({Path(file).name.split("_")[2] for file in files if "online" in file}) == 4


def test_a_resumed_run_is_one_run(tmp_path):
    study = Study(tmp_path)
    with pytest.raises(Killed):
        study.visit("01", progress=kill_at("Online run", 2))
    first, last = study.visit("01")["online"]
    assert api.score(first) == api.score(last) == api.score([first, last])
    assert api.score(last)["n_selections"] == 3
    assert list(api.score_frame(study.out).phase) == ["calibration", "online"]
    api.exclude(first, "The cap slipped.")
    found = study.results()
    assert found["rows"] == found["means"] == [] and found["answers"][0]["excluded"]
    api.exclude(last, "It did not.", restore=True)
    assert [row["n_selections"] for row in study.results()["rows"]] == [3]
    shutil.rmtree(first)
    assert api.score(last)["complete"] is False


def test_a_run_and_a_visit_can_be_repeated_and_count_once(tmp_path):
    study = Study(tmp_path, conditions=two_conditions())
    old = study.visit("01")
    assert "--visit" in psybci("repeat", old["calibration"][0], "--reason", "Noise.").stderr
    psybci_json("repeat", old["online"][0], "--reason", "Fire alarm.")
    assert study.states()[0] == "begun"
    new = study.visit("01")
    assert (new["calibration"], len(new["runs"])) == (old["calibration"], 4)
    found = study.results()
    assert sorted(row["condition"] for row in found["rows"]) == ["a", "b"]
    assert [row["excluded"] for row in found["answers"]] == ["Fire alarm.", "", ""]
    with pytest.raises(PsybciError, match="both cannot count"):
        api.exclude(old["online"][0], "It was fine.", restore=True)
    api.repeat(new["online"][0], "The wrong cap.", visit=True)
    again = study.visit("01")
    found = study.results()
    assert again["visit"] == 1 and {row["run"] for row in found["rows"]} == {*again["online"]}
    assert sum(not row["excluded"] for row in found["answers"]) == 2
    assert "The wrong cap." in Path(found["report"]).read_text(encoding="utf-8")


def test_a_withdrawn_person_leaves_every_output_and_can_be_erased(tmp_path, caplog):
    study = Study(tmp_path, participants=["ann", "bob"])
    study.visit("ann")
    visit = study.visit("bob")
    run, inside, outside = visit["online"][0], study.out / "bids", tmp_path / "shared"
    for export in (inside, outside):
        api.export_bids(study.out, export)
    earlier = study.results()
    with pytest.raises(PsybciError, match="has not withdrawn"):
        api.erase("bob", out=study.out, reason="A slip.", confirm="bob")
    api.participant("Bob", out=study.out, consent="withdrawn")
    assert not any(Path(each).exists() for each in (visit["report"], earlier["table"]))
    assert str(outside) in caplog.text
    for show in (api.score, api.report, api.replay, api.read_raw, api.inspect):
        with pytest.raises(PsybciError, match="has withdrawn"):
            show(run)
    with pytest.raises(PsybciError, match="has withdrawn"):
        api.exclude(run, "Why not.", restore=True)
    with pytest.raises(PsybciError, match="has withdrawn"):
        api.run("p300-rowcol", subject="ann", out=study.out, model=run, display="none")
    found, page = study.results(), Path(api.report(study.out)["report"])
    assert "bob" not in json.dumps(found) and "sub-bob" not in page.read_text(encoding="utf-8")
    assert {*api.score_frame(study.out).subject} == {"ann"}
    assert "bob" not in repr(DataStore(study.out, None).runs(simulated=True))

    assert "Nothing was deleted" in psybci("erase", "bob", "--out", study.out).stdout
    given = ("erase", "bob", "--out", study.out, "--reason", "They asked.", "--confirm")
    assert psybci(*given, "ann").returncode == 2 and Path(run).exists()
    assert sorted(psybci_json(*given, "bob")["copies"]) == [str(inside), str(outside)]
    assert not (study.out / "sub-bob").exists() and study.states() == ["done", "withdrawn"]
    assert "bob" not in json.dumps(study.results())
    with pytest.raises(PsybciError, match="has been erased"):
        api.participant("bob", out=study.out, consent="given")


def test_a_withdrawal_in_the_middle_of_a_visit_ends_it(tmp_path):
    study = Study(tmp_path)

    def withdraw(stage, done, total):
        if stage == "Calibration run":
            api.participant("1", out=study.out, consent="withdrawn")

    with pytest.raises(PsybciError, match="has withdrawn"):
        study.visit("01", progress=withdraw)
    assert len([*study.out.glob("*/*/manifest.json")]) == 1


def test_nothing_opens_until_a_recorded_unblinding(tmp_path):
    study = Study(tmp_path, blind=True, groups=BOTH)
    runs = [study.visit(subject)["online"][0] for subject in ("01", "02")]
    assert "p300" not in " ".join(runs)
    study.places()
    study.edit(blind=False)
    store = DataStore(study.out, None)
    assert "p300" not in repr([store.runs(simulated=True), study.plan(), study.visit("03")])
    for show in (
        study.results,
        store.write_study_report,
        lambda: store.report(store.runs(simulated=True)[0].run, print),
        lambda: api.export_bids(study.out, tmp_path / "bids"),
        lambda: api.score_frame(study.out),
        lambda: api.calibrate(runs[0], tmp_path / "model.json"),
        lambda: api.score(runs[0]),
    ):
        with pytest.raises(PsybciError, match="blinded"):
            show()
    given = ("unblind", study.design, "--out", study.out, "--reason", "A headache.")
    assert "--subject ID or --all" in psybci(*given).stderr
    assert [*psybci_json(*given, "--subject", "2")["groups"]] == ["02"]
    assert [row["subject"] for row in study.results()["rows"]] == ["02"]
    psybci_json(*given, "--all")
    found = study.results()
    page = Path(found["report"]).read_text(encoding="utf-8")
    assert len(found["rows"]) == 3 and "were shown" in page and "A headache." in page


@pytest.mark.live
@children_forked()
def test_a_rehearsal_and_a_real_visit_leave_each_other_alone(tmp_path):
    study = Study(tmp_path, conditions=two_conditions())
    study.visit("01")
    assert (study.states()[0], study.states(source="lsl")[0]) == ("done", "to do")
    with Amplifier(("Cz", "Pz"), 100) as amplifier, pytest.raises(Killed):
        real = {"source": f"lsl:{amplifier.name}", "accept_flicker": True}
        study.visit("01", progress=kill_at("Calibration run", 1), **real)
    before = files_in(study.out / "sub-01")
    assert "rehearsal" in Path(study.visit("01")["log"]).parts
    assert files_in(study.out / "sub-01") == before
    assert (study.states()[0], study.states(source="sim")[0]) == ("begun", "done")
    assert not any(api.score_frame(study.out).simulated)
    api.participant("2", out=study.out, consent="withdrawn")
    with pytest.raises(PsybciError, match="has withdrawn"):
        study.visit("02")


@pytest.mark.live
def test_a_second_visit_at_once_is_refused_and_a_killed_one_blocks_nothing(tmp_path):
    study = Study(tmp_path)
    slow = ("--set", "calibration.repetitions=100", "--set", "calibration.text=" + "ab" * 50)
    command = (*COMMAND, "visit", study.design, "--subject", "01", "--out", study.out, *slow)
    with subprocess.Popen([*command, "--display", "none"], stdout=subprocess.DEVNULL) as first:
        try:
            while not (runs := [*study.out.glob("*/*/recording.xdf")]):
                assert first.poll() is None
                time.sleep(0.02)
            with pytest.raises(PsybciError, match="running in another window"):
                study.visit("1")
        finally:
            first.kill()
    api.exclude(runs[0].parent, "It was too long.")
    with pytest.raises(Killed):
        study.visit("1", progress=kill_at("Calibration run", 1))


def test_two_plugins_with_one_name_are_refused_and_a_run_keeps_its_plugins_hash(tmp_path):
    examples = Path(__file__).parents[2] / "examples"
    for name in "ab":
        shutil.copytree(examples, tmp_path / name)
    plugin = tmp_path / "a" / "ridge.py"
    plugin.write_bytes(plugin.read_bytes() + b"# Another version.\n")
    conditions = "\n".join(f'[conditions.{n}]\nprotocol = "{n}/yes_no.toml"' for n in "ab")
    (tmp_path / "both.toml").write_text(f"participants = 2\n{conditions}")
    with pytest.raises(PsybciError, match="'ridge' is defined twice"):
        api.plan(tmp_path / "both.toml")
    given = {"out": tmp_path, "display": "none", "settings": ["questions=1"]}
    run = Path(api.run(tmp_path / "a" / "yes_no.toml", **given)["run"])
    hashes = json.loads((run / "manifest.json").read_bytes())["plugins"]
    assert hashes[str(plugin)] == hashlib.sha256(plugin.read_bytes()).hexdigest()


def test_a_condition_named_before_is_not_the_baseline(tmp_path):
    study = Study(tmp_path, conditions=two_conditions("before", "b"), top='before = ["comfort"]')
    for subject in "12":
        study.visit(subject)
    means = [row for row in study.results()["means"] if row["measure"] == "comfort.eyes"]
    assert {row["condition"] for row in means} == {"(before)", "before", "b"}
    assert all(1 <= row["ci95"][0] <= row["ci95"][1] <= 7 for row in means)
