"""A register, models and a talker's folder that 2bb274b stored, with a simulated participant."""

import json
import shutil
from pathlib import Path

import pytest
from support import close_to

from psybci import api
from psybci.core.plugins import use_plugin
from psybci.errors import PsybciError

STORED = Path(__file__).with_name("2bb274b")
MODELS = json.loads((STORED / "models.json").read_bytes())
SCORES = ("n_selections", "accuracy", "itr_bits_per_min", "chance", "p_value")


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


def check_online_run(visit):
    now = api.score(visit["online"])
    assert [now[key] for key in SCORES] == close_to([visit["score"][key] for key in SCORES])
    assert api.replay(visit["online"][0])["identical"]


@pytest.mark.parametrize("name", MODELS)
def test_a_released_model_gives_the_same_scores(name, monkeypatch):
    monkeypatch.chdir(STORED)
    use_plugin(STORED / "plugins" / "tangent.py")
    then = MODELS[name]
    now = api.evaluate(then["model"], then["unseen"])
    assert now["scores"] == close_to(then["evaluated"]["scores"])
    if then["online"]:
        check_online_run(then)


def test_a_released_register_keeps_its_places_and_its_history(copy):
    then = json.loads(Path("register.json").read_bytes())
    assert api.history("study") == then["history"]
    schedule = api.plan("masked.toml", out="study", source="sim", unblind=True)["schedule"]
    assert schedule == then["plan"]["schedule"]
    assert {*api.score_frame("study").subject} == {"01"}
    with pytest.raises(PsybciError, match="has been erased"):
        api.participant("04", out="study", consent="given", reason="A slip.")


def test_a_released_talker_keeps_the_score_and_the_text(copy):
    visit = json.loads(Path("talker.json").read_bytes())
    check_online_run(visit)
    options = {"subject": "T01", "out": "talker", "display": "none", "seed": 2, "text": "hi."}
    settings = ["simulator.ch_names=Cz,Pz,Oz", "sfreq=100", "refresh_hz=30", "countdown_s=0"]
    api.run("p300-talk", model=visit["model"], source="sim:strong", settings=settings, **options)
    sentences = Path("talker/sub-T01/simulated/my-sentences.txt").read_text(encoding="utf-8")
    assert sentences.splitlines() == ["Good day.", "We go", "Hi."]
