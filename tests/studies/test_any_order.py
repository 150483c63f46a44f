"""Whatever a lab does, in any order, the register's promises hold.

Every step is taken in two studies, in which each person has the other group. So whatever differs
between them before an unblinding depends on the group. The machine keeps its own
list of who has withdrawn and what is excluded, and every output is held against that.
"""

import contextlib
import json
import os
import re
import shutil
import tempfile
from pathlib import Path
from unittest import mock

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
from small_study import GROUPS, Killed, Study, kill_at, strong_is_a_person
from support import SEED, psybci, read_tsv

from psybci import api
from psybci.api.operating.store import DataStore, RegisterAction
from psybci.calibration.model_file import load_model
from psybci.errors import PsybciError
from psybci.sessions.resampling import load_likeness
from psybci.storage.dataset import Dataset
from psybci.storage.models import open_model
from psybci.storage.protocols import load_protocol
from psybci.storage.register.entries import SecretDrawn
from psybci.storage.register.study import Register

PEOPLE = st.integers(1, 3)
FORMS = st.sampled_from(["p{}", "P0{}", "sub-p-{}"])
COPIES = st.sampled_from(["sub-p{} (1)", "sub-p{}-LAPTOP", "backup/sub-p{}"])
PHASES = st.sampled_from(["calibration", "online"])
LISTS = st.lists(st.integers(1, 5), min_size=3, max_size=5, unique=True)
# The operator may know whether the model is good enough. Times and folders differ anyway.
_INCIDENTAL = re.compile(
    r"study-[ab]|[-\d]{10}[_T ][\d:+.]+|(?<=ion|ine)-\d|The model is .*|,$", re.M
)


class Lab(RuleBasedStateMachine):
    @initialize(first=PEOPLE, blind=st.booleans())
    def begin(self, first, blind):
        self.folder = Path(tempfile.mkdtemp())
        given = {"blind": True, "visits": 2, "participants": ["p1", "p2", "p3"]}
        self.studies = [
            Study(self.folder / f"study-{name}", groups="\n".join(GROUPS[::step]), **given)
            for name, step in (("a", 1), ("b", -1))
        ]
        for study in self.studies:
            # One secret deals the two lists of groups alike.
            with Register(study.out).changing() as register:
                register.add(SecretDrawn(design="small", simulated=False, secret=str(first)))
        self.study = self.studies[0]
        self.blind, self.withdrawn, self.places, self.answers = True, {}, {}, set()
        self.excluded, self.repeated, self.exports, self.labs = set(), set(), [], []
        self.known_runs = {}
        self.visit(first, "p{}")
        assert len(self.known_runs) == 2
        if not blind:
            self.unblind()
            self.visit(first % 3 + 1, "p{}")
            self.export()
            self.pool()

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

    def describe(self, run):
        """A run's id, person, whole run and visit, straight from its manifest."""
        manifest = json.loads((run / "manifest.json").read_bytes())
        whole = manifest["subject"], [*manifest["continues"], run.name][0]
        visit = manifest["subject"], manifest["visit"].rpartition(" ")[0]
        return manifest["id"], int(manifest["subject"][-1]), whole, visit

    def check_counts(self, run_ids):
        """Each is a real run of someone who consents, is not excluded, and comes once."""
        assert len(run_ids) == len(set(run_ids))
        for run_id in run_ids:
            number, whole, visit = self.known_runs[run_id]
            assert number not in self.withdrawn
            assert whole not in self.excluded and visit not in self.repeated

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

    @precondition(lambda self: self.withdrawn)
    @rule()
    def erase(self):
        typed = f"p{(number := max(self.withdrawn))}"
        given = ("erase", typed, "--reason", "Asked.", "--confirm", typed)
        assert self.command(lambda s: (*given, "--out", s.out)).returncode == 0
        self.withdrawn[number] = []
        self.answers = {each for each in self.answers if each[0] != typed}

    @rule(number=PEOPLE, name=COPIES)
    def copy_as_a_sync_program_does(self, number, name):
        for study in self.studies:
            if (own := study.out / f"sub-p{number}").exists():
                copy = shutil.copytree(own, study.out / name.format(number), dirs_exist_ok=True)
                for file in copy.glob("register*.jsonl"):
                    file.replace(f"{file}.conflict1")

    @rule(number=PEOPLE)
    def practise(self, number):
        """All that the console lets a trainee do to a person, who has a real namesake."""
        typed = f"p{number}"
        for study in self.studies if self.blind else [self.study]:
            before, store = self.read_real_files(study), DataStore(study.out, None)
            withdrawn = Dataset(study.out).left_out.withdrawn
            # It obeys the real study's refusals.
            with contextlib.suppress(PsybciError):
                study.visit(typed, source="sim")
            if not store.find_records_register(simulated=True).person(typed).erased:
                store.participant(typed, True, {"screening": "failed", "consent": "withdrawn"})
                assert Dataset(study.out).left_out.withdrawn == withdrawn
                given = {"subject": typed, "confirm": typed, "reason": "Practice."}
                store.change_register(RegisterAction(action="erase", simulated=True, **given))
            assert self.read_real_files(study) == before

    def read_real_files(self, study):
        files = (path for path in study.out.rglob("*") if "rehearsal" not in path.parts)
        return {path: path.read_bytes() for path in files if path.is_file()}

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
        self.note_runs()

    def note_runs(self):
        for run in self.runs(self.study):
            run_id, *about = self.describe(run)
            self.known_runs[run_id] = about

    @rule(number=PEOPLE, stage=st.sampled_from(["Calibration run", "Online run"]))
    def kill(self, number, stage):
        for study in self.studies if self.blind else [self.study]:
            try:
                study.visit(f"p{number}", progress=kill_at(stage, 2))
            except (Killed, PsybciError):
                continue
        self.note_runs()

    @rule(
        which=st.integers(0, 9),
        how=st.sampled_from(["exclude", "restore", "repeat", "visit"]),
        phase=PHASES,
    )
    def rule_on_a_run(self, which, how, phase):
        words = {
            "exclude": ("exclude",),
            "restore": ("exclude", "--restore"),
            "repeat": ("repeat",),
            "visit": ("repeat", "--visit"),
        }[how]

        def chosen(study):
            # Runs that begin in one second sort by their phase, so the phase is chosen first.
            runs = [run for run in self.runs(study) if phase in run.name] or self.runs(study)
            return runs[which % len(runs)]

        if self.runs(self.study):
            done = self.command(lambda study: (*words, chosen(study), "--reason", how))
            *_, whole, visit = self.describe(chosen(self.study))
            if done.returncode == 0 and how == "restore":
                self.excluded.remove(whole)
            elif done.returncode == 0:
                self.repeated.add(visit) if how == "visit" else self.excluded.add(whole)

    @rule(number=PEOPLE)
    def replace(self, number):
        given = (f"p{number}", "--by", f"p{number + 5}", "--reason", "Moved away.")
        self.command(lambda s: ("replace", s.design, *given, "--out", s.out))

    @rule()
    def export(self):
        # In turn inside the study's folder and outside it.
        name = f"{'..' if len(self.exports) % 2 else '.'}/bids-{len(self.exports)}"
        done = self.command(lambda s: ("export", s.out, "--bids", s.out / name))
        assert done.returncode == 2 or not self.blind
        if done.returncode == 0:
            self.exports.append(self.study.out / name)
            rows = read_tsv(self.exports[-1] / "participants.tsv")
            assert not {int(row["participant_id"][-1]) for row in rows} & {*self.withdrawn}

    @rule()
    def pool(self):
        """From the study together with its exports."""
        lab = self.folder / f"lab-{len(self.labs)}.json"
        done = psybci("pool", self.study.out, *self.exports, "-o", lab, "--decoder", "xdawn-lda")
        assert done.returncode == 2 or not self.blind
        if done.returncode == 0:
            self.labs.append(lab)
            self.check_counts([origin.run for origin in load_model(lab).origins])

    @rule(number=PEOPLE, from_export=st.booleans())
    def resample(self, number, from_export):
        source = self.exports[-1] if from_export and self.exports else self.study.out
        try:
            likeness = load_likeness(str(source), str(number), load_protocol("p300-rowcol"))
        except PsybciError:
            return
        assert not self.blind
        self.check_counts([origin.run for origin in likeness.origins])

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
        listed = [DataStore(self.studies[0].out, None).runs(each) for each in (False, True)]
        assert not self.blind or "p300" not in repr(listed)

    @invariant()
    def exports_and_lab_models_obey_what_was_ruled_since(self):
        for export in self.exports:
            self.check_counts([file.origin.run for file in Dataset(export).files])
        for lab in self.labs:
            people = {self.known_runs[origin.run][0] for origin in load_model(lab).origins}
            if people.isdisjoint(self.withdrawn):
                open_model(lab)
            else:
                with pytest.raises(PsybciError, match="has withdrawn"):
                    open_model(lab)

    @invariant()
    def nobody_who_withdrew_is_recorded(self):
        assert all(self.runs(self.study, n) == runs for n, runs in self.withdrawn.items())

    @invariant()
    def no_place_changes_and_no_answer_is_lost(self):
        register = Register(self.study.out)
        stored = {each.subject for each in register.allocations("small", False).values()}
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
            if not person.erased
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
        online = [Path(row["run"]) for row in found["rows"] if row["kind"] == "online"]
        self.check_counts([self.describe(run)[0] for run in online])
        assert len(online) == len(found["rows"])
        assert not any(
            f"p{number}" in re.findall(r"\bp\d\b", done.stdout) for number in self.withdrawn
        )
        whole = [row for row in found["rows"] if row["complete"]]
        assert all(row["n_selections"] == 3 for row in whole)
        assert len({(row["subject"], row["visit"]) for row in found["rows"]}) == len(found["rows"])
        kept = [each for each in self.answers if int(each[0][-1]) not in self.withdrawn]
        assert len(found["answers"]) == len(kept)


@pytest.fixture(autouse=True)
def real_in_virtual_time():
    with strong_is_a_person(), mock.patch("psybci.sessions.resampling.MIN_SECONDS", 5):
        yield


@pytest.mark.slow
def test_an_order_that_chance_seldom_finds():
    lab = Lab()
    lab.begin(1, blind=False)
    lab.copy_as_a_sync_program_does(1, "sub-p{} (1)")
    lab.visit(3, "p{}")
    lab.practise(1)
    lab.export()
    lab.rule_on_a_run(0, "exclude", "calibration")
    lab.pool()
    lab.copy_as_a_sync_program_does(2, "backup/sub-p{}")
    lab.withdraw(2, "P0{}")
    lab.erase()
    lab.resample(1, from_export=True)
    lab.exports_and_lab_models_obey_what_was_ruled_since()
    assert (len(lab.exports), len(lab.labs), len(lab.excluded)) == (2, 2, 1)
    lab.no_place_changes_and_no_answer_is_lost()
    lab.teardown()


@pytest.mark.slow
def test_every_action_in_a_blind_study():
    lab = Lab()
    lab.begin(2, blind=True)
    for action, *arguments in (
        (lab.enrol, 4, "sub-p-{}"),
        (lab.kill, 1, "Online run"),
        (lab.edit_design, [4, 2, 1, 3], 1, False, True),
        (lab.visit, 1, "P0{}"),
        (lab.copy_as_a_sync_program_does, 1, "sub-p{}-LAPTOP"),
        (lab.rule_on_a_run, 0, "exclude", "online"),
        (lab.rule_on_a_run, 0, "restore", "online"),
        (lab.rule_on_a_run, 2, "repeat", "online"),
        (lab.kill, 3, "Calibration run"),
        (lab.rule_on_a_run, 0, "visit", "calibration"),
        (lab.practise, 2),
        (lab.replace, 3),
        (lab.export,),
        (lab.pool,),
        (lab.resample, 1, False),
        (lab.look,),
        (lab.withdraw, 2, "p{}"),
        (lab.visit, 2, "p{}"),
        (lab.erase,),
    ):
        action(*arguments)
        lab.the_schedule_and_the_console_tell_no_group()
        lab.nobody_who_withdrew_is_recorded()
        lab.no_place_changes_and_no_answer_is_lost()
    assert (len(lab.excluded), len(lab.repeated), lab.exports, lab.labs) == (1, 1, [], [])
    lab.teardown()


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("n_examples", [int(os.environ.get("PSYBCI_TEST_ORDERS", 2))])
def test_no_order_of_actions_breaks_the_register(n_examples):
    """Raise PSYBCI_TEST_ORDERS to search, and write what is found into the orders above."""
    limits = {
        "max_examples": n_examples,
        "stateful_step_count": 14,
        "phases": [Phase.generate],
    }
    run_state_machine_as_test(
        seed(SEED)(Lab), settings=settings(suppress_health_check=list(HealthCheck), **limits)
    )
