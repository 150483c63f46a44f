"""What a run does with each sample, marker and flip: write it down, then decode."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from psybci.acquisition.streams import EegLayout, decision_header, flip_header, marker_header
from psybci.acquisition.xdf import XdfWriter
from psybci.calibration.model_file import load_model, save_model
from psybci.events import Decision, Marker, Output
from psybci.recording import Floats
from psybci.sessions.online import online_decoder
from psybci.sessions.run_folder import (
    ADAPTED_FILE,
    DECISIONS,
    EEG,
    FLIPS,
    MARKERS,
    MODEL_FILE,
    XDF_FILE,
)


class Recorder:
    """Decodes with the run folder's own copy of the model, which is the one that replay reads."""

    def __init__(self, folder: Path, eeg_xml: str, layout: EegLayout) -> None:
        self._folder, model = folder, folder / MODEL_FILE
        self._decoder = online_decoder(load_model(model), layout) if model.exists() else None
        self._xdf = XdfWriter(folder / XDF_FILE)
        self._xdf.add_stream(EEG, eeg_xml)
        self._xdf.add_stream(MARKERS, marker_header().to_xml())
        self._xdf.add_stream(FLIPS, flip_header().to_xml())
        self._xdf.add_stream(DECISIONS, decision_header().to_xml())
        self._xdf.sync()

    def clock_offset(self, stream_time: float, offset: float) -> None:
        self._xdf.add_clock_offset(EEG, stream_time, offset)
        for own in (MARKERS, FLIPS, DECISIONS):
            self._xdf.add_clock_offset(own, stream_time + offset, 0.0)
        if self._decoder:
            self._decoder.clock.add(stream_time, offset)

    def marker(self, text: str, time: float) -> None:
        self._xdf.add_text(MARKERS, text, time)
        if self._decoder:
            self._decoder.see(Marker.from_json(text, time))

    def flips(self, frames: np.ndarray, times: Floats) -> None:
        self._xdf.add_samples(FLIPS, frames.reshape(-1, 1), times)

    def eeg(self, samples: np.ndarray, stamps: Floats, now: float) -> Sequence[Output]:
        self._xdf.add_samples(EEG, samples, stamps)
        outputs = self._decoder.push(samples, stamps) if self._decoder else []
        for output in outputs:
            if isinstance(output, Decision):
                self._xdf.add_text(DECISIONS, output.to_json(), now)
        return outputs

    def sync_if_due(self) -> None:
        if self._xdf.sync_if_due():
            self._keep_adapted()

    def close(self) -> None:
        self._xdf.close()
        self._keep_adapted()

    def _keep_adapted(self) -> None:
        if self._decoder and (model := self._decoder.adapted()):
            save_model(model, self._folder / ADAPTED_FILE)
