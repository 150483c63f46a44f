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


def calibration_frames(protocol: ParadigmProtocol, seconds: float) -> Iterator[Frame]:
    """Those of its first `seconds`, with nobody answering."""
    protocol = protocol.for_simulation().changed("pacing", wait_for_key=False)
    setup = Setup(
        "calibration", Timebase(protocol.screen.refresh_hz or HZ), np.random.default_rng(0)
    )
    frames, hz = PARADIGMS[protocol.paradigm](protocol, setup).frames(), setup.timebase.refresh_hz
    with contextlib.suppress(StopIteration):
        yield next(frames)
        for number in range(round(seconds * hz)):
            yield frames.send(Tick(number / hz))


def may_provoke(protocol: ParadigmProtocol) -> bool:
    """Whether it flashes or flickers: by its own word, or by over 3 flashes in some second."""
    if protocol.may_provoke:
        return True
    onsets, changes, before = [], [], None
    for number, frame in enumerate(calibration_frames(protocol, _SAMPLE_S)):
        if (look := _look(frame.scene)) != before:
            changes.append(number)
            # A stimulus that follows another with no pause is one change, and a whole flash.
            if any(event.name in (*STIMULI, "part") for event in frame.events):
                onsets.append(number)
        before = look
    second = protocol.screen.refresh_hz or HZ
    return any(
        last - first < second
        for frames, n in ((onsets, MAX_FLASHES_A_SECOND), (changes, 2 * MAX_FLASHES_A_SECOND + 1))
        for first, last in zip(frames, frames[n:], strict=False)
    )


def _look(scene: Scene) -> object:
    """All of a scene but where things are, since steady movement is no flash."""
    things = [(getattr(i, "text", ""), getattr(i, "file", ""), i.color) for i in scene.items]
    return scene.image, things, scene.tints
