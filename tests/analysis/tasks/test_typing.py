import numpy as np
import pytest
from support import MadeRun, plan_for, psybci_json, sets

from psybci.analysis.scoring import score_runs
from psybci.framework.task import UndoRule
from psybci.paradigms.typing.chance import _play_surrogates
from psybci.paradigms.typing.protocol import TypingSpec
from psybci.sessions.running import perform_run


@pytest.mark.slow
def test_alpha_at_the_backspace_key_is_not_a_response(tmp_path):
    options = ("--subject", "p4", "--no-calibration", "--seed", 1, "--source", "sim:none")
    more = ("--display", "none", "--out", tmp_path, *sets("idle_s=0"))
    score = psybci_json("run", "ssvep-keypad", *options, *more)["score"]
    assert score["n_correct_chars"] == 0 and score["accuracy"] > 2 / 12
    assert score["p_value"] > 0.05 and score["chance"] > 2 / 12
    assert "not shown to beat chance" in score["itr_caveat"]


def test_without_undo_counts_the_characters_of_a_word():
    undo = UndoRule(0, 0.9, "withdraw", "")
    task = TypingSpec(choices=("A", "①"), n_planned=6, text="A WORD", undo=undo)
    markers = []
    for number, (key, n_correct) in enumerate((("A", 1), ("①", 6))):
        about = {"selection": number, "target": key, "symbol": key, "n_correct": n_correct}
        markers += [
            ("cue", 30 * number, about),
            ("feedback", 30 * number + 29, about | {"frames": 10}),
        ]
    found = MadeRun(task, *markers).score().undo
    assert found.correct_chars_per_min == found.correct_chars_per_min_without == 6


def test_a_high_limit_on_selections_does_not_change_the_chance(model, tmp_path):
    def chance(limit):
        settings = ("online.repetitions=6", "language.code=en", f"max_selections={limit}")
        run = perform_run(plan_for(tmp_path, *settings, text="hi").online(model))
        keys, rng = run.task_data["choices"], np.random.default_rng(0)
        selections = _play_surrogates(run, keys, rng.normal(size=(1, 5, len(keys))), 5, rng)
        assert len(list(selections)) == 8
        score = score_runs([run])
        assert score.accuracy == 1
        return score.chance, score.p_value

    assert chance(10_000) == chance(0)
