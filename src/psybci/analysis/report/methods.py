"""A methods paragraph, from what really ran."""

from collections.abc import Mapping, Sequence

from psybci.analysis.score import Score
from psybci.analysis.tasks import task_of
from psybci.calibration.base.model import Model
from psybci.calibration.registry import family_of
from psybci.data.privacy import is_free
from psybci.errors import PsybciError
from psybci.register.runs import RunRecord
from psybci.runs.folder import Run


def methods(runs: Sequence[Run], model: Model | None, score: Score | None) -> str:
    last = runs[-1].manifest
    protocol, rig, versions = last.protocol, last.rig, last.versions
    ms = {
        k: f"{1e3 * v['achieved_s']:.0f} ms"
        for run in runs
        for k, v in run.manifest.durations.items()
    }
    n_frames, n_late = (
        sum(count(run) for run in runs) for count in (lambda r: len(r.late), lambda r: r.late.sum())
    )
    sentences = [
        f"We ran the {protocol.name} protocol"
        + (f" ({protocol.citation})" if protocol.citation else "")
        + f" in psybci {versions['psybci']}"
        + (" with a simulated participant" if last.simulated else "")
        + ".",
        RunRecord(runs[-1].folder).person.record.in_words(),
        "No stimuli were displayed."
        if rig.display == "none"
        else f"Stimuli were drawn with PsychoPy {versions['psychopy-lib']} at "
        f"{rig.refresh_hz:.1f} Hz"
        + ("" if last.fit_for_timing else ", without assured vertical synchronisation")
        + f"; {n_late} of {n_frames} frames were late.",
        stimuli_in_words(runs[-1], ms),
        f"The signal was recorded from {len(rig.eeg.ch_names)} channels"
        + (f" ({', '.join(rig.eeg.ch_names)})" if len(rig.eeg.ch_names) <= 16 else "")
        + f" at {rig.eeg.sfreq:g} Hz"
        + (f" ({protocol.amplifier.maker or rig.eeg.profile or last.maker})" if last.maker else "")
        + (f", against a reference at {last.reference_site}" if last.reference_site else "")
        + (f", with the ground at {ground}" if (ground := protocol.amplifier.ground_site) else "")
        + (f" and re-referenced to {' and '.join(rig.eeg.reference)}" if rig.eeg.reference else "")
        + ". Markers were stamped at the flip"
        + (
            f" and corrected by a measured lag of {1e3 * rig.lag_s:.1f} ms."
            if rig.lag_s
            else ", with no correction for display or amplifier lag."
        ),
    ]
    if model:
        sentences.append(family_of(model).methods(model))
    if score:
        sentences.append(score.methods())
    return " ".join(filter(None, sentences)).strip()


def stimuli_in_words(run: Run, ms: Mapping[str, str]) -> str:
    try:
        protocol = run.manifest.protocol.whole(check_files=False)
    except PsybciError:  # its plugin is not loaded
        return ""
    task = task_of(run)
    if is_free(run.task_data):
        task = task.model_copy(update={"text": None})
    return protocol.methods(task, ms)
