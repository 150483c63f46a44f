"""Whether this computer can run an experiment, and the fix for each thing that it cannot."""

import contextlib
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from psybci.acquisition.headers import make_own_header
from psybci.acquisition.lsl import transport as lsl
from psybci.acquisition.rig.settings import AmplifierSettings, Screen, Triggers
from psybci.errors import PsybciError
from psybci.framework.scene import BLANK, Sound
from psybci.sessions.equipment.trigger_ports import try_lines
from psybci.stimuli.opening import open_window
from psybci.stimuli.speaker import Speaker
from psybci.stimuli.systems import describe_compositor_fault

MIN_FREE_MB = 300
BYPASS_S = 2.0


@dataclass(frozen=True)
class CheckResult:
    """The result of one check of the computer. For a fault, `detail` ends with the fix."""

    name: str
    ok: bool
    detail: str


def examine(
    screen: Screen, out: Path, only: tuple[str, ...] = (), triggers: Triggers | None = None
) -> list[CheckResult]:
    """Make the checks that are named in `only`, or else all."""
    checks: dict[str, Callable[[], str]] = {
        "OpenGL": lambda: _check_window(screen, paced=True),
        "Vsync": lambda: _check_window(screen, paced=False),
        "Desktop": lambda: _check_desktop(screen),
        "LSL": _check_lsl,
        "BrainFlow": _check_brainflow,
        "Audio": _check_audio,
        "Disk": lambda: _check_disk(out),
    }
    if triggers and triggers.port:
        checks["Triggers"] = lambda: try_lines(triggers)
    findings = []
    for name in only or checks:
        try:
            findings.append(CheckResult(name, True, checks[name]()))
        except PsybciError as error:
            findings.append(CheckResult(name, False, str(error)))
    return findings


def _check_window(screen: Screen, paced: bool) -> str:
    with contextlib.closing(open_window(screen, time.perf_counter, paced)) as window:
        if paced:
            return "{gl_renderer}, {pixels[0]} x {pixels[1]} pixels".format_map(window.describe())
        return f"flips are locked to a steady {window.refresh_hz:.2f} Hz"


def _check_desktop(screen: Screen) -> str:
    with contextlib.closing(open_window(screen, time.perf_counter, paced=True)) as window:
        # A compositor takes a moment to step aside for a full screen.
        deadline = time.perf_counter() + (BYPASS_S if screen.fullscreen else 0)
        facts = window.describe()
        while facts["composed"] and window.show(BLANK) < deadline:
            facts = window.describe()
    faults = [describe_compositor_fault()] if facts["composed"] else []
    if not facts["stays_awake"]:
        faults.append("psybci cannot keep this screen awake. Turn its screen saver off.")
    if faults:
        raise PsybciError(" ".join(faults))
    return "no compositor draws the window, and the screen is kept awake"


def _check_lsl() -> str:
    header = make_own_header("probe", "", "string", f"psybci-probe-{uuid.uuid4().hex}")
    outlet = lsl.open_outlet(header)
    # If the outlet went first, liblsl would print an error.
    with contextlib.closing(lsl.Inlet(lsl.find_own(header.source_id, lsl.FIND_S))) as inlet:
        outlet.push_sample(["probe"])
        for _ in range(200):
            if inlet.drain_text():
                return "a stream was found and read. Other computers need ports 16571-16604 open"
            time.sleep(0.01)
    raise PsybciError("LSL finds its own stream, but no sample comes. Open TCP 16572-16604.")


def _check_brainflow() -> str:
    try:
        from psybci.acquisition.devices.board import BOARDS, Board

        Board("synthetic", AmplifierSettings()).close()
    except (ImportError, OSError) as error:
        raise PsybciError(
            f"BrainFlow does not load: {error}. Reinstall brainflow, and on "
            "Python 3.11 setuptools<81."
        ) from error
    return f"its synthetic board opens; {len(BOARDS)} boards are known"


def _check_audio() -> str:
    Speaker([Sound("", 440, 0.1)]).close()
    return "an output device opens"


def _check_disk(out: Path) -> str:
    folder = next(path for path in (out.resolve(), *out.resolve().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise PsybciError(
            f"Cannot write in {folder}: {error.strerror}. Choose another --out."
        ) from error
    free_mb = shutil.disk_usage(folder).free / 2**20
    if free_mb < MIN_FREE_MB:
        raise PsybciError(
            f"{folder} has only {free_mb:.0f} MB free. Free {MIN_FREE_MB} MB, "
            "or choose another --out."
        )
    return f"{free_mb / 1024:.1f} GB free in {folder}"
