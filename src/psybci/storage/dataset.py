"""The recordings and models in some folders: whose they are, and which of them count.

Whatever takes a folder lists it through a `Dataset`, so no command has rules of its own.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self, TypeVar

from psybci.acquisition.files import DEFAULT_READ_OPTIONS
from psybci.core.options import ReadOptions
from psybci.core.recording import Provenance, find_repeats
from psybci.errors import PsybciError
from psybci.storage.items import (
    FileItem,
    Item,
    LeftOut,
    RunItem,
    read_group,
    shorten_path,
    unify_spellings,
)
from psybci.storage.listing import (
    Identity,
    Listing,
    find_run,
    identify_file,
    identify_run,
    is_named_as_eeg,
    list_paths,
    read_entity,
    read_exclusion,
)
from psybci.storage.manifest import read_manifest
from psybci.storage.register.entries import VisitLog
from psybci.storage.register.owners import Owner, People
from psybci.storage.register.person import MANIFEST, IdKey, RunPlace, id_key, read_place
from psybci.storage.register.runs import RunRecord, Withheld
from psybci.storage.register.study import REHEARSALS, Register
from psybci.storage.run import Run
from psybci.storage.tracing import Tracer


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


Kind = TypeVar("Kind", bound=Item)


class Dataset:
    """The recordings of studies, exports, BIDS data sets and other `sub-*` files.

    The same EEG counts once. Whoever has withdrawn or is still blinded is left out. So are
    excluded runs, and practice if there is anything real.

    Parameters
    ----------
    *paths : pathlib.Path
        Folders, runs or EEG files. A run stands for all of its parts.
    design : str, default ""
        Keep only the runs and visits of this design.
    runs_only : bool, default False
        Pass over EEG files, which must be read to be identified.
    how : ReadOptions, optional
        How to read those.

    Attributes
    ----------
    runs : list of RunItem
        The runs that count, the oldest first within each person.
    files : list of FileItem
        The EEG files that count.
    excluded_runs : list of RunItem
        The runs that may be shown, but do not count.
    all_runs : list of RunItem
        What an operator may know to exist: also practice, and blind and excluded runs.
    logs : list of VisitLog
        The visits that may be shown, the oldest first. Some may be excluded.
    left_out : LeftOut
        Every recording that does not count, and why.
    """

    def __init__(
        self,
        *paths: Path,
        design: str = "",
        runs_only: bool = False,
        how: ReadOptions = DEFAULT_READ_OPTIONS,
    ) -> None:
        self.paths, self.design, self.left_out = paths, design, LeftOut()
        listing = _list_with_parts(paths)
        places = self._read_places(listing.runs)
        self._people, self._tracer = People(listing.tops, listing.people, places), Tracer()
        self.left_out.withdrawn |= self._people.list_erased()
        eeg_files = [] if runs_only or design else listing.eeg_files
        identities = {path: identify_file(path, how) for path in eeg_files}
        self._has_real_eeg = self._find_real_eeg(places, identities.values())

        self._withdrawn_runs: set[str] = set()
        self.all_runs = sorted(self._read_runs(places), key=_by_person)
        runs = [run for run in self.all_runs if self._is_of_design(run.record.log)]
        shown = self._drop_hidden(runs)
        self.runs = self._drop_excluded(shown)
        self.excluded_runs = [run for run in shown if run.exclusion]
        files = self._drop_repeats([*self._read_files(identities, listing.named_files)])
        self.files = self._drop_excluded(self._drop_hidden(self._unify(files)))
        self.logs = sorted(self._read_logs(), key=lambda log: (log.started, log.visit))

    @classmethod
    def of_person(cls, out: Path, subject: str) -> Self:
        """List one participant's runs in a study's folder, without reading anyone else's."""
        return cls(*Register(out).person(subject).all_folders, runs_only=True)

    @property
    def recordings(self) -> list[Item]:
        """The runs that count and in which someone took part, and then the files."""
        return [*(run for run in self.runs if run.manifest.has_participant), *self.files]

    def open_runs(self) -> list[Run]:
        """Open the participants' runs that may be shown, the excluded ones too."""
        runs = []
        for item in sorted([*self.runs, *self.excluded_runs], key=_by_person):
            with self.left_out.if_unusable(item.path):
                run = Run(item.path, conducting=True)
                if run.task_data and run.manifest.has_participant:
                    if not run.markers_with_eeg:
                        raise PsybciError(f"{item.path} has no EEG.")
                    runs.append(run)
        if not runs:
            raise self.explain_lack("holds no runs")
        return runs

    def holds_excluded(self, origins: Iterable[Provenance]) -> bool:
        """Tell whether a model with these origins was trained on one of its excluded runs."""
        excluded = {run.manifest.id for run in self.all_runs if run.exclusion}
        return any(origin.run and origin.run in excluded for origin in origins)

    def explain_lack(
        self, lack: str = "holds no runs, and no EEG files named sub-ID_... or ..._eeg.EXT"
    ) -> PsybciError:
        """Return the error for a caller that finds nothing to use."""
        where = ", ".join(map(str, self.paths))
        causes = " ".join(self.left_out.list_warnings()[:4])
        if self.left_out.withdrawn or self.left_out.blind:
            return Withheld(f"{where} holds nothing that may be shown. {causes}")
        return PsybciError(f"{where} {lack}. {causes}".strip())

    def _read_places(self, runs: Sequence[Path]) -> dict[Path, RunPlace]:
        places = {}
        for path in runs:
            with self.left_out.if_unusable(path):
                places[path] = read_place(path / MANIFEST)
        return places

    def _read_runs(self, places: Mapping[Path, RunPlace]) -> Iterator[RunItem]:
        copies: dict[tuple[str, IdKey], list[Path]] = defaultdict(list)
        for path, place in places.items():
            copies[place.id, id_key(place.subject)].append(path)
        for folders in copies.values():
            place = places[folders[0]]
            left_out = self._choose_list(place.simulated)
            owners = [self._people.find(folder.parent, place.subject) for folder in folders]
            owner = owners[0]
            if not owner or not all(owners):
                self._withdrawn_runs.add(place.id)
                left_out.withhold("withdrawn", place.subject)
                continue
            best = min(folders, key=owner.rank_copy)
            with left_out.if_unusable(best):
                yield from self._read_run(best, owner, folders, left_out)

    def _read_run(
        self, path: Path, owner: Owner, copies: Sequence[Path], left_out: LeftOut
    ) -> Iterator[RunItem]:
        manifest, record = read_manifest(path), RunRecord(path, owner)
        if self._tracer.holds_withdrawn(manifest.resampled_from, [path]):
            left_out.withhold("withdrawn", manifest.resampled_from[0].person)
            return
        for copy in copies:
            if copy != path and self._is_of_design(record.log) and not record.is_blind:
                left_out.add(
                    "copy", copy, f"It is a copy of the run in {shorten_path(path.parent)}."
                )
        study = manifest.study
        yield RunItem(
            path=path,
            subject=owner.subject,
            group=study.group if study else "",
            visit=str(study.visit) if study else manifest.started[:10],
            task=manifest.protocol.name,
            condition=study.condition if study else manifest.protocol.name,
            simulated=manifest.simulated,
            exclusion=record.exclusion,
            is_blind=record.is_blind,
            owner=owner,
            manifest=manifest,
            record=record,
        )

    def _read_files(
        self, identities: Mapping[Path, Identity], named: set[Path]
    ) -> Iterator[FileItem]:
        for path, found in identities.items():
            left_out = self._choose_list(found.simulated)
            file = describe_file(path, found, self._people, self._tracer)
            if not file or found.origin.run in self._withdrawn_runs:
                left_out.withhold("withdrawn", name_subject(path, found.origin))
            elif found.fault and not (is_named_as_eeg(path) or path in named):
                left_out.add("unusable", path, found.fault)
            else:
                # One that is meant as EEG stays even if it is unreadable: its user tells why.
                yield file

    def _drop_repeats(self, files: Sequence[FileItem]) -> list[FileItem]:
        originals = find_originals(self.all_runs, files) if files else {}
        for file, original in originals.items():
            left_out, name = self._choose_list(file.simulated), shorten_path(original.path)
            if original.is_blind:
                left_out.withhold("blind", original.subject)
            elif isinstance(original, RunItem):
                left_out.add("copy", file.path, f"It is taken for an export of the run {name}.")
            else:
                left_out.add("copy", file.path, f"It holds the same EEG as {name}.")
        return [file for file in files if file not in originals]

    def _unify(self, files: Sequence[FileItem]) -> list[FileItem]:
        """Give each person, task and condition one spelling, and each person their group."""
        subjects = {id_key(run.subject): run.subject for run in self.all_runs}
        names = unify_spellings(name for file in files for name in (file.task, file.condition))
        return [
            replace(
                file,
                subject=subjects.setdefault(id_key(file.subject), file.subject),
                group=read_group(file.path, file.subject),
                task=names[file.task],
                condition=names[file.condition],
            )
            for file in files
        ]

    def _find_real_eeg(self, places: Mapping[Path, RunPlace], files: Iterable[Identity]) -> bool:
        """Tell whether anyone's EEG is real, or there is a real visit that has no runs yet."""
        if any(not (file.simulated or file.fault) for file in files):
            return True
        for path in (path for path, place in places.items() if not place.simulated):
            # A broken run is reported where it is read. One of `psybci timing` is nobody's.
            with contextlib.suppress(PsybciError):
                if read_manifest(path).has_participant:
                    return True
        logs = {log.id for each in self._people.owners for log in each.logs if not log.simulated}
        # An earlier psybci began a real visit for the simulator over LSL.
        visits = [place.visit for place in places.values()]
        return any(not any(visit.startswith(f"{log} ") for visit in visits) for log in logs)

    def _choose_list(self, simulated: bool) -> LeftOut:
        """Return where to note an omission. What befalls practice is no news of the real study."""
        return LeftOut() if simulated and self._has_real_eeg else self.left_out

    def _is_of_design(self, log: VisitLog | None) -> bool:
        return not self.design or (log is not None and log.design == self.design)

    def _drop_hidden(self, items: Sequence[Kind]) -> list[Kind]:
        """Leave out practice that lies beside real EEG, and whoever is blinded."""
        shown = []
        for item in items:
            if item.simulated and self._has_real_eeg:
                self.left_out.add("practice", item.path)
            elif item.is_blind:
                self.left_out.withhold("blind", item.subject)
            else:
                shown.append(item)
        return shown

    def _drop_excluded(self, items: Sequence[Kind]) -> list[Kind]:
        for item in items:
            if item.exclusion:
                self.left_out.add("excluded", item.path, f"Excluded: {item.exclusion}")
        return [item for item in items if not item.exclusion]

    def _read_logs(self) -> Iterator[VisitLog]:
        for owner in self._people.owners:
            if owner.withdrawn:
                is_rehearsed = owner.homes[0].register.root.name == REHEARSALS
                self._choose_list(is_rehearsed).withdrawn.add(id_key(owner.subject))
                continue
            for log in filter(self._is_of_design, owner.logs):
                if owner.is_blind(log):
                    self._choose_list(log.simulated).blind.add(id_key(owner.subject))
                elif not (log.simulated and self._has_real_eeg):
                    yield log


def _by_person(run: RunItem) -> tuple[str, str]:
    """Return a key that sorts runs by person, and then by the time in their names."""
    return run.subject, run.path.name


def _list_with_parts(paths: Sequence[Path]) -> Listing:
    """List the paths. A run that is named is refused if it may not be shown."""
    expanded = []
    for path in paths:
        if run := find_run(path):
            record = RunRecord(run)
            record.check_may_show()
            expanded += record.parts
        else:
            expanded.append(path)
    return list_paths(expanded)
