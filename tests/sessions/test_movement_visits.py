"""Movement, ECoG and neurofeedback, with the simulated participant."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import QUICK, bids_errors, psybci, psybci_json, read_tsv, session

from psybci import api
from psybci.replications.image_triage.chips import Chip
from psybci.stimuli.pictures import load_picture
from psybci.storage.run import Run

FEW = ("calibration.trials=12", "runs=1")
FEEDBACK = ("runs=1", "calibration.block_s=20", "online.blocks=4", "online.block_s=5")

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("protocol", "overrides"),
    [
        ("kubler1999-cursor", ("online.trials=30",)),
        ("miller2010", (*FEW, "run_s=100")),
        ("shenoy2007", (*FEW, "online.trials=15")),
    ],
)
def test_each_protocol_beats_chance_and_replays(protocol, overrides, tmp_path):
    result = session(tmp_path, protocol, *overrides, source="sim:strong")
    assert (
        result["score"]["p_value"] < 0.05 and psybci_json("replay", *result["online"])["identical"]
    )


def test_each_axis_gets_its_own_task_and_contacts_and_ecog_is_exported_as_ieeg(tmp_path):
    tasks = "calibration.tasks=real hand,imagined hand,real tongue"
    result = session(tmp_path, "schalk2008", *FEW, tasks, "run_s=50", source="sim:strong")
    found = result["diagnostics"]
    across, up = found["chosen"].split("; ")
    assert "hand" in found["classes"][1] and found["classes"][2] == "real tongue"
    assert set(re.findall(r"G\d+", across)).isdisjoint(re.findall(r"G\d+", up))
    assert result["score"]["p_value"] < 0.05

    options = {
        "source": "sim:strong",
        "display": "none",
        "out": tmp_path,
        "settings": [*QUICK, "run_s=20", "targets=edges-up"],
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
    result = session(
        tmp_path,
        tmp_path / "hands.toml",
        *wide,
        "calibration.blocks=4",
        "online.blocks=2",
        source="sim:strong",
    )
    assert result["diagnostics"]["classes"] == ["rest", "left", "right"]
    assert result["diagnostics"]["accuracy"] > 0.75 and result["score"]["p_value"] < 0.05


def test_a_sham_plays_what_another_person_saw(tmp_path):
    real = Path(session(tmp_path / "a", "neurofeedback", *FEEDBACK)["online"][0])
    sham = session(
        tmp_path / "b",
        "neurofeedback",
        *FEEDBACK,
        "sham=true",
        f"sham_from={real / 'control.tsv'}",
        more=["--subject", "other"],
    )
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


def test_a_large_image_is_searched_and_reviewed_in_ranked_order(tmp_path):
    picture = np.random.default_rng(0).integers(0, 255, (400, 650), np.uint8)
    Image.fromarray(picture).save(large := tmp_path / "a, b.png")
    chips = (
        f"online.large_image={large}",
        "online.chip_px=64",
        "online.targets_at=[[70, 10], [649, 200]]",
    )
    result = session(
        tmp_path,
        "parra2008",
        *chips,
        "calibration.sequences=30",
        "review.best=20",
        source="sim:strong",
    )
    ranking, review = (
        read_tsv(Path(result["online"][0], name)) for name in ("ranking.tsv", "review.tsv")
    )
    assert len(ranking) == 77 and {row["image"] for row in ranking if row["target"] == "1"} == {
        "x64-y0",
        "x586-y192",
    }
    assert [row["item"] for row in review] == [row["image"] for row in ranking[:20]]
    assert result["score"]["n_targets_marked"] >= 1
    chip = load_picture(Chip(586, 192, 64, str(large)).name(), 64).convert("L")
    assert np.array_equal(chip, picture[192:256, 586:])
