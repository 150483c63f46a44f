"""The recordings and models in some folders: whose they are, and which of them count.

Whatever takes a folder lists it through a `Dataset`, so no command has rules of its own.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from psybci.acquisition.files import DEFAULT_READ_OPTIONS
from psybci.acquisition.files.base import ReadOptions
from psybci.data.provenance import Provenance
from psybci.data.repeats import find_repeats
from psybci.errors import PsybciError
from psybci.register.ids import IdKey, id_key
from psybci.register.owners import Owner
from psybci.register.people import People
from psybci.register.places import MANIFEST, Place, read_place
from psybci.register.runs import RunRecord, Withheld, find_exported_run
from psybci.register.study import Register
from psybci.register.visit_log import VisitLog
from psybci.runs.folder import Run
from psybci.runs.identity import identify_file, identify_run, read_exclusion
from psybci.runs.items import FileItem, Item, RunItem, read_group, unify_spellings
from psybci.runs.left_out import LeftOut
from psybci.runs.listing import Listing, find_run, is_named_as_eeg, list_paths, read_entity
from psybci.runs.manifest import read_manifest
from psybci.runs.tracing import Tracer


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
        self._people = People(listing.tops, listing.people, places)
        self.left_out.withdrawn |= self._people.list_erased()
        self._withdrawn_eeg, self._tracer = self._people.list_erased_eeg(), Tracer(listing.tops)
        self.all_runs = sorted(self._read_runs(places), key=lambda run: run.path)
        files = [] if runs_only or design else self._read_files(listing, how)
        self._has_real_eeg = self._find_real_eeg(files)

        runs = [run for run in self.all_runs if self._is_of_design(run.record.log)]
        shown = [run for run in runs if self._check_may_show(run)]
        self.runs = [run for run in shown if self._check_counts(run)]
        self.excluded_runs = [run for run in shown if run.exclusion]
        self.files = [f for f in files if self._check_may_show(f) and self._check_counts(f)]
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
        for item in sorted([*self.runs, *self.excluded_runs], key=lambda item: item.path):
            with self.left_out.if_unusable(item.path):
                run = Run(item.path, conducting=True)
                if run.task_data and run.manifest.has_participant:
                    if not run.markers_with_eeg:
                        raise PsybciError(f"{item.path} has no EEG.")
                    runs.append(run)
        if not runs:
            raise self.explain_lack("holds no runs")
        # The caller shows them, with their reasons.
        self.left_out.recordings = [e for e in self.left_out.recordings if e.reason != "excluded"]
        return runs

    def explain_lack(
        self, lack: str = "holds no runs, and no EEG files named sub-ID_... or ..._eeg.EXT"
    ) -> PsybciError:
        """Return the error for a caller that finds nothing to use."""
        where = ", ".join(map(str, self.paths))
        causes = " ".join(self.left_out.list_warnings()[:4])
        if self.left_out.withdrawn or self.left_out.blind:
            return Withheld(f"{where} holds nothing that may be shown. {causes}")
        return PsybciError(f"{where} {lack}. {causes}".strip())

    def _read_places(self, runs: Sequence[Path]) -> dict[Path, Place]:
        places = {}
        for path in runs:
            with self.left_out.if_unusable(path):
                places[path] = read_place(path / MANIFEST)
        return places

    def _read_runs(self, places: Mapping[Path, Place]) -> Iterator[RunItem]:
        copies: dict[tuple[str, IdKey], list[Path]] = defaultdict(list)
        for path, place in places.items():
            copies[place.id, id_key(place.subject)].append(path)
        for (run_id, _), folders in copies.items():
            subject = places[folders[0]].subject
            owners = [self._people.find(folder.parent, subject) for folder in folders]
            owner = owners[0]
            if not owner or not all(owners) or run_id in self._withdrawn_eeg:
                self._withdrawn_eeg.add(run_id)
                self.left_out.withhold("withdrawn", subject)
                continue
            best = min(folders, key=owner.rank_copy)
            with self.left_out.if_unusable(best):
                yield from self._read_run(best, owner, folders)

    def _read_run(self, path: Path, owner: Owner, copies: Sequence[Path]) -> Iterator[RunItem]:
        manifest, record = read_manifest(path), RunRecord(path, owner)
        if self._tracer.holds_withdrawn(manifest.resampled_from):
            self.left_out.withhold("withdrawn", manifest.resampled_from[0].person)
            return
        for copy in copies:
            if copy != path and self._is_of_design(record.log) and not record.is_blind:
                self.left_out.add("copy", copy, f"It is a copy of the run in {path.parent.name}.")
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
            manifest=manifest,
            record=record,
        )

    def _read_files(self, listing: Listing, how: ReadOptions) -> list[FileItem]:
        files: list[FileItem] = []
        for path in listing.eeg_files:
            is_certain = is_named_as_eeg(path) or path in listing.named_files
            files += self._read_file(path, how, is_certain)
        subjects = {id_key(run.subject): run.subject for run in self.all_runs}
        names = unify_spellings(name for file in files for name in (file.task, file.condition))
        return [
            replace(
                file,
                subject=subjects.setdefault(id_key(file.subject), file.subject),
                task=names[file.task],
                condition=names[file.condition],
            )
            for file in self._drop_repeats(files)
        ]

    def _read_file(self, path: Path, how: ReadOptions, is_certain: bool) -> Iterator[FileItem]:
        """A file that `is_certain` to be EEG is listed even if unreadable: its user tells why."""
        named = read_entity(path, "sub")
        if named and not self._people.find(path.parent, named):
            self.left_out.withhold("withdrawn", named)
            return
        origin, simulated, fault = identify_file(path, how)
        subject = named or origin.subject or path.stem
        owner = self._people.find(path.parent, origin.subject or subject)
        if not owner or self._is_of_withdrawn_run(origin):
            self.left_out.withhold("withdrawn", subject)
            return
        if fault and not is_certain:
            self.left_out.add("unusable", path, fault)
            return
        if record := find_exported_run(owner, origin):
            exclusion, is_blind = record.exclusion, record.is_blind
        else:
            exclusion, is_blind = read_exclusion(path), any(map(owner.is_blind, owner.logs))
        task = read_entity(path, "task")
        yield FileItem(
            path=path,
            subject=subject,
            group=read_group(path, subject),
            visit=read_entity(path, "ses"),
            task=origin.protocol or task,
            condition=task or path.parent.name,
            simulated=simulated,
            exclusion=exclusion,
            is_blind=is_blind,
            origin=origin,
        )

    def _is_of_withdrawn_run(self, origin: Provenance) -> bool:
        if not self._withdrawn_eeg.isdisjoint([origin.run, origin.fingerprint]):
            return True
        # LabRecorder's file of a run has the run's id, and no person's.
        return bool(origin.run and not origin.subject) and self._tracer.holds_withdrawn([origin])

    def _drop_repeats(self, files: Sequence[FileItem]) -> list[FileItem]:
        """Leave out each file that has the EEG of a run, or of another file."""
        # Only a file that names no run, such as LabRecorder's, needs the runs' samples read.
        unnamed = {id_key(file.subject) for file in files if not file.origin.run}
        origins = [
            identify_run(run.path).origin
            if id_key(run.subject) in unnamed
            else Provenance(run=run.manifest.id)
            for run in self.all_runs
        ]
        # What is ruled on one holds for its copies. Otherwise the likeliest original is kept.
        ranked = sorted(
            files, key=lambda f: (not f.exclusion, not is_named_as_eeg(f.path), len(str(f.path)))
        )
        items: list[Item] = [*self.all_runs, *ranked]
        repeated = set()
        for index, first in find_repeats([*origins, *(f.origin for f in ranked)]).items():
            item, kept = items[index], items[first]
            if not isinstance(item, FileItem):
                continue
            repeated.add(item.path)
            if kept.is_blind:
                self.left_out.withhold("blind", kept.subject)
            elif isinstance(kept, RunItem):
                cause = f"It is taken for an export of the run {kept.path.name}, whose EEG it has."
                self.left_out.add("copy", item.path, cause)
            else:
                self.left_out.add("copy", item.path, f"It holds the same EEG as {kept.path.name}.")
        return [file for file in files if file.path not in repeated]

    def _find_real_eeg(self, files: Sequence[FileItem]) -> bool:
        """Tell whether there is any, or a real visit that has no runs yet."""
        items: list[Item] = [run for run in self.all_runs if run.manifest.has_participant]
        items += [file for file in files if file.origin.duration_s]
        logs = {log.id for each in self._people.owners for log in each.logs if not log.simulated}
        # An earlier psybci began a real visit for the simulator over LSL.
        logs -= {run.record.log.id for run in self.all_runs if run.record.log}
        return bool(logs) or not all(item.simulated for item in items)

    def _is_of_design(self, log: VisitLog | None) -> bool:
        return not self.design or (log is not None and log.design == self.design)

    def _check_may_show(self, item: Item) -> bool:
        if item.simulated and self._has_real_eeg:
            self.left_out.add("practice", item.path)
        elif item.is_blind:
            self.left_out.withhold("blind", item.subject)
        else:
            return True
        return False

    def _check_counts(self, item: Item) -> bool:
        if item.exclusion:
            self.left_out.add("excluded", item.path, f"Excluded: {item.exclusion}")
        return not item.exclusion

    def _read_logs(self) -> Iterator[VisitLog]:
        for owner in self._people.owners:
            if owner.withdrawn:
                self.left_out.withdrawn.add(id_key(owner.subject))
                continue
            for log in filter(self._is_of_design, owner.logs):
                if log.simulated and self._has_real_eeg:
                    continue
                if owner.is_blind(log):
                    self.left_out.blind.add(id_key(owner.subject))
                else:
                    yield log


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
