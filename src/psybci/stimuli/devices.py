"""The times of key presses, and the position of a mouse or joystick."""

import logging
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyglet

from psybci.errors import PsybciError
from psybci.framework.scene import Device, normalise_key
from psybci.stimuli.display import Clock, Inputs

log = logging.getLogger(__name__)

# The mouse is at 1 this far from the centre, in screen heights.
MOUSE_REACH = 0.4


class Devices(Inputs):
    """The keyboard, mouse and joystick of a window."""

    def __init__(self, window: Any, devices: Sequence[Device], clock: Clock) -> None:
        self._window, self._clock = window, clock
        self._keyboard = _open_keyboard() if "keyboard" in devices else None
        self._joystick = _open_joystick() if "joystick" in devices else None
        self._reads_mouse = "mouse" in devices
        if self._reads_mouse:
            window.mouseVisible = False
        self._down: dict[str, float] = {}

    def key_times(self) -> Mapping[str, float]:
        if keyboard := self._keyboard:
            for press in keyboard.getKeys(waitRelease=False):
                ago_s = keyboard.clock.getTime() - press.rt
                self._down[normalise_key(str(press.name))] = self._clock() - ago_s
        return self._down

    def pointer(self) -> tuple[float, float] | None:
        if self._joystick:
            pyglet.app.platform_event_loop.step(0)
            return float(self._joystick.x), -float(self._joystick.y)
        if not self._reads_mouse:
            return None
        # pyglet has both in points, whereas PsychoPy's size is in a Retina screen's pixels.
        handle = self._window.winHandle
        size = np.array(handle.get_size())
        offset = np.array([handle._mouse_x, handle._mouse_y]) - size / 2
        x, y = np.clip(offset / size[1] / MOUSE_REACH, -1, 1)
        return float(x), float(y)


def _open_keyboard() -> Any:
    """Open Psychtoolbox's keyboard, which stamps each press at once and not at the next flip."""
    try:
        from psychopy.hardware import keyboard

        if keyboard.havePTB:
            timed = keyboard.Keyboard(backend="ptb")
            timed.getKeys(waitRelease=False)
            return timed
    except Exception as error:  # Psychtoolbox raises plain exceptions
        log.debug("Psychtoolbox has no keyboard: %s", error)
    warning = "This computer cannot time key presses, so reaction times are good to one frame."
    if sys.platform == "darwin":
        warning += (
            " Allow Input Monitoring for your terminal, under Privacy & Security in System "
            "Settings."
        )
    log.warning(warning)
    return None


def _open_joystick() -> Any:
    try:
        found = pyglet.input.get_joysticks()
    except OSError:
        found = []
    if not found:
        raise PsybciError("No joystick is plugged in. Plug one in, or set pointer.device=mouse.")
    if not found[0].device.is_open:
        found[0].open()
    return found[0]
