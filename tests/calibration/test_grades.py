"""A verdict's words, its colour and the first answer all follow the model's grade."""

from dataclasses import replace

import pytest
from support import plan_for

from psybci.calibration.model import StartCheck
from psybci.core.progress import silent
from psybci.paradigms.cvep.model import CvepDiagnostics
from psybci.paradigms.imagery.model import ImageryDiagnostics
from psybci.paradigms.p300.model import ErpDiagnostics
from psybci.paradigms.regression.family import RegressionDiagnostics
from psybci.paradigms.ssvep.model import SsvepDiagnostics
from psybci.sessions.questions import Blind, Disclosure
from psybci.sessions.session import Session

FLICKER = {"n_keys": 12, "stopping": {"selected": 0.9}}
FAMILIES = {
    "erp": lambda x, **more: ErpDiagnostics(
        auc=0.7, classes=("a", "b"), expected_accuracy=[x], repetitions=1, **more
    ),
    "ssvep": lambda x, **more: SsvepDiagnostics(accuracy=x, frequencies=[8], **FLICKER, **more),
    "cvep": lambda x, **more: CvepDiagnostics(accuracy=x, **FLICKER, **more),
    "imagery": lambda x, **more: ImageryDiagnostics(accuracy=x, chance=0.1, classes=[], **more),
    "two axes": lambda x, **more: ImageryDiagnostics(
        accuracy=0.9, chance=0.25, classes=[], r2_by_axis=[0.8, x / 2], **more
    ),
    "regression": lambda x, **more: RegressionDiagnostics(
        r=x, r_by_output={}, rms_error={}, **more
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("result", "above_chance", "grade", "words"),
    [
        (0.95, True, "works", "The model works"),
        (0.25, True, "weak", "collect more"),
        (0.25, False, "failed", "Do not rely on it"),
    ],
)
def test_words_colour_and_advice_agree(family, result, above_chance, grade, words):
    found = FAMILIES[family](result, above_chance=above_chance, simulated=True)
    assert found.grade == grade and words in found.verdict()
    assert found.is_good is (grade == "works") is not found.needs_more


def test_a_check_that_asks_for_a_full_calibration_does_not_say_that_the_model_works():
    check = StartCheck(measure="auc", value=0.5, expected=0.9, weight=0, outcome="calibrate again")
    found = FAMILIES["erp"](0.95, above_chance=True, simulated=True, start=check)
    assert found.needs_more and not found.is_good
    assert "calibrate again" in found.verdict() and "works" not in found.verdict()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("disclosure", "words"), [(Disclosure(), "is weak"), (Blind("A"), "not good enough")]
)
def test_a_visit_advises_to_collect_more_for_a_weak_model(disclosure, words, tmp_path):
    asked = []

    def ask(question, answers):
        asked.append((question, answers[0]))
        return "stop"

    settings = "calibration.text=THEQUICKBROWNFOXJUMPS", "calibration.repetitions=2"
    plan = replace(plan_for(tmp_path, *settings, source="sim:typical"), disclosure=disclosure)
    visit = Session(silent, lambda text: None, ask)
    visit.calibrate_until_accepted(plan)
    ((question, first),) = asked
    assert visit.trained.diagnostics.above_chance
    assert words in question and first == "collect more"
