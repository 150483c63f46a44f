"""Going through a protocol's frames with no screen, clock or decoder."""

import contextlib
from collections.abc import Iterator

import numpy as np

from psybci.core.events import STIMULI
from psybci.framework.paradigm import PARADIGMS, Frame, Setup, Tick
from psybci.framework.protocol import ParadigmProtocol
from psybci.framework.scene import Scene
from psybci.framework.timebase import Timebase

HZ = 60
MAX_FLASHES_A_SECOND = 3
_SAMPLE_S = 180


def play_calibration(protocol: ParadigmProtocol, seconds: float) -> Iterator[Frame]:
    """Yield the frames of the first `seconds` of a calibration, with nobody answering."""
    protocol = protocol.for_simulation().changed("pacing", wait_for_key=False)
    refresh_hz = protocol.screen.refresh_hz or HZ
    setup = Setup("calibration", Timebase(refresh_hz), np.random.default_rng(0))
    frames = PARADIGMS[protocol.paradigm](protocol, setup).frames()
    with contextlib.suppress(StopIteration):
        yield next(frames)
        for number in range(round(seconds * refresh_hz)):
            yield frames.send(Tick(number / refresh_hz))


def may_provoke(protocol: ParadigmProtocol) -> bool:
    """Return whether a protocol says that it flashes, or shows over 3 flashes in some second."""
    if protocol.may_provoke:
        return True
    onsets, changes = [], []
    last_scene = last_look = None
    for number, frame in enumerate(play_calibration(protocol, _SAMPLE_S)):
        if frame.scene is last_scene:
            continue
        look = _describe_look(frame.scene)
        if look != last_look:
            changes.append(number)
            # A stimulus that follows another with no pause is one change, and a whole flash.
            if any(event.name in (*STIMULI, "part") for event in frame.events):
                onsets.append(number)
        last_scene, last_look = frame.scene, look
    second = protocol.screen.refresh_hz or HZ
    if _exceeds_rate(onsets, MAX_FLASHES_A_SECOND, second):
        return True
    return _exceeds_rate(changes, 2 * MAX_FLASHES_A_SECOND + 1, second)


def _exceeds_rate(frames: list[int], most: int, span: float) -> bool:
    """Return whether more than `most` of these frames lie within some span."""
    return any(last - first < span for first, last in zip(frames, frames[most:], strict=False))


def _describe_look(scene: Scene) -> object:
    """Return all of a scene but where things are, since steady movement is no flash."""
    things = [(getattr(i, "text", ""), getattr(i, "file", ""), i.color) for i in scene.items]
    return scene.image, things, scene.tints
