"""Decoding a stored run again with the online decoder."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from psybci.analysis.task import DecodedOutputs, read_task
from psybci.calibration.model import Model
from psybci.calibration.registry import find_family
from psybci.calibration.training import online_decoder
from psybci.core.events import Output
from psybci.core.progress import Progress, silent
from psybci.core.recording import mismatches
from psybci.errors import PsybciError, log_warnings
from psybci.storage.manifest import find_changed_files
from psybci.storage.models import open_model
from psybci.storage.run import MODEL_FILE, UNDO_FILE, Run, make_origin

_CHUNK_S = 5
# Another computer's linear algebra may round differently.
ROUNDING = 1e-4


def replay_run(
    run: Run, model_path: Path | None = None, progress: Progress = silent
) -> dict[str, Any]:
    if model_path is None and not run.manifest.model:
        what = "a calibration run" if run.manifest.phase == "calibration" else "an imported run"
        raise PsybciError(f"{run.folder} is {what} and has no model. Give --model FILE.")
    model = open_model(model_path or run.folder / MODEL_FILE)
    if (family := find_family(model).general_name) != run.manifest.family:
        raise PsybciError(f"The model is for {family}, but the run is {run.manifest.family}.")
    with run.reading():
        decoded = DecodedOutputs(
            list(decode_again(run, model, progress)),
            lambda: list(decode_again(run, open_model(run.folder / UNDO_FILE), progress)),
        )
        found = read_task(run).compare(run, decoded)
    largest = max(found.differences, default=None)
    changed = find_changed_files(run.folder) or ()
    warnings = [f"{name} has changed since the run ended." for name in changed]
    if model_path:
        differing = mismatches(model.origins, make_origin(run.manifest), "the model", "the run")
        warnings += map(str, differing)
    return {
        "decisions": found.again,
        "live_decisions": found.live,
        "same_decisions": found.identical,
        "identical": found.identical and (largest or 0.0) < ROUNDING,
        "max_evidence_difference": largest,
        "simulated": run.manifest.simulated,
        "warnings": log_warnings(warnings),
    }


def decode_again(run: Run, model: Model, progress: Progress = silent) -> Iterator[Output]:
    decoder = online_decoder(model, run.manifest.rig.eeg)
    samples, stamps = run.eeg.samples, run.eeg.stamps
    decoder.clock = run.clock()
    for marker in run.markers:
        decoder.on_marker(run.manifest.rig.aligned(marker))
    step = round(_CHUNK_S * model.sfreq)
    for start in range(0, len(stamps), step):
        yield from decoder.push(samples[start : start + step], stamps[start : start + step])
        progress("Replaying", min(start + step, len(stamps)), len(stamps))
