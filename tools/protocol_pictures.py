"""A picture of each protocol's online screen, from a simulated run in the real window."""

import contextlib
import logging
import os
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import joblib
from PIL import Image, ImageGrab

from psybci.acquisition.rig.settings import Screen
from psybci.core.events import Marker
from psybci.framework.paradigm import Tick
from psybci.framework.scene import Box, Look, Scene, Sound
from psybci.sessions.preview import Preview, plan_preview
from psybci.sessions.running import perform_run
from psybci.stimuli.opening import open_window, start_xvfb
from psybci.storage.protocols import list_built_in_protocols

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
SCREEN, THUMBNAIL = (1280, 720), (400, 225)
OVERVIEW = ("p300-fast", "ssvep-keypad", "talk-board", "wolpaw2004", "scherer2008", "gerson2006")


class Film(Preview):
    """The scenes of the task, without those around it."""

    def __init__(self) -> None:
        super().__init__(40)
        self.scenes: list[Scene] = []
        self._at_work = False

    def observe(self, tick: Tick, markers: Sequence[Marker]) -> None:
        super().observe(tick, markers)
        for marker in markers:
            self._at_work = marker.name not in (
                "break",
                "farewell",
                "feedback",
                "countdown",
                "instructions",
            )

    def shown(self, scene: Scene) -> None:
        if self._at_work:
            self.scenes.append(scene)


def fullness(scene: Scene) -> int:
    return (
        1000 * bool(scene.image)
        + 20 * min(len(scene.tints), 6)
        + sum(1 if isinstance(item, Box) else 3 for item in scene.items)
    )


def best_scene(name: str) -> tuple[Scene, list[Look]]:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as out:
        plan, film = plan_preview(name, Path(out)), Film()
        perform_run(plan, remote=film)
        looks = [
            look for look in plan.paradigm(60).stimuli_to_preload() if not isinstance(look, Sound)
        ]
    if not film.scenes:
        raise SystemExit(f"{name} showed nothing of its task.")
    most = max(map(fullness, film.scenes))
    fullest = [scene for scene in film.scenes if fullness(scene) == most]
    return fullest[len(fullest) * 3 // 5], looks


def main() -> None:
    names = sys.argv[1:] or list_built_in_protocols()
    found = joblib.Parallel(-1)(map(joblib.delayed(best_scene), names))
    start_xvfb(*SCREEN)
    (folder := PICTURES / "protocols").mkdir(exist_ok=True)
    with contextlib.closing(
        open_window(Screen(size=SCREEN), time.perf_counter, paced=True)
    ) as window:
        for name, (scene, looks) in zip(names, found, strict=True):
            window.prepare(looks)
            loading = Scene(upcoming=(scene.image,) if scene.image else ())
            window.show(loading)
            while not window.loaded:
                window.show(loading)
            window.show(replace(scene, upcoming=()))
            picture = ImageGrab.grab(xdisplay=os.environ["DISPLAY"]).convert("RGB")
            picture.resize(THUMBNAIL, Image.LANCZOS).quantize(64).save(
                folder / f"{name}.png", optimize=True
            )
    (width, height), gap = THUMBNAIL, 6
    overview = Image.new("RGB", (3 * width + 2 * gap, 2 * height + gap), "white")
    for number, name in enumerate(OVERVIEW):
        with Image.open(folder / f"{name}.png") as picture:
            overview.paste(picture, (number % 3 * (width + gap), number // 3 * (height + gap)))
    overview.quantize(255).save(PICTURES / "paradigms.png", optimize=True)


if __name__ == "__main__":
    main()
