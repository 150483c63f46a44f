import copy
import json
import shutil
from dataclasses import replace
from pathlib import Path

import mne_bids
import numpy as np
import pytest
from support import (
    HAS_REPLICATIONS,
    QUICK,
    RELEASED,
    Amplifier,
    bids_errors,
    plan_for,
    psybci,
    psybci_json,
    read_tsv,
)

from psybci.acquisition.files import read_eeg_file
from psybci.analysis.bids import export_bids
from psybci.analysis.conversion import list_events
from psybci.sessions.running import perform_run
from psybci.storage.dataset import Dataset

BRIEF = {
    "p300-rowcol": ("calibration.text=ab", "calibration.repetitions=2"),
    "cheng2002": ("screening_s=5",),
    "ssvep-keypad": ("calibration.repetitions=2", "rest_trials=0", "flicker_s=0.3"),
    **dict.fromkeys(("graz2000", "wolpaw1994", "kubler1999"), ("calibration.trials=3",)),
    "anderson1996": ("calibration.trials=3", "task_s=1"),
    "gait-switch": ("calibration.trials=3", "task_s=12", "thresholds_s=20"),
    "buttfield2006": ("calibration.steps=10",),
    "gerson2006": ("calibration.sequences=1",),
    "leuthardt2004-joystick": (),
}


@pytest.mark.slow
def test_an_export_of_every_paradigm_is_valid_bids_and_events_keep_their_samples(
    online_run, tmp_path
):
    for protocol, overrides in BRIEF.items():
        if not HAS_REPLICATIONS and protocol in ("kubler1999", "gait-switch", "gerson2006"):
            continue
        perform_run(plan_for(tmp_path / "runs", *QUICK, *overrides, protocol=protocol))
    shutil.copytree(online_run.folder, tmp_path / "runs" / "online")
    files = psybci_json("export", tmp_path / "runs", "--bids", tmp_path / "bids")["files"]
    assert bids_errors(tmp_path / "bids") == []
    runs = sorted(
        Dataset(tmp_path / "runs", runs_only=True).open_runs(),
        key=lambda run: (run.manifest.started, run.folder.name),
    )
    for run, file in zip(runs, files, strict=True):
        ours = [(row["sample"], row["trial_type"]) for row in list_events(run.recording())]
        back = read_eeg_file(Path(file))
        assert [
            (row["sample"], row["trial_type"]) for row in list_events(back)
        ] == ours and back.simulated
        raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(file), verbose="error")
        assert raw.time_as_index(raw.annotations.onset, use_rounding=True).tolist() == [
            n for n, _ in ours
        ]
    assert list((tmp_path / "bids").rglob("*_ses-day1_*recording-pointer_physio.tsv.gz"))
    speller = next(file for file in files if "p300rowcol_acq-online" in file)
    assert psybci_json("calibrate", speller, "-o", tmp_path / "m")["n_selections"] == 8
    assert "not empty" in psybci("export", tmp_path / "runs", "--bids", tmp_path / "bids").stderr


def test_a_gap_keeps_its_length_and_its_events_are_flagged(calibration_run, model_path, tmp_path):
    whole = calibration_run.recording()
    kept = (whole.times < 30) | (whole.times >= 33)
    run = copy.copy(calibration_run)
    run.recording = lambda: replace(whole, data=whole.data[:, kept], times=whole.times[kept])
    (file,) = export_bids([run], tmp_path, lambda *_: None)
    rows = read_tsv(next(file.parent.glob("*events.tsv")))
    (gap,) = (row for row in rows if row["trial_type"] == "BAD_gap")
    assert (float(gap["onset"]), float(gap["duration"])) == (30, 3)
    rows.remove(gap)
    assert np.allclose(
        [int(r["sample"]) for r in rows], [r["sample"] for r in list_events(whole)], atol=1
    )
    assert all((row["gap"] == "1") == (29.2 < float(row["onset"]) < 33) for row in rows)
    assert file.with_suffix(".vmrk").read_text(encoding="utf-8").count("=Stimulus") > len(rows)
    assert json.loads(file.with_suffix(".json").read_text())["Manufacturer"] == "n/a"
    n_flagged = sum(row["gap"] == "1" for row in rows if row["event"] == "flash")
    assert psybci_json("evaluate", model_path, file)["n_unscored"] == pytest.approx(
        n_flagged, abs=1
    )


@pytest.mark.live
def test_an_export_keeps_eog_stimuli_columns_and_authors(tmp_path):
    from PIL import Image

    Image.new("L", (9, 9)).save(tmp_path / "a.png")
    (tmp_path / "t.csv").write_text("condition,stim,age\ntarget,a.png,3\nnontarget,B,4")
    given = (f"stimuli.table={tmp_path / 't.csv'}", "min_gap=0", "calibration.blocks=1")
    with Amplifier(("Cz", "Pz", "VEOG", "AccX")) as eeg:
        run = perform_run(
            plan_for(
                tmp_path / "runs", *QUICK, *given, protocol="oddball", source=f"lsl:{eeg.name}"
            )
        )
    (file,) = psybci_json(
        "export", run.folder, "--bids", root := tmp_path / "bids", "--author", "A. B"
    )["files"]
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(file), verbose="error")
    assert raw.get_channel_types() == ["eeg", "eeg", "eog", "misc"] and bids_errors(root) == []
    assert raw.get_data().std(axis=1) == pytest.approx([1e-5, 1e-5, 1e-5, 10], rel=0.2)
    assert {"target", "nontarget"} <= set(raw.annotations.description)
    (row,) = (r for r in read_tsv(next(root.rglob("*events.tsv"))) if r["trial_type"] == "target")
    assert (root / "stimuli" / row["stim_file"]).read_bytes() == (tmp_path / "a.png").read_bytes()
    assert (row["age"], row["dropped_frame"] in "01") == ("3", True)
    assert json.loads((root / "dataset_description.json").read_text())["Authors"] == ["A. B"]


@pytest.mark.slow
def test_a_studys_export_has_its_answers(tmp_path):
    study = next(RELEASED.rglob("*_visit-1.json")).parents[1]
    psybci_json("export", shutil.copytree(study, tmp_path / "s"), "--bids", tmp_path / "bids")
    rows = read_tsv(next((tmp_path / "bids" / "phenotype").glob("*.tsv")))
    assert len(rows[0]) > 2 and bids_errors(tmp_path / "bids") == []
