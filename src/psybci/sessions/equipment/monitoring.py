"""Watching a source outside a run: its last seconds, and their quality."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from psybci.acquisition.counters import number_samples
from psybci.acquisition.devices.amplifier import BACKLOG_S, Amplifier
from psybci.acquisition.rig.settings import AmplifierSettings
from psybci.acquisition.simulator.participant import Simulation
from psybci.acquisition.simulator.settings import SimulatorSettings
from psybci.acquisition.streams.layout import EegLayout
from psybci.acquisition.streams.retiming import Retimer, find_contradicting_rate, read_counter
from psybci.acquisition.streams.signal_quality import Quality, assess_electrodes, rate_and_loss
from psybci.core.channels import project_electrodes
from psybci.core.recording import Floats
from psybci.sessions.equipment.source_process import SourceProcess
from psybci.sessions.sources import Source

SHOWN_S = 5.0
TIMED_S = 20.0


def make_resting_feed(source: Source, amplifier: AmplifierSettings) -> SourceProcess:
    """Return a source outside a run. A simulated one is a participant who does nothing."""
    profile = source.name if source.is_simulator else "none"
    simulation = Simulation("rest", profile, (0,), SimulatorSettings())
    return SourceProcess(source, amplifier, simulation)


class Monitor:
    def __init__(self, amplifier: Amplifier, mains_hz: float) -> None:
        self._amplifier, self._mains_hz = amplifier, mains_hz
        self.layout, self.profile = amplifier.layout, amplifier.profile
        self._samples, self._stamps = amplifier.first_chunk
        self._meter, self._impedances = amplifier.new_meter(), self.layout.impedances

    @property
    def volts(self) -> Floats:
        return self.last(SHOWN_S)

    def last(self, seconds: float) -> Floats:
        return self.layout.to_volts(self._samples[-round(seconds * self.layout.sfreq) :])

    def update(self) -> bool:
        """Take the new samples, and return whether there were any."""
        samples, stamps = self._amplifier.drain()
        self._impedances = self._meter.read(samples)
        kept = slice(-round(TIMED_S * self.layout.sfreq), None)
        self._samples = np.concatenate([self._samples, samples])[kept]
        self._stamps = np.concatenate([self._stamps, stamps])[kept]
        return bool(len(stamps))

    def close(self) -> None:
        self._meter.close()
        self._amplifier.close()

    def quality(self) -> Quality:
        shown = self._samples[-round(SHOWN_S * self.layout.sfreq) :]
        quality = assess_electrodes(self.layout, shown, self._measure_timing(), self._mains_hz)
        return replace(quality, impedances=self._impedances)

    def settled_quality(self) -> Quality:
        """Return the quality, after waiting out a stall, which looks like loss or another rate."""
        end = time.monotonic() + BACKLOG_S
        while self.quality().timing_faults() and self.layout.retimed and time.monotonic() < end:
            time.sleep(0.5)
            self.update()
        return self.quality()

    def _measure_timing(self) -> tuple[float, float]:
        """Return the real rate, and the share of samples that is lost."""
        layout, stamps = self.layout, self._stamps
        counts = read_counter(layout, self._samples)
        if counts is None:
            numbers = np.arange(len(stamps))
        else:
            numbers = number_samples(counts, layout.cycles)
        if layout.retimed and (rate := find_contradicting_rate(stamps, layout.sfreq, numbers)):
            return rate, float(1 - len(stamps) / (numbers[-1] + 1))
        return rate_and_loss(layout, Retimer(layout).times(stamps, counts))


@contextlib.contextmanager
def monitoring(feeding: SourceProcess) -> Iterator[Monitor]:
    address, children = feeding.start()
    try:
        for child in children:
            child.expect("streaming")
        amplifier = address.connect()
        # If the source went before the inlet, liblsl would print an error.
        with contextlib.closing(Monitor(amplifier, feeding.amplifier.mains_hz)) as monitor:
            yield monitor
    finally:
        for child in children:
            child.stop(3.0)


def measure_quality(feeding: SourceProcess, seconds: float) -> tuple[Quality, EegLayout]:
    with monitoring(feeding) as monitor:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(0.05)
            monitor.update()
        return monitor.settled_quality(), monitor.layout


# Characters are about twice as high as they are wide.
_ACROSS, _DOWN = 22, 6
# Beyond this many, only the faulty ones are named on the head.
_MAX_NAMED = 21


def describe_electrodes(quality: Quality) -> str:
    """Return each fault with its fix, below a head on which those electrodes are in brackets."""
    faults = quality.faults()
    if not faults:
        return f"All {len(quality.channels)} electrodes are good."
    electrodes = [*quality.channels, *quality.references]
    faulty = [channel.name for channel in electrodes if channel.state != "good"]
    if len(faulty) == len(electrodes) > 1:
        faults.append(
            "All are faulty, so check the reference, the ground and the cap's plug first."
        )
    places = project_electrodes([channel.name for channel in electrodes])
    if not set(faulty) & set(places):
        return "\n".join(faults)
    head = _draw_head(places, faulty)
    return "\n".join(["From above. Mend those in brackets.", "", *head, "", *faults])


def _draw_head(places: Mapping[str, tuple[float, float]], faulty: list[str]) -> list[str]:
    rows = [[" "] * (2 * _ACROSS + 17) for _ in range(2 * _DOWN + 3)]

    def write(text: str, x: float, y: float) -> None:
        row = min(max(round((1 - y) * _DOWN), 0), 2 * _DOWN) + 1
        start = max(round((min(x, 1.1) + 1) * _ACROSS) + 8 - len(text) // 2, 0)
        rows[row][start : start + len(text)] = text

    # The faulty ones come last, so that nothing covers them.
    for name in sorted(places, key=lambda name: name in faulty):
        good = name if len(places) <= _MAX_NAMED else "."
        write(f"[{name}]" if name in faulty else good, *places[name])
    lines = ["".join(row).rstrip() for row in rows[1:-1]]
    lines[_DOWN] = f"left{lines[_DOWN][4:]:{2 * _ACROSS + 9}}right"
    nose, back = (word.center(2 * _ACROSS + 17).rstrip() for word in ("nose", "back of the head"))
    return [nose, *lines, back]
