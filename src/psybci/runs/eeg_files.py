"""What the registers say of an EEG file, and which files repeat the EEG of another recording."""

from collections.abc import Sequence
from pathlib import Path

from psybci.data.provenance import Provenance
from psybci.data.repeats import find_repeats
from psybci.register.people import People
from psybci.register.runs import RunRecord
from psybci.runs.identity import Identity, identify_run, read_exclusion
from psybci.runs.items import FileItem, Item, RunItem
from psybci.runs.listing import is_named_as_eeg, read_entity
from psybci.runs.tracing import Tracer


def name_subject(path: Path, origin: Provenance) -> str:
    """Return a file's person. One that names nobody is taken for a person of its own."""
    return read_entity(path, "sub") or origin.subject or path.stem


def describe_file(path: Path, found: Identity, people: People, tracer: Tracer) -> FileItem | None:
    """Return a file with its place in the study, or None if it is of someone who has withdrawn."""
    origin, folder = found.origin, path.parent
    subject = name_subject(path, origin)
    # An export may have been renamed, and its study knows the person by the id that it carries.
    owner = people.find(folder, origin.subject or subject, origin.eeg_id)
    if not owner or not people.find(folder, subject):
        return None
    if tracer.is_eeg_of_withdrawn(origin, folder):
        return None
    if origin.run in owner.copies:
        # It is an export, and its run may have been excluded or restored since.
        record = RunRecord(owner.copies[origin.run][0], owner)
        exclusion, is_blind = record.exclusion, record.is_blind
    else:
        exclusion, is_blind = read_exclusion(path), any(map(owner.is_blind, owner.logs))
    task = read_entity(path, "task")
    return FileItem(
        path=path,
        subject=subject,
        group="",
        visit=read_entity(path, "ses"),
        task=origin.protocol or task,
        condition=task or folder.name,
        simulated=found.simulated,
        exclusion=exclusion,
        is_blind=is_blind,
        origin=origin,
        owner=owner,
    )


def find_originals(runs: Sequence[RunItem], files: Sequence[FileItem]) -> dict[Item, Item]:
    """Return each file that repeats the EEG of a run or of another file, with that original."""
    # Only a file that names no run needs the runs' samples read.
    if all(file.origin.run for file in files):
        origins = [Provenance(run=run.manifest.id) for run in runs]
    else:
        origins = [identify_run(run.path).origin for run in runs]
    ranked = sorted(files, key=_rank_original)
    items: list[Item] = [*runs, *ranked]
    repeats = find_repeats([*origins, *(file.origin for file in ranked)])
    return {items[n]: items[first] for n, first in repeats.items() if n >= len(runs)}


def _rank_original(file: FileItem) -> tuple[bool, bool, bool, int]:
    """Put first what has a ruling, so that it holds for the copies, and then the likeliest."""
    is_ruled_on = bool(file.exclusion) or file.is_blind
    has_person = bool(read_entity(file.path, "sub"))
    return not is_ruled_on, not has_person, not is_named_as_eeg(file.path), len(str(file.path))
