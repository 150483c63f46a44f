"""A hurried operator, in Chromium: nothing is stored on, or offered for, the wrong participant.

The test keeps its own account of what each person has, and compares the page and the register's
files with that after every action. PSYBCI_SEEDS="1 2 3" runs other orders of the actions.
"""

import contextlib
import json
import os
import random
import re
from collections import Counter, defaultdict

import psutil
import pytest
from console.browsing import (
    PATIENCE_S,
    click,
    console,
    console_process,
    fill,
    find,
    find_visit,
    gone,
    is_alive,
    press_in_row,
    replace_tab,
    until,
    wait_for,
)
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait
from support import Amplifier

PEOPLE, MODES, QUESTIONS = (1, 2, 3), ("real", "practice"), ("a", "b", "c")
DESIGN = """
name = "three"
participants = 3
visits = 9
before = ["mood"]
[set]
pacing = { instructions_s = 0.1, countdown_s = 0 }
screen.refresh_hz = 30
simulator = { ch_names = ["Cz", "Pz"], sfreq = 100 }
timing = { cue_s = 0.2, settle_s = 0.1, feedback_s = 0.1 }
calibration = { text = "abcd", repetitions = 2 }
online = { text = "a", repetitions = 1, correct_errors = false }
decoder.name = "xdawn-lda"
[conditions.speller]
protocol = "p300-rowcol"
[questionnaires.mood]
questions = [{ id = "a", text = "a" }, { id = "b", text = "b" }, { id = "c", text = "c" }]
"""
# Each is done that often, in a random order. A visit is started or stopped whenever one needs that.
ACTIONS = {
    "type_note": 14,
    "add_note": 6,
    "move_note": 2,
    "switch_person": 8,
    "switch_mode": 4,
    "start": 4,
    "start_with_a_fault": 2,
    "answer": 4,
    "change_answer": 2,
    "stop": 1,
    "finish": 1,
    "close_visit": 1,
    "reload": 3,
    "reopen": 2,
    "kill_visit": 1,
    "kill_console": 1,
}
# It waits until the page differs from the reading that it is given.
READ_PAGE = """
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((each) => each.textContent);
const shown = {
  mode: all("#modes [aria-pressed=true]")[0]?.id.slice(5),
  banner: all("#simulated:not([hidden])").length > 0,
  subject: all("[name=subject]")[0]?.value ?? "",
  active: all("#stop").length > 0,
  notes: texts("#notes td:nth-child(2)"),
  answers: all("#stored tr").slice(1).map((row) => [0, 2, 3].map((n) => row.cells[n].textContent)),
  typed: all("#note")[0]?.value ?? "",
  note_for: texts("#note-for").join(),
  unfinished: texts(".unfinished h2"),
  failed: all("#failure").length > 0,
  named: all("#due h2, #run h2, #result h2, #person h2, #error:not([hidden])")
    .map((each) => each.firstChild.data),
};
const text = JSON.stringify(shown);
return text !== given[0] && text;
"""


def number_in(text):
    return int(re.search(r"\d+", text)[0])


class Operator:
    """The actions, and the account of what they should have left. An owner is (mode, person)."""

    def __init__(self, folder, seed, stack, browser):
        self.folder, self.chance, self.stack = folder, random.Random(seed), stack
        self.notes, self.answers = defaultdict(list), defaultdict(dict)
        self.n_over, self.unfinished = Counter(), set()
        self.running = self.failed = self.note_for = None
        self.typed, self.n_pieces, self.done, self.had = "", 0, [], []
        self.address, self.server = stack.enter_context(console_process(folder))
        self.page = stack.enter_context(browser(self.address))
        self.choose_mode()

    def choose_mode(self):
        mode = self.chance.choice(MODES)
        find(self.page, f"#choose-{mode}").click()
        self.see_who_is_offered(mode)

    def see_who_is_offered(self, mode):
        """The page may offer anyone. From here on, all that it shows must be theirs."""
        until(self.page, "#schedule", "Practice of" if mode == "practice" else "Study three")
        subject = wait_for(self.page, "return one('[name=subject]')?.value")
        self.owner = mode, number_in(subject)

    def press(self, selector):
        click(self.page, "css selector", selector)

    @property
    def questions_left(self):
        visit = self.n_over[self.owner] + 1
        return [each for each in QUESTIONS if (visit, each) not in self.answers[self.owner]]

    def can(self, action):
        idle = not self.running
        return {
            "add_note": self.typed,
            "move_note": self.notes[self.owner],
            # The last answer would start a real calibration, in real time.
            "answer": self.running and len(self.questions_left) > 1,
            "change_answer": self.answers[self.owner],
            "finish": self.running and self.owner[0] == "practice",
            "close_visit": idle and self.owner in self.unfinished,
            **dict.fromkeys(("stop", "kill_visit", "kill_console"), self.running),
            **dict.fromkeys(("switch_person", "switch_mode", "start", "start_with_a_fault"), idle),
        }.get(action, True)

    def prepare(self, action):
        """Return an action that leads towards one that cannot be done now."""
        if action == "add_note" or (action == "move_note" and not self.typed):
            return "type_note"
        if action == "move_note" or (self.typed and action == "finish" and self.owner[0] == "real"):
            return "add_note"
        if self.running:
            return "answer" if action == "change_answer" and self.can("answer") else "stop"
        if action == "finish" and self.owner[0] == "real":
            return "switch_mode"
        return "switch_person" if action == "answer" and len(self.questions_left) < 2 else "start"

    def type_note(self):
        self.n_pieces += 1
        find(self.page, "#note").send_keys(piece := f"<{self.n_pieces}>")
        self.note_for, self.typed = self.note_for or self.owner, self.typed + piece

    def add_note(self):
        find(self.page, "#note").send_keys(Keys.ENTER)
        self.notes[self.note_for].append(self.typed)
        self.note_for, self.typed = None, ""

    def move_note(self):
        mode, person = self.owner
        note, other = self.chance.choice(self.notes[self.owner]), self.another(person)
        press_in_row(self.page, "notes", note, "Move")
        fill(self.page, to=f"{self.spelt(other)}\n")
        gone(self.page, "#dialog")
        self.notes[self.owner].remove(note)
        self.notes[mode, other].append(note)

    def another(self, person):
        return self.chance.choice([each for each in PEOPLE if each != person])

    def spelt(self, person):
        return self.chance.choice(["{}", "0{}", "00{}", "sub-{}"]).format(person)

    def switch_person(self):
        mode, person = self.owner[0], self.another(self.owner[1])
        if self.chance.random() < 0.5:
            fill(self.page, subject=self.spelt(person))
        else:
            press_in_row(self.page, "visits", f"0{person}", f"0{person}")
        self.owner = mode, person

    def switch_mode(self):
        (mode,) = set(MODES) - {self.owner[0]}
        if self.typed:
            self.press(f"#mode-{mode}")
            until(self.page, "#error", "is not stored yet")
            self.add_note()
            self.check()
        self.press(f"#mode-{mode}")
        self.see_who_is_offered(mode)

    def start(self):
        Select(find(self.page, "[name=display]")).select_by_value("none")
        resumes = self.owner in self.unfinished and self.chance.random() < 0.7
        self.press(".resume" if resumes else "#start")
        until(self.page, "#item-text", self.questions_left[0])
        self.running, self.failed = self.owner, None
        self.unfinished.add(self.owner)

    def start_with_a_fault(self):
        source = find(self.page, "[name=source]").get_attribute("value")
        fill(self.page, source="sim\n" if self.owner[0] == "real" else "brainflow:cyton\n")
        until(self.page, "#error", "does not take")
        fill(self.page, source=source)

    def answer(self):
        question, value = self.questions_left[0], self.chance.randint(1, 7)
        until(self.page, "#item-text", question)
        Select(find(self.page, "#reply")).select_by_value(str(value))
        self.press("#item .primary")
        self.answers[self.owner][self.n_over[self.owner] + 1, question] = value

    def change_answer(self):
        answers = self.answers[self.owner]
        row, key = self.chance.choice([*enumerate(sorted(answers), 2)])
        self.press(f"#stored tr:nth-of-type({row}) button")
        field = Select(find(self.page, "#key-answer"))
        assert field.first_selected_option.text == str(answers[key])
        answers[key] = self.chance.randint(1, 7)
        field.select_by_value(str(answers[key]))
        self.press("#save")
        gone(self.page, "#dialog")

    def finish(self):
        while self.questions_left:
            self.answer()
        for result in ("Calibration", "Online score"):
            until(self.page, "#result", result)
            # A note is begun, or gone on with, as the visit ends.
            self.type_note()
            click(self.page, "xpath", "//*[@id='answers']/button[.='go on']")
        until(self.page, "#headline", "The visit is over")
        self.end_visit()
        self.running = None
        self.check()
        self.switch_person()
        self.add_note()

    def end_visit(self):
        self.unfinished.remove(self.owner)
        self.n_over[self.owner] += 1

    def close_visit(self):
        self.press(".unfinished .close")
        fill(self.page, reason="They were tired.\n")
        gone(self.page, "#dialog")
        self.end_visit()

    def stop(self):
        self.press("#stop")
        self.running = None

    def reload(self):
        self.page.refresh()

    def reopen(self):
        """Close the page, and with it a note that was not added, and open the address again."""
        replace_tab(self.page)
        self.page.get(self.address)
        self.note_for, self.typed = None, ""
        if not self.running:
            self.choose_mode()

    def kill_visit(self):
        find_visit(self.server and self.server.pid).kill()
        self.running, self.failed = None, self.owner

    def kill_console(self):
        children = psutil.Process(self.server.pid).children(recursive=True)
        self.server.kill()
        self.server.wait()
        # It is killed only once, so the next can be in this process.
        self.address, self.server = self.stack.enter_context(console(self.folder)), None
        WebDriverWait(self.page, PATIENCE_S, 0.1).until(lambda _: not any(map(is_alive, children)))
        self.running = self.failed = None
        self.reopen()

    def expect(self):
        mode, person = self.owner
        is_offered = self.owner in self.unfinished and not self.running
        title = f"Participant 0{person} has an unfinished visit {self.n_over[self.owner] + 1}"
        return {
            "mode": mode,
            "banner": mode == "practice",
            "subject": person,
            "active": bool(self.running),
            "notes": sorted(self.notes[self.owner]),
            "answers": [
                [str(v), q, str(a)] for (v, q), a in sorted(self.answers[self.owner].items())
            ],
            "typed": self.typed,
            "note_for": (self.note_for or self.owner)[1],
            "unfinished": [f"{title} of three"] if is_offered else [],
            "failed": self.failed == self.owner,
        }

    def check(self):
        """Wait for the page to show the account. Meanwhile too, it must show nobody else's."""
        reading, shown = "", None
        while shown != self.expect():
            try:
                reading = wait_for(self.page, READ_PAGE, reading)
            except AssertionError:
                break
            shown = self.check_owner(json.loads(reading))
        assert shown == self.expect(), self.done
        notes, answers = read_files(self.folder / "out")
        assert notes == {key: sorted(own) for key, own in self.notes.items() if own}, self.done
        assert answers == {key: own for key, own in self.answers.items() if own}, self.done

    def check_owner(self, shown):
        """Check that a reading has only one person's things, and return it as `expect` would."""
        if not (shown["subject"] and shown["note_for"]):
            return shown
        on_page = shown["mode"], number_in(shown["subject"])
        named = {number_in(each) for each in shown.pop("named") if "Your note" not in each}
        assert named <= {on_page[1]}, self.done
        assert {*shown["notes"]} <= {*self.notes[on_page], *self.had}, self.done
        numbers = {"subject": on_page[1], "note_for": number_in(shown["note_for"])}
        return shown | numbers | {"notes": sorted(shown["notes"])}

    def do(self, action):
        self.done.append((action, self.owner))
        # A note that is being moved away may show for a moment longer.
        self.had = [*self.notes[self.owner]] if action == "move_note" else []
        getattr(self, action)()
        self.check()


def read_files(out):
    """Return everyone's notes and answers from the register's lines, without psybci's help."""
    entries = defaultdict(list)
    for path in out.rglob("register-*.jsonl"):
        parts = path.relative_to(out).parts
        if folder := next((part for part in parts if part.startswith("sub-")), None):
            owner = "practice" if parts[0] == "rehearsal" else "real", number_in(folder)
            entries[owner] += map(json.loads, path.read_text(encoding="utf-8").splitlines())
    notes, answers = defaultdict(list), defaultdict(dict)
    for owner, own in entries.items():
        moved = {entry["note"] for entry in own if entry["kind"] == "move"}
        for entry in sorted(own, key=lambda entry: entry["order"]):
            if entry["kind"] == "note" and entry["id"] not in moved:
                notes[owner].append(entry["reason"])
            elif entry["kind"] == "answer":
                key = int(entry["visit"].split()[-1]), entry["response"]["question"]
                answers[owner][key] = entry["response"]["answer"]
            elif entry["kind"] == "visit":
                log = entry["log"]
                assert (MODES[log["simulated"]], int(log["subject"])) == owner
    return {owner: sorted(own) for owner, own in notes.items()}, dict(answers)


@pytest.mark.live
@pytest.mark.parametrize("seed", [*map(int, os.environ.get("PSYBCI_SEEDS", "1").split())])
def test_nothing_reaches_the_wrong_participant(seed, browser, tmp_path):
    with contextlib.ExitStack() as stack:
        amplifier = stack.enter_context(Amplifier(("Cz", "Pz"), 100, size=8))
        (tmp_path / "three.toml").write_text(DESIGN, encoding="utf-8")
        (tmp_path / "psybci-rig.toml").write_text(f'source = "lsl:{amplifier.name}"')
        operator = Operator(tmp_path, seed, stack, browser)
        left = [*Counter(ACTIONS).elements()]
        while left:
            if possible := [action for action in left if operator.can(action)]:
                left.remove(action := operator.chance.choice(possible))
            else:
                action = operator.prepare(left[0])
            operator.do(action)
    print(f"Seed {seed}: {len(operator.done)} actions,", dict(Counter(a for a, _ in operator.done)))
