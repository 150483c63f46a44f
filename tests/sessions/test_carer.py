"""`psybci talk`, as a carer starts it."""

import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
from forking import children_forked
from support import QUICK, SMALL, Amplifier, calibrated, plan_for, psybci, sets

from psybci.acquisition.streams.signal_quality import ChannelQuality, Quality
from psybci.calibration.model import StartCheck
from psybci.calibration.model_file import save_model
from psybci.core.options import RunOptions
from psybci.core.progress import silent
from psybci.errors import PsybciError
from psybci.paradigms.p300.model import ErpDiagnostics
from psybci.paradigms.typing.talking import day
from psybci.paradigms.typing.talking.process import keep_talking
from psybci.paradigms.typing.talking.talker import recall_talker, remember_talker
from psybci.sessions.equipment.monitoring import describe_electrodes
from psybci.sessions.questions import STOP
from psybci.storage.register.study import Register
from psybci.storage.run import Run

LIGHT = (*QUICK, "simulator.sfreq=100", "cue_s=0.1", "settle_s=0.1", "feedback_s=0.1")
NO_MODEL = "language.model="


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def test_it_remembers_the_rig_protocol_and_language_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bed.toml").write_text('source = "lsl:bedside"\n')
    first = RunOptions(subject="P01", out=tmp_path, rig="bed.toml", settings=["words.language=de"])
    remember_talker(recall_talker("cvep-talk", first), tmp_path, "P01", simulated=False)
    monkeypatch.chdir(tmp_path / "sub-P01")
    given = RunOptions(subject="p1", out=tmp_path, settings=["floor=0.2", "language.floor=0.3"])
    talker = recall_talker("", given)
    assert talker.settings == ("words.language=de", "language.floor=0.3")
    plan = day.TalkingDay(talker, given, silent, print).plan()
    assert (plan.protocol.name, plan.protocol.words.language) == ("cvep-talk", "de")
    assert str(plan.source) == "lsl:bedside" and plan.needs_confirmation

    remember_talker(talker.model_copy(update={"source": "sim"}), tmp_path, "P01", simulated=True)
    assert recall_talker("", given).source == ""


def test_practice_types_into_no_program_and_a_rig_without_a_source_keeps_the_old(tmp_path):
    given = RunOptions(subject="P01", out=tmp_path)
    first = replace(given, source="lsl:bed", settings=["talk.send_to=keyboard"])
    remember_talker(recall_talker("", first), tmp_path, "P01", simulated=False)
    assert recall_talker("", replace(given, source="sim")).settings == ("talk.send_to=nowhere",)
    (rig := tmp_path / "screen.toml").write_text("[screen]\nmonitor = 1\n")
    assert recall_talker("", replace(given, rig=rig)).source == "lsl:bed"


def test_a_slip_in_the_id_starts_nobody_new(tmp_path, monkeypatch):
    (tmp_path / "sub-anna").mkdir()
    done = psybci("talk", "ana", "--out", tmp_path, "--display", "none")
    assert done.returncode == 2 and "Did you mean 'anna'?" in done.stderr
    done = psybci("talk", "ben", "--protocol", "p300-fast", "--out", tmp_path, "--source", "sim")
    assert done.returncode == 2 and "cannot sleep and wake" in done.stderr
    done = psybci("talk", "anna", "--out", tmp_path, "--display", "none")
    assert done.returncode == 2 and "No amplifier is set up for anna" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["sub-anna"]
    # Trying the keyboard would press F9 for the talk that is running. Here it would be refused.
    monkeypatch.setenv("XDG_SESSION_TYPE", "wayland")
    with Register(tmp_path).visiting("anna"):
        again = ("--display", "none", "--source", "sim", *sets("talk.send_to=keyboard"))
        done = psybci("talk", "anna", "--out", tmp_path, *again)
    assert done.returncode == 2 and "is running in another window" in done.stderr


def test_a_text_that_cannot_be_read_is_named_before_the_calibration_and_kept(tmp_path):
    (folder := tmp_path / "sub-P01" / "simulated").mkdir(parents=True)
    (folder / "unfinished-text.txt").write_bytes("José".encode("cp1252"))
    done = psybci("talk", "P01", "--out", tmp_path, "--display", "none", "--source", "sim")
    assert done.returncode == 2 and "unfinished-text.txt is not UTF-8" in done.stderr
    assert [path.read_bytes() for path in tmp_path.rglob("*.*")] == [b"Jos\xe9"]


def test_the_head_shows_where_a_faulty_electrode_is():
    states = {"Fz": "good", "C3": "flat", "C4": "good", "PO8": "noisy", "Oz": "good"}
    quality = Quality([ChannelQuality(*each, 1, 1) for each in states.items()], 250, 250, 0)
    lines = describe_electrodes(quality).splitlines()
    at = {
        name: next((n, line.index(name)) for n, line in enumerate(lines) if name in line)
        for name in ("Fz", "[C3]", "C4", "[PO8]")
    }
    assert at["Fz"][0] < at["[C3]"][0] == at["C4"][0] < at["[PO8]"][0]
    assert at["[C3]"][1] < at["Fz"][1] < at["[PO8]"][1]
    assert lines[-2:] == quality.faults() and "C3: flat; check its lead." in lines


@pytest.mark.slow
@children_forked()
def test_it_calibrates_then_rechecks_and_says_when_talking_will_not_work(tmp_path):
    def talk(*options):
        given = ("--out", tmp_path, "--display", "none", "--json", *options)
        done = psybci("talk", "P01", *given)
        return done, json.loads(done.stdout)

    first = ("--language", "es", "--source", "sim:strong", *sets(*LIGHT, NO_MODEL))
    done, found = talk(*first, "--text", "el menú.", "--seed", 1)
    assert "A full calibration" in done.stderr and found["verdict"] == "Talking should work today."
    done, found = talk("--text", "pingüino.", "--seed", 2)
    assert "A short check" in done.stderr and "A full calibration" not in done.stderr
    known = tmp_path / "sub-P01" / "simulated" / "my-sentences.txt"
    assert known.read_text(encoding="utf-8") == "El menú.\nPingüino.\n"

    done, found = talk("--source", "sim:none", "--seed", 4, *sets("calibration.text=abcdef"))
    assert "does not fit today" in done.stderr and len(found["calibration"]) == 2
    assert (done.returncode, found["online"]) == (1, [])
    assert found["verdict"] == "Talking is unlikely to work today."


@pytest.mark.parametrize(("was_weak", "grade"), [(False, "works"), (True, "weak")])
def test_a_check_with_too_few_trials_is_graded_by_the_model_that_it_tops_up(was_weak, grade):
    start = StartCheck(
        measure="auc", value=0.7, expected=0.7, weight=1, outcome="top up", was_weak=was_weak
    )
    found = ErpDiagnostics(classes=("a", "b"), above_chance=False, simulated=True, start=start)
    assert found.grade == grade and ("collect more" in found.verdict()) == was_weak


@pytest.mark.slow
@children_forked()
def test_a_language_model_that_cannot_be_loaded_leaves_the_word_list(tmp_path, caplog):
    (broken := tmp_path / "model").mkdir()
    options = RunOptions(out=tmp_path, display="none", no_calibration=True, seed=1, text="hi")
    settings = [*QUICK, f"language.model={broken}"]
    options = replace(options, source="sim:strong", settings=settings)
    (folder,) = keep_talking("cvep-talk", options, print)
    assert Run(folder).complete and "The word list predicts today." in caplog.text


@pytest.mark.slow
@children_forked()
def test_a_fault_that_stays_is_tried_three_times_and_then_named(tmp_path, caplog):
    options = RunOptions(out=tmp_path, display="none", model=tmp_path / "gone.json")
    with pytest.raises(PsybciError, match=r"Talking cannot go on.*gone\.json"):
        keep_talking("p300-talk", replace(options, settings=[NO_MODEL]), print)
    assert caplog.text.count("Talking starts again") == 2


@pytest.mark.live
def test_the_carer_is_shown_the_electrode_until_it_is_mended(tmp_path):
    told, asked = [], []

    def ask(question, answers):
        asked.append(question)
        return answers[0] if len(asked) < 2 else STOP

    sizes = [10, 10, 10, 0, 10, 10, 500, 10]
    with Amplifier(size=sizes) as amplifier:
        given = RunOptions(
            subject="P01", source=f"lsl:{amplifier.name}", out=tmp_path, display="none"
        )
        today = day.TalkingDay(recall_talker("", given), given, silent, told.append, ask)
        today.conduct(today.plan())
    heads = [text for text in told if "From above" in text]
    assert len(heads) == 2 and all("[Pz]" in head and "[Oz]" in head for head in heads)
    assert heads[0].count("[") == 2 and not today.calibration


@pytest.mark.live
def test_talking_goes_on_after_a_crash_with_the_text_whole(tmp_path, caplog, screen):
    settings, text = (*LIGHT, NO_MODEL, SMALL, "learns=false"), "q j"
    plan = calibrated(plan_for(tmp_path, *settings, protocol="p300-talk"))
    save_model(plan.model, model := tmp_path / "model.json")
    options = RunOptions(
        subject="s1", source="sim:strong", out=tmp_path, display="paced", text=text, seed=1
    )
    with ThreadPoolExecutor(1) as pool:
        options = replace(options, model=model, settings=settings)
        talking = pool.submit(keep_talking, "p300-talk", options, print)
        wait_until(lambda: any(f.read_text().strip() for f in tmp_path.glob("sub-*/*/text.txt")))
        children = psutil.Process().children()
        max(children, key=lambda child: len(child.children())).kill()
        first, second = map(Run, talking.result())
    assert "Talking starts again" in caplog.text and not first.complete
    before = first.named("feedback")[-1].data["n_correct"]
    assert 0 < before == second.task_data["n_correct_before"] < len(text)
    assert second.named("feedback")[-1].data["typed"] == text.upper()


@pytest.mark.skipif(sys.platform == "win32", reason="A test cannot send Ctrl-C there.")
@pytest.mark.live
def test_a_full_run_a_crash_and_a_lost_stream_end_nothing_but_ctrl_c_does(tmp_path):
    (tmp_path / "sub-s1").mkdir()
    (draft := tmp_path / "sub-s1" / "unfinished-text.txt").write_text("At 9:30 ")
    script = """
import logging, signal, sys
from psybci.core.options import RunOptions
from psybci.paradigms.typing.talking.process import keep_talking
logging.basicConfig()
# Tests that are started in the background pass on that Ctrl-C is ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
out, source, *settings = sys.argv[1:]
given = {"out": out, "display": "none", "no_calibration": True, "accept_flicker": True}
options = RunOptions(subject="s1", source=source, settings=settings, **given)
print(len(keep_talking("cvep-talk", options, repr)))
"""
    settings = (*QUICK, NO_MODEL, "max_timeouts=1", "flicker_s=1", "window=0,1", "patience_s=3")

    def count_runs():
        recordings = tmp_path.glob("sub-s1/*_online*/recording.xdf")
        return sum(b"run_start" in path.read_bytes() for path in recordings)

    with Amplifier() as amplifier:
        command = [sys.executable, "-c", script, tmp_path, f"lsl:{amplifier.name}", *settings]
        talking = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        wait_until(lambda: count_runs() >= 2)
        max(psutil.Process(talking.pid).children(), key=lambda child: len(child.children())).kill()
    with talking:
        time.sleep(3)
        with Amplifier(name=amplifier.name):
            n_before = count_runs()
            wait_until(lambda: count_runs() > n_before)
            talking.send_signal(signal.SIGINT)
            printed, errors = talking.communicate()
    assert talking.returncode == 0 and int(printed) >= 3 and "starts again" in errors, errors
    second = Run(max(tmp_path.glob("sub-s1/*_online*/")))
    assert second.manifest.protocol.talk["starts_asleep"] and not second.named("feedback")
    assert draft.read_text() == "At 9:30 "
