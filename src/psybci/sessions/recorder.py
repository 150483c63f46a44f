"""The recorder: it stores each sample, marker and flip, and then decodes."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from psybci.acquisition.headers import make_decision_header, make_flip_header, make_marker_header
from psybci.acquisition.lsl.side_streams import SideStream
from psybci.acquisition.lsl.xdf import XdfWriter, mark_as_lossy
from psybci.calibration.model import Model
from psybci.calibration.model_file import load_model, save_model
from psybci.calibration.online import Listener
from psybci.calibration.registry import make_family
from psybci.calibration.training import online_decoder
from psybci.core.events import Decision, Marker, Output
from psybci.core.privacy import is_free
from psybci.core.progress import silent
from psybci.core.recording import Floats
from psybci.core.textfiles import PATIENCE_S, FileHeld, write_text
from psybci.decoding.epochs import ClockMap
from psybci.errors import PsybciError
from psybci.framework.paradigm import Probe
from psybci.storage.manifest import Manifest, read_manifest
from psybci.storage.recordings import open_recordings
from psybci.storage.register.person import XDF_FILE
from psybci.storage.run import (
    ADAPTED_FILE,
    DECISIONS,
    EEG,
    FLIPS,
    MARKERS,
    MODEL_FILE,
    TEXT_FILE,
    UNDO_FILE,
    Run,
    make_origin,
    trace_run,
)

log = logging.getLogger(__name__)


class DecoderFault(PsybciError):
    """A decoder has failed during a run. What it was given has been recorded."""


class Recorder:
    """A run's recorder. It decodes with the folder's own copy of the model, as replay does."""

    def __init__(
        self,
        folder: Path,
        eeg_xml: str,
        others: Sequence[SideStream] = (),
        probe: Probe | None = None,
    ) -> None:
        manifest = read_manifest(folder)
        self._folder, self._probe = folder, probe
        self._listeners = _make_listeners(folder, manifest)
        self._origin = trace_run(make_origin(manifest), folder, manifest)
        self._has_news = self._is_free = False
        self._unwritten: str | None = None
        self._put_away: list[str] = []
        self._unsaved: Model | None = None
        self._rig = manifest.rig
        self._clock = ClockMap(manifest.rig.lag_s)
        for listener in self._listeners:
            listener.clock = self._clock
        self._xdf = XdfWriter(folder / XDF_FILE)
        self._xdf.add_stream(EEG, mark_as_lossy(eeg_xml))
        self._xdf.add_stream(MARKERS, make_marker_header().to_xml())
        self._xdf.add_stream(FLIPS, make_flip_header().to_xml())
        self._xdf.add_stream(DECISIONS, make_decision_header().to_xml())
        self._others = dict(enumerate(others, DECISIONS + 1))
        for number, other in self._others.items():
            self._xdf.add_stream(number, other.inlet.xml)
        self._xdf.sync()

    def clock_offset(self, stream_time: float, offset: float) -> None:
        self._xdf.add_clock_offset(EEG, stream_time, offset)
        for own in (MARKERS, FLIPS, DECISIONS):
            self._xdf.add_clock_offset(own, stream_time + offset, 0.0)
        self._clock.add(stream_time, offset)

    def marker(self, text: str, time: float) -> None:
        self._xdf.add_text(MARKERS, text, time)
        self._has_news = True
        with self._decoding():
            marker = self._rig.aligned(Marker.from_json(text, time))
            self._is_free |= marker.name == "run_start" and is_free(marker.data)
            if marker.name == "put_away":
                self._put_away.append(marker.data["text"])
            if self._is_free and "typed" in marker.data:
                self._unwritten = marker.data["typed"]
            for listener in self._listeners:
                listener.on_marker(marker)
            if self._probe:
                self._probe.on_marker(marker)

    def flips(self, frames: np.ndarray, times: Floats) -> None:
        self._xdf.add_samples(FLIPS, frames.reshape(-1, 1), times)

    def other_streams(self) -> None:
        for number, other in self._others.items():
            other.record(self._xdf, number)

    def eeg(
        self, samples: np.ndarray, stamps: Floats, now: Callable[[], float]
    ) -> Sequence[Output]:
        if not (len(stamps) or self._has_news):
            return ()
        self._has_news = False
        self._xdf.add_samples(EEG, samples, stamps)
        with self._decoding():
            outputs = [new for each in self._listeners for new in each.push(samples, stamps)]
        for output in outputs:
            if isinstance(output, Decision):
                self._xdf.add_text(DECISIONS, output.to_json(), now())
        if self._probe:
            outputs += self._probe.push(samples)
        return outputs

    def sync_if_due(self) -> None:
        if self._xdf.sync_if_due():
            self._keep_adapted(0.0)
            self._keep_text(0.0)

    def close(self) -> None:
        self._xdf.close()
        # A decoder learns from its last decision only when it is next asked.
        with contextlib.suppress(DecoderFault), self._decoding():
            for listener in self._listeners:
                listener.decide([])
        self._keep_adapted(PATIENCE_S)
        self._keep_text(PATIENCE_S)

    def _keep_text(self, patience_s: float) -> None:
        """Store what was written freely. If its file is held, the recording still has it."""
        if self._unwritten is not None:
            with contextlib.suppress(FileHeld):
                text = "\n".join(filter(None, [*self._put_away, self._unwritten]))
                write_text(self._folder / TEXT_FILE, f"{text}\n", patience_s)
                self._unwritten = None

    @contextlib.contextmanager
    def _decoding(self) -> Iterator[None]:
        """Let go of a decoder that fails, so that recording can go on without it."""
        try:
            yield
        except Exception as error:  # a plugin's decoder can fail in any way
            self._listeners = []
            cause = error if isinstance(error, PsybciError) else f"The decoder failed: {error!r}."
            raise DecoderFault(str(cause)) from error

    def _keep_adapted(self, patience_s: float) -> None:
        """Store the adapted model. A file that another program holds is tried at the next sync."""
        for listener in self._listeners:
            if model := listener.adapted():
                origin = self._origin.model_copy(update={"is_free_writing": self._is_free})
                self._unsaved = model.model_copy(update={"origins": (*model.origins, origin)})
        if self._unsaved:
            try:
                save_model(self._unsaved, self._folder / ADAPTED_FILE, patience_s)
                self._unsaved = None
            except FileHeld as error:
                if patience_s:
                    log.warning("%s The next run starts from an earlier state of the model.", error)


def _make_listeners(folder: Path, manifest: Manifest) -> list[Listener]:
    layout = manifest.rig.eeg
    if manifest.stops_early:
        family, settings = make_family(manifest.family), manifest.decoder_settings()
        own = [path for path in map(Path, manifest.earlier) if path.name in manifest.continues]
        others = [path for path in map(Path, manifest.earlier) if path not in own]
        earlier = open_recordings(others, silent)
        earlier += [Run(path, conducting=True).recording() for path in own]
        monitor = family.calibration_monitor(settings, layout, earlier)
        return [monitor] if monitor else []
    # A calibration keeps the visit's model of errors too, and does not use it.
    models = [folder / MODEL_FILE, folder / UNDO_FILE] if manifest.model else []
    return [online_decoder(load_model(path), layout) for path in models if path.exists()]
