"""The scale and offset of a lab's decoder's scores change nothing, in any family."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from psybci.calibration.model_file import (
    list_decoder_warnings,
    load_model,
    make_noise_epochs,
    save_model,
)
from psybci.calibration.training import train
from psybci.core.events import Marker
from psybci.core.plugins import use_plugin
from psybci.core.recording import Recording
from psybci.decoding.external import ExternalRegressor
from psybci.paradigms.imagery.decoder_settings import ImagerySettings
from psybci.paradigms.imagery.model import probabilities
from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.paradigms.ssvep.decoder_settings import SsvepSettings

PLUGIN = """
import numpy as np
from mne.decoding import Vectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

class Means:
    def __init__(self, gain=1.0, shift=0.0):
        self.gain, self.shift = gain, shift
    def fit(self, X, y):
        self.means = 1e5 * np.array([X[y == label].mean(axis=0) for label in np.unique(y)])
        # As an intercept does, the offsets differ between classes and between folds.
        rng = np.random.default_rng(int(1e6 * self.means.std()))
        self.offsets = self.shift * rng.normal(size=len(self.means))
    def decision_function(self, X):
        distances = ((1e5 * X[:, None] - self.means) ** 2).sum(axis=(2, 3))
        return self.offsets - self.gain * distances

volts = make_pipeline(Vectorizer(), LogisticRegression())
stuck = make_pipeline(Vectorizer(), LogisticRegression(l1_ratio=1, solver="liblinear"))
DECODERS = {
    "erp": {"means": Means, "volts": volts, "stuck": stuck},
    "imagery": {"means": Means},
    "ssvep": {"means": Means},
}
"""
SFREQ = 128.0


@pytest.fixture(autouse=True)
def plugin(tmp_path):
    (tmp_path / "lab.py").write_text(PLUGIN)
    use_plugin(tmp_path / "lab.py")


def make_recording(hz_by_class, names, volts):
    """Noise, with a burst at its class's frequency in each trial."""
    rng = np.random.default_rng(0)
    names, times = rng.permutation(names).tolist(), np.arange((6 * len(names) + 6) * SFREQ) / SFREQ
    data, markers = rng.normal(0, 1e-5, (3, len(times))), []
    for number, name in enumerate(names):
        onset, hz = 3.0 + 6 * number, hz_by_class[name]
        during = (onset <= times) & (times < onset + 4)
        data[:, during] += volts * np.sin(2 * np.pi * hz * (times[during] - onset))
        about = {"trial_type": name, "duration": 4.0, "frequency": hz}
        markers.append(Marker("event", onset, about))
    return Recording("made", data, times, SFREQ, ("C3", "Cz", "C4"), tuple(markers))


def make_oddball(volts):
    return make_recording({"target": 4, "nontarget": 0}, ["target", *["nontarget"] * 2] * 21, volts)


def test_a_penalised_classifier_of_volts_is_as_good_as_in_scikit_learn():
    found = train([make_oddball(1e-5)], ErpSettings(name="volts")).diagnostics
    assert found.auc > 0.99 and found.accuracy > 0.95


@pytest.mark.parametrize(
    ("settings", "recording", "measure"),
    [
        (ErpSettings, make_oddball(2e-6), "auc"),
        (
            ImagerySettings,
            make_recording(
                {"left": 10, "right": 12, "foot": 14}, ["left", "right", "foot"] * 12, 1.5e-6
            ),
            "accuracy",
        ),
        (SsvepSettings, make_recording({"a": 10, "b": 12}, ["a", "b"] * 12, 2e-6), "accuracy"),
    ],
    ids=["erp", "imagery", "ssvep"],
)
@pytest.mark.parametrize("gain", [1e-8, 1e4])
def test_results_and_evidence_are_the_same_on_any_scale(
    settings, recording, measure, gain, tmp_path
):
    plain = train([recording], settings(name="means"))
    odd = train([recording], settings(name="means", params={"gain": gain, "shift": 1.0}))
    assert getattr(odd.diagnostics, measure) == getattr(plain.diagnostics, measure) > 0.7
    save_model(odd, tmp_path / "m.json")
    steps, volts = make_noise_epochs(plain, 5)
    found = load_model(tmp_path / "m.json").score(steps * volts)
    np.testing.assert_allclose(found, plain.score(steps * volts), rtol=1e-3, atol=1e-3)


def test_a_decoder_that_only_learnt_its_trials_by_heart_is_not_sure_of_new_ones():
    recording = make_recording({"left": 0, "right": 0}, ["left", "right"] * 15, 0.0)
    model = train([recording], ImagerySettings(name="means"))
    steps, volts = make_noise_epochs(model, 50)
    assert np.abs(probabilities(model.score(steps * volts)) - 0.5).mean() < 0.15


def test_scores_that_never_vary_are_not_blamed_on_the_participant():
    settings, recording = ErpSettings(name="stuck"), make_oddball(1e-5)
    (warning,) = list_decoder_warnings(train([recording], settings), settings, recording.markers)
    assert "scores do not vary" in warning and "StandardScaler" in warning


@pytest.mark.parametrize(("unit", "is_rescaled"), [(1.0, True), (1e6, False)])
def test_a_regressor_is_rescaled_only_if_its_predictions_are_far_too_small(unit, is_rescaled):
    epochs = np.random.default_rng(0).normal(0, 1e-5, (80, 2, 8))
    values = 5 + 1e5 * epochs[:, 0].mean(axis=1, keepdims=True)

    def make(*_):
        return make_pipeline(FunctionTransformer(lambda X: unit * X.mean(axis=2)), Ridge(100))

    found = ExternalRegressor("ridge", make, {}).fit(epochs[:60], values[:60]).predict(epochs[60:])
    own = make().fit(epochs[:60], values[:60, 0]).predict(epochs[60:])
    assert np.mean((found - values[60:]) ** 2) < 0.1 * values.var()
    assert np.allclose(found[:, 0], own) != is_rescaled
