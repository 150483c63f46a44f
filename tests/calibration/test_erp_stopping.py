import numpy as np
import pytest

from psybci.paradigms.p300.model import Selection, play_stopping


def selection(start, target, *rounds):
    """A and B flash in turn, a second apart. Each round is their two scores."""
    times = [start + n for n in range(6)]
    return Selection(target, [["A"], ["B"]] * 3, np.repeat(range(3), 2), np.ravel(rounds), times)


def test_fixed_and_dynamic_stopping():
    at_once = selection(0, "A", (7.0, -7), (1, -1), (1, -1))
    slowly = selection(10, "B", (-1.0, 1), (-1, 6), (-1, 1))
    found = play_stopping([at_once, slowly], expected=[0.6, 0.99, 1.0], error_rate=0.05)
    assert found["pause_s"] == 4
    assert found["all"] == {
        "repetitions": 3,
        "n_correct": 2,
        "n_selections": 2,
        "duration_s": 20,
        "itr_bits_per_min": 6,
    }
    # Calibration expects 0.03 bit in 6 s, 0.92 in 8 s, and 1 in 10 s.
    assert (
        found["best_fixed"]["repetitions"] == 2 and found["best_fixed"]["itr_bits_per_min"] == 7.5
    )
    # A key is sure at odds of 200 for attending, which takes 1 flash and then 4.
    assert found["dynamic"]["duration_s"] == 1 + 4 + 2 * 4 and found["dynamic"]["n_sure"] == 2
    assert found["dynamic"]["itr_bits_per_min"] == pytest.approx(120 / 13)
