"""What every built-in protocol must do, in a short visit of a very strong simulated participant.

How well each one works at its full length is for benchmarks/simulated.py.
"""

import json
import math
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from support import plan_for

from psybci import api
from psybci.calibration.training import train
from psybci.framework.paradigm import PARADIGMS
from psybci.sessions.running import perform_run
from psybci.storage.protocols import (
    list_built_in_protocols,
    list_usual_protocols,
    load_protocol,
    read_protocol_text,
)

CALIBRATION_S = 90
# The keys that set a calibration's length, each with the least that a decoder can learn from.
LEAST = {"trials": 5, "repetitions": 2, "steps": 60, "sequences": 6, "block_s": 30}
OWN = {
    "gait-switch": ["calibration.trials=10"],
    "grimes2008": ["calibration.trials=6", "calibration.task_s=25", "decoder.window=4,25"],
    "hiraiwa1990": ["calibration.block_s=60", "response_size=5"],
    "kohlmorgen2007": ["load_s=15", "calibration.block_s=90"],
    "leuthardt2004": ["resting_s=0", "calibration.trials=8", "calibration.block_trials=4"],
}
# These follow lapses of attention, which wander too slowly to show in a short calibration.
TOO_SLOW = ("blankertz2010", "jung1997", "szafir2012")
GRID = "simulator.ch_names=G4,G10,G11,G12,G18,G20,G23"


def trains_model(name):
    table = tomllib.loads(read_protocol_text(name))
    return PARADIGMS[table["paradigm"]].trains_model


def shorten(name):
    protocol = load_protocol(name)
    share = min(CALIBRATION_S / protocol.expected_seconds("calibration"), 1)
    settings = ["instructions_s=0.1", "countdown_s=0", "break_s=0.1", "response_size=2"]
    for key, value in protocol.model_dump().get("calibration", {}).items():
        if key in LEAST and value > LEAST[key]:
            settings.append(f"calibration.{key}={max(math.ceil(share * value), LEAST[key])}")
    if len(protocol.simulator.ch_names) == 32:
        settings.append(GRID)
    if not protocol.codes():
        settings.append("refresh_hz=30")
    return settings + OWN.get(name, [])


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in list_built_in_protocols() if trains_model(name)])
def test_it_finds_a_planted_response_and_replays(name, tmp_path):
    plan = plan_for(tmp_path, *shorten(name), protocol=name)
    plan = replace(plan, protocol=plan.protocol.for_demo())
    calibration = perform_run(plan)
    assert calibration.manifest.ending == "finished"
    model = train([calibration.recording()], plan.protocol.decoder)
    # None means that there is nothing to test, as for a baseline.
    assert model.diagnostics.above_chance is not False or name in TOO_SLOW
    online = perform_run(plan.online(model))
    assert online.manifest.ending == "finished"
    replayed = api.replay(online.folder)
    assert replayed["identical"] and replayed["decisions"]
    score = api.score(online.folder)
    assert score == json.loads(json.dumps(score, allow_nan=False)) and score["simulated"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in list_built_in_protocols() if not trains_model(name)]
)
def test_a_session_that_trains_no_model_is_one_run_and_its_report(name, tmp_path):
    found = api.session(name, source="sim", display="none", out=tmp_path, settings=shorten(name))
    assert found["complete"] and len(found["calibration"]) == 1
    assert (found["model"], found["online"]) == (None, [])
    assert name in Path(found["report"]).read_text(encoding="utf-8")


def test_the_usual_protocols_are_a_dozen_built_in_ones():
    assert len(set(list_usual_protocols()) & set(list_built_in_protocols())) == 12
