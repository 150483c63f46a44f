"""The c-VEP speller: a flickering keyboard whose keys follow codes."""

from collections.abc import Sequence

import numpy as np

from psybci.core.events import Event, MarkerData
from psybci.core.recording import Floats
from psybci.framework.paradigm import Setup
from psybci.framework.task import TaskSpec
from psybci.framework.timebase import Timebase
from psybci.paradigms.cvep.protocol import CvepProtocol, make_codes, render_codes
from psybci.paradigms.flicker.keypad import FlickeringKeys, FlickerStimulus, KeypadView


class CodeFlicker(FlickerStimulus):
    """Keys that follow codes. A bit lasts whole frames, so their rate follows the screen's."""

    def __init__(self, protocol: CvepProtocol, view: KeypadView, timebase: Timebase) -> None:
        super().__init__(view, timebase)
        flicker, self._symbols = protocol.flicker, protocol.matrix.symbols
        self.codes = make_codes(flicker.kind, len(self._symbols), flicker.modulated)
        self.frames_a_bit = max(round(round(timebase.refresh_hz) / flicker.rate_hz), 1)
        n_frames = len(self.codes[0]) * self.frames_a_bit
        self._period = render_codes(self.codes, n_frames, self.frames_a_bit).T

    def greys(self, refresh: int) -> Floats:
        return np.asarray(self._period[refresh % len(self._period)])

    def describe(self, active: Sequence[int]) -> MarkerData:
        return {"symbols": [self._symbols[key] for key in active], "waveform": "code"}

    def report_late(self, meant_for: int, shown_at: int) -> tuple[Event, ...]:
        return (Event("late_frame", {"meant_for": meant_for, "shown_at": shown_at}),)


class CvepSpeller(FlickeringKeys):
    protocol_type = CvepProtocol
    family = "cvep"
    light: CodeFlicker

    def __init__(self, protocol: CvepProtocol, setup: Setup) -> None:
        calibration, rng = protocol.calibration, setup.rng
        keys = np.resize(rng.permutation(protocol.matrix.symbols), calibration.trials).tolist()
        cued = rng.permutation(keys + [""] * calibration.rest_trials).tolist()
        super().__init__(protocol, setup, cued)
        self.light = CodeFlicker(protocol, self.view, setup.timebase)

    def task(self) -> TaskSpec:
        rule = self.protocol.online.model_dump(include={"stopping", "confidence"}) | {
            "switch": self.protocol.matrix.switch,
            "codes": self.light.codes,
            "frames_a_bit": self.light.frames_a_bit,
            "refresh_hz": self.setup.timebase.refresh_hz,
            "limit_s": self.protocol.timing.flicker_s,
        }
        return super().task().model_copy(update={"rule": rule})

    def code_of(self, target: str) -> MarkerData:
        frame_rate = self.setup.timebase.refresh_hz / self.light.frames_a_bit
        return {"code": self.light.codes[self.view.index[target]], "frame_rate": frame_rate}
