"""A stand-in for a monitor and its driver, which blocks at the swap of a real window."""

import contextlib
import math
import time

from psybci.stimuli.display import wait_until


class VirtualMonitor:
    """`kind` is vsync, half (a swap interval of 2), variable, queued or free."""

    def __init__(self, hz, kind="vsync", clock=time.perf_counter, wait=wait_until):
        self.period, self.kind, self._clock, self._wait = 1 / hz, kind, clock, wait
        self.shown = [0.0]

    def swap(self):
        now, last, period = self._clock(), self.shown[-1], self.period
        earliest = max(now, last + (1.5 if self.kind == "half" else 0.5) * period)
        shown = (math.floor(earliest / period + 1e-6) + 1) * period
        if self.kind in ("variable", "free"):
            shown = max(now, last + period) if self.kind == "variable" else now + period
        self.shown.append(shown)
        # With a queue, the swap waits only for the frame before it.
        self._wait(last if self.kind == "queued" else shown, self._clock)

    @contextlib.contextmanager
    def attached(self):
        from pyglet.window import Window

        real = Window.flip

        def flip(window):
            real(window)
            self.swap()

        Window.flip = flip
        try:
            yield self
        finally:
            Window.flip = real


class SteppedMonitor(VirtualMonitor):
    """On a clock that advances as it is read."""

    def __init__(self, hz, kind="vsync", drawing_s=0.0):
        super().__init__(hz, kind, self.clock, self.skip)
        self.now, self.drawing_s = 0.0, drawing_s

    def clock(self):
        self.now += 2e-5
        return self.now

    def skip(self, until, clock):
        self.now = max(self.now, until)

    def flip(self):
        self.now += self.drawing_s
        self.swap()
        return self.now
