"""Storing other libraries' estimators, and refusing stored ones that are damaged."""

import json
import subprocess
import sys

import mne
import numpy as np
import pytest
from mne import decoding
from pyriemann import classification
from pyriemann.estimation import Covariances
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as Lda
from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, SVR, NuSVC, NuSVR, OneClassSVM
from sklearn.tree import DecisionTreeClassifier

from psybci.calibration.model_file import collect_estimator_classes
from psybci.decoding.state import dump_state, list_own_estimators, load_state
from psybci.errors import PsybciError

LABELS = np.arange(30) % 2
EPOCHS = np.random.default_rng(0).normal(0, 1e-5, (30, 3, 64))
FEATURES = 1e5 * EPOCHS[:, :, 0]


def make_info():
    info = mne.create_info(["Fz", "Cz", "Pz"], 64.0, "eeg").set_montage("biosemi64")
    info["subject_info"] = {"last_name": "Nobody"}
    info.set_meas_date(0)
    return info


def ssd(info):
    edges = {"l_trans_bandwidth": 4, "h_trans_bandwidth": 4}
    bands = ({"l_freq": 10, "h_freq": 14, **edges}, {"l_freq": 8, "h_freq": 16, **edges})
    return decoding.SSD(info, *bands, n_components=2)


def as_file(estimator):
    return json.loads(json.dumps(dump_state(estimator)))


@pytest.mark.filterwarnings("ignore:filter_length")
@pytest.mark.parametrize(
    "make_step",
    [
        decoding.Scaler,
        lambda info: decoding.FilterEstimator(info, 1, 20, method="iir"),
        lambda info: decoding.CSP(2, info=info),
        lambda info: decoding.CSP(2),
        lambda info: decoding.XdawnTransformer(1, info=info),
        ssd,
    ],
    ids=["scaler", "filter", "csp-info", "csp", "xdawn", "ssd"],
)
def test_mnes_steps_open_without_their_plugin_and_name_nobody(make_step):
    step = make_step(make_info()).fit(EPOCHS.copy(), LABELS)
    stored = as_file(step)
    np.testing.assert_allclose(
        load_state(stored).transform(EPOCHS.copy()), step.transform(EPOCHS.copy())
    )
    assert "Nobody" not in json.dumps(stored)


@pytest.mark.filterwarnings("ignore:The `probability` parameter")
@pytest.mark.parametrize(
    "last",
    [
        classification.SVC(),
        GridSearchCV(
            classification.MDM(), {"n_jobs": range(1, 2)}, cv=ShuffleSplit(2, random_state=0)
        ),
    ],
    ids=["kernel", "search"],
)
def test_pyriemanns_classifiers_open_without_their_plugin(last):
    fitted = make_pipeline(Covariances(), last).fit(EPOCHS, LABELS)
    found = load_state(as_file(fitted)).predict(EPOCHS)
    np.testing.assert_array_equal(found, fitted.predict(EPOCHS))


@pytest.mark.parametrize(
    ("estimator", "way_out"),
    [
        (KNeighborsClassifier(), 'algorithm="brute"'),
        (GradientBoostingClassifier(n_estimators=1), "AdaBoost"),
        (CalibratedClassifierCV(Lda(), method="isotonic", cv=2), 'method="sigmoid"'),
        (GaussianProcessClassifier(), "a class of your plugin"),
    ],
)
def test_what_cannot_be_stored_is_refused_with_a_way_out(estimator, way_out):
    with pytest.raises(PsybciError, match=f"cannot hold.*{way_out}"):
        dump_state(estimator.fit(FEATURES, LABELS))


def damage(estimator, **changes):
    """Return the estimator's stored state, with each attribute changed, or left out for None."""
    stored = as_file(estimator.fit(FEATURES, LABELS))
    assert (load_state(stored).predict(FEATURES) == estimator.predict(FEATURES)).all()
    for key, change in changes.items():
        if change is None:
            del stored["state"][key]
        else:
            stored["state"][key] = dump_state(change(getattr(estimator, key)))
    return stored


def damaged_states():
    for svm in (SVC, NuSVC, SVR, NuSVR, OneClassSVM):
        yield damage(svm(), _n_support=lambda n: n + np.array([-(10**8), 10**8], n.dtype))
        yield damage(svm(), _n_support=lambda n: np.r_[n, np.zeros(3000, n.dtype)])
        yield damage(svm(), support_=lambda rows: np.tile(rows, 100))
        yield damage(svm(), _dual_coef_=lambda weights: weights[:, :1])
        yield damage(svm(), _intercept_=lambda values: values[:0])
        yield damage(svm(), support_vectors_=lambda vectors: vectors[:0])
        yield damage(svm(), kernel=lambda _: "precomputed")
        yield damage(svm(), _probA=lambda _: np.ones(1))
        yield damage(svm(), _sparse=lambda _: True)
    yield damage(SVR(), _impl=lambda _: "c_svc")
    yield damage(SVC(), _validate_for_predict=lambda _: 0)
    for changes in (
        {"_y": lambda labels: labels + 10**8},
        {"_y": lambda labels: labels[:1]},
        {"_fit_X": lambda rows: rows[:, :1]},
        {"n_neighbors": lambda _: 10**6},
        {"n_features_in_": None},
    ):
        yield damage(KNeighborsClassifier(algorithm="brute", metric="manhattan"), **changes)
    yield damage(DecisionTreeClassifier(), n_features_in_=None)
    yield damage(DecisionTreeClassifier(), n_features_in_=lambda _: 1)
    tree = damage(DecisionTreeClassifier())
    yield tree["state"]["tree_"]
    tree = damage(DecisionTreeClassifier())
    tree["state"]["tree_"]["items"][0]["items"][2] = 10**8
    yield tree
    boosted = "sklearn.ensemble._gb.GradientBoostingClassifier"
    yield damage(RandomForestClassifier(2)) | {"class": boosted}


OPEN_EACH = """
import json, sys
from psybci.decoding.state import load_state
for number, stored in enumerate(json.load(sys.stdin)):
    try:
        load_state(stored)
    except ValueError:
        continue
    print(number, "was opened")
"""


def test_a_new_process_opens_what_is_whole_and_refuses_arrays_that_do_not_fit():
    whole = as_file(decoding.Scaler(make_info()).fit(EPOCHS))
    # A failure may be a segmentation fault.
    done = subprocess.run(
        [sys.executable, "-c", OPEN_EACH],
        input=json.dumps([whole, *damaged_states()]),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "0 was opened\n", "")


def test_no_two_of_psybcis_estimators_share_a_name():
    """A model file finds them by name."""
    registered = {kind for kind in collect_estimator_classes().values() if isinstance(kind, type)}
    own = list_own_estimators()
    assert registered <= set(own)
    assert len({kind.__name__ for kind in own}) == len(own)
