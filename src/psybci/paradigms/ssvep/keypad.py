"""The SSVEP keypad: each key flickers at a frequency and phase of its own."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from psybci.core.events import Code, Event, MarkerData
from psybci.core.recording import Floats
from psybci.errors import PsybciError
from psybci.framework.paradigm import Frames, Setup, Tick
from psybci.framework.scene import Look, Text, texts
from psybci.framework.screens import InstructionScreens, is_paused, page, show
from psybci.framework.task import TaskSpec
from psybci.framework.timebase import Timebase
from psybci.paradigms.flicker.keypad import FlickeringKeys, FlickerStimulus, KeypadView
from psybci.paradigms.ssvep.protocol import KeypadProtocol, SsvepModelInfo

WARNING_S = 4
EDGE_S = 0.00025
_RULE = {"stopping", "confidence", "step_s", "threshold", "agree", "agree_switch"}


class Screening:
    def __init__(self, protocol: KeypadProtocol, timebase: Timebase) -> None:
        words = protocol.words
        self._close = page(words.close_eyes, words.close_eyes_detail, "")
        self._open = page(words.open_eyes, "", "")
        self._warning = round(WARNING_S * timebase.refresh_hz)
        self._length = timebase.frames("calibration.screening_s", protocol.calibration.screening_s)
        self._about: MarkerData = {
            "symbols": protocol.matrix.symbols,
            "candidates": protocol.flicker.frequencies,
        }

    def stimuli_to_preload(self) -> list[Text]:
        return texts(self._close, self._open)

    def frames(self, tick: Tick, screens: InstructionScreens) -> Frames[Tick]:
        while True:
            yield from screens.wait_while_paused(tick)
            yield from show(self._close, self._warning, until=is_paused)
            closed = Event("eyes_closed", self._about)
            tick = yield from show(self._close, self._length, closed, until=is_paused)
            if not tick.paused:
                return (yield from show(self._open, self._warning, Event("eyes_open")))


class Waveforms:
    """Waves sampled at each refresh, so that any frequency below half their rate can be shown."""

    def __init__(
        self, frequencies: Sequence[float], phases: Sequence[float], square: bool, gamma: float
    ) -> None:
        self._speeds, self._phases = 2 * np.pi * np.array(frequencies), np.array(phases)
        self._square, self._gamma = square, gamma

    def greys(self, seconds: float) -> Floats:
        """Return pixel values from 0 to 1, such that the screen's light follows the wave."""
        wave = np.sin(self._speeds * seconds + self._phases)
        if self._square:
            # A sample right on an edge is half lit. Either other choice would shift the phase.
            # The edge has a width, so that microseconds of jitter do not choose black or white.
            wave = (wave.round(9) / (self._speeds * EDGE_S)).clip(-1, 1)
        return np.asarray((0.5 + 0.5 * wave) ** (1 / self._gamma))


def check_showable(frequencies: Sequence[float], refresh_hz: float) -> None:
    if 2 * max(frequencies) >= round(refresh_hz):
        raise PsybciError(
            f"A {refresh_hz:.0f} Hz screen cannot show {max(frequencies):g} Hz flicker. Keep "
            f"flicker.frequencies under {round(refresh_hz) / 2:g} Hz, or use a faster screen."
        )


class WaveFlicker(FlickerStimulus):
    def __init__(
        self, protocol: KeypadProtocol, codes: Sequence[Code], view: KeypadView, timebase: Timebase
    ) -> None:
        super().__init__(view, timebase)
        self._codes, self._waveform = codes, protocol.flicker.waveform
        self.continuous = protocol.flicker.continuous
        self._waveforms = Waveforms(
            [code.frequency for code in codes],
            [code.phase or 0.0 for code in codes],
            square=self._waveform == "square",
            gamma=protocol.screen.gamma,
        )

    def greys(self, refresh: int) -> Floats:
        return self._waveforms.greys(self.seconds_to(refresh))

    def describe(self, active: Sequence[int]) -> MarkerData:
        codes = [self._codes[key] for key in active]
        return {
            "symbols": [code.symbol for code in codes],
            "frequencies": [code.frequency for code in codes],
            "phases": [code.phase or 0.0 for code in codes],
            "waveform": self._waveform,
        }


class Keypad(FlickeringKeys):
    """The paradigm of the SSVEP keypad. A subclass can give its `line` other rules and a picture.

    Parameters
    ----------
    protocol : Protocol
        Of its `protocol_type`.
    setup : Setup
        The circumstances of the run.
    """

    protocol_type = KeypadProtocol
    family = "ssvep"

    def __init__(self, protocol: KeypadProtocol, setup: Setup) -> None:
        calibration, timebase = protocol.calibration, setup.timebase
        # Each block has every key once.
        block = protocol.matrix.symbols + [""] * calibration.rest_trials
        cued = []
        for _ in range(calibration.repetitions):
            cued += [block[index] for index in setup.rng.permutation(len(block))]
        super().__init__(protocol, setup, cued)
        check_showable(protocol.flicker.frequencies, timebase.refresh_hz)
        self._codes = _choose_codes(protocol, setup)
        self.light = WaveFlicker(protocol, self._codes, self.view, timebase)
        # Only calibration turns scores into probabilities.
        if not setup.model_info or SsvepModelInfo.of(setup.model_info).accuracy is None:
            self.uses_prior = False
        self._screening = Screening(protocol, timebase)

    def task(self) -> TaskSpec:
        protocol = self.protocol
        rule = protocol.online.model_dump(include=_RULE) | {"switch": protocol.matrix.switch}
        return super().task().model_copy(update={"rule": rule})

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        yield from self._screening.stimuli_to_preload()

    def calibrate(self, tick: Tick) -> Frames[Any]:
        if self.line.goal:
            return super().calibrate(tick)
        return self._screening.frames(tick, self.screens)

    def code_of(self, target: str) -> MarkerData:
        code = self._codes[self.view.index[target]]
        phase: MarkerData = {} if self.light.continuous else {"phase": code.phase}
        return {"frequency": code.frequency, **phase}


def _choose_codes(protocol: KeypadProtocol, setup: Setup) -> list[Code]:
    """Return the protocol's codes, or a screening's. A model must fit what will be shown."""
    codes = protocol.codes()
    if setup.phase == "calibration":
        return codes
    trained = {code.symbol: code for code in SsvepModelInfo.of(setup.model_info).codes}
    if set(trained) != set(protocol.matrix.symbols):
        raise PsybciError(
            f"The model knows the keys {' '.join(trained)}, but the protocol has "
            f"{' '.join(protocol.matrix.symbols)}. Calibrate with this protocol."
        )
    if protocol.calibration.screening_s:
        return [Code(code.symbol, trained[code.symbol].frequency, code.phase) for code in codes]
    for code in codes:
        shown = Code(code.symbol, code.frequency, None) if protocol.flicker.continuous else code
        if not trained[code.symbol].matches(shown):
            raise PsybciError(
                f"The model was trained with {trained[code.symbol]}, but the protocol shows "
                f"{shown}. Calibrate with this protocol."
            )
    return codes
