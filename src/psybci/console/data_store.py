"""The console's access to the study's folder: its people, past runs, reports and register."""

import contextlib
import functools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from psybci.config.setting_keys import keys_of
from psybci.config.settings_files import read_table
from psybci.console.form import Form
from psybci.console.forms import SettingsForms, fields_of
from psybci.console.schema import Field, Overview, PastRun, PersonRow, Unfinished
from psybci.data.provenance import unique_label
from psybci.errors import PsybciError, warn_once
from psybci.io.textfiles import WrongEncoding, read_text
from psybci.paradigms.protocol_files import built_in_names
from psybci.progress import silent
from psybci.register.ids import IdKey, id_key
from psybci.register.participant import Participant
from psybci.register.person import Person
from psybci.register.practice import (
    find_practice,
    find_practice_records,
    list_obeyed,
    read_refusals,
)
from psybci.register.runs import RunRecord
from psybci.register.study import Register
from psybci.runs.dataset import Dataset
from psybci.runs.folder import report_file, runs_if_any
from psybci.runs.items import RunItem
from psybci.runs.manifest import FILE, Manifest, read_manifest
from psybci.runs.protocol import load_protocol
from psybci.runs.withdrawal import check_known_if_withdrawing, erase, update_record
from psybci.sessions.options import RunOptions
from psybci.studies.design import example_names, load_design
from psybci.studies.enrolment import Enrolment
from psybci.studies.planning import plan_study


class RegisterAction(BaseModel):
    """A request to change the register. `confirm` is the id again, or `all`.

    `simulated` tells that the page showed the rehearsal, and not the real study.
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
    """The files that the console reads and changes."""

    def __init__(self, out: Path, rig: Path | None) -> None:
        self.out, self.forms = out.resolve(), SettingsForms(rig)

    def stamp(self) -> str:
        """It changes when the rig, a design or a protocol is edited, or a participant is added."""
        times = []
        for path in (self.forms.rig_file, self.out, *Path().glob("*.toml")):
            with contextlib.suppress(OSError):
                times.append(path.stat().st_mtime_ns)
        return str(hash(tuple(times)))

    def choices(self) -> dict[str, Any]:
        # A lab's file may name a plugin, which runs only once the file is chosen.
        own = [{"name": name, "summary": "", "flickers": True} for name in _files_with("paradigm")]
        return {
            "protocols": own + _built_in_protocols(),
            "source": self.forms.rig.source or "sim",
            "has_rig": bool(self.forms.rig_path),
            "designs": _files_with("conditions"),
            "examples": example_names(),
        }

    def visits_register(self, simulated: bool, resuming: bool = False) -> Register:
        """Return the register that takes visits. A resumed session goes on where it lies."""
        real = Register(self.out)
        return (
            find_practice(real, apart=not resuming, of_design=not resuming) if simulated else real
        )

    def records_register(self, simulated: bool) -> Register:
        """Return the register that takes records, notes on people, and erasures."""
        real = Register(self.out)
        return find_practice_records(real) if simulated else real

    def study(self, design: str, simulated: bool) -> dict[str, Any]:
        study = Enrolment(load_design(design), self.visits_register(simulated), simulated)
        options = RunOptions(out=self.out, rig=self.forms.rig_path)
        return plan_study(study.design, options, study=study)

    def participant(
        self, subject: str, simulated: bool, values: Mapping[str, Any], reason: str = ""
    ) -> list[Field]:
        register = self.records_register(simulated)
        # A rehearsal's people have no record of their own until someone practises on it.
        if not simulated:
            check_known_if_withdrawing(register, subject, values)
        person = update_record(register, subject, values, reason)
        return fields_of(keys_of(Participant, person.record))

    def rule_on_run(self, run: str, simulated: bool, restore: bool, reason: str) -> str:
        """Exclude or restore a run. Return what was done, in words."""
        record, is_practice = self._run_to_change(run, simulated)
        record.add_remark("restored" if restore else "excluded", reason)
        return tell_where(f"{run} {'counts again' if restore else 'is excluded'}.", is_practice)

    def change_register(self, given: RegisterAction) -> str:
        """Return what was done, in words."""
        if given.action != "repeat":
            return tell_where(self._change_person(given), given.simulated)
        record, is_practice = self._run_to_change(given.run, given.simulated)
        log = record.repeat(given.reason, given.whole_visit)
        done = f"Visit {log.visit} of participant {log.subject} is open again."
        return tell_where(done, is_practice)

    def _run_to_change(self, run: str, simulated: bool) -> tuple[RunRecord, bool]:
        """Return a run's record, and whether it is practice. A rehearsal changes no other."""
        folder = self.folder(run)
        record = RunRecord(folder)
        is_practice = _is_practice(record, read_manifest(folder))
        if simulated and not is_practice:
            raise PsybciError(
                "That run is of the real study, which a rehearsal does not change. Choose the "
                "amplifier as the source first."
            )
        return record, is_practice

    def _change_person(self, given: RegisterAction) -> str:
        if given.action != "replace" and id_key(given.confirm) != id_key(given.subject or "all"):
            raise PsybciError(f"To confirm, type {given.subject or 'all'}.")
        if given.action == "erase":
            register = self.records_register(given.simulated)
            done = erase(register, given.subject, given.reason, given.confirm)
            copies = "".join(f"\nThis may still hold their data: {each}" for each in done["copies"])
            kept = self.visits_register(given.simulated).person(given.subject).folder
            if kept.exists():
                copies += f"\nThe folder {kept} is kept, since it may hold a real record too."
            return f"Participant {done['subject']} is erased.{copies}"
        register = self.visits_register(given.simulated)
        study = Enrolment(load_design(given.design), register, given.simulated)
        if given.action == "replace":
            new = study.replace(given.subject, given.by, given.reason)
            return f"Participant {new} has the place of {given.subject}."
        known = study.unblind(given.subject or None, given.reason)
        return f"Participant {known} is unblinded." if known else "Everyone is unblinded."

    def overview(self) -> Overview:
        every = self._list_runs()
        runs = self._describe_runs(every)
        unfinished = [*self._unfinished_studies(every), *self._unfinished_sessions(every)]
        return Overview(
            people=self._people(runs, simulated=False),
            rehearsal_people=self._people(runs, simulated=True),
            runs=runs,
            unfinished=sorted(unfinished, key=lambda each: each.started, reverse=True),
        )

    def _people(self, runs: list[PastRun], simulated: bool) -> list[PersonRow]:
        """Return the people of the real study, or those of its rehearsal with the real refusals."""
        own = self.records_register(simulated)
        obeyed = list_obeyed(own, simulated)
        excluded = (run for run in runs if run.excluded and run.simulated == simulated)
        n_excluded = Counter(id_key(run.subject) for run in excluded)
        ids: dict[IdKey, str] = {}
        for register in obeyed:
            for person in register.everyone:
                ids.setdefault(id_key(person.id), person.id)
        return [
            _row(subject, own.person(subject), read_refusals(obeyed, subject), n_excluded[key])
            for key, subject in ids.items()
        ]

    def runs(self) -> list[dict[str, Any]]:
        return [run.model_dump() for run in self._describe_runs(self._list_runs())]

    def _list_runs(self) -> list[RunItem]:
        if not self.out.is_dir():
            return []
        dataset = Dataset(self.out, runs_only=True)
        warn_once(f"Left out: {cause}" for cause in dataset.left_out.list_faults())
        return dataset.all_runs

    def folder(self, run: str) -> Path:
        folder = (self.out / run).resolve()
        if not folder.is_relative_to(self.out) or not (folder / FILE).is_file():
            raise PsybciError("There is no such run.")
        return folder

    def report(self, run: str, before_writing: Callable[[], None]) -> Path:
        """That of the run's whole visit, written anew if its runs or records have changed."""
        from psybci.analysis.report import write_report

        folder = self.folder(run)
        record = RunRecord(folder)
        record.check_may_show()
        visit, homes = record.place.visit, record.person.all_folders
        runs = Dataset(*homes, runs_only=True).all_runs if visit else []
        folders = [run.path for run in runs if run.manifest.visit == visit] or [folder]
        path = report_file(folders[0])
        files = (file for each in (*folders, folder.parent) for file in each.glob("*.json*"))
        if not path.exists() or path.stat().st_mtime < max(f.stat().st_mtime for f in files):
            before_writing()
            write_report([run for each in folders for run in runs_if_any(each)], path)
        return path

    def study_report(self, design: str = "", simulated: bool = False, paper: bool = False) -> Path:
        """Of one design, or else of the whole folder."""
        from psybci.paper.inventory import EegOptions
        from psybci.paper.writing import write_paper, write_study
        from psybci.studies.decoders import Comparison
        from psybci.studies.table import run_study

        name = design and load_design(design).name
        folder = self.visits_register(simulated).root
        output = folder / "reports" / unique_label(name) if name else folder
        dataset = Dataset(folder, design=name)
        if paper:
            written = write_paper(dataset, output / "paper", EegOptions(), None, silent)
            return Path(written["report"])
        found = run_study(dataset, Comparison(), 1, None, silent)
        return Path(write_study(dataset, *found, output)["report"])

    def _describe_runs(self, runs: list[RunItem]) -> list[PastRun]:
        listed = []
        for run in runs:
            manifest, place, blind = run.manifest, run.manifest.study, run.is_blind
            name = run.path.relative_to(self.out).as_posix()
            model = name if manifest.model else None
            if trained := run.list_models():
                model = trained[-1].relative_to(self.out).as_posix()
            listed.append(
                PastRun(
                    **manifest.model_dump(include={"subject", "phase", "started", "ending"}),
                    simulated=_is_practice(run.record, manifest),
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
            )
        return sorted(listed, key=lambda run: (run.started, run.run), reverse=True)

    def _unfinished_studies(self, runs: list[RunItem]) -> Iterator[Unfinished]:
        begun = [
            log
            for simulated in (False, True)
            for person in self.visits_register(simulated).people
            for log in person.logs
            if log.simulated == simulated and not (log.complete or log.excluded)
        ]
        for file in (*_files_with("conditions"), *example_names()) if begun else ():
            with contextlib.suppress(PsybciError):
                name = load_design(file).name
                for log in (log for log in begun if log.design == name):
                    rigs = [
                        r.manifest.rig for r in runs if r.record.log and r.record.log.id == log.id
                    ]
                    usual = "sim" if log.simulated else self.forms.rig.source or "lsl"
                    source = rigs[-1].source if rigs else usual
                    study, row = self.study(file, log.simulated), (log.subject, log.visit, "begun")
                    if row in ((r["subject"], r["visit"], r["state"]) for r in study["schedule"]):
                        yield Unfinished(
                            title=f"participant {log.subject}, visit {log.visit} of {name}",
                            started=log.started,
                            flickers=study["flickers"] and not source.startswith(("sim", "like:")),
                            form=Form(
                                subject=log.subject,
                                design=file,
                                source=source,
                                display=rigs[-1].display if rigs else "window",
                                practice=True,
                                simulated=log.simulated,
                            ),
                        )

    def _unfinished_sessions(self, every: list[RunItem]) -> Iterator[Unfinished]:
        """Each person's last visit without a design, if its online runs are not all done."""
        visits: dict[tuple[str, bool], dict[str, list[RunItem]]] = defaultdict(dict)
        for run in every:
            if run.manifest.visit and not run.manifest.study:
                visits[run.subject, run.simulated].setdefault(run.manifest.visit, []).append(run)
        homes = {each: self.visits_register(each, resuming=True).root for each in (False, True)}
        for (subject, simulated), own in visits.items():
            runs = own[max(own)]
            folder, first = runs[0].path, runs[0].manifest
            manifests = (run.manifest for run in runs)
            done = {m.number for m in manifests if (m.phase, m.ending) == ("online", "finished")}
            with contextlib.suppress(PsybciError):
                protocol, name = first.protocol.whole(check_files=False), first.protocol.name
                if len(done) >= protocol.n_online_runs():
                    continue
                if simulated and folder.parents[1] != homes[simulated]:
                    continue
                files = (f for f in _files_with("paradigm") if _name_in(f) == name)
                yield Unfinished(
                    title=f"participant {subject}, {name}",
                    started=first.started,
                    flickers=protocol.flickers and not first.rig.is_rehearsal,
                    form=Form(
                        subject=subject,
                        protocol=next(files, name),
                        model=folder.relative_to(self.out).as_posix() if first.model else "",
                        source=first.rig.source,
                        display=first.rig.display,
                        resume=True,
                        simulated=simulated,
                    ),
                )


@functools.cache
def _built_in_protocols() -> list[dict[str, Any]]:
    found = map(load_protocol, built_in_names())
    return [{"name": p.name, "summary": p.summary, "flickers": p.flickers} for p in found]


def tell_where(done: str, simulated: bool) -> str:
    """Return the words for an action, after those for the study that it changed."""
    return f"In the {'rehearsal only' if simulated else 'real study'}: {done}"


def _is_practice(record: RunRecord, manifest: Manifest) -> bool:
    """Return whether a run is practice. A released version let real visits take simulated EEG."""
    return record.log.simulated if record.log else manifest.simulated


def _row(subject: str, person: Person, refusals: Participant, n_excluded: int) -> PersonRow:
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
        notes=[] if person.withdrawn else [note.reason for note in person.notes],
        n_excluded=n_excluded,
        erased=person.erased,
        erasable=person.withdrawn and not person.erased,
    )


def _files_with(key: str) -> list[str]:
    """One with a mistake in it is listed too, so that choosing it names the mistake."""
    found = []
    for path in sorted(Path().glob("*.toml")):
        try:
            if re.search(rf"(?im)^\s*\[?{key}\b", read_text(path, 1)):
                found.append(path.name)
        except WrongEncoding:
            found.append(path.name)
        except PsybciError:
            continue
    return found


def _name_in(file: str) -> str:
    try:
        return str(read_table(Path(file)).get("name", Path(file).stem))
    except PsybciError:
        return Path(file).stem
