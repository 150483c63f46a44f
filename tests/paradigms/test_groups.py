from itertools import combinations, islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import plan_for

from psybci.core.events import Posterior
from psybci.decoding.evidence import Evidence
from psybci.errors import PsybciError
from psybci.paradigms.p300.flash_groups import deal_checkerboard, deal_groups
from psybci.paradigms.p300.flash_order import make_order
from psybci.paradigms.p300.protocol import Groups
from psybci.paradigms.typing.language.loading import load_language, make_language_model
from psybci.paradigms.typing.matrix import TypedLine
from psybci.paradigms.typing.prediction import Prediction

KINDS = ("row-column", "single", "random", "frequency", "dictionary", "checkerboard", "posterior")
seeds = st.integers(0, 1000).map(np.random.default_rng)
grids = st.tuples(st.integers(1, 8), st.integers(2, 9)).map(
    lambda size: [[f"{r},{c}" for c in range(size[1])] for r in range(size[0])]
)


def weights_for(grid, rng):
    symbols = [symbol for row in grid for symbol in row]
    return dict(
        zip(symbols, 0.9 * rng.dirichlet([0.3] * len(symbols)) + 0.1 / len(symbols), strict=True)
    )


@pytest.mark.parametrize("kind", KINDS)
@given(grids, st.integers(0, 3), seeds)
def test_any_two_symbols_are_told_apart_and_none_comes_too_soon(kind, grid, min_gap, rng):
    weights = weights_for(grid, rng)
    sequence, slots = make_order(Groups(kind=kind, min_gap=min_gap), grid, weights, rng), []
    while (group := sequence.next(None)) is not None and sequence.repetition < (
        6 if kind == "posterior" else 2
    ):
        slots.append(group)
    flashes = {s: [n for n, group in enumerate(slots) if s in group] for s in weights}
    assert len({tuple(when) for when in flashes.values()}) == len(weights) and all(flashes.values())
    assert all(np.diff(when).min(initial=99) > min_gap for when in flashes.values())
    if kind not in ("row-column", "checkerboard"):
        assert max(map(len, slots)) ** 2 <= len(weights)


@given(grids, seeds)
def test_a_checkerboard_never_lights_neighbours_together(grid, rng):
    for group in next(deal_checkerboard(grid, rng)):
        places = [np.array(symbol.split(","), int) for symbol in group]
        assert all(np.abs(a - b).sum() > 1 for a, b in combinations(places, 2))


@pytest.mark.parametrize(
    ("protocol", "n_flashes", "size"), [("townsend2010", 24, 6), ("wang2012", 7, 6)]
)
def test_published_rounds_have_their_size_and_no_dark_slots(protocol, n_flashes, size, tmp_path):
    settings, rng = plan_for(tmp_path, protocol=protocol).protocol, np.random.default_rng(0)
    sequence = make_order(
        settings.groups, settings.matrix.grid, weights_for(settings.matrix.grid, rng), rng
    )
    assert {len(sequence.next(None)) for _ in range(5 * n_flashes)} == {
        size
    } and sequence.repetition == 4


def test_likely_symbols_come_early():
    weights, rng = {str(n): 100 if n == 7 else 1 for n in range(42)}, np.random.default_rng(0)
    rounds = list(islice(deal_groups(weights, 6, rng), 100))
    assert np.mean(["7" in each[0] for each in rounds]) > 0.6


def test_adaptive_groups_allow_for_responses_on_their_way():
    def splits(answered):
        prior = dict.fromkeys("CDEFGHIJ", 0.001) | {"A": 0.496, "B": 0.496}
        sequence = make_order(
            Groups(kind="posterior", per_flash=1), [], prior, np.random.default_rng(0)
        )
        shown = [sequence.next(Posterior(0, n * answered, prior, ())) for n in range(40)]
        return sum(group in (("A",), ("B",)) for group in shown)

    assert splits(answered=True) == 40 and splits(answered=False) < 35


def test_a_detected_group_is_followed_by_its_symbols():
    prior = dict.fromkeys("ABCDEFGHI", 1 / 9)
    sequence = make_order(
        Groups(kind="random"), [], prior, np.random.default_rng(0), follow_up=True
    )
    first = sequence.next(None)
    assert {sequence.next(Posterior(0, 1, prior, (0,))) for _ in first} == {(s,) for s in first}


@pytest.fixture(scope="module")
def prediction(tmp_path_factory):
    protocol = plan_for(tmp_path_factory.mktemp("out"), protocol="p300-fast").protocol
    return Prediction(protocol.matrix, protocol.language, load_language(*protocol.lexicon()))


@given(st.text("ABEHQTXZ_1", max_size=12))
def test_no_prior_makes_a_key_unreachable(prediction, typed):
    prior, _ = prediction.after(TypedLine([], typed=list(typed)))
    assert (
        len(prior) == 40
        and sum(prior.values()) == pytest.approx(1)
        and min(prior.values()) >= 0.0025 - 1e-12
    )
    evidence = Evidence(prior, "evidence")
    for _ in range(6):
        evidence.add([rarest := min(prior, key=prior.get)], 2.0)
    assert evidence.sure_of == rarest


def test_words_are_offered_typed_and_deleted_whole(prediction):
    line = TypedLine([*"THANK_YOU"], "⌫", completions=("①", "②", "③", "④"), typed=[*"THA"])
    prior, words = prediction.after(line)
    line.offers = {key: word[3:] for key, word in words.items()}
    assert words["①"] == [*"THAT_"] and words[line.target] == [*"THANK_"] and prior["①"] > 0.3
    line.enter("①")
    assert line.target == "⌫"
    line.enter("⌫")
    assert line.typed == [*"THA"]


def test_other_languages_and_the_labs_own_text(tmp_path):
    letters = frozenset("abcdefghijklmnopqrstuvwxyz")
    assert "etre " in load_language("fr", "", letters).predict("et", 4, 10)[1]
    (tmp_path / "ward.txt").write_text("Suction, please. SUCTION now", encoding="utf-8-sig")
    assert (
        next(iter(load_language("en", str(tmp_path / "ward.txt"), letters).predict("s", 1, 10)[1]))
        == "suction "
    )
    with pytest.raises(PsybciError, match="No word of the language prior"):
        load_language("ru", "", frozenset("123"))
    with pytest.raises(PsybciError, match="no word list for 'english'"):
        load_language("english", "", letters)


def test_the_word_list_alone_can_offer_a_word_with_an_apostrophe(tmp_path):
    settings = ("language.model=", "language.learns=false")
    protocol = plan_for(tmp_path, *settings, protocol="p300-talk").protocol
    prediction = Prediction(protocol.matrix, protocol.language, make_language_model(protocol))
    _, words = prediction.after(TypedLine([], typed=[*"DON"]))
    assert [*"DON'T_"] in words.values()
