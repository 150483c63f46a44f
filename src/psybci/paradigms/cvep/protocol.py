"""A c-VEP speller's protocol, and its pseudo-random codes."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from psybci.core.recording import Floats
from psybci.core.settings import Section, setting
from psybci.errors import PsybciError
from psybci.framework.task import TaskSpec
from psybci.paradigms.flicker.protocol import FlickerCalibration, FlickeringProtocol, FlickerOnline

MAX_KEYS = 127
# For each length of shift register, two sets of taps whose sequences are a preferred pair.
_TAPS = {6: ((6, 1), (6, 5, 2, 1)), 7: ((7, 3), (7, 3, 2, 1)), 8: ((8, 6, 5, 4), ())}


def make_m_sequence(taps: Sequence[int]) -> np.ndarray:
    bits = [1] * max(taps)
    while len(bits) < 2 ** max(taps) - 1:
        bits.append(sum(bits[-tap] for tap in taps) % 2)
    return np.array(bits)


def make_codes(kind: str, n_keys: int, modulated: bool) -> list[str]:
    """Return a code for each key: a Gold code, or one m-sequence shifted by two bits or more."""
    if kind == "gold":
        first, second = map(make_m_sequence, _TAPS[6 if n_keys <= 63 else 7])
        codes = [first ^ np.roll(second, -key) for key in range(n_keys)]
    else:
        first = make_m_sequence(_TAPS[max((2 * n_keys).bit_length(), 6)][0])
        codes = [np.roll(first, key * (len(first) // n_keys)) for key in range(n_keys)]
    if modulated:
        # Each bit followed by its opposite leaves flashes of one and two frames only.
        codes = [np.column_stack([code, 1 - code]).ravel() for code in codes]
    return ["".join(map(str, code)) for code in codes]


def render_codes(
    codes: Sequence[str], n_frames: int, each: int = 1, late: Sequence[Sequence[int]] = ()
) -> Floats:
    """Return the light as the screen showed it: (n_keys, n_frames). A bit lasts `each` frames.

    `late` pairs the frame that a picture was meant for with the one that it came at.
    """
    periods = [np.repeat([*map(int, code)], each) for code in codes]
    light = np.array([np.resize(period, n_frames) for period in periods], float)
    for meant_for, shown_at in late:
        if 0 < meant_for < n_frames:
            picture = light[:, meant_for, None].copy()
            light[:, meant_for:shown_at] = light[:, meant_for - 1, None]
            light[:, shown_at : shown_at + 1] = picture
    return light


class CvepFlicker(Section):
    kind: Literal["gold", "m-sequence"] = setting("gold", "The family of codes.")
    modulated: bool = setting(True, "Keep every flash to one or two bits.")
    rate_hz: float = setting(60.0, "Bits a second, as near as the screen allows.", ge=15, le=240)


class CvepCalibration(FlickerCalibration):
    trials: int = setting(20, "Keys to cue. Not every key needs one.", ge=4, le=2000)


class CvepOnline(FlickerOnline):
    stopping: Literal["evidence", "fixed"] = "evidence"


class CvepProtocol(FlickeringProtocol):
    stimulus_keys: ClassVar[tuple[str, ...]] = ("flicker.modulated", "flicker.rate_hz")

    flicker: CvepFlicker = CvepFlicker()
    calibration: CvepCalibration = CvepCalibration()
    online: CvepOnline

    def count_cued(self) -> int:
        return self.calibration.trials + self.calibration.rest_trials

    def check_decoder(self) -> None:
        if self.decoder.window[1] > self.timing.flicker_s + 0.1:
            raise PsybciError("decoder.window ends after timing.flicker_s. Make them the same.")

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        flicker, rule = self.flicker, task.rule
        kind = "Gold codes" if flicker.kind == "gold" else "shifts of one m-sequence"
        kind = f"modulated {kind}" if flicker.modulated else kind
        rate_hz = rule["refresh_hz"] / rule["frames_a_bit"]
        return (
            f"{len(task.choices)} keys flickered with {kind} of {len(rule['codes'][0])} bits at "
            f"{rate_hz:.0f} Hz, for up to {ms['timing.flicker_s']} a trial."
        )

    @model_validator(mode="after")
    def _has_codes(self) -> Self:
        if len(self.matrix.symbols) > MAX_KEYS:
            raise ValueError(f"there are codes for {MAX_KEYS} keys at most")
        if not 0.3 <= self.timing.flicker_s <= 10:
            raise ValueError("timing.flicker_s must be from 0.3 to 10")
        return self
