import pytest

from psybci import api

pytestmark = pytest.mark.slow


def test_simulated_people_are_told_apart_by_their_alpha(tmp_path):
    given = {"display": "none", "out": tmp_path, "settings": {"closed_s": 40, "open_s": 40}}
    for number in range(12):
        api.run("poulos1999", subject=f"P{number // 2}", seed=number, **given)
    found = api.identify(tmp_path, "poulos1999")
    assert found["n_people"] == 6 and found["accuracy"] > 1.5 * found["chance"]


def test_real_people_are_told_apart_with_a_warning(data):
    found = api.identify(data / "imagery-people")
    assert found["p_value"] < 0.01 and found["chance"] == pytest.approx(1 / 11, abs=0.02)
    assert "flatters" in found["warnings"][0]
