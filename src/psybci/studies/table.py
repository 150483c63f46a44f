"""A folder of participants: every online run scored, and decoders compared on their calibration."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import joblib

from psybci.analysis.scoring import score_row
from psybci.calibration.model_file import load_model
from psybci.calibration.registry import all_decoders
from psybci.data.provenance import label, unique_label
from psybci.errors import PsybciError, choices
from psybci.plugins import plugin_files, with_plugins
from psybci.progress import Progress
from psybci.register.contents import Contents, contents_of, whole_runs
from psybci.register.ids import id_key
from psybci.register.outputs import exports_in
from psybci.register.runs import RunRecord, person_of
from psybci.register.study import Register
from psybci.runs.folder import MODEL_FILE, open_whole, readable_manifests
from psybci.runs.manifest import Manifest, StudyPlace, read_manifest
from psybci.runs.recordings import eeg_files
from psybci.studies.conditions import differing_settings
from psybci.studies.decoders import Comparison, Group, compare_decoders, noting
from psybci.studies.statistics import Rows


def run_study(
    folder: Path, comparison: Comparison, n_jobs: int, scheduler: str | None, progress: Progress
) -> tuple[Rows, Rows]:
    """The table's rows, and what could not be used with its cause."""
    known = [name.lower() for group in all_decoders().values() for name in group]
    if unknown := [name for name in comparison.decoders if name not in known]:
        raise PsybciError(f"There is no decoder {unknown[0]!r}. {choices(unknown[0], known)}")
    broken: Rows = []
    manifests, contents = {}, contents_of(folder.resolve(), comparison.design)
    for path in contents.runs:
        with noting(path, broken):
            manifest = read_manifest(path)
            if why := RunRecord(path).exclusion:
                raise PsybciError(f"Excluded: {why}")
            manifests[path] = manifest
    settings = differing_settings(manifests)
    online = whole_runs(path for path, each in manifests.items() if each.phase == "online")
    jobs: list[tuple[Any, ...]] = [(_score, parts, settings[parts[-1]]) for parts in online]
    groups: dict[Group, list[Path]] = defaultdict(list)
    for path, manifest in manifests.items():
        # A design compares its conditions. Training every decoder too would take hours.
        if manifest.is_for_training and (comparison.decoders or not manifest.study):
            subject = person_of(path, manifest.subject)
            name = manifest.protocol.name
            condition = manifest.study.condition if manifest.study else name
            groups[Group(subject, name, settings[path], condition)].append(path)
    files = () if comparison.design else plain_files(folder.resolve(), contents, broken)
    for path, subject, task in files:
        groups[Group(subject, task, "", task)].append(path)
    for group, paths in groups.items():
        alike = (own for key, own in groups.items() if key[1:] == group[1:] and key != group)
        others = [path for own in alike for path in own] if comparison.across == "people" else []
        jobs.append((compare_decoders, group, paths, others, comparison))
    if not jobs and not broken:
        raise contents.nothing_left(
            folder, "holds no runs, and no EEG files named sub-ID_..._eeg.EXT"
        )
    rows: Rows = []
    progress("Studying", 0, len(jobs))
    with workers(n_jobs, scheduler) as run_all:
        for number, (found, failed) in enumerate(run_all(jobs), 1):
            rows, broken = rows + found, broken + failed
            progress("Studying", number, len(jobs))
    return rows, broken


def online_rows(manifests: Mapping[Path, Manifest]) -> tuple[Rows, Rows]:
    """The scores of the online runs among these, and those that are broken."""
    settings = differing_settings(dict(manifests))
    online = whole_runs(path for path, each in manifests.items() if each.phase == "online")
    found = [_score(parts, settings[parts[-1]]) for parts in online]
    return [row for own, _ in found for row in own], [row for _, own in found for row in own]


def plain_files(folder: Path, contents: Contents, broken: Rows) -> Iterator[tuple[Path, str, str]]:
    """Each EEG file with its subject and task, but for those that are withheld or exported."""
    if not (files := eeg_files(folder)):
        return
    register = Register(folder)
    exports = exports_in(register)
    # An export that was moved is still known by its names.
    exported = {
        (label(m.subject), as_label(name))
        for m in readable_manifests(folder).values()
        for name in (m.protocol.name, m.study.condition if m.study else m.protocol.name)
        for as_label in (label, unique_label)
    }
    for path in files:
        subject, task = (re.search(rf"{key}-([^_]+)", path.name) for key in ("sub", "task"))
        names = subject[1] if subject else path.stem, task[1] if task else path.parent.name
        if register.person(names[0]).withdrawn:
            contents.withdrawn.add(id_key(names[0]))
        if id_key(names[0]) in contents.withdrawn | contents.blinded:
            continue
        if names in exported or any(map(path.is_relative_to, exports)):
            broken.append(
                {"run": str(path), "cause": "It is taken for an export of the runs here."}
            )
        else:
            yield path, *names


@contextlib.contextmanager
def workers(n_jobs: int, scheduler: str | None) -> Iterator[Callable[..., Any]]:
    plugins = plugin_files()
    if not scheduler:
        parallel = joblib.Parallel(n_jobs, return_as="generator")
        yield lambda jobs: parallel(joblib.delayed(with_plugins)(plugins, *job) for job in jobs)
        return
    try:
        from distributed import Client

        client = Client(scheduler, timeout=10)
    except ImportError as error:
        raise PsybciError(
            "--scheduler needs Dask. Install psybci with its extra: .[dask]"
        ) from error
    except (OSError, ValueError) as error:
        raise PsybciError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        yield lambda jobs: (
            f.result()
            for f in [client.submit(with_plugins, plugins, *job, pure=False) for job in jobs]
        )


def _score(parts: list[Path], settings: str) -> tuple[Rows, Rows]:
    rows: Rows = []
    broken: Rows = []
    with noting(parts[-1], broken):
        (runs,) = open_whole(parts)
        decoder = load_model(parts[-1] / MODEL_FILE).decoder
        manifest = runs[-1].manifest
        name = manifest.protocol.name + (f" ({settings})" if settings else "")
        place = dict.fromkeys(StudyPlace.model_fields) | {"condition": name}
        place |= manifest.study.model_dump() if manifest.study else {}
        rows.append(
            {"kind": "online", "decoder": decoder, "settings": settings} | place | score_row(*runs)
        )
    return rows, broken
