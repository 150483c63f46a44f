"""Listening, menus and commands, with the simulated participant."""

from pathlib import Path

import pylsl
import pytest
from forking import children_forked
from support import (
    BRISK,
    QUICK,
    calibrated,
    plan_for,
    psybci_json,
    session,
    sets,
)

from psybci import api
from psybci.acquisition.lsl.outlets import shared_outlets
from psybci.acquisition.lsl.transport import find_own
from psybci.calibration.model_file import save_model
from psybci.storage.run import Run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("protocol", "overrides", "accuracy"),
    [
        ("hill2005", (), 0.7),
        ("halder2010", ("calibration.text=YES NO NO YES NO YES YES NO",), 0.8),
        ("furdea2009", ("calibration.text=BRAIN", "online.text=HAND"), 1.0),
        ("gao2003", ("online.text=HI!", "refresh_hz=60"), 1.0),
    ],
)
def test_each_protocol_selects_and_replays(protocol, overrides, accuracy, tmp_path):
    result = session(tmp_path, protocol, *overrides, source="sim:strong")
    assert result["score"]["accuracy"] >= accuracy and result["score"]["p_value"] < 0.05
    assert psybci_json("replay", *result["online"])["identical"]


def test_a_talk_board_gives_its_commands_and_a_free_run_saves_its_text(tmp_path):
    result = session(tmp_path, "talk-board", "online.text=Help, HI", source="sim:strong")
    run = Run(Path(result["online"][0]))
    assert [marker.data["command"] for marker in run.named("command")] == ["call"]

    settings = [*QUICK, "mode=free", "online.text=HI", "max_selections=5"]
    free = api.run(
        "talk-board",
        model=result["model"],
        source="sim:strong",
        display="none",
        out=tmp_path,
        seed=1,
        settings=settings,
    )
    typed = Run(Path(free["run"])).named("feedback")[-1].data
    assert Path(free["run"], "text.txt").read_text(encoding="utf-8") == "HI\n", typed


@pytest.mark.live
@children_forked()
def test_another_program_receives_the_commands(screen, tmp_path):
    plan = calibrated(
        plan_for(tmp_path, *QUICK, "calibration.text=1423324113244231", protocol="bell2008")
    )
    save_model(plan.model, tmp_path / "m.json")
    options = (
        "--display",
        "paced",
        "--model",
        tmp_path / "m.json",
        "--out",
        tmp_path,
        "--source",
        "sim:strong",
    )
    brief = sets(*BRISK, "online.text=Cup, Bed", "online.max_selections=2")
    brief += sets("online.repetitions=4", "refresh_hz=30")
    stream = find_own(shared_outlets().markers_id.replace("markers", "commands"))
    assert stream.name() == "psybci-commands"
    inlet = pylsl.StreamInlet(stream, recover=False)
    inlet.open_stream(10)
    psybci_json("run", "bell2008", "--subject", "s1", *options, *brief)
    received = [row[0] for row in inlet.pull_chunk(0.5)[0]]
    (run,) = (Run(folder) for folder in tmp_path.glob("sub-s1/*online*"))
    assert received == [marker.data["command"] for marker in run.named("command")]
    assert received[0].startswith("fetch") and received[1].startswith("bring")
