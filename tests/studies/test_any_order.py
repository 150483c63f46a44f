"""Whatever a lab does, in any order, the register's promises hold.

Every step is taken in two studies, in which each person has the other group. So whatever differs
between them before an unblinding depends on the group.
"""

import json
import os
import re
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from small_study import GROUPS, Killed, Study, kill_at
from support import SEED, psybci, read_tsv

from psybci import api
from psybci.console.data_store import DataStore
from psybci.register.entries import SecretDrawn
from psybci.register.study import Register

PEOPLE = st.integers(1, 3)
FORMS = st.sampled_from(["p{}", "P0{}", "sub-p-{}"])
LISTS = st.lists(st.integers(1, 5), min_size=3, max_size=5, unique=True)
# The operator may know whether the model is good enough. Times and folders differ anyway.
_INCIDENTAL = re.compile(
    r"study-[ab]|[-\d]{10}[_T ][\d:+.]+|(?<=ion|ine)-\d|The model is .*|,$", re.M
)


class Lab(RuleBasedStateMachine):
    @initialize(first=PEOPLE)
    def begin(self, first):
        self.folder = Path(tempfile.mkdtemp())
        given = {"blind": True, "visits": 2, "participants": ["p1", "p2", "p3"]}
        self.studies = [
            Study(self.folder / f"study-{name}", groups="\n".join(GROUPS[::step]), **given)
            for name, step in (("a", 1), ("b", -1))
        ]
        for study in self.studies:
            # One secret deals the two lists of groups alike.
            with Register(study.out).changing() as register:
                register.add(SecretDrawn(design="small", simulated=True, secret=str(first)))
        self.study = self.studies[0]
        self.blind, self.withdrawn, self.places, self.answers = True, {}, {}, set()
        self.excluded, self.n_exports = set(), 0
        self.visit(first, "p{}")

    def teardown(self):
        if hasattr(self, "folder"):
            self.check_outputs()
            shutil.rmtree(self.folder)

    def command(self, words):
        """In both studies, where it must show the same."""
        studies = self.studies if self.blind else [self.study]
        done = [psybci(*words(study)) for study in studies]
        # Runs that begin in one second are listed in either order.
        shown = [
            sorted(_INCIDENTAL.sub("", each.stdout + each.stderr).split("\n")) for each in done
        ]
        assert shown[0] == shown[-1] and all(each.returncode in (0, 2) for each in done)
        return done[0]

    def runs(self, study, number="*"):
        return sorted(path.parent for path in study.out.glob(f"sub-p{number}/*/manifest.json"))

    @rule(number=st.integers(1, 5), form=FORMS)
    def enrol(self, number, form):
        if number not in self.withdrawn:
            typed = form.format(number)
            self.command(lambda s: ("participant", typed, "--out", s.out, "--consent", "given"))

    @rule(number=PEOPLE, form=FORMS)
    def withdraw(self, number, form):
        typed = form.format(number)
        self.command(lambda s: ("participant", typed, "--out", s.out, "--consent", "withdrawn"))
        self.withdrawn.setdefault(number, self.runs(self.study, number))

    @rule(numbers=LISTS, seed=st.integers(0, 2), blind=st.booleans(), flash=st.booleans())
    def edit_design(self, numbers, seed, blind, flash):
        for study in self.studies:
            groups = re.sub(r", .timing.*? }", " }", study.values["groups"])
            groups = groups.replace(" }", ', "timing.cue_s" = 0.21 }' if flash else " }")
            listed = [f"p{number}" for number in numbers]
            study.edit(participants=listed, top=f"seed = {seed}", blind=blind, groups=groups)

    @rule(number=PEOPLE, form=FORMS)
    def visit(self, number, form):
        """It resumes one that was killed."""
        given = ("--subject", form.format(number), "--display", "none", "--source", "sim:strong")
        self.command(lambda s: ("visit", s.design, "--out", s.out, *given, "--seed", 1, "--json"))

    @rule(number=PEOPLE, stage=st.sampled_from(["Calibration run", "Online run"]))
    def kill(self, number, stage):
        for study in self.studies if self.blind else [self.study]:
            try:
                study.visit(f"p{number}", progress=kill_at(stage, 2))
            except (Killed, api.PsybciError):
                continue

    @rule(which=st.integers(0, 9), how=st.sampled_from(["exclude", "restore", "repeat", "visit"]))
    def rule_on_a_run(self, which, how):
        words = {
            "exclude": ("exclude",),
            "restore": ("exclude", "--restore"),
            "repeat": ("repeat",),
            "visit": ("repeat", "--visit"),
        }[how]

        def chosen(study):
            runs = [run for run in self.runs(study) if "online" in run.name]
            return runs[which % len(runs)]

        self.command(lambda study: (*words, chosen(study), "--reason", how))

    @rule(number=PEOPLE)
    def replace(self, number):
        given = (f"p{number}", "--by", f"p{number + 5}", "--reason", "Moved away.")
        self.command(lambda s: ("replace", s.design, *given, "--out", s.out))

    @rule()
    def export(self):
        self.n_exports += 1
        name = f"bids-{self.n_exports}"
        done = self.command(lambda s: ("export", s.out, "--bids", s.out / name))
        assert done.returncode == 2 or not self.blind
        if done.returncode == 0:
            rows = read_tsv(self.study.out / name / "participants.tsv")
            assert not {int(row["participant_id"][-1]) for row in rows} & {*self.withdrawn}

    @precondition(lambda self: self.blind)
    @rule()
    def unblind(self):
        api.unblind(self.study.design, "The end.", out=self.study.out)
        self.blind = False

    @rule()
    def look(self):
        for words in (("study", "--jobs", 1), ("report",)) if self.blind else ():
            assert self.command(lambda s, w=words: (*w, s.out)).returncode == 2
        self.command(lambda s: ("history", "--out", s.out))
        if not self.blind:
            self.check_outputs()

    @invariant()
    def the_schedule_and_the_console_tell_no_group(self):
        self.command(lambda s: ("plan", s.design, "--out", s.out, "--json"))
        listed = [json.dumps(DataStore(study.out, None).runs()) for study in self.studies]
        assert not self.blind or "p300" not in listed[0]

    @invariant()
    def nobody_who_withdrew_is_recorded(self):
        assert all(self.runs(self.study, n) == runs for n, runs in self.withdrawn.items())

    @invariant()
    def no_place_changes_and_no_answer_is_lost(self):
        register = Register(self.study.out)
        stored = {each.subject for each in register.allocations("small", True).values()}
        copy = shutil.copytree(
            self.study.out, self.folder / "copy", ignore=shutil.ignore_patterns("20*", "bids*")
        )
        rows = api.plan(self.study.design, out=copy, unblind=True)["schedule"]
        shutil.rmtree(copy)
        for row in (row for row in rows if row["subject"] in stored):
            place = row["subject"], row["group"], row["conditions"]
            assert self.places.setdefault((row["subject"][-1], row["visit"]), place) == place
        answers = {
            (log.subject, log.id, number, each.answer)
            for person in register.people
            for log in person.logs
            for number, each in enumerate(log.responses)
        }
        assert answers >= self.answers
        self.answers = answers

    def check_outputs(self):
        if self.blind:
            self.unblind()
        if (done := psybci("study", self.study.out, "--jobs", 1, "--json")).returncode:
            assert "withdrew consent" in done.stderr
            return
        found = json.loads(done.stdout)
        assert not any(
            f"p{number}" in re.findall(r"\bp\d\b", done.stdout) for number in self.withdrawn
        )
        whole = [row for row in found["rows"] if row["complete"]]
        assert all(row["n_selections"] == 3 for row in whole)
        assert len({(row["subject"], row["visit"]) for row in found["rows"]}) == len(found["rows"])
        kept = [each for each in self.answers if int(each[0][-1]) not in self.withdrawn]
        assert len(found["answers"]) == len(kept)


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("n_examples", [int(os.environ.get("PSYBCI_TEST_ORDERS", 4))])
def test_no_order_of_actions_breaks_the_register(n_examples):
    limits = {"max_examples": n_examples, "stateful_step_count": 14, "phases": [Phase.generate]}
    run_state_machine_as_test(
        seed(SEED)(Lab), settings=settings(suppress_health_check=list(HealthCheck), **limits)
    )
