"""What several test files share."""

import contextlib
import csv
import importlib.util
import io
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pylsl
import pytest
from matplotlib.figure import Figure

from psybci.acquisition.lsl.outlets import shared_outlets
from psybci.acquisition.lsl.transport import find_own
from psybci.analysis.scoring import score_runs
from psybci.analysis.task import read_task
from psybci.calibration.training import train
from psybci.cli import main
from psybci.core.events import Marker
from psybci.core.options import RunOptions
from psybci.framework.paradigm import Tick
from psybci.sessions.frame_loop import RemoteOperator
from psybci.sessions.plan import make_plan
from psybci.sessions.running import perform_run
from psybci.storage.run import Run

COMMAND = [sys.executable, "-m", "psybci"]
SEED = int(os.environ.get("PSYBCI_TEST_SEED", 1))
RELEASED = Path(__file__).with_name("released") / "8b14725"
HAS_REPLICATIONS = importlib.util.find_spec("psybci.replications") is not None
_SAVEFIG = Figure.savefig
# A software renderer's time grows with the window.
SMALL = "screen.size=400,300"
BRISK = (
    "instructions_s=0.1",
    "countdown_s=0",
    "cue_s=0.2",
    "settle_s=0.1",
    "feedback_s=0.2",
    SMALL,
)
QUICK = ("instructions_s=0.1", "countdown_s=0", "break_s=0.1", "refresh_hz=30")
CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")


def plan_for(out, *overrides, protocol="p300-rowcol", source="sim:strong", display="none", **more):
    given = {"subject": "s1", "source": source, "out": out, "display": display, "seed": SEED} | more
    return make_plan(protocol, RunOptions(settings=overrides, **given))


def keypad_plan(out, *overrides, **more):
    brief = ("flicker_s=1.5", "decoder.window=0.14,1.64")
    return plan_for(out, *brief, *overrides, protocol="ssvep-keypad", **more)


def charts_drawn():
    """With real pixels, which conftest otherwise leaves out."""
    return mock.patch.object(Figure, "savefig", _SAVEFIG)


def session(out, protocol, *overrides, source="sim", more=()):
    """A simulated visit in virtual time, with no waiting on its opening screens."""
    options = ("--display", "none", "--seed", SEED, "--source", source, "--out", out, *more)
    return psybci_json("session", protocol, *options, *sets(*QUICK, *overrides))


def released_visit(name):
    """What a released version stored of a small visit. Its paths lead from RELEASED."""
    return json.loads((RELEASED / f"{name}.json").read_text(encoding="utf-8"))


def released_score(name):
    """Return the score of a stored run as the last release computed it, such as "v1/speller".

    Some of the scores that were stored with the runs had a wrong chance level or p value.
    """
    return json.loads((RELEASED.parent / "scores.json").read_bytes())[name]


def mark_replications(names, replications):
    """Return the names as test parameters, of which those that need a replication are marked."""
    marks = pytest.mark.replication
    return [pytest.param(name, marks=marks) if name in replications else name for name in names]


def calibrated(plan):
    """The plan for an online run, after a calibration of its own."""
    return plan.online(train([perform_run(plan).recording()], plan.protocol.decoder))


def sets(*overrides):
    return [word for override in overrides for word in ("--set", override)]


def psybci(*args, cwd=None, env=None):
    """The command in this process, which spares the imports. With `env`, in one of its own."""
    if env is not None:
        return psybci_process(*args, cwd=cwd, env=env)
    out, errors, code = io.StringIO(), io.StringIO(), 0
    with (
        contextlib.chdir(cwd or "."),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(errors),
    ):
        try:
            main([*map(str, args)])
        except SystemExit as stop:
            code = stop.code
    return subprocess.CompletedProcess(args, code, out.getvalue(), errors.getvalue())


def psybci_process(*args, **options):
    return subprocess.run(
        [*COMMAND, *map(str, args)],
        capture_output=True,
        encoding="utf-8",
        stdin=subprocess.DEVNULL,
        **options,
    )


def psybci_json(*args, **options):
    done = psybci(*args, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextlib.contextmanager
def started(*command, **options):
    """Another program, which runs meanwhile."""
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def press(key):
    subprocess.run(["xdotool", "mousemove", "640", "360", "key", key], check=True)


def read_tsv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def drive(paradigm, respond=lambda number, frame: Tick()):
    """Every frame of a paradigm, with `respond` standing where the frame loop does."""
    generator = paradigm.frames()
    frames = [next(generator)]
    with contextlib.suppress(StopIteration):
        while len(frames) < 500_000:
            frames.append(generator.send(respond(len(frames) - 1, frames[-1])))
    return frames


def events(frames, name):
    return [(n, e.data) for n, frame in enumerate(frames) for e in frame.events if e.name == name]


class Amplifier:
    """Someone else's LSL stream of noise, made with plain pylsl."""

    def __init__(
        self, labels=CHANNELS, sfreq=250, unit="microvolts", size=10, name=None, clock=None
    ):
        self.name = name or f"amp-{uuid.uuid4().hex[:8]}"
        info = pylsl.StreamInfo(self.name, "EEG", len(labels), sfreq, "float32", uuid.uuid4().hex)
        info.set_channel_labels(list(labels))
        info.set_channel_units(unit)
        self.sent = []
        self.stalled = False
        self._stop = threading.Event()
        arguments = (info, len(labels), sfreq, size, clock or pylsl.local_clock)
        self._thread = threading.Thread(target=self._stream, args=arguments)

    def _stream(self, info, n_channels, sfreq, size, clock):
        outlet, rng = pylsl.StreamOutlet(info), np.random.default_rng(0)
        start, count = clock(), 0
        while not self._stop.wait(0.02):
            due = int((clock() - start) * sfreq)
            if due > count and not self.stalled:
                chunk = (size * rng.standard_normal((due - count, n_channels))).astype("float32")
                outlet.push_chunk(chunk, (start + np.arange(count, due) / sfreq).tolist())
                self.sent.append(chunk)
            count = due

    def unplug(self):
        self._stop.set()
        self._thread.join()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.unplug()


class Listener:
    """Someone else's inlet on a psybci process's markers."""

    def __init__(self, stream):
        self._inlet = pylsl.StreamInlet(stream, recover=False)
        self._inlet.open_stream(10)

    def wait_for(self, event):
        while True:
            sample, stamp = self._inlet.pull_sample(60)
            assert sample, f"no {event} marker came"
            if (marker := json.loads(sample[0]))["event"] == event:
                return marker, stamp


def marker_streams():
    return [s for s in pylsl.resolve_streams(1.0) if s.name() == "psybci-markers"]


def find_new_marker_stream(known):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        for stream in marker_streams():
            if stream.source_id() not in known:
                return stream
    raise TimeoutError("no marker stream")


def psybci_attended(attend, *args):
    """The command in this process, while a thread calls `attend` with a listener on its markers."""
    listener = Listener(find_own(shared_outlets().markers_id))
    with ThreadPoolExecutor(1) as pool:
        attending = pool.submit(attend, listener)
        done = psybci(*args)
    assert done.returncode == 0, done.stderr
    attending.result()
    return done


@contextlib.contextmanager
def running(*args):
    """A psybci command in the background, and a listener on its markers."""
    others = [stream.source_id() for stream in marker_streams()]
    with subprocess.Popen(
        [*COMMAND, *map(str, args)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
    ) as process:
        try:
            yield process, Listener(find_new_marker_stream(others))
        finally:
            process.kill()


def scores(*runs):
    return score_runs(runs).to_json()


class MadeRun(Run):
    """A run of just these (name, time, data) markers, at 10 frames a second."""

    def __init__(self, task, *markers):
        self.folder = Path(uuid.uuid4().hex)
        self.manifest = SimpleNamespace(
            rig=SimpleNamespace(refresh_hz=10), continues=[], subject="s", phase="online"
        )
        opening = Marker("run_start", 0.0, task.to_data())
        self.markers, self.decisions = [opening, *(Marker(*marker) for marker in markers)], []

    def score(self):
        return read_task(self).score([self])


class Escaping(RemoteOperator):
    """An operator who presses Esc after so many selections."""

    def __init__(self, n_selections=0):
        self.left = n_selections

    def observe(self, tick, markers):
        self.left -= sum(marker.name == "feedback" for marker in markers)

    def commands(self):
        return [("key", "escape")] if self.left <= 0 else []


def bids_errors(folder):
    validator = shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts"))
    if not validator and sys.platform == "win32":
        pytest.skip("this Python has no folder of scripts")
    done = subprocess.run([validator, folder, "--json"], capture_output=True, text=True)
    return [i for i in json.loads(done.stdout)["issues"]["issues"] if i["severity"] == "error"]


def close_to(value):
    """A JSON value whose numbers compare approximately, as another machine rounds otherwise."""
    if isinstance(value, dict):
        return {key: close_to(item) for key, item in value.items()}
    if isinstance(value, list):
        return [close_to(item) for item in value]
    return pytest.approx(value, rel=1e-4, abs=1e-7) if isinstance(value, float) else value
