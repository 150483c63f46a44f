"""A folder of participants: every online run scored, and decoders compared on their calibration."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import joblib

from psybci.analysis.scoring import score_row
from psybci.calibration.registry import list_decoders
from psybci.core.plugins import call_with_plugins, list_plugin_files
from psybci.core.progress import Progress
from psybci.core.settings import flatten_sections, format_value, is_of_the_design
from psybci.errors import PsybciError, choices
from psybci.storage.dataset import Dataset
from psybci.storage.manifest import Manifest, StudyPlace
from psybci.storage.models import read_decoder_name
from psybci.storage.run import MODEL_FILE, list_whole_runs, open_whole
from psybci.studies.decoders import (
    DecoderComparison,
    PersonRecordings,
    compare_decoders,
    name_variant,
    note_failure,
)
from psybci.studies.statistics import Rows

# These make no other condition. A model has its own decoder, which the table names.
_INCIDENTAL = ("words.", "lsl.", "pacing.instructions_s", "pacing.countdown_s")
_OF_THE_OTHER_PHASE = {"online": ("calibration.", "decoder."), "calibration": ("online.", "undo.")}
_WORDING = (".text", ".intent", "instructions")
Job = tuple[Any, ...]
"""A function, and then its arguments."""


def list_differing_settings(
    manifests: Mapping[Path, Manifest], by_phase: bool = True
) -> dict[Path, str]:
    """Return each run's values of the keys in which the runs of its protocol and phase differ.

    Without `by_phase`, only the keys count that calibration and online runs share.
    """
    groups: dict[tuple[str, str], dict[Path, dict[str, str]]] = defaultdict(dict)
    for path, manifest in manifests.items():
        phases = [manifest.phase] if by_phase else list(_OF_THE_OTHER_PHASE)
        left_out = (*_INCIDENTAL, *(key for each in phases for key in _OF_THE_OTHER_PHASE[each]))
        groups[manifest.protocol.name, phases[0]][path] = {
            key: format_value(value)
            for key, value in flatten_sections(manifest.protocol.model_dump(mode="json")).items()
            if is_of_the_design(key) and not key.startswith(left_out) and not key.endswith(_WORDING)
        }
    found = {}
    for runs in groups.values():
        values = defaultdict(set)
        for own in runs.values():
            for key, value in own.items():
                values[key].add(value)
        for path, own in runs.items():
            keys = (key for key in own if len(values[key]) > 1)
            found[path] = "; ".join(f"{key}={own[key]}" for key in keys)
    return found


def run_study(
    dataset: Dataset,
    comparison: DecoderComparison | None,
    n_jobs: int,
    scheduler: str | None,
    progress: Progress,
) -> tuple[Rows, Rows]:
    """Return the table's rows, and what could not be used with its cause.

    Without a `comparison`, it only scores the online runs.
    """
    broken: Rows = [
        {"run": str(path), "cause": cause} for path, cause in dataset.left_out.list_others()
    ]
    settings = list_differing_settings({run.path: run.manifest for run in dataset.runs})
    online = list_whole_runs(run.record for run in dataset.runs if run.manifest.phase == "online")
    jobs: list[Job] = [(_score, parts, settings.get(parts[-1], "")) for parts in online]
    if comparison:
        jobs += _list_comparisons(dataset, comparison, settings)
    if comparison and not jobs and not broken:
        raise dataset.explain_lack()
    rows: Rows = []
    for found, failed in run_jobs(jobs, n_jobs, scheduler, "Studying", progress):
        rows += found
        broken += failed
    return rows, broken


def _list_comparisons(
    dataset: Dataset, comparison: DecoderComparison, settings: Mapping[Path, str]
) -> Iterator[Job]:
    """Return the jobs that try each decoder on one person's calibrations."""
    known = [name.lower() for group in list_decoders().values() for name in group]
    if unknown := [name for name in comparison.decoders if name not in known]:
        raise PsybciError(f"There is no decoder {unknown[0]!r}. {choices(unknown[0], known)}")
    groups: dict[PersonRecordings, list[Path]] = defaultdict(list)
    for run in dataset.runs:
        # A design compares its conditions. Training every decoder too would take hours.
        if run.manifest.is_for_training and (comparison.decoders or not run.manifest.study):
            group = PersonRecordings(run.subject, run.task, settings[run.path], run.condition)
            groups[group].append(run.path)
    for file in dataset.files:
        groups[PersonRecordings(file.subject, file.condition, "", file.condition)].append(file.path)
    for group, paths in groups.items():
        alike = (own for key, own in groups.items() if key[1:] == group[1:] and key != group)
        others = [path for own in alike for path in own] if comparison.across == "people" else []
        yield compare_decoders, group, paths, others, comparison


def run_jobs(
    jobs: Sequence[Job], n_jobs: int, scheduler: str | None, stage: str, progress: Progress
) -> list[Any]:
    """Return the results of the jobs in their order, from processes or from a Dask cluster."""
    plugins, results = list_plugin_files(), []
    progress(stage, 0, len(jobs))
    with _connect(scheduler) if scheduler else contextlib.nullcontext() as client:
        if client:
            futures = [client.submit(call_with_plugins, plugins, *job, pure=False) for job in jobs]
            coming = (future.result() for future in futures)
        else:
            parallel = joblib.Parallel(n_jobs, return_as="generator")
            coming = parallel(joblib.delayed(call_with_plugins)(plugins, *job) for job in jobs)
        for result in coming:
            results.append(result)
            progress(stage, len(results), len(jobs))
    return results


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client

        return Client(scheduler, timeout=10)
    except ImportError as error:
        raise PsybciError(
            "--scheduler needs Dask. Install psybci with its extra: .[dask]"
        ) from error
    except (OSError, ValueError) as error:
        raise PsybciError(f"No Dask scheduler answers at {scheduler}: {error}") from error


def _score(parts: list[Path], settings: str) -> tuple[Rows, Rows]:
    rows: Rows = []
    broken: Rows = []
    with note_failure(parts[-1], broken):
        (runs,) = open_whole(parts)
        manifest = runs[-1].manifest
        decoder = read_decoder_name(parts[-1] / MODEL_FILE) or manifest.protocol.decoder.name
        name = name_variant(manifest.protocol.name, settings)
        place = dict.fromkeys(StudyPlace.model_fields) | {"condition": name}
        if manifest.study:
            place |= manifest.study.model_dump()
        about = {"kind": "online", "decoder": decoder, "settings": settings}
        rows.append(about | place | score_row(*runs))
    return rows, broken
