"""Stores a register, models of every descent and a talker's folder, which must always open.

Run it with a released version, before anything is changed: `python tools/store_lab.py FOLDER`.
"""

import contextlib
import json
import sys
from pathlib import Path
from typing import Any

from store_release import BRIEF, SPELLER

from psybci import api
from psybci.core.plugins import use_plugin

PLUGIN = """\
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

DECODERS = {"erp": {"tangent-svc": make_pipeline(XdawnCovariances(1), TangentSpace(), SVC())}}
"""
DESIGN = """\
name = "masked"
participants = 6
blind = true

[set]
pacing = { instructions_s = 0.1, countdown_s = 0 }
screen.refresh_hz = 30
simulator = { ch_names = ["Cz", "Pz"], sfreq = 100 }
timing = { cue_s = 0.3, settle_s = 0.2, feedback_s = 0.2 }
calibration = { text = "quick", repetitions = 4 }
online = { text = "a", max_selections = 2, repetitions = 4 }

[conditions.spell]
protocol = "p300-rowcol"

[groups.plain]

[groups.green]
set = { "stimulus.look" = "colour" }
"""
SIMULATED = {"source": "sim:strong", "display": "none"}
SHORT = (*BRIEF, *SPELLER, "calibration.text=quick", "calibration.repetitions=5")
ONLINE = ("online.text=hi", "online.repetitions=6", "max_selections=4")


def store_register() -> dict[str, Any]:
    """01 is unblinded, 02 is blind, 03 was replaced by 13, and 04 was erased."""
    for seed, subject in enumerate(("01", "02", "04"), 1):
        api.participant(subject, out="study", age=20 + seed, consent="given", note="First visit.")
        api.visit("masked.toml", subject=subject, out="study", seed=seed, **SIMULATED)
    api.replace("masked.toml", "03", "13", "Moved away.", out="study")
    api.unblind("masked.toml", "A headache.", subject="01", out="study")
    api.participant("04", out="study", consent="withdrawn")
    api.erase("04", out="study", reason="Asked for it.", confirm="04")
    plan = api.plan("masked.toml", out="study", source="sim", unblind=True)
    return {"plan": plan, "history": api.history("study")}


def store_models() -> dict[str, Any]:
    """Each visit, and how its model scores a calibration that no model has seen."""

    def spell(subject: str, seed: int, **options: Any) -> dict[str, Any]:
        given = SIMULATED | {"out": "lab", "settings": [*SHORT, *ONLINE]} | options
        return api.session("p300-rowcol", subject=subject, seed=seed, **given)

    def record(subject: str, seed: int, out: str) -> str:
        given = SIMULATED | {"out": out, "settings": SHORT}
        return str(api.run("p300-rowcol", subject=subject, seed=seed, **given)["run"])

    for seed, subject in enumerate(("P01", "P02", "P03"), 1):
        record(subject, seed, "lab")
    api.pool("lab", "lab/lab.json")
    use_plugin(Path("plugins/tangent.py"))
    visits = {
        "lab": {"model": "lab/lab.json", "online": []},
        "started": spell("P04", 4, start_from="lab/lab.json"),
        "rechecked once": spell("P04", 5, start_from="last", recheck=True),
        "rechecked twice": spell("P04", 6, start_from="last", recheck=True),
        "another library's": spell("P05", 7, decoder="tangent-svc"),
    }
    unseen = record("P04", 8, "unseen")
    return {
        name: visit | {"unseen": unseen, "evaluated": api.evaluate(visit["model"], unseen)}
        for name, visit in visits.items()
    }


def store_talker() -> dict[str, Any]:
    settings = [*BRIEF, "simulator.ch_names=Cz,Pz,Oz", "calibration.text=quick"]
    given = SIMULATED | {"out": "talker", "settings": settings, "text": "good day. we go"}
    return api.session("p300-talk", subject="T01", seed=1, **given)


def main(folder: Path) -> None:
    (folder / "plugins").mkdir(parents=True)
    with contextlib.chdir(folder):
        Path("plugins/tangent.py").write_text(PLUGIN)
        Path("masked.toml").write_text(DESIGN)
        stores = {"register": store_register, "models": store_models, "talker": store_talker}
        for name, store in stores.items():
            Path(f"{name}.json").write_text(json.dumps(store()) + "\n")
        # Results and manifests name this computer's folders.
        here = json.dumps(f"{Path.cwd()}/")[1:-1].encode()
        for path in Path().rglob("*.json"):
            path.write_bytes(path.read_bytes().replace(here, b""))
        # These are made from the rest, and never read back.
        for pattern in ("*.html", "*.tsv", "*.pyc", ".locks/*"):
            for path in list(Path().rglob(pattern)):
                path.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
