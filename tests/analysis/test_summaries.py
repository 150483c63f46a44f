import pytest
from support import MadeRun

from psybci.analysis.score import Score, Spans
from psybci.analysis.summaries import summarise_score
from psybci.api.operating.pictures import describe_verdict
from psybci.api.operating.relay import Tally
from psybci.paradigms.typing.protocol import TypingSpec

FURTHER = ("ITR without pauses", "Kappa", "Practical bit rate", "Error-free rate")


def type_keys(*symbols, text="ABAB"):
    """A run of trials of 10 s. None is a timeout, and every selection is right."""
    markers, typed = [], ""
    for number, symbol in enumerate(symbols):
        about = {"selection": number, "target": text and text[len(typed)]}
        typed += symbol or ""
        result = {"symbol": symbol, "typed": typed, "n_correct": len(typed), "frames": 10}
        markers += [
            ("cue", 10 * number, about),
            ("trial", 10 * number + 4, about),
            ("feedback", 10 * number + 9, about | result),
        ]
    return MadeRun(TypingSpec(choices=("A", "B", "C", "D"), n_planned=4, text=text), *markers)


def test_timeouts_are_told_wherever_the_accuracy_is():
    run = type_keys(*[None] * 33, "A")
    score = run.score()
    assert "100% right over 1 selection, besides 33 trials that timed out" in score.verdict()
    assert "1 selection from" in score.methods() and "Of 34 trials, 33 timed out" in score.methods()
    assert score.rows()["Timeouts"] == "33 of 34 trials, not in the accuracy"
    assert Tally(run.markers)._values["timeouts"] == 33


@pytest.mark.parametrize(
    ("run", "told"),
    [
        (type_keys(None), "Nothing was selected: 1 trial timed out."),
        (type_keys("A", None, "B", text=None), "2 selections, besides 1 trial that timed out."),
    ],
)
def test_timeouts_are_told_without_an_accuracy(run, told):
    assert told in run.score().verdict() and "1 timed out" in run.score().methods()


def test_a_summary_leads_with_four_figures_and_the_report_keeps_the_rest():
    run = type_keys("A", None, "B")
    score = run.score()
    # Two right keys of 2 bits each, in half a minute.
    assert [row for row in score.summary_rows().items() if row[0]][1:4] == [
        ("Timeouts", "1 of 3 trials, not in the accuracy"),
        ("ITR (Wolpaw)", "8.00 bit/min with pauses"),
        ("Correct characters", "4.00 a minute with pauses"),
    ]
    printed = summarise_score(score)
    assert printed.startswith("Accuracy") and "Typed" in printed and "Frames" in printed
    assert "without" not in printed and not any(label in printed for label in FURTHER)
    labels = list(score.rows())
    assert all(labels.index(label) > labels.index("Frames") for label in FURTHER)


def test_the_console_leads_with_the_same_figures(monkeypatch):
    monkeypatch.setattr("psybci.analysis.task.Task.charts", lambda *_: iter(()))
    run = type_keys("A", None, "B")
    shown = describe_verdict([run], run.score())
    assert [value for value, _ in shown.figures[:4]] == ["100%", "1", "8.0", "4.0"]
    assert not set(FURTHER) & set(dict(shown.rows))


def test_a_plugins_own_rows_reach_the_summary():
    class Own(Score):
        def extra_rows(self):
            return {"Goals": "3", "Kappa": "our own"}

        def rows(self):
            return {"First": "mine"} | super().rows()

    shown = Own.of(2, [("a", "a"), ("b", "b")], Spans(10, 5)).summary_rows()
    assert (next(iter(shown)), shown["Goals"], shown["Kappa"]) == ("First", "3", "our own")
    assert "Timeouts" not in shown
