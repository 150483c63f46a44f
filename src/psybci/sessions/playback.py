"""A speller's recording from elsewhere, sent over LSL and through the online decoder."""

import time
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np

from psybci.acquisition.devices.feeds import Player
from psybci.acquisition.headers import make_marker_header
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.streams.layout import EegLayout
from psybci.calibration.evaluation import evaluate_model
from psybci.calibration.model import Model
from psybci.calibration.training import online_decoder
from psybci.core.events import Decision, Marker
from psybci.core.privacy import has_free_writing
from psybci.core.progress import Progress
from psybci.core.recording import Recording
from psybci.errors import PsybciError
from psybci.sessions.equipment.source_process import restrict_lsl_to_localhost
from psybci.sessions.sources import FileSource

STEP_S = 1.0


def play_back(recording: Recording, model: Model, progress: Progress) -> dict[str, Any]:
    """Decode a recording as fast as LSL carries it, and compare the decisions with `evaluate`."""
    if has_free_writing(recording.markers):
        raise PsybciError(
            f"{recording.name} is free writing, which is not sent over LSL. Give its run's folder."
        )
    offline = evaluate_model(model, [recording]).get("selected")
    markers = model.playback_markers(recording) if offline is not None else None
    if not markers:
        raise PsybciError(
            f"{recording.name} is not a speller's recording. Try the model with `evaluate`."
        )
    restrict_lsl_to_localhost(FileSource(recording.name))
    start, unique = lsl.clock(), uuid.uuid4().hex
    player = Player(recording, start)
    headers = (
        player.header(f"psybci-file-{unique}"),
        make_marker_header(f"psybci-markers-{unique}"),
    )
    eeg_out, markers_out = map(lsl.open_outlet, headers)
    eeg_in, markers_in = (lsl.Inlet(lsl.find_own(header.source_id)) for header in headers)
    decoder = online_decoder(model, EegLayout.of(eeg_in.header))
    decisions = []
    seconds = recording.data.shape[1] / recording.sfreq
    for now in (*np.arange(STEP_S, seconds, STEP_S).tolist(), seconds):
        due = [marker for marker in markers if marker.time <= now]
        markers = markers[len(due) :]
        for marker in due:
            markers_out.push_sample([marker.to_json()], start + marker.time)
        samples, stamps = player.read(start + now)
        if len(stamps):
            eeg_out.push_chunk(np.ascontiguousarray(samples), stamps.tolist())
        for texts, times in _receive(markers_in, len(due)):
            for (text,), stamp in zip(texts, times.tolist(), strict=True):
                decoder.on_marker(Marker.from_json(text.decode(), stamp))
        for chunk in _receive(eeg_in, len(stamps)):
            decisions += [o.symbol for o in decoder.push(*chunk) if isinstance(o, Decision)]
        progress("Playing over LSL", round(now), round(seconds))
    decisions += [o.symbol for o in decoder.finish() if isinstance(o, Decision)]
    return {
        "decisions": decisions,
        "offline_decisions": offline,
        "identical": decisions == offline,
        "simulated": recording.simulated,
    }


def _receive(inlet: lsl.Inlet, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    deadline = time.monotonic() + lsl.CONNECT_S
    while count > 0:
        if time.monotonic() > deadline:
            raise PsybciError("LSL did not deliver the recording. Run `psybci doctor`.")
        samples, stamps = inlet.drain()
        count -= len(stamps)
        yield samples, stamps
