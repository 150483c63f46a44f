"""The speller's drawing cost beside 36 recoloured TextStims, and its late frames in a live run."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from psybci.acquisition.lsl import stay_on_this_machine
from psybci.calibration.training import train
from psybci.paradigms.base import Tick
from psybci.paradigms.scene import Scene
from psybci.sessions.plan import Plan, make_plan
from psybci.sessions.running import perform_run
from psybci.sessions.scoring import score_runs
from psybci.stimuli.screens import has_screen, open_window, start_xvfb

N_FRAMES = 330
ROUNDS = 3


def flashing_scenes(paradigm: Any) -> list[Scene]:
    """Consecutive frames of a real run, from its first flash."""
    frames = paradigm.frames()
    frame = next(frames)
    while not frame.scene.patch:
        frame = frames.send(Tick())
    return [frame.scene, *islice(iter(lambda: frames.send(Tick()).scene, None), N_FRAMES - 1)]


def drawing_cost(plan: Plan) -> None:
    window: Any = open_window(plan.protocol.screen, time.perf_counter, paced=True)
    from psychopy import visual
    from pyglet import gl

    paradigm: Any = plan.paradigm(60)
    window.prepare(paradigm.looks())
    scenes, keys = flashing_scenes(paradigm), paradigm.view.keys
    stims = [
        visual.TextStim(
            window.psychopy,
            k.text,
            "DejaVu Sans",
            (k.x, k.y),
            units="height",
            height=k.size,
            bold=True,
        )
        for k in keys
    ]

    def text_stims(scene: Scene) -> None:
        for index, stim in enumerate(stims):
            stim.color = "white" if index in scene.tints else "gray"
            stim.draw()

    ways: dict[str, Callable[[Scene], None]] = {
        "36 recoloured TextStims": text_stims,
        "psybci": window.renderer.draw,
        "psybci, recoloured every frame": lambda scene: window.renderer.draw(replace(scene)),
    }
    costs: dict[str, list[tuple[float, float]]] = {name: [] for name in ways}
    for _ in range(ROUNDS):
        for name, draw in ways.items():
            for scene in scenes:
                start = time.perf_counter()
                draw(scene)
                called = time.perf_counter()
                gl.glFinish()
                costs[name].append((called - start, time.perf_counter() - start))
                window.psychopy.flip()
    print(f"{window.describe()}; mean ms a frame, and times cheaper")
    print(f"{'':32}{'draw calls':>16}{'until rendered':>18}")
    usual = np.mean(costs["36 recoloured TextStims"], axis=0)
    for name, pairs in costs.items():
        mean = np.mean(pairs, axis=0)
        cells = (
            f"{1e3 * ms:10.2f} {ratio:5.1f}x" for ms, ratio in zip(mean, usual / mean, strict=True)
        )
        print(f"{name:32}{''.join(cells)}")
    window.close()


def late_frames(plan: Plan) -> None:
    model = train([perform_run(plan).recording()], plan.protocol.decoder)
    score = score_runs([perform_run(replace(plan.online(model), display="paced"))])
    late, frames = score["dropped_frames"], score["frames"]
    print(f"Live at 60 Hz, while decoding: {late} of {frames} frames late ({late / frames:.2%})")


def main() -> None:
    stay_on_this_machine()
    if not has_screen():
        start_xvfb(1280, 720)
    with tempfile.TemporaryDirectory() as out:
        plan = make_plan("p300-rowcol", "bench", "sim", Path(out), "none", seed=0, text="HELLO")
        drawing_cost(plan)
        late_frames(plan)


if __name__ == "__main__":
    main()
