"""Finding an interrupted visit in its run folders, to resume it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from psybci.analysis.task import read_task
from psybci.calibration.training import check_poolable
from psybci.core.progress import silent
from psybci.core.recording import Mismatch
from psybci.core.settings import RIG_SECTIONS, flatten_sections, format_value
from psybci.errors import PsybciError, log_warnings, warn_once
from psybci.sessions.plan import Plan
from psybci.sessions.resampling import load_likeness
from psybci.sessions.sources import Source
from psybci.sessions.undoing import open_undoer
from psybci.storage.dataset import Dataset
from psybci.storage.items import RunItem
from psybci.storage.manifest import Manifest
from psybci.storage.models import open_model
from psybci.storage.protocols import Protocol
from psybci.storage.recordings import find_exclusion, open_recordings
from psybci.storage.run import MODEL_FILE, START_FILE, UNDO_FILE, Run, open_if_usable
from psybci.storage.tables import write_tables


@dataclass(frozen=True)
class InterruptedVisit:
    """The runs so far, and a `plan` that has the visit's own protocol and seed."""

    plan: Plan
    calibration: list[Run]
    online: list[Run]


def find_last_visit(plan: Plan) -> str:
    runs = [run for run in _list_own_runs(plan) if run.task == plan.protocol.name]
    visits = [run.manifest.visit for run in runs if run.manifest.visit and not run.manifest.study]
    if not visits:
        raise PsybciError(
            f"There is no visit of subject {plan.subject} with {plan.protocol.name} in {plan.out} "
            "to resume. Give the same --subject and --out as before."
        )
    return max(visits)


def load_progress(plan: Plan) -> InterruptedVisit:
    """Return what the plan's own visit has got through, without the runs that are excluded."""
    ours = [run for run in _list_own_runs(plan) if run.manifest.visit == plan.visit]
    if not ours:
        return InterruptedVisit(plan, [], [])
    first = ours[0].manifest
    if first.rig.is_rehearsal != plan.source.is_simulator:
        raise PsybciError(f"That visit's source was {first.rig.source}. Give the same --source.")
    runs = _open_runs(ours)
    # The equipment may have been repaired in the meantime.
    todays = plan.protocol.model_dump(include=set(RIG_SECTIONS))
    # What was recorded so far, and any model of it, holds only for the lag that it had.
    todays["amplifier"]["lag_s"] = first.protocol.amplifier.lag_s
    protocol = first.protocol.whole(**todays)
    plan = replace(
        plan.with_mismatches(_list_overruled(plan, protocol, first.seed)),
        given=(),
        repeats=sum(run.manifest.phase == "online" for run in ours if run.exclusion),
        protocol=protocol,
        overrides=tuple(first.overrides),
        seed=first.seed,
        earlier=plan.earlier or tuple(_list_poolable(first, protocol)),
    )
    plan = _restore_models(_restore_simulator(plan, first), ours)
    calibration = [run for run in runs if run.manifest.phase == "calibration"]
    online = [run for run in runs if run.manifest.phase == "online"]
    return InterruptedVisit(plan, calibration, online)


def _open_runs(items: list[RunItem]) -> list[Run]:
    runs = []
    for item in items:
        if not item.exclusion:
            runs += open_if_usable(item.path, conducting=True)
    for run in runs:
        # A crash can come before a run has its tables.
        try:
            write_tables(run, read_task(run).tables(run))
        except PsybciError as error:
            log_warnings([f"The tables of {run.folder.name} were not written: {error}"])
    return sorted(runs, key=lambda run: (run.manifest.number, len(run.manifest.continues)))


def _list_own_runs(plan: Plan) -> list[RunItem]:
    """Return the participant's runs, the oldest first."""
    dataset = Dataset.of_person(plan.out, plan.subject)
    warn_once(f"Left out: {cause}" for cause in dataset.left_out.list_faults())
    return sorted(dataset.all_runs, key=lambda run: run.began)


def _restore_simulator(plan: Plan, first: Manifest) -> Plan:
    """Return the plan with the visit's simulated participant. An amplifier may be another one."""
    if not plan.source.is_simulator or plan.study or str(plan.source) == first.rig.source:
        return plan
    source = Source.parse(first.rig.source)
    likeness = load_likeness(source.like, plan.subject, plan.protocol) if source.like else None
    return replace(plan, source=source, likeness=likeness)


def _restore_models(plan: Plan, ours: list[RunItem]) -> Plan:
    first = ours[0]
    undo = [run.path / UNDO_FILE for run in ours if (run.path / UNDO_FILE).exists()]
    if undo:
        plan = replace(plan, undo=open_undoer(undo[0], plan.protocol, plan.out))
    if (first.path / START_FILE).exists():
        plan = replace(plan, start=open_model(first.path / START_FILE))
    # A design chooses its online runs' models itself.
    if plan.study:
        return plan
    plan = replace(plan, model=None, uncalibrated=False)
    return plan.online(open_model(first.path / MODEL_FILE)) if first.manifest.model else plan


def _list_overruled(plan: Plan, kept: Protocol, seed: int) -> Iterator[Mismatch]:
    """Yield what today's options ask for, and the visit does not have."""
    asked = flatten_sections(plan.protocol.model_dump(mode="json")) | {"seed": plan.seed}
    ran = flatten_sections(kept.model_dump(mode="json")) | {"seed": seed}
    for key in (*plan.given, "amplifier.lag_s"):
        if key in ran and asked[key] != ran[key]:
            values = (
                format_value(ran[key]),
                format_value(asked[key]),
                "the visit",
                "today's options",
            )
            yield Mismatch(key, *values, "The visit's is kept.")


def _list_poolable(first: Manifest, protocol: Protocol) -> Iterator[Path]:
    """Yield the visit's earlier runs, but for any that would stop it at every try."""
    eeg = first.rig.eeg
    for path in map(Path, first.earlier):
        try:
            if exclusion := find_exclusion(path):
                raise PsybciError(f"{path.name} is excluded: {exclusion}")
            for recording in open_recordings([path], silent):
                check_poolable(recording, protocol, eeg.ch_names, eeg.sfreq, eeg.simulated)
        except PsybciError as error:
            log_warnings([f"An earlier run is left out. {error}"])
        else:
            yield path
