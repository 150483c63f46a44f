"""Practice obeys the real study's refusals, and changes nothing of it."""

import contextlib
import json
import subprocess
from pathlib import Path

import pylsl
import pytest
from forking import children_forked
from small_study import GROUPS, Killed, Study, kill_at
from support import COMMAND, Amplifier

from psybci import api
from psybci.api.operating.store import DataStore, RegisterAction
from psybci.console.state import ConsoleState, NewNote
from psybci.core.options import RunOptions
from psybci.errors import PsybciError
from psybci.sessions.running import perform_run
from psybci.sessions.session import Session
from psybci.storage.register.study import Register, find_practice
from psybci.studies.design import load_design
from psybci.studies.visit import Visit

BRIEF = {
    "simulator.ch_names": ["Cz", "Pz"],
    "sfreq": 100,
    "refresh_hz": 30,
    "calibration.text": "ab",
    "calibration.repetitions": 2,
}


def real_files(out):
    files = (path for path in out.rglob("*") if path.is_file() and ".locks" not in path.parts)
    return {p: p.read_bytes() for p in files if p.relative_to(out).parts[0] != "rehearsal"}


def simulate(out, subject="01"):
    given = {"subject": subject, "out": out, "display": "none", "settings": BRIEF}
    return Path(api.run("p300-rowcol", **given)["run"])


def store_real_run(out):
    """A run whose manifest says that its EEG is a person's."""
    manifest = simulate(out) / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"simulated": False}))
    return manifest.parent


@pytest.mark.parametrize(
    "make_real",
    [lambda out: api.participant("01", out=out, consent="given"), store_real_run],
    ids=["a record", "a run"],
)
def test_practice_goes_beside_whatever_is_real(tmp_path, make_real):
    study = Study(tmp_path, blind=True, groups="\n".join(GROUPS))
    make_real(study.out)
    before = real_files(study.out)
    runs = [Path(study.visit("01")["online"][0]), simulate(study.out)]
    api.replace(study.design, "02", "12", "Practice.", out=study.out)
    api.unblind(study.design, "Practice.", out=study.out)
    assert {run.parent for run in runs} == {study.out / "rehearsal" / "sub-01"}
    assert real_files(study.out) == before
    assert study.states(source="sim")[:2] == ["done", "replaced"]
    assert study.states() == ["to do"] * 4 and study.plan()["blind"]
    api.participant("03", out=study.out, screening="failed")
    with pytest.raises(PsybciError, match="failed the screening"):
        simulate(study.out, "3")


def test_a_folder_of_simulated_people_keeps_its_runs_and_their_records(tmp_path):
    simulate(tmp_path)
    api.participant("01", out=tmp_path, age=30)
    api.participant("02", out=tmp_path, age=31)
    assert simulate(tmp_path, "02").parent == tmp_path / "sub-02"
    named = tmp_path / "other" / "rehearsal"
    api.participant("01", out=named, age=30)
    assert find_practice(Register(named)).root == named


@pytest.mark.parametrize("before", ["nothing", "a real run", "a rehearsal by command"])
def test_no_practice_in_the_console_reaches_a_real_person(tmp_path, before):
    study = Study(tmp_path)
    if before == "a real run":
        store_real_run(study.out)
    elif before == "a rehearsal by command":
        study.visit("02")
    files = real_files(study.out)
    state = ConsoleState(study.out, None)
    store = state.store
    state.note(NewNote(text="Practice.", subject="01", simulated=True))
    store.participant("01", True, {"screening": "failed", "consent": "withdrawn"})
    erase = RegisterAction(action="erase", simulated=True, subject="01", confirm="1", reason="Try.")
    assert store.change_register(erase).startswith("Participant 01 is erased")
    assert real_files(study.out) == files
    states = [
        store.study(str(study.design), each)["schedule"][0]["state"] for each in (True, False)
    ]
    assert states == ["withdrawn", "to do"]
    with pytest.raises(PsybciError, match="has withdrawn"):
        study.visit("01")


def test_a_rehearsal_excludes_and_repeats_no_real_run(tmp_path):
    run = store_real_run(tmp_path).relative_to(tmp_path).as_posix()
    store, before = DataStore(tmp_path, None), real_files(tmp_path)
    with pytest.raises(PsybciError, match="of the real study"):
        store.rule_on_run(run, simulated=True, restore=False, reason="Try.")
    with pytest.raises(PsybciError, match="of the real study"):
        store.change_register(RegisterAction(action="repeat", simulated=True, run=run, reason="x"))
    assert real_files(tmp_path) == before
    assert store.rule_on_run(run, False, False, "Noise.").endswith("is excluded.")


@contextlib.contextmanager
def simulator_on_lsl():
    command = [*COMMAND, "stream", "--source", "sim"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            assert pylsl.resolve_byprop("name", "psybci-sim", timeout=60)
            yield
        finally:
            process.kill()


@pytest.mark.live
@children_forked()
def test_the_simulator_over_lsl_is_practice_even_if_it_comes_late(tmp_path):
    study = Study(tmp_path)
    api.participant("01", out=study.out, consent="given")
    before = real_files(study.out)
    given = {"source": "lsl:psybci-sim", "accept_flicker": True, "display": "none"}
    options = RunOptions(subject="01", out=study.out, **given)
    early = Visit(load_design(study.design), options)
    with simulator_on_lsl():
        with pytest.raises(PsybciError, match="is simulated, and this was begun as real"):
            early.conduct(Session(lambda *_: None, print))
        with pytest.raises(Killed):
            study.visit("01", progress=kill_at("Calibration run", 0), **given)
    assert real_files(study.out) == before
    assert (study.states(source="lsl")[0], study.states(source="sim")[0]) == ("to do", "begun")


@pytest.mark.live
@pytest.mark.parametrize("kind", ["brainflow", "file"])
@children_forked()
def test_a_synthetic_board_and_a_simulated_export_are_practice(tmp_path, calibration_run, kind):
    study, name = Study(tmp_path), "Synthetic"
    if kind == "file":
        name = api.import_recording(calibration_run.folder, tmp_path / "fif")["recording"]
    api.participant("01", out=study.out, consent="given")
    before = real_files(study.out)
    with pytest.raises(Killed):
        given = {"source": f"{kind}:{name}", "accept_flicker": True}
        study.visit("01", progress=kill_at("Calibration run", 0), **given)
    assert real_files(study.out) == before
    assert (study.states(source="lsl")[0], study.states(source="sim")[0]) == ("to do", "begun")


@pytest.mark.live
@children_forked()
def test_a_rehearsal_takes_no_real_eeg(tmp_path):
    study = Study(tmp_path)
    with Amplifier(("Cz", "Pz"), 100) as amplifier:
        given = {"source": f"lsl:{amplifier.name}", "accept_flicker": True, "display": "none"}
        options = RunOptions(subject="01", out=study.out, **given)
        visit = Visit(load_design(study.design), options, simulated=True)
        with pytest.raises(PsybciError, match="was begun as a rehearsal"):
            visit.conduct(Session(lambda *_: None, print))
        # The stream can also change between two runs.
        with pytest.raises(PsybciError, match="was begun as a rehearsal"):
            perform_run(visit.plans[-1])
    assert not [*study.out.glob("sub-*")]
