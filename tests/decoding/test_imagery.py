import mne
import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace as TheirTangentSpace
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from statsmodels.regression.linear_model import burg as their_burg

from psybci.decoding.classwise import ClasswisePca, fit_aida_directions, fit_lda_directions
from psybci.decoding.covariances import fit_reference_whitener, map_to_tangent_space
from psybci.decoding.imagery import Auto, CspLda, FilterBankCsp, TangentSpace
from psybci.decoding.imagery.covariance import fit_csp_filters
from psybci.decoding.imagery.spatial import make_spatial_filter
from psybci.decoding.imagery.spectra import (
    burg,
    compute_band_power,
    compute_burg_spectrum,
    compute_class_r2,
    fit_adaptive_ar,
    pick_best_band,
    pick_best_pair,
)
from psybci.decoding.imagery.translation import Switch, Thresholds, Translation
from psybci.errors import PsybciError

AR = np.array([1.2, -0.8])


def resonance(n_times):
    return signal.lfilter([1], [1, *-AR], np.random.default_rng(0).standard_normal(n_times))


def cosine(a, b):
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)


def rhythms(n_classes, n_trials=24):
    """Each class weakens one source's 11 Hz rhythm."""
    rng, labels = np.random.default_rng(0), np.tile(np.arange(n_classes), n_trials)
    sources = rng.standard_normal((len(labels), 6, 250))
    phases = rng.uniform(0, 7, (len(labels), 6, 1))
    sizes = np.where(np.arange(6) == labels[:, None], 0.3, 1.2)[..., None]
    sources += sizes * np.sin(2 * np.pi * 11 * np.arange(250) / 125 + phases)
    return 1e-6 * (np.eye(6) + 0.3 * rng.standard_normal((6, 6))) @ sources, labels


def test_burg_agrees_with_statsmodels():
    series = resonance(64)
    np.testing.assert_allclose(burg(series, 16)[0], their_burg(series, 16)[0], atol=1e-9)


def test_the_burg_spectrum_is_that_of_the_process():
    hz = np.arange(1.0, 50)
    true = 2 / 100 * np.abs(signal.freqz([1], [1, *-AR], hz, fs=100)[1]) ** 2
    np.testing.assert_allclose(
        compute_burg_spectrum(resonance(200_000), 100, 2, hz), true, rtol=0.04
    )


def test_adaptive_coefficients_are_those_of_recursive_least_squares():
    series, a, inverse = resonance(200), np.zeros(3), 1e3 * np.eye(3)
    scaled = series / series.std()
    for t in range(3, len(series)):
        past = scaled[t - 3 : t][::-1]
        gain = inverse @ past / (0.98 + past @ inverse @ past)
        a = a + gain * (scaled[t] - a @ past)
        inverse = (inverse - np.outer(gain, past @ inverse)) / 0.98
    np.testing.assert_allclose(fit_adaptive_ar(series, 3, 0.98), a, atol=1e-6)


def test_band_power_is_a_sines_variance():
    wave = 3 * np.sin(2 * np.pi * 10 * np.arange(500) / 250)
    np.testing.assert_allclose(
        compute_band_power(wave, 250, [(7, 14), (20, 30)]), [4.5, 0], atol=0.05
    )


def test_csp_filters_agree_with_mne():
    X, y = rhythms(2)
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP(2, component_order="alternate").fit(X, y).filters_[:2]
    for ours, their in zip(fit_csp_filters(X @ X.swapaxes(1, 2), y, 2), theirs, strict=True):
        assert cosine(ours, their) > 0.9999


def test_tangent_vectors_agree_with_pyriemann():
    X = 1e6 * rhythms(2)[0]
    covariances = X @ X.swapaxes(1, 2)
    ours = map_to_tangent_space(covariances, fit_reference_whitener(covariances))
    np.testing.assert_allclose(ours, TheirTangentSpace().fit_transform(covariances), atol=1e-3)


def test_aida_finds_classes_that_differ_only_in_spread():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], 4000)
    sources, mixing = rng.standard_normal((8000, 4)), rng.standard_normal((4, 4))
    sources[labels == 1, 2] *= 3
    found = fit_aida_directions(sources @ mixing.T, labels, 1)[:, 0]
    assert cosine(mixing.T @ found, np.eye(4)[2]) > 0.99


def test_with_equal_spreads_aida_is_lda():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], 300)
    cloud = rng.standard_normal((300, 4)) @ rng.standard_normal((4, 4))
    X = np.vstack([cloud, cloud + 1])
    theirs = LinearDiscriminantAnalysis().fit(X, labels).coef_[0]
    assert cosine(fit_aida_directions(X, labels, 1)[:, 0], theirs) > 0.9999
    assert cosine(fit_lda_directions(X, labels)[:, 0], theirs) > 0.9999


def test_only_the_quadratic_rule_uses_a_difference_in_spread():
    rng, labels = np.random.default_rng(0), np.tile([0, 1], 300)
    X = rng.standard_normal((600, 8))
    X[:, 0] *= np.where(labels, 20, 3)
    linear, quadratic = (
        cross_val_score(ClasswisePca("aida", bayes), X, labels).mean()
        for bayes in ("linear", "quadratic")
    )
    assert linear < 0.65 and quadratic > 0.8


@pytest.mark.parametrize("kind", [CspLda, FilterBankCsp, TangentSpace, Auto])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_estimators_work_in_scikit_learn(kind, n_classes):
    X, y = rhythms(n_classes)
    assert cross_val_score(kind(125), X, np.array(["a", "b", "c"])[y], cv=3).mean() > 0.8


@pytest.mark.parametrize(
    ("kind", "site", "weights"),
    [
        ("bipolar", "C3", {"FC3": 1, "CP3": -1}),
        ("small-laplacian", "c3", {"C3": 1} | dict.fromkeys(["FC3", "CP3", "C1", "C5"], -0.25)),
        ("large-laplacian", "C3", {"C3": 1} | dict.fromkeys(["F3", "P3", "Cz", "T3"], -0.25)),
        ("car", "Cz-C1/C5", {"Cz": 1, "C1": -0.5, "C5": -0.5}),
    ],
)
def test_spatial_filters_come_from_names(kind, site, weights):
    names = ["C3", "FC3", "CP3", "C1", "C5", "F3", "P3", "Cz", "T3"]
    row = make_spatial_filter(kind, names, [site])[1][0]
    assert {name: w for name, w in zip(names, row, strict=True) if w} == weights


def test_missing_neighbours_are_named():
    with pytest.raises(PsybciError, match="C3 needs P3, T7"):
        make_spatial_filter("large-laplacian", ["C3", "F3", "Cz"], ["C3"])


def test_screening_finds_the_pair_and_the_band():
    rng, labels = np.random.default_rng(0), np.tile([0, 1, 2], 60)
    spectra = rng.standard_normal((180, 4, 10))
    spectra[:, 1:3, 4:7] += np.array([0, 1.5, -1.5])[labels, None, None]
    assert pick_best_pair(spectra, labels, [(0, 1), (0, 2), (1, 2)]) == (1, 2)
    assert pick_best_band(compute_class_r2(spectra, labels)) == slice(4, 7)


def test_the_switch_holds_its_state_between_the_thresholds_and_stops_without_signal():
    switch = Switch(Thresholds(0.3, 0.7), 1)
    states = [switch.update(p)[1] for p in (0.5, 0.8, 0.5, 0.2, 0.5, 0.8, np.nan)]
    assert states == [False, True, True, False, False, True, False]


def test_refitting_recovers_from_weights_that_point_the_wrong_way():
    rng, mixing = np.random.default_rng(0), np.array([[1.0, -1.0], [1.0, 1.0]])
    translation, cosines = Translation.untrained(-mixing[::-1]), []
    for _ in range(80):
        level = rng.uniform(-1, 1, 2)
        features = 5 + level @ mixing + rng.standard_normal((40, 2))
        moved = np.mean([translation.control(row) for row in features], axis=0)
        cosines.append(moved @ level / np.linalg.norm(moved) / np.linalg.norm(level))
        translation.adapt(features, level, 16, 80)
    assert np.mean(cosines[1:5]) < 0.5 and np.mean(cosines[-20:]) > 0.85
