"""The console's access to the study's folder: its people, past runs, reports and register."""

import contextlib
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from psybci.acquisition.files import DEFAULT_READ_OPTIONS
from psybci.config.setting_keys import keys_of
from psybci.console.form import Form
from psybci.console.forms import SettingsForms, fields_of
from psybci.console.schema import Field, Overview, PastRun, PersonRow, Unfinished
from psybci.data.provenance import unique_label
from psybci.errors import PsybciError
from psybci.io.textfiles import read_text
from psybci.paradigms.protocol_files import built_in_names
from psybci.progress import silent
from psybci.register.entries import Erased
from psybci.register.ids import id_key
from psybci.register.participant import Participant
from psybci.register.person import Person
from psybci.register.runs import RunRecord
from psybci.register.study import Register
from psybci.runs.folder import readable_manifests, report_file, runs_if_any
from psybci.runs.manifest import FILE, Manifest, read_manifest
from psybci.runs.protocol import load_protocol
from psybci.runs.withdrawal import erase, update_record
from psybci.sessions.options import RunOptions
from psybci.studies.design import example_names, load_design
from psybci.studies.enrolment import Enrolment
from psybci.studies.planning import is_simulated, plan_study


class RegisterAction(BaseModel):
    """A request to change the register. `confirm` is the id again, or `all`."""

    action: Literal["replace", "repeat", "unblind", "erase"]
    reason: str = ""
    design: str = ""
    source: str = ""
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

    def study(self, design: str, source: str = "") -> dict[str, Any]:
        return plan_study(load_design(design), self._options(source))

    def participant(self, subject: str, values: Mapping[str, Any] | None = None) -> list[Field]:
        person = update_record(Register(self.out), subject, values or {})
        return fields_of(keys_of(Participant, person.record))

    def change_register(self, given: RegisterAction) -> str:
        """Return what was done, in words."""
        if given.action == "repeat":
            log = RunRecord(self.folder(given.run)).repeat(given.reason, given.whole_visit)
            return f"Visit {log.visit} of participant {log.subject} is open again."
        if given.action != "replace" and id_key(given.confirm) != id_key(given.subject or "all"):
            raise PsybciError(f"To confirm, type {given.subject or 'all'}.")
        if given.action == "erase":
            done = erase(Register(self.out), given.subject, given.reason, given.confirm)
            copies = "".join(f"\nThis may still hold their data: {each}" for each in done["copies"])
            return f"Participant {done['subject']} is erased.{copies}"
        simulated = is_simulated(self._options(given.source))
        study = Enrolment.open(load_design(given.design), self.out, simulated)
        if given.action == "replace":
            new = study.replace(given.subject, given.by, given.reason)
            return f"Participant {new} has the place of {given.subject}."
        known = study.unblind(given.subject or None, given.reason)
        return f"Participant {known} is unblinded." if known else "Everyone is unblinded."

    def overview(self) -> Overview:
        manifests, register = readable_manifests(self.out), Register(self.out)
        runs = self._runs(manifests)
        n_excluded = Counter(id_key(run.subject) for run in runs if run.excluded)
        people = {person.id: person for person in register.people}
        people |= {each.subject: register.person(each.subject) for each in register.of_kind(Erased)}
        unfinished = [*self._unfinished_studies(manifests), *self._unfinished_sessions(manifests)]
        return Overview(
            people=[_row(person, n_excluded[id_key(person.id)]) for person in people.values()],
            runs=runs,
            unfinished=sorted(unfinished, key=lambda each: each.started, reverse=True),
        )

    def runs(self) -> list[dict[str, Any]]:
        return [run.model_dump() for run in self._runs(readable_manifests(self.out))]

    def folder(self, run: str) -> Path:
        folder = (self.out / run).resolve()
        if not folder.is_relative_to(self.out) or not (folder / FILE).is_file():
            raise PsybciError("There is no such run.")
        return folder

    def report(self, run: str, before_writing: Callable[[], None]) -> Path:
        """That of the run's whole visit, written anew if its runs or records have changed."""
        from psybci.analysis.report import write_report

        folder = self.folder(run)
        RunRecord(folder).check_may_show()
        visit = read_manifest(folder).visit
        folders = [
            f
            for f, m in readable_manifests(folder.parent).items()
            if f == folder or (visit and m.visit == visit)
        ]
        path = report_file(folders[0])
        files = (file for each in (*folders, folder.parent) for file in each.glob("*.json*"))
        if not path.exists() or path.stat().st_mtime < max(f.stat().st_mtime for f in files):
            before_writing()
            write_report([run for each in folders for run in runs_if_any(each)], path)
        return path

    def study_report(self, design: str = "", source: str = "", paper: bool = False) -> Path:
        """Of one design, or else of the whole folder."""
        from psybci.studies.decoders import Comparison
        from psybci.studies.report import write_study
        from psybci.studies.table import run_study

        name = design and load_design(design).name
        folder = Register(self.out).for_source(bool(is_simulated(self._options(source)))).root
        folder = folder if source else self.out
        output = folder / "reports" / unique_label(name) if name else folder
        if paper:
            from psybci.paper.writing import write_paper

            written = write_paper(
                folder, output / "paper", DEFAULT_READ_OPTIONS, silent, design=name
            )
            return Path(written["report"])
        found = run_study(folder, Comparison(design=name), 1, None, silent)
        return Path(write_study(folder, *found, output, name)["report"])

    def _options(self, source: str) -> RunOptions:
        return RunOptions(out=self.out, rig=self.forms.rig_path, source=source or None)

    def _runs(self, manifests: Mapping[Path, Manifest]) -> list[PastRun]:
        listed = []
        for folder, manifest in manifests.items():
            if (record := RunRecord(folder)).person.withdrawn:
                continue
            name, place, blind = (
                folder.relative_to(self.out).as_posix(),
                manifest.study,
                record.is_blind,
            )
            trained = folder.with_name(f"{folder.name}_model.json").exists()
            model = f"{name}_model.json" if trained else name if manifest.model else None
            listed.append(
                PastRun(
                    **manifest.model_dump(
                        include={"subject", "phase", "started", "ending", "simulated"}
                    ),
                    run=name,
                    protocol="hidden" if blind else manifest.protocol.name,
                    family="" if blind else manifest.family,
                    model=None if blind else model,
                    trains=manifest.is_for_training and not blind,
                    study=f"{place.design}, visit {place.visit}" if place else None,
                    condition="" if blind or not place else place.condition,
                    blind=blind,
                    excluded=record.exclusion,
                )
            )
        return sorted(listed, key=lambda run: (run.started, run.run), reverse=True)

    def _unfinished_studies(self, manifests: Mapping[Path, Manifest]) -> Iterator[Unfinished]:
        register = Register(self.out)
        people = [*register.people, *(register.for_source(True).people * register.has_real_visits)]
        begun = [log for p in people for log in p.logs if not (log.complete or log.excluded)]
        for file in (*_files_with("conditions"), *example_names()) if begun else ():
            with contextlib.suppress(PsybciError):
                name = load_design(file).name
                for log in (log for log in begun if log.design == name):
                    rigs = [m.rig for m in manifests.values() if m.visit.startswith(f"{log.id} ")]
                    usual = "sim" if log.simulated else self.forms.rig.source or "lsl"
                    source = rigs[-1].source if rigs else usual
                    study, row = self.study(file, source), (log.subject, log.visit, "begun")
                    if row in ((r["subject"], r["visit"], r["state"]) for r in study["schedule"]):
                        yield Unfinished(
                            title=f"participant {log.subject}, visit {log.visit} of {name}",
                            started=log.started,
                            flickers=study["flickers"] and not log.simulated,
                            form=Form(
                                subject=log.subject,
                                design=file,
                                source=source,
                                display=rigs[-1].display if rigs else "window",
                                practice=True,
                            ),
                        )

    def _unfinished_sessions(self, manifests: Mapping[Path, Manifest]) -> Iterator[Unfinished]:
        """Each person's last visit without a design, if its online runs are not all done."""
        own = {path: m for path, m in manifests.items() if m.visit and not m.study}
        last = {m.subject: m.visit for m in sorted(own.values(), key=lambda m: m.visit)}
        for subject, visit in last.items():
            runs = {path: m for path, m in own.items() if (m.subject, m.visit) == (subject, visit)}
            folder, first = next(iter(runs.items()))
            done = {
                m.number for m in runs.values() if (m.phase, m.ending) == ("online", "finished")
            }
            with contextlib.suppress(PsybciError):
                protocol, name = first.protocol.whole(check_files=False), first.protocol.name
                if len(done) >= protocol.n_online_runs() or RunRecord(folder).person.withdrawn:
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
                    ),
                )


@functools.cache
def _built_in_protocols() -> list[dict[str, Any]]:
    found = map(load_protocol, built_in_names())
    return [{"name": p.name, "summary": p.summary, "flickers": p.flickers} for p in found]


def _row(person: Person, n_excluded: int) -> PersonRow:
    record = person.record
    known = (
        f"{key} {value}" if key in ("age", "consent", "screening") else value
        for key, value in record
        if value not in (None, "")
    )
    return PersonRow(
        subject=person.id,
        record=", ".join(known),
        consent=record.consent,
        screening=record.screening,
        notes=[] if person.withdrawn else [note.reason for note in person.notes],
        n_excluded=n_excluded,
        erased=person.erased,
    )


def _files_with(key: str) -> list[str]:
    """One with a mistake in it is listed too, so that choosing it names the mistake."""
    found = []
    for path in sorted(Path().glob("*.toml")):
        with contextlib.suppress(PsybciError):
            found += [path.name] * bool(re.search(rf"(?im)^\s*\[?{key}\b", read_text(path, 1)))
    return found


def _name_in(file: str) -> str:
    named = re.search(r"(?im)^name\s*=\s*[\"'](.*?)[\"']", read_text(Path(file), 1))
    return named[1] if named else Path(file).stem
