"""Models know whose EEG they hold, keep their size, and are chosen and resumed rightly."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from small_study import Killed, kill_at

from psybci import api
from psybci.calibration.model import StartCheck
from psybci.calibration.model_file import load_model
from psybci.decoding.transfer import Transfer, drop_top_ups, score_classes
from psybci.errors import PsybciError
from psybci.paradigms.imagery.model import ImageryDiagnostics
from psybci.storage.models import find_last_model

pytestmark = pytest.mark.slow
RELEASED = Path(__file__).parents[1] / "released" / "2bb274b"
SMALL = {
    "pacing": {"instructions_s": 0.1, "countdown_s": 0},
    "timing": {"cue_s": 0.2, "settle_s": 0.1, "feedback_s": 0.1},
    "simulator": {"ch_names": ["Cz", "Pz"], "sfreq": 100},
    "calibration": {"text": "abcde", "repetitions": 4},
    "online": {"text": "ab", "repetitions": 1, "correct_errors": False},
    "screen": {"refresh_hz": 30},
    "decoder": {"name": "xdawn-lda"},
}
SETTINGS = {f"{name}.{key}": value for name, own in SMALL.items() for key, value in own.items()}
BRIEF = SETTINGS | {"calibration.text": "abc", "calibration.repetitions": 2}


def visit(out, subject, seed, verb=api.session, **more):
    given = {"source": "sim:strong", "display": "none", "settings": SETTINGS} | more
    return verb("p300-rowcol", out=out, subject=subject, seed=seed, **given)


def last(out, subject="A", simulated=True):
    return str(find_last_model(out, subject, "p300-rowcol", simulated))


def test_a_withdrawal_reaches_every_model_that_holds_the_person(tmp_path):
    past, lab, new = tmp_path / "a" / "past", tmp_path / "b" / "lab.json", tmp_path / "c" / "new"
    runs = [visit(past, f"P{seed}", seed, api.run)["run"] for seed in (1, 2, 3)]
    api.pool(past, lab)
    spare = shutil.copy(lab, lab.with_name("spare.json"))
    first = visit(new, "A", 4, start_from=lab)
    second = visit(new, "A", 5, start_from="last", settings=BRIEF)
    clean = visit(new, "B", 6)
    api.participant("P2", out=past, consent="withdrawn")
    done = api.erase("P2", out=past, reason="Asked.", confirm="P2")
    holding = [*new.glob("sub-A/*_model.json"), *new.glob("sub-A/*/[ms]*[lt].json"), lab, spare]
    holding = [path for path in holding if path.name != "manifest.json"]
    assert sorted(done["copies"]) == sorted(map(str, holding)) and len(holding) == 8
    for model in holding:
        with pytest.raises(PsybciError, match="has withdrawn"):
            api.evaluate(model, runs[0])
    with pytest.raises(PsybciError, match="has withdrawn"):
        visit(tmp_path / "other", "C", 7, start_from=lab)
    with pytest.raises(PsybciError, match="holds a participant who has withdrawn"):
        last(new)
    assert api.replay(clean["online"][0])["identical"]
    api.export_bids(new, tmp_path / "bids")
    assert [path.parts[-5] for path in (tmp_path / "bids").rglob("model.json")] == ["sub-B"]

    # The lab deletes them as it was told, and keeps everyone else's scores.
    for model in holding:
        Path(model).unlink()
    rows = [
        row for row in api.study(new, jobs=1, decoders="hdca")["rows"] if row["kind"] == "online"
    ]
    assert [row["accuracy"] for row in rows] == [
        v["score"]["accuracy"] for v in (first, second, clean)
    ]
    page = Path(api.report(first["online"][0])["report"]).read_text(encoding="utf-8")
    assert "The model is not shown" in page


@pytest.mark.parametrize("erased", [False, True])
def test_a_withdrawal_reaches_the_models_of_an_earlier_version(tmp_path, erased):
    lab = shutil.copytree(RELEASED / "lab", tmp_path / "lab")
    models = json.loads((RELEASED / "models.json").read_bytes())
    unseen = RELEASED / models["lab"]["unseen"]
    api.participant("P02", out=lab, consent="withdrawn")
    copies = api.erase("P02", out=lab, reason="Asked.", confirm="P02" if erased else "")["copies"]
    for name in ("lab", "started", "rechecked twice"):
        assert str(tmp_path / models[name]["model"]) in copies
        with pytest.raises(PsybciError, match="has withdrawn"):
            api.evaluate(tmp_path / models[name]["model"], unseen)
    assert not any("P05" in copy for copy in copies)


def test_a_model_that_holds_free_writing_stays_in_its_persons_folder(tmp_path):
    run = visit(tmp_path, "A", 1, api.run)["run"]
    free = SETTINGS | {"online.mode": "free", "online.repetitions": 4}
    written = visit(tmp_path, "A", 2, api.run, settings=free, text="abc", no_calibration=True)[
        "run"
    ]
    with pytest.raises(PsybciError, match="learnt from free writing"):
        api.calibrate(run, tmp_path / "m.json", start_from=written)
    api.calibrate(run, tmp_path / "sub-A" / "m.json", start_from=written)


def test_last_is_the_latest_model_that_counts_and_worked(tmp_path):
    good = visit(tmp_path, "A", 1)["model"]
    loose = visit(tmp_path, "A", 2, source="sim:none")
    assert loose["diagnostics"]["above_chance"] is False and last(tmp_path) == good
    later = visit(tmp_path, "A", 3)
    topped_up = visit(tmp_path, "A", 4, start_from="last")
    assert last(tmp_path) == topped_up["model"]
    api.exclude(later["calibration"][0], "The wrong person.")
    assert last(tmp_path) == good
    with pytest.raises(PsybciError, match="it is simulated"):
        last(tmp_path, simulated=False)
    with pytest.raises(PsybciError, match="is excluded"):
        visit(tmp_path, "A", 5, earlier=later["calibration"])
    check = visit(tmp_path, "A", 5, source="sim:none", start_from=loose["model"])["diagnostics"]
    assert "did not work, then or now" in StartCheck(**check["start"]).in_words()


@pytest.mark.parametrize("settings", [BRIEF, SETTINGS], ids=["rechecked", "in full"])
def test_a_model_is_no_larger_than_on_its_second_day(tmp_path, settings):
    days = [visit(tmp_path, "A", day, api.run, settings=settings)["run"] for day in range(1, 7)]
    unseen, model, sizes = days.pop(), tmp_path / "model.json", []
    api.calibrate(visit(tmp_path, "A", 0, api.run)["run"], model)
    alone, full = api.evaluate(model, unseen)["auc"], load_model(model).diagnostics.auc
    for run in days:
        check = api.calibrate(run, model, start_from=model)["start"]
        assert (check["expected"] == full) is (settings is BRIEF or run == days[0])
        sizes.append(model.stat().st_size)
    # Numbers differ by a digit or two in length.
    assert max(sizes) < 1.01 * sizes[0]
    assert len(load_model(model).origins) == 2
    assert api.evaluate(model, unseen)["auc"] > alone - 0.05


def test_a_model_that_an_earlier_version_wrapped_day_after_day_is_unwrapped():
    models = json.loads((RELEASED / "models.json").read_bytes())
    first, twice = (
        load_model(RELEASED / models[n]["model"]) for n in ("started", "rechecked twice")
    )
    short = drop_top_ups(twice.estimator)
    assert not isinstance(short.parts_["start"].parts_["start"], Transfer)
    epochs = np.random.default_rng(0).normal(0, 1e-5, (9, 2, twice.epoching.n_bins(twice.sfreq)))
    assert short.scores(epochs) == pytest.approx(score_classes(first.estimator, epochs))


@pytest.mark.parametrize("stage", ["Calibration run", "Online run"])
def test_a_resumed_visit_starts_from_the_same_model_and_replaces_none(tmp_path, stage):
    first = visit(tmp_path, "A", 1)
    with pytest.raises(Killed):
        visit(tmp_path, "A", 2, start_from="last", recheck=True, progress=kill_at(stage, 1))
    stored = {path: path.read_bytes() for path in tmp_path.glob("sub-A/*_model.json")}
    done = api.session("p300-rowcol", out=tmp_path, subject="A", display="none", resume=True)
    assert done["complete"] and done["diagnostics"]["start"]["outcome"]
    assert {*load_model(Path(first["model"])).trained_on} < {
        *load_model(Path(done["model"])).trained_on
    }
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert len([*tmp_path.glob("sub-A/*_model*.json")]) == 2
    manifest = json.loads(Path(done["online"][-1], "manifest.json").read_bytes())
    assert manifest["rig"]["source"] == "sim:strong"


@pytest.mark.parametrize(
    ("outcome", "today", "has_worked"),
    [("fits", 0.88, True), ("top up", 0.9, True), ("top up", 0.6, False)],
)
def test_a_check_with_few_trials_is_judged_by_the_model_that_it_tops_up(outcome, today, has_worked):
    check = StartCheck(measure="accuracy", value=today, expected=0.9, weight=1, outcome=outcome)
    given = {"accuracy": today, "chance": 0.5, "classes": ["left", "right"], "simulated": True}
    found = ImageryDiagnostics(above_chance=False, start=check, **given)
    assert found.has_worked is has_worked
    assert found.verdict().startswith(check.in_words()) and "Do not rely" not in found.verdict()
