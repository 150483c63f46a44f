"""The timing test of the photodiode patch, laid over a protocol that really runs."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from psybci.core.events import BEEP, ECHO, PATCH_FLICKER, Event, Marker, MarkerData
from psybci.framework.paradigm import Frame, Frames, Paradigm, Probe, Setup
from psybci.framework.scene import Device, Look
from psybci.paradigms.flicker.keypad import FlickeringKeys
from psybci.paradigms.timing_test.echo import make_detector
from psybci.paradigms.timing_test.patch import Flashes, PatchProtocol

# For each flash of the test, the patch first shows the protocol's own stimuli for this long.
OWN_S = 0.6
# It has no factor in common with a usual number of keys, so a few trials sample all rows.
KEY_STEP = 7


class LoadedPatch(PatchProtocol):
    def lay_over(self, make: Callable[[Setup], Paradigm], setup: Setup) -> Paradigm:
        return UnderLoad(self, make, setup)


class UnderLoad(Paradigm):
    """A paradigm with the timing test on its patch. It is begun again until the test is over.

    At first the patch shows the paradigm's own stimuli, or flickers as one of its keys does. Then
    it has the flashes, beeps and echoes of the test at rest.
    """

    def __init__(
        self, test: PatchProtocol, make: Callable[[Setup], Paradigm], setup: Setup
    ) -> None:
        self._make, self._load = make, make(setup)
        super().__init__(self._load.protocol, setup)
        self._test = Flashes(test, setup)
        self._n_own = round(OWN_S * test.flashes * setup.timebase.refresh_hz)
        self._key: int | None = None
        self._turns = count(0, KEY_STEP)

    def task(self) -> dict[str, Any]:
        return self._load.task_data()

    def stimuli_to_preload(self) -> Iterable[Look]:
        return [*self._load.stimuli_to_preload(), *self._test.beeps]

    def images(self) -> Sequence[str]:
        return self._load.images()

    def outputs(self) -> tuple[str, ...]:
        return self._load.outputs()

    def devices(self) -> Sequence[Device]:
        return self._load.devices()

    def make_probe(self, columns: Sequence[str], sfreq: float) -> Probe | None:
        return make_detector(self.protocol, columns, sfreq)

    def frames(self) -> Frames[None]:
        load, test = self._repeat(), self._test.frames()
        frame, n_shown = next(load), 0
        # A stimulus that is on the patch is shown to its end, unless it has none.
        while n_shown < self._n_own or (frame.scene.patch and n_shown < 1.25 * self._n_own):
            tick = yield self._show_key(frame) if self._load.protocol.flickers else frame
            frame, n_shown = load.send(tick), n_shown + 1
        over = next(test)
        while True:
            tick = yield _lay_over(frame, over)
            try:
                frame, over = load.send(tick), test.send(tick)
            except StopIteration:
                return

    def _repeat(self) -> Frames[None]:
        last = -1
        while True:
            frames = self._load.frames()
            with contextlib.suppress(StopIteration):
                frame = next(frames)
                while not any(event.name == "farewell" for event in frame.events):
                    last = max([last, *(event.data.get("selection", -1) for event in frame.events)])
                    frame = frames.send((yield frame))
            # The decoder answers each selection's number only once.
            past = [Marker("trial_end", 0.0, {"selection": last})]
            self._load = self._make(replace(self.setup, past=past))

    def _show_key(self, frame: Frame) -> Frame:
        """Give the patch the grey of one key, which is another at each flicker."""
        keys, events = self._load, frame.events
        if not isinstance(keys, FlickeringKeys):
            return frame
        for event in frame.events:
            if event.name == "flicker_end":
                self._key = None
            elif event.name == "flicker":
                turn = next(self._turns) % len(event.data["symbols"])
                self._key = keys.view.index[event.data["symbols"][turn]]
                events += (Event(PATCH_FLICKER, _describe_key(keys, event.data, turn)),)
        grey = 0.0 if self._key is None else frame.scene.tints[self._key][0]
        scene = replace(frame.scene, patch=self._key is not None, patch_grey=grey)
        return replace(frame, scene=scene, events=events)


def _describe_key(keys: FlickeringKeys, flicker: MarkerData, turn: int) -> MarkerData:
    if "frequencies" in flicker:
        return {"frequency": flicker["frequencies"][turn], "phase": flicker["phases"][turn]}
    return keys.code_of(flicker["symbols"][turn])


def _lay_over(frame: Frame, over: Frame) -> Frame:
    """Add the test, and drop the frame's sounds, which the microphone would take for beeps."""
    events = (event for event in over.events if event.name in (BEEP, ECHO))
    scene = replace(frame.scene, patch=over.scene.patch)
    return Frame(scene, (*events, *frame.events), more_sounds=over.sounds())
