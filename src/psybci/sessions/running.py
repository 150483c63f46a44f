"""One run, from its last checks to its closed folder."""

import contextlib
import logging
import uuid
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path

from psybci.acquisition.streams.layout import EegLayout
from psybci.analysis.task import read_task
from psybci.analysis.timing.markers import check_light
from psybci.calibration.lab_model import check_classes, check_start
from psybci.calibration.model import Model
from psybci.calibration.model_file import save_model
from psybci.calibration.registry import find_family
from psybci.calibration.training import check_poolable, check_trainable, without_calibration
from psybci.calibration.trials import identify_origins
from psybci.core.events import FOCUS_LOST, LATE_SOUND_S, LIGHT, Marker, is_only_heard
from psybci.core.plugins import hash_plugins
from psybci.core.progress import Progress, silent
from psybci.core.recording import Mismatch, Recording
from psybci.errors import PsybciError, log_warnings
from psybci.framework.paradigm import Paradigm
from psybci.sessions.frame_loop import NO_OPERATOR, BackgroundWorker, RemoteOperator, play
from psybci.sessions.live import LiveLink
from psybci.sessions.mismatches import find_mismatches
from psybci.sessions.plan import ANY_HZ, FLICKER_WARNING, Plan
from psybci.sessions.questions import Operator, Stopped
from psybci.sessions.resampling import list_unknowns
from psybci.sessions.streams import VisitStreams
from psybci.sessions.virtual import VirtualLink
from psybci.sessions.windows import WindowManager
from psybci.stimuli.display import DEFAULT_HZ, Display
from psybci.stimuli.pictures import check_pictures
from psybci.storage.certification import doubt_certificate, identify_computer
from psybci.storage.manifest import (
    Manifest,
    Rig,
    add_checksums,
    hash_stimuli,
    keep_stimuli,
    list_package_versions,
)
from psybci.storage.recordings import open_recordings
from psybci.storage.register.owners import note_model
from psybci.storage.run import MODEL_FILE, START_FILE, UNDO_FILE, Run, create_folder, describe_setup
from psybci.storage.tables import write_tables

log = logging.getLogger(__name__)

EEG_LOST = "fault: the end of the EEG was not stored"
NO_SOUND_LAG = (
    "amplifier.lag_s is for light, so sounds got no lag. Measure amplifier.sound_lag_s with a "
    "microphone and `psybci timing`."
)
LATE_SOUNDS = (
    "{} sounds began over {:g} ms late, and are flagged in events.tsv. Use wired speakers or "
    "headphones, and close other programs that play sound."
)
NO_FOCUS = (
    "The participant's window has lost the focus, so Esc and answer keys do not reach it. "
    "Click on that window."
)


def perform_run(
    plan: Plan,
    progress: Progress = silent,
    remote: RemoteOperator = NO_OPERATOR,
    operator: Operator | None = None,
    windows: WindowManager | None = None,
    streams: VisitStreams | None = None,
) -> Run:
    """Show and record one run.

    No stimulus is shown and no folder is made until every check has passed. A window of `windows`
    stays open afterwards, and so do the `streams`.
    """
    require_confirmation(plan)
    plan.check_participant()
    with contextlib.ExitStack() as stack:
        # It is closed last, so a terminal that is held cannot keep a run from being stored.
        worker = stack.enter_context(contextlib.closing(BackgroundWorker()))
        windows = windows or stack.enter_context(contextlib.closing(WindowManager()))
        if not streams:
            streams = stack.enter_context(contextlib.closing(VisitStreams(plan)))
            if plan.protocol.lsl.wait_for_recorder:
                streams.open_all(lambda: remote.stopping)
        run = _perform(plan, progress, remote, operator or Operator(), worker, windows, streams)
    # They may have withdrawn during the run, which must then not be scored.
    plan.check_participant()
    return run


def _perform(
    plan: Plan,
    progress: Progress,
    remote: RemoteOperator,
    operator: Operator,
    worker: BackgroundWorker,
    windows: WindowManager,
    streams: VisitStreams,
) -> Run:
    folder = None
    try:
        with contextlib.ExitStack() as stack:
            is_virtual = plan.virtual or plan.previewing
            link = VirtualLink(plan) if is_virtual else LiveLink(plan, worker, streams)
            stack.callback(windows.keep_alive_during, link.close)
            layout = windows.keep_alive_during(link.connect)
            plan.check_stream(layout)
            remote.source_down("")
            if plan.uncalibrated and not plan.model:
                plan = plan.online(without_calibration(plan.protocol, *_describe_eeg(layout)))
            earlier = [] if plan.model else open_recordings(plan.earlier, silent)
            _check_models(plan, layout, earlier)
            files = _check_files(plan, progress, windows)
            display = _open_and_confirm(plan, layout, earlier, operator, windows)
            if outlet := plan.outlet():
                stack.callback(outlet.close)
            paradigm = plan.paradigm(display.refresh_hz, outlet)
            display.prepare(paradigm.stimuli_to_preload(), windows.waiting)
            found = find_mismatches(plan, layout, earlier, display.refresh_hz)
            if remote.stopping:
                raise Stopped

            manifest = _make_manifest(plan, layout, display, paradigm, found)
            folder = _make_folder(plan, manifest)
            keep_stimuli(folder, files, plan.protocol.stimulus_files())
            probe = paradigm.make_probe(layout.all_names, layout.sfreq)
            link.start(folder, paradigm.task_data(), probe)
            remote.connected(link.address, display.refresh_hz)
            remote.began(plan, folder)
            watch = _make_watcher(plan, paradigm, progress, worker)
            has_patch = plan.protocol.screen.photodiode != "off"
            setup = describe_setup(manifest)
            complete = play(paradigm, display, link, watch, remote, setup, has_patch)
    except (PsybciError, OSError) as error:
        if folder is None:
            raise
        with contextlib.suppress(PsybciError, OSError):
            _seal_run(folder, manifest, f"fault: {error}", link.warnings)
        raise PsybciError(_describe_fault(error, plan, folder)) from error

    ending = "finished" if complete else "stopped"
    seal = partial(_seal_run, folder, manifest, ending, link.warnings, plan.protocol.needs_keys())
    try:
        run = windows.keep_alive_during(seal)
    except OSError as error:
        raise PsybciError(
            f"Cannot write the run's tables: {error.strerror}. Its data is kept in {folder}"
        ) from error
    if run.manifest.ending == EEG_LOST:
        raise PsybciError(
            f"The end of the EEG was not stored. Free some disk space. The rest is kept in {folder}"
        )
    return run


def _describe_fault(error: PsybciError | OSError, plan: Plan, folder: Path) -> str:
    cause = str(error)
    if isinstance(error, OSError):
        cause = f"Cannot write: {error.strerror}. Free some disk space."
    message = f"{cause} The run was stopped. Its data is kept in {folder}"
    if plan.visit and not plan.study:
        message += "\nAdd --resume to the same command to go on."
    return message


def require_confirmation(plan: Plan) -> None:
    if plan.needs_confirmation:
        raise PsybciError(
            f"{FLICKER_WARNING} Once the participant is screened, add --accept-flicker."
        )


def _describe_eeg(layout: EegLayout) -> tuple[tuple[str, ...], float, str]:
    return layout.ch_names, layout.sfreq, f"The stream {layout.stream!r}"


def _check_models(plan: Plan, layout: EegLayout, earlier: Sequence[Recording]) -> None:
    """Refuse a stream that the plan's models cannot use, or on which none could be trained."""
    if plan.undo:
        plan.undo.errors.picks(*_describe_eeg(layout))
    if plan.model:
        plan.model.picks(*_describe_eeg(layout))
        if plan.number == 0 and plan.disclosure.shows_figures and not plan.timing_test:
            _warn_of_model(plan, plan.model, layout)
        return
    check_trainable(plan.protocol, *_describe_eeg(layout))
    if plan.start:
        check_start(plan.start, plan.protocol.decoder, layout.ch_names)
        check_classes(plan.start, plan.protocol)
    identify_origins(earlier)
    for recording in earlier:
        check_poolable(recording, plan.protocol, layout.ch_names, layout.sfreq, layout.simulated)


def _warn_of_model(plan: Plan, model: Model, layout: EegLayout) -> None:
    diagnostics = model.diagnostics
    if model.model_info().learns:
        log.warning("%s", diagnostics.verdict())
    if plan.undo:
        log.warning("%s", plan.undo.rule(model).advice)
    for warning in plan.protocol.model_warnings(model.model_info()):
        log.warning("%s", warning)
    if diagnostics.simulated and not layout.simulated:
        log.warning("The model was trained on simulated EEG, and this EEG is real.")
    if not (diagnostics.has_worked or (diagnostics.start and diagnostics.start.may_work)):
        log.warning(
            "The model is not shown to beat chance for participant %s%s. Do not rely on it: its "
            "selections may be random, or never come.",
            plan.subject,
            f" in visit {plan.study.visit}, {plan.study.condition}" if plan.study else "",
        )


def _check_files(plan: Plan, progress: Progress, windows: WindowManager) -> dict[str, str]:
    """Check every picture of the run, and return the hashes of all the files that it uses."""
    protocol = plan.protocol
    images = plan.paradigm(ANY_HZ).images()
    windows.keep_alive_during(partial(check_pictures, images, progress))
    lexicon = protocol.lexicon()
    corpus = lexicon[1] if lexicon else ""
    return hash_stimuli([*protocol.stimulus_files(), corpus, protocol.screen.font, *images])


def _open_and_confirm(
    plan: Plan,
    layout: EegLayout,
    earlier: Sequence[Recording],
    operator: Operator,
    windows: WindowManager,
) -> Display:
    """Open the display, and have the operator accept every mismatch.

    They are asked twice, since a window's rate is known only once it is open, and then it may hide
    the question.
    """
    expected = plan.protocol.screen.refresh_hz or (None if plan.display == "window" else DEFAULT_HZ)

    def confirm(refresh_hz: float | None) -> None:
        found = find_mismatches(plan, layout, earlier, refresh_hz)
        operator.confirm(plan.disclosure.select_mismatches(found), windows.wrap_ask(operator.ask))

    confirm(expected)
    display = windows.open_display(plan.protocol, plan.display, plan.virtual)
    confirm(display.refresh_hz)
    return display


def _make_manifest(
    plan: Plan, layout: EegLayout, display: Display, paradigm: Paradigm, found: Sequence[Mismatch]
) -> Manifest:
    warnings = [str(mismatch) for mismatch in found]
    if plan.likeness:
        warnings += log_warnings(list_unknowns(plan.likeness, plan.protocol))
    learnt_from = [*plan.earlier, *(run.folder for run in plan.continues if run.named("trial_end"))]
    manifest = Manifest(
        id=uuid.uuid4().hex,
        subject=plan.subject,
        paradigm=find_family(plan.protocol.decoder).general_name,
        stops_early=plan.phase == "calibration" and plan.protocol.stops_early(),
        is_timing_test=bool(plan.timing_test),
        phase=plan.phase,
        started=datetime.now().astimezone().isoformat(timespec="seconds"),
        seed=plan.seed,
        simulated=layout.simulated,
        fit_for_timing=display.keeps_time,
        flicker_confirmation=plan.flicker_confirmation,
        model=MODEL_FILE if plan.model else None,
        earlier=[str(path) for path in learnt_from] if plan.phase == "calibration" else [],
        visit=plan.visit,
        study=plan.study,
        number=plan.number,
        continues=[run.folder.name for run in plan.continues],
        resampled_from=list(plan.likeness.origins) if plan.likeness else [],
        protocol=plan.stored_protocol(),
        stimuli=hash_stimuli(plan.protocol.stimulus_files()),
        plugins=hash_plugins(),
        warnings=warnings,
        overrides=list(plan.overrides),
        durations=paradigm.setup.timebase.durations,
        rig=Rig(
            computer=identify_computer(),
            certificate=plan.certificate,
            source=str(plan.source),
            eeg=layout,
            display=plan.display,
            refresh_hz=display.refresh_hz,
            screen=display.describe(),
            lag_s=0.0 if layout.simulated else plan.protocol.amplifier.lag_s,
            sound_lag_s=0.0 if layout.simulated else plan.protocol.amplifier.sound_lag_s,
            triggers=plan.trigger_codes() if plan.protocol.triggers.port else {},
        ),
        versions=list_package_versions() | plan.protocol.list_versions(),
    )
    manifest.warnings += log_warnings(doubt_certificate(manifest))
    return manifest


def _make_folder(plan: Plan, manifest: Manifest) -> Path:
    name = plan.disclosure.name_run(plan.protocol.name)
    started = datetime.fromisoformat(manifest.started)
    folder = create_folder(plan.out, plan.subject, name, plan.phase, started)
    manifest.write(folder)
    # A calibration keeps what the visit goes on with, so that it can be resumed as it was begun.
    models = {
        MODEL_FILE: plan.model,
        START_FILE: None if plan.model else plan.start,
        UNDO_FILE: plan.undo.errors if plan.undo else None,
    }
    held = [*manifest.resampled_from]
    for file, model in models.items():
        if model:
            save_model(model, folder / file)
            held += model.origins
    note_model(plan.out, held)
    return folder


def _seal_run(
    folder: Path, manifest: Manifest, ending: str, warnings: Sequence[str], by_hand: bool = False
) -> Run:
    run = Run(folder, conducting=True)
    if ending == "finished" and not run.complete:
        ending = EEG_LOST
    warnings = [*warnings, *_list_warnings(run, manifest.rig, by_hand)]
    n_strays, of_light = 0, list[str]()
    if manifest.has_participant and run.named(LIGHT):
        n_strays, of_light = check_light(run)
    warnings = [*manifest.warnings, *dict.fromkeys(warnings), *log_warnings(of_light)]
    ended = {"ending": ending, "warnings": warnings, "n_strays": n_strays}
    run.manifest = add_checksums(manifest.model_copy(update=ended), folder)
    run.manifest.write(folder)
    write_tables(run, read_task(run).tables(run) if run.markers else ())
    return run


def _list_warnings(run: Run, rig: Rig, by_hand: bool) -> list[str]:
    """Return what the markers show to have gone wrong, and log what was not told at the time."""
    warnings = []
    if rig.lag_s and not rig.sound_lag_s and any(map(is_only_heard, run.markers)):
        warnings += log_warnings([NO_SOUND_LAG])
    if run.markers:
        warnings += log_warnings(read_task(run).warnings(run))
    if n_late := sum("sound_late" in marker.data for marker in run.markers):
        warnings += log_warnings([LATE_SOUNDS.format(n_late, 1e3 * LATE_SOUND_S)])
    if by_hand and run.named(FOCUS_LOST):
        warnings.append(
            f"The window lost the keyboard's focus {len(run.named(FOCUS_LOST))} times. Keys that "
            "were pressed meanwhile are not recorded, and those trials do not count as missed."
        )
    return warnings


def _make_watcher(
    plan: Plan, paradigm: Paradigm, progress: Progress, worker: BackgroundWorker
) -> Callable[[Marker], None]:
    """Return a function that reports on each marker, without holding up a frame."""
    if not plan.virtual:
        progress = partial(worker.submit, progress)
    resting = plan.study and not plan.study.position
    stage = "Rest" if resting else f"{plan.phase.capitalize()} run"
    total = paradigm.task_data()["n_planned"]
    progress(stage, 0, total)
    needs_focus = not (plan.phase == "online" and plan.protocol.gives_up_focus())

    def watch(marker: Marker) -> None:
        if "position" in marker.data:
            progress(stage, marker.data["position"], total)
        elif marker.name == "farewell":
            progress(stage, total, total)
        elif marker.name == FOCUS_LOST and needs_focus:
            worker.submit(log.warning, "%s", NO_FOCUS)

    return watch
