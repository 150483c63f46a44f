"""The contract of every registered decoder, and the parts of an ERP pipeline."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytest
from pydantic import TypeAdapter
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from psybci.calibration.model_file import collect_estimator_classes
from psybci.calibration.registry import get_decoders, list_families
from psybci.calibration.stored import Estimator
from psybci.decoding.artefacts import ArtifactHandler
from psybci.decoding.cvep.reconvolution import Regressors
from psybci.decoding.erp import XdawnLda
from psybci.decoding.evidence import Evidence
from psybci.decoding.external import make_unfitted
from psybci.decoding.transfer import score_classes

PATTERN = np.array([1.0, -1, 0.5, 0, 0, -0.5])


def epochs(n=400, size=0.6, seed=0):
    rng = np.random.default_rng(seed)
    y = np.arange(n) % 5 == 0
    X = rng.standard_normal((n, 6, 20)) + 3 * rng.standard_normal((n, 1, 20))
    X[y] += size * np.outer(PATTERN, np.hanning(20))
    return 1e-6 * X, y.astype(int)


def test_it_works_inside_scikit_learn():
    pipeline = make_pipeline(ArtifactHandler(), XdawnLda())
    search = GridSearchCV(pipeline, {"xdawnlda__n_filters": [1, 2]}, scoring="roc_auc", cv=3)
    assert search.fit(*epochs()).best_score_ > 0.9
    assert abs(cross_val_score(pipeline, *epochs(size=0), scoring="roc_auc").mean() - 0.5) < 0.12


def test_the_first_filter_finds_the_source():
    first = XdawnLda().fit(*epochs(n=2000)).filters_[0]
    assert abs(np.corrcoef(first, PATTERN)[0, 1]) > 0.98


def test_scores_do_not_depend_on_the_unit_and_survive_an_average_reference():
    X, y = epochs()
    X -= X.mean(axis=1, keepdims=True)
    volts, micro = (XdawnLda().fit(k * X, y).decision_function(k * X) for k in (1, 1e6))
    np.testing.assert_allclose(volts, micro, atol=1e-4)
    assert volts[y == 1].mean() > volts[y == 0].mean() + 3


def test_labels_and_probabilities_agree():
    X, y = epochs()
    decoder = XdawnLda().fit(X, np.array(["nontarget", "target"])[y])
    assert ((decoder.predict(X) == "target") == (decoder.predict_proba(X)[:, 1] > 0.5)).all()
    with pytest.raises(ValueError, match="two classes"):
        XdawnLda().fit(X, np.arange(len(X)) % 3)


def test_the_guard_clips_a_blink_and_rebuilds_a_dead_channel():
    X, _ = epochs()
    artifact_handler, spoiled = ArtifactHandler().fit(X), X[:2].copy()
    spoiled[0, 0, 5] = 1e-3
    spoiled[1, 3] = np.nan
    mended = artifact_handler.transform(spoiled)
    assert (artifact_handler.excess(spoiled) > 1).tolist() == [True, False]
    assert mended[0, 0, 5] == pytest.approx(4 * 1e-6 * np.sqrt(10), rel=0.1)
    assert np.corrcoef(mended[1, 3], X[1, 3])[0, 1] > 0.8


def test_evidence_crosses_rows_with_columns_and_skips_lost_flashes():
    evidence = Evidence()
    evidence.add("AB", np.nan)
    assert evidence.decide(0).symbol is None
    for symbols, score in (("AB", -1), ("CD", 1), ("AC", 0.5), ("BD", -2)):
        evidence.add(symbols, score)
    decision = evidence.decide(0)
    assert (decision.symbol, decision.n_epochs, decision.n_scored) == ("C", 5, 4)


SFREQ = 100.0
CH_NAMES = ["C3", "Cz", "C4", "P3", "Pz", "P4"]
TIMES = np.arange(100) / SFREQ
N_TRAINED, N_TESTED = 90, 60


class Problem(NamedTuple):
    """A family's epochs with a planted effect, and how its decoders are made, fitted and asked."""

    X: np.ndarray
    y: np.ndarray
    given: dict[str, Any] = {}
    fit: Callable = lambda decoder, X, y: decoder.fit(X, y)
    score: Callable = score_classes


def add_noise(signals):
    return 1e-5 * (signals + np.random.default_rng(0).normal(size=signals.shape))


def make_labels(n_classes):
    return np.arange(N_TRAINED + N_TESTED) % n_classes


def plant_evoked_response():
    y = make_labels(2)
    wave = 2 * np.outer(PATTERN, np.hanning(24))
    return Problem(add_noise(y[:, None, None] * wave), y, {"sfreq": 40.0})


def plant_flicker():
    y, frequencies = make_labels(3), [8.0, 11.0, 13.0]
    waves = np.sin(2 * np.pi * np.outer(frequencies, TIMES))
    given = {"frequencies": frequencies, "phases": [0.0] * 3}
    return Problem(add_noise(PATTERN[:, None] * waves[y, None]), y, given)


def plant_code_response():
    y, regressors = make_labels(3), Regressors(SFREQ, detail=True)
    rng = np.random.default_rng(1)
    designs = regressors.delayed(regressors.edges(rng.integers(0, 2, (3, 60)), 60.0, len(TIMES)))
    waves = 0.3 * rng.normal(size=designs.shape[1]) @ designs

    def fit(decoder, X, y):
        products = sum(map(decoder.products, X, designs[y]))
        return decoder.solve(products, len(X) * (X.shape[2] - decoder.order))

    def score(decoder, X):
        return np.array([decoder.key_scores(epoch, decoder.templates(designs)) for epoch in X])

    X = add_noise(PATTERN[:, None] * waves[y, None])
    return Problem(X, y, {"n_channels": len(CH_NAMES)}, fit, score)


def make_rhythm_and_shift(sizes):
    """Return (n_epochs, n_times) waves: an 11 Hz rhythm of any phase, on a steady voltage."""
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, (len(sizes), 1))
    return sizes[:, None] * (4 + 2 * np.sin(2 * np.pi * 11 * TIMES + phases))


def plant_rhythms():
    """The first class is rest, the second shows at C3, and the third at C4."""
    y = make_labels(3)
    sites = np.eye(len(CH_NAMES))[[1, 0, 2]] * [[0], [1], [1]]
    signals = sites[y, :, None] * make_rhythm_and_shift(np.ones(len(y)))[:, None]
    given = {"spatial": "none", "weights": sites[1:].tolist(), "levels": [[-1, -1], [1, 0], [0, 1]]}
    return Problem(add_noise(signals), y, given)


def plant_level():
    y = 1.2 + np.sin(np.arange(N_TRAINED + N_TESTED) / 5)
    X = add_noise(PATTERN[:, None] * make_rhythm_and_shift(y)[:, None])
    given = {"bands": [[8, 13], [16, 26]]}
    return Problem(X, y[:, None], given, score=lambda decoder, X: decoder.predict(X))


PROBLEMS = {
    "erp": plant_evoked_response,
    "ssvep": plant_flicker,
    "cvep": plant_code_response,
    "imagery": plant_rhythms,
    "mrp": plant_rhythms,
    "regression": plant_level,
    "baseline": plant_level,
}
DECODERS = {
    f"{family.general_name}/{name}": kind
    for family in list_families().values()
    for name, kind in get_decoders(family).all().items()
}
SKLEARN_CHECKS = (
    estimator_checks.check_estimator_repr,
    estimator_checks.check_mixin_order,
    estimator_checks.check_no_attributes_set_in_init,
    estimator_checks.check_get_params_invariance,
    estimator_checks.check_set_params,
    estimator_checks.check_parameters_default_constructible,
    estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
    estimator_checks.check_valid_tag_types,
)


def store_and_read(decoder):
    field, classes = TypeAdapter(Estimator), collect_estimator_classes()
    text = json.dumps(field.dump_python(decoder, mode="json", context=classes))
    return field.validate_python(json.loads(text), context=classes)


@pytest.mark.parametrize("name", DECODERS)
def test_a_decoder_finds_a_planted_effect_and_survives_cloning_and_storing(name):
    X, y, given, fit, score = PROBLEMS[name.partition("/")[0]]()
    decoder = make_unfitted(
        DECODERS[name], {"sfreq": SFREQ, "ch_names": CH_NAMES} | given, {}, False
    )
    for check in SKLEARN_CHECKS:
        check(type(decoder).__name__, decoder)

    assert fit(decoder, X[:N_TRAINED], y[:N_TRAINED]) is decoder
    scores, truth = score(decoder, X[N_TRAINED:]), y[N_TRAINED:]
    if truth.dtype.kind == "i":
        # Guessing does this well less than once in a million times.
        assert np.mean(scores.argmax(axis=1) == truth) > 0.8
    else:
        assert np.corrcoef(scores[:, 0], truth[:, 0])[0, 1] > 0.8

    again = fit(clone(decoder), X[:N_TRAINED], y[:N_TRAINED])
    for twin in (again, store_and_read(decoder)):
        np.testing.assert_allclose(score(twin, X[N_TRAINED:]), scores, rtol=1e-7, atol=1e-9)
