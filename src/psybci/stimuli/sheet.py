"""A page of every stimulus of a protocol as it will be drawn or played, made without a screen."""

import base64
import io
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageChops

from psybci.acquisition.rig.settings import Screen
from psybci.core.events import STIMULI, Event
from psybci.core.progress import Progress, silent
from psybci.framework.dry_run import play_calibration
from psybci.framework.protocol import ParadigmProtocol
from psybci.framework.scene import (
    BACKGROUND,
    WIDTH,
    Box,
    Color,
    Palette,
    Role,
    Scene,
    Sound,
    Text,
    apply_palette,
)
from psybci.stimuli.atlas import Atlas
from psybci.stimuli.pictures import load_picture, measure_side
from psybci.stimuli.speaker import SFREQ, stereo

MAX_SHOWN = 1000
_THUMBNAIL = (384, 384)
# The shares of red, green and blue in the luminance of an sRGB screen.
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722])


class Painter:
    """The pixels of a scene, as the window draws them."""

    def __init__(self, screen: Screen, palette: Palette) -> None:
        self._size, self._palette = screen.size, palette
        self._scale = min(screen.size[1], screen.size[0] / WIDTH)
        self._atlas = Atlas(self._scale, screen.font)
        self._light = (np.arange(256) / 255) ** screen.gamma

    def prepare(self, scenes: Iterable[Scene]) -> None:
        self._atlas.add(i for scene in scenes for i in scene.items if not isinstance(i, Box))

    def paint(self, scene: Scene, sizes: Mapping[str, float]) -> Image.Image:
        canvas = Image.new("RGB", self._size, self._convert_colour(BACKGROUND))
        if scene.image:
            image = load_picture(scene.image, measure_side(scene.image, sizes, self._scale))
            left, top = ((a - b) // 2 for a, b in zip(self._size, image.size, strict=True))
            canvas.paste(image, (left, top), image)
        for number, item in enumerate(scene.items):
            left, top, width, height = self._atlas.rectangle(item, *self._size)
            ink = Image.new(
                "RGBA", (width, height), self._convert_colour(scene.tints.get(number, item.color))
            )
            if not isinstance(item, Box):
                at = self._atlas.sprite(item)
                shape = self._atlas.image.crop((at.left, at.top, at.left + width, at.top + height))
                ink = ImageChops.multiply(ink, shape)
            canvas.paste(ink, (left, top), ink)
        return canvas

    def luminance(self, image: Image.Image) -> float:
        """Return an image's mean luminance, as a share of white."""
        counts = np.reshape(image.histogram(), (3, 256))
        return float(_LUMINANCE @ (counts @ self._light) / counts[0].sum())

    def _convert_colour(self, color: Color) -> tuple[int, ...]:
        return tuple(round(255 * value) for value in apply_palette(color, self._palette))


def describe_stimuli(protocol: ParadigmProtocol, progress: Progress = silent) -> dict[str, Any]:
    """Describe the `stimuli` of a calibration run, its `conditions` and its `sounds`."""
    found: dict[tuple[str, str], Scene] = {}
    counts: Counter[tuple[str, str]] = Counter()
    sizes: dict[str, float] = {}
    sounds: dict[Sound, None] = {}
    for frame in play_calibration(protocol, 2 * protocol.expected_seconds("calibration") or 600):
        if frame.events or len(frame.scene.upcoming) < 9:
            sizes |= frame.scene.image_sizes
        sounds |= dict.fromkeys(sound for sound, _ in frame.sounds())
        for event in frame.events:
            if event.name in (*STIMULI, "part") and event.name != "response":
                key = _name_stimulus(event, frame.scene)
                counts[key] += 1
                found.setdefault(key, frame.scene)
    stimuli: list[Any] = []
    painter = Painter(protocol.screen, protocol.appearance.palette())
    painter.prepare(found.values())
    for (condition, name), scene in found.items():
        progress("Drawing stimuli", len(stimuli), len(found))
        image = painter.paint(scene, sizes)
        row = {"condition": condition, "name": name, "count": counts[condition, name]}
        row |= {"luminance": painter.luminance(image)}
        stimuli.append(
            row | {"image": _encode_thumbnail(image) if len(stimuli) < MAX_SHOWN else ""}
        )
    return {
        "conditions": [
            _summarise_condition(name, stimuli) for name in dict.fromkeys(c for c, _ in found)
        ],
        "stimuli": stimuli,
        "sounds": list(map(_describe_sound, sounds)),
    }


def _name_stimulus(event: Event, scene: Scene) -> tuple[str, str]:
    data = event.data
    condition = data.get("condition") or data.get("trial_type") or event.name
    name = data.get("item") or " ".join(data.get("symbols", ())[:12]) or ""
    inks = [item.color for item in scene.items if isinstance(item, Text)]
    if "item" in data and inks and not isinstance(inks[0], Role):
        name += " in #" + bytes(round(255 * value) for value in inks[0]).hex()
    if scene.image and "item" in data:
        # Two folders may each have a file of one name.
        file = Path(scene.image)
        name = f"{file.parent.name}/{file.name} {name.removeprefix(file.name)}".strip()
    return f"{condition}, {data['part']}" if "part" in data else condition, name


def _summarise_condition(name: str, stimuli: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    values, counts = np.array(
        [(s["luminance"], s["count"]) for s in stimuli if s["condition"] == name]
    ).T
    return {
        "condition": name,
        "n_stimuli": len(values),
        "n_trials": int(counts.sum()),
        "luminance": float(np.average(values, weights=counts)),
        "luminance_range": [float(values.min()), float(values.max())],
    }


def _describe_sound(sound: Sound) -> dict[str, Any]:
    samples = stereo(sound).astype(float)
    row: dict[str, Any] = {
        "name": Path(sound.file).name or sound.text or f"{sound.hz:g} Hz",
        "seconds": len(samples) / SFREQ,
    }
    for ear, channel in zip(("left", "right"), samples.T, strict=True):
        rms = float(np.sqrt(np.mean(channel**2)))
        row[f"{ear}_dbfs"] = 20 * math.log10(rms) if rms else None
        row[f"{ear}_peak"] = float(np.abs(channel).max())
    return row


def _encode_thumbnail(image: Image.Image) -> str:
    image.thumbnail(_THUMBNAIL)
    png = io.BytesIO()
    image.save(png, "png", compress_level=3)
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
