import json
from datetime import datetime

import pytest
import pyxdf
from support import BRISK, plan_for, read_tsv, scores

from psybci.errors import PsybciError
from psybci.sessions import running, windows
from psybci.stimuli.display import NoDisplay
from psybci.storage.run import Run, create_folder


def test_other_software_finds_the_same_events_in_every_file(online_run):
    streams, _ = pyxdf.load_xdf(online_run.folder / "recording.xdf", dejitter_timestamps=False)
    eeg, markers, flips, decisions = streams
    rows, frames = (read_tsv(online_run.folder / name) for name in ("events.tsv", "frames.tsv"))
    assert [json.loads(text)["event"] for (text,) in markers["time_series"]] == [
        r["event"] for r in rows
    ]
    assert [int(row["frame"]) for row in frames] == list(range(len(flips["time_stamps"])))
    for row, stamp in zip(rows, markers["time_stamps"], strict=True):
        assert abs(eeg["time_stamps"][int(row["sample"])] - stamp) <= 0.5001 / 250
        assert float(row["onset"]) == pytest.approx(stamp - eeg["time_stamps"][0], abs=1e-5)
        assert flips["time_stamps"][int(row["frame"])] == stamp
    assert [json.loads(text)["symbol"] for (text,) in decisions["time_series"]] == [*"HI_THERE"]
    manifest = json.loads((online_run.folder / "manifest.json").read_text(encoding="utf-8"))
    assert (manifest["seed"], manifest["ending"], manifest["model"]) == (
        1,
        "finished",
        "model.json",
    )
    assert manifest["protocol"]["online"]["repetitions"] == 6 and manifest["versions"]["pylsl"]


def test_events_touched_by_a_dropped_frame_are_flagged(tmp_path, monkeypatch):
    # Flashes begin at frames 24, 35, 46, ... and last 6.
    drops = {24: "onset", 38: "while lit", 52: "offset", 65: "in the gap"}

    class Stumbling(NoDisplay):
        def show(self, scene):
            time = super().show(scene)
            return time + sum(frame < round(time * 60) for frame in drops) / 60

    monkeypatch.setattr(windows, "NoDisplay", Stumbling)
    run = running.perform_run(
        plan_for(tmp_path, *BRISK, "calibration.text=A", "calibration.repetitions=1")
    )
    rows = [row for row in read_tsv(run.folder / "events.tsv") if row["event"] == "flash"]
    assert [int(row["frame"]) for row in rows if row["dropped_frame"] == "1"] == [24, 35, 46]
    assert [int(r["frame"]) for r in read_tsv(run.folder / "frames.tsv") if r["late"] == "1"] == [
        *drops
    ]
    assert scores(run)["dropped_frames"] == 4


def test_folders_are_new_and_stay_inside_the_output(tmp_path):
    made = [
        create_folder(tmp_path, "sub-01", "../../x", "online", datetime(2026, 1, 2)) for _ in "ab"
    ]
    assert made[0] != made[1] and {folder.parent for folder in made} == {
        tmp_path.resolve() / "sub-01"
    }


def test_what_is_not_a_run_says_so(online_run, tmp_path):
    with pytest.raises(PsybciError, match="is not a run folder"):
        Run(online_run.folder.parent)
    (tmp_path / "manifest.json").write_bytes((online_run.folder / "manifest.json").read_bytes())
    (tmp_path / "recording.xdf").write_bytes(b"junk")
    with pytest.raises(PsybciError, match="as XDF"):
        Run(tmp_path)
