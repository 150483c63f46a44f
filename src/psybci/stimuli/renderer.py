"""Drawing a whole scene in one call, with a sequence's images on the graphics card beforehand."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from PIL import Image
from psychopy import visual

from psybci.acquisition.rig.settings import Screen
from psybci.framework.scene import (
    BLACK,
    WIDTH,
    Box,
    Items,
    Palette,
    Picture,
    Scene,
    Text,
    apply_palette,
)
from psybci.stimuli.atlas import Atlas, Rectangle
from psybci.stimuli.pictures import SIDE, load_picture, measure_side

_CAPACITY = 224


class Renderer:
    """One ElementArrayStim with an element for each item, cut from the atlas and tinted.

    Geometry is rebuilt only when the scene's items change, and colours when its tints do.
    """

    _scene: Scene | None
    _colors: np.ndarray
    _array: Any

    def __init__(self, window: Any, screen: Screen, palette: Palette) -> None:
        self._window, self._palette = window, palette
        self._width, self._height = (int(side) for side in window.frameBufferSize)
        self.scale = min(self._height, self._width / WIDTH)
        self._atlas = Atlas(self.scale, screen.font)
        self._patch = self._place_patch(screen)
        self._build(_CAPACITY)

    def prepare(self, texts: Iterable[Text | Picture]) -> None:
        """Render texts ahead of time. One that was left out costs the frame it first shows on."""
        texts = list(texts)
        self._atlas.add(texts)
        self._build(max(_CAPACITY, len(texts) // 2 + 64))

    def draw(self, scene: Scene) -> None:
        if scene is not self._scene:
            if self._scene is None or scene.items is not self._scene.items:
                self._lay_out(scene.items)
            colors = self._colors.copy()
            for index, color in scene.tints.items():
                colors[index] = apply_palette(color, self._palette)
            colors[len(scene.items)] = (scene.patch_grey,) * 3 if scene.patch else BLACK
            self._array.colors = 2 * colors - 1
            self._scene = scene
        self._array.draw()

    def _place_patch(self, screen: Screen) -> Rectangle:
        side = round(screen.photodiode_size * self.scale) if screen.photodiode != "off" else 0
        left = 0 if screen.photodiode.endswith("left") else self._width - side
        return left, 0 if screen.photodiode.startswith("top") else self._height - side, side, side

    def _build(self, capacity: int) -> None:
        self._scene = None
        self._colors = np.zeros((capacity, 3))
        self._array = visual.ElementArrayStim(
            self._window,
            units="norm",
            nElements=capacity,
            xys=np.zeros((capacity, 2)),
            sizes=0,
            elementTex=self._atlas.image,
            elementMask=None,
            interpolate=False,
            autoLog=False,
        )

    def _lay_out(self, items: Items) -> None:
        grown = self._atlas.add(item for item in items if not isinstance(item, Box))
        if grown or len(items) >= len(self._colors):
            self._build(max(len(self._colors), len(items) + 16))
        sprites = [Atlas.solid if isinstance(i, Box) else self._atlas.sprite(i) for i in items]
        on_screen, in_atlas = np.zeros((2, len(self._colors), 4))
        rectangles = [self._atlas.rectangle(item, self._width, self._height) for item in items]
        on_screen[: len(items) + 1] = [*rectangles, self._patch]
        in_atlas[: len(items) + 1] = [sprite[:4] for sprite in (*sprites, Atlas.solid)]
        self._colors[: len(items) + 1] = [
            *(apply_palette(item.color, self._palette) for item in items),
            BLACK,
        ]
        on_screen /= (self._width, self._height) * 2
        in_atlas /= self._atlas.image.width
        self._array.xys = (2 * _find_centres(on_screen) - 1) * (1, -1)
        self._array.sizes = 2 * on_screen[:, 2:]
        # PsychoPy shows `sfs` of the texture, centred on 0.5 - `phases`, with y upward.
        self._array.sfs = in_atlas[:, 2:]
        self._array.phases = (0.5 - _find_centres(in_atlas)) * (1, -1)


def _find_centres(rectangles: np.ndarray) -> np.ndarray:
    centres: np.ndarray = rectangles[:, :2] + rectangles[:, 2:] / 2
    return centres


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
