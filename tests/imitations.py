"""Real LSL outlets, and a serial port, that behave as vendors' apps and boards do."""

import contextlib
import os
import select
import threading
import time
import uuid
from dataclasses import dataclass

import numpy as np
import pylsl

from psybci.acquisition.lsl.outlets import shared_outlets
from psybci.acquisition.simulator.participant import Simulation
from psybci.acquisition.simulator.settings import SimulatorSettings
from psybci.acquisition.simulator.stream import SimulatedFeed

UNICORN_SITES = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
EPOC_SITES = (
    "AF3",
    "F7",
    "F3",
    "FC5",
    "T7",
    "P7",
    "O1",
    "O2",
    "P8",
    "T8",
    "FC6",
    "F4",
    "F8",
    "AF4",
)
MUSE_SITES = ("TP9", "AF7", "AF8", "TP10")


@dataclass(frozen=True)
class App:
    """`columns` are EEG, N for the counter, or a constant. `labels` are empty if it gives none."""

    name: str
    sites: tuple
    columns: tuple
    labels: tuple = ()
    kind: str = "EEG"
    sfreq: int = 250
    chunk: int = 1
    wrap: int = 2**40
    source_id: str = ""
    manufacturer: str = ""
    clock: object = pylsl.local_clock
    common_mode_uv: float = 0.0
    scale: float = 1.0
    hum_on: tuple = ()


def _eeg(sites):
    return ("EEG",) * len(sites)


APPS = {
    "unicorn": App(
        "UN-2019.05.51", UNICORN_SITES, (*["EEG"] * 8, 0, 1, 0, 0, 0, 0, 93, "N", 1), kind="Data"
    ),
    "muse": App(
        *("Muse", MUSE_SITES, (*_eeg(MUSE_SITES), 0), (*MUSE_SITES, "Right AUX")),
        **{"sfreq": 256, "chunk": 12, "clock": time.time},
    ),
    "emotiv": App(
        *("EmotivDataStream-EEG", EPOC_SITES, (7, "N", 0, *_eeg(EPOC_SITES), 0, 0)),
        ("Timestamp", "Counter", "Interpolate", *EPOC_SITES, "HardwareMarker", "Markers"),
        **{"sfreq": 128, "wrap": 128},
    ),
    "openbci-gui": App("obci_eeg1", UNICORN_SITES, _eeg(UNICORN_SITES), source_id="openbcigui"),
    "biosemi": App(
        *("BioSemi", UNICORN_SITES, (0, *_eeg(UNICORN_SITES), 0, 0)),
        ("Trig1", *(f"A{n}" for n in range(1, 9)), "EX1", "AUX1"),
        **{"sfreq": 512, "chunk": 8, "manufacturer": "BioSemi", "common_mode_uv": 500},
    ),
    "brain-products": App(
        *("LiveAmpSN-054206-0127", UNICORN_SITES, (*_eeg(UNICORN_SITES), 0, "N", 0)),
        (*UNICORN_SITES, "ACC_X", "SampleCounter", "DeviceTrigger"),
        **{"sfreq": 500, "chunk": 10, "manufacturer": "Brain Products"},
    ),
    "ant-neuro": App(
        *("eegoSports 000123", UNICORN_SITES, (*_eeg(UNICORN_SITES), 0, "N")),
        (*UNICORN_SITES, "TRIGGER", "Counter"),
        **{"sfreq": 500, "chunk": 10, "manufacturer": "antneuro", "scale": 1e-6},
    ),
    "actichamp": App(
        *("actiCHamp-17010768", UNICORN_SITES, (*_eeg(UNICORN_SITES), "N")),
        (*UNICORN_SITES, "SampleCounter"),
        **{"sfreq": 500, "chunk": 10, "manufacturer": "Brain Products", "common_mode_uv": 500},
    ),
}


class ImpedanceStream:
    """The stream that an app sends beside its EEG, five times a second."""

    def __init__(self, values, kind="Impedance", unit="kohms"):
        info = pylsl.StreamInfo("imp", kind, len(values), 5, "float32", uuid.uuid4().hex)
        info.set_channel_labels(list(values))
        info.set_channel_units(unit)
        self.values, self._stop = values, threading.Event()
        self._thread = threading.Thread(target=self._run, args=(info,))

    def _run(self, info):
        outlet = pylsl.StreamOutlet(info)
        while not self._stop.wait(0.2):
            outlet.push_sample(list(self.values.values()))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()


class Device:
    """A simulated person behind a radio link, who sees this process's markers.

    The link stalls for `stall_s` every `every_s`, catches up at twice real time, and loses `loss`.
    """

    def __init__(self, app, stall_s=0.0, every_s=7.0, loss=0.0, profile="strong"):
        self.app, self._stall_s, self._every_s, self._loss = app, stall_s, every_s, loss
        # Some apps are faster than the simulator's own amplifier may be.
        cap = SimulatorSettings.model_construct(ch_names=app.sites, sfreq=app.sfreq)
        self._person = Simulation("s1", profile, (5,), cap)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self.jump_s = 0.0
        self.taken = {}

    def _run(self):
        app, rng, sent = self.app, np.random.default_rng(0), 0
        feed, start = SimulatedFeed(self._person, shared_outlets().markers_id), pylsl.local_clock()
        backlog, times, before, credit = np.empty((0, len(app.sites))), np.empty(0), start, 0.0
        self.open()
        while not self._stop.wait(0.004):
            samples, stamps = feed.read(now := pylsl.local_clock())
            hum = app.common_mode_uv * np.sin(2 * np.pi * 23 * stamps)[:, None]
            mains = 2000 * np.sin(2 * np.pi * 50 * stamps)[:, None]
            hum = hum + mains * np.isin(app.sites, app.hum_on)
            backlog, times = np.vstack([backlog, samples + hum]), np.r_[times, stamps]
            stalled = (now - start) % self._every_s > self._every_s - self._stall_s
            credit = 0 if stalled else min(credit + 2 * (now - before) * app.sfreq, 0.2 * app.sfreq)
            before = now
            while min(credit, len(times)) >= app.chunk:
                if rng.random() >= self._loss:
                    self.send(backlog[: app.chunk], sent + np.arange(app.chunk))
                    self.taken[sent] = times[0]
                backlog, times = backlog[app.chunk :], times[app.chunk :]
                credit, sent = credit - app.chunk, sent + app.chunk
        self.close()

    def open(self):
        app = self.app
        source_id = app.source_id or uuid.uuid4().hex
        info = pylsl.StreamInfo(app.name, app.kind, len(app.columns), app.sfreq, 1, source_id)
        if app.labels:
            info.set_channel_labels(list(app.labels))
            info.set_channel_types("EEG")
            info.set_channel_units("microvolts")
        info.desc().append_child("acquisition").append_child_value("manufacturer", app.manufacturer)
        self._outlet = pylsl.StreamOutlet(info)

    def send(self, eeg, numbers):
        rows, kinds = iter(eeg.T * self.app.scale), {"N": numbers % self.app.wrap}
        columns = [next(rows) if c == "EEG" else kinds.get(c, c) for c in self.app.columns]
        chunk = np.column_stack(np.broadcast_arrays(*columns)).astype("float32")
        self._outlet.push_chunk(chunk, self.app.clock() + self.jump_s)

    def close(self):
        del self._outlet

    def __enter__(self):
        shared_outlets()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()


class Cyton(Device):
    """The board and its dongle on a pseudo-terminal, for BrainFlow's own driver to talk to."""

    UV_A_COUNT = 4.5e6 / 24 / (2**23 - 1)

    def __init__(self, **link):
        import tty

        super().__init__(App("", UNICORN_SITES, ()), **link)
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.port, self.heard, self._streaming = os.ttyname(self._theirs), b"", False
        self._answering = threading.Thread(target=self._answer)

    def open(self):
        self._answering.start()

    def _answer(self):
        while not self._stop.is_set():
            if select.select([self._ours], [], [], 0.05)[0]:
                self.heard += (command := os.read(self._ours, 100))
                self._streaming = command.endswith(b"b")
                if command[-1:] not in b"bs":
                    os.write(self._ours, b"OpenBCI V3 8-16 channel$$$")

    def send(self, eeg, numbers):
        counts = (int(uv / self.UV_A_COUNT).to_bytes(3, "big", signed=True) for uv in eeg[0])
        analog = b"/2" in self.heard
        ending = b"\x01\x23\0\0\0\0\xc1" if analog else bytes(6) + b"\xc0"
        with contextlib.suppress(BlockingIOError):
            if self._streaming:
                os.write(self._ours, bytes([0xA0, numbers[0] % 256]) + b"".join(counts) + ending)

    def close(self):
        self._answering.join()
        os.close(self._ours)
        os.close(self._theirs)


class Field:
    """Stands in for the typing process and the program that it types into."""

    def __init__(self, text):
        self.text, self.history, self.answer = text, [text], "sent"

    def tell(self, kind, keys):
        for key in (keys or "") if self.answer == "sent" else "":
            self.text = self.text[:-1] if key == "\b" else self.text + key
        if self.text != self.history[-1]:
            self.history.append(self.text)

    def poll(self, *_):
        return self.answer, None

    expect = stop = poll
