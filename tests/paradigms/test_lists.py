"""Stimuli from a table, and answers by key."""

import contextlib
import itertools
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from support import BRISK, drive, events, plan_for, read_tsv

from psybci.acquisition.lsl import transport as lsl
from psybci.errors import PsybciError
from psybci.framework.dry_run import may_provoke
from psybci.framework.paradigm import Tick
from psybci.framework.scene import Scene
from psybci.paradigms.erp_tasks.items import read_stimuli
from psybci.sessions.running import perform_run
from psybci.stimuli.opening import open_window
from psybci.storage.protocols import load_protocol


def test_a_table_reads_the_same_however_it_is_saved(tmp_path):
    plain, excel = tmp_path / "a.csv", tmp_path / "b.csv"
    plain.write_text(
        "condition,text,hz,count\ntarget,Grün gras,,2\nother,,440.5,8\n", encoding="utf-8"
    )
    excel.write_bytes(
        'Stimuli\r\nCondition;Text;Hz;Count\r\n\r\ntarget;"Grün\ngras";;2\r\nother;;440,5;8\r\n'.encode(
            "utf-8-sig"
        )
    )
    assert read_stimuli(plain) == read_stimuli(excel)
    assert [(item.text, item.hz, item.count) for item in read_stimuli(excel)] == [
        ("Grün gras", 0, 2),
        ("", 440.5, 8),
    ]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "no stimulus below"),
        ("a,,440\nTotal,,440", "line 3: a row of totals"),
        ("a,,", "needs a text"),
        ("a,,2", "hz: '2' is out of range"),
    ],
)
def test_a_table_without_stimuli_is_refused(rows, cause, tmp_path):
    (tmp_path / "a.csv").write_text(f"condition,text,hz\n{rows}\n")
    with pytest.raises(PsybciError, match=cause):
        read_stimuli(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("key_times", "rt_s", "timed"), [(True, 0.3 - 0.004, True), (False, 0.3 - 1 / 120, False)]
)
def test_a_reaction_time_is_the_keyboards_if_it_has_one(key_times, rt_s, timed, tmp_path):
    plan = plan_for(tmp_path, *BRISK[:2], "calibration.blocks=1", protocol="speeded-choice")
    paradigm, onsets = (
        replace(plan, protocol=plan.protocol.changed("responses", simulated=False)).paradigm(60),
        [-99],
    )

    def respond(number, frame):
        onsets.extend(number for event in frame.events if event.name == "stimulus")
        if number != onsets[-1] + 18:
            return Tick(number / 60)
        return Tick(
            number / 60,
            keys=("left",),
            key_times={"left": number / 60 - 0.004} if key_times else {},
        )

    answers = [data for _, data in events(drive(paradigm, respond), "answer")]
    assert len(answers) == 100 and sum(answer["correct"] for answer in answers) == 50
    assert all(
        answer["rt_s"] == pytest.approx(rt_s, abs=1e-4) and answer["hardware_timed"] is timed
        for answer in answers
    )


def test_the_mouse_is_read_in_the_window(screen, monkeypatch):
    from psychopy import prefs

    monkeypatch.setitem(prefs.general, "units", "deg")
    with contextlib.closing(
        open_window(load_protocol("oddball").screen, lsl.clock, paced=True)
    ) as window:
        inputs = window.inputs(("keyboard", "mouse"))
        # 0.4 of the height of 720 pixels is 1.
        subprocess.run(["xdotool", "mousemove", "784", "288"], check=True)
        for _ in range(10):
            window.show(Scene())
            window.keys()
        assert inputs.pointer() == pytest.approx((0.5, 0.25), abs=0.02) and not inputs.key_times()
        with pytest.raises(PsybciError, match="No joystick"):
            window.inputs(("joystick",))


def listed(folder, table, *settings):
    (folder / "t.csv").write_text(table, encoding="utf-8")
    given = (*BRISK[:2], "min_gap=0", "order=listed", "calibration.blocks=1", *settings)
    return plan_for(folder, f"stimuli.table={folder / 't.csv'}", *given, protocol="oddball")


def test_a_psychopy_conditions_file_works_as_it_is(tmp_path, caplog):
    import openpyxl

    rows = [
        ["text", "letterColor", "corrAns", "congruent", "wordFreq", "pictrue", "duration"],
        ["N/A", "red", "/", "sum", 12, "a.png", 1],
        ["green", "blue", "None", "other", 3.5, "b.png", 2],
    ]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    table = "\n".join(",".join(map(str, row)) for row in rows)
    with pytest.raises(PsybciError, match=r"no column of conditions. Name one of text, letterC"):
        listed(tmp_path, table)
    plan = listed(tmp_path, table, "stimuli.columns={condition='Congruent'}", "contrast=sum,other")
    items = plan.protocol.stimuli.items
    assert [(i.text, i.color, i.key) for i in items] == [
        ("N/A", "red", "slash"),
        ("green", "blue", ""),
    ]
    assert list(items) == read_stimuli(tmp_path / "t.xlsx", {"condition": "congruent"})
    assert caplog.text.count("wordFreq") == 1 and "'pictrue' meant as picture" in caplog.text
    shown = [
        r for r in read_tsv(perform_run(plan).folder / "events.tsv") if r["event"] == "stimulus"
    ]
    assert [(r["wordFreq"], r["table_duration"]) for r in shown] == [("12", "1"), ("3.5", "2")]


def test_thousands_are_read_or_refused_and_never_taken_for_decimals(tmp_path):
    (file := tmp_path / "a.csv").write_text('condition,hz\na,"2,000"\nb,1.000\nc,440.000\nd,1 500')
    assert [item.hz for item in read_stimuli(file)] == [2000, 1000, 440, 1500]
    file.write_text("condition;hz;count\na;500;1.000")
    with pytest.raises(PsybciError, match=r"line 2: count: '1.000' may be 1 or 1000"):
        read_stimuli(file)


def test_a_path_from_windows_is_found(tmp_path):
    (tmp_path / "pics").mkdir()
    (tmp_path / "pics" / "new.png").touch()
    (tmp_path / "a.csv").write_text("cond,stim\na,Pics\\new.PNG\nb,word")
    first, second = read_stimuli(tmp_path / "a.csv")
    assert Path(first.picture).samefile(tmp_path / "pics" / "new.png") and second.text == "word"


def test_a_trial_has_its_parts_for_their_frames(tmp_path):
    parts = (
        "stimuli.parts=[{name='prime',column='prime',seconds_column='soa'},"
        "{name='mask',text='###',seconds=0.1},{name='beep',hz=500,seconds=0.05,after=true}]"
    )
    table = "condition,prime,soa,text\ntarget,cat,0.05,DOG\nnontarget,cup,0,PEN"
    frames = drive(listed(tmp_path, table, parts, "shown_s=0.2").paradigm(60))
    shown = [getattr(frame.scene.items[0], "text", "") for frame in frames if frame.scene.items]
    counts = [(text, len(list(run))) for text, run in itertools.groupby(shown) if len(text) == 3]
    assert counts == [("cat", 3), ("###", 6), ("DOG", 12), ("###", 6), ("PEN", 12)]
    beeps = [n for n, data in events(frames, "part") if data["part"] == "beep"]
    assert beeps == [n + 12 for n, _ in events(frames, "stimulus")]
    assert beeps == [n + lead for n, frame in enumerate(frames) for _, lead in frame.sounds()]


def test_a_label_with_a_comma_can_be_asked_for():
    from psybci.paradigms.typing.menu import Menu

    menu = Menu(pages=[{"name": "home", "choices": ["Yes", "Yes, please", "No"]}])
    assert menu.goals("yes,please, No, Yes") == ["Yes, please", "No", "Yes"]


@pytest.mark.parametrize(
    ("shows", "blank_s", "flashes"),
    [("text", 0.03, True), ("text", 0.2, False), ("hz", 0.03, False)],
)
def test_flashing_is_told_by_what_is_shown(shows, blank_s, flashes, tmp_path):
    table = f"condition,{shows},count\ntarget,500,5\nnontarget,600,5"
    plan = listed(tmp_path, table, "timing.jitter_s=0", "shown_s=0.04", f"blank_s={blank_s}")
    assert may_provoke(plan.protocol) is flashes
