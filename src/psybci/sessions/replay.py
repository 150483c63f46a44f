"""A stored run through the online decoder again."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from psybci.calibration.model import Model
from psybci.calibration.model_file import load_model
from psybci.errors import PsybciError
from psybci.events import Decision
from psybci.progress import Progress, silent
from psybci.sessions.online import online_decoder
from psybci.sessions.run_folder import MODEL_FILE, Run

_CHUNK_S = 5


def replay_run(
    run: Run, model_path: Path | None = None, progress: Progress = silent
) -> dict[str, Any]:
    if model_path is None and not run.manifest.model:
        raise PsybciError(f"{run.folder} is a calibration run and has no model. Give --model FILE.")
    decisions = run.concluded(
        decode_again(run, load_model(model_path or run.folder / MODEL_FILE), progress)
    )
    differences = [
        abs(again.evidence[symbol] - value)
        for again, live in zip(decisions, run.decisions, strict=False)
        for symbol, value in live.evidence.items()
        if symbol in again.evidence
    ]
    return {
        "decisions": [decision.symbol for decision in decisions],
        "live_decisions": [decision.symbol for decision in run.decisions],
        "identical": _choices(decisions) == _choices(run.decisions),
        "max_evidence_difference": max(differences, default=None),
        "simulated": run.manifest.simulated,
    }


def decode_again(run: Run, model: Model, progress: Progress = silent) -> Iterator[Decision]:
    if model.paradigm != run.manifest.paradigm:
        raise PsybciError(
            f"The model is for {model.paradigm}, but the run is {run.manifest.paradigm}."
        )
    decoder = online_decoder(model, run.manifest.rig.eeg)
    decoder.clock = run.eeg.clock()
    for marker in run.markers:
        decoder.see(marker)
    samples, stamps = run.eeg.samples, run.eeg.stamps
    step = round(_CHUNK_S * model.sfreq)
    for start in range(0, len(stamps), step):
        yield from decoder.push(samples[start : start + step], stamps[start : start + step])
        progress("Replaying", min(start + step, len(stamps)), len(stamps))


def _choices(decisions: list[Decision]) -> list[tuple[int, str | None]]:
    return [(decision.selection, decision.symbol) for decision in decisions]
