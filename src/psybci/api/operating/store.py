"""A study's folder, as the real study or as practice: its people, runs, reports and register."""

import contextlib
import functools
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from psybci import api
from psybci.api.operating.settings import SettingsForms, describe_keys, list_files_with
from psybci.api.operating.views import Field, PastRun, PersonRow, Worded
from psybci.api.register import change_record, end_blinding, pass_on_place
from psybci.core.options import RunOptions
from psybci.core.progress import silent
from psybci.core.recording import make_unique_label
from psybci.core.setting_keys import list_keys
from psybci.errors import PsybciError, warn_once
from psybci.paradigms.timing_test.runs import NOBODY
from psybci.storage.dataset import Dataset
from psybci.storage.items import RunItem
from psybci.storage.manifest import FILE, Manifest, read_manifest
from psybci.storage.protocols import list_built_in_protocols, load_protocol
from psybci.storage.register.entries import ParticipantRecord
from psybci.storage.register.person import IdKey, Person, id_key
from psybci.storage.register.runs import RunRecord, history
from psybci.storage.register.study import (
    Register,
    find_practice,
    find_practice_records,
    list_obeyed,
    read_refusals,
)
from psybci.storage.run import name_report, open_if_usable
from psybci.studies.design import list_example_designs, load_design
from psybci.studies.enrolment import SHOWN_BY_PLAN, Enrolment
from psybci.studies.planning import plan_study


class RegisterAction(BaseModel):
    """A request to change the register. `confirm` is the id again, or `all`.

    `simulated` tells that the page was in practice, and not in the real study.
    """

    action: Literal["replace", "repeat", "unblind", "erase"]
    simulated: bool
    reason: str = ""
    design: str = ""
    subject: str = ""
    by: str = ""
    confirm: str = ""
    run: str = ""
    whole_visit: bool = False


class DataStore:
    """The files that an operator reads and changes. A change returns what was done, in words."""

    def __init__(self, out: Path, rig: Path | None) -> None:
        self.out = out.resolve()
        self.forms = SettingsForms(rig)

    def read_stamp(self) -> str:
        """Return a text that changes with the rig, a design or a protocol, or a new participant."""
        times = []
        for path in (self.forms.rig_file, self.out, *Path().glob("*.toml")):
            with contextlib.suppress(OSError):
                times.append(path.stat().st_mtime_ns)
        return str(hash(tuple(times)))

    def list_choices(self) -> dict[str, Any]:
        # A lab's file may name a plugin, which runs only once the file is chosen.
        own = [
            {"name": name, "summary": "", "flickers": True} for name in list_files_with("paradigm")
        ]
        mistake = self.forms.find_mistake()
        return {
            "protocols": own + _list_built_in_protocols(),
            "source": "" if mistake else self.forms.rig.source,
            "rig_mistake": Worded(mistake),
            "has_rig": bool(self.forms.rig_path),
            "designs": list_files_with("conditions"),
            "examples": list_example_designs(),
        }

    def find_visits_register(self, simulated: bool, resuming: bool = False) -> Register:
        """Return the register that takes visits. A resumed session goes on where it lies."""
        real = Register(self.out)
        if not simulated:
            return real
        return find_practice(real, apart=not resuming, of_design=not resuming)

    def find_records_register(self, simulated: bool) -> Register:
        """Return the register that takes records, notes on people, and erasures."""
        real = Register(self.out)
        return find_practice_records(real) if simulated else real

    def study(self, design: str, simulated: bool) -> dict[str, Any]:
        """Return the plan of the study that is named, which `api.plan` would infer."""
        study = Enrolment(load_design(design), self.find_visits_register(simulated), simulated)
        options = RunOptions(out=self.out, rig=self.forms.rig_path)
        found = plan_study(study.design, options, study=study)
        replaced = [place.subject for key, place in study.places.items() if key in study.replaced]
        return found | {
            "design": design,
            "has_begun": study.has_begun,
            "replaced": replaced,
            "warnings": [Worded(warning) for warning in found["warnings"]],
        }

    def has_withdrawn(self, subject: str, simulated: bool) -> bool:
        obeyed = list_obeyed(self.find_records_register(simulated), simulated)
        return read_refusals(obeyed, subject).consent == "withdrawn"

    def list_history(self, simulated: bool) -> list[dict[str, str]]:
        """Return the register's entries, the latest first, with no note on anyone who withdrew."""
        records = self.find_records_register(simulated)
        rows = history(records)
        visits = self.find_visits_register(simulated)
        if visits.root != records.root:
            rows += history(visits)
        noted = {row["subject"] for row in rows if row["what"] == "note"}
        gone = {subject for subject in noted if self.has_withdrawn(subject, simulated)}
        shown = [row for row in rows if not (row["what"] == "note" and row["subject"] in gone)]
        # Any other reason is the user's own text.
        for row in shown:
            if row["reason"] == SHOWN_BY_PLAN:
                row["reason"] = ""
        return sorted(shown, key=lambda row: row["when"])[::-1]

    def participant(
        self, subject: str, simulated: bool, values: Mapping[str, Any], reason: str = ""
    ) -> list[Field]:
        """Store values in a record, and return its form. Unlike in `api`, None empties a value."""
        register = self.find_records_register(simulated)
        person = change_record(register, subject, values, reason, is_practice=simulated)
        return describe_keys(list_keys(ParticipantRecord, person.record))

    def rule_on_run(self, run: str, simulated: bool, restore: bool, reason: str) -> str:
        api.exclude(self._find_run_to_change(run, simulated), reason, restore=restore)
        return f"{run} {'counts again' if restore else 'is excluded'}."

    def change_register(self, given: RegisterAction) -> str:
        if given.action == "repeat":
            folder = self._find_run_to_change(given.run, given.simulated)
            opened = api.repeat(folder, given.reason, visit=given.whole_visit)
            return f"Visit {opened['visit']} of participant {opened['subject']} is open again."
        if given.action != "replace" and id_key(given.confirm) != id_key(given.subject or "all"):
            raise PsybciError(f"To confirm, type {given.subject or 'all'}.")
        if given.action == "erase":
            return self._erase(given)
        register = self.find_visits_register(given.simulated)
        study = Enrolment(load_design(given.design), register, given.simulated)
        if given.action == "replace":
            new = pass_on_place(study, given.subject, given.by, given.reason)["subject"]
            return f"Participant {new} has the place of {given.subject}."
        groups = end_blinding(study, given.subject or None, given.reason)["groups"]
        who = f"Participant {next(iter(groups))}" if given.subject else "Everyone"
        return f"{who} is unblinded."

    def _find_run_to_change(self, run: str, simulated: bool) -> Path:
        """Return a run's folder, and refuse one that is not of the study that the page showed."""
        folder = self.find_run(run)
        if _is_practice(RunRecord(folder), read_manifest(folder)) != simulated:
            other = "the real study" if simulated else "practice"
            raise PsybciError(
                f"That run is of {other}, so nothing was changed. Switch to it first."
            )
        return folder

    def _erase(self, given: RegisterAction) -> str:
        out = self.find_records_register(given.simulated).root
        done = api.erase(given.subject, out=out, reason=given.reason, confirm=given.confirm)
        lines = [f"Participant {done['subject']} is erased."]
        lines += [f"This may still hold their data: {each}" for each in done["copies"]]
        kept = self.find_visits_register(given.simulated).person(given.subject).folder
        if kept.exists():
            lines.append(f"The folder {kept} is kept, since it may hold a real record too.")
        return "\n".join(lines)

    def list_people(self, runs: list[PastRun], simulated: bool) -> list[PersonRow]:
        """Return the people of the real study, or those of practice with the real refusals."""
        own = self.find_records_register(simulated)
        obeyed = list_obeyed(own, simulated)
        n_excluded = Counter(id_key(run.subject) for run in runs if run.excluded)
        ids: dict[IdKey, str] = {}
        for register in obeyed:
            for person in register.everyone:
                record = person.record
                refused = record.consent == "withdrawn" or record.screening == "failed"
                if refused or register.root == own.root:
                    ids.setdefault(id_key(person.id), person.id)
        # Timing tests are stored under this name. A person who has it comes back with their runs.
        ids.pop(id_key(NOBODY), None)
        for run in runs:
            ids.setdefault(id_key(run.subject), run.subject)
        return [
            _describe_person(
                subject, own.person(subject), read_refusals(obeyed, subject), n_excluded[key]
            )
            for key, subject in ids.items()
        ]

    def list_runs(self) -> list[RunItem]:
        if not self.out.is_dir():
            return []
        dataset = Dataset(self.out, runs_only=True)
        warn_once(f"Left out: {cause}" for cause in dataset.left_out.list_faults())
        return [run for run in dataset.all_runs if run.manifest.has_participant]

    def find_run(self, run: str) -> Path:
        folder = (self.out / run).resolve()
        if not folder.is_relative_to(self.out) or not (folder / FILE).is_file():
            raise PsybciError("There is no such run.")
        return folder

    def report(self, run: str, before_writing: Callable[[], None]) -> Path:
        """Return the report of a run's session, written anew if its runs or records changed."""
        from psybci.analysis.report.pages import write_report

        folder = self.find_run(run)
        record = RunRecord(folder)
        record.check_may_show()
        visit = record.place.visit
        runs = Dataset(*record.person.all_folders, runs_only=True).all_runs if visit else []
        folders = [run.path for run in runs if run.manifest.visit == visit] or [folder]
        path = name_report(folders[0])
        files = (file for each in (*folders, folder.parent) for file in each.glob("*.json*"))
        if not path.exists() or path.stat().st_mtime < max(f.stat().st_mtime for f in files):
            before_writing()
            write_report([run for each in folders for run in open_if_usable(each)], path)
        return path

    def write_study_report(
        self, design: str = "", simulated: bool = False, paper: bool = False
    ) -> Path:
        """Write the report or the paper of one design, or else of the whole folder."""
        from psybci.studies.decoders import DecoderComparison
        from psybci.studies.paper.writing import write_study
        from psybci.studies.table import run_study

        name = design and load_design(design).name
        folder = self.find_visits_register(simulated).root
        output = folder / "reports" / make_unique_label(name) if name else folder
        if paper:
            return Path(api.paper(folder, output / "paper", design=name)["report"])
        dataset = Dataset(folder, design=name)
        found = run_study(dataset, DecoderComparison(), 1, None, silent)
        return Path(write_study(dataset, *found, output)["report"])

    def runs(self, simulated: bool) -> list[PastRun]:
        return self.describe_runs(self.list_runs(), simulated)

    def describe_runs(self, runs: list[RunItem], simulated: bool) -> list[PastRun]:
        """Return the runs of the real study, or those of practice, the latest first."""
        own = [run for run in runs if _is_practice(run.record, run.manifest) == simulated]
        return sorted(map(self._describe_run, own), key=lambda r: (r.started, r.run), reverse=True)

    def _describe_run(self, run: RunItem) -> PastRun:
        manifest, place, blind = run.manifest, run.manifest.study, run.is_blind
        name = run.path.relative_to(self.out).as_posix()
        model = name if manifest.model else None
        if trained := run.list_models():
            model = trained[-1].relative_to(self.out).as_posix()
        return PastRun(
            **manifest.model_dump(include={"subject", "phase", "started", "ending"}),
            stand_in=manifest.stand_in,
            run=name,
            protocol="hidden" if blind else manifest.protocol.name,
            family="" if blind else manifest.family,
            model=None if blind else model,
            trains=manifest.is_for_training and not blind,
            study=f"{place.design}, visit {place.visit}" if place else None,
            condition="" if blind or not place else place.condition,
            blind=blind,
            excluded=run.exclusion,
        )


@functools.cache
def _list_built_in_protocols() -> list[dict[str, Any]]:
    found = map(load_protocol, list_built_in_protocols())
    return [{"name": p.name, "summary": p.summary, "flickers": p.flickers} for p in found]


def _is_practice(record: RunRecord, manifest: Manifest) -> bool:
    """Return whether a run is practice. A released version let real visits take simulated EEG."""
    return record.log.simulated if record.log else manifest.simulated


def _describe_person(
    subject: str, person: Person, refusals: ParticipantRecord, n_excluded: int
) -> PersonRow:
    record = person.record.model_copy(update=refusals.model_dump(exclude_defaults=True))
    known = (
        f"{key} {value}" if key in ("age", "consent", "screening") else value
        for key, value in record
        if value not in (None, "")
    )
    return PersonRow(
        subject=subject,
        record=", ".join(known),
        consent=record.consent,
        screening=record.screening,
        n_excluded=n_excluded,
        erased=person.erased,
        erasable=person.withdrawn and not person.erased,
    )
