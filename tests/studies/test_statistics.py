"""The tests over people, against values that are worked out by hand or by R."""

import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.anova import AnovaRM
from statsmodels.stats.multitest import multipletests

from psybci.studies.design import Contrast
from psybci.studies.paper.measures import Measure, list_score_measures
from psybci.studies.paper.mixed_model import compute_f_tests
from psybci.studies.paper.statistics import estimate_interval, run_tests
from psybci.studies.schedule import make_williams_square
from psybci.studies.statistics import compare_with_zero, correct_by_holm


def rows_of(table, group="", first=0, visit=1, **more):
    return [
        {"subject": str(person), "group": group, "condition": name, "visit": visit, "value": value}
        | more
        for name, column in table.items()
        for person, value in enumerate(column, first)
    ]


def analyse(rows):
    return run_tests([Measure.from_rows("score", rows)])


def test_a_paired_difference():
    # The differences are 0.1, 0.2, 0.3: mean 0.2, SD 0.1, t = 2 sqrt(3), and t(2) at 97.5% is
    # 4.3027.
    (row,) = analyse(rows_of({"a": [0.6, 0.8, 1.0, 0.1], "b": [0.5, 0.6, 0.7]})).contrasts
    t = 2 * math.sqrt(3)
    assert (row["n"], row["difference"], row["effect_size"]) == pytest.approx((3, 0.2, 2))
    assert row["p_value"] == pytest.approx(1 - t / math.sqrt(t**2 + 2))
    assert row["ci95"] == pytest.approx(
        (0.2 - 0.43027 / math.sqrt(3), 0.2 + 0.43027 / math.sqrt(3)), abs=1e-4
    )


def test_groups_holm_and_no_spread():
    (row,) = analyse(rows_of({"c": [1, 3]}, "x") + rows_of({"c": [4, 6]}, "y", 2)).contrasts
    t = 3 / math.sqrt(2)
    assert (row["difference"], row["p_value"]) == pytest.approx((-3, 1 - t / math.sqrt(t**2 + 2)))
    assert correct_by_holm([0.04, None, 0.01, 0.03]) == pytest.approx([0.06, None, 0.03, 0.06])
    assert (
        compare_with_zero([0, 0, 0]).p_value == 1 and compare_with_zero([1, 1, 1]).p_value == 0.25
    )


def test_holms_correction_is_that_of_statsmodels_with_ties_too():
    p_values = np.random.default_rng(0).choice(np.geomspace(1e-4, 1, 20), 30).tolist()
    assert correct_by_holm(p_values) == multipletests(p_values, method="holm")[1].tolist()


def test_missed_visits_make_no_difference_between_groups_or_conditions():
    early = rows_of({"a": [1, 2, 3], "b": [1, 2, 3]}, "x") + rows_of({"a": [1, 2, 3]}, "y", 3)
    late = rows_of({"a": [11, 12, 13], "b": [11]}, "x", visit=2) + rows_of({"a": [11]}, "y", 3, 2)
    found = {row["contrast"]: row["difference"] for row in analyse(early + late).contrasts}
    assert found == pytest.approx({"x − y": 0, "a − b": 0})


def test_groups_are_compared_in_the_conditions_that_they_share():
    rows = rows_of({"a": [1, 2], "b": [9, 8]}, "x") + rows_of({"a": [1, 2]}, "y", 2)
    row = analyse(rows).contrasts[-1]
    assert (row["a"], row["b"], row["difference"]) == ("x: a", "y: a", 0)


def test_accuracies_are_log_odds_unless_their_numbers_of_trials_would_make_a_difference():
    def compare(a, b, n_a, n_b):
        rows = rows_of({"a": a}, n_trials=n_a) + rows_of({"b": b}, n_trials=n_b)
        return analyse(rows).contrasts[0]

    row = compare([1.0, 0.9], [0.5, 0.5], 10, 10)
    odds = (math.log(10.5 / 0.5) + math.log(9.5 / 1.5)) / 2
    assert (row["scale"], row["tested_difference"]) == ("log odds", pytest.approx(odds))
    assert row["difference"] == pytest.approx(0.45)
    assert compare([1.0] * 8, [1.0] * 8, 10, 12)["p_value"] == 1
    assert compare([1.0, 0.9], [0.5, 0.5], 10, 40)["scale"] == "as measured"


def test_a_score_has_one_p_value_with_the_eeg_and_without():
    rng = np.random.default_rng(0)
    score, other, eeg = (
        Measure.from_rows(name, rows_of({"a": rng.normal(1, 1, 8), "b": rng.normal(0, 1, 8)}))
        for name in ("score", "other", "P3 (target − nontarget, µV)")
    )
    eeg.is_eeg, named = True, [Contrast(("condition",), ("b", "a"))]
    without = run_tests([score, other], named, "Score").contrasts
    assert run_tests([score, other, eeg], named, "Score").contrasts[:2] == without
    assert (without[0]["contrast"], without[0]["status"]) == ("b − a", "planned")
    assert without[0]["p_holm"] == without[0]["p_value"]


def test_practice_is_not_taken_for_a_condition_nor_noise_for_either(monkeypatch):
    monkeypatch.setattr("psybci.studies.paper.statistics.compute_f_tests", lambda frame: [])
    rng, n_claims = np.random.default_rng(0), Counter()
    for _ in range(20):
        found = analyse(
            [
                {"subject": str(s), "condition": "abc"[c], "visit": visit, "position": place}
                | {"value": s + visit + rng.normal()}
                for s in range(12)
                for visit in (1, 2, 3)
                for place, c in enumerate(make_williams_square(3)[(s + visit) % 6], 1)
            ]
        )
        n_claims["condition"] += any(row["significant"] for row in found.contrasts)
        n_claims.update(row["factor"] for row in found.trends if row["significant"])
    assert n_claims["visit"] == 20 and max(n_claims["condition"], n_claims["position"]) <= 3


def run_row(subject, condition, **scores):
    place = {"group": None, "visit": 1, "position": 1, "condition": condition}
    return {"complete": True, "subject": subject} | place | scores


def test_effects_of_different_kinds_are_not_compared():
    rows = [
        run_row(subject, name, effect=float(subject), effect_name=name)
        for subject in "123"
        for name in ("alpha", "latency")
    ]
    found = run_tests(list_score_measures(rows))
    assert found.contrasts == [] and len({row["measure"] for row in found.means}) == 2


def test_intervals_stay_within_what_a_measure_can_be():
    rows = [
        run_row(subject, name, accuracy=value, correct_chars_per_min=5 * value)
        for name, values in (("a", (1.0, 0.6)), ("b", (0.0, 0.5)))
        for subject, value in zip("12", values, strict=True)
    ]
    found = run_tests(list_score_measures(rows))
    assert [row["ci95"] for row in found.means[:2]] == [(0, 1), (0, 1)]
    assert found.means[2]["ci95"][0] == 0 and found.contrasts[0]["ci95"] == (-1, 1)


def test_an_interval_of_counts_has_a_width_at_ceiling():
    low, high = estimate_interval(pd.DataFrame({"value": [1.0] * 4, "n_trials": [10] * 4}), (0, 1))
    assert (low, high) == (pytest.approx(0.912, abs=0.001), 1)


def test_the_mixed_model_gives_the_repeated_measures_anova_when_no_cell_is_missing():
    rng = np.random.default_rng(0)
    person, by_condition, by_visit = (rng.normal(size=(10, n)) for n in (1, 2, 3))
    frame = pd.DataFrame(
        {"subject": s, "condition": "ab"[c], "group": "", "visit": v}
        | {"y": 3 * person[s, 0] + by_condition[s, c] + by_visit[s, v] + c + rng.normal(0, 0.5)}
        for s, c, v in np.ndindex(10, 2, 3)
    )
    expected = AnovaRM(frame, "y", "subject", ["condition", "visit"]).fit().anova_table
    found = pd.DataFrame(compute_f_tests(frame))
    assert found.effect.tolist() == ["condition", "visit", "condition × visit"]
    np.testing.assert_allclose(found.F, expected["F Value"], rtol=0.001)
    np.testing.assert_allclose(found.df_error, expected["Den DF"], rtol=0.001)


# From R's lmerTest 3.1.3, with `visit` as a factor. benchmarks/paper_checks.py runs R itself.
# anova(lmer(y ~ condition*group*visit + (1|subject) + (1|subject:condition) + (1|subject:visit)))
@pytest.mark.parametrize(
    ("seed", "spread", "f", "df_error"),
    [
        (
            0,
            (2, 1, 1),
            [1.822, 0.2704, 7.4578, 0.0189, 2.0589, 1.3034, 0.5106],
            [8.925, 10.978, 14.198, 8.925, 15.723, 14.198, 15.723],
        ),
        (
            1,
            (1, 0, 0),
            [0.46, 0.08, 1.1524, 0.1216, 0.0947, 4.863, 0.8296],
            [9.831, 10.241, 14.733, 9.831, 15.575, 14.733, 15.575],
        ),
    ],
)
def test_unequal_groups_with_missed_visits_give_lmertests_table(seed, spread, f, df_error):
    rng, rows = np.random.default_rng(seed), []
    for subject in range(13):
        own, by_condition, by_visit = (rng.normal(0, sd, n) for n, sd in enumerate(spread, 1))
        for c, v in np.ndindex(2, 3):
            y = own[0] + by_condition[c] + by_visit[v] + 0.5 * v * (subject < 5) + rng.normal()
            if subject % 4 != v or subject < 2:
                place = {"subject": subject, "group": "ab"[subject < 5], "condition": "xy"[c]}
                rows.append(place | {"visit": v, "y": y})
    found = pd.DataFrame(compute_f_tests(pd.DataFrame(rows)))
    np.testing.assert_allclose(found.F, f, atol=0.001)
    np.testing.assert_allclose(found.df_error, df_error, atol=0.005)


def test_the_same_values_in_two_conditions_have_no_model_and_no_difference():
    found = analyse(rows_of({"a": [1, 5, 2, 7], "b": [1, 5, 2, 7]}))
    assert found.models == [] and "no mixed model" in found.warnings[0]
    assert found.contrasts[0]["p_value"] == 1


def test_a_few_people_in_both_conditions_do_not_cost_the_others():
    rows = rows_of({"a": [1, 2, 3, 2, 9, 9]}) + rows_of({"b": [9, 9, 5, 6, 7, 6]}, first=4)
    (row,) = analyse(rows).contrasts
    assert (row["test"], row["n"], row["difference"]) == ("Welch's t", 8, -4)


def test_one_persons_extra_visit_leaves_the_model_and_the_groups_as_they_were():
    rng, rows = np.random.default_rng(0), []
    for number, visit in np.ndindex(2, 2):
        rows += rows_of({"c": rng.normal(size=4)}, "xy"[number], 4 * number, visit + 1)
    found, expected = analyse(rows + rows_of({"c": [50]}, "x", visit=3)), analyse(rows)
    assert found.models == expected.models != [] and found.contrasts == expected.contrasts
    assert "lacks: 3" in found.warnings[0]


def test_timeouts_stand_beside_the_accuracy_that_leaves_them_out():
    rows = [run_row(s, "strict", accuracy=1.0, n_selections=1, n_timeouts=9) for s in "12"]
    found = run_tests(list_score_measures(rows)).means
    assert [(row["measure"], row["mean"]) for row in found] == [("accuracy", 1), ("n_timeouts", 9)]


def test_a_planned_test_of_one_person_is_said_to_lack_people():
    measure = Measure.from_rows("score", rows_of({"a": [1], "b": [2]}))
    found = run_tests([measure], [Contrast(("condition",), ("a", "b"))], "score")
    assert found.warnings == ["The planned test a − b of score lacks the people or the data."]
