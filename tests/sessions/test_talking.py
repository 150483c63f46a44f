import random
import unicodedata
from dataclasses import replace
from types import SimpleNamespace

import pytest
from imitations import Field
from support import QUICK, calibrated, drive, events, plan_for

from psybci import api
from psybci.core.events import Decision, Marker
from psybci.errors import PsybciError
from psybci.framework.paradigm import Tick
from psybci.framework.scene import Text
from psybci.paradigms.typing.language.loading import make_language_model
from psybci.paradigms.typing.matrix import TypedLine
from psybci.paradigms.typing.prediction import Prediction
from psybci.paradigms.typing.talk import MAX_LINE, capitalise_text
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.running import perform_run
from psybci.storage.protocols import load_protocol

KEYBOARDS = ["p300-talk", "cvep-talk"]
EDITED = "Ask Dr. McCoy: José at 9:30,  dose 2-3 x 1/2 tablet_x\n\U0010fffd ok "
# What a P300 decoder selects when its flashes run out.
UNSURE = "unsure "
SENDING = ["talk.send_to=keyboard"]


def after(*keys):
    line = load_protocol("p300-talk").talk_line(TypedLine([], "⌫", "END"))
    for key in keys:
        line.enter(key)
    return line


@pytest.fixture
def talk(tmp_path):
    """Select keys in a free run, a trial every `trial_s`, and return its frames."""

    def run(*keys, name="p300-talk", settings=(), trial_s=5.0):
        brief = ("online.mode=free", "cue_s=0.05", "feedback_s=0.05", *QUICK, *settings)
        plan = plan_for(tmp_path, *brief, protocol=name, no_calibration=True)
        limits = {"max_selections": 10_000, "max_timeouts": 10_000}
        plan = replace(plan, protocol=plan.protocol.changed("online", intent="", **limits))
        outlet, decision = plan.outlet(), None

        def respond(number, frame):
            nonlocal decision
            for event in frame.events:
                if event.name == "cue" and event.data["selection"] == len(keys):
                    raise StopIteration
                if event.name in ("flash", "trial"):
                    key = keys[n := event.data["selection"]]
                    weight = 1.0 if str(key).startswith(UNSURE) else 9.0
                    key = key and key.removeprefix(UNSURE)
                    decision = Decision(n, key, {key: weight} if key else {}, 1, 1)
            return Tick(trial_s * (decision.selection if decision else 0), decision)

        frames = drive(plan.paradigm(30, outlet), respond)
        if outlet:
            outlet.close()
        return frames

    return run


@pytest.fixture
def folder(tmp_path):
    (own := tmp_path / "sub-s1" / "simulated").mkdir(parents=True)
    return own


@pytest.fixture
def field(monkeypatch):
    """Another program's text field."""
    own = Field("")
    monkeypatch.setattr("psybci.paradigms.typing.sending.other_programs.Child", lambda *_: own)
    return own


class TenMinutes(RemoteOperator):
    """An operator who stops the run after ten minutes."""

    time = 0.0

    def observe(self, tick, markers):
        self.time = tick.time

    def commands(self):
        return [("key", "escape")] if self.time > 600 else []


def read(path):
    return path.read_text(encoding="utf-8") if path.exists() else ""


def spoken(frames):
    return [data["text"] for _, data in events(frames, "speech")]


def test_actions_change_the_line_and_undo_takes_each_back():
    assert after(*"AB_CD_", "WORD").text() == "Ab "
    assert after(*"AB_CD", "WORD", "UNDO").text() == "Ab cd"
    assert after(*"AB", "THANKS", "SAY").to_speak == "Ab thank you."
    assert after(*"AB", "SAY", *"_C", "SAY").to_speak == "C"
    assert capitalise_text("HELLO , I'M HERE . AM I LATE?") == "Hello, I'm here. Am I late?"
    assert capitalise_text("TUTTI I GIORNI", language="it") == "Tutti i giorni"
    assert capitalise_text("iyi bir kız. ırmak", language="tr") == "İyi bir kız. Irmak"


def test_no_single_selection_ends_or_loses_more_than_undo_gives_back():
    assert after(*"AB_CD", "UNDO").text() == "Ab c"
    for key in set(load_protocol("p300-talk").matrix.symbols) - {"UNDO"}:
        line = after(*"AB_CD", key)
        assert not line.done and not line.put_away(), key
        if line.text() != "Ab cd":
            line.enter("UNDO")
        assert line.text() == "Ab cd", key


@pytest.mark.parametrize("name", KEYBOARDS)
def test_ending_and_clearing_need_yes_and_any_other_key_only_says_no(name, talk, folder):
    frames = talk("A", "END", "END", "END", "NO", "CLEAR", None, "B", "C", name=name)
    assert read(folder / "unfinished-text.txt") == "Ac"
    assert not spoken(frames) and not events(frames, "farewell")
    frames = talk("CLEAR", "YES", "D", "END", None, "YES", "X", name=name)
    assert [data["text"] for _, data in events(frames, "put_away")] == ["Ac", "D"]
    assert read(folder / "my-sentences.txt") == "Ac\nD\n"
    assert events(frames, "farewell") and not spoken(frames)
    assert read(folder / "unfinished-text.txt") == ""


@pytest.mark.parametrize("name", KEYBOARDS)
def test_yes_no_and_help_speak_at_once_are_largest_and_leave_the_text(name, talk, folder):
    frames = talk("A", "HELP", "YES", "NO", "B", name=name, settings=["feedback_s=1"])
    assert spoken(frames) == ["I need help.", "Yes.", "No."]
    number = events(frames, "speech")[0][0]
    assert number - events(frames, "feedback")[1][0] == 1
    assert frames[number].sounds()[0][0].text == "I need help."
    assert read(folder / "unfinished-text.txt") == "Ab"
    sizes = {item.text: item.size for item in frames[number].scene.items if isinstance(item, Text)}
    assert sizes.pop("I need help.") > sizes["HELP"] == sizes["NO"] == max(sizes.values())
    assert sizes["YES"] > sizes["A"]


@pytest.mark.parametrize("name", KEYBOARDS)
def test_only_two_calls_in_a_row_end_the_sleep(name, talk):
    keys = ("H", "PAUSE", "X", "PAUSE", None, "PAUSE", "PAUSE", "I", "SAY")
    frames = talk(*keys, name=name)
    assert tuple(data["symbol"] for _, data in events(frames, "idle_result")) == keys[2:7]
    assert spoken(frames) == ["Hi"]


def test_it_sleeps_after_a_minute_without_a_sure_selection_and_forgets_its_question(talk, folder):
    keys = ("A", None, f"{UNSURE}B", "END", None, None, None, "YES", "PAUSE", "PAUSE", "YES", "C")
    frames = talk(*keys, trial_s=25)
    assert [data["selection"] for _, data in events(frames, "idle_result")] == [7, 8, 9]
    assert spoken(frames) == ["Yes."] and read(folder / "unfinished-text.txt") == "Abc"
    frames = talk("A", f"{UNSURE}B", None, f"{UNSURE}C", "D", trial_s=25)
    assert [data["symbol"] for _, data in events(frames, "idle_result")] == ["D"]


def test_a_board_sleeps_too_and_wakes_by_its_last_key(talk):
    frames = talk("b", *[None] * 12, "c", "l", "a", "l", "l", "a", name="talk-board")
    assert spoken(frames) == ["No", "Yes"] and not events(frames, "command")


def test_a_selection_reaches_another_program_only_once_the_next_bears_it_out(talk, field):
    talk(*"AX", "⌫", *"B_C", "WORD", None, "Z", None, f"{UNSURE}Q", None, "PAUSE", settings=SENDING)
    assert field.history == ["", "A", "Ab", "Ab "]
    talk("CLEAR", "YES", *"_HI", None, "SAY", "!", "END", "YES", settings=SENDING)
    assert field.history[4:] == ["Ab zq", "Ab zq ", "Ab zq h", "Ab zq hi", "Ab zq hi!"]


@pytest.mark.parametrize("slips", [(), ("⌫", "UNDO"), ("WORD", "WORD", "UNDO", "UNDO")])
def test_the_other_program_has_the_text_whole_across_a_restart(slips, talk, field, folder):
    talk(*"GIVE_10", settings=SENDING)
    assert field.text == "Give 1"
    talk(*slips, *"_MG", "SAY", settings=SENDING)
    assert field.text == read(folder / "unfinished-text.txt") == "Give 10 mg"


def test_f9_holds_for_the_runs_that_follow(talk, field):
    talk(*"AB", settings=SENDING)
    field.answer = "stopped"
    talk(None, settings=SENDING)
    field.answer = "sent"
    talk(*"CD", "SAY", settings=SENDING)
    assert field.text == "A"


def test_help_twice_wakes_and_speaks_and_a_question_lapses(talk, folder):
    frames = talk("A", "PAUSE", "YES", "YES", "HELP", "HELP", "CLEAR", *[None] * 4, "YES")
    assert spoken(frames) == ["I need help.", "Yes."]
    assert read(folder / "unfinished-text.txt") == "A"


def test_a_board_takes_an_unsure_choice_only_when_it_comes_twice(talk):
    frames = talk(f"{UNSURE}c", None, f"{UNSURE}c", *[f"{UNSURE}b"] * 2, "a", name="talk-board")
    assert spoken(frames) == ["No", "Yes"] and not events(frames, "command")


def test_a_long_text_is_whole_in_the_files_and_in_another_program(talk, folder, field):
    rng = random.Random(1)
    words = ["".join(rng.choices("ABCDEFGH", k=rng.randint(1, 7))) for _ in range(200)]
    text = " ".join(word + rng.choice(["", "", "", ",", "."]) for word in words)
    frames = talk(*text.replace(" ", "_"), "PAUSE", settings=SENDING)
    assert max(len(data["line"]) for _, data in events(frames, "feedback")) <= MAX_LINE + 1
    assert len(events(frames, "put_away")) > 1 and field.text == capitalise_text(text)
    kept = read(folder / "my-sentences.txt") + read(folder / "unfinished-text.txt")
    assert kept.split() == capitalise_text(text).split()


@pytest.mark.parametrize("name", KEYBOARDS)
def test_an_edited_text_is_never_changed_for_want_of_a_key(name, talk, folder):
    (draft := folder / "unfinished-text.txt").write_text(EDITED, encoding="utf-8")
    talk("A", None, "B", name=name)
    assert read(draft) == EDITED + "ab"
    talk("WORD", "WORD", "⌫", "UNDO", "UNDO", name=name)
    assert read(draft) == EDITED
    talk("CLEAR", "YES", name=name)
    assert read(folder / "my-sentences.txt").split() == EDITED.split()


def test_a_resumed_run_takes_the_stored_text_and_not_its_older_markers(tmp_path, folder):
    (folder / "unfinished-text.txt").write_text("Hi there", encoding="utf-8")
    plan = plan_for(tmp_path, protocol="cvep-talk", no_calibration=True)
    shown = Marker("feedback", 0.0, {"selection": 0, "symbol": "H", "line": ["H"]})
    plan = replace(
        plan,
        protocol=plan.protocol.changed("online", intent=""),
        continues=(SimpleNamespace(markers_with_eeg=[shown]),),
    )
    assert plan.paradigm(60, plan.outlet()).talk.text() == "Hi there"
    assert plan.paradigm(60).talk.text() == "H"


@pytest.mark.slow
def test_a_given_text_does_not_overwrite_an_unfinished_one(tmp_path, folder):
    (folder / "unfinished-text.txt").write_text("José at 9:30", encoding="utf-8")
    perform_run(plan_for(tmp_path, *QUICK, protocol="cvep-talk", no_calibration=True, text="a"))
    assert read(folder / "my-sentences.txt").splitlines()[0] == "José at 9:30"


@pytest.mark.parametrize("name", KEYBOARDS)
@pytest.mark.parametrize(
    ("language", "letters"), [("de", "äöüß"), ("fr", "àâæçéèêëîïôœùûüÿ"), ("es", "áéíóúüñ")]
)
def test_each_language_has_a_key_for_each_of_its_letters(name, language, letters):
    text = f"abcdefghijklmnopqrstuvwxyz {letters} 0123456789"
    matrix = load_protocol(name, [f"words.language={language}"]).matrix
    assert matrix.to_text(matrix.spell(text)).lower() == text


@pytest.mark.parametrize("name", KEYBOARDS)
def test_a_lab_gives_its_own_alphabet(name, talk, folder):
    russian = "АБВГДЕЁЖЗИЙКЛМНОПРСТУФХЦЧШЩЪЫЬЭЮЯ"
    untidy = unicodedata.normalize("NFD", ", ".join(russian + "а"))
    settings = [f"talk.alphabet={untidy}", "language.code=ru"]
    assert "".join(load_protocol(name, settings).matrix.letters().values()) == russian
    frames = talk(*"ЁЖ", name=name, settings=settings)
    assert read(folder / "unfinished-text.txt") == "Ёж"
    assert set("".join(events(frames, "prior")[0][1]["offers"].values())) <= {*russian, " "}
    with pytest.raises(PsybciError, match="'-' is not a letter"):
        load_protocol(name, ["talk.alphabet=A-Z"])
    with pytest.raises(PsybciError, match="Give small letters"):
        load_protocol(name, ["talk.alphabet=ABCIİ"])


@pytest.mark.slow
def test_looking_away_ends_nothing_and_sends_nothing(tmp_path, folder, field):
    """benchmarks/talking_day.py has eight people look away for an hour each."""
    (draft := folder / "unfinished-text.txt").write_text("I would like ", encoding="utf-8")
    light = (*QUICK, "simulator.sfreq=100", "talk.send_to=keyboard")
    plan = calibrated(plan_for(tmp_path, *light, protocol="p300-talk", source="sim:weak"))
    endless = {"intent": "", "max_selections": 10_000, "max_timeouts": 10_000}
    run = perform_run(
        replace(plan, protocol=plan.protocol.changed("online", **endless)), remote=TenMinutes()
    )
    assert run.markers[-1].time > 600 and not run.named("farewell", "speech", "put_away")
    assert len(run.named("feedback")) < 10 and read(draft).startswith("I would like ")
    assert field.history == [""]


def test_backspace_is_as_likely_as_the_last_selection_was_doubtful():
    protocol, shares = load_protocol("p300-talk"), []
    for lead in (0.5, 9):
        prediction = Prediction(protocol.matrix, protocol.language, make_language_model(protocol))
        prediction.selected("A", {"A": lead, "B": 0})
        shares.append(prediction.after(after("A"))[0]["⌫"])
    assert shares == [pytest.approx(0.37, abs=0.02), pytest.approx(0.01, abs=0.003)]


@pytest.mark.slow
def test_free_writing_is_learnt_and_copying_is_not(tmp_path):
    given = {"display": "none", "out": tmp_path, "source": "sim:strong", "seed": 1}
    light = (*QUICK, "simulator.sfreq=100")
    first = api.session("p300-talk", text="call xiomara now.", settings=light, **given)
    known = tmp_path / "sub-anonymous" / "simulated" / "my-sentences.txt"
    assert known.read_text() == "Call xiomara now.\n"
    again = api.session(
        "p300-talk", text="call xiomara now.", model=first["model"], settings=light, **given
    )
    assert again["score"]["selections_per_char"] < 0.5 * first["score"]["selections_per_char"]
    copying = {"settings": [*light, "online.mode=copy"], "start_from": "last", "recheck": True}
    copied = api.session("p300-talk", text="call xiomara", **given | {"seed": 2}, **copying)
    assert copied["score"]["selections_per_char"] > 0.6
    assert len(known.read_text().splitlines()) == 2


@pytest.mark.parametrize(
    ("given", "limits"), [("max_selections=3", (3, 10)), ("max_timeouts=50", (0, 50))]
)
def test_a_simulated_talker_has_both_limits_whichever_is_set(given, limits):
    online = load_protocol("p300-talk", [f"online.{given}"]).for_simulation().online
    assert (online.max_selections, online.max_timeouts) == limits
