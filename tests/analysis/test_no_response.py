"""Chance is what no response would earn, so right answers do not raise it."""

import numpy as np
import pytest
from support import MadeRun

from psybci.analysis.chance import Chance
from psybci.core.events import Decision
from psybci.paradigms.typing.protocol import TypingSpec

KEYS = tuple("ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_")


def faultless(text, flashes=False, favoured=""):
    rng, markers, decisions = np.random.default_rng(0), [], []
    for number, key in enumerate(text):
        about = {"selection": number, "target": key}
        shown = ("flash", {"symbols": [key]}) if flashes else ("trial", {})
        result = about | {"symbol": key, "n_correct": number + 1}
        markers += [(shown[0], number, about | shown[1]), ("feedback", number + 0.5, result)]
        evidence = {k: rng.normal() + 9 * (k == key) + 4 * (k == favoured) for k in KEYS}
        decisions.append(Decision(number, key, evidence, 1, 1))
    run = MadeRun(TypingSpec(mode="copy", choices=KEYS, text=text, n_planned=len(text)), *markers)
    run.decisions = decisions
    return run.score()


@pytest.mark.parametrize("flashes", [True, False])
@pytest.mark.parametrize("text", ["HI", "THE_THE", "HELLO_WORLD", "AAAB"])
def test_a_faultless_text_has_chance_one_in_n_and_no_caveat(text, flashes):
    score = faultless(text, flashes)
    assert (score.chance, score.itr_caveat) == (pytest.approx(1 / 36), "") and score.p_value < 0.01


def test_a_preference_for_a_key_shows_in_the_trials_that_do_not_want_it():
    score = faultless("ABACADAEAF", favoured="A")
    assert 0.25 < score.chance < 0.55 and "biased upward" in score.itr_caveat
    assert faultless("ABACADAEAF", flashes=True, favoured="A").chance == pytest.approx(1 / 36)


def test_one_flickering_key_throughout_has_no_measured_chance():
    score = faultless("AAA")
    assert (score.chance_measured, score.p_value) == (False, None)
    assert "cannot be measured" in score.verdict() and faultless("AAA", flashes=True).beats_chance


def test_with_outputs_alone_only_wrong_ones_move_the_level():
    targets = "LLLLLLLLRR"
    assert Chance.of_shuffled([(t, t) for t in targets]).level == pytest.approx(0.5)
    assert Chance.of_shuffled([(t, "L") for t in targets]).level == pytest.approx(0.8)
