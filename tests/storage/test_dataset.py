"""What a data set lists, and what it leaves out: of other programs' files, and of runs."""

import contextlib
import json
import shutil
import sys
import time
from pathlib import Path

import mne
import numpy as np
import pytest
from eeg_files import xdf
from small_study import Killed, Study, kill_at
from support import RELEASED, psybci, read_tsv

from psybci import api
from psybci.api.operating.store import DataStore
from psybci.errors import PsybciError
from psybci.storage.dataset import Dataset

SITES = ["Fz", "Cz", "Pz", "Oz"]
ONSETS = 1 + np.arange(60) / 2
LABELS = ["target", "nontarget", "nontarget"] * 20


def oddball(seed, sign=1):
    """(n_channels, n_times) in microvolts at 100 Hz, with a wave after each target."""
    data = np.random.default_rng(seed).normal(0, 5, (len(SITES), 3300))
    for onset in ONSETS[::3]:
        data[:, int(100 * onset) + 25 :][:, :20] += sign * 15 * np.hanning(20)
    return data


def save(path, seed, sign=1):
    path.parent.mkdir(parents=True, exist_ok=True)
    data = oddball(seed, sign)
    if path.suffix == ".xdf":
        eeg = "amp", "EEG", 100, SITES, np.arange(data.shape[1]) / 100, data.T
        return xdf(path, eeg, ("marks", "Markers", 0, ["m"], ONSETS, [[n] for n in LABELS]))
    raw = mne.io.RawArray(data * 1e-6, mne.create_info(SITES, 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(ONSETS, 0, LABELS))
    if path.suffix == ".fif":
        raw.save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw, verbose="error")
    return path


def reasons(dataset):
    return sorted(each["reason"] for each in dataset.left_out.to_json())


def test_files_of_any_format_are_listed_with_their_person_visit_and_task(tmp_path):
    save(tmp_path / "sub-P01/ses-S2/eeg/sub-P01_ses-S2_task-Odd_run-001_eeg.xdf", 1)
    save(tmp_path / "sub-p1_task-odd.vhdr", 2)
    save(tmp_path / "sub-02/ses-pre/monday.edf", 3)
    save(tmp_path / "derivatives/sub-02_task-odd_eeg.fif", 4)
    (tmp_path / "._sub-02_task-odd_eeg.edf").write_bytes(bytes(4096))
    (tmp_path / "sub-02_events.tsv").write_text("onset\ttrial_type\n")
    (tmp_path / "sub-02_notes.txt").write_text("Sleepy.\n")
    (tmp_path / "participants.tsv").write_text(
        "participant_id\tgroup\nsub-P01\tControl\nsub-02\tcontrol \n"
    )
    dataset = Dataset(tmp_path)
    assert sorted((f.subject, f.visit, f.task, f.group) for f in dataset.files) == [
        ("02", "pre", "", "Control"),
        ("p1", "", "odd", "Control"),
        ("p1", "S2", "odd", "Control"),
    ]
    assert [path.name for path, _ in dataset.left_out.list_others()] == ["sub-02_notes.txt"]


def test_the_same_eeg_counts_once_under_any_name_and_format(tmp_path):
    kept = [save(tmp_path / f"sub-0{n}_eeg.edf", n) for n in (1, 2)]
    save(tmp_path / "sub-01_run-9_eeg.vhdr", 1)
    shutil.copy(kept[1], tmp_path / "sub-02_eeg (conflicted copy).edf")
    save(tmp_path / "more" / "sub-03_eeg.xdf", 2)
    dataset = Dataset(tmp_path)
    assert [file.path for file in dataset.files] == kept and reasons(dataset) == ["copy"] * 3


@pytest.mark.parametrize("name", ["Copy of sub-02_eeg.edf", "spare_eeg.vhdr", "sub-09_eeg.fif"])
def test_a_copy_of_a_withdrawn_persons_file_does_not_take_its_place(tmp_path, name):
    files = [save(tmp_path / f"sub-0{n}_eeg.edf", n) for n in (1, 2)]
    copy = save(tmp_path / name, 2)
    api.participant("02", out=tmp_path, consent="withdrawn")
    assert [file.path for file in Dataset(tmp_path).files] == files[:1]
    with pytest.raises(PsybciError, match="has withdrawn"):
        api.inspect(copy)
    assert str(copy) in api.erase("02", out=tmp_path)["copies"]


def test_an_import_is_ruled_by_its_study_and_what_lies_beside_it_is_not(tmp_path):
    other = save(tmp_path / "data" / "b" / "sub-01_eeg.edf", 1)
    api.import_recording(save(tmp_path / "a" / "sub-01_eeg.edf", 2), tmp_path / "data")
    assert len(Dataset(tmp_path / "data").files) == 2
    api.participant("01", out=tmp_path / "a", consent="withdrawn")
    assert [file.path for file in Dataset(tmp_path / "data").files] == [other]


def test_a_file_of_a_run_under_another_name_counts_once_and_goes_with_its_person(tmp_path):
    shutil.copytree(RELEASED.with_name("2bb274b") / "talker", tmp_path, dirs_exist_ok=True)
    (record,) = tmp_path.glob("*/*_calibration/recording.xdf")
    (tmp_path / "sub-P001").mkdir()
    shutil.copy(record, tmp_path / "sub-P001" / "sub-P001_task-Default_run-001_eeg.xdf")
    assert reasons(Dataset(tmp_path)) == ["copy"]
    api.participant("T01", out=tmp_path, consent="withdrawn")
    assert Dataset(tmp_path).recordings == []


def test_a_folder_that_is_a_link_is_listed_and_a_circle_ends(tmp_path):
    save(tmp_path / "disk" / "sub-01_eeg.fif", 1)
    (tmp_path / "study").mkdir()
    with contextlib.suppress(OSError):
        (tmp_path / "study" / "sub-01").symlink_to(tmp_path / "disk")
    if not (tmp_path / "study" / "sub-01").is_symlink():
        pytest.skip("this system allows no links")
    (tmp_path / "disk" / "back").symlink_to(tmp_path / "study")
    assert [file.subject for file in Dataset(tmp_path / "study").files] == ["01"]


@pytest.mark.slow
def test_tasks_are_pooled_only_as_asked_and_a_withdrawal_reaches_the_model(tmp_path):
    study, lab = tmp_path / "study", tmp_path / "elsewhere" / "lab.json"
    for number in (1, 2, 3):
        for task, sign in (("seen", 1), ("heard", -1)):
            save(study / f"sub-0{number}_task-{task}_eeg.fif", 10 * number + sign + 1, sign)
    with pytest.raises(PsybciError, match="tasks heard and seen"):
        api.pool(study, lab)
    done = psybci("pool", study, "-o", lab, "--task", "Seen")
    assert "folds of whole people" in done.stdout
    newcomer = save(tmp_path / "new_eeg.fif", 99)
    assert api.evaluate(lab, newcomer)["auc"] > 0.95
    api.participant("2", out=study, consent="withdrawn")
    with pytest.raises(PsybciError, match="has withdrawn"):
        api.evaluate(lab, newcomer)
    with pytest.raises(PsybciError, match="has withdrawn"):
        api.inspect(study / "sub-02_task-seen_eeg.fif")
    assert api.pool(study, lab, task="seen")["n_people"] == 2
    copies = api.erase("02", out=study)["copies"]
    assert sorted(Path(each).name[:16] for each in copies) == [
        "sub-02_task-hear",
        "sub-02_task-seen",
    ]


def test_someone_unknown_is_neither_withdrawn_nor_erased(tmp_path):
    for subject in ("01", "02", "17", "ann"):
        api.participant(subject, out=tmp_path / "study", consent="given")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(PsybciError, match=r"no participant P02.* nearest ids are 02, "):
        api.participant("P02", out=tmp_path / "study", consent="withdrawn", note="By phone.")
    with pytest.raises(PsybciError, match="no participant P02"):
        api.erase("P02", out=tmp_path / "study", reason="Asked.", confirm="P02")
    done = psybci("participant", "02", "--consent", "Withdrawn", cwd=tmp_path)
    assert done.returncode == 2 and "--out" in done.stderr
    assert sorted(tmp_path.rglob("*")) == before


def visit_three(folder):
    study = Study(folder)
    for subject in ("01", "02", "03"):
        study.visit(subject)
    return study.out


@pytest.fixture(scope="module")
def visited(build_once):
    return build_once("visited", visit_three)


@pytest.fixture
def study(visited, tmp_path):
    shutil.copytree(visited, tmp_path / "out")
    return Study(tmp_path)


def run_of(study, subject, phase):
    return next(study.out.glob(f"sub-{subject}/*_{phase}"))


def people_in(folder):
    found = api.study(folder, jobs=1)
    return [row["subject"] for row in found["rows"]], [row["subject"] for row in found["answers"]]


COPIES = ("sub-02 (1)", "sub-02-LAPTOP", "sub-02.bak", "Copy of sub-02", "old/2026/sub-02")


@pytest.mark.slow
@pytest.mark.parametrize("name", COPIES)
def test_a_copy_counts_once_shares_its_rulings_and_is_named_on_erasing(study, name):
    copy = shutil.copytree(study.out / "sub-02", study.out / name)
    assert people_in(study.out) == (["01", "02", "03"],) * 2
    assert len(DataStore(study.out, None).runs(simulated=True)) == 6
    assert reasons(Dataset(study.out)) == ["copy"] * 2
    online = run_of(study, "02", "online")
    with pytest.raises(PsybciError, match="count twice"):
        api.score([online, copy / online.name])
    api.exclude(copy / online.name, "The cap slipped.")
    assert [run.exclusion for run in Dataset(study.out).excluded_runs] == ["The cap slipped."]

    api.participant("02", out=study.out, consent="withdrawn")
    assert api.erase("02", out=study.out, reason="Asked.", confirm="02")["copies"] == [str(copy)]
    assert people_in(study.out) == (["01", "03"],) * 2
    with pytest.raises(PsybciError, match="has withdrawn"):
        api.score(copy / online.name)
    with pytest.raises(PsybciError, match="has withdrawn"):
        api.evaluate(copy / online.name, run_of(study, "01", "calibration"))


@pytest.mark.slow
def test_a_whole_study_that_was_copied_counts_once_and_a_half_made_copy_is_not_used(study):
    shutil.copytree(study.out, study.out.with_name("out (1)"))
    cut = run_of(study, "01", "online") / "recording.xdf"
    cut.write_bytes(cut.read_bytes()[:2000])
    api.participant("03", out=study.out.with_name("out (1)"), consent="withdrawn")
    assert people_in(study.out.parent) == (["01", "02"],) * 2


@pytest.mark.slow
def test_another_study_with_the_same_ids_is_not_withdrawn_from(study):
    inner = Study(study.out / "pilot")
    inner.visit("02")
    api.participant("02", out=study.out, consent="withdrawn")
    assert people_in(inner.out) == (["02"], ["02"])


@pytest.mark.slow
@pytest.mark.parametrize("begun", [False, True])
def test_a_visit_that_was_done_on_two_computers_counts_once(study, tmp_path, monkeypatch, begun):
    if begun:
        with pytest.raises(Killed):
            study.visit("04", progress=kill_at("Online run", 2))
    laptop = Study(tmp_path / "laptop")
    shutil.copytree(study.out, laptop.out)
    first = study.visit("04")
    monkeypatch.setattr("platform.node", lambda: "laptop")
    # A folder's name has whole seconds.
    time.sleep(1)
    laptop.visit("04")
    shutil.copytree(laptop.out / "sub-04", study.out / "sub-04 (1)")
    found = study.results()
    (row,) = (row for row in found["rows"] if row["subject"] == "04")
    assert (row["run"], row["n_selections"]) == (first["online"][-1], 3)
    assert sum(not row["excluded"] for row in found["answers"]) == 4


@pytest.mark.parametrize("name", ["{}.conflict1", "Copy of {}", "{}.sync-conflict-20261231"])
def test_a_withdrawal_holds_in_a_file_that_a_sync_program_renamed(tmp_path, name):
    api.participant("01", out=tmp_path, consent="given")
    (file,) = tmp_path.glob("sub-01/register*")
    before = file.read_bytes()
    api.participant("01", out=tmp_path, consent="withdrawn")
    file.rename(file.with_name(name.format(file.name)))
    file.write_bytes(before)
    (file.parent / f"._{file.name}").write_bytes(b"\0\5\26\7")
    assert api.participant("01", out=tmp_path)["consent"] == "withdrawn"


@pytest.mark.slow
def test_an_export_obeys_its_own_folder_and_its_study(study, tmp_path):
    bids, moved = tmp_path / "far" / "bids", tmp_path / "moved"
    api.exclude(run_of(study, "01", "calibration"), "Noise.")
    api.export_bids(study.out, bids)

    def calibrations(folder):
        return [f.subject for f in Dataset(folder).files if f.origin.phase == "calibration"]

    shutil.copytree(bids, moved, ignore=shutil.ignore_patterns(".*"))
    assert calibrations(bids) == calibrations(moved) == ["02", "03"]
    assert not any(str(tmp_path) in file.read_text() for file in bids.rglob("*.json"))
    both = Dataset(study.out, moved)
    assert (len(both.runs), both.files) == (5, [])

    api.exclude(run_of(study, "01", "calibration"), "It was fine.", restore=True)
    api.participant("02", out=study.out, consent="withdrawn")
    api.erase("02", out=study.out, reason="Asked.", confirm="02")
    assert calibrations(bids) == ["01", "03"]
    api.export_bids(study.out, tmp_path / "later")
    assert [row["participant_id"] for row in read_tsv(tmp_path / "later/participants.tsv")] == [
        "sub-01",
        "sub-03",
    ]

    api.participant("02", out=moved, consent="withdrawn")
    api.participant("03", out=moved, consent="withdrawn")
    with pytest.raises(PsybciError, match="2 participants who withdrew"):
        api.run("p300-rowcol", source=f"like:{moved}", out=tmp_path / "new", display="none")


@pytest.mark.slow
def test_a_run_that_is_resampled_from_someone_goes_with_them(calibration_run, tmp_path):
    pilot, practice = tmp_path / "far" / "pilot", tmp_path / "practice"
    shutil.copytree(calibration_run.folder, pilot / "sub-s1" / "run")
    given = {"out": practice, "display": "none", "settings": ["calibration.text=a"]}
    run = api.run("p300-rowcol", source=f"like:{pilot}", **given)["run"]
    assert len(Dataset(practice).runs) == 1
    api.participant("s1", out=pilot, consent="withdrawn")
    assert reasons(Dataset(practice)) == ["withdrawn"]
    assert run in api.erase("s1", out=pilot)["copies"]


@pytest.mark.slow
def test_practice_is_left_out_beside_real_eeg(study):
    save(study.out / "sub-09_eeg.fif", 1)
    dataset = Dataset(study.out)
    assert (dataset.runs, dataset.logs, len(dataset.files)) == ([], [], 1)
    assert reasons(dataset) == ["practice"] * 6


@pytest.mark.slow
def test_listing_is_linear_in_the_number_of_people(visited, tmp_path, monkeypatch):
    manifest = json.loads(next(visited.glob("sub-01/*_online/manifest.json")).read_bytes())
    calls = []

    def count_calls(n_people):
        for number in range(n_people):
            run = tmp_path / str(n_people) / f"sub-{number}" / "run"
            run.mkdir(parents=True)
            own = {"subject": str(number), "id": f"{n_people} {number}"}
            (run / "manifest.json").write_text(json.dumps(manifest | own))
        calls.clear()
        sys.setprofile(lambda *_: calls.append(None))
        try:
            assert len(Dataset(tmp_path / str(n_people)).runs) == n_people
        finally:
            sys.setprofile(None)
        return len(calls)

    # Nothing is taken from the cache, as on a folder that has just changed.
    monkeypatch.setattr("psybci.storage.register.journal.SETTLED_S", 1e9)
    assert count_calls(120) < 4.4 * count_calls(30)


@pytest.mark.slow
def test_what_another_computer_ruled_holds_for_each_run_once_its_folder_is_in_the_study(
    study, tmp_path
):
    laptop = shutil.copytree(study.out, tmp_path / "far" / "laptop")
    api.exclude(laptop / run_of(study, "01", "online").relative_to(study.out), "The cap slipped.")
    api.participant("02", out=laptop, consent="withdrawn")
    shutil.copytree(laptop, study.out / "old" / "laptop")
    assert "The cap slipped." in psybci("score", run_of(study, "01", "online")).stderr
    assert api.participant("02", out=study.out)["consent"] == "withdrawn"
    with pytest.raises(PsybciError, match="has withdrawn"):
        api.score(run_of(study, "02", "online"))
    api.export_bids(study.out, tmp_path / "bids")
    assert (
        sum("The cap slipped." in f.read_text() for f in tmp_path.glob("bids/**/*_eeg.json")) == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", COPIES)
def test_an_exclusion_outlives_the_copy_in_which_it_was_made(study, name):
    copy = shutil.copytree(study.out / "sub-02", study.out / name)
    api.exclude(copy / run_of(study, "02", "online").name, "The cap slipped.")
    shutil.rmtree(copy)
    assert [run.exclusion for run in Dataset(study.out).excluded_runs] == ["The cap slipped."]


def test_a_withdrawal_is_refused_above_the_study_and_in_its_backup(tmp_path):
    for name in ("a", "b"):
        api.participant("02", out=tmp_path / name, consent="given")
    shutil.copytree(tmp_path / "a" / "sub-02", tmp_path / "a" / "backup" / "sub-02")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(PsybciError, match=r"Give --out .*a or .*b"):
        api.participant("02", out=tmp_path, consent="withdrawn")
    with pytest.raises(PsybciError, match=r"is a copy.*--out .*a$"):
        api.participant("02", out=tmp_path / "a" / "backup", consent="withdrawn")
    assert sorted(tmp_path.rglob("*")) == before


def test_erasing_names_every_part_of_a_recording_and_the_paper(tmp_path):
    for number in (1, 2, 3):
        save(tmp_path / f"sub-0{number}_eeg.vhdr", number)
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper" / "paper.html").write_text("<p>")
    api.participant("02", out=tmp_path, consent="withdrawn")
    named = {Path(each).name for each in api.erase("02", out=tmp_path)["copies"]}
    assert named == {"paper", "sub-02_eeg.vhdr", "sub-02_eeg.vmrk", "sub-02_eeg.eeg"}
    (tmp_path / "paper" / "thesis.docx").touch()
    named = {Path(each).name for each in api.erase("02", out=tmp_path)["copies"]}
    assert "paper.html" in named and "paper" not in named


def test_what_is_left_out_is_told_without_the_users_name(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "ann")
    for name in ("sub-01_eeg.fif", "sub-01_run-2_eeg.fif"):
        save(tmp_path / "ann" / "study" / name, 1)
    assert Dataset(tmp_path / "ann" / "study").left_out.list_warnings() == [
        "Left out: ~/study/sub-01_run-2_eeg.fif: It holds the same EEG as ~/study/sub-01_eeg.fif."
    ]


@pytest.mark.slow
def test_erasing_names_what_was_made_from_an_export(study, tmp_path):
    bids, lab = tmp_path / "far" / "bids", tmp_path / "further" / "on" / "lab.json"
    api.export_bids(study.out, bids)
    table = api.study(bids, output=tmp_path / "else" / "where", jobs=1)["table"]
    assert api.pool(bids, lab, task="speller")["n_people"] == 3
    api.participant("02", out=study.out, consent="withdrawn")
    assert {str(bids), table, str(lab)} <= set(api.erase("02", out=study.out)["copies"])
    assert not list(bids.rglob("register*"))


def test_a_person_has_one_group_and_one_without_any_is_named(tmp_path, caplog):
    for number in (1, 2):
        save(tmp_path / f"sub-0{number}_eeg.fif", number)
    table = tmp_path / "participants.tsv"
    table.write_text("participant_id\tgroup\nsub-01\tcontrol\nsub-1\tControl\n")
    assert [file.group for file in Dataset(tmp_path).files] == ["control", ""]
    assert "gives participant 02 no group" in caplog.text
    table.write_text("participant_id\tgroup\nsub-01\tcontrol\nsub-1\tpatient\n")
    with pytest.raises(PsybciError, match="line 3: sub-1 is in the groups control and patient"):
        Dataset(tmp_path)


@pytest.mark.replication
def test_identifying_people_goes_on_without_a_broken_file(tmp_path):
    for number, day in np.ndindex(2, 2):
        save(tmp_path / f"sub-{number}_ses-{day}_eeg.fif", 2 * number + day)
    (tmp_path / "sub-0_ses-2_eeg.edf").write_bytes(b"0" * 100)
    (omitted,) = api.identify(tmp_path, "poulos1999")["left_out"]
    assert (omitted["reason"], Path(omitted["path"]).name) == ("unusable", "sub-0_ses-2_eeg.edf")
