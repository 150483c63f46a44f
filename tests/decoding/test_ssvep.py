import numpy as np
import pytest
from meegkit.trca import TRCA
from scipy.linalg import subspace_angles
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score

from psybci.decoding.evidence import Agreement, Checkpoint, fit_weights
from psybci.decoding.ssvep import Blend, Cca, FftRule, FilterBankCca, Spectral, Tdca, Trca

FREQUENCIES = [8.0, 9.5, 11.0, 13.5]
ALL = [Blend, Cca, FftRule, FilterBankCca, Spectral, Tdca, Trca]


def epochs(frequencies=FREQUENCIES, phases=(0,) * 4, sfreq=250, size=0.4, locked=True, n=6, seed=0):
    rng = np.random.default_rng(seed)
    y = np.tile(np.arange(len(frequencies)), n)
    start = np.array(phases)[y] if locked else rng.uniform(0, 2 * np.pi, len(y))
    turns = 2 * np.pi * np.array(frequencies)[y, None] * np.arange(sfreq) / sfreq + start[:, None]
    wave = size * (np.sin(turns) + 0.5 * np.sin(2 * turns + 1))
    return 1e-6 * (
        rng.standard_normal((len(y), 4, sfreq)) + wave[:, None] * np.c_[[1, 0.8, -0.5, 0]]
    ), y


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize("sfreq", [125, 500])
def test_each_decoder_works_inside_scikit_learn_at_any_rate(kind, sfreq):
    X, y = epochs(sfreq=sfreq, size=1.0)
    names = np.array([*"abcd"])[y]
    assert cross_val_score(kind(FREQUENCIES, sfreq), X, names, cv=3).mean() > 0.9


@pytest.mark.parametrize("kind", ALL)
def test_shorter_epochs_and_a_dead_channel(kind):
    (X, y), (new, _) = epochs(size=1.0), epochs(size=1.0, seed=1)
    X[:, 3] = new[:, 3] = 0
    assert np.mean(kind(FREQUENCIES, 250).fit(X, y).predict(new[..., :150]) == y) > 0.9


@pytest.mark.parametrize("kind", [Cca, FilterBankCca, FftRule])
def test_no_training_is_needed(kind):
    X, y = epochs(locked=False)
    assert np.mean(kind(FREQUENCIES, 250).predict(X) == y) > 0.9


def test_cca_is_the_smallest_angle_between_subspaces():
    X, _ = epochs(n=1)
    turns = 2 * np.pi * np.outer(np.arange(250) / 250, 9.5 * np.arange(1, 6))
    references = np.c_[np.sin(turns), np.cos(turns)]
    angles = subspace_angles(X[1].T - X[1].T.mean(axis=0), references - references.mean(axis=0))
    assert Cca(FREQUENCIES, 250).key_scores(X)[1, 1] == pytest.approx(
        np.cos(angles.min()) ** 2, rel=1e-4
    )


def test_the_fft_rule_adds_the_second_harmonic():
    turns = 2 * np.pi * 8 * np.arange(250) / 250
    scores = FftRule([8, 11], 250).key_scores((3 * np.sin(turns) + np.sin(2 * turns))[None, None])
    # Both lie among the 32 bins from 4 to 35 Hz, so their sum is 32 times the mean.
    np.testing.assert_allclose(scores, [[32, 0]], atol=1e-9)


def test_sub_bands_follow_the_sampling_rate():
    counts = [
        len(Trca([13.0, 17.0], hz).fit(*epochs([13, 17], sfreq=hz)).filters_) for hz in (125, 500)
    ]
    assert counts == [3, 5]


def test_trca_decides_as_meegkit_does():
    (X, y), (new, truth) = epochs(size=0.25), epochs(size=0.25, n=30, seed=1)
    bank = [[(low, 90), (low - 2, 100)] for low in (8, 16, 24, 32, 40)]
    theirs = TRCA(250, bank, ensemble=True).fit(1e6 * X.T, y).predict(1e6 * new.T)
    ours = Trca(FREQUENCIES, 250).fit(X, y).predict(new)
    assert (
        np.mean(ours == theirs) > 0.75
        and 0.5 < np.mean(theirs == truth) < np.mean(ours == truth) + 0.05
    )


def test_the_blend_uses_phase_only_where_it_is_locked():
    same, phases = [10.0] * 4, np.arange(4) * np.pi / 2
    locked = Blend(same, 250, phases).fit(*epochs(same, phases))
    X, y = epochs(same, phases, seed=1)
    assert np.mean(locked.predict(X) == y) > 0.9
    free = Blend(FREQUENCIES, 250).fit(*epochs(locked=False))
    X, y = epochs(locked=False, seed=1)
    assert np.mean(free.predict(X) == y) > 0.9
    shares = [sum(blend.shares()[n] for n in ("phase", "trca", "tdca")) for blend in (locked, free)]
    assert shares[0] > 0.9 and shares[1] < 0.1


def test_shared_weights_are_logistic_regression_for_two_classes():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 2, 200)
    features = rng.standard_normal((200, 2, 3)) + np.eye(2)[labels][..., None] * [1, 0.5, 0.3]
    expected = LogisticRegression(fit_intercept=False, tol=1e-8).fit(
        features[:, 1] - features[:, 0], labels
    )
    np.testing.assert_allclose(fit_weights(features, labels, 0.5), expected.coef_[0], atol=1e-3)


def test_probabilities_mean_what_they_say():
    def scores(seed, n):
        rng = np.random.default_rng(seed)
        labels = rng.permutation(np.r_[np.arange(n) % 4, np.full(n, 4)])
        return 7 + 0.1 * (rng.standard_normal((2 * n, 4)) + 2 * np.eye(5)[labels][:, :4]), labels

    new, labels = scores(1, 5000)
    posterior = Checkpoint.fit(1.0, *scores(0, 1000)).posterior(new)
    assert np.mean(posterior.argmax(axis=1) == labels) == pytest.approx(
        posterior.max(axis=1).mean(), abs=0.02
    )


def test_agreement_needs_an_unbroken_run_above_the_threshold():
    rule, a, b, weak = Agreement(2, [2, 3]), np.array([3, 1]), np.array([1, 3]), np.array([1.9, 1])
    seen = [rule.update(look) for look in (a, weak, a, None, a, b, b, b, a, a)]
    assert seen == [*[None] * 7, 1, None, 0]
