"""A lab's own estimators: trained, stored, reloaded, run online and replayed."""

import os
from pathlib import Path

import pytest
from support import QUICK, plan_for, psybci_json, session

from psybci import api
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.model_file import load_model, save_model
from psybci.calibration.training import train
from psybci.core.plugins import VARIABLE, use_plugin
from psybci.errors import PsybciError
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.sessions.running import perform_run
from psybci.storage.run import Run

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
PLUGIN = """
import time
import numpy as np
from mne.decoding import CSP, Vectorizer
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances, ERPCovariances
from sklearn.base import BaseEstimator
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as Lda
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

def flat(last):
    return make_pipeline(Vectorizer(), StandardScaler(), last)

class Means:
    def __init__(self, sfreq, rate=0.5, wait_s=0.0):
        assert rate == 0.5 and sfreq > 30
        self.wait_s = wait_s
    def fit(self, X, y):
        self.weights = (X[y == 1].mean(axis=0) - X[y == 0].mean(axis=0)) / X.var()
    def decision_function(self, X):
        time.sleep(self.wait_s * (len(X) == 1))
        return (X * self.weights).sum(axis=(1, 2))

class Closure(Means):
    def fit(self, X, y):
        super().fit(X, y)
        self.squash = lambda x: x

def power():
    return make_pipeline(FunctionTransformer(lambda X: np.log(X.var(axis=2))), Ridge())

DECODERS = {
    "erp": {
        "Means": Means, "closure": Closure, "bare": Lda(), "labels": flat(Ridge()),
        "logistic": flat(LogisticRegression(max_iter=5000)),
        "mdm": make_pipeline(ERPCovariances(estimator="oas"), MDM()),
        "forest": flat(RandomForestClassifier(10, max_depth=3)), "bayes": flat(GaussianNB()),
        "svm": flat(SVC(kernel="linear", C=0.001)), "mlp": flat(MLPClassifier(4, tol=0.1)),
        "search": flat(GridSearchCV(LogisticRegression(), {"C": [0.01, 0.1]}, cv=2)),
    },
    "imagery": {"csp": make_pipeline(CSP(4, reg=0.01), Lda()), "flat": flat(Lda())},
    "mrp": {"flat": flat(Lda(solver="lsqr", shrinkage="auto"))},
    "cvep": {"flat": flat(LogisticRegression())},
    "regression": {"power": power},
}
"""


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "lab.py").write_text(PLUGIN)
    use_plugin(tmp_path / "lab.py")


@pytest.fixture(scope="module")
def speller(tmp_path_factory):
    brief = ("calibration.text=ABC", "calibration.repetitions=8")
    return perform_run(plan_for(tmp_path_factory.mktemp("runs"), *QUICK, *brief)).folder


@pytest.mark.parametrize(
    "name", ["means", "logistic", "mdm", "forest", "bayes", "svm", "mlp", "search"]
)
def test_an_estimator_is_stored_as_it_was_validated(name, plugin, speller, tmp_path):
    recording = Run(speller).recording()
    model = train([recording], ErpSettings(name=name, folds=2))
    save_model(model, tmp_path / "m.json")
    found = evaluate_model(load_model(tmp_path / "m.json"), [recording])
    assert found == evaluate_model(model, [recording]) and found["auc"] > 0.7


@pytest.mark.parametrize(
    ("protocol", "given", "cause"),
    [
        ("p300-rowcol", ["decoder.name=bare"], "Vectorizer"),
        ("p300-rowcol", ["decoder.name=labels"], "neither decision_function nor predict_proba"),
        ("p300-rowcol", ["decoder.name=closure"], "Closure.squash is a function"),
        ("p300-rowcol", ["decoder.name=svm", "decoder.params.svc__c=1"], "svc__C"),
        ("graz2000", ["decoder.name=flat", "online_s=0.5"], "epochs of one length"),
        ("cvep-speller", ["decoder.name=flat"], "needs 2 of each"),
    ],
)
def test_what_cannot_work_is_refused_before_a_run(protocol, given, cause, plugin, tmp_path):
    with pytest.raises(PsybciError, match=cause):
        perform_run(plan_for(tmp_path / "out", *given, protocol=protocol))
    assert not (tmp_path / "out").exists()


def test_parameters_are_set_and_a_slow_decoder_is_named(plugin, speller, tmp_path):
    found = api.calibrate(
        speller, tmp_path / "m", decoder="MEANS", settings={"params.wait_s": 0.12}
    )
    assert found["decoder"] == "Means" and "too slow for online use" in found["warnings"][0]
    api.calibrate(speller, tmp_path / "m", decoder="svm", settings="params.svc__C=0.5")
    assert load_model(tmp_path / "m").estimator_in_words().count("SVC(C=0.5") == 1


def test_a_crafted_file_runs_nothing(plugin, speller, tmp_path, monkeypatch):
    api.calibrate(speller, file := tmp_path / "m.json", decoder="forest", settings="folds=2")
    text, trap = file.read_text(), tmp_path / "trap.py"
    trap.write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    scaler = "sklearn.preprocessing._data.StandardScaler"
    for name in ("trap.Thing", "subprocess.Popen", "os.system", "sklearn.pipeline.Parallel"):
        file.write_text(text.replace(scaler, name))
        with pytest.raises(PsybciError, match="needs the decoder"):
            load_model(file)
    for old, new, cause in (
        ('"with_mean": true', '"__class__": 1', "damaged"),
        ('"dtype": "<f8"', '"dtype": "|O8"', "damaged"),
        ('["node_count", ', '["node_count", 9', "nodes do not fit"),
        ('"with_mean": true', '"transform": {"is": "function", "index": 0}', "needs the decoder"),
        ('"with_std": true', '"with_std": false', "no longer gives the scores"),
    ):
        file.write_text(text.replace(old, new))
        with pytest.raises(PsybciError, match=cause):
            load_model(file)


@pytest.mark.parametrize(
    ("protocol", "decoder", "given"),
    [
        ("p300-rowcol", "riemann", ["calibration.text=ABC", "online.text=H", "folds=2"]),
        (
            "p300-rowcol",
            "eegnet",
            ["calibration.text=ABC", "online.text=H", "params.max_epochs=8", "folds=2"],
        ),
        ("middendorf2000", "riemann", ["refresh_hz=60"]),
        ("graz2000", "riemann", ["calibration.trials=15", "online.trials=4"]),
        ("graz2000", "csp", ["calibration.trials=15", "online.trials=4"]),
    ],
)
def test_it_runs_online_and_replays_in_another_process(protocol, decoder, given, plugin, tmp_path):
    if decoder == "eegnet":
        pytest.importorskip("skorch")
    if decoder != "csp":
        use_plugin(EXAMPLES / f"{decoder}.py")
    visit = session(tmp_path, protocol, *given, source="sim:strong", more=("--decoder", decoder))
    assert visit["diagnostics"]["above_chance"] and visit["score"]["accuracy"] > 0.7
    assert "The estimator was" in Path(visit["report"]).read_text(encoding="utf-8")
    if protocol == "p300-rowcol":
        # A pipeline of library classes needs no plugin.
        env = {**os.environ, VARIABLE: ""} if decoder == "riemann" else os.environ
        assert psybci_json("replay", visit["online"][0], env=env)["identical"]
    else:
        assert api.replay(visit["online"][0])["identical"]


@pytest.mark.parametrize(
    ("name", "family", "decoder", "more", "measure", "least"),
    [
        ("cvep-thielen/sub-01_run-[1-4]", "cvep", "flat", {"window": (0, 2.1)}, "accuracy", 0.2),
        ("mrcp-berlin/*", "mrp", "flat", {"window": (0, 0.5)}, "accuracy", 0.6),
        ("ecog-gripforce/*", "regression", "power", {}, "r", -1),
    ],
)
def test_other_families_take_one(
    name, family, decoder, more, measure, least, plugin, data, tmp_path
):
    files = sorted(data.glob(f"{name}_eeg.fif"))
    found = api.calibrate(files, tmp_path / "m", family=family, decoder=decoder, **more)
    assert found[measure] > least and api.evaluate(tmp_path / "m", files[0])[measure] > max(
        least, 0.5
    )


def test_a_classifier_of_codes_says_that_it_leaves_a_start_unused(plugin, data, tmp_path, caplog):
    folder, given = data / "cvep-thielen", {"family": "cvep", "window": (0, 2.1)}
    api.calibrate(folder / "sub-01_run-5_eeg.fif", tmp_path / "start", **given)
    files = sorted(folder.glob("sub-01_run-[1-4]_eeg.fif"))
    found = api.calibrate(
        files, tmp_path / "m", decoder="flat", start_from=tmp_path / "start", **given
    )
    assert found["start"]["weight"] == 0
    assert "is not used: flat cannot use one" in caplog.text


def test_mne_objects_go_in_and_come_out_with_their_montage(speller, tmp_path):
    raw, epochs = api.read_raw(speller), api.read_epochs(speller)
    assert (
        set(raw.get_montage().ch_names) == set(epochs.get_montage().ch_names) == set(raw.ch_names)
    )
    assert {"subject", "condition", "selection"} <= set(epochs.metadata.dropna(axis=1))
    found = api.calibrate(raw, tmp_path / "m", decoder="xdawn-lda")
    assert found["auc"] > 0.8 and api.evaluate(tmp_path / "m", [raw])["seen_in_training"]
    with pytest.raises(PsybciError, match="continuous"):
        api.inspect(epochs)
