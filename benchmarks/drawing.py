"""Drawing cost beside a PsychoPy stimulus for each key."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from tables import show

from psybci.acquisition.lsl.transport import use_local_lsl
from psybci.core.options import RunOptions
from psybci.framework.paradigm import Tick
from psybci.framework.scene import Box, Scene
from psybci.sessions.plan import Plan, make_plan
from psybci.stimuli.opening import has_screen, open_window, start_xvfb

N_FRAMES = 330
ROUNDS = 3
TEXTS = {"p300-rowcol": "HELLO", "chen2015": "THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG. " * 2}


def stimulus_scenes(paradigm: Any, only_lit: bool) -> list[Scene]:
    """Frames of a real run, from its first stimulus."""
    frames, scenes = paradigm.frames(), []
    frame = next(frames)
    for number in count():
        if frame.scene.patch or (scenes and not only_lit):
            scenes.append(frame.scene)
        if len(scenes) == N_FRAMES:
            break
        frame = frames.send(Tick(number / 60))
    return scenes


def usual_way(window: Any, keys: tuple[Any, ...], named: bool = False) -> Callable[[Scene], None]:
    """A Rect for each tile and a TextStim for each label. Whichever flashes is recoloured."""
    from psychopy import visual

    def stim(key: Any) -> Any:
        common = {"pos": (key.x, key.y), "units": "height", "color": "black"}
        if isinstance(key, Box):
            return visual.Rect(window, key.width, key.height, **common)
        return visual.TextStim(
            window, key.text, "DejaVu Sans", height=key.size, bold=True, **common
        )

    stims = [stim(key) for key in keys]
    n_tiles = sum(isinstance(key, Box) for key in keys)

    def draw(scene: Scene) -> None:
        for index, item in enumerate(stims):
            color = 2 * np.array(scene.tints.get(index, keys[index].color)) - 1
            if index < n_tiles:
                item.fillColor = color
            elif not n_tiles:
                item.color = ("white" if index in scene.tints else "gray") if named else color
            item.draw()

    return draw


def drawing_cost(plan: Plan) -> None:
    window: Any = open_window(plan.protocol.screen, time.perf_counter, paced=True)
    from pyglet import gl

    paradigm: Any = plan.paradigm(60)
    window.prepare(paradigm.stimuli_to_preload())
    scenes = stimulus_scenes(paradigm, only_lit=plan.protocol.flickers)
    ways = {
        "a stimulus a key, RGB colours (peer)": usual_way(window.psychopy, paradigm.view.keys),
        "psybci": window.renderer.draw,
        "psybci, recoloured every frame": lambda scene: window.renderer.draw(replace(scene)),
    }
    if not plan.protocol.flickers:
        ways = {
            "a stimulus a key, named colours (peer)": usual_way(
                window.psychopy, paradigm.view.keys, named=True
            )
        } | ways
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
    show(
        [f"Drawing `{plan.protocol.name}`, mean ms a frame", "Draw calls", "Until rendered"],
        (
            [name, *(f"{1e3 * s:.2f}" for s in np.mean(pairs, axis=0))]
            for name, pairs in costs.items()
        ),
    )
    window.close()


def main() -> None:
    use_local_lsl()
    if not has_screen():
        start_xvfb(1280, 720)
    with tempfile.TemporaryDirectory() as out:
        for protocol, text in TEXTS.items():
            plan = make_plan(
                protocol,
                RunOptions(
                    subject="bench", source="sim", out=out, display="none", seed=0, text=text
                ),
            )
            drawing_cost(plan)


if __name__ == "__main__":
    main()
