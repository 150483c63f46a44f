"""Reports as single HTML files that need nothing else, and a visit's section of one."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from psybci.acquisition.streams.signal_quality import Quality, assess_electrodes, rate_and_loss
from psybci.analysis.answers import draw_reaction_times
from psybci.analysis.privacy import is_in_own_folder, is_private, redact_score, redact_warnings
from psybci.analysis.report.methods import Replication, compare_with_paper, describe_methods
from psybci.analysis.score import Score
from psybci.analysis.scoring import list_stored_warnings, score_runs
from psybci.analysis.summaries import list_calibration_rows
from psybci.analysis.task import draw_accuracy_over_time, read_task
from psybci.analysis.timing.markers import LitMarker, describe_light, pair_with_light
from psybci.calibration.model import Model
from psybci.calibration.registry import find_family, get_settings_type
from psybci.calibration.training import train
from psybci.core.charts import BLUE, GREY, ORANGE, Chart, chart, panels, style
from psybci.core.privacy import has_free_writing, redact_markers
from psybci.core.textfiles import write_text
from psybci.errors import PsybciError
from psybci.storage.certification import quote_certificate
from psybci.storage.manifest import Manifest
from psybci.storage.models import open_runs_model
from psybci.storage.recordings import choose_decoder_settings
from psybci.storage.register.owners import note_output
from psybci.storage.register.runs import RunRecord, list_run_notes
from psybci.storage.run import Run, group_parts, report_damage
from psybci.storage.tracing import Tracer

log = logging.getLogger(__name__)

QUALITY_S = 120
MAX_LISTED = 20
TOO_LITTLE = "There is too little data to train a model on."
MODEL_GONE = "The model is not shown: it was deleted, or holds someone who has withdrawn consent."


def render(template: str, path: Path, **values: Any) -> Path:
    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise PsybciError(f"{path} exists and is not a report. Choose another name.")
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, pages.get_template(template).render(values))
    return path


def withholds_text(runs: Sequence[Run], path: Path) -> bool:
    """Return whether these runs have free writing that a report at `path` may not show."""
    return any(is_private(run) and not is_in_own_folder(path, run.folder) for run in runs)


def write_report(
    runs: Sequence[Run], path: Path, model: Model | None = None, with_text: bool = False
) -> Path:
    """Write a section for each visit. `model` spares finding or training that of a single visit.

    Free writing is shown only in its participant's own folder, unless `with_text`.
    """
    visits: dict[tuple[str, ...], list[Run]] = {}
    order = attrgetter("manifest.subject", "manifest.started", "manifest.phase")
    for run in sorted(runs, key=order):
        manifest = run.manifest
        visits.setdefault((manifest.subject, manifest.visit or run.folder.name), []).append(run)
    sections, tracer = [], Tracer()
    for group in visits.values():
        try:
            with style(), report_damage(*(run.folder for run in group)):
                private = withholds_text(group, path)
                section = _describe_visit(group, model, tracer, withhold=private and not with_text)
                sections.append(section | {"text_included": private and with_text})
        except PsybciError as error:
            if len(visits) == 1:
                raise
            log.warning("Left out: %s", error)
    if not sections:
        raise PsybciError("No visit could be reported.")
    with report_damage(*(run.folder for run in runs)):
        render("report.html", path, visits=sections)
    note_output([path], (RunRecord(run.folder).owner for run in runs))
    return path


def _describe_visit(
    every: list[Run], model: Model | None, tracer: Tracer, withhold: bool
) -> dict[str, Any]:
    excluded = {run.folder.name: why for run in every if (why := RunRecord(run.folder).exclusion)}
    runs = [run for run in every if run.folder.name not in excluded] or every
    online = [run for run in runs if run.manifest.phase == "online"]
    calibrations = [run for run in runs if run not in online]
    # The response is drawn from calibration, or without one from the online runs.
    recordings = [run.recording() for run in calibrations or online]
    # Without its labels, free writing has no response to draw.
    unlabelled = withhold and any(has_free_writing(each.markers) for each in recordings)
    untrained = []
    if not model and online:
        model = open_runs_model(online[0].folder, tracer)
        untrained = [] if model else [MODEL_GONE]
    if runs[0].markers and read_task(runs[0]).scored_without_model:
        online = runs
    elif not model and not online:
        try:
            model = train(recordings, choose_decoder_settings(recordings[0], None))
        except PsybciError as error:
            is_whole = any(run.complete for run in runs)
            cause = error if is_whole else "the calibration was stopped too early."
            untrained = [f"No model could be trained: {cause}"]
    score = score_runs(online) if online else None
    warnings = list_stored_warnings(runs)
    if withhold:
        score = redact_score(score) if score else None
        warnings = redact_warnings(warnings)
    warnings += untrained
    warnings += [f"{name} is excluded: {why}" for name, why in excluded.items()]

    verdict, is_good, calibration, signal_charts = TOO_LITTLE, False, None, []
    # The model's own figures are then of another day.
    carried = _is_model_carried(runs[-1])
    if model:
        verdict, is_good = model.diagnostics.verdict(), model.diagnostics.is_good
        calibration = verdict, list_calibration_rows(model)
        if not carried and not unlabelled:
            signal_charts = list(find_family(model).charts(model, recordings))
    if score:
        verdict, is_good = score.verdict(), score.beats_chance

    # An operator's note may quote what is on the screen.
    notes = (
        [] if withhold else [note for parts in group_parts(every) for note in _list_notes(parts)]
    )
    for note in RunRecord(runs[-1].folder).person.notes:
        notes.append(("", note.when[:16].replace("T", " "), note.reason))
    manifests, light = [run.manifest for run in runs], _compare_with_light(runs, withhold)
    return {
        "withheld": withhold,
        "carried": carried,
        "manifest": manifests[-1],
        "runs": runs,
        "warnings": warnings,
        "verdict": verdict,
        "good": is_good,
        "score": score,
        "calibration": calibration,
        "result_charts": _draw_results(runs, online, score, withhold),
        "signal_charts": signal_charts,
        "timing": _draw_frame_timing(runs),
        "certificates": list(filter(None, dict.fromkeys(map(quote_certificate, manifests)))),
        "light": light,
        "quality": _measure_quality(runs[-1]),
        "replication": _compare_results(manifests, model, score, withhold),
        "methods": describe_methods(runs, model, score, light.words if light else ""),
        "notes": notes,
    }


def _is_model_carried(run: Run) -> bool:
    visit = RunRecord(run.folder).log
    if not visit or visit.visit <= 1:
        return False
    return visit.settings.get("carry_model") == "true" and bool(run.manifest.model)


def _compare_results(
    manifests: Sequence[Manifest], model: Model | None, score: Score | None, withhold: bool
) -> Replication:
    figures: dict[str, Any] = {"online": score and score.to_json(), "calibration": {}}
    decoder = {}
    if model:
        figures["calibration"] = model.diagnostics.to_json()
        decoder = model.settings | {"name": model.decoder}
        for key in get_settings_type(manifests[-1].family).online_keys:
            decoder.pop(key, None)
    return compare_with_paper(manifests, figures, decoder, withhold)


def _draw_results(
    runs: Sequence[Run], online: Sequence[Run], score: Score | None, withhold: bool
) -> list[Chart]:
    if not score:
        return []
    task = read_task(online[0])
    if not withhold:
        return [*task.charts(online, score), *draw_reaction_times(runs)]
    # A task's own charts may show any of its markers.
    if score.accuracy is None:
        return []
    return [draw_accuracy_over_time([(run, task.selections(run)) for run in online], score)]


def _list_notes(parts: Sequence[Run]) -> Iterator[tuple[str, str, str]]:
    record = RunRecord(parts[-1].folder)
    for run in parts:
        for note in run.named("note"):
            yield run.folder.name, f"{note.time - run.markers[0].time:.1f} s", note.data["text"]
    # The console keeps a note both in the register and as a marker.
    marked = {note.data["text"] for run in parts for note in run.named("note")}
    for remark in list_run_notes(record):
        if remark.reason not in marked:
            yield run.folder.name, remark.when[:16].replace("T", " "), remark.reason


def _measure_quality(run: Run) -> Quality:
    layout, mains_hz = run.layout, run.manifest.protocol.amplifier.mains_hz
    last = slice(-round(QUALITY_S * layout.sfreq), None)
    return assess_electrodes(
        layout, run.eeg.samples[last], rate_and_loss(layout, run.sample_times[last]), mains_hz
    )


def _draw_frame_timing(runs: Sequence[Run]) -> Chart:
    ms = np.concatenate([1e3 * np.diff(run.flip_times) for run in runs])
    period = 1e3 / runs[0].manifest.rig.refresh_hz
    figure, (left, right) = panels(2, 2.1)
    left.hist(np.minimum(ms, 3 * period), np.linspace(0, 3 * period, 62), color=BLUE)
    left.set(xlabel="ms between flips", ylabel="Frames", yscale="symlog")
    left.yaxis.set_major_formatter("{x:.0f}")
    blocks = np.array_split(ms, max(min(len(ms), 500), 1))
    minutes = np.cumsum([block.sum() for block in blocks]) / 6e4
    right.plot(minutes, [block.max(initial=0) for block in blocks], lw=0.8)
    right.axhline(1.5 * period, color=ORANGE, ls=":", label="dropped above this")
    top = max(2.2 * period, 1.1 * ms.max(initial=0))
    right.set(xlabel="Minutes", ylabel="Longest interval, ms", ylim=(0, top))
    right.legend(loc="lower right")
    caption = "Every flip of every run."
    if all(run.manifest.rig.display == "none" for run in runs):
        caption = "Nothing was shown, so these times say nothing about a screen."
    return chart(figure, "Frame timing", caption)


@dataclass
class LightComparison:
    """The section of a report that compares markers with their light.

    `unseen` tell of the runs that could not be compared.
    `strays` are the first of the markers that were out of step: run, time, event and light.
    """

    words: str
    unseen: list[str]
    charts: list[Chart] = field(default_factory=list)
    strays: list[tuple[str, str, str, str]] = field(default_factory=list)


def _compare_with_light(runs: Sequence[Run], withhold: bool) -> LightComparison | None:
    """Compare each marker at which the patch changed with its light. None without a photodiode."""
    lit, unseen = [], []
    for run in runs:
        try:
            public = {(m.name, m.frame) for m in redact_markers(run.markers)} if withhold else None
            for each in pair_with_light(run):
                if public is None or (each.marker.name, each.marker.frame) in public:
                    lit.append(each)
        except PsybciError as error:
            unseen.append(f"{run.folder.name} is not compared. {error}")
    if not lit:
        return LightComparison("", unseen) if unseen else None
    strays = [_list_cells(each) for each in lit if each.is_stray][:MAX_LISTED]
    return LightComparison(describe_light(lit), unseen, [_draw_light(lit)], strays)


def _list_cells(lit: LitMarker) -> tuple[str, str, str, str]:
    at_s = lit.marker.time - lit.run.markers[0].time
    light = "not seen" if np.isnan(lit.error_s) else f"{1e3 * lit.error_s:+.1f} ms"
    return lit.run.folder.name, f"{at_s:.2f} s", lit.marker.name, light


def _draw_light(pairs: Sequence[LitMarker]) -> Chart:
    figure, (ax,) = panels(1, 2.1)
    colors = [ORANGE if pair.is_stray else BLUE for pair in pairs]
    ax.scatter(range(1, len(pairs) + 1), [1e3 * pair.error_s for pair in pairs], 6, colors, lw=0)
    for side in (-1, 1):
        ax.axhline(side * 1e3 * pairs[0].limit_s, color=GREY, ls=":")
    ax.set(xlabel="Marker", ylabel="Light after marker, ms")
    return chart(figure, "Light", "Each marker at which the photodiode patch changed.")
