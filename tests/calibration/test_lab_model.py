import json
import shutil
from pathlib import Path

import pytest
from support import psybci_json

from psybci import api
from psybci.analysis.summaries import summarise_calibration
from psybci.calibration.model_file import load_model
from psybci.errors import PsybciError

pytestmark = pytest.mark.slow
FLICKER = {"simulator.ch_names": ["POz", "O1", "Oz", "O2"], "cue_s": 0.3, "idle_s": 0}
SHORT = {
    "p300-rowcol": {"calibration.text": "BCI", "calibration.repetitions": 5, "online.text": "AB"},
    "cvep-speller": {
        "calibration.trials": 12,
        "calibration.rest_trials": 0,
        "online.text": "AB",
        "flicker_s": 2.1,
        "decoder.window": [0, 2.1],
        **FLICKER,
    },
    "ssvep-keypad": {
        "matrix.rows": ["1 2 3", "⌫ 0 ↵"],
        "flicker.frequencies": [9.25, 11.25, 13.25, 10.25, 12.25, 14.25],
        "flicker.phases_pi": [0, 0, 0, 1, 1, 1],
        "calibration.repetitions": 2,
        "calibration.rest_trials": 2,
        "online.text": "12",
        "flicker_s": 1,
        "decoder.window": [0.14, 1.14],
        **FLICKER,
    },
    "graz2000": {
        "calibration.trials": 30,
        "online.trials": 4,
        "simulator.sfreq": 100,
        "refresh_hz": 30,
    },
}


def run(name, out, subject, seed, verb=api.run, source="sim:strong", **options):
    settings = SHORT[name] | options.pop("settings", {})
    given = {"source": source, "display": "none", "accept_flicker": True}
    return verb(name, subject=subject, seed=seed, out=out, settings=settings, **given, **options)


def pool_three(folder):
    for seed in (1, 2, 3):
        run("p300-rowcol", folder / "past", f"P{seed}", seed)
    return folder, api.pool(folder / "past", folder / "lab.json")


@pytest.fixture(scope="module")
def lab(build_once):
    return build_once("lab", pool_three)


@pytest.fixture
def mixed_lab(build_once, name):
    """The first person has no response, which a figure for everyone together would hide."""

    def pool_four(folder):
        for seed, source in enumerate(("sim:none", "sim:strong", "sim:strong", "sim:strong"), 1):
            run(name, folder / "past", f"P{seed}", seed, source=source)
        return folder, api.pool(folder / "past", folder / "lab.json")

    return build_once(f"lab-{name}", pool_four)


def test_a_lab_model_is_judged_on_people_left_out_and_names_nobody(lab):
    folder, found = lab
    assert (found["n_people"], found["n_folds"]) == (3, 3)
    assert found["auc"] > 0.7
    text = (folder / "lab.json").read_text()
    assert not any(origin.get("sketch") for origin in json.loads(text)["origins"])
    assert '"P1"' not in text


@pytest.mark.parametrize("name", SHORT)
def test_each_persons_result_is_what_the_others_model_gives_them(name, mixed_lab, tmp_path):
    folder, found = mixed_lab
    people = sorted((folder / "past").glob("sub-*"))
    expected = []
    for person in people:
        model = tmp_path / f"without-{person.name}.json"
        api.pool([other for other in people if other != person], model)
        alone = api.evaluate(model, list(person.glob("*_calibration")))
        if "n_selections" in alone:
            expected.append(alone["correct_by_repetition"][-1] / alone["n_selections"])
        else:
            expected.append(alone["accuracy"])
    shares = [person["accuracy"] for person in found["by_person"]]
    # A pool finds its artefacts among everyone's trials, which can turn a close one.
    assert shares == pytest.approx(sorted(expected), abs=0.1)
    assert shares[0] + 0.2 < shares[-1] and found["by_person"][0]["p_value"] > 0.05
    assert found["n_independent"] == 4 and found["above_chance"]
    assert f"{shares[0]:.0%}" in found["verdict"] and f"{shares[-1]:.0%}" in found["verdict"]
    assert "may well fall outside" in found["verdict"]


def test_a_run_is_planned_from_what_the_labs_people_really_got(lab):
    folder, found = lab
    planned = load_model(folder / "lab.json").model_info()
    right = [person["correct_by_repetition"] for person in found["by_person"]]
    assert planned.accuracy_by_repetition == tuple(sum(n) / 9 for n in zip(*right, strict=True))
    assert planned.repetitions == 5


def test_a_stored_lab_model_without_each_persons_result_promises_nothing():
    model = load_model(Path(__file__).parents[1] / "released/2bb274b/lab/lab.json")
    found, shown = model.diagnostics, summarise_calibration(model)
    assert found.n_independent == found.n_people == 3 and found.is_good
    assert "pool again" in found.verdict() and "%" not in found.verdict()
    assert "Expected" not in shown and "independent" not in shown


def test_the_withdrawn_are_left_out(lab, tmp_path):
    past = shutil.copytree(lab[0] / "past", tmp_path / "past")
    api.participant("P2", out=past, consent="withdrawn", reason="asked")
    assert psybci_json("pool", past, "-o", tmp_path / "lab.json")["n_people"] == 2
    api.participant("P3", out=past, consent="withdrawn", reason="asked")
    with pytest.raises(PsybciError, match="2 people or more"):
        api.pool(past, tmp_path / "one.json")


def test_a_model_is_not_started_from_its_own_training_data(lab, tmp_path):
    (own,) = (lab[0] / "past" / "sub-P1").glob("*_calibration")
    with pytest.raises(PsybciError, match="was trained on"):
        api.calibrate(own, tmp_path / "m.json", start_from=lab[0] / "lab.json")


@pytest.mark.parametrize("no_calibration", [False, True])
def test_a_newcomer_spells_from_a_lab_model_at_another_rate(lab, tmp_path, no_calibration):
    options = {"start_from": lab[0] / "lab.json", "no_calibration": no_calibration}
    options["settings"] = {"simulator.sfreq": 200, "online.repetitions": 8}
    found = run("p300-rowcol", tmp_path, "N", 7, api.session, **options)
    assert found["score"]["accuracy"] == 1
    assert api.replay(found["online"][0])["identical"]


def test_the_check_tells_a_model_that_fits_from_one_that_does_not(tmp_path):
    first = run("p300-rowcol", tmp_path, "A", 1, api.session)

    def outcome(source):
        options = {"start_from": first["model"], "recheck": True, "source": source}
        found = run("p300-rowcol", tmp_path, "A", 2, api.session, **options)
        return found["diagnostics"]["start"]["outcome"]

    assert outcome("sim:strong") == "fits"
    assert outcome("sim:none") == "calibrate again"


@pytest.mark.parametrize("name", ["cvep-speller", "ssvep-keypad", "graz2000"])
def test_every_family_pools_and_replays(name, mixed_lab, tmp_path):
    folder, pooled = mixed_lab
    assert pooled["n_people"] == 4
    settings = {"calibration.trials": 12} if name == "graz2000" else {}
    for no_calibration in (False, True):
        options = {"start_from": folder / "lab.json", "no_calibration": no_calibration}
        options["settings"] = settings
        found = run(name, tmp_path, "N", 7, api.session, **options)
        assert found["complete"]
        assert api.replay(found["online"][0])["identical"]


@pytest.mark.parametrize("name", ["cheng2002", "gao2003", "wang2012"])
def test_the_older_spellers_work_for_the_usual_participant(name, tmp_path):
    settings = {"online.text": "THE*"} if name == "wang2012" else {}
    options = {"source": "sim", "display": "none", "accept_flicker": True, "settings": settings}
    score = api.session(name, seed=2, out=tmp_path, **options)["score"]
    assert score["n_selections"] >= 4
    assert score["accuracy"] > 0.7
