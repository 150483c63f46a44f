"""The images of one sequence, on the graphics card before the first is shown."""

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from PIL import Image
from psychopy import visual

from psybci.stimuli.pictures import SIDE, load_picture, measure_side

# A longer sequence is held at `SIDE` pixels, and stretched.
MAX_FULL_SIZE = 8


class Gallery:
    """The textures of the upcoming images.

    Its textures are used again for the next sequence, so memory is that of one sequence.
    """

    def __init__(self, window: Any, pixels_per_unit: float) -> None:
        self._window, self._scale = window, pixels_per_unit
        self._sides: dict[str, int] = {}
        self._reader = ThreadPoolExecutor(1)
        self._wanted: tuple[str, ...] = ()
        self._reading: dict[str, Future[Image.Image]] = {}
        self._stims: list[Any] = []
        self._ready: dict[str, Any] = {}

    @property
    def loaded(self) -> bool:
        return not self._reading

    def load(self, files: tuple[str, ...], sizes: Mapping[str, float]) -> None:
        """Do a frame's share of the work."""
        if files is not self._wanted:
            self._wanted, self._ready = files, {}
            self._sides = {file: measure_side(file, sizes, self._scale) for file in files}
            most = SIDE if len(files) > MAX_FULL_SIZE else max(self._sides.values())
            self._reading = {
                file: self._reader.submit(load_picture, file, min(side, most))
                for file, side in self._sides.items()
            }
        file = next(iter(self._reading), None)
        if file and self._reading[file].done():
            if len(self._ready) == len(self._stims):
                self._stims.append(
                    visual.ImageStim(self._window, units="norm", interpolate=True, autoLog=False)
                )
            stim = self._ready[file] = self._stims[len(self._ready)]
            stim.image = image = self._reading.pop(file).result()
            screen = np.array(self._window.frameBufferSize)
            pixels = np.round(np.array(image.size) * self._sides[file] / max(image.size))
            stim.size = 2 * pixels / screen
            # Its edges lie between pixels, or else it would be blurred.
            stim.pos = (screen - pixels) % 2 / screen * (-1, 1)

    def draw(self, file: str) -> None:
        self._ready[file].draw()

    def close(self) -> None:
        self._reader.shutdown(cancel_futures=True)
