"""The files that the page links to. Only a file that is listed here is ever served."""

from pathlib import Path

from psybci.api.operating.settings import list_files_with
from psybci.api.operating.store import DataStore
from psybci.errors import PsybciError
from psybci.storage.register.entries import OutputWritten
from psybci.storage.register.runs import RunRecord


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
    if not (path := list_files(store, simulated, run).get(name)):
        raise PsybciError("There is no such file.")
    return path


def _list_results(store: DataStore, simulated: bool) -> dict[str, Path]:
    """Return those inside the study's folder that show nobody who is blinded or has withdrawn."""
    register = store.find_visits_register(simulated)
    paths = []
    last = {name: entry for entry in register.of_kind(OutputWritten) for name in entry.files}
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
