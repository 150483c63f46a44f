import math
from dataclasses import replace

import pytest
from support import MadeRun

from psybci.analysis.chance import Chance
from psybci.analysis.score import Score, Spans
from psybci.analysis.task import measure_seconds_through
from psybci.paradigms.imagery.task_spec import SteeringSpec
from psybci.paradigms.imagery.workspace import LAYOUTS, CursorRules

RULES = CursorRules(LAYOUTS["left-right"].targets, "any", n_updates=4, gain=0.5)
TASK = SteeringSpec(choices=("low", "high"), n_planned=4, flight=RULES, outputs=("control",))


def trial(number, target, symbol, signal):
    """The cue at 10 s times its number, an update each second from 1 s later, 1 s of feedback."""
    start, about, at = 10.0 * number, {"selection": number, "target": target}, 0.0
    yield from (("cue", start, about), ("trial", start + 1, about))
    for index, value in enumerate(signal):
        at += RULES.gain * value
        yield "update", start + 2 + index, about | {"control": [value], "at": [at, 0]}
    yield "feedback", start + 1 + len(signal), about | {"symbol": symbol, "frames": 10}


def test_a_cursors_times_and_rates():
    score = MadeRun(
        TASK,
        *trial(0, "high", "high", [1, 1]),
        *trial(1, "low", "low", [-0.5] * 4),
        *trial(2, "high", None, [0.1] * 4),
        *trial(3, "low", "low", [-2]),
    ).score()
    assert (score.n_correct, score.n_timeouts, score.hit_rate) == (3, 1, 0.75)
    assert "75% right over 4 trials, of which 1 timed out" in score.verdict()
    assert "Of 4 trials, 1 timed out, and counted as wrong" in score.methods()
    assert (score.duration_s, score.duration_s_no_pauses) == (33, 2 + 4 + 4 + 1)
    assert score.movement_time_s == 2 and score.hits_per_min == pytest.approx(3 * 60 / 33)
    assert score.bits_per_selection == pytest.approx(0.18872, abs=1e-5)
    assert score.itr_bits_per_min_no_pauses == pytest.approx(0.18872 * 4 * 60 / 11, abs=1e-3)
    assert score.confusion == {"high": {"(none)": 1, "high": 1}, "low": {"low": 2}}
    # The means are 1, -0.5, 0.1 and -2: 3.24 of their 4.77 of squares lies between the targets.
    assert score.r2["control"]["control"] == pytest.approx(3.24 / 4.77)
    assert score.trajectories["high"][::5] == [[0], [0.5], [1]]


def test_the_itr_above_a_measured_chance():
    spans = Spans(120, 60)
    score = Score.of(8, [("a", "a")] * 10, spans, Chance(0.25, 0.0)).with_corrected_itr(spans)
    assert (score.itr_bits_per_min, score.corrected_itr_bits_per_min) == (15, 10)
    assert score.corrected_itr_bits_per_min_no_pauses == 20


def test_intervals():
    score = Score.of(2, [("a", "a")] * 8 + [("a", "b")] * 2, Spans(60, 30))
    # Clopper and Pearson's table for 8 of 10. Its low end is under chance, and so carries nothing.
    assert score.accuracy_ci95 == pytest.approx((0.4439, 0.9748), abs=1e-4)
    bits = 1 + 0.9748 * math.log2(0.9748) + 0.0252 * math.log2(0.0252)
    assert score.itr_bits_per_min_ci95 == pytest.approx((0, 10 * bits), abs=0.01)


def test_the_wadsworth_scores():
    score = MadeRun(
        TASK,
        *trial(0, "high", "high", [1, 1]),
        *trial(1, "low", "high", [2]),
        *trial(2, "high", None, [0.1] * 4),
        *trial(3, "low", "low", [-0.5] * 4),
        *trial(4, "low", "low", [-0.5] * 4),
    ).score()
    assert (score.accuracy, score.accuracy_without_timeouts) == (0.6, 0.75)
    assert (score.movement_time_s, score.mean_movement_time_s) == (4, pytest.approx(10 / 3))


def test_both_axes_and_novel_targets():
    rules = CursorRules(LAYOUTS["edge-16"].targets, "own", n_updates=4, gain=0.5)
    task = SteeringSpec(choices=tuple(rules.targets), n_planned=2, flight=rules, outputs=("x", "y"))
    markers = []
    # Both targets lie up and to the right. Each axis is right in 4 of 6 updates, and both in 4.
    for number, (target, signal) in enumerate((("2", [1, -1]), ("10", [1, 1, 1, -1]))):
        for name, time, data in trial(number, target, target, signal):
            both = {"control": data["control"] * 2, "at": [0, 0, 0]} if name == "update" else {}
            markers.append((name, time, data | both))
    score = MadeRun(task, *markers).score()
    assert (score.both_axes_ratio, score.novel_time_ratio) == (pytest.approx(1.5), 2)


def test_a_bar_of_fixed_length_has_no_movement_time_and_its_itr_starts_within_bounds():
    task = TASK.model_copy(update={"flight": replace(RULES, ends="time")})
    run = MadeRun(task, *trial(0, "high", "high", [1] * 4), *trial(1, "low", "low", [-1] * 4))
    assert run.score().movement_time_s is None
    assert measure_seconds_through(run, run.named("feedback")) == [10, 16]
