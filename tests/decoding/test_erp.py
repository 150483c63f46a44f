import numpy as np
import pytest
from pyriemann.spatialfilters import Xdawn
from sklearn.model_selection import cross_val_score

from psybci.decoding.erp import DECODERS, Bilinear, Hdca
from psybci.decoding.erp.linear import estimate_toeplitz, fit_xdawn
from psybci.decoding.evidence import Evidence
from psybci.paradigms.p300.training import fit_platt

PATTERN = np.array([0.0, 1.0, 0.5, -0.5])


def epochs(n=600):
    rng, y = np.random.default_rng(0), np.arange(n) % 5 == 0
    wave = np.exp(-0.5 * ((np.arange(16) - 9) / 2) ** 2)
    noise = (np.eye(4) + 0.3) @ rng.standard_normal((n, 4, 16))
    return 1e-6 * (noise + 1.3 * y[:, None, None] * np.outer(PATTERN, wave)), y


@pytest.mark.parametrize("name", DECODERS)
def test_each_decoder_works_in_scikit_learn(name):
    assert cross_val_score(DECODERS[name](), *epochs(), cv=3, scoring="roc_auc").mean() > 0.85


def test_xdawn_has_the_filters_of_pyriemann():
    X, y = epochs()
    X -= X.mean(axis=(0, 2), keepdims=True)
    ours, theirs = fit_xdawn(X, y, 3), Xdawn(3, classes=[1]).fit(X, y.astype(int)).filters_
    cosines = np.vecdot(ours, theirs) / np.linalg.norm(ours, axis=1)
    np.testing.assert_allclose(np.abs(cosines), 1, atol=1e-6)
    np.testing.assert_allclose((ours @ X).var(axis=(0, 2)), 1, atol=1e-4)


def test_xdawn_works_under_an_average_reference():
    X, y = epochs()
    X -= X.mean(axis=1, keepdims=True)
    np.testing.assert_allclose((fit_xdawn(X, y, 3) @ X).var(axis=(0, 2)), 1, atol=0.02)


def test_the_toeplitz_covariance_is_the_tapered_mean_of_each_diagonal():
    noise = np.random.default_rng(0).standard_normal((20, 3, 5))
    flat = noise.swapaxes(1, 2).reshape(20, -1)
    blocks = (flat.T @ flat / 20).reshape(5, 3, 5, 3)
    expected = np.block(
        [[blocks.diagonal(j - i, 0, 2).sum(axis=2) / 5 for j in range(5)] for i in range(5)]
    )
    np.testing.assert_allclose(estimate_toeplitz(noise), expected, atol=1e-12)


def test_forward_models_show_the_source_and_the_rank_holds():
    bilinear, hdca = Bilinear(rank=1).fit(*epochs(3000)), Hdca().fit(*epochs(3000))
    assert np.linalg.matrix_rank(bilinear.coef_) == 1 and np.abs(bilinear.courses_[0]).argmax() == 9
    for pattern in (bilinear.patterns_[0], hdca.patterns_[2]):
        assert abs(np.corrcoef(pattern, PATTERN)[0, 1]) > 0.95


def test_calibration_recovers_the_true_likelihood_ratio():
    rng, y = np.random.default_rng(0), np.arange(20_000) % 6 == 0
    ratios = rng.normal(np.where(y, 1, -1), np.sqrt(2))
    assert fit_platt(3 * ratios + 6, y) == pytest.approx((1 / 3, -2), rel=0.1)


@pytest.mark.parametrize("attending", [True, False])
def test_stopping_keeps_its_stated_error_rate(attending):
    rng, symbols, outcomes = np.random.default_rng(0), list("ABCDEF"), []
    for _ in range(600):
        evidence = Evidence(dict.fromkeys(symbols, 1 / 6), "evidence", 0.05)
        for symbol in symbols * 30:
            evidence.add([symbol], rng.normal(1 if attending and symbol == "A" else -1, np.sqrt(2)))
            if evidence.sure_of:
                break
        outcomes.append(evidence.decide(0).symbol)
    wrong = np.mean([outcome != ("A" if attending else None) for outcome in outcomes])
    assert wrong < (0.05 if attending else 0.005)
