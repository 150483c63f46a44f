"""Crashes and full disks."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest
from small_study import Killed, Study, kill_at
from support import QUICK, charts_drawn, plan_for, psybci, psybci_json, psybci_process, session

from psybci import api
from psybci.calibration.model_file import load_model
from psybci.errors import PsybciError
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.running import perform_run
from psybci.sessions.session import Session
from psybci.storage.run import Run


class Interrupting(RemoteOperator):
    """Presses Esc half a second after the run's `count`-th marker of a kind."""

    def __init__(self, name, count):
        self._name, self._left, self._frames = name, count, 15

    def observe(self, tick, markers):
        self._left -= sum(marker.name == self._name for marker in markers)
        self._frames -= self._left <= 0

    def commands(self):
        return [("key", "escape")] * (self._frames <= 0)


pytestmark = pytest.mark.slow


def crash(folder):
    """Leave what `kill -9` would: no tables, no ending, and a chunk cut short."""
    for table in folder.glob("*.tsv"):
        table.unlink()
    content = (folder / "recording.xdf").read_bytes()
    (folder / "recording.xdf").write_bytes(content[: content.rindex(b'"run_end"')])


@pytest.mark.parametrize(
    ("protocol", "overrides", "name", "n_selections"),
    [
        ("p300-rowcol", ("calibration.text=quick", "online.text=hello"), "feedback", 5),
        ("graz2000", ("calibration.trials=6", "online.trials=7"), "feedback", 7),
        pytest.param(
            "gait-switch",
            ("calibration.trials=4", "thresholds_s=80", "stations=4"),
            "station",
            4,
            marks=pytest.mark.replication,
        ),
    ],
)
def test_a_visit_resumes_from_its_last_finished_selection(
    protocol, overrides, name, n_selections, tmp_path
):
    plan = plan_for(tmp_path, *QUICK, *overrides, protocol=protocol)
    first, second = (
        Session(lambda *_: None, print, remote=Interrupting(*at))
        for at in (("trial_end", 3), (name, 2))
    )
    first.conduct(plan)
    assert not first.model and first.calibration[0].manifest.ending == "stopped"
    second.conduct(plan, resume=True)
    assert second.score.complete is False
    result = session(tmp_path, protocol, source="sim:strong", more=("--resume", "--subject", "s1"))
    score, n_cued = result["score"], first.calibration[0].task_data["n_planned"]
    assert (
        sum(len(Run(Path(folder)).named("trial_end")) for folder in result["calibration"]) == n_cued
    )
    assert (
        len(result["online"]) == 2 and score["complete"] and score["n_selections"] == n_selections
    )
    if protocol == "p300-rowcol":
        assert score["typed"] == "HELLO" and score["n_correct_chars"] == 5


def test_collecting_more_pools_the_runs_and_stopping_keeps_the_model(tmp_path):
    answers = iter(["collect more", "stop"])
    visit = Session(lambda *_: None, print, lambda question, offered: next(answers))
    visit.conduct(plan_for(tmp_path, *QUICK, "calibration.text=ab", "calibration.repetitions=4"))
    assert len(visit.calibration) == 2 and not visit.online and visit.report.exists()
    assert load_model(visit.model).diagnostics.n_selections == 4


def test_a_crashed_run_scores_and_calibrates(tmp_path, monkeypatch):
    # In virtual time, a fast computer would write the whole run as its last chunk.
    monkeypatch.setattr("psybci.acquisition.lsl.xdf.SYNC_S", 0.005)
    plan = plan_for(tmp_path / "runs", "calibration.text=QUICKLY", "calibration.repetitions=10")
    crash(folder := perform_run(plan).folder)
    assert psybci_json("score", folder)["frames"] > 0
    assert psybci_json("calibrate", folder, "-o", tmp_path / "m")["above_chance"]
    assert "no visit" in psybci("session", "p300-rowcol", "--resume", "--out", tmp_path).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_stops_cleanly(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))

    done = psybci_process(
        "run", "p300-rowcol", "--display", "none", "--out", tmp_path, preexec_fn=limit
    )
    assert (
        done.returncode == 2
        and "Free some disk space" in done.stderr
        and "Traceback" not in done.stderr
    )
    run = Run(*tmp_path.glob("*/*"))
    assert not run.complete and run.named("flash") and run.manifest.ending.startswith("fault")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_calibration_whose_eeg_was_not_stored_is_done_again(tmp_path, monkeypatch):
    import resource

    study, before = Study(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    # The whole run is one chunk, in which the markers come first.
    monkeypatch.setattr("psybci.acquisition.lsl.xdf.SYNC_S", 1000)
    given = {"settings": ["simulator.sfreq=1000"]}
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
    try:
        with pytest.raises(PsybciError, match="Free some disk space"):
            study.visit("01", **given)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    run = Run(*study.out.glob("sub-01/*_calibration"))
    assert run.named("run_end")[0].data["complete"] and not run.complete
    assert study.visit("01", **given)["complete"]


@pytest.mark.parametrize("file", ["recording.xdf", "manifest.json"])
def test_a_damaged_run_is_named_when_its_visit_goes_on(file, tmp_path, caplog):
    study = Study(tmp_path)
    with pytest.raises(Killed):
        study.visit("01", progress=kill_at("Online run", 2))
    (online,) = study.out.rglob("*_online")
    (online / file).write_bytes(b"damaged")
    study.visit("01")
    assert any("Left out" in line and online.name in line for line in caplog.messages)


@charts_drawn()
def test_a_report_says_why_it_has_no_model_and_a_paper_why_it_lacks_the_run(tmp_path):
    study = Study(tmp_path)
    study.visit("01")
    plan = plan_for(study.out, *QUICK, "calibration.text=A", "calibration.repetitions=1")
    run = perform_run(replace(plan, subject="02"))
    page = Path(api.report(run.folder)["report"]).read_text(encoding="utf-8")
    assert "No model could be trained" in page
    found = api.paper(study.out, tmp_path / "paper")
    assert any("not of the design small: 1" in warning for warning in found["warnings"])
