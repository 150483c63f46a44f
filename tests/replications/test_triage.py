from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import (
    psybci,
    psybci_json,
    read_tsv,
    session,
    sets,
)

from psybci.replications.image_triage.chips import Chip
from psybci.stimuli.pictures import load_picture


@pytest.mark.slow
def test_generated_images_are_ranked(tmp_path):
    result = session(
        tmp_path,
        "gerson2006",
        "calibration.sequences=20",
        "online.sequences=8",
        source="sim:strong",
    )
    score, rows = result["score"], read_tsv(Path(result["online"][0], "ranking.tsv"))
    assert (
        score["found_in_first_tenth"] == sum(row["target"] == "1" for row in rows[:80]) / 16 > 0.7
    )
    assert [row["image"] for row in rows] == score["ranking"] and len(set(score["ranking"])) == 800
    assert psybci_json("replay", *result["online"])["identical"]


@pytest.mark.slow
def test_a_labs_images_are_each_shown_once_and_unreadable_ones_named(tmp_path):
    (folder := tmp_path / "images").mkdir()
    for number in range(12):
        Image.new("L", (20, 30), number).save(folder / f"={number} é.PNG")
    (folder / "cut.jpg").write_bytes(b"\xff\xd8\xff")
    brief = sets(f"online.folder={folder}", "calibration.sequences=6", "images=10", "targets=2")
    command = ("session", "gerson2006", "--display", "none", "--out", tmp_path / "out", *brief)
    assert "cut.jpg" in psybci(*command).stderr and not (tmp_path / "out").exists()
    (folder / "cut.jpg").unlink()
    score = psybci_json(*command)["score"]
    assert (
        sorted(score["ranking"]) == sorted(path.name for path in folder.iterdir())
        and score["accuracy"] is None
    )


@pytest.mark.slow
def test_chance_is_of_the_sequences_that_have_a_target(tmp_path):
    for name in (*range(29), "targets/it"):
        (path := tmp_path / "images" / f"{name}.png").parent.mkdir(parents=True, exist_ok=True)
        Image.new("L", (8, 8)).save(path)
    brief = (f"online.folder={tmp_path / 'images'}", "calibration.sequences=6", "images=10")
    result = session(tmp_path / "out", "gerson2006", *brief)
    assert (result["score"]["chance"], result["score"]["n_selections"]) == (0.1, 1)
    assert len(read_tsv(Path(result["online"][0], "stimuli.tsv"))) == 30


@pytest.mark.slow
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
        "calibration.sequences=8",
        "response_size=2",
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
