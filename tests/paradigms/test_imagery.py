from pathlib import Path

import pytest
from support import QUICK, drive, events, plan_for

from psybci.framework.scene import texts
from psybci.paradigms.imagery.workspace import LAYOUTS, CursorRules, CursorTrajectory


@pytest.mark.parametrize(
    ("ends", "more", "signal", "symbol", "n_updates", "position"),
    [
        ("any", {}, [1, 0.7, 1], "high", 2, 0.85),
        ("any", {}, [1, 0.6, -1], None, 3, 0.3),
        ("own", {}, [1, 1, 1], None, 3, 1),
        ("time", {}, [2, -1, -2], "low", 3, -0.5),
        ("time", {"follows": True}, [2, 2, -1], "high", 3, -0.5),
        ("any", {"steps": (-1, 0.2), "step_edges": (0.5,)}, [0.4, 0, 9], None, 3, -0.4),
    ],
)
def test_a_flight(ends, more, signal, symbol, n_updates, position):
    flight = CursorTrajectory(
        CursorRules(LAYOUTS["left-right"].targets, ends, 3, 0.5, **more), "low"
    )
    while not flight.done:
        flight.step([signal[flight.n_updates]])
    assert (flight.symbol, flight.n_updates) == (symbol, n_updates)
    assert flight.position == pytest.approx((position,))


def calibration_cues(protocol, *overrides):
    plan = plan_for(Path(), *QUICK, *overrides, protocol=protocol)
    frames = drive(plan.paradigm(24))
    return frames, [data for _, data in events(frames, "cue")]


def test_no_target_can_be_told_from_the_one_before():
    targets = [cue["target"] for cue in calibration_cues("graz2000")[1]]
    n_alike = sum(a == b for a, b in zip(targets[::2], targets[1::2], strict=True))
    assert targets.count("left") == 40 and 10 < n_alike < 30


def test_a_problem_is_shown_with_its_task():
    frames, cues = calibration_cues("anderson1996", "calibration.trials=3")
    assert {cue["target"] for cue in cues if "example" in cue} == {"multiplication", "rotation"}
    for number, cue in events(frames, "cue"):
        shown = [text.text for text in texts(frames[number].scene)]
        assert shown[1:] == ([cue["example"]] if "example" in cue else [])


def test_rest_comes_before_the_screening():
    frames, _ = calibration_cues("leuthardt2004", "calibration.trials=3", "resting_s=2")
    (opened, _), (closed, _) = events(frames, "rest_open") + events(frames, "eyes_closed")
    assert closed - opened == 48 and closed < events(frames, "cue")[0][0]


def test_the_first_stage_moves_only_up():
    flight = CursorTrajectory(
        CursorRules(LAYOUTS["up-down"].targets, "own", 3, 0.5, up_only=True), "high"
    )
    for value in (-2, 1, -2):
        flight.step([value])
    assert flight.position == (0.5,)
