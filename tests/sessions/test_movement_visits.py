"""Movement, ECoG and neurofeedback, with the simulated participant."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from closed_loops import STRONG, check_control, run_loop
from support import bids_errors, psybci, read_tsv, session

from psybci import api
from psybci.storage.run import Run

FEEDBACK = ("runs=1", "calibration.block_s=20", "online.blocks=4", "online.block_s=5")

pytestmark = pytest.mark.slow


def test_each_axis_gets_its_own_task_and_contacts_and_ecog_is_exported_as_ieeg(tmp_path):
    tasks = "calibration.tasks=real hand,imagined hand,real tongue"
    brief = (*STRONG, tasks, "calibration.trials=8", "runs=1", "online.trials=8")
    result = session(tmp_path, "schalk2008", *brief, source="sim:strong")
    found = result["diagnostics"]
    across, up = found["chosen"].split("; ")
    assert "hand" in found["classes"][1] and found["classes"][2] == "real tongue"
    assert set(re.findall(r"G\d+", across)).isdisjoint(re.findall(r"G\d+", up))
    assert result["score"]["p_value"] < 0.05

    options = {
        "source": "sim:strong",
        "display": "none",
        "out": tmp_path,
        "settings": [*STRONG, "run_s=6", "targets=edges-up"],
    }
    upward = Run(Path(api.run("schalk2008", model=result["model"], **options)["run"]))
    places = np.array([marker.data["at"] for marker in upward.named("update")])
    assert not places[:, 0].any() and np.abs(places[:, 1]).max() > 0.8

    api.export_bids(upward.folder, tmp_path / "bids")
    (sidecar,) = (tmp_path / "bids").rglob("*_ieeg.json")
    assert json.loads(sidecar.read_text())["ECOGChannelCount"] == 32
    assert bids_errors(tmp_path / "bids") == []
    assert len(api.inspect(sidecar.with_suffix(".vhdr"))["channels"]) == 32


def test_which_hand_is_found_as_well_as_when(tmp_path):
    (tmp_path / "hands.toml").write_text(
        psybci("protocols", "mason2000").stdout.replace(
            'keys = { space = "press" }', 'keys = { f = "left", j = "right" }'
        ),
        encoding="utf-8",
    )
    wide = (
        "simulator.ch_names=Fz,FCz,C3,Cz,C4,Pz",
        "decoder.sites=Fz,FCz,C3,Cz,C4,Pz",
        "decoder.band=0.1,4",
        "threshold=0.8",
    )
    brief = ("calibration.blocks=2", "online.blocks=1", "online.block_s=60")
    plan, run = run_loop(tmp_path, str(tmp_path / "hands.toml"), *wide, *brief)
    assert list(plan.model.diagnostics.classes) == ["rest", "left", "right"]
    assert plan.model.diagnostics.accuracy > 0.75
    score = check_control(run)
    assert score["n_right_key"] > score["n_hits"] / 2


def test_a_sham_plays_what_another_person_saw(tmp_path):
    real = Path(session(tmp_path / "a", "neurofeedback", *FEEDBACK)["online"][0])
    yoked = ("sham=true", f"sham_from={real / 'control.tsv'}")
    sham = session(tmp_path / "b", "neurofeedback", *FEEDBACK, *yoked, more=["--subject", "other"])
    first, second = (
        [row for row in read_tsv(run / "control.tsv") if row["shown"] != "n/a"]
        for run in (real, Path(sham["online"][0]))
    )
    assert len(first) > 90 and all(row["shown"] == row["level"] for row in first)
    assert (
        [row["shown"] for row in second]
        == [row["shown"] for row in first]
        != [row["level"] for row in second]
    )
