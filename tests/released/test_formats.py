"""Files written by released versions, with a simulated participant. Never write them again."""

import json
from pathlib import Path

import pytest
from support import close_to, mark_replications, psybci_json, released_score

from psybci import api
from psybci.core.settings import parse_overrides
from psybci.storage.protocols import load_protocol

V1 = Path(__file__).with_name("v1")
# Released with wrong values.
CORRECTED = ("chance", "chance_measured", "p_value", "itr_caveat", "movement_time_s")
RUNS = mark_replications(
    ("speller", "keypad", "cursor", "switch", "robot", "triage"), ("switch", "triage")
)
SHORT_KEYS = json.loads((V1 / "short_keys.json").read_bytes())


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_scores_as_it_did(name):
    then = json.loads((V1 / f"{name}.score.json").read_text(encoding="utf-8"))
    now = api.score(V1 / name)
    then = {key: value for key, value in then.items() if key not in CORRECTED}
    for expected in (then, released_score(f"v1/{name}")):
        assert {key: now[key] for key in expected} == close_to(expected)


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_replays_and_reports_and_its_protocol_loads(name, tmp_path):
    replayed = api.replay(V1 / name)
    assert replayed["identical"] and replayed["max_evidence_difference"] < 1e-6
    assert len(api.read_raw(V1 / name).ch_names) == 2
    page = Path(api.report(V1 / name, tmp_path / "r.html")["report"]).read_text(encoding="utf-8")
    assert f"<h1>{psybci_json('protocols', V1 / f'{name}.toml')['name']}:" in page


@pytest.mark.parametrize(
    "name", mark_replications(SHORT_KEYS, ("gait-switch", "gerson2006", "kubler1999"))
)
def test_a_key_that_could_be_set_by_its_last_part_still_can(name):
    kind = type(load_protocol(name))
    for key in SHORT_KEYS[name].split():
        assert list(parse_overrides([f"{key.partition('.')[2]}=1"], kind)) == [key]
