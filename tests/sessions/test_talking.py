from dataclasses import replace

import pytest
from support import drive, events, plan_for

from psybci import api
from psybci.data.events import Decision
from psybci.paradigms.framework.base import Tick
from psybci.paradigms.typing.keyboard.prediction import Prediction
from psybci.paradigms.typing.talk import MAX_LINE, TalkLine, as_written
from psybci.runs.protocol import load_protocol
from psybci.sessions.language import language_for

ACTIONS = {"WORD": "delete-word", "UNDO": "undo", "SAY": "speak", "PAUSE": "sleep"}


def after(*keys):
    line = TalkLine([], "⌫", space="_", actions=ACTIONS, phrases={"YES": list("YES.")})
    for key in keys:
        line.enter(key)
    return line


def test_actions_change_the_line_and_undo_takes_each_back():
    assert "".join(after(*"AB_CD_", "WORD").typed) == "AB_"
    assert "".join(after(*"AB_CD", "WORD", "UNDO").typed) == "AB_CD"
    assert "".join(after(*"AB", "YES", "SAY").to_speak) == "AB_YES._"
    assert "".join(after(*"AB", "SAY", *"_C", "SAY").to_speak) == "_C"
    assert as_written("HELLO , I'M HERE . AM I LATE?") == "Hello, I'm here. Am I late?"


def test_only_two_wakes_in_a_row_end_the_sleep():
    assert after("PAUSE", "A", "PAUSE", None, "PAUSE", "B").typed == []
    assert after("PAUSE", "PAUSE", "PAUSE", "B").typed == ["B"]


def test_a_long_line_is_shortened_and_nothing_is_lost():
    line = after(*"AB_CD._" * 60)
    start = line.shorten()
    assert len(line.typed) < MAX_LINE and "".join(start + line.typed) == "AB_CD._" * 60


@pytest.mark.parametrize("name", ["p300-talk", "cvep-talk"])
def test_a_user_sleeps_wakes_speaks_and_finds_the_text_after_a_crash(name, tmp_path):
    def talk(*keys):
        plan = plan_for(
            tmp_path, "cue_s=0.05", "feedback_s=0.05", protocol=name, no_calibration=True
        )
        plan = replace(
            plan, protocol=plan.protocol.changed("online", intent="", max_selections=len(keys))
        )
        outlet, decision = plan.outlet(), None

        def respond(number, frame):
            nonlocal decision
            for event in frame.events:
                if event.name in ("flash", "trial"):
                    n = event.data["selection"]
                    decision = Decision(n, keys[n], {keys[n]: 0.0}, 1, 1)
            return Tick(number / 60, decision)

        frames = drive(plan.paradigm(60, outlet), respond)
        outlet.close()
        return frames

    frames = talk("H", "PAUSE", "X", "PAUSE", "PAUSE", "I", "SAY")
    assert [data["symbol"] for _, data in events(frames, "idle_result")] == ["X", "PAUSE", "PAUSE"]
    assert events(frames, "speech")[0][1]["text"] == "Hi"
    assert events(talk("!", "END"), "feedback")[0][1]["typed"] == "HI!"
    assert next(tmp_path.rglob("my-sentences.txt")).read_text() == "Hi!\n"


def test_backspace_is_as_likely_as_the_last_selection_was_doubtful():
    protocol, shares = load_protocol("p300-talk"), []
    for lead in (0.5, 9):
        prediction = Prediction(protocol.matrix, protocol.language, language_for(protocol))
        prediction.selected("A", {"A": lead, "B": 0})
        shares.append(prediction.after(after("A"))[0]["⌫"])
    assert shares == [pytest.approx(0.37, abs=0.02), pytest.approx(0.01, abs=0.003)]


@pytest.mark.slow
def test_free_writing_is_learnt_and_copying_is_not(tmp_path):
    given = {"display": "none", "out": tmp_path, "source": "sim:strong", "seed": 1}
    first = api.session("p300-talk", text="call xiomara now.", **given)
    known = tmp_path / "sub-anonymous" / "simulated" / "my-sentences.txt"
    assert known.read_text() == "Call xiomara now.\n"
    again = api.session("p300-talk", text="call xiomara now.", model=first["model"], **given)
    assert again["score"]["selections_per_char"] < 0.5 * first["score"]["selections_per_char"]
    copying = {"settings": {"online.mode": "copy"}, "start_from": "last", "recheck": True}
    copied = api.session("p300-talk", text="call xiomara", **given | {"seed": 2}, **copying)
    assert copied["score"]["selections_per_char"] > 0.6
    assert len(known.read_text().splitlines()) == 2


@pytest.mark.parametrize(
    ("given", "limits"), [("max_selections=3", (3, 10)), ("max_timeouts=50", (0, 50))]
)
def test_a_simulated_talker_has_both_limits_whichever_is_set(given, limits):
    online = load_protocol("p300-talk", [f"online.{given}"]).for_simulation().online
    assert (online.max_selections, online.max_timeouts) == limits
