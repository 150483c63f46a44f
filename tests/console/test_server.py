"""The server checks whose each request is, and tells what the register holds."""

import contextlib
import json
import time
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import pytest
from console.browsing import console
from forking import children_forked
from small_study import GROUPS, Killed, Study, kill_at, strong_is_a_person, two_conditions

from psybci import api
from psybci.analysis.summaries import summarise_score
from psybci.api.results import compute_score
from psybci.console.state import ConsoleState
from psybci.storage.register.runs import RunRecord
from psybci.storage.register.study import Register

pytestmark = pytest.mark.slow
DESIGN = "design.toml"


class Reply(NamedTuple):
    status: int
    content: bytes

    @property
    def text(self):
        return self.content.decode()


class Server:
    """The console's routes, for the real study unless a request says otherwise."""

    def __init__(self, address):
        self._port, self._token = urlsplit(address).port, address.rpartition("=")[2]

    def _ask(self, path, body=None):
        with contextlib.closing(HTTPConnection("127.0.0.1", self._port, timeout=120)) as line:
            headers = {"x-token": self._token, "content-type": "application/json"}
            line.request("POST" if body else "GET", path, body and json.dumps(body), headers)
            answer = line.getresponse()
            return Reply(answer.status, answer.read())

    def fetch(self, path, **query):
        return self._ask(f"{path}?{urlencode({'simulated': False} | query)}")

    def get(self, name, **query):
        reply = self.fetch(f"/api/{name}", **query)
        assert reply.status == 200, reply.text
        return json.loads(reply.text)

    def post(self, name, /, **body):
        """Return the refusal, if there is one."""
        reply = self._ask(f"/api/{name}", {"simulated": False} | body)
        return "" if reply.status == 200 else json.loads(reply.text)["error"]

    def notes(self, subject):
        return self.get("person", subject=subject)["notes"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with strong_is_a_person():
        yield Study(tmp_path, conditions=two_conditions("rows", "faces"), visits=2)


@pytest.fixture
def server(study):
    with console(study.out.parent) as address:
        yield Server(address)


def interrupt(study, subject, **more):
    with pytest.raises(Killed):
        study.visit(subject, progress=kill_at("Calibration run", 1), **more)


def all_text(folder):
    return "".join(path.read_text(encoding="utf-8") for path in folder.rglob("register-*.jsonl"))


def test_a_note_is_moved_on_record_and_erased_with_the_one_who_got_it(study, server):
    run = Path(study.visit("01")["online"][0])
    RunRecord(run).add_remark("note", "She wore glasses.")
    assert not server.post("note", subject="1", text="He was late.")
    glasses, late = server.notes("01")
    assert "has no such note" in server.post("move", subject="02", note=late["id"], to="03")
    assert "no such note" in server.post(
        "move", simulated=True, subject="1", note=late["id"], to="3"
    )
    (report := run.with_name("stored.html")).write_text("She wore glasses.")
    assert "no participant o3" in server.post("move", subject="01", note=late["id"], to="o3")
    assert not server.post("move", subject="001", note=glasses["id"], to="2")
    assert not report.exists()
    assert not server.post("move", subject="02", note=server.notes("02")[0]["id"], to="3")
    assert [[n["text"] for n in server.notes(each)] for each in ("1", "2", "03")] == [
        ["He was late."],
        [],
        ["She wore glasses."],
    ]
    told = [(row["subject"], row["what"]) for row in server.get("history")]
    assert {("01", "a note was moved to 02"), ("02", "a note was moved to 03")} <= {*told}
    assert "glasses" not in server.fetch("/report", run=run.relative_to(study.out).as_posix()).text

    api.participant("03", out=study.out, consent="withdrawn")
    assert "has withdrawn" in server.post("move", subject="01", note=late["id"], to="3")
    assert "has withdrawn" in server.post("note", subject="3", text="Lost.")
    assert "glasses" not in str(api.exclude(run, "Noise."))
    assert not server.notes("03") and "glasses" not in json.dumps(server.get("history"))
    assert not server.post("register", action="erase", subject="03", confirm="3", reason="Asked.")
    assert "glasses" not in all_text(study.out) and len(server.notes("01")) == 1


def test_resume_is_only_for_the_person_and_the_study_that_began_the_visit(study, server):
    interrupt(study, "02")
    (found,) = server.get("overview")["unfinished"]
    assert server.get("overview", simulated=True)["unfinished"] == []
    form = found["form"] | {"source": "lsl:none"}
    for wrong in ({"subject": "03"}, {"simulated": True}):
        assert "no such unfinished visit" in server.post("start", **form | wrong)
    closing = {"visit": form["resumes"], "reason": "Tired."}
    assert "no such unfinished visit" in server.post("close", subject="03", **closing)
    assert server.get("state")["step"] == "idle"


def test_a_closed_visit_is_left_and_its_calibration_is_made_up_for(study, server):
    study.edit(top="carry_model = true")
    interrupt(study, "02")
    (found,) = server.get("overview")["unfinished"]
    closing = {"subject": "2", "visit": found["form"]["resumes"], "reason": "Tired."}
    assert not server.post("close", **closing)
    assert study.states()[2:4] == ["closed", "to do"] and study.plan()["next"]["subject"] == "01"
    assert "is closed" in server.post("start", **found["form"] | {"source": "lsl:none"})
    assert not server.post("close", **closing, undone=True)
    assert study.states()[2] == "begun"
    assert not server.post("close", **closing)
    done = study.visit("02")
    assert (done["visit"], done["complete"], len(done["calibration"])) == (2, True, 1)
    assert "visit 1 was closed unfinished" in [row["what"] for row in server.get("history")]


@pytest.mark.parametrize(("simulated", "source"), [(False, "sim:strong"), (True, "sim")])
def test_a_visit_without_a_design_can_be_closed(study, server, simulated, source):
    given = {"subject": "07", "out": study.out, "display": "none", "source": source}
    with pytest.raises(Killed):
        api.session("p300-rowcol", progress=kill_at("Calibration run", 1), **given)
    (found,) = server.get("overview", simulated=simulated)["unfinished"]
    closing = {"subject": "7", "visit": found["form"]["resumes"], "reason": "Tired."}
    assert not server.post("close", simulated=simulated, **closing)
    (found,) = server.get("overview", simulated=simulated)["unfinished"]
    assert found["closed"] == "Tired."


def test_answers_come_from_the_register_with_their_condition(study, server):
    done, practice = study.visit("01", source="sim"), {"simulated": True, "design": DESIGN}
    answers = server.get("person", subject="1", **practice)["answers"]
    stored = [(each["condition"], str(each["answer"])) for each in done["answers"]]
    assert [(each["condition"], each["text"]) for each in answers] == stored
    assert {each["condition"] for each in answers} == {"rows", "faces"}
    change = {key: answers[1][key] for key in ("visit", "step", "question")} | practice
    study.visit("02", source="sim")
    assert "no such answer" in server.post(
        "correct", subject="1", text="1", **change | {"simulated": False}
    )
    assert "no such answer" in server.post("correct", subject="02", text="1", **change)
    before = all_text(study.out)
    assert not server.post("correct", subject="01", text=answers[1]["text"], **change)
    assert all_text(study.out) == before
    assert not server.post("correct", subject="01", text="", **change)
    (log,) = Register(study.out).person("01").logs
    assert [each.answer for each in log.responses] == [done["answers"][0]["answer"], None]


def test_a_blind_study_shows_no_condition_answer_or_file(study, server):
    study.edit(blind=True, groups="\n".join(GROUPS))
    run = Path(study.visit("01")["online"][0]).relative_to(study.out).as_posix()
    answers = server.get("person", subject="01", design=DESIGN)["answers"]
    assert [(each["condition"], each["text"]) for each in answers] == [("", None)] * 2
    assert server.get("overview")["files"] == []
    assert "is blinded" in server.fetch("/file", run=run, name="manifest.json").text
    assert not any(word in json.dumps(server.get("history")) for word in ("rows", "tinted", "p300"))


def test_each_mode_takes_only_its_own_eeg_and_lists_only_its_own_runs(study, server):
    study.visit("01")
    study.visit("02", source="sim")
    for simulated, subject in ((False, "01"), (True, "02")):
        assert {r["subject"] for r in server.get("overview", simulated=simulated)["runs"]} == {
            subject
        }
    start = {"subject": "03", "design": DESIGN, "display": "none"}
    for source in ("sim", "brainflow:synthetic"):
        assert "the real study does not take" in server.post("start", source=source, **start)
    refusal = server.post("start", simulated=True, source="brainflow:cyton", **start)
    assert "practice does not take" in refusal
    run = server.get("overview")["runs"][0]
    assert "of the real study" in server.post("exclude", simulated=True, run=run["run"], reason="x")
    assert not server.post("exclude", run=run["run"], reason="Noise.")
    assert "Noise." in server.get("overview")["runs"][0]["excluded"]
    model = run["model"]
    single = {"protocol": "p300-rowcol", "source": "lsl:none", "model": model}
    assert "not one of participant 02's runs" in server.post("start", subject="02", **single)


@children_forked()
def test_a_refused_start_leaves_the_state_and_one_that_is_taken_never_shows_as_failed(server):
    start = {"subject": "01", "simulated": True, "source": "sim", "display": "none"}
    single = {"protocol": "p300-rowcol", "text": "old", "settings": ["online.text=new"]}
    assert "both give a text" in server.post("start", **start, **single)
    assert server.get("state")["step"] == "idle"
    assert not server.post("start", **start, design=DESIGN)
    steps, deadline = [], time.monotonic() + 120
    while "deciding" not in steps and time.monotonic() < deadline:
        steps.append((state := server.get("state"))["step"])
        time.sleep(0.02)
    assert {"deciding"} <= {*steps} <= {"working", "running", "deciding"}
    assert state["status"]["condition"] == server.get("verdict")["condition"] == "rows"
    assert "earlier visit" in server.post("command", kind="stop", visit="another")


def test_a_broken_rig_file_hides_nothing(study, server):
    study.visit("01")
    interrupt(study, "02")
    Path("psybci-rig.toml").write_text("[screen]\nmonitr = 1")
    overview = server.get("overview")
    assert len(overview["runs"]) == 4 and len(overview["unfinished"]) == 1
    assert "monitr" in server.get("choices")["rig_mistake"]


def test_a_saved_protocol_is_offered(server):
    before = server.get("state")["revision"]
    assert not server.post("protocol", protocol="p300-rowcol", settings="flash_s=0.2", name="slow")
    assert server.get("choices")["protocols"][0]["name"] == "slow.toml"
    assert server.get("state")["revision"] != before


def test_every_file_of_a_paper_has_a_link_until_someone_in_it_withdraws(study, server):
    for subject in ("01", "02"):
        study.visit(subject)
    assert server.fetch("/study", design=DESIGN, paper=True).status == 200
    written = {p.relative_to(study.out).as_posix() for p in study.out.glob("reports/**/*.*")}
    listed = {*server.get("overview")["files"]}
    assert {"methods.md", "main_figure.py"} <= {Path(name).name for name in written}
    assert written | {"sub-01/small_visit-1.html"} <= listed
    for name in written:
        assert server.fetch("/file", name=name).content == (study.out / name).read_bytes()
    assert server.fetch("/file", name=f"../{DESIGN}").status == 400
    (methods,) = study.out.glob("reports/**/methods.md")
    methods.write_text("Edited, and so it is kept.")
    api.participant("02", out=study.out, consent="withdrawn")
    assert methods.exists() and written.isdisjoint(server.get("overview")["files"])


def test_a_resampled_person_is_not_called_simulated(calibration_run, tmp_path):
    given = {"display": "none", "no_calibration": True, "text": "a", "out": tmp_path}
    api.run("p300-rowcol", source=f"like:{calibration_run.folder}", **given)
    (run,) = ConsoleState(tmp_path, None).store.runs(simulated=True)
    assert run.stand_in == "resampled"
    score = compute_score([tmp_path / run.run], None, False)
    assert summarise_score(score, run.stand_in).startswith("RESAMPLED participant")
    assert "RESAMPLED" in summarise_score(score)
