"""The console as an operator meets it, in Chromium."""

import contextlib
import re
import urllib.error
import urllib.request
import uuid

import mne
import pytest
from console.browsing import (
    answer,
    click,
    console,
    console_process,
    double_click,
    fill,
    find,
    find_visit,
    gone,
    labelled,
    paste,
    press_in_row,
    tab_to,
    until,
    wait_for,
)
from forking import children_forked
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select
from small_study import GROUPS, Study, strong_is_a_person
from support import BRISK, Amplifier, press

from psybci import api
from psybci.storage.dataset import Dataset
from psybci.storage.register.study import Register

NOTE = "<img src=x onerror=alert(1)> =sneezed"
# A resumed visit takes its screen from the rig, and not from the changed settings.
RIG = "[screen]\nsize = [400, 300]\nrefresh_hz = 30"


@pytest.fixture
def address(tmp_path):
    with console(tmp_path) as address:
        yield address


def test_a_visit_survives_double_clicks_two_tabs_a_stop_and_a_restart(browser, screen, tmp_path):
    (tmp_path / "psybci-rig.toml").write_text(RIG)
    flashes = ("flash_s=0.067", "gap_s=0.033", "calibration.repetitions=3", "online.repetitions=3")
    settings = (*BRISK, *flashes, "calibration.text=abc", "correct_errors=false")
    with console_process(tmp_path) as (address, server), browser(address, "practice") as page:
        until(page, "#summary", "row/column")
        fill(page, subject="../x\n")
        until(page, "#error", "cannot name a folder")
        fill(page, subject="p1", source="sim:strong", text="hello")
        paste(page, "settings", "\n".join(settings))
        Select(find(page, "[name=display]")).select_by_value("paced")
        page.refresh()
        double_click(page, find(page, "#start"))
        until(page, "#frames", "frames dropped")
        double_click(page, find(page, "#pause"))
        until(page, "#headline", "Paused")
        find(page, "#note").send_keys(NOTE)
        double_click(page, find(page, "#add"))
        until(page, "#notes", NOTE)
        until(page, "#rate", "Hz")
        first = page.current_window_handle
        page.switch_to.new_window("tab")
        page.get(address)
        labelled(page, "Go on").click()
        until(page, "#verdict", "AUC")
        page.close()
        page.switch_to.window(first)
        until(page, "#figures", "AUC")
        answer(page, "go on")
        until(page, "#evidence", "0.")
        until(page, "#tally", "of 1 right")
        find(page, "#stop").click()
        until(page, "#headline", "stopped before its end")
        find(page, "#note").send_keys("after the stop\n")
        until(page, "#notes", "after the stop")
        until(page, ".unfinished", "Participant p1")
        server.kill()
        server.wait()
        until(page, "#lost", "does not answer")
        assert "Every channel is good" not in find(page, "body").text
        with console_process(tmp_path, "--port", address.split(":")[2].split("/")[0]) as (new, _):
            until(page, "#lost", "another start")
            page.refresh()
            until(page, "#error", "another start")
            # A page that is running would store its draft again.
            page.get(new.split("?")[0] + "static/console.css")
            page.execute_script("sessionStorage.clear()")
            page.get(new)
            find(page, "#choose-practice").click()
            press_in_row(page, "visits", "p1", "p1")
            until(page, "#notes", NOTE)
            double_click(page, find(page, ".resume"))
            until(page, "#goal", "HELLO")
            assert find(page, "#typed").get_attribute("textContent")
            until(page, "#headline", "The visit is over")
            gone(page, ".unfinished")
            until(page, "#runs", "finished")
            page.get(find(page, "#runs a").get_attribute("href"))
            until(page, "body", "after the stop")
            assert find(page, "body").text.count(NOTE) == 1
    calibration, *online = Dataset(tmp_path / "out", runs_only=True).open_runs()
    assert calibration.complete and len(calibration.named("pause")) == 1
    assert api.score(online[-1].folder)["n_selections"] == 5


DESIGN = """
name = "pair"
participants = 2
before = ["mood", "rest"]
rest = { open_s = 0.5, closed_s = 0.5 }
[set]
instructions_s = 0.1
countdown_s = 0
screen = { size = [400, 300], refresh_hz = 30 }
timing = { cue_s = 0.2, settle_s = 0.1, feedback_s = 0.2, flash_s = 0.067, gap_s = 0.033 }
calibration = { text = "abc", repetitions = 3 }
online = { text = "h", repetitions = 2, correct_errors = false }
[conditions.rows]
protocol = "p300-rowcol"
[questionnaires.mood]
questions = [
    { id = "tired", text = "Tired?" },
    { id = "calm", text = "Calm?" },
    { id = "warm", text = "Warm?" },
]
"""


@children_forked()
def test_a_studys_visit_waits_for_a_stream_that_dies_at_each_step(
    browser, screen, address, tmp_path
):
    (tmp_path / "pair.toml").write_text(DESIGN)
    name, amplifiers = f"amp-{uuid.uuid4().hex[:8]}", []

    def plug_in():
        amplifiers.append(stack.enter_context(Amplifier(size=8, name=name)))
        gone(page, "#waiting")

    with contextlib.ExitStack() as stack, browser(address, "real") as page:
        until(page, "#next", "participant 01, visit 1: rows")
        find(page, "#open-rig").click()
        find(page, "#key-source").send_keys(f"lsl:{name}\n")
        gone(page, "#dialog")
        find(page, "#open-record").click()
        find(page, "#key-age").send_keys("31")
        Select(find(page, "#key-consent")).select_by_value("given")
        until(page, "#dialog-title", "Participant 01")
        find(page, "#save").click()
        until(page, "#record", "age 31, consent given")
        Select(find(page, "[name=display]")).select_by_value("paced")
        find(page, "#start").click()
        until(page, "#waiting", "No LSL stream")
        plug_in()

        until(page, "#item-text", "Tired?")
        find(page, "#note").send_keys("before any run\n")
        double_click(page, find(page, "#skip"))
        until(page, "#previous", "skipped")
        until(page, "#item-text", "Calm?")
        find(page, "#back").click()
        assert Select(find(page, "#key-answer")).first_selected_option.text == "Skip the question"
        Select(find(page, "#key-answer")).select_by_value("2")
        find(page, "#save").click()
        until(page, "#previous", "Tired? 2")
        Select(find(page, "#reply")).select_by_value("6")
        double_click(page, find(page, "#item .primary"))
        until(page, "#item-text", "Warm?")
        amplifiers[-1].unplug()
        for key in ("Right", "Left", "Return"):
            press(key)
        until(page, "#waiting", "No EEG")
        plug_in()

        until(page, "#headline", "Calibration run")
        until(page, "#tally", "Trials done: 1")
        find(page, "#pause").click()
        until(page, "#pause", "Go on")
        amplifiers[-1].unplug()
        until(page, "#waiting", "stays paused")
        plug_in()
        assert find(page, "#headline").text.endswith("Paused")
        find(page, "#pause").click()

        until(page, "#verdict", "AUC")
        until(page, "#faults", "Every channel is good")
        amplifiers[-1].unplug()
        answer(page, "go on")
        until(page, "#waiting", "No LSL stream")
        plug_in()
        until(page, "#result", "Online score of participant 01, rows")
        answer(page, "go on")
        until(page, "#next", "participant 02, visit 1")
        until(page, "#note-for", "participant 01")
        page.get(find(page, "#study-report").get_attribute("href"))
        until(page, "body", "aged 31")
    person = Register(tmp_path / "out").person("01")
    assert {r.question: r.answer for r in person.logs[0].responses} == {
        "tired": 2,
        "calm": 6,
        "warm": 3,
    }
    assert [note.reason for note in person.notes] == ["before any run"]
    assert [run.complete for run in Dataset(tmp_path / "out", runs_only=True).open_runs()] == [
        True
    ] * 3


def test_a_cursor_on_a_brainflow_board_shows_its_hits_and_a_dead_board_can_be_resumed(
    browser, address, tmp_path
):
    (tmp_path / "psybci-rig.toml").write_text(RIG)
    brief = (*BRISK[:2], "online.pause_s=0", "online.fixation_s=0")
    with browser(address, "practice") as page:
        until(page, "#summary", "row/column")
        fill(page, subject="b", protocol="graz2000", source="brainflow:synthetic")
        paste(page, "settings", "\n".join(brief))
        Select(find(page, "[name=model]")).select_by_value("(none)")
        Select(find(page, "[name=display]")).select_by_value("none")
        find(page, "#start").click()
        answer(page, "go on")
        until(page, "#tally", "of 1 right")
        until(page, "#tally", "target")
        until(page, "#evidence", "control")
        min(find_visit().children(), key=lambda each: each.create_time()).kill()
        until(page, "#failure", "source process has died")
        find(page, ".resume").click()
        answer(page, "go on")
        until(page, "#tally", "of 2 right")


@pytest.mark.live
@children_forked()
def test_the_register_and_a_practice_by_keyboard_alone(browser, tmp_path):
    study = Study(tmp_path, blind=True, groups="\n".join(GROUPS))
    study.visit("01")
    api.participant("2", out=study.out, consent="withdrawn")
    api.participant("3", out=study.out, screening="failed")

    def keys(*texts):
        ActionChains(page).send_keys(*texts).perform()

    def press_button(text):
        tab_to(page, text)
        keys(Keys.ENTER)

    with console(tmp_path) as address, browser(address, "practice") as page:
        until(page, "#next", "participant 04")
        until(page, "#visits", "failed screening")
        for subject, cause in (("2", "has withdrawn"), ("003", "failed the screening")):
            fill(page, subject=f"{subject}\n")
            until(page, "#error", cause)
        fill(page, subject="4")
        keys(Keys.TAB, Keys.TAB, Keys.TAB, "None")
        press_button("start")
        until(page, "#verdict", "good enough")
        press_button("go on")
        until(page, "#verdict", "The run is over")
        press_button("go on")
        until(page, "#item-text", "your eyes")
        keys("5", Keys.TAB, Keys.ENTER)
        until(page, "#headline", "The visit is over")
        assert not re.search("AUC|tinted|plain|p300|%", find(page, "#work").text)
        press_button("unblind")
        until(page, "#dialog-title", "Unblind everyone")
        keys("The end.", Keys.TAB, "all", Keys.ENTER)
        gone(page, "#dialog")
        until(page, "#visits", "group tinted")
        press_button("Repeat")
        until(page, "#dialog-title", "Repeat")
        keys("Noise.", Keys.ENTER)
        gone(page, "#dialog")
        until(page, ".unfinished", "Participant 04")
        press_button("Real study")
        until(page, "#schedule", "Study small")
        press_button("Erase")
        until(page, "#dialog-title", "Erase participant 02")
        keys("They asked.", Keys.TAB, "3", Keys.ENTER)
        until(page, "#dialog-error", "type 02")
        keys(Keys.BACKSPACE, "2", Keys.ENTER)
        until(page, "#visits", "erased")
    (log,) = Register(study.out).person("04").logs
    assert [(each.answer, each.excluded) for each in log.responses] == [(5, "Noise.")]


@pytest.mark.live
def test_the_rehearsals_table_changes_nothing_real_and_says_so(browser, tmp_path):
    study = Study(tmp_path)
    api.participant("01", out=study.out, consent="given", screening="passed")
    api.participant("02", out=study.out, consent="given")
    api.participant("02", out=study.out, consent="withdrawn")
    before = [*api.history(study.out)["entries"]]

    def save(**choices):
        for name, value in choices.items():
            Select(find(page, f"#key-{name}")).select_by_value(value)
        find(page, "#save").click()

    with console(tmp_path) as address, browser(address, "practice") as page:
        until(page, "#visits", "withdrawn in the real study")
        until(page, "#note-for", "participant 01")
        find(page, "#note").send_keys("Only practice.\n")
        until(page, "#log", "In practice only: A note")
        press_in_row(page, "visits", "01", "Record")
        until(page, "#dialog-study", "only practice")
        save(consent="withdrawn", screening="failed")
        gone(page, "#dialog")
        press_in_row(page, "visits", "01", "Erase")
        until(page, "#dialog-title", "Erase participant 01")
        fill(page, reason="Practice.", confirm="01\n")
        until(page, "#log", "In practice only: Participant 01 is erased")
        until(page, "#visits", "erased")
        assert api.history(study.out)["entries"] == before

        gone(page, "#dialog")
        find(page, "#mode-real").click()
        until(page, "#next", "Next is participant 01")
        press_in_row(page, "visits", "02", "Record")
        until(page, "#dialog-study", "changes the real study")
        save(consent="given")
        until(page, "#dialog-error", "give a reason")
        fill(page, reason="It was 20 who withdrew.\n")
        until(page, "#log", "In the real study: The record of participant 02")
    assert api.history(study.out)["entries"][-1]["reason"] == "It was 20 who withdrew."


def test_forms_ticks_and_many_channels(browser, address):
    names = list(mne.channels.make_standard_montage("biosemi64").ch_names)
    with Amplifier(names, size=12) as amplifier, browser(address, "real") as page:
        until(page, "#summary", "row/column")
        find(page, "#open-settings").click()
        until(page, "#dialog-title", "Settings of")
        page.find_element("xpath", "//summary[.='groups']").click()
        Select(find(page, "[id='key-groups.kind']")).select_by_value("single")
        online = page.find_element("xpath", "//summary[.='online']")
        online.click()
        fill(page, **{"online.repetitions": "many"})
        online.click()
        page.refresh()
        find(page, "#save").click()
        until(page, "#dialog-error", "online.repetitions")
        ActionChains(page).send_keys(Keys.END, Keys.BACKSPACE * 4, "auto", Keys.ENTER).perform()
        gone(page, "#dialog")
        assert find(page, "[name=settings]").get_attribute("value") == "groups.kind=single"
        fill(page, protocol="ssvep-keypad", source=f"lsl:{amplifier.name}")
        assert find(page, "[name=settings]").get_attribute("value") == ""
        find(page, "[name=accept_flicker]").click()
        find(page, "[name=subject]").send_keys("2")
        assert not find(page, "[name=accept_flicker]").is_selected()
        find(page, "#start").click()
        until(page, "#error", "tick the box about flicker")
        find(page, "#preview").click()
        until(page, "#bank", "49-64")


def test_only_its_own_page_is_answered(address):
    def status(url, **headers):
        try:
            with urllib.request.urlopen(
                urllib.request.Request(url, headers=headers), timeout=30
            ) as answer:
                return answer.status
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code

    root, token = address.split("/?")
    assert root.startswith("http://127.0.0.1:") and status(address) == 200
    assert (
        status(f"{root}/api/state")
        == status(f"{root}/api/state?token=é".replace("é", "%C3%A9"))
        == 403
    )
    assert (
        status(address, Host="lab.example") == status(address, Origin="http://lab.example") == 403
    )
    assert status(f"{root}/report?run=..&{token}") == 400


@pytest.mark.live
def test_a_broken_rig_the_files_the_history_and_an_erasure_without_a_design(browser, tmp_path):
    study = Study(tmp_path)
    with strong_is_a_person():
        study.visit("01")
        study.visit("02")
    api.participant("guest", out=study.out, consent="given", note="Came with a friend.")
    (tmp_path / "psybci-rig.toml").write_text("# Room 2\n[screen]\nmonitr = 1\n")
    with console(tmp_path) as address, browser(address) as page:
        until(page, "#choose-mode", "Practice")
        find(page, "#choose-real").click()
        until(page, "#rig-mistake", "screen.monitr")
        until(page, "#runs", "finished")
        find(page, "#mend-rig").click()
        until(page, "#dialog-title", "Mend the rig file")
        assert "# Room 2" in find(page, "#key-file_text").get_attribute("value")
        fill(page, file_text="[screen]\nmonitor = 1")
        find(page, "#save").click()
        until(page, "#next", "participant 03")

        find(page, "#search").send_keys("2")
        wait_for(page, "return document.querySelectorAll('#runs tr').length === 3")
        press_in_row(page, "runs", "02", "Files")
        until(page, "#dialog-body", "recording.xdf")
        find(page, "#cancel").click()
        urllib.request.urlopen(find(page, "#study-paper").get_attribute("href")).close()
        until(page, "#files", "methods.md")

        Select(find(page, "[name=design]")).select_by_value("")
        press_in_row(page, "visits", "guest", "guest")
        press_in_row(page, "notes", "Came with a friend.", "Move")
        until(page, "#dialog-title", "Move a note of participant guest")
        fill(page, to="1\n")
        gone(page, "#dialog")
        press_in_row(page, "visits", "guest", "Record")
        Select(find(page, "#key-consent")).select_by_value("withdrawn")
        find(page, "#save").click()
        gone(page, "#dialog")
        press_in_row(page, "visits", "guest", "Erase")
        fill(page, reason="They asked.", confirm="guest\n")
        gone(page, "#dialog")
        click(page, "css selector", "#show-history")
        until(page, "#history", "guest erased")
        until(page, "#history", "Came with a friend.")


def test_a_text_to_spell_is_not_left_over(browser, address):
    def text_to_spell():
        return find(page, "[name=text]").get_attribute("value")

    with browser(address, "practice") as page:
        fill(page, subject="01", text="old")
        find(page, "#open-settings").click()
        click(page, "xpath", "//summary[.='online']")
        assert find(page, "[id='key-online.text']").get_attribute("value") == "old"
        fill(page, **{"online.text": "new\n"})
        gone(page, "#dialog")
        assert find(page, "[name=settings]").get_attribute("value") == 'online.text="new"'
        assert text_to_spell() == ""
        for change in ({"subject": "02"}, {"protocol": "graz2000"}):
            fill(page, text="old", **change)
            assert text_to_spell() == ""
