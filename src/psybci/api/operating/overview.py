"""What a study's folder offers an operator: visits to resume or close, and files to open."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel

from psybci.api.operating.settings import list_files_with
from psybci.api.operating.store import DataStore
from psybci.api.operating.views import Form, Overview, Unfinished
from psybci.core.settings import read_table
from psybci.errors import PsybciError
from psybci.storage.items import RunItem
from psybci.storage.register.entries import OutputWritten, VisitLog
from psybci.storage.register.person import id_key
from psybci.storage.register.runs import RunRecord
from psybci.studies.design import list_example_designs, load_design
from psybci.studies.enrolment import Enrolment


class Closing(BaseModel):
    """A request to close a participant's unfinished visit, or with `undone` to open it again."""

    subject: str
    simulated: bool
    visit: str
    reason: str
    undone: bool = False


def read_overview(store: DataStore, simulated: bool) -> Overview:
    every = store.list_runs()
    runs = store.describe_runs(every, simulated)
    return Overview(
        simulated=simulated,
        people=store.list_people(runs, simulated),
        runs=runs,
        unfinished=_list_unfinished(store, every, simulated),
        files=list(list_files(store, simulated)),
    )


def _list_unfinished(store: DataStore, runs: list[RunItem], simulated: bool) -> list[Unfinished]:
    """Return the unfinished visits, with those that are closed, the latest first."""
    found = [*_list_design_visits(store, runs, simulated), *_list_sessions(store, runs, simulated)]
    return sorted(found, key=lambda each: each.started, reverse=True)


def find_unfinished(store: DataStore, subject: str, simulated: bool, visit: str) -> Unfinished:
    """Return that visit, and refuse one that is not this person's in this study."""
    for each in _list_unfinished(store, store.list_runs(), simulated):
        if (each.form.resumes, id_key(each.form.subject)) == (visit, id_key(subject)):
            return each
    raise PsybciError(f"Participant {subject} has no such unfinished visit, so nothing was done.")


def close_visit(store: DataStore, given: Closing) -> str:
    """Close or reopen a visit, and return what was done, in words."""
    found = find_unfinished(store, given.subject, given.simulated, given.visit)
    # A design's visit has a log, which the entry must lie beside.
    if found.form.design:
        register = store.find_visits_register(given.simulated)
    else:
        register = store.find_records_register(given.simulated)
    register.close_visit(given.subject, given.visit, given.reason, given.undone)
    done = "open again" if given.undone else "closed"
    return f"Participant {found.form.subject}'s {found.title} is {done}."


def _list_design_visits(
    store: DataStore, runs: list[RunItem], simulated: bool
) -> Iterator[Unfinished]:
    register = store.find_visits_register(simulated)
    begun = [
        log
        for person in register.people
        for log in person.logs
        if log.simulated == simulated and not (log.complete or log.excluded)
    ]
    if not begun:
        return
    for file in (*list_files_with("conditions"), *list_example_designs()):
        with contextlib.suppress(PsybciError):
            study = Enrolment(load_design(file), register, simulated)
            for log in [log for log in begun if log.design == study.design.name]:
                begun.remove(log)
                if _can_go_on(study, log):
                    yield _describe_visit(store, file, log, runs)


def _can_go_on(study: Enrolment, log: VisitLog) -> bool:
    key = id_key(log.subject)
    has_place = key in study.places and key not in study.replaced
    return has_place and study.refusals(log.subject).consent != "withdrawn"


def _describe_visit(store: DataStore, file: str, log: VisitLog, runs: list[RunItem]) -> Unfinished:
    own = [run for run in runs if run.record.log and run.record.log.id == log.id]
    rig = max(own, key=lambda run: run.began).manifest.rig if own else None
    flickers = True
    # A mistake in the rig file is told when the visit is resumed, and does not hide it.
    with contextlib.suppress(PsybciError):
        flickers = store.study(file, log.simulated)["flickers"]
    return Unfinished(
        title=f"visit {log.visit} of {log.design}",
        started=log.started,
        flickers=flickers,
        closed=log.closed,
        form=Form(
            subject=log.subject,
            simulated=log.simulated,
            resumes=log.id,
            design=file,
            source=rig.source if rig else "",
            display=rig.display if rig else "",
        ),
    )


def _list_sessions(store: DataStore, every: list[RunItem], simulated: bool) -> Iterator[Unfinished]:
    """Yield each person's last session with each protocol, if its online runs are not all done."""
    visits: dict[tuple[str, str], dict[str, list[RunItem]]] = defaultdict(dict)
    for run in every:
        if run.manifest.visit and not run.manifest.study and run.simulated == simulated:
            visits[run.subject, run.task].setdefault(run.manifest.visit, []).append(run)
    home = store.find_visits_register(simulated, resuming=True).root
    records = store.find_records_register(simulated)
    for (subject, name), own in visits.items():
        runs = own[max(own)]
        folder, first = runs[0].path, runs[0].manifest
        manifests = (run.manifest for run in runs)
        done = {m.number for m in manifests if (m.phase, m.ending) == ("online", "finished")}
        with contextlib.suppress(PsybciError):
            protocol = first.protocol.whole(check_files=False)
            if len(done) >= protocol.n_online_runs() or (simulated and folder.parents[1] != home):
                continue
            files = (file for file in list_files_with("paradigm") if _read_name(file) == name)
            yield Unfinished(
                title=f"visit with {name}",
                started=first.started,
                flickers=protocol.flickers,
                closed=records.person(subject).closed_visits.get(first.visit, ""),
                form=Form(
                    subject=subject,
                    simulated=simulated,
                    resumes=first.visit,
                    protocol=next(files, name),
                    model=folder.relative_to(store.out).as_posix() if first.model else "",
                    source=first.rig.source,
                    display=first.rig.display,
                ),
            )


def _read_name(file: str) -> str:
    try:
        return str(read_table(Path(file)).get("name", Path(file).stem))
    except PsybciError:
        return Path(file).stem


def list_files(store: DataStore, simulated: bool, run: str = "") -> dict[str, Path]:
    """Return a run's files, or else the reports, tables, figures and settings, by their names."""
    if run:
        folder = store.find_run(run)
        RunRecord(folder).check_may_show()
        found = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*"))}
    else:
        own = [store.forms.rig_file, *map(Path, list_files_with("paradigm"))]
        found = _list_results(store, simulated) | {f"settings/{path.name}": path for path in own}
    return {name: path for name, path in found.items() if path.is_file()}


def find_listed_file(store: DataStore, simulated: bool, run: str, name: str) -> Path:
    """Return the file of that name. Only one that is listed is ever served."""
    if not (path := list_files(store, simulated, run).get(name)):
        raise PsybciError("There is no such file.")
    return path


def _list_results(store: DataStore, simulated: bool) -> dict[str, Path]:
    """Return those inside the study's folder that show nobody who is blinded or has withdrawn."""
    register = store.find_visits_register(simulated)
    paths = []
    last = {name: entry for entry in register.list_entries(OutputWritten) for name in entry.files}
    everyone = {subject for entry in last.values() for subject in entry.subjects}
    gone = {subject for subject in everyone if store.has_withdrawn(subject, simulated)}
    for name, entry in last.items():
        if entry.subjects and gone.isdisjoint(entry.subjects):
            paths.append((register.root / name).resolve())
    for person in register.people:
        if store.has_withdrawn(person.id, simulated):
            continue
        for log in person.logs:
            if log.simulated == simulated and not register.is_blind(log):
                copy = register.log_file(log)
                paths += [copy.with_suffix(".html"), copy]
    inside = (path for path in paths if path.is_relative_to(register.root))
    return {path.relative_to(register.root).as_posix(): path for path in inside}
